//! Reads the record of groups and messages beside the writer, a bounded page at a time.

use std::sync::Arc;

use muster_bodies::{Disposition, GroupId, McId};
use muster_system::{Change, Date, GroupEvent, SavedMessage, SavedRecipient, Serial};

use crate::{Reader, Select, StoreError, Table, Value, cell::Cell, decode};

/// The record of groups and messages. Each call blocks, and returns at most `limit` rows; fewer
/// means that there are no more.
#[derive(Clone, Debug)]
pub struct History(pub(crate) Arc<dyn Reader>);

/// A line in the record of a group.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Line {
    /// Its place among all lines.
    pub serial: Serial,
    /// When it happened.
    pub date: Date,
    /// What happened.
    pub event: GroupEvent,
}

/// Which lines of the record of groups to read.
#[derive(Clone, Copy, Debug, Default)]
pub struct Lines<'a> {
    /// Only those of the groups with this ID.
    pub group: Option<&'a GroupId>,
    /// Only those that are not about a single member.
    pub outline: bool,
    /// Whether to go back in time.
    pub backwards: bool,
    /// Only those beyond this one.
    pub after: Option<Serial>,
}

impl History {
    /// Lines of the record of groups.
    pub fn lines(&self, which: Lines<'_>, limit: usize) -> Result<Vec<Line>, StoreError> {
        let select = Select {
            equal: which.group.map(|group| ("group_id", group.write())),
            outline: which.outline,
            backwards: which.backwards,
            after: which.after.iter().map(Cell::write).collect(),
            ..Select::new(Table::GroupEvents, limit)
        };
        self.read(select, |change| match change {
            Change::GroupEvent(serial, date, event) => Some(Line { serial, date, event: *event }),
            _ => None,
        })
    }

    /// Messages, newest first.
    pub fn messages(
        &self,
        sender: Option<&McId>,
        before: Option<Serial>,
        limit: usize,
    ) -> Result<Vec<(Serial, SavedMessage)>, StoreError> {
        let select = Select {
            equal: sender.map(|sender| ("sender", sender.write())),
            backwards: true,
            after: before.iter().map(Cell::write).collect(),
            ..Select::new(Table::Messages, limit)
        };
        self.read(select, |change| match change {
            Change::Message(serial, message) => Some((serial, *message)),
            _ => None,
        })
    }

    /// The recipients of a message, by ID.
    pub fn recipients(
        &self,
        message: Serial,
        after: Option<&McId>,
        limit: usize,
    ) -> Result<Vec<(McId, SavedRecipient)>, StoreError> {
        let select = Select {
            equal: Some(("message", message.write())),
            after: after.into_iter().map(Cell::write).collect(),
            ..Select::new(Table::Recipients, limit)
        };
        self.read(select, |change| match change {
            Change::Recipient(_, user, recipient) => Some((user, recipient)),
            _ => None,
        })
    }

    /// The dispositions reported on a message, by user and then by their [`Word`](crate::Word).
    pub fn reports(
        &self,
        message: Serial,
        after: Option<(&McId, &str)>,
        limit: usize,
    ) -> Result<Vec<(McId, Disposition, Date)>, StoreError> {
        let key = |(user, word): (&McId, &str)| vec![user.write(), Value::Text(word.into())];
        let select = Select {
            equal: Some(("message", message.write())),
            after: after.map(key).unwrap_or_default(),
            ..Select::new(Table::Reports, limit)
        };
        self.read(select, |change| match change {
            Change::Report(_, user, disposition, date) => Some((user, disposition, date)),
            _ => None,
        })
    }

    /// A row that cannot be read is passed over, and another takes its place in the page.
    fn read<T>(
        &self,
        mut select: Select,
        pick: fn(Change) -> Option<T>,
    ) -> Result<Vec<T>, StoreError> {
        let (table, mut page) = (select.table, Vec::new());
        loop {
            let rows = self.0.select(&select)?;
            let before = page.len();
            page.extend(rows.iter().filter_map(|row| pick(decode::change(table, row)?)));
            let missing = select.limit - (page.len() - before);
            match select.after_page(&rows).filter(|_| missing > 0) {
                Some(next) => select = Select { limit: missing, ..next },
                None => return Ok(page),
            }
        }
    }
}
