//! Our users' reports that a partner's controlling function will send back to another of our users.

use std::collections::{HashMap, VecDeque};

use muster_bodies::{Disposition, McId, Notification, Uuid};
use muster_system::PartnerId;

use crate::ShortData;

/// How many of one user's are remembered.
const MAX_REPORTS: usize = 256;

/// By who reported, latest first.
#[derive(Debug, Default)]
pub(crate) struct Forwarded(HashMap<McId, VecDeque<Entry>>);

#[derive(Debug, PartialEq, Eq)]
struct Entry {
    partner: PartnerId,
    target: McId,
    ids: (Uuid, Uuid),
    disposition: Disposition,
}

impl Entry {
    fn new(partner: PartnerId, target: &McId, report: &Notification) -> Self {
        let ids = (report.conversation_id, report.message_id);
        Self { partner, target: target.clone(), ids, disposition: report.disposition }
    }
}

impl Forwarded {
    pub(crate) fn note(
        &mut self,
        partner: PartnerId,
        user: &McId,
        target: &McId,
        report: &Notification,
    ) {
        let entries = self.0.entry(user.clone()).or_default();
        entries.truncate(MAX_REPORTS - 1);
        entries.push_front(Entry::new(partner, target, report));
    }
}

impl ShortData {
    /// Whether we have handed `partner` this report of our `user` for our user `target`.
    pub fn has_forwarded(
        &self,
        partner: PartnerId,
        user: &McId,
        target: &McId,
        report: &Notification,
    ) -> bool {
        let entries = self.books.forwarded.0.get(user);
        entries.is_some_and(|entries| entries.contains(&Entry::new(partner, target, report)))
    }
}
