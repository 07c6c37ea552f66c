//! The conference event package (RFC 4575, TS 24.379 §10.1.3): stage 2's "notify who has joined".
//!
//! A change is reported at once unless a report went out a moment ago or is still unanswered.
//! Changes that pile up meanwhile share one NOTIFY.

use std::{
    collections::{BTreeMap, BTreeSet},
    time::Instant,
};

use muster_bodies::{
    ConferenceInfo, ConferenceStatus, ConferenceUser, Info, McId, Warning, media_type,
};
use muster_directory::Right;
use muster_sip::{Content, Reply, StatusCode, SubscriptionEvent, SubscriptionKey};
use muster_system::{McRequest, Role};

use super::Call;
use crate::hub::{Step, Timer};

const MAX_WATCHERS: usize = 256;

#[derive(Debug, Default)]
pub(super) struct Watchers {
    watchers: BTreeMap<SubscriptionKey, Watcher>,
    /// Whether some watcher may have news that could be sent.
    due: bool,
    quiet_until: Option<Instant>,
    deadline: Option<Instant>,
}

#[derive(Debug)]
struct Watcher {
    user: McId,
    version: u32,
    changed: BTreeSet<McId>,
}

impl Watchers {
    /// Remembers that `user` has joined or left.
    pub(super) fn note(&mut self, user: &McId) {
        for watcher in self.watchers.values_mut() {
            watcher.changed.insert(user.clone());
            self.due = true;
        }
    }

    pub(super) fn schedule(&mut self, step: &mut Step<'_, '_>) {
        if std::mem::take(&mut self.due) && self.deadline.is_none() {
            let deadline = self.quiet_until.map_or(step.cx.now, |until| until.max(step.cx.now));
            step.set_timer(Timer::Notify, &mut self.deadline, Some(deadline));
        }
    }
}

impl Call {
    pub(crate) fn subscribe(
        &mut self,
        step: &mut Step<'_, '_>,
        request: &McRequest,
        user: &McId,
    ) -> Result<(), Reply> {
        if user != self.initiator() {
            step.cx.check_right(
                self.service(),
                user,
                Right::WatchAny,
                Warning::SubscriptionNotAllowed,
            )?;
        }
        if self.announcement.info().broadcast {
            return Err(request.refuse(
                Warning::SubscriptionInBroadcast,
                "a broadcast has no list of participants",
            ));
        }
        if !request.incoming.request.accepts(media_type::CONFERENCE_INFO) {
            let cause = format_args!("Accept must allow {}", media_type::CONFERENCE_INFO);
            return Err(Reply::new(StatusCode::NotAcceptable).warning(cause));
        }
        if self.watchers.watchers.len() >= MAX_WATCHERS {
            let cause = format_args!("a group takes at most {MAX_WATCHERS} subscriptions");
            return Err(request.refuse(Warning::SubscriptionNotAllowed, cause));
        }
        let key =
            step.cx.sip.take_subscription(step.cx.now, &request.incoming, self.contact.clone());
        step.hub.by_subscription.insert(key, step.key);
        self.watchers
            .watchers
            .insert(key, Watcher { user: user.clone(), version: 0, changed: BTreeSet::new() });
        // A fetch gets its only NOTIFY on expiring, which it does at once.
        if request.incoming.request.expires() != Some(0) {
            self.notify(step, key, true);
        }
        Ok(())
    }

    pub(crate) fn handle_subscription_event(
        &mut self,
        step: &mut Step<'_, '_>,
        key: SubscriptionKey,
        event: &SubscriptionEvent,
    ) {
        match event {
            SubscriptionEvent::Ready => {
                self.watchers.due |= self
                    .watchers
                    .watchers
                    .get(&key)
                    .is_some_and(|watcher| !watcher.changed.is_empty());
            }
            SubscriptionEvent::Refreshed(_) => self.notify(step, key, true),
            SubscriptionEvent::Expired => {
                let content = self.describe(step, key, true);
                self.terminate(step, key, "timeout", content);
            }
            _ => self.terminate(step, key, "noresource", Content::default()),
        }
    }

    /// Sends each watcher that is ready what has changed.
    pub(crate) fn report_participants(&mut self, step: &mut Step<'_, '_>) {
        self.watchers.deadline = None;
        let ready = |(key, watcher): (&SubscriptionKey, &Watcher)| {
            (!watcher.changed.is_empty() && !step.cx.sip.is_notifying(*key)).then_some(*key)
        };
        for key in self.watchers.watchers.iter().filter_map(ready).collect::<Vec<_>>() {
            self.notify(step, key, !step.hub.settings.partial_notify);
            self.watchers.quiet_until = Some(step.cx.now + step.hub.settings.notify_interval);
        }
    }

    /// RFC 4575 §3.3: the end of the conference ends its subscriptions with `noresource`.
    pub(super) fn end_subscriptions(&mut self, step: &mut Step<'_, '_>) {
        step.set_timer(Timer::Notify, &mut self.watchers.deadline, None);
        while let Some((key, mut watcher)) = self.watchers.watchers.pop_first() {
            let content = self.document(step, &mut watcher, true, Vec::new());
            self.terminate(step, key, "noresource", content);
        }
    }

    fn terminate(
        &mut self,
        step: &mut Step<'_, '_>,
        key: SubscriptionKey,
        reason: &str,
        content: Content,
    ) {
        self.watchers.watchers.remove(&key);
        step.hub.by_subscription.remove(&key);
        step.cx.sip.terminate(step.cx.now, key, reason, content);
    }

    fn notify(&mut self, step: &mut Step<'_, '_>, key: SubscriptionKey, full: bool) {
        let content = self.describe(step, key, full);
        step.cx.sip.notify(step.cx.now, key, content);
    }

    fn describe(&mut self, step: &Step<'_, '_>, key: SubscriptionKey, full: bool) -> Content {
        let Some(mut watcher) = self.watchers.watchers.remove(&key) else {
            return Content::default();
        };
        let entry = |user: &McId| {
            let joined = self.roster.leg(user).and_then(|leg| leg.joined.as_ref());
            let status =
                joined.map_or(ConferenceStatus::Disconnected, |_| ConferenceStatus::Connected);
            ConferenceUser {
                id: user.clone(),
                alias: joined.and_then(|joined| joined.alias.clone()),
                status,
            }
        };
        let changed = std::mem::take(&mut watcher.changed);
        let users = match full {
            true => self
                .roster
                .legs()
                .filter(|(_, leg)| leg.joined.is_some())
                .map(|(user, _)| entry(user))
                .collect(),
            false => changed.iter().map(entry).collect(),
        };
        let content = self.document(step, &mut watcher, full, users);
        self.watchers.watchers.insert(key, watcher);
        content
    }

    fn document(
        &self,
        step: &Step<'_, '_>,
        watcher: &mut Watcher,
        full: bool,
        users: Vec<ConferenceUser>,
    ) -> Content {
        let service = self.service();
        watcher.version += 1;
        let roster =
            ConferenceInfo { entity: self.group.clone(), version: watcher.version, full, users };
        let info = Info {
            request_uri: Some(watcher.user.clone()),
            calling_group_id: Some(self.group.clone()),
            ..Info::default()
        };
        let psi = step.cx.system.psis().get(service, Role::Controlling);
        Content::default().header("P-Asserted-Identity", format_args!("<{psi}>")).parts(&[
            (service.info_type(), &info.write(service)),
            (media_type::CONFERENCE_INFO, &roster.write(service)),
        ])
    }
}
