//! The requests that bring a message or determine its group, and their checks in order.

use muster_bodies::{GroupId, Info, McId, Service, Signalling, Warning, media_type};
use muster_directory::Right;
use muster_sip::{Reply, StatusCode};
use muster_system::{
    Admitted, Context, GroupEvent, Listed, McRequest, Origin, PartnerId, Recipients, SavedContent,
    Selection, Serial,
};

use crate::{
    Settings, ShortData,
    books::Step,
    content::{self, Digest},
    letter::Letter,
    message::{Message, Recipient},
};

const SERVICE: Service = Service::Mcdata;

/// Whom a request names, as far as this system alone can say.
#[derive(Debug)]
struct Audience {
    users: Vec<Listed>,
    questions: Vec<(PartnerId, String)>,
    /// What to say if that turns out to be nobody.
    cause: String,
    selection: Option<Selection>,
}

impl ShortData {
    /// Takes a message from one of our users. Local recipients get it at once.
    pub fn handle_message(
        &mut self,
        cx: &mut Context<'_>,
        request: &McRequest,
        sender: &McId,
    ) -> Result<(), Reply> {
        cx.check_policy(request, sender)?;
        cx.check_right(SERVICE, sender, Right::TransmitData, Warning::NotAuthorisedToTransmit)?;
        content::check_size(request, self.books.settings.max_payload)?;
        let signalling = content::check_parts(request)?;
        cx.check_right(SERVICE, sender, Right::Initiate, Warning::NotAuthorisedToInitiate)?;
        let digest = content::digest(request, sender, content::ids(signalling.as_ref()));
        if self.handle_repeat(cx, request, &digest) {
            return Ok(());
        }
        let determined = self.determined_group(request, sender)?;
        let admitted = self.admit(cx, request, sender, determined)?;
        if !request.info.must_report.is_empty() && !content::asks_disposition(signalling.as_ref()) {
            let cause = "a list of users who must report needs a disposition request that the server can read";
            return Err(request.refuse(Warning::InvalidCombination, cause));
        }
        let audience =
            determined.is_none().then(|| Audience::read(cx, request, sender)).transpose()?;
        self.check_room(cx)?;

        let serial = determined.unwrap_or_else(|| self.create(cx, request, sender));
        self.step(cx, serial, |message, step| {
            (message.ids, message.digest) = (content::ids(signalling.as_ref()), Some(digest));
            message.enclose(step, request, admitted, signalling.as_ref());
            message.send_to_all(step);
            audience.into_iter().for_each(|audience| audience.gather(step, message));
            let (group, call_id) = (message.group.clone(), request.incoming.request.call_id());
            let (recipients, partners) = (message.work().found, message.work().questions.len());
            tracing::info!(%group, call_id, %sender, recipients, partners, "short data");
        });
        Ok(())
    }

    /// Forms a group and returns its ID and keys, for a message that follows (TS 24.282 §24.4.7.2).
    pub fn handle_determination(
        &mut self,
        cx: &mut Context<'_>,
        request: &McRequest,
        sender: &McId,
    ) -> Result<(), Reply> {
        cx.check_policy(request, sender)?;
        cx.check_right(SERVICE, sender, Right::Initiate, Warning::NotAuthorisedToInitiate)?;
        let admitted = cx.admit(request, sender)?;
        let audience = Audience::read(cx, request, sender)?;
        self.check_room(cx)?;
        let serial = self.create(cx, request, sender);
        self.step(cx, serial, |message, step| {
            let until = step.cx.now + step.books.settings.group_lifetime;
            message.work().determined = Some((until, request.info.criteria.clone()));
            message.preconfigured_group = admitted.info.preconfigured_group_id;
            message.hold(request);
            audience.gather(step, message);
            let call_id = request.incoming.request.call_id();
            tracing::info!(group = %message.group, call_id, %sender, "group determination");
        });
        Ok(())
    }

