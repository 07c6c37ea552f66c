//! Collects changes and commits them.

use std::time::Duration;

use muster_system::{Batch, Change, Date, Position};

use crate::{
    Backend, History, Row, StoreError, Table, decode, encode, read_ahead, waiting::Waiting,
};

/// A database, and the changes that it does not have yet.
#[derive(Debug)]
pub struct Store {
    backend: Box<dyn Backend>,
    retention: Duration,
    waiting: Waiting,
    position: Position,
}

impl Store {
    /// A store that keeps history for `retention`.
    pub fn new(backend: impl Backend + 'static, retention: Duration) -> Self {
        let (waiting, position) = Default::default();
        Self { backend: Box::new(backend), retention, waiting, position }
    }

    /// Hands over what a server that starts at `now` needs. Another thread reads ahead meanwhile.
    pub fn load(&mut self, now: Date, each: impl FnMut(Change)) -> Result<(), StoreError> {
        let is_node = self.backend.is_shared();
        let is_needed =
            |table: &Table| if is_node { table.is_shared() } else { !table.is_history() };
        let mut tables = Table::ALL.into_iter().filter(is_needed);
        read_ahead(|each| tables.try_for_each(|table| self.read(table, now, &mut *each)), each)
            .map_err(|error| StoreError::Database(error.into()))?
    }

    /// Hands over one table. A row that cannot be read is reported and left where it is.
    pub fn read(
        &mut self,
        table: Table,
        now: Date,
        mut each: impl FnMut(Change),
    ) -> Result<(), StoreError> {
        self.backend.read(table, now, &mut |values| {
            decode::reported(table, values).into_iter().for_each(&mut each)
        })
    }

    /// A way for other threads to read the history, if the database has one.
    pub fn history(&self) -> Option<History> {
        self.backend.reader().map(History)
    }

    /// Takes changes for the next commit.
    pub fn add(&mut self, batch: Batch) {
        self.position = batch.position;
        batch.changes.into_iter().for_each(|change| self.waiting.add(change));
    }

    /// Commits everything so far. After a failure it all still waits, for the next try.
    pub fn commit(&mut self) -> Result<Position, StoreError> {
        let (mut values, mut spans) = (Vec::with_capacity(8 * self.waiting.len()), Vec::new());
        for change in self.waiting.latest() {
            let start = values.len();
            encode::row(change, &mut values);
            spans.push((Table::of(change), start..values.len()));
        }
        let mut rows = spans.into_iter().map(|(table, span)| {
            let (key, rest) = values[span].split_at(table.layout().1.len());
            Row { table, key, rest: (!rest.is_empty()).then_some(rest) }
        });
        self.backend.commit_up_to(self.position, &mut rows)?;
        self.waiting.clear();
        if let dropped @ 1.. = std::mem::take(&mut self.waiting.dropped) {
            tracing::warn!(dropped, "lines of history were lost while the store was behind");
        }
        Ok(self.position)
    }

    /// Erases what has expired, and history older than the retention.
    pub fn purge(&mut self, now: Date) -> Result<(), StoreError> {
        self.backend.purge(now, now.before(self.retention))
    }

    /// Removes the traces of erased content, if there are any.
    pub fn scrub(&mut self) -> Result<(), StoreError> {
        self.backend.scrub()
    }
}
