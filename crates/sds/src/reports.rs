//! Disposition notifications (TS 24.282 §12.2): from a recipient, through its participating
//! function and the group's controlling function, to the sender.

use bytes::Bytes;
use muster_bodies::{
    DataMessage, Disposition, Icsi, Info, McId, Notification, Service, Warning, media_type,
};
use muster_sip::{Reply, StatusCode};
use muster_system::{
    Change, Context, GroupEvent, Happening, McRequest, Origin, PartnerId, Progress, Serial,
};

use crate::{
    ShortData, content,
    letter::Letter,
    message::{Message, Recipient},
};

/// The most reports in one MESSAGE; further ones start another.
const MAX_AGGREGATED: usize = 32;

/// What is left to do about a report from one of our users.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Onward {
    /// Nothing: it is answered, or will be.
    Done,
    /// It belongs to this partner's controlling function.
    To(PartnerId),
}

/// A notification as it came.
#[derive(Debug)]
struct Report {
    notification: Notification,
    octets: Bytes,
    notifier: McId,
    /// The sender of the message that it is about.
    target: McId,
}

impl ShortData {
    /// Whether `request` is a disposition notification, which has no request type to say so.
    pub fn is_report(request: &McRequest) -> bool {
        let first = request.parts.get(media_type::MCDATA_SIGNALLING).and_then(|part| part.first());
        first.is_some_and(|octet| matches!(octet & 0x3f, 5 | 6))
            && request.parts.get(media_type::MCDATA_PAYLOAD).is_none()
    }

    /// Whether the message or session that `user` reports on is known. `None` for a bad report.
    pub fn knows_subject(&self, request: &McRequest, user: &McId) -> Option<bool> {
        let Report { notification, target, .. } = Report::read(request, user).ok()?;
        let is_known = |user| self.books.with_id(notification.message_id, user).next().is_some();
        let serial =
            request.info.calling_group_id.as_ref().and_then(|it| self.books.by_group.get(it));
        // Another node's message may have the group ID that one of ours once had.
        let session =
            serial.and_then(|it| self.messages.get(it)).filter(|it| it.origin == Origin::Session);
        Some(is_known(user) || is_known(&target) || session.is_some())
    }

    /// The participating function's part: a report from our user settles the copy that we keep.
    pub fn handle_own_report(
        &mut self,
        cx: &mut Context<'_>,
        request: &McRequest,
        user: &McId,
    ) -> Result<Onward, Reply> {
        let report = Report::read(request, user)?;
        let (id, disposition) = (report.notification.message_id, report.notification.disposition);
        let copies = self.books.with_id(id, user).chain(self.books.with_id(id, &report.target));
        let is_copy = |serial: &Serial| {
            self.messages
                .get(serial)
                .is_some_and(|it| report.is_about(it) && it.recipients.get(user).is_some())
        };
        let copy = { copies }.find(is_copy);
        if let Some(copy) = copy {
            let is_kept =
                self.step(cx, copy, |message, step| match (disposition, message.origin) {
                    (Disposition::Undelivered, _) => message.redeliver(step, user),
                    (_, Origin::Relayed) => {
                        message.note_report(step, user, disposition);
                        false
                    }
                    _ => false,
                });
            if is_kept == Some(true) {
                cx.sip.respond(cx.now, request.incoming.key, Reply::new(StatusCode::OK));
                return Ok(Onward::Done);
            }
        }
        let controller = match request.info.calling_group_id.as_ref() {
            Some(group) if self.books.by_group.contains_key(group) => None,
            Some(group) if group.domain() == Some(&cx.system.domain) => None,
            group => cx
                .system
                .partner_for(group.and_then(|group| group.domain()))
                .or_else(|| cx.partner_of(&report.target)),
        };
        match controller {
            Some(partner) => {
                if cx.directory.user(&report.target).is_some() {
                    self.books.forwarded.note(partner, user, &report.target, &report.notification);
                }
                Ok(Onward::To(partner))
            }
            None => self.pass_on(cx, request, report).map(|()| Onward::Done),
        }
    }

    /// Takes a report that a partner's participating function passes on for its `user`.
    pub fn handle_foreign_report(
        &mut self,
        cx: &mut Context<'_>,
        request: &McRequest,
        user: &McId,
    ) -> Result<(), Reply> {
        self.pass_on(cx, request, Report::read(request, user)?)
    }

