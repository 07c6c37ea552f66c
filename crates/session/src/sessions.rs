//! The table of groups: leads each input to its group, and lets the group settle afterwards.

use std::time::Instant;

use muster_bodies::McId;
use muster_directory::{Cause, WatchId};
use muster_media::{Command, Event};
use muster_sip::{CallEvent, CallKey, ClientKey, Outcome, SubscriptionEvent, SubscriptionKey};
use muster_system::{Context, Finding, GroupEvent, Inquiry};
use slotmap::SlotMap;

use crate::{
    Settings,
    call::Ending,
    group::Group,
    hub::{GroupKey, Hub, Step},
};

/// The controlling function for ad hoc calls, data sessions and emergency alerts.
///
/// After any input, drain [`poll_inquiry`](Self::poll_inquiry), then call [`flush`](Self::flush),
/// and drain [`poll_media`](Self::poll_media). An input about something unknown is ignored.
#[derive(Debug)]
pub struct Sessions {
    pub(crate) groups: SlotMap<GroupKey, Group>,
    pub(crate) hub: Hub,
}

impl Sessions {
    /// No group exists yet.
    pub fn new(settings: Settings) -> Self {
        Self { groups: SlotMap::with_key(), hub: Hub::new(settings) }
    }

    /// Takes new settings, but for those of media, which the media plane shares.
    pub fn reconfigure(&mut self, settings: &Settings) {
        let Settings { media, auto_receive, .. } = self.hub.settings.clone();
        self.hub.settings = Settings { media, auto_receive, ..settings.clone() };
    }

    /// Takes news of a participant's dialog.
    pub fn handle_call_event(&mut self, cx: &mut Context<'_>, leg: CallKey, event: CallEvent) {
        if let Some((key, user)) = self.hub.by_leg.get(&leg).cloned() {
            self.step(cx, key, |group, step| group.handle_leg_event(step, leg, &user, event));
        } else if let Some(&(key, partner)) = self.hub.by_trunk.get(&leg) {
            self.step(cx, key, |group, step| {
                group.call.as_mut().map(|call| call.handle_trunk_event(step, partner, event))
            });
        }
    }

    /// Takes news of a subscription to a group's participants.
    pub fn handle_subscription_event(
        &mut self,
        cx: &mut Context<'_>,
        subscription: SubscriptionKey,
        event: &SubscriptionEvent,
    ) {
        if let Some(&key) = self.hub.by_subscription.get(&subscription) {
            self.step(cx, key, |group, step| {
                group
                    .call
                    .iter_mut()
                    .for_each(|call| call.handle_subscription_event(step, subscription, event));
            });
        }
    }

    /// Takes a change in our directory.
    pub fn handle_match(
        &mut self,
        cx: &mut Context<'_>,
        watch: WatchId,
        user: McId,
        matches: bool,
        cause: Cause,
    ) {
        if let Some(&key) = self.hub.by_watch.get(&watch) {
            self.step(cx, key, |group, step| {
                let changes = group.matching.update(None, [user], matches);
                group.apply(step, &changes, &cause);
            });
        }
    }

    /// Takes what a partner said.
    pub fn handle_finding(
        &mut self,
        cx: &mut Context<'_>,
        Finding { group, partner, news }: Finding,
    ) {
        if let Some(&key) = self.hub.by_id.get(&group) {
            self.step(cx, key, |group, step| group.handle_news(step, partner, news));
        }
    }

    /// Takes news from the media plane.
    pub fn handle_media(&mut self, cx: &mut Context<'_>, event: Event) {
        if let Some(&key) = self.hub.by_media.get(&event.group()) {
            self.step(cx, key, |group, step| {
                group.call.as_mut().map(|call| call.handle_media(step, event))
            });
        }
    }

    /// Takes the end of a request, if it carried an alert.
    pub fn handle_outcome(&mut self, key: ClientKey, outcome: &Outcome) -> bool {
        self.hub.courier.handle_outcome(key, outcome)
    }

    /// Runs the timers that are due.
    pub fn handle_timeout(&mut self, cx: &mut Context<'_>) {
        while let Some((key, timer)) = self.hub.timers.pop_due(cx.now) {
            self.step(cx, key, |group, step| group.handle_timer(step, timer));
        }
        self.hub.courier.handle_timeout(cx);
    }

    /// Releases every group.
    pub fn shut_down(&mut self, cx: &mut Context<'_>) {
        for key in self.groups.keys().collect::<Vec<_>>() {
            self.step(cx, key, |group, step| group.release(step, Ending::Shutdown));
        }
    }

    /// Sends the alerts whose turn has come, and ends the dialogs of released calls. Returns
    /// whether there were such dialogs.
    pub fn flush(&mut self, cx: &mut Context<'_>) -> bool {
        self.hub.courier.flush(cx);
        let any = !self.hub.goodbyes.is_empty();
        self.hub
            .goodbyes
            .drain(..)
            .for_each(|(call, content)| cx.sip.hang_up(cx.now, call, content));
        any
    }

    /// The next thing to ask of a partner.
    pub fn poll_inquiry(&mut self) -> Option<Inquiry> {
        self.hub.inquiries.pop_front()
    }

    /// The next line for the record of a group.
    pub fn poll_history(&mut self) -> Option<GroupEvent> {
        self.hub.history.pop_front()
    }

    /// The next order for the media plane.
    pub fn poll_media(&mut self) -> Option<Command> {
        self.hub.media.pop_front()
    }

    /// When a timer is next due.
    pub fn next_deadline(&self) -> Option<Instant> {
        self.hub.timers.next_deadline().into_iter().chain(self.hub.courier.next_deadline()).min()
    }

    /// How many groups there are.
    pub fn count(&self) -> usize {
        self.groups.len()
    }

    /// How many index entries and timers there are: none once every group has ended.
    pub fn entries(&self) -> usize {
        self.hub.entries()
    }

    pub(crate) fn step<T>(
        &mut self,
        cx: &mut Context<'_>,
        key: GroupKey,
        act: impl FnOnce(&mut Group, &mut Step<'_, '_>) -> T,
    ) -> Option<T> {
        let group = self.groups.get_mut(key)?;
        let mut step = Step { cx, hub: &mut self.hub, key };
        let result = act(group, &mut step);
        if !group.settle(&mut step) {
            self.groups.remove(key);
        }
        Some(result)
    }
}
