//! A session from its INVITE to its BYE.

use std::time::Instant;

use bytes::Bytes;
use muster_bodies::{
    GroupId, Icsi, Info, Kind, Service,
    media_type::{MCDATA_SIGNALLING, SDP},
};
use muster_media::{
    MediaKind,
    client::{Codec, Server},
    msrp::Failure,
};
use muster_sip::{CallEvent, Common, Content, End, Response, Uri, split_params};

use super::{Client, Part, content, data::Data};
use crate::{
    Addressees, Error, Event, Group, Invitation, Options, SessionKey, SessionKind, Warning,
    media::{Purpose, Voice},
};

#[derive(Debug)]
pub(super) struct Session {
    pub(super) kind: MediaKind,
    pub(super) state: State,
    /// Our first description, which in a data session never changes.
    pub(super) sdp: Bytes,
    pub(super) voice: Option<Voice>,
    pub(super) data: Option<Data>,
}

#[derive(Debug)]
pub(super) enum State {
    Calling,
    Invited(Box<Invitation>),
    Joined(Option<GroupId>),
}

/// All that the kinds of session differ by in signalling.
pub(super) fn names(kind: MediaKind) -> (Icsi, Kind) {
    match kind {
        MediaKind::Voice => (Icsi::Mcptt, Kind::AdhocCall),
        MediaKind::Sds => (Icsi::McdataSds, Kind::SdsSession),
        MediaKind::File => (Icsi::McdataFd, Kind::FdSession),
    }
}

pub(super) fn service(kind: MediaKind) -> Service {
    names(kind).0.service()
}

impl Client {
    /// Forms a group and starts its session, which leads to [`Event::Joined`] or [`Event::Failed`].
    pub fn start(
        &mut self,
        now: Instant,
        kind: &SessionKind,
        to: &Addressees,
        options: &Options,
    ) -> Result<SessionKey, Error> {
        let kind = match kind {
            SessionKind::Call => MediaKind::Voice,
            SessionKind::Sds => MediaKind::Sds,
            SessionKind::File(file) => {
                return Ok(self.offer_file(now, to, options, &file.into())?.0);
            }
        };
        Ok(self.form_group(now, kind, Purpose::Join, to, options, None))
    }

    /// Joins a running session again, with the media that it had.
    pub fn rejoin(&mut self, now: Instant, group: &Group, options: &Options) -> SessionKey {
        let mut options = options.clone();
        if let Ok(server) = Server::parse(&group.sdp) {
            options.codec.get_or_insert(server.codec);
            options.end_to_end_security |= server.secure;
        }
        options.group = options.group.or(group.id.clone());
        let session = self.offer(group.kind, Purpose::Join, &options);
        self.invite(now, group.identity.clone(), session, (options.info(), Vec::new()), &options)
    }

    /// Leaves a session, or cancels one that is not answered. The only events that follow are those
    /// of messages and files that are cut short.
    pub fn leave(&mut self, now: Instant, session: SessionKey) -> Result<(), Error> {
        self.hang_up(now, session, Content::default())
    }

    /// Leaves a session and asks to end it for everyone, with no more events than [`Client::leave`].
    pub fn release(&mut self, now: Instant, session: SessionKey) -> Result<(), Error> {
        self.hang_up(now, session, Content::default().reason(200, "User requested release"))
    }

    pub(super) fn handle_call_event(
        &mut self,
        now: Instant,
        session: SessionKey,
        event: CallEvent,
    ) {
        let Some(kind) = self.sessions.get(&session).map(|session| session.kind) else { return };
        if matches!(event, CallEvent::Failed(_) | CallEvent::Ended(_)) {
            self.close_data(now, session, &Failure::Ended);
        }
        let result = match event {
            CallEvent::Progress(response) => {
                if response.status() > 100 {
                    let outcome = self.read_response(service(kind), &response);
                    self.events.push_back(Event::Progress { session, outcome });
                }
                Ok(())
            }
            CallEvent::Answered { response, sdp } => {
                self.handle_answer(now, session, &response, sdp)
            }
            CallEvent::Failed(outcome) => {
                let outcome = self.outcome(service(kind), &outcome);
                self.events.push_back(Event::Failed { session, outcome });
                self.forget(session)
            }
            CallEvent::Offer(request) => return self.handle_offer(now, session, &request),
            CallEvent::Updated(outcome) => self.handle_modified(now, session, &outcome),
            CallEvent::Description(sdp) => self.handle_description(now, session, &sdp),
            CallEvent::Ended(end) => {
                let reason = match end {
                    End::HungUp(request) => reason_text(&request),
                    other => Some(other.to_string()),
                };
                self.events.push_back(Event::Ended { session, reason });
                self.forget(session)
            }
        };
        // An answer cannot be refused, so one that is unusable ends the session.
        if let Err(error) = result {
            let reason = error.to_string();
            let goodbye = Content::default().reason(488, &reason);
            self.break_off(now, session, goodbye, reason);
        }
    }