    /// Takes a partner's message or reports for one of our users, who may be offline.
    pub fn handle_relayed(
        &mut self,
        cx: &mut Context<'_>,
        request: &McRequest,
        partner: PartnerId,
    ) -> Result<(), Reply> {
        cx.check_support(request)?;
        let user = cx.addressee(request, partner, true)?;
        let max_forwards = request.hops_left()?;
        let has_payload = request.parts.get(media_type::MCDATA_PAYLOAD).is_some();
        let signalling =
            if has_payload { content::check_parts(request).ok().flatten() } else { None };
        let info = &request.info;
        let sender = info.calling_user_id.clone().unwrap_or_else(|| user.clone());
        // Reports have no IDs of their own, so their whole body tells them apart.
        let digest = match has_payload {
            true => content::digest(request, &sender, content::ids(signalling.as_ref())),
            false => content::digest_of(&[request.incoming.request.body()]),
        };
        if self.handle_repeat(cx, request, &digest) {
            return Ok(());
        }
        match Self::is_report(request) {
            true => self.check_room_for_report(cx)?,
            false => self.check_room(cx)?,
        }

        let content = SavedContent {
            icsi: request.icsi(),
            resource_priority: request.incoming.request.get("Resource-Priority").map(String::from),
            parts: request
                .parts
                .iter()
                .map(|part| (part.media_type.to_string(), part.body.clone()))
                .collect(),
            must_report: Vec::new(),
        };
        let group = info.calling_group_id.clone().unwrap_or_else(|| GroupId::from(sender.clone()));
        let mut message = Message::new(cx, Origin::Relayed, group, sender);
        (message.ids, message.digest) = (content::ids(signalling.as_ref()), Some(digest));
        message.work().letter = Some(
            Letter::new(content, info, false, &self.books.settings.rules)
                .continuing(max_forwards, request.incoming.request.icid().map(Into::into)),
        );
        message.recipients.insert(&user, Recipient::new(None, true));
        message.hold(request);
        self.launch(cx, message);
        Ok(())
    }

    /// No overload refuses a report, so it is here that reports leave the reserve alone.
    pub(crate) fn check_room_for_report(&self, cx: &Context<'_>) -> Result<(), Reply> {
        let Settings { max_messages, emergency_reserve, .. } = self.books.settings;
        let reserve = max_messages.saturating_mul(emergency_reserve.into()) / 100;
        self.check_below(cx, max_messages.saturating_sub(reserve))
    }

    fn check_room(&self, cx: &Context<'_>) -> Result<(), Reply> {
        self.check_below(cx, self.books.settings.max_messages)
    }

    fn check_below(&self, cx: &Context<'_>, limit: usize) -> Result<(), Reply> {
        cx.journal.check_store()?;
        if self.undelivered() >= limit {
            let full = Reply::new(StatusCode::ServerInternalError)
                .warning(format_args!("too many messages are undelivered; the limit is {limit}"));
            return Err(full.header("Retry-After", 5));
        }
        Ok(())
    }

    /// A repeat gets the answer of the first request, and goes no further.
    fn handle_repeat(
        &mut self,
        cx: &mut Context<'_>,
        request: &McRequest,
        digest: &Digest,
    ) -> bool {
        let Some(&serial) = self.books.by_digest.get(digest) else { return false };
        self.step(cx, serial, |message, _| message.hold(request)).is_some()
    }

    /// The group that a request with neither list nor criteria names.
    fn determined_group(
        &self,
        request: &McRequest,
        sender: &McId,
    ) -> Result<Option<Serial>, Reply> {
        let names_users = request.info.criteria.is_some()
            || request.parts.get(media_type::RESOURCE_LISTS).is_some();
        let Some(group) = request.group().filter(|_| !names_users) else { return Ok(None) };
        let message = self.books.by_group.get(&group).and_then(|serial| self.messages.get(serial));
        let is_theirs = |message: &&Message| {
            message.sender == *sender
                && message.askers.is_empty()
                && message.work.as_ref().is_some_and(|work| work.determined.is_some())
        };
        message.filter(is_theirs).map(|message| Some(message.serial)).ok_or_else(|| {
            request.refuse(
                Warning::CannotDetermineParticipants,
                "the sender has no such group; it may have been used or have expired",
            )
        })
    }

