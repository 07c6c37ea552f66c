//! One message, from its arrival until it is forgotten. Every input changes its state;
//! [`Message::settle`] then stores, answers and erases as that state demands.

mod answer;
mod audience;
mod delivery;
mod recipients;

pub(crate) use recipients::Recipient;

use std::{
    collections::BTreeMap,
    time::{Duration, Instant},
};

use muster_bodies::{GroupId, Info, McId, Uuid};
use muster_sip::{Reply, ServerKey};
use muster_system::{
    Change, Context, McRequest, Origin, PartnerId, Position, SavedMessage, SavedRecipient, Serial,
};

use crate::{books::Step, content::Digest, letter::Letter};
use recipients::Recipients;

/// How long the first tries have to deliver a message before its sender waits for a commit. Most
/// do, and then their content never reaches the disk.
const HEAD_START: Duration = Duration::from_millis(20);

#[derive(Debug)]
pub(crate) struct Message {
    pub(crate) serial: Serial,
    pub(crate) origin: Origin,
    pub(crate) group: GroupId,
    pub(crate) sender: McId,
    pub(crate) ids: Option<(Uuid, Uuid)>,
    pub(crate) digest: Option<Digest>,
    pub(crate) accepted: Instant,
    pub(crate) takes_reports: bool,
    pub(crate) preconfigured_group: Option<GroupId>,
    pub(crate) recipients: Recipients,
    /// Until when it is remembered once nothing is left to do.
    pub(crate) keep_until: Instant,
    /// The aggregate that is collecting reports, and the message ID that they are on.
    pub(crate) aggregate: Option<(Serial, Uuid)>,
    /// Where the journal has all that its acknowledgement promises.
    pub(crate) stored: Option<Position>,
    pub(crate) work: Option<Box<Work>>,
    /// The requests that wait for their answer: the first, and any repeats.
    pub(crate) askers: Vec<ServerKey>,
}

/// What a message needs until everyone has it.
#[derive(Debug, Default)]
pub(crate) struct Work {
    pub(crate) letter: Option<Letter>,
    /// Of the request that brought it, for the log.
    pub(crate) call_id: Option<Box<str>>,
    /// For a determined group: until when it waits for its letter, and the criteria to echo.
    pub(crate) determined: Option<(Instant, Option<String>)>,
    /// An aggregate goes out no sooner.
    pub(crate) not_before: Option<Instant>,
    /// The partners whose lists have not come, the criteria for each, and when they are given up.
    pub(crate) questions: BTreeMap<PartnerId, String>,
    pub(crate) asked: Option<Instant>,
    /// Whether the group ID is still claimed.
    pub(crate) holds_group: bool,
    pub(crate) result_due: bool,
    /// How many recipients it has been sent to, or is kept for.
    pub(crate) found: usize,
    /// Why nobody has been found, or what a relayed message's recipient said.
    pub(crate) cause: String,
    pub(crate) refusal: Option<Reply>,
    pub(crate) last_delivery: Option<Instant>,
    /// When the store is told that someone waits for it.
    hurry_at: Option<Instant>,
    deadline: Option<Instant>,
}

impl Message {
    pub(crate) fn new(cx: &mut Context<'_>, origin: Origin, group: GroupId, sender: McId) -> Self {
        Self {
            serial: cx.journal.serial(cx.now),
            origin,
            group,
            sender,
            ids: None,
            digest: None,
            accepted: cx.now,
            takes_reports: false,
            preconfigured_group: None,
            recipients: Recipients::default(),
            keep_until: cx.now,
            aggregate: None,
            stored: None,
            work: Some(Box::default()),
            askers: Vec::new(),
        }
    }

    /// A message from the server to `user`, about a group.
    pub(crate) fn notice(
        cx: &mut Context<'_>,
        group: &GroupId,
        from: &McId,
        user: &McId,
        letter: Letter,
    ) -> Self {
        let mut notice = Self::new(cx, Origin::Notice, group.clone(), from.clone());
        notice.work().letter = Some(letter);
        notice.recipients.insert(user, Recipient::new(None, cx.partner_of(user).is_none()));
        notice
    }

