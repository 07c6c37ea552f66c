//! Being invited.

use std::time::Instant;

use muster_bodies::{AnswerMode, Kind, Service, Warning, media_type};
use muster_media::{MediaKind, msrp::Failure};
use muster_sip::{Incoming, Reply, Request, split_params};

use super::{
    Client,
    file::wants_report,
    info_of, resource_priority, service_of,
    session::{Session, State, group_of, names, service},
};
use crate::{Answering, Error, Event, Invitation, Outcome, SessionKey};

/// With this many sessions, further invitations get 486.
const MAX_SESSIONS: usize = 4096;

impl Client {
    /// Accepts an open invitation. [`Event::Joined`] follows at once.
    pub fn accept(&mut self, now: Instant, key: SessionKey) -> Result<(), Error> {
        let session = self.session(key)?;
        let State::Invited(invitation) = &session.state else { return Err(Error::NotInvited) };
        let (group, info) = (invitation.group.clone(), invitation.info.clone());
        session.state = State::Joined(group.id.clone());
        let reply = Reply::new(200).with(|content| content.sdp(&session.sdp));
        self.start_data(now, key, &group.sdp)?;
        self.agent.answer(now, key, reply);
        self.end_superseded(now, key);
        let outcome = Outcome { status: 200, warnings: Vec::new(), info };
        self.events.push_back(Event::Joined { session: key, group, outcome });
        Ok(())
    }

    /// Declines an open invitation. No event follows.
    pub fn decline(&mut self, now: Instant, key: SessionKey) -> Result<(), Error> {
        let Session { kind, state: State::Invited(_), .. } = self.session(key)? else {
            return Err(Error::NotInvited);
        };
        let (service, declined) = (service(*kind), Warning::Declined);
        let (code, text) = declined.code(service).zip(declined.text(service)).unwrap_or_default();
        let reply = Reply::new(declined.status()).warning(format_args!("{code} {text}"));
        self.agent.answer(now, key, reply);
        self.close_data(now, key, &Failure::Ended);
        self.sessions.remove(&key);
        Ok(())
    }

    pub(super) fn handle_invitation(
        &mut self,
        now: Instant,
        incoming: &Incoming,
    ) -> Result<(), Error> {
        if self.sessions.len() >= MAX_SESSIONS {
            self.agent.respond(now, incoming.key, Reply::new(486).warning("too many sessions"));
            return Ok(());
        }
        let invitation = read(&incoming.request)?;
        let (kind, offer) = (invitation.group.kind, &invitation.group.sdp);
        let mut voice = self.new_voice(kind);
        let (sdp, data) = match &mut voice {
            Some(voice) => (voice.answer(offer)?, None),
            None => {
                let (sdp, mut data) = self.answer_data(kind, offer)?;
                data.wants_report = wants_report(&invitation);
                (sdp, Some(data))
            }
        };
        let is_mandatory = invitation.is_mandatory_download();
        let is_manual = invitation.answer_mode == Some(AnswerMode::Manual);
        let key = self.agent.take_call(now, incoming, self.contact(names(kind).0));
        let state = State::Invited(Box::new(invitation.clone()));
        self.sessions.insert(key, Session { kind, state, sdp, voice, data });
        self.open_data(key);
        self.events.push_back(Event::Invited { session: key, invitation });
        match self.settings.answering {
            Answering::Automatic if !is_manual => self.accept(now, key)?,
            Answering::Automatic | Answering::Ring if is_mandatory => self.accept(now, key)?,
            Answering::Automatic | Answering::Ring => self.agent.answer(now, key, Reply::new(180)),
            Answering::Decline => self.decline(now, key)?,
            Answering::Ignore => {}
        }
        Ok(())
    }
}

fn read(request: &Request) -> Result<Invitation, Error> {
    let parts = request.parts()?;
    let service = service_of(&parts)?;
    let info = info_of(service, &parts)?.unwrap_or_default();
    let kind = match (service, &info.kind) {
        (Service::Mcptt, _) => MediaKind::Voice,
        (Service::Mcdata, Some(Kind::FdSession)) => MediaKind::File,
        (Service::Mcdata, _) => MediaKind::Sds,
    };
    let mode = split_params(request.get("Answer-Mode").unwrap_or_default()).0;
    let modes = [("Auto", AnswerMode::Automatic), ("Manual", AnswerMode::Manual)];
    let known = modes.into_iter().find(|(name, _)| name.eq_ignore_ascii_case(mode));
    Ok(Invitation {
        group: group_of(kind, request, &info, parts.get(media_type::SDP).cloned())?,
        info,
        answer_mode: known.map(|(_, mode)| mode),
        resource_priority: resource_priority(request),
        signalling: parts.get(media_type::MCDATA_SIGNALLING).cloned(),
    })
}