    pub(super) fn session(&mut self, key: SessionKey) -> Result<&mut Session, Error> {
        self.sessions.get_mut(&key).ok_or(Error::Ended)
    }

    /// Sends the INVITE that forms a group. `signalling` is that of a file.
    pub(super) fn form_group(
        &mut self,
        now: Instant,
        kind: MediaKind,
        purpose: Purpose<'_>,
        to: &Addressees,
        options: &Options,
        signalling: Option<Bytes>,
    ) -> SessionKey {
        let (service, mut info) = (service(kind), options.info());
        let mut parts = Vec::from_iter(to.write(service, &mut info));
        parts.extend(signalling.map(|signalling| (MCDATA_SIGNALLING, signalling)));
        let session = self.offer(kind, purpose, options);
        self.invite(now, self.function(service), session, (info, parts), options)
    }

    /// The voice of a new session, if that is a call.
    pub(super) fn new_voice(&mut self, kind: MediaKind) -> Option<Voice> {
        let (ports, tokens) = (self.ports.media, self.agent.tokens());
        (kind == MediaKind::Voice).then(|| Voice::new(&self.settings, ports, tokens))
    }

    fn offer(&mut self, kind: MediaKind, purpose: Purpose<'_>, options: &Options) -> Session {
        let mut voice = self.new_voice(kind);
        let (sdp, data) = match &mut voice {
            Some(voice) => {
                let codec = options.codec.clone().unwrap_or_else(Codec::amr_wb);
                let secure = options.end_to_end_security;
                (voice.offer(&codec, secure, options.implicit_floor_request), None)
            }
            None => {
                let (sdp, data) = self.offer_data(kind, purpose);
                (sdp, Some(data))
            }
        };
        Session { kind, state: State::Calling, sdp, voice, data }
    }

    fn invite(
        &mut self,
        now: Instant,
        uri: Uri,
        session: Session,
        (info, further): (Info, Vec<Part>),
        options: &Options,
    ) -> SessionKey {
        let (icsi, kind) = names(session.kind);
        let info = self.info_part(icsi.service(), Info { kind: Some(kind), ..info });
        let content = content(icsi, [(SDP, session.sdp.clone()), info].into_iter().chain(further))
            .optional_header("Resource-Priority", options.resource_priority.as_ref());
        let contact = self.contact(icsi);
        let key = self.send(uri, content, |agent, invite| agent.invite(now, contact, [invite]));
        self.sessions.insert(key, session);
        self.open_data(key);
        key
    }

    fn handle_answer(
        &mut self,
        now: Instant,
        key: SessionKey,
        response: &Response,
        sdp: Option<Bytes>,
    ) -> Result<(), Error> {
        let kind = self.session(key)?.kind;
        let outcome = self.read_response(service(kind), response);
        let group = group_of(kind, response, &outcome.info, sdp)?;
        self.start_data(now, key, &group.sdp)?;
        let session = self.session(key)?;
        let grant = match &mut session.voice {
            Some(voice) => voice.handle_description(&group.sdp)?,
            None => None,
        };
        session.state = State::Joined(group.id.clone());
        self.end_superseded(now, key);
        self.events.push_back(Event::Joined { session: key, group, outcome });
        self.events.extend(grant.map(|message| Event::Floor { session: key, message }));
        self.replay_early_media();
        Ok(())
    }

    pub(super) fn hang_up(
        &mut self,
        now: Instant,
        key: SessionKey,
        content: Content,
    ) -> Result<(), Error> {
        self.close_data(now, key, &Failure::Ended);
        self.agent.hang_up(now, key, content);
        self.forget(key)
    }

    /// Ends a session of the client's own accord, and tells the user why.
    pub(super) fn break_off(
        &mut self,
        now: Instant,
        session: SessionKey,
        goodbye: Content,
        reason: String,
    ) {
        if self.hang_up(now, session, goodbye).is_ok() {
            self.events.push_back(Event::Ended { session, reason: Some(reason) });
        }
    }

    fn forget(&mut self, key: SessionKey) -> Result<(), Error> {
        self.sessions.remove(&key).ok_or(Error::Ended)?;
        self.replay_early_media();
        Ok(())
    }
}

/// The group that an invitation or an answer describes.
pub(super) fn group_of(
    kind: MediaKind,
    message: &Common,
    info: &Info,
    sdp: Option<Bytes>,
) -> Result<Group, Error> {
    let contact = message.addresses("Contact").next().ok_or(Error::Missing("Contact"))?;
    let sdp = sdp.ok_or(Error::Missing("SDP"))?;
    Ok(Group { kind, id: info.calling_group_id.clone(), identity: contact.uri(), sdp })
}

/// The text of a request's Reason, followed by that of any Warning.
fn reason_text(request: &Common) -> Option<String> {
    let text = request.list("Reason").find_map(|reason| split_params(reason).1.text("text"))?;
    let warnings = request.list("Warning").map(Warning::parse);
    Some(warnings.fold(text.into_owned(), |text, warning| format!("{text}: {warning}")))
}
