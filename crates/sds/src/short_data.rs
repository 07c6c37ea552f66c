//! The table of messages: leads each input to its message, and lets the message settle afterwards.

use std::{collections::BTreeMap, time::Instant};

use muster_bodies::{GroupId, McId};
use muster_sip::{ClientKey, Outcome};
use muster_system::{Context, Finding, Inquiry, PartnerId, Serial, shutting_down};

use crate::{
    Settings,
    books::{Books, Step},
    message::Message,
};

/// Standalone short data, as controlling and as participating function.
///
/// After any input, drain [`poll_inquiry`](Self::poll_inquiry).
#[derive(Debug)]
pub struct ShortData {
    pub(crate) messages: BTreeMap<Serial, Message>,
    pub(crate) books: Books,
}

impl ShortData {
    /// No message is known yet.
    pub fn new(settings: Settings) -> Self {
        Self { messages: BTreeMap::new(), books: Books { settings, ..Books::default() } }
    }

    /// Takes new settings. A message that is on its way keeps the rules that it came under.
    pub fn reconfigure(&mut self, settings: &Settings) {
        self.books.settings = settings.clone();
    }

    /// Whether a message of this group waits for a partner's list.
    pub fn owns(&self, group: &GroupId) -> bool {
        let message = self.books.by_group.get(group).and_then(|serial| self.messages.get(serial));
        message
            .and_then(|message| message.work.as_ref())
            .is_some_and(|work| !work.questions.is_empty())
    }

    /// Takes what a partner said.
    pub fn handle_finding(
        &mut self,
        cx: &mut Context<'_>,
        Finding { group, partner, news }: Finding,
    ) {
        if let Some(&serial) = self.books.by_group.get(&group) {
            self.step(cx, serial, |message, step| message.handle_news(step, partner, news));
        }
    }

    /// Takes the end of a request, if it carried a message.
    pub fn handle_outcome(
        &mut self,
        cx: &mut Context<'_>,
        key: ClientKey,
        outcome: &Outcome,
    ) -> bool {
        let Some((serial, user)) = self.books.legs.remove(&key) else { return false };
        self.step(cx, serial, |message, step| message.handle_outcome(step, &user, outcome));
        true
    }

    /// Sends a user who has registered whatever waits for them, oldest first.
    pub fn handle_registration(&mut self, cx: &mut Context<'_>, user: &McId, has_new_client: bool) {
        let bound = |serial| (user.clone(), Serial(serial));
        let waiting = self.books.waiting.range(bound(i64::MIN)..=bound(i64::MAX));
        for serial in waiting.map(|(_, serial)| *serial).collect::<Vec<_>>() {
            self.step(cx, serial, |message, step| message.retry(step, user, has_new_client));
        }
    }

    /// Sends a partner that is back whatever waits for its users, oldest first.
    pub fn handle_recovery(&mut self, cx: &mut Context<'_>, partner: PartnerId) {
        let at_work = self.messages.values().filter(|message| message.work.is_some());
        let mut due: Vec<_> = at_work
            .flat_map(|it| it.recipients.waiting().into_iter().map(|user| (it.serial, user)))
            .filter(|(serial, user)| {
                let recipient = self.messages[serial].recipients.get(user);
                recipient.is_some_and(|it| it.retry.is_some())
                    && cx.partner_of(user) == Some(partner)
            })
            .collect();
        due.sort();
        for (serial, user) in due {
            self.step(cx, serial, |message, step| message.retry(step, &user, false));
        }
    }

    /// Answers those who waited for the store, now that the journal has heard from it.
    pub fn handle_commit(&mut self, cx: &mut Context<'_>) {
        for serial in std::mem::take(&mut self.books.uncommitted) {
            self.step(cx, serial, |_, _| ());
        }
    }

    /// Runs the timers that are due.
    pub fn handle_timeout(&mut self, cx: &mut Context<'_>) {
        while let Some((serial, user)) = self.books.timers.pop_due(cx.now) {
            self.step(cx, serial, |message, step| {
                user.inspect(|user| message.retry(step, user, false))
            });
        }
        self.forget(cx);
    }

    /// Refuses the messages that have found nobody yet. The others are in the store.
    pub fn shut_down(&mut self, cx: &mut Context<'_>) {
        let unstored = self.messages.values().filter(|message| message.stored.is_none());
        for serial in unstored.map(|message| message.serial).collect::<Vec<_>>() {
            self.step(cx, serial, |message, step| {
                message
                    .askers
                    .drain(..)
                    .for_each(|asker| step.cx.sip.respond(step.cx.now, asker, shutting_down()));
                message.give_up_on_partners(step);
            });
        }
    }

    /// The next thing to ask of a partner.
    pub fn poll_inquiry(&mut self) -> Option<Inquiry> {
        self.books.inquiries.pop_front()
    }

    /// When a timer is next due.
    pub fn next_deadline(&self) -> Option<Instant> {
        let forgetting = self.books.remembered.first().map(|(until, _)| *until);
        self.books.timers.next_deadline().into_iter().chain(forgetting).min()
    }

    /// Whether some request waits for the store.
    pub fn awaits_store(&self) -> bool {
        !self.books.uncommitted.is_empty()
    }

    /// How many messages have work left, with the entries that they fill.
    pub fn count(&self) -> usize {
        let books = &self.books;
        self.undelivered()
            + books.legs.len()
            + books.waiting.len()
            + books.uncommitted.len()
            + books.timers.len()
    }

    /// How many messages and sessions are only remembered, for repeats and reports.
    pub fn remembered(&self) -> usize {
        let books = &self.books;
        let indexed = books.by_digest.len().max(books.by_id.len()).max(books.by_group.len());
        books.remembered.len().max(indexed.saturating_sub(self.undelivered()))
    }

    /// How many messages count towards [`Settings::max_messages`].
    pub fn undelivered(&self) -> usize {
        self.messages.len().saturating_sub(self.books.remembered.len())
    }

    pub(crate) fn insert(&mut self, cx: &mut Context<'_>, message: Message) -> Serial {
        self.forget(cx);
        let serial = message.serial;
        message.index(&mut Step { cx, books: &mut self.books });
        self.messages.insert(serial, message);
        serial
    }

    /// Takes on a message whose letter and recipients are complete.
    pub(crate) fn launch(&mut self, cx: &mut Context<'_>, message: Message) {
        let serial = self.insert(cx, message);
        self.step(cx, serial, Message::send_to_all);
    }

    pub(crate) fn step<T>(
        &mut self,
        cx: &mut Context<'_>,
        serial: Serial,
        act: impl FnOnce(&mut Message, &mut Step<'_, '_>) -> T,
    ) -> Option<T> {
        let message = self.messages.get_mut(&serial)?;
        let mut step = Step { cx, books: &mut self.books };
        let result = act(message, &mut step);
        if !message.settle(&mut step) {
            message.unindex(&mut step);
            self.messages.remove(&serial);
        }
        while let Some(result) = self.books.offspring.pop() {
            self.launch(cx, result);
        }
        Some(result)
    }

    /// Forgets what has had its time, and beyond the limit what has least time left.
    fn forget(&mut self, cx: &mut Context<'_>) {
        while let Some(&(until, serial)) = self.books.remembered.first()
            && (until <= cx.now || self.books.remembered.len() > self.books.settings.max_remembered)
        {
            self.books.remembered.pop_first();
            if let Some(message) = self.messages.remove(&serial) {
                message.unindex(&mut Step { cx, books: &mut self.books });
            }
        }
    }
}
