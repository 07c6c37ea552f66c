//! The ad hoc group emergency alert (TS 24.379 §12.1A, TS 24.282 §16.2A). It follows its criteria:
//! whoever comes to match is alerted, and whoever ceases to is told that it is over for them.

use std::{collections::BTreeSet, time::Instant};

use muster_bodies::{GroupId, McId};
use muster_sip::Method;
use muster_system::{Announcement, Route};

use crate::hub::{Step, Timer};

#[derive(Debug)]
pub(crate) struct Alert {
    group: GroupId,
    pub(crate) sender: McId,
    raised: Announcement,
    cancelled: Announcement,
    alerted: BTreeSet<McId>,
    deadline: Option<Instant>,
}

impl Alert {
    /// Sends the sender its receipt, which names the group.
    pub(crate) fn raise(
        step: &mut Step<'_, '_>,
        group: GroupId,
        sender: McId,
        announcement: Announcement,
    ) -> Self {
        let saying = |active| {
            let mut announcement = announcement.clone();
            announcement.amend(|info| info.adhoc_alert = Some(active));
            announcement
        };
        let (raised, cancelled) = (saying(true), saying(false).without_parts());
        let mut alert =
            Self { group, sender, raised, cancelled, alerted: BTreeSet::new(), deadline: None };
        step.hub.count_start(&alert.sender);
        let deadline = step.cx.now + step.hub.settings.alert_lifetime;
        step.set_timer(Timer::AlertLifetime, &mut alert.deadline, Some(deadline));
        alert.send_receipt(step, &alert.raised, &alert.sender);
        alert
    }

    pub(crate) fn handle_match(&mut self, step: &mut Step<'_, '_>, user: &McId, matches: bool) {
        let limit = step.cx.system.service(self.raised.icsi().service()).max_participants;
        if !matches {
            if self.alerted.remove(user) {
                self.send(step, &self.cancelled, user);
            }
        } else if self.alerted.len() >= limit {
            tracing::warn!(group = %self.group, %user, cause = "the group is full", "not alerted");
        } else if *user != self.sender && self.send(step, &self.raised, user) {
            self.alerted.insert(user.clone());
        }
    }

    /// Ends the alert for everyone, in the name of `by` or else of its sender.
    pub(crate) fn cancel(mut self, step: &mut Step<'_, '_>, by: Option<&McId>) {
        tracing::info!(group = %self.group, by = by.map(tracing::field::display), "alert cancelled");
        step.set_timer(Timer::AlertLifetime, &mut self.deadline, None);
        step.hub.count_end(&self.sender);
        if let Some(by) = by.filter(|&by| *by != self.sender) {
            self.cancelled.amend(|info| {
                (info.calling_user_id, info.functional_alias) = (Some(by.clone()), None)
            });
        }
        for user in self.alerted.iter().chain([&self.sender]).filter(|&user| Some(user) != by) {
            self.send(step, &self.cancelled, user);
        }
        if let Some(by) = by {
            self.send_receipt(step, &self.cancelled, by);
        }
    }

    fn send_receipt(&self, step: &mut Step<'_, '_>, about: &Announcement, user: &McId) {
        let mut receipt = about.clone().without_parts();
        receipt.amend(|info| info.adhoc_alert_received = true);
        self.send(step, &receipt, user);
    }

    fn send(
        &self,
        Step { cx, hub, .. }: &mut Step<'_, '_>,
        announcement: &Announcement,
        user: &McId,
    ) -> bool {
        let route = Route::to(cx.system, cx.directory, announcement.icsi().service(), user)
            .inspect_err(
                |why| tracing::info!(group = %self.group, %user, cause = %why, "not alerted"),
            );
        let Ok(route) = route else { return false };
        for request in announcement.requests(cx.system, route, (user, None), None, |same| same) {
            let key = cx.sip.request(cx.now, Method::MESSAGE, &request);
            hub.alerts_sent.insert(key, (self.group.clone(), user.clone()));
        }
        true
    }
}
