//! Finds a message's recipients, here and in partner systems. That is done only once.

use std::time::Instant;

use muster_bodies::{Alias, Icsi, McId, Service};
use muster_system::{Inquiry, News, PartnerId, Progress, Route, Unroutable};

use super::{Message, Recipient};
use crate::books::Step;

impl Message {
    /// Adds a recipient, who gets the letter at once if there is one.
    pub(crate) fn add(&mut self, step: &mut Step<'_, '_>, user: &McId, alias: Option<Alias>) {
        let counts = self.recipients.counts();
        let recipient = Recipient::new(alias, step.cx.partner_of(user).is_none());
        if *user == self.sender || !self.recipients.insert(user, recipient) {
            return;
        }
        if counts.waiting + counts.reached
            >= step.cx.system.service(Service::Mcdata).max_participants
        {
            return self.leave_out(step, user, &"finds the group full");
        }
        match Route::to(step.cx.system, step.cx.directory, Service::Mcdata, user) {
            Ok(_) | Err(Unroutable::NotBound) => self.send_first(step, user),
            Err(why) => self.leave_out(step, user, &why),
        }
    }

    pub(crate) fn ask(
        &mut self,
        step: &mut Step<'_, '_>,
        questions: impl IntoIterator<Item = (PartnerId, String)>,
    ) {
        let group = self.group.clone();
        let work = self.work();
        for (partner, criteria) in questions {
            work.questions.insert(partner, criteria.clone());
            work.asked = Some(step.cx.now);
            step.books.inquiries.push_back(Inquiry::Ask {
                group: group.clone(),
                partner,
                icsi: Icsi::McdataSds,
                criteria,
            });
        }
    }

    /// Takes a partner's list, and releases the partner at once.
    pub(crate) fn handle_news(&mut self, step: &mut Step<'_, '_>, partner: PartnerId, news: News) {
        let entries = match news {
            News::List(list) => Some(list.entries),
            // What has been acknowledged is worth asking again for.
            News::Unavailable { for_good } if for_good || self.stored.is_none() => None,
            _ => return,
        };
        if self.work().questions.remove(&partner).is_some() {
            match entries {
                Some(entries) => {
                    entries.into_iter().for_each(|entry| self.add(step, &entry.id, entry.alias))
                }
                None => self.note_no_list(step, partner),
            }
            step.books
                .inquiries
                .push_back(Inquiry::Stop { group: self.group.clone(), partner: Some(partner) });
            self.save(step);
        }
    }

    /// A sender without an answer waits briefly; after that a partner may take as long as SIP lets it.
    pub(super) fn lists_deadline(&self, step: &Step<'_, '_>) -> Option<Instant> {
        let work = self.work.as_ref().filter(|work| !work.questions.is_empty())?;
        let has_someone = work.found > 0 || self.recipients.counts().waiting > 0;
        let wait = if has_someone {
            step.cx.sip.settings().timing.timeout() * 2
        } else {
            step.cx.system.partner_wait
        };
        Some(work.asked? + wait)
    }

    pub(crate) fn give_up_on_partners(&mut self, step: &mut Step<'_, '_>) {
        for partner in std::mem::take(&mut self.work().questions).into_keys() {
            self.note_no_list(step, partner);
            step.books
                .inquiries
                .push_back(Inquiry::Stop { group: self.group.clone(), partner: Some(partner) });
        }
        self.save(step);
    }

    fn note_no_list(&mut self, step: &Step<'_, '_>, partner: PartnerId) {
        let partner = &step.cx.system.partner(partner).domain;
        tracing::warn!(group = %self.group, call_id = self.call_id(), partner, "no list came, so its users are left out");
        self.work().cause.extend(["; no list came from ", partner]);
    }

    pub(super) fn leave_out(
        &mut self,
        step: &mut Step<'_, '_>,
        user: &McId,
        why: &dyn std::fmt::Display,
    ) {
        tracing::info!(group = %self.group, call_id = self.call_id(), %user, cause = %why, "left out");
        self.work().cause = format!("no recipient can be reached: {user} {why}");
        self.conclude(step, user, Progress::Failed(why.to_string()));
    }
}
