//! A message's recipients, with the counts by which it decides what to do next.

use std::{collections::BTreeMap, time::Instant};

use muster_bodies::{Alias, Disposition, McId};
use muster_system::Progress;

#[derive(Debug, Default)]
pub(crate) struct Recipients {
    all: BTreeMap<McId, Recipient>,
    counts: Counts,
}

#[derive(Debug)]
pub(crate) struct Recipient {
    pub(crate) alias: Option<Alias>,
    pub(crate) progress: Progress,
    pub(crate) is_local: bool,
    pub(crate) may_report: bool,
    pub(crate) reported: Vec<Disposition>,
    /// Whether a first try has ended, or has found the user offline.
    pub(crate) tried: bool,
    pub(crate) in_flight: usize,
    /// Whether one of those requests has failed in a way that may pass.
    pub(crate) may_succeed: bool,
    pub(crate) failures: u32,
    pub(crate) redeliveries: u8,
    pub(crate) retry: Option<Instant>,
}

/// How many recipients are in each state.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Counts {
    pub(crate) waiting: usize,
    pub(crate) untried: usize,
    /// Delivered or handed over.
    pub(crate) reached: usize,
    /// Have it or will, are asked to report, and have not.
    pub(crate) silent: usize,
    /// Those of them who have it and are ours: they may yet say that it was undelivered.
    pub(crate) may_disown: usize,
}

impl Recipient {
    pub(crate) fn new(alias: Option<Alias>, is_local: bool) -> Self {
        Self {
            alias,
            progress: Progress::Waiting,
            is_local,
            may_report: false,
            reported: Vec::new(),
            tried: false,
            in_flight: 0,
            may_succeed: false,
            failures: 0,
            redeliveries: 0,
            retry: None,
        }
    }

    pub(crate) fn has_failed(&self) -> bool {
        matches!(self.progress, Progress::Failed(_))
    }
}

impl Counts {
    fn count(&mut self, recipient: &Recipient, by: isize) {
        let waiting = recipient.progress == Progress::Waiting;
        let silent =
            recipient.may_report && recipient.reported.is_empty() && !recipient.has_failed();
        for (count, applies) in [
            (&mut self.waiting, waiting),
            (&mut self.untried, waiting && !recipient.tried),
            (&mut self.reached, !waiting && !recipient.has_failed()),
            (&mut self.silent, silent),
            (&mut self.may_disown, silent && !waiting && recipient.is_local),
        ] {
            *count = count.saturating_add_signed(by * isize::from(applies));
        }
    }
}

impl Recipients {
    pub(crate) fn counts(&self) -> Counts {
        self.counts
    }

    pub(crate) fn get(&self, user: &McId) -> Option<&Recipient> {
        self.all.get(user)
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = (&McId, &Recipient)> {
        self.all.iter()
    }

    pub(crate) fn waiting(&self) -> Vec<McId> {
        self.iter()
            .filter(|(_, it)| it.progress == Progress::Waiting)
            .map(|(user, _)| user.clone())
            .collect()
    }

    /// Returns false, and changes nothing, if the user is a recipient already.
    pub(crate) fn insert(&mut self, user: &McId, recipient: Recipient) -> bool {
        let is_new = !self.all.contains_key(user);
        if is_new {
            self.counts.count(&recipient, 1);
            self.all.insert(user.clone(), recipient);
        }
        is_new
    }

    /// Every change goes through here, which keeps the counts true.
    pub(crate) fn update<T>(
        &mut self,
        user: &McId,
        change: impl FnOnce(&mut Recipient) -> T,
    ) -> Option<T> {
        let recipient = self.all.get_mut(user)?;
        self.counts.count(recipient, -1);
        let result = change(recipient);
        self.counts.count(recipient, 1);
        Some(result)
    }

    /// Frees the memory of a message that is remembered only to know its repeats. The counts stay.
    pub(crate) fn forget_names(&mut self) {
        self.all = BTreeMap::new();
    }
}