    /// The work in hand; an empty one is made if the message had none.
    pub(crate) fn work(&mut self) -> &mut Work {
        self.work.get_or_insert_default()
    }

    pub(crate) fn call_id(&self) -> Option<&str> {
        self.work.as_ref()?.call_id.as_deref()
    }

    /// Has `request` answered as soon as its answer is known.
    pub(crate) fn hold(&mut self, request: &McRequest) {
        self.askers.push(request.incoming.key);
        if let Some(work) = &mut self.work {
            work.call_id.get_or_insert_with(|| request.incoming.request.call_id().into());
        }
    }

    pub(crate) fn letter(&self) -> Option<&Letter> {
        self.work.as_ref()?.letter.as_ref()
    }

    /// The stage-2 "request return".
    pub(crate) fn receipt(&self) -> Info {
        Info {
            calling_group_id: Some(self.group.clone()),
            preconfigured_group_id: self.preconfigured_group.clone(),
            criteria: self.work.as_ref().and_then(|work| work.determined.as_ref()?.1.clone()),
            ..Info::default()
        }
    }

    /// Makes the message known to the indexes, as far as its identities are known.
    pub(crate) fn index(&self, step: &mut Step<'_, '_>) {
        step.books.by_digest.extend(self.digest.map(|digest| (digest, self.serial)));
        step.books.by_id.extend(self.id_entry());
        if matches!(self.origin, Origin::Own | Origin::Session) {
            step.books.by_group.insert(self.group.clone(), self.serial);
        }
    }

    pub(crate) fn unindex(&self, step: &mut Step<'_, '_>) {
        let books = &mut *step.books;
        if let Some(digest) =
            self.digest.filter(|digest| books.by_digest.get(digest) == Some(&self.serial))
        {
            books.by_digest.remove(&digest);
        }
        self.id_entry().map(|entry| books.by_id.remove(&entry));
        if books.by_group.get(&self.group) == Some(&self.serial) {
            books.by_group.remove(&self.group);
        }
        books.remembered.remove(&(self.keep_until, self.serial));
    }

    /// Draws the consequences of a step and of the time. Returns whether the message is kept.
    pub(crate) fn settle(&mut self, step: &mut Step<'_, '_>) -> bool {
        let (now, lifetime) = (step.cx.now, step.books.settings.lifetime);
        if self.work.is_none() {
            self.answer(step);
            return true;
        }
        if self.work().not_before.take_if(|time| *time <= now).is_some() {
            self.send_to_all(step);
        }
        if self.lists_deadline(step).is_some_and(|deadline| deadline <= now) {
            self.give_up_on_partners(step);
        }
        if self.accepted + lifetime <= now {
            self.expire(step);
        }
        if self.stored.is_none() && self.work().found > 0 {
            self.save_all(step);
        }
        self.answer(step);
        self.send_result_if_ready(step);

        let (counts, hold) = (self.recipients.counts(), step.books.settings.undelivered_retry);
        let (lists, reply) = (self.lists_deadline(step), self.answer_deadline(step));
        let (serial, expiry, result) =
            (self.serial, self.accepted + lifetime, self.result_deadline(step));
        let work = self.work.get_or_insert_default();
        let is_over =
            |time: &mut Instant| *time <= now || counts.untried == 0 || self.askers.is_empty();
        if work.hurry_at.take_if(is_over).is_some() && !self.askers.is_empty() {
            step.cx.journal.expedite();
        }
        let unused = work
            .determined
            .as_ref()
            .map(|(until, _)| *until)
            .filter(|&until| until > now && counts.waiting > 0);
        if work.questions.is_empty() && unused.is_none() && std::mem::take(&mut work.holds_group) {
            step.cx.group_ids.release(&self.group);
        }
        let delivering = (work.letter.is_some() && counts.waiting > 0).then_some(expiry);
        let holding = work
            .last_delivery
            .map(|time| time + hold)
            .filter(|&until| until > now && counts.may_disown > 0);
        let deadline =
            [lists, unused, delivering, holding, result, work.not_before, work.hurry_at, reply]
                .into_iter()
                .flatten()
                .min();
        step.books.timers.set((serial, None), &mut work.deadline, deadline);
        deadline.is_some() || !self.askers.is_empty() || self.finish(step)
    }