    /// Notes who is asked into a data session, since they may report on its data after its end.
    pub fn handle_group_event(&mut self, cx: &mut Context<'_>, event: &GroupEvent) {
        let known = self.books.by_group.get(&event.group).copied();
        let known = known.filter(|serial| {
            self.messages.get(serial).is_some_and(|it| it.origin == Origin::Session)
        });
        let serial = match (event.service, event.what, &event.user) {
            (Service::Mcdata, Happening::CallStarted, Some(initiator)) => {
                let mut session =
                    Message::new(cx, Origin::Session, event.group.clone(), initiator.clone());
                (session.takes_reports, session.stored, session.work) =
                    (true, Some(Default::default()), None);
                Some(self.insert(cx, session))
            }
            (Service::Mcdata, Happening::Invited | Happening::Joined | Happening::CallEnded, _) => {
                known
            }
            _ => None,
        };
        let Some(serial) = serial else { return };
        self.step(cx, serial, |session, step| {
            let member = Recipient {
                progress: Progress::Delivered,
                may_report: true,
                ..Recipient::new(None, false)
            };
            if let Some(user) =
                event.user.as_ref().filter(|user| session.recipients.insert(user, member))
            {
                session.save_recipient(step.cx, user);
            }
            session.remember(step);
        });
    }

    /// The controlling function's part (§12.2.3).
    fn pass_on(
        &mut self,
        cx: &mut Context<'_>,
        request: &McRequest,
        report: Report,
    ) -> Result<(), Reply> {
        let Report {
            notification: Notification { message_id, disposition, .. },
            notifier,
            target,
            ..
        } = &report;
        let session = request
            .info
            .calling_group_id
            .as_ref()
            .and_then(|group| self.books.by_group.get(group))
            .copied();
        let candidates = self
            .books
            .with_id(*message_id, target)
            .chain(session)
            .filter_map(|serial| self.messages.get(&serial));
        let candidates: Vec<&Message> =
            candidates.filter(|it| it.takes_reports && report.is_about(it)).collect();
        let found = candidates
            .iter()
            .find_map(|it| Some((*it, it.recipients.get(notifier).filter(|it| !it.has_failed())?)));
        let (message, recipient) = found.ok_or_else(|| match candidates.is_empty() {
            true => request.refuse(
                Warning::CannotCorrelate,
                "no message with these IDs asked for a disposition",
            ),
            false => {
                request.refuse(Warning::NotInGroup, format_args!("{notifier} was no recipient"))
            }
        })?;
        if !recipient.may_report {
            cx.sip.respond(cx.now, request.incoming.key, Reply::new(202));
            return Ok(());
        }
        // A session's reports are on many messages, so only a message's own can be told to be repeats.
        if message.origin == Origin::Own && recipient.reported.contains(disposition) {
            return self.acknowledge_repeat(cx, request, message.serial);
        }
        self.check_room_for_report(cx)?;

        let serial = message.serial;
        let is_last = self.step(cx, serial, |message, step| {
            message.note_report(step, notifier, *disposition);
            step.cx.journal.record(Change::Report(
                serial,
                notifier.clone(),
                *disposition,
                step.cx.journal.date(step.cx.now),
            ));
            message.recipients.counts().silent == 0
                && message.work.as_ref().is_none_or(|work| work.questions.is_empty())
        });
        let notice = self.notice_for(cx, serial, &report);
        self.step(cx, notice, |notice, step| {
            let work = notice.work();
            if let Some(letter) = &mut work.letter {
                letter.content.parts.push((media_type::MCDATA_SIGNALLING.into(), report.octets));
                if is_last == Some(true) || letter.content.parts.len() > MAX_AGGREGATED {
                    work.not_before = Some(step.cx.now);
                }
            }
            notice.hold(request);
            notice.save_all(step);
        });
        Ok(())
    }

