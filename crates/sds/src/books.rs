//! What all messages share: the indexes that lead an input to its message, and the timers.

use std::{
    collections::{BTreeSet, HashMap, VecDeque},
    time::Instant,
};

use muster_bodies::{GroupId, McId, Uuid};
use muster_sip::{ClientKey, TimerQueue};
use muster_system::{Context, Inquiry, Serial};

use crate::{Settings, content::Digest, forwarded::Forwarded, message::Message};

#[derive(Debug, Default)]
pub(crate) struct Books {
    pub(crate) settings: Settings,
    pub(crate) by_digest: HashMap<Digest, Serial>,
    /// By message ID and a user: the sender of our own message, the recipient of a relayed one.
    pub(crate) by_id: BTreeSet<(Uuid, McId, Serial)>,
    /// The latest message or session with this group ID.
    pub(crate) by_group: HashMap<GroupId, Serial>,
    /// What our users have not got yet, oldest first for each.
    pub(crate) waiting: BTreeSet<(McId, Serial)>,
    pub(crate) legs: foldhash::HashMap<ClientKey, (Serial, McId)>,
    /// Those whose acknowledgement waits for the store.
    pub(crate) uncommitted: BTreeSet<Serial>,
    /// Those that are only remembered, by when they may be forgotten.
    pub(crate) remembered: BTreeSet<(Instant, Serial)>,
    /// A message's own timer, or that of its next try at one recipient.
    pub(crate) timers: TimerQueue<(Serial, Option<McId>)>,
    /// Those that have come from the store, and are not resumed yet.
    pub(crate) restored: BTreeSet<Serial>,
    pub(crate) forwarded: Forwarded,
    pub(crate) inquiries: VecDeque<Inquiry>,
    /// Results that one message has made, and that become messages themselves.
    pub(crate) offspring: Vec<Message>,
}

/// Everything that one message works with during one step.
#[derive(Debug)]
pub(crate) struct Step<'a, 'c> {
    pub(crate) cx: &'a mut Context<'c>,
    pub(crate) books: &'a mut Books,
}

impl Books {
    /// The messages under one entry of `by_id`, newest first.
    pub(crate) fn with_id(&self, id: Uuid, user: &McId) -> impl Iterator<Item = Serial> {
        let bound = |serial| (id, user.clone(), Serial(serial));
        self.by_id.range(bound(i64::MIN)..=bound(i64::MAX)).rev().map(|(_, _, serial)| *serial)
    }
}