    /// Keeps the message for repeats and reports from now on.
    pub(crate) fn remember(&mut self, step: &mut Step<'_, '_>) {
        step.books.remembered.remove(&(self.keep_until, self.serial));
        self.keep_until = step.cx.now + self.memory(step);
        self.work = None;
        self.save(step);
        step.books.remembered.insert((self.keep_until, self.serial));
    }

    /// Stores what is known of the message itself, once it is in the store at all.
    pub(crate) fn save(&self, step: &mut Step<'_, '_>) {
        let (cx, work) = (&mut *step.cx, self.work.as_deref());
        if self.stored.is_none() {
            return;
        }
        let questions = work.into_iter().flat_map(|work| &work.questions);
        let saved = SavedMessage {
            origin: self.origin,
            group: self.group.clone(),
            sender: self.sender.clone(),
            ids: self.ids,
            digest: self.digest,
            accepted: cx.journal.date(self.accepted),
            keep_until: cx.journal.date(self.keep_until),
            takes_reports: self.takes_reports,
            result_due: work.is_some_and(|work| work.result_due),
            questions: questions
                .map(|(partner, text)| (cx.system.partner(*partner).domain.clone(), text.clone()))
                .collect(),
        };
        cx.journal.record(Change::Message(self.serial, Box::new(saved)));
    }

    pub(crate) fn save_recipient(&self, cx: &mut Context<'_>, user: &McId) {
        let Some(it) = self.recipients.get(user).filter(|_| self.stored.is_some()) else { return };
        let saved = SavedRecipient {
            alias: it.alias.clone(),
            progress: it.progress.clone(),
            may_report: it.may_report,
            reported: it.reported.clone(),
            updated: cx.journal.date(cx.now),
        };
        cx.journal.record(Change::Recipient(self.serial, user.clone(), saved));
    }

    /// Stores all of it; its acknowledgement waits for that.
    pub(crate) fn save_all(&mut self, step: &mut Step<'_, '_>) {
        self.stored = Some(Position::default());
        self.keep_until = step.cx.now + self.memory(step);
        self.save(step);
        let content = self.letter().map(|letter| Box::new(letter.content.clone()));
        step.cx.journal.record(Change::Content(self.serial, content));
        self.recipients.iter().for_each(|(user, _)| self.save_recipient(step.cx, user));
        self.stored = Some(step.cx.journal.await_commit(step.cx.now));
        let now = step.cx.now;
        self.work().hurry_at.get_or_insert(now + HEAD_START);
    }

    /// Nothing is left to do, so the content goes. Returns whether the rest is worth remembering.
    fn finish(&mut self, step: &mut Step<'_, '_>) -> bool {
        step.books.uncommitted.remove(&self.serial);
        if self.stored.is_none() {
            return false;
        }
        step.cx.journal.record(Change::Content(self.serial, None));
        let is_known_again = self.digest.is_some()
            && (self.origin == Origin::Own || self.recipients.counts().reached > 0);
        if !is_known_again && !self.takes_reports {
            (self.work, self.keep_until) = (None, step.cx.now);
            self.save(step);
            return false;
        }
        if !self.takes_reports {
            self.id_entry().map(|entry| step.books.by_id.remove(&entry));
            self.recipients.forget_names();
        }
        self.remember(step);
        true
    }

    fn memory(&self, step: &Step<'_, '_>) -> Duration {
        let settings = &step.books.settings;
        if self.takes_reports {
            settings.report_lifetime.max(settings.repeat_window)
        } else {
            settings.repeat_window
        }
    }

    fn id_entry(&self) -> Option<(Uuid, McId, Serial)> {
        let user = match self.origin {
            Origin::Own if self.takes_reports => &self.sender,
            Origin::Relayed => self.recipients.iter().next()?.0,
            _ => return None,
        };
        Some((self.ids?.1, user.clone(), self.serial))
    }
}
