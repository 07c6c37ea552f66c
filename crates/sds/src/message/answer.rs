//! What a message's sender is told: the acknowledgement, which is the promise, and the result.

use std::time::{Duration, Instant};

use muster_bodies::{Delivery, Icsi, Info, Service, Warning};
use muster_sip::{Reply, StatusCode};
use muster_system::{Origin, Progress, refuse};

use super::Message;
use crate::{books::Step, letter::Letter};

const SERVICE: Service = Service::Mcdata;
/// How long a partner waits for our user's own answer before it hears that the message is stored.
const RELAY_PATIENCE: Duration = Duration::from_secs(2);

impl Message {
    /// Answers whoever waits, if the answer is known.
    pub(super) fn answer(&mut self, step: &mut Step<'_, '_>) {
        if self.askers.is_empty() {
            return;
        }
        let Some(reply) = self.reply(step) else {
            step.books.uncommitted.insert(self.serial);
            return;
        };
        step.books.uncommitted.remove(&self.serial);
        self.askers
            .drain(..)
            .for_each(|asker| step.cx.sip.respond(step.cx.now, asker, reply.clone()));
    }

    pub(super) fn answer_deadline(&self, step: &Step<'_, '_>) -> Option<Instant> {
        let deadline = self.accepted + RELAY_PATIENCE;
        (self.origin == Origin::Relayed && !self.askers.is_empty() && deadline > step.cx.now)
            .then_some(deadline)
    }

    /// By then every first try has ended, unless a partner's list came late.
    pub(super) fn result_deadline(&self, step: &Step<'_, '_>) -> Option<Instant> {
        let wait = step.cx.sip.settings().timing.timeout() + step.cx.system.partner_wait;
        (self.work.as_ref()?.result_due && self.stored.is_some()).then(|| self.accepted + wait)
    }

    /// The stage-2 "standalone data response".
    pub(super) fn send_result_if_ready(&mut self, step: &mut Step<'_, '_>) {
        let Some(deadline) = self.result_deadline(step) else { return };
        let is_known = self.recipients.counts().untried == 0
            && self.work().questions.is_empty()
            && self.askers.is_empty();
        if !is_known && deadline > step.cx.now {
            return;
        }
        let delivery = |progress: &Progress| match progress {
            Progress::Delivered => Delivery::Delivered,
            Progress::Waiting | Progress::HandedOver => Delivery::Stored,
            Progress::Failed(_) => Delivery::Failed,
        };
        let results = self
            .recipients
            .iter()
            .map(|(user, it)| (user.clone(), delivery(&it.progress)))
            .collect();
        let functional_alias = self.letter().and_then(|letter| letter.sender_alias.clone());
        let info = Info {
            results,
            calling_user_id: Some(self.sender.clone()),
            functional_alias,
            ..self.receipt()
        };
        let letter = Letter::new(Letter::compose(Icsi::McdataSds, &info, []), &info, true, &[]);
        let result = Self::notice(step.cx, &self.group, &self.sender, &self.sender, letter);
        step.books.offspring.push(result);
        self.work().result_due = false;
        self.save(step);
    }

    /// A 2xx only if the message is committed or has been delivered.
    fn reply(&self, step: &Step<'_, '_>) -> Option<Reply> {
        let counts = self.recipients.counts();
        let with_receipt = |status: u16| {
            let receipt = self.receipt().write(SERVICE);
            Reply::new(status).with(|content| content.parts(&[(SERVICE.info_type(), &receipt)]))
        };
        let (work, journal) = (self.work.as_deref(), &step.cx.journal);
        let is_asking = work.is_some_and(|work| !work.questions.is_empty());
        match self.origin {
            Origin::Own
                if work.is_some_and(|work| work.determined.is_some()) && counts.waiting > 0 =>
            {
                return Some(with_receipt(200));
            }
            Origin::Own if self.stored.is_none() => {
                return (!is_asking).then(|| {
                    match work.map_or("", |work| work.cause.trim_start_matches("; ")) {
                        "" => refuse(
                            SERVICE,
                            Warning::CannotDetermineCalledParty,
                            "nobody holds a listed alias",
                        ),
                        cause => refuse(SERVICE, Warning::CannotDetermineParticipants, cause),
                    }
                });
            }
            Origin::Relayed if counts.reached > 0 => return Some(Reply::new(StatusCode::OK)),
            Origin::Relayed if counts.waiting == 0 => {
                let gone = || {
                    Reply::new(StatusCode::TemporarilyUnavailable).warning("the message expired")
                };
                return Some(work.and_then(|work| work.refusal.clone()).unwrap_or_else(gone));
            }
            Origin::Relayed if counts.untried > 0 && self.answer_deadline(step).is_some() => {
                return None;
            }
            _ => {}
        }
        let is_delivered = counts.waiting == 0 && counts.reached > 0 && !is_asking;
        if is_delivered || self.stored.is_some_and(|position| journal.is_committed(position)) {
            return Some(if self.origin == Origin::Own {
                with_receipt(202)
            } else {
                Reply::new(202)
            });
        }
        journal.check_store().err()
    }
}
