//! Leads each event to the procedure that it is for.

use muster_sip::Event;
use muster_system::{Change, Context, Inquiry};

use super::Procedures;
use crate::memory;

impl Procedures {
    /// Carries each procedure's outputs to the next, until all are at rest.
    pub(crate) fn settle(&mut self, cx: &mut Context<'_>) {
        loop {
            if let Some(event) = self.sessions.poll_history() {
                self.short_data.handle_group_event(cx, &event);
                cx.journal.record_event(cx.now, event);
            } else if let Some(inquiry) =
                self.sessions.poll_inquiry().or_else(|| self.short_data.poll_inquiry())
            {
                if let Inquiry::Ask { group, partner, .. } = &inquiry
                    && self.peers.is_down_beyond_core(*partner)
                {
                    self.inquiries.expect_no_answer(group.clone(), *partner);
                }
                self.inquiries.handle_inquiry(cx, inquiry);
            } else if let Some(finding) = self.inquiries.poll_finding() {
                match self.short_data.owns(&finding.group) {
                    true => self.short_data.handle_finding(cx, finding),
                    false => self.sessions.handle_finding(cx, finding),
                }
            } else if let Some(event) = cx.directory.poll_event() {
                self.handle_directory_event(cx, event);
            } else if let Some((user, barred)) = self.admissions.pop_front() {
                self.sessions.handle_admission(cx, &user, barred);
            } else if let Some((tag, dialog)) = cx.sip.poll_dialog() {
                cx.journal.record(Change::Dialog(tag, dialog.map(Box::new)));
            } else if self.sessions.flush(cx) {
                continue;
            } else if let Some(event) = cx.sip.poll_event(cx.now) {
                self.handle_sip_event(cx, event);
            } else if let Some(stray) = cx.sip.poll_stray() {
                self.handle_stray(cx, stray);
            } else if let Some(searches) = &self.searches
                && let Some(sequel) = cx.sip.poll_sequel()
            {
                searches.handle_sequel(cx, sequel);
            } else if !self.watches.flush(cx) {
                return;
            }
        }
    }

    /// Answers those who waited for the store, now that it has committed or failed.
    pub(super) fn handle_commit(&mut self, cx: &mut Context<'_>) {
        while let Some(registration) = self.registrations.pop_front_if(|it| it.may_complete(cx)) {
            registration.complete(self, cx);
        }
        self.short_data.handle_commit(cx);
    }

    fn handle_sip_event(&mut self, cx: &mut Context<'_>, event: Event) {
        match event {
            Event::Request(incoming) => {
                let key = incoming.key;
                self.dispatch(cx, incoming)
                    .unwrap_or_else(|refusal| cx.sip.respond(cx.now, key, refusal));
            }
            Event::Outcome(key, outcome) => {
                let _claimed = self.short_data.handle_outcome(cx, key, &outcome)
                    || self.message_relay.handle_outcome(cx, key, &outcome)
                    || self.inquiries.handle_outcome(cx, key, &outcome)
                    || self.watches.handle_outcome(cx, key, &outcome)
                    || self.sessions.handle_outcome(key, &outcome)
                    || self.peers.handle_outcome(cx, key, &outcome)
                    || self.handle_verdict(cx, key, &outcome);
            }
            Event::Call(key, event) if self.call_relay.owns(key) => {
                self.call_relay.handle_event(cx, key, event)
            }
            Event::Call(key, event) if self.bundles.owns(key) => {
                self.bundles.handle_event(cx, key, event)
            }
            Event::Call(key, event) => self.sessions.handle_call_event(cx, key, event),
            Event::Subscription(key, event) if self.subscription_relay.owns(key) => {
                self.subscription_relay.handle_event(cx, key, event);
            }
            Event::Subscription(key, event) if self.aliases.owns(key) => {
                self.aliases.handle_event(cx, key, &event)
            }
            Event::Subscription(key, event) => {
                self.sessions.handle_subscription_event(cx, key, &event)
            }
        }
    }

    fn handle_directory_event(&mut self, cx: &mut Context<'_>, event: muster_directory::Event) {
        use muster_directory::Event::{Aliases, Match, Unbound};
        match event {
            Match { watch, user, matches, cause } => {
                if !self.watches.handle_match(watch, &user, matches) {
                    self.sessions.handle_match(cx, watch, user, matches, cause);
                }
            }
            Aliases { user, service } => {
                memory::save_aliases(cx, &user, service);
                self.aliases.handle_change(cx, &user, service);
            }
            Unbound { user } => {
                memory::save_presence(cx, &user);
                self.publications.review(cx, &user);
                self.aliases.handle_log_off(cx, &user);
            }
        }
    }
}
