//! The partner's side of bundled invitations: one dialog with the primary, one with each user.

mod bundle;
mod invitees;

use std::{
    collections::{BTreeMap, HashMap, VecDeque},
    time::Instant,
};

use muster_media::{Command, Event, GroupKey};
use muster_sip::{CallEvent, CallKey, Reply, TimerQueue};
use muster_system::{Context, McRequest, PartnerId};

use bundle::Bundle;

/// Session control counts its media groups up from 1, so ours start here.
const FIRST_KEY: u64 = 1 << 63;

/// The calls of other systems that this one fans out to its own users.
#[derive(Debug)]
pub struct Bundles {
    settings: muster_media::Settings,
    bundles: BTreeMap<GroupKey, Bundle>,
    shared: Shared,
    next_key: u64,
}

#[derive(Debug, Default)]
struct Shared {
    /// The bundle of each dialog, and the leg if it is a user's.
    by_call: HashMap<CallKey, (GroupKey, Option<u32>)>,
    timers: TimerQueue<GroupKey>,
    media: VecDeque<Command>,
}

impl Bundles {
    /// None yet. Offers are read by `settings`.
    pub fn new(settings: muster_media::Settings) -> Self {
        Self { settings, bundles: BTreeMap::new(), shared: Shared::default(), next_key: FIRST_KEY }
    }

    /// Takes a partner's bundled INVITE.
    pub fn deliver(
        &mut self,
        cx: &mut Context<'_>,
        request: &McRequest,
        partner: PartnerId,
    ) -> Result<(), Reply> {
        let key = GroupKey(self.next_key);
        let bundle = Bundle::start(cx, &mut self.shared, key, request, partner, &self.settings)?;
        self.bundles.insert(key, bundle);
        self.next_key += 1;
        Ok(())
    }

    /// Whether a call is a bundle's.
    pub fn owns(&self, call: CallKey) -> bool {
        self.shared.by_call.contains_key(&call)
    }

    /// Whether a media group is a bundle's.
    pub fn owns_media(&self, key: GroupKey) -> bool {
        self.bundles.contains_key(&key)
    }

    /// Takes news of a dialog with the primary or with a user.
    pub fn handle_event(&mut self, cx: &mut Context<'_>, call: CallKey, event: CallEvent) {
        let Some(&(key, leg)) = self.shared.by_call.get(&call) else { return };
        self.step(cx, key, |bundle, cx, shared| match leg {
            Some(leg) => bundle.handle_user_event(cx, shared, leg, event),
            None => bundle.handle_trunk_event(cx, shared, event),
        });
    }

    /// Takes news from the media plane.
    pub fn handle_media(&mut self, cx: &mut Context<'_>, event: &Event) {
        self.step(cx, event.group(), |bundle, cx, shared| bundle.handle_media(cx, shared, event));
    }

    /// Sends the answers and changes that are due.
    pub fn handle_timeout(&mut self, cx: &mut Context<'_>) {
        while let Some(key) = self.shared.timers.pop_due(cx.now) {
            self.step(cx, key, |bundle, _, _| bundle.deadline = None);
        }
    }

    /// Ends every bundle.
    pub fn shut_down(&mut self, cx: &mut Context<'_>) {
        for key in Vec::from_iter(self.bundles.keys().copied()) {
            self.step(cx, key, |bundle, cx, _| bundle.give_up(cx, "the server is shutting down"));
        }
    }

    /// The next order for the media plane.
    pub fn poll_media(&mut self) -> Option<Command> {
        self.shared.media.pop_front()
    }

    /// When a timer is next due.
    pub fn next_deadline(&self) -> Option<Instant> {
        self.shared.timers.next_deadline()
    }

    /// How many bundles there are.
    pub fn count(&self) -> usize {
        self.bundles.len()
    }

    /// How many index entries and timers there are: none once every bundle has ended.
    pub fn entries(&self) -> usize {
        self.shared.by_call.len() + self.shared.timers.len()
    }

    fn step(
        &mut self,
        cx: &mut Context<'_>,
        key: GroupKey,
        act: impl FnOnce(&mut Bundle, &mut Context<'_>, &mut Shared),
    ) {
        let Some(bundle) = self.bundles.get_mut(&key) else { return };
        act(bundle, cx, &mut self.shared);
        if !bundle.settle(cx, &mut self.shared) {
            self.bundles.remove(&key);
        }
    }
}
