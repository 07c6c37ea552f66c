//! Gets a letter to each recipient: at once, after a failure, on their return, or not at all.

use std::time::Duration;

use muster_bodies::{McId, Service};
use muster_sip::{Method, Outcome, Reply, StatusCode};
use muster_system::{Progress, Route, Unroutable, is_passing};

use super::Message;
use crate::books::Step;

/// The wait after a first failure; it doubles up to the longest.
const FIRST_RETRY: Duration = Duration::from_secs(2);
const LONGEST_RETRY: Duration = Duration::from_secs(120);
/// How often a recipient's "undelivered" brings the message again.
const MAX_REDELIVERIES: u8 = 3;

impl Message {
    pub(crate) fn send_to_all(&mut self, step: &mut Step<'_, '_>) {
        self.recipients.waiting().iter().for_each(|user| self.send_first(step, user));
    }

    pub(super) fn send_first(&mut self, step: &mut Step<'_, '_>, user: &McId) {
        let Some(may_report) = self.letter().map(|letter| letter.wants_report_from(user)) else {
            return;
        };
        if self.recipients.update(user, |it| it.may_report = may_report).is_some()
            && self.work().not_before.is_none()
        {
            if self.recipients.get(user).is_some_and(|it| it.is_local) {
                step.books.waiting.insert((user.clone(), self.serial));
            }
            self.send(step, user);
            self.work().found +=
                usize::from(self.recipients.get(user).is_some_and(|it| !it.has_failed()));
            self.save_recipient(step.cx, user);
        }
    }

    /// Tries again now, unless a try is under way that could reach the user's present clients.
    pub(crate) fn retry(&mut self, step: &mut Step<'_, '_>, user: &McId, has_new_client: bool) {
        let is_due = |it: &super::Recipient| {
            it.progress == Progress::Waiting && (it.in_flight == 0 || has_new_client)
        };
        if self.recipients.get(user).is_some_and(is_due) {
            self.retry_in(step, user, None);
            self.send(step, user);
        }
    }

    pub(crate) fn handle_outcome(
        &mut self,
        step: &mut Step<'_, '_>,
        user: &McId,
        outcome: &Outcome,
    ) {
        let state = self.recipients.update(user, |it| {
            it.in_flight = it.in_flight.saturating_sub(1);
            // Our own user's contact that is not found may be one that the user has left.
            it.may_succeed |=
                is_passing(outcome) || (it.is_local && matches!(outcome.status(), 404 | 410));
            // With several clients, one success is enough, and so is one failure that may pass.
            (it.progress == Progress::Waiting && (outcome.is_success() || it.in_flight == 0))
                .then(|| (it.is_local, std::mem::take(&mut it.may_succeed)))
        });
        let Some((is_local, may_succeed)) = state.flatten() else { return };
        match outcome.status() {
            202 if !is_local => self.conclude(step, user, Progress::HandedOver),
            ..300 => self.conclude(step, user, Progress::Delivered),
            _ if may_succeed => self.postpone(step, user, outcome),
            _ => {
                tracing::info!(group = %self.group, call_id = self.call_id(), %user, cause = %outcome, "not delivered");
                self.work().refusal = outcome.response().map(Reply::relaying);
                self.conclude(step, user, Progress::Failed(outcome.to_string()));
            }
        }
    }

    /// Takes "undelivered" from our user (TS 24.282 §12.2.2.1). False if the message cannot come again.
    pub(crate) fn redeliver(&mut self, step: &mut Step<'_, '_>, user: &McId) -> bool {
        let may = |it: &super::Recipient| {
            it.is_local && !it.has_failed() && it.redeliveries < MAX_REDELIVERIES
        };
        if self.letter().is_none() || !self.recipients.get(user).is_some_and(may) {
            return false;
        }
        // A 200 that is still on its way must not undo this.
        step.books.legs.retain(|_, (serial, to)| *serial != self.serial || to != user);
        self.recipients.update(user, |it| {
            (it.progress, it.tried, it.in_flight) = (Progress::Waiting, true, 0);
            it.redeliveries += 1;
        });
        step.books.waiting.insert((user.clone(), self.serial));
        self.retry_in(step, user, Some(step.books.settings.undelivered_retry));
        self.save_recipient(step.cx, user);
        true
    }

    pub(super) fn expire(&mut self, step: &mut Step<'_, '_>) {
        for user in self.recipients.waiting() {
            tracing::info!(group = %self.group, call_id = self.call_id(), %user, cause = "the message expired", "not delivered");
            self.conclude(step, &user, Progress::Failed("the message expired".into()));
        }
    }

    /// Ends the tries at one recipient.
    pub(crate) fn conclude(&mut self, step: &mut Step<'_, '_>, user: &McId, progress: Progress) {
        if progress == Progress::Delivered {
            self.work().last_delivery = Some(step.cx.now);
        }
        self.retry_in(step, user, None);
        step.books.waiting.remove(&(user.clone(), self.serial));
        self.recipients.update(user, |it| it.progress = progress);
        self.save_recipient(step.cx, user);
    }

    fn send(&mut self, step: &mut Step<'_, '_>, user: &McId) {
        let Step { cx, books } = step;
        let (Some(letter), Some(recipient)) = (self.letter(), self.recipients.get(user)) else {
            return;
        };
        match Route::to(cx.system, cx.directory, Service::Mcdata, user) {
            Ok(Route::Local(_)) if !letter.is_allowed_to(cx, user) => {
                let why = "may not get this kind of message";
                // A user who has just returned has yet to report a location or take an alias.
                if self.stored.is_some() {
                    return self.postpone(step, user, &why);
                }
                self.work().refusal =
                    Some(Reply::new(StatusCode::Forbidden).warning(format_args!("{user} {why}")));
                self.leave_out(step, user, &why);
            }
            Ok(route) => {
                let requests = letter.requests(cx.system, route, user, recipient.alias.as_ref());
                for request in &requests {
                    books.legs.insert(
                        cx.sip.request(cx.now, Method::MESSAGE, request),
                        (self.serial, user.clone()),
                    );
                }
                self.recipients.update(user, |it| it.in_flight += requests.len());
            }
            Err(Unroutable::NotBound) => {
                if !recipient.tried {
                    tracing::info!(group = %self.group, call_id = self.call_id(), %user, cause = "is not registered", "not delivered yet");
                }
                self.recipients.update(user, |it| it.tried = true);
            }
            Err(why) => self.leave_out(step, user, &why),
        }
    }

    fn postpone(&mut self, step: &mut Step<'_, '_>, user: &McId, cause: &dyn std::fmt::Display) {
        let failures = self.recipients.update(user, |it| {
            (it.tried, it.failures) = (true, it.failures + 1);
            it.failures
        });
        if failures == Some(1) {
            tracing::info!(group = %self.group, call_id = self.call_id(), %user, %cause, "not delivered yet");
        }
        let wait = FIRST_RETRY * (1 << (failures.unwrap_or(1) - 1).min(8));
        self.retry_in(step, user, Some(wait.min(LONGEST_RETRY)));
    }

    fn retry_in(&mut self, step: &mut Step<'_, '_>, user: &McId, wait: Option<Duration>) {
        let (key, deadline) =
            ((self.serial, Some(user.clone())), wait.map(|wait| step.cx.now + wait));
        self.recipients.update(user, |it| step.books.timers.set(key, &mut it.retry, deadline));
    }
}
