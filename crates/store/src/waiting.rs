//! The changes that the database does not have yet. Of several to one row only the last counts.

use muster_system::Change;

use crate::{Table, Word};

/// While the database fails, history beyond this many waiting rows is dropped. Other rows are
/// bounded by the state that they mirror, and by messages being refused.
const MAX_WAITING: usize = 500_000;

#[derive(Debug, Default)]
pub(crate) struct Waiting {
    tables: [Vec<Change>; Table::ALL.len()],
    /// How many lines of history have been dropped.
    pub(crate) dropped: usize,
}

impl Waiting {
    pub(crate) fn add(&mut self, change: Change) {
        let table = Table::of(&change);
        match table.is_history() && self.len() >= MAX_WAITING {
            true => self.dropped += 1,
            false => self.tables[table as usize].push(change),
        }
    }

    /// The last change to each row, by table and then by key.
    pub(crate) fn latest(&mut self) -> impl Iterator<Item = &Change> {
        for changes in &mut self.tables {
            changes.sort_by(|one, other| key(one).cmp(&key(other)));
            changes.dedup_by(|later, kept| {
                let is_same_row = key(later) == key(kept);
                if is_same_row {
                    std::mem::swap(later, kept);
                }
                is_same_row
            });
        }
        self.tables.iter().flatten()
    }

    pub(crate) fn clear(&mut self) {
        self.tables = Default::default();
    }

    pub(crate) fn len(&self) -> usize {
        self.tables.iter().map(Vec::len).sum()
    }
}

/// What tells a row from the others of its table.
fn key(change: &Change) -> (i64, &str, &str, &str) {
    match change {
        Change::User(user, _)
        | Change::Bindings(user, _)
        | Change::Publications(user, _)
        | Change::Point(user, _)
        | Change::Cell(user, _) => (0, user.as_str(), "", ""),
        Change::Aliases(user, service, _) => (0, user.as_str(), service.word(), ""),
        Change::Dialog(tag, _) => (0, tag.as_str(), "", ""),
        Change::Question(group, partner, _) => (0, group.as_str(), partner, ""),
        Change::Watch(group, partner, service, _) => (0, group.as_str(), partner, service.word()),
        Change::LiveGroup(group, _) => (0, group.as_str(), "", ""),
        Change::Message(serial, _)
        | Change::Content(serial, _)
        | Change::GroupEvent(serial, ..) => (serial.0, "", "", ""),
        Change::Recipient(serial, user, _) => (serial.0, user.as_str(), "", ""),
        Change::Report(serial, user, what, _) => (serial.0, user.as_str(), what.word(), ""),
    }
}
