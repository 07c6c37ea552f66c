//! Collects changes and commits them. Of several changes to one row only the last is written.

use std::{collections::BTreeMap, time::Duration};

use muster_system::{Batch, Change, Date, Position};

use crate::{Backend, History, Row, StoreError, Table, Value, decode, encode};

/// While the database fails, history beyond this many waiting rows is dropped. Other rows are
/// bounded by the state that they mirror, and by messages being refused.
const MAX_WAITING: usize = 500_000;

/// A database, and the changes that it does not have yet.
#[derive(Debug)]
pub struct Store {
    backend: Box<dyn Backend>,
    retention: Duration,
    waiting: BTreeMap<(Table, Vec<Value>), Option<Vec<Value>>>,
    position: Position,
    dropped: usize,
    /// Whether content has been erased that the database's log may still hold.
    needs_scrub: bool,
}

impl Store {
    /// A store that keeps history for `retention`.
    pub fn new(backend: impl Backend + 'static, retention: Duration) -> Self {
        let (waiting, position) = Default::default();
        Self {
            backend: Box::new(backend),
            retention,
            waiting,
            position,
            dropped: 0,
            // A crash may have come between an erasure and its scrub.
            needs_scrub: true,
        }
    }

    /// Hands over what a server that starts at `now` needs.
    pub fn load(&mut self, now: Date, mut each: impl FnMut(Change)) -> Result<(), StoreError> {
        let mut tables = Table::ALL.into_iter().filter(|table| !table.is_history());
        tables.try_for_each(|table| self.read(table, now, &mut each))
    }

    /// Hands over one table. A row that cannot be read is reported and left where it is.
    pub fn read(
        &mut self,
        table: Table,
        now: Date,
        mut each: impl FnMut(Change),
    ) -> Result<(), StoreError> {
        self.backend.read(table, now, &mut |values| match decode::change(table, values) {
            Some(change) => each(change),
            None => tracing::error!(table = table.layout().0, key = ?values.first(), "skipped a row that cannot be read"),
        })
    }

    /// A way for other threads to read the history, if the database has one.
    pub fn history(&self) -> Option<History> {
        self.backend.reader().map(History)
    }

    /// Takes changes for the next commit.
    pub fn add(&mut self, batch: Batch) {
        self.position = batch.position;
        for (table, key, rest) in batch.changes.into_iter().map(encode::row) {
            if table.is_history() && self.waiting.len() >= MAX_WAITING {
                self.dropped += 1;
            } else {
                self.needs_scrub |= table == Table::Contents && rest.is_none();
                self.waiting.insert((table, key), rest);
            }
        }
    }

    /// Commits everything so far. After a failure it all still waits, for the next try.
    pub fn commit(&mut self) -> Result<Position, StoreError> {
        let mut rows = self.waiting.iter().map(|((table, key), rest)| Row {
            table: *table,
            key,
            rest: rest.as_deref(),
        });
        self.backend.commit(&mut rows)?;
        self.waiting.clear();
        if let dropped @ 1.. = std::mem::take(&mut self.dropped) {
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
        if self.needs_scrub {
            self.backend.scrub()?;
            self.needs_scrub = !self.waiting.is_empty();
        }
        Ok(())
    }
}