    /// A message to a determined group keeps the keys that its sender was given.
    fn admit(
        &self,
        cx: &Context<'_>,
        request: &McRequest,
        sender: &McId,
        determined: Option<Serial>,
    ) -> Result<Admitted, Reply> {
        match determined.and_then(|serial| self.messages.get(&serial)?.preconfigured_group.clone())
        {
            None => cx.admit(request, sender),
            preconfigured_group_id => {
                let info = Info {
                    end_to_end_security: true,
                    preconfigured_group_id,
                    ..request.info.clone()
                };
                cx.admit(&McRequest { info, ..request.clone() }, sender)
            }
        }
    }

    fn create(&mut self, cx: &mut Context<'_>, request: &McRequest, sender: &McId) -> Serial {
        let group = cx.claim_group_id(request.info.request_uri.as_ref());
        let mut message = Message::new(cx, Origin::Own, group, sender.clone());
        message.work().holds_group = true;
        let criteria = request.info.criteria.as_deref();
        let first_line = GroupEvent::message_addressed(&message.group, sender, criteria);
        cx.journal.record_event(cx.now, first_line);
        self.insert(cx, message)
    }
}

impl Message {
    /// Gives the message its letter, with the parts of `request` that recipients get.
    fn enclose(
        &mut self,
        step: &mut Step<'_, '_>,
        request: &McRequest,
        admitted: Admitted,
        signalling: Option<&Signalling>,
    ) {
        let announcement = admitted.announce(request, &self.group);
        let info = announcement.info();
        let content = SavedContent {
            resource_priority: step
                .cx
                .system
                .priorities
                .of(announcement.priority())
                .map(String::from),
            must_report: request.info.must_report.clone(),
            ..Letter::compose(announcement.icsi(), info, announcement.parts().iter().cloned())
        };
        let letter = Letter::new(content, info, true, &step.books.settings.rules)
            .continuing(announcement.max_forwards(), announcement.icid());
        self.accepted = step.cx.now;
        self.takes_reports = content::asks_disposition(signalling);
        self.preconfigured_group = info.preconfigured_group_id.clone();
        self.hold(request);
        let work = self.work();
        (work.letter, work.determined, work.result_due) =
            (Some(letter), None, request.info.result_wanted);
        self.index(step);
    }
}

impl Audience {
    fn read(cx: &Context<'_>, request: &McRequest, sender: &McId) -> Result<Self, Reply> {
        let selection = match Recipients::read(cx, request, sender)? {
            Recipients::List { users, questions } => {
                return Ok(Self { users, questions, cause: String::new(), selection: None });
            }
            Recipients::Criteria(selection) => selection,
        };
        let found =
            cx.directory.find(cx.now, &selection.query).into_iter().filter(|id| id != sender);
        let users: Vec<_> = found.map(|id| Listed { id, alias: None }).collect();
        let limit = cx.system.service(SERVICE).max_participants;
        if users.len() > limit {
            let cause = format_args!("{} users match and the limit is {limit}", users.len());
            return Err(request.refuse(Warning::TooManyParticipants, cause));
        }
        let cause = if users.is_empty() { selection.nobody(cx) } else { String::new() };
        Ok(Self { users, questions: selection.questions(), cause, selection: Some(selection) })
    }

    fn gather(self, step: &mut Step<'_, '_>, message: &mut Message) {
        message.work().cause = self.cause;
        let lines = self.selection.map(|selection| selection.record(step.cx, &message.group));
        for line in lines.unwrap_or_default() {
            step.cx.journal.record_event(step.cx.now, line);
        }
        self.users.into_iter().for_each(|user| message.add(step, &user.id, user.alias));
        message.ask(step, self.questions);
    }
}
