//! The ad hoc group emergency alert (TS 24.379 §12.1A, TS 24.282 §16.2A). It follows its criteria:
//! whoever comes to match is alerted, and whoever ceases to is told that it is over for them.

use std::{collections::BTreeSet, sync::Arc, time::Instant};

use muster_bodies::{GroupId, McId};
use muster_system::{Announcement, GroupEvent, Happening, Selection};

use crate::{
    hub::{Step, Timer},
    matching::Change,
};

#[derive(Debug)]
pub(crate) struct Alert {
    group: GroupId,
    pub(crate) sender: McId,
    raised: Arc<Announcement>,
    cancelled: Arc<Announcement>,
    pub(crate) alerted: BTreeSet<McId>,
    /// Those who match but are beyond the limit; partners' users (`true`) come last.
    waiting: BTreeSet<(bool, McId)>,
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
        let mut alert = Self {
            group,
            sender,
            raised: saying(true).into(),
            cancelled: saying(false).without_parts().into(),
            alerted: BTreeSet::new(),
            waiting: BTreeSet::new(),
            deadline: None,
        };
        step.hub.count_start(&alert.sender);
        let criteria = alert.raised.info().criteria.as_deref().unwrap_or_default();
        alert.note(step, Happening::AlertRaised, Some(&alert.sender), criteria);
        let deadline = step.cx.now + step.hub.settings.alert_lifetime;
        step.set_timer(Timer::AlertLifetime, &mut alert.deadline, Some(deadline));
        alert.send_receipt(step, &alert.raised, &alert.sender);
        alert
    }

    /// Tells those alerted from now on which criteria they meet.
    pub(crate) fn announce_criteria(&mut self, selection: &Selection) {
        let criteria = selection.query.criteria.as_str();
        Arc::make_mut(&mut self.raised).amend(|info| info.criteria = Some(criteria.into()));
    }

    /// Takes users who have begun or ceased to match, and gives out the places that are free.
    pub(crate) fn apply(&mut self, step: &mut Step<'_, '_>, changes: &[Change]) {
        let waited = self.waiting.len();
        for (user, matches) in changes.iter().filter(|(user, _)| *user != self.sender) {
            let place = (step.cx.partner_of(user).is_some(), user.clone());
            if *matches {
                self.waiting.insert(place);
            } else if self.alerted.remove(user) {
                self.note(
                    step,
                    Happening::NoLongerAlerted,
                    Some(user),
                    "no longer meets the criteria",
                );
                self.send(step, &self.cancelled, user);
            } else {
                self.waiting.remove(&place);
            }
        }
        let limit = step.cx.system.service(self.raised.icsi().service()).max_participants;
        while self.alerted.len() < limit
            && let Some((_, user)) = self.waiting.pop_first()
        {
            self.send(step, &self.raised, &user);
            self.note(step, Happening::Alerted, Some(&user), "meets the criteria");
            self.alerted.insert(user);
        }
        if let waiting = self.waiting.len()
            && waiting > waited
        {
            tracing::warn!(group = %self.group, waiting, "the group is full, so users are not alerted");
            self.note(step, Happening::Full, None, &format!("users who wait: {waiting}"));
        }
    }

    /// Ends the alert for everyone, in the name of `by` or else of its sender.
    pub(crate) fn cancel(mut self, step: &mut Step<'_, '_>, by: Option<&McId>) {
        tracing::info!(group = %self.group, by = by.map(tracing::field::display), "alert cancelled");
        step.set_timer(Timer::AlertLifetime, &mut self.deadline, None);
        step.hub.count_end(&self.sender);
        self.note(
            step,
            Happening::AlertCancelled,
            by,
            if by.is_some() { "" } else { "by the server" },
        );
        if let Some(by) = by.filter(|&by| *by != self.sender) {
            Arc::make_mut(&mut self.cancelled).amend(|info| {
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

    fn note(&self, step: &mut Step<'_, '_>, what: Happening, user: Option<&McId>, cause: &str) {
        let (group, service) = (self.group.clone(), self.raised.icsi().service());
        step.hub.history.push_back(GroupEvent {
            group,
            service,
            what,
            user: user.cloned(),
            cause: cause.into(),
        });
    }

    fn send_receipt(&self, step: &mut Step<'_, '_>, about: &Announcement, user: &McId) {
        let mut receipt = about.clone().without_parts();
        receipt.amend(|info| info.adhoc_alert_received = true);
        self.send(step, &receipt.into(), user);
    }

    fn send(&self, step: &mut Step<'_, '_>, news: &Arc<Announcement>, user: &McId) {
        step.hub.courier.send(step.cx, (self.group.clone(), user.clone()), news);
    }
}
