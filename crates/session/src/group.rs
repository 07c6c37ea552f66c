//! One ad hoc group: its matches, and the call and alert that follow them.

use std::{fmt::Display, time::Instant};

use muster_bodies::{McId, ResourceList, Service, Warning};
use muster_directory::Right;
use muster_sip::{CallEvent, CallKey, Reply, Request};
use muster_system::{News, PartnerId};

use crate::{
    alert::Alert,
    call::{Call, Ending},
    hub::{Step, Timer},
    matching::{Change, Matching, Standing},
};

#[derive(Debug)]
pub(crate) struct Group {
    pub(crate) service: Service,
    pub(crate) founding: Founding,
    pub(crate) matching: Matching,
    pub(crate) call: Option<Call>,
    pub(crate) alert: Option<Alert>,
}

/// How a group came to be.
#[derive(Debug)]
pub(crate) struct Founding {
    pub(crate) by: McId,
    pub(crate) at: Instant,
    pub(crate) for_alert: bool,
}

impl Group {
    /// Follows first or new criteria.
    pub(crate) fn follow(&mut self, step: &mut Step<'_, '_>, standing: Standing) {
        if let Some(call) = &mut self.call {
            call.announce_criteria(&standing.selection);
        }
        if let Some(alert) = &mut self.alert {
            alert.announce_criteria(&standing.selection);
        }
        step.hub.history.extend(standing.selection.record(step.cx, &self.matching.group));
        let changes = self.matching.follow(step, standing);
        self.apply(step, &changes, &"the criteria changed");
    }

    pub(crate) fn apply(
        &mut self,
        step: &mut Step<'_, '_>,
        changes: &[Change],
        cause: &dyn Display,
    ) {
        if let Some(alert) = &mut self.alert {
            alert.apply(step, changes);
        }
        if let Some(call) = &mut self.call {
            for (user, matches) in changes {
                call.handle_match(step, user, *matches, cause);
            }
        }
    }

    pub(crate) fn handle_news(&mut self, step: &mut Step<'_, '_>, partner: PartnerId, news: News) {
        if matches!(news, News::List(_) | News::Unavailable { .. }) {
            self.matching.heard_from(step, partner);
        }
        let ids = |list: ResourceList| list.entries.into_iter().map(|entry| entry.id);
        let changes = match (news, self.matching.selection().is_some()) {
            (News::List(list), true) => self.matching.replace(Some(partner), ids(list)),
            (News::Added(list), true) => self.matching.update(Some(partner), ids(list), true),
            (News::Removed(list), true) => self.matching.update(Some(partner), ids(list), false),
            (News::Unavailable { .. }, true) => {
                self.matching.note_silence(partner);
                let changes = self.matching.drop_outdated(partner);
                return self.apply(step, &changes, &"the criteria changed");
            }
            // The holders of a listed alias: like the rest of a list, they are fixed once.
            (News::List(list), false) => {
                self.matching.stop_asking(step, Some(partner));
                let Some(call) = &mut self.call else { return };
                return list
                    .entries
                    .into_iter()
                    .for_each(|entry| call.enlist(step, entry.id, entry.alias));
            }
            _ => return,
        };
        self.apply(step, &changes, &"reported by the user's own system");
    }

    pub(crate) fn handle_leg_event(
        &mut self,
        step: &mut Step<'_, '_>,
        leg: CallKey,
        user: &McId,
        event: CallEvent,
    ) {
        match (event, &mut self.call) {
            (CallEvent::Offer(request), _) => {
                step.hub.answering = Some(leg);
                let reply =
                    self.handle_offer(step, user, &request).unwrap_or_else(|refusal| refusal);
                step.hub.answering = None;
                step.cx.sip.answer(step.cx.now, leg, reply);
            }
            (event, Some(call)) => call.handle_leg_event(step, user, event),
            (_, None) => {}
        }
    }

    pub(crate) fn handle_timer(&mut self, step: &mut Step<'_, '_>, timer: Timer) {
        match (timer, &mut self.call) {
            (Timer::PartnerWait, _) => {
                let changes = self.matching.stop_waiting(step.cx);
                self.apply(step, &changes, &"the criteria changed");
            }
            (Timer::AlertLifetime, _) => self.cancel_alert(step, None),
            (Timer::Ring(leg), Some(call)) => call.handle_no_answer(step, leg),
            (Timer::RingBundled(partner, leg), Some(call)) => {
                call.handle_bundled_no_answer(step, partner, leg)
            }
            // Settling sends them.
            (Timer::Trunk(_), Some(_)) => {}
            (Timer::Retry, Some(call)) => call.handle_retry(step),
            (Timer::MaxDuration, Some(call)) => call.release(Ending::MaxDuration),
            (Timer::Notify, Some(call)) => call.report_participants(step),
            (_, None) => {}
        }
    }

    /// Cancels the alert in the name of `by`, or of its sender.
    pub(crate) fn cancel_alert(&mut self, step: &mut Step<'_, '_>, by: Option<&McId>) {
        if let Some(alert) = self.alert.take() {
            alert.cancel(step, by);
        }
    }

    /// Ends both the alert and the call.
    pub(crate) fn release(&mut self, step: &mut Step<'_, '_>, ending: Ending) {
        self.cancel_alert(step, None);
        if let Some(call) = &mut self.call {
            call.release(ending);
        }
    }

    /// Draws the consequences of a step. Returns whether the group lives on.
    pub(crate) fn settle(&mut self, step: &mut Step<'_, '_>) -> bool {
        if let Some(ending) = self.call.as_mut().and_then(|call| call.settle(step, &self.matching))
            && let Some(call) = self.call.take()
        {
            call.close(step, &ending);
        }
        let lives = self.call.is_some() || self.alert.is_some();
        if !lives {
            self.matching.end(step);
            step.hub.by_id.remove(&self.matching.group);
            step.cx
                .journal
                .record(muster_system::Change::LiveGroup(self.matching.group.clone(), None));
            step.cx.group_ids.release(&self.matching.group);
        }
        lives
    }

    /// A re-INVITE or UPDATE: new media, a modification, or both. Nothing changes if any part is refused.
    fn handle_offer(
        &mut self,
        step: &mut Step<'_, '_>,
        user: &McId,
        request: &Request,
    ) -> Result<Reply, Reply> {
        let gone = || Reply::new(481).warning("the call has ended");
        let call = self.call.as_mut().ok_or_else(gone)?;
        let offer = call.read_offer(step, user, request, self.matching.selection())?;
        // Any alerted user may start the call, which must not give them the alert to redirect.
        if offer.criteria.is_some() && self.alert.as_ref().is_some_and(|it| it.sender != *user) {
            let refusal = Warning::NotAuthorisedToModify;
            step.cx.check_right(self.service, user, Right::ModifyAny, refusal)?;
        }
        let standing =
            offer.criteria.map(|selection| Standing::start(step.cx, selection)).transpose()?;
        // First, since the changes may take the modifier's own leg.
        let reply = call.accept_offer(step, user, request, offer.remote);
        call.change_by_hand(step, offer.added, offer.removed);
        if let Some(standing) = standing {
            call.note_criteria_of(user, &standing.selection.written);
            self.follow(step, standing);
        }
        let call = self.call.as_mut().ok_or_else(gone)?;
        Ok(call.warn_of_overflow(step, reply))
    }
}