    /// A repeated report is promised no sooner than the first, whose notice may not be committed.
    fn acknowledge_repeat(
        &mut self,
        cx: &mut Context<'_>,
        request: &McRequest,
        about: Serial,
    ) -> Result<(), Reply> {
        cx.journal.check_store()?;
        let group = &self.messages[&about].group;
        let is_notice = |serial: &Serial| {
            let message = self.messages.get(serial);
            message.is_some_and(|it| it.origin == Origin::Notice && it.group == *group)
        };
        match self.books.uncommitted.iter().rev().copied().find(is_notice) {
            Some(notice) => _ = self.step(cx, notice, |notice, _| notice.hold(request)),
            None => cx.sip.respond(cx.now, request.incoming.key, Reply::new(202)),
        }
        Ok(())
    }

    /// The aggregate that is open, or a new notice. In an aggregate only a report's own sender ID
    /// says who made it, so one that lacks it, or names someone else, goes alone.
    fn notice_for(&mut self, cx: &mut Context<'_>, about: Serial, report: &Report) -> Serial {
        let (settings, id) = (&self.books.settings, report.notification.message_id);
        let aggregates =
            settings.aggregate && report.notification.sender.as_ref() == Some(&report.notifier);
        let (group, aggregate) =
            (self.messages[&about].group.clone(), self.messages[&about].aggregate);
        let is_open = |&(serial, of): &(Serial, _)| {
            let notice = self
                .messages
                .get(&serial)
                .filter(|notice| notice.recipients.get(&report.target).is_some());
            of == id
                && notice
                    .and_then(|notice| notice.work.as_ref())
                    .is_some_and(|work| work.not_before.is_some())
        };
        if let Some((open, _)) = aggregate.filter(|aggregate| aggregates && is_open(aggregate)) {
            return open;
        }
        let calling_user_id = (!aggregates).then(|| report.notifier.clone());
        let info =
            Info { calling_user_id, calling_group_id: Some(group.clone()), ..Info::default() };
        let icsi =
            if report.notification.disposition.is_fd() { Icsi::McdataFd } else { Icsi::McdataSds };
        let letter = Letter::new(Letter::compose(icsi, &info, []), &info, true, &[]);
        let mut notice = Message::notice(cx, &group, &report.notifier, &report.target, letter);
        notice.work().not_before =
            Some(cx.now + if aggregates { settings.aggregate_time } else { Default::default() });
        if let Some(message) = self.messages.get_mut(&about).filter(|_| aggregates) {
            message.aggregate = Some((notice.serial, id));
        }
        self.insert(cx, notice)
    }
}

impl Message {
    /// A report proves delivery, even if the 200 was lost.
    fn note_report(
        &mut self,
        step: &mut crate::books::Step<'_, '_>,
        user: &McId,
        disposition: Disposition,
    ) {
        let was_waiting = self.recipients.update(user, |it| {
            if !it.reported.contains(&disposition) {
                it.reported.push(disposition);
            }
            it.progress == Progress::Waiting
        });
        match was_waiting {
            Some(true) => self.conclude(step, user, Progress::Delivered),
            _ => self.save_recipient(step.cx, user),
        }
    }
}

impl Report {
    fn read(request: &McRequest, notifier: &McId) -> Result<Self, Reply> {
        if request.icsi() == Icsi::Mcdata {
            return Err(Reply::new(StatusCode::Forbidden)
                .warning("a notification must name the SDS or FD service"));
        }
        let target = match McRequest::list_in(&request.parts, request.service)?
            .map(|list| list.entries)
            .as_deref()
        {
            Some([only]) => only.id.clone(),
            _ => {
                return Err(request.refuse(
                    Warning::CannotDetermineCalledParty,
                    "a notification needs a list with exactly the sender",
                ));
            }
        };
        let notification = match content::read(request, media_type::MCDATA_SIGNALLING)? {
            DataMessage::Notification(notification) => notification,
            _ => {
                return Err(request.refuse(
                    Warning::CannotDecrypt,
                    "a protected notification cannot be correlated",
                ));
            }
        };
        let octets = Bytes::copy_from_slice(request.require(media_type::MCDATA_SIGNALLING)?);
        Ok(Self { notification, octets, notifier: notifier.clone(), target })
    }

    fn is_about(&self, message: &Message) -> bool {
        match message.origin {
            Origin::Session => message.recipients.get(&self.target).is_some(),
            _ => {
                let ids = (self.notification.conversation_id, self.notification.message_id);
                message.ids == Some(ids)
                    && message.sender == self.target
                    && !self.notification.disposition.is_fd()
            }
        }
    }
}
