//! Changes inside a session, ours and the server's.

use std::time::Instant;

use bytes::Bytes;
use muster_bodies::{
    Entry, Info, ListMethod, McId, ResourceList,
    media_type::{RESOURCE_LISTS, SDP},
};
use muster_sip::{Method, Outcome, Reply, Request};

use super::{
    Client, body, info_of,
    session::{State, names, service},
};
use crate::{Error, Event, MediaPorts, SessionKey};

enum Change<'a> {
    Participants(ResourceList),
    Criteria(&'a str),
    Media(MediaPorts),
}

impl Client {
    /// Invites more users. Like every change, it ends in [`Event::Modified`].
    pub fn add_users(
        &mut self,
        now: Instant,
        key: SessionKey,
        users: &[McId],
    ) -> Result<(), Error> {
        self.change_users(now, key, users, &[])
    }

    /// Takes users out of the group.
    pub fn remove_users(
        &mut self,
        now: Instant,
        key: SessionKey,
        users: &[McId],
    ) -> Result<(), Error> {
        self.change_users(now, key, &[], users)
    }

    /// Adds and removes users in one request.
    pub fn change_users(
        &mut self,
        now: Instant,
        key: SessionKey,
        add: &[McId],
        remove: &[McId],
    ) -> Result<(), Error> {
        let entry = |method| move |id: &McId| Entry { method: Some(method), ..id.clone().into() };
        let added = add.iter().map(entry(ListMethod::Invite));
        let entries = added.chain(remove.iter().map(entry(ListMethod::Bye))).collect();
        self.modify(now, key, Change::Participants(ResourceList { entries }))
    }

    /// Replaces the group's criteria.
    pub fn change_criteria(
        &mut self,
        now: Instant,
        key: SessionKey,
        criteria: &str,
    ) -> Result<(), Error> {
        self.modify(now, key, Change::Criteria(criteria))
    }

    /// Moves a call's media. Until the server agrees it is sent from the old ports, and received
    /// at both.
    pub fn move_media(
        &mut self,
        now: Instant,
        key: SessionKey,
        ports: MediaPorts,
    ) -> Result<(), Error> {
        self.modify(now, key, Change::Media(ports))
    }

    pub(super) fn handle_modified(
        &mut self,
        now: Instant,
        key: SessionKey,
        outcome: &Outcome,
    ) -> Result<(), Error> {
        let session = self.session(key)?;
        if let Some(voice) = &mut session.voice {
            voice.settle_reoffer(outcome.is_success());
        }
        let service = service(session.kind);
        let answer = outcome.response().filter(|_| outcome.is_success()).and_then(|ok| ok.sdp());
        let outcome = self.outcome(service, outcome);
        self.events.push_back(Event::Modified { session: key, outcome });
        answer.map_or(Ok(()), |sdp| self.handle_description(now, key, &sdp))
    }

    pub(super) fn handle_description(
        &mut self,
        now: Instant,
        key: SessionKey,
        sdp: &[u8],
    ) -> Result<(), Error> {
        if let Some(voice) = &mut self.session(key)?.voice {
            voice.handle_description(sdp)?;
        }
        Ok(self.start_data(now, key, sdp)?)
    }

    pub(super) fn handle_offer(&mut self, now: Instant, key: SessionKey, request: &Request) {
        let reply = match self.answer_offer(now, key, request) {
            Ok(sdp) => Reply::new(200).with(|_| body(sdp.map(|sdp| (SDP, sdp)))),
            Err(error) => self.refusal(error),
        };
        self.agent.answer(now, key, reply);
    }

    fn answer_offer(
        &mut self,
        now: Instant,
        key: SessionKey,
        request: &Request,
    ) -> Result<Option<Bytes>, Error> {
        let (parts, session) = (request.parts()?, self.session(key)?);
        let info = info_of(service(session.kind), &parts)?;
        let answer = match (parts.get(SDP), &mut session.voice) {
            (None, _) if request.method() == Method::UPDATE => None,
            (Some(offer), Some(voice)) => Some(voice.answer(offer)?),
            // RFC 3261 §14.2: to a re-INVITE without an offer, ours goes in the 200.
            (None, Some(voice)) => Some(voice.reoffer(None)?),
            (_, None) => Some(session.sdp.clone()),
        };
        parts.get(SDP).map_or(Ok(()), |offer| self.start_data(now, key, offer))?;
        self.events.extend(info.map(|info| Event::Updated { session: key, info }));
        Ok(answer)
    }

    fn modify(&mut self, now: Instant, key: SessionKey, change: Change<'_>) -> Result<(), Error> {
        let session = self.session(key)?;
        let State::Joined(group) = &session.state else { return Err(Error::NotJoined) };
        let (icsi, kind) = names(session.kind);
        let request_uri = group.clone().map(McId::from);
        let mut info = Info { kind: Some(kind), request_uri, ..Info::default() };
        let (mut list, mut moving_to) = (None, None);
        match change {
            Change::Participants(users) => {
                list = Some((RESOURCE_LISTS, users.write(icsi.service())))
            }
            Change::Criteria(criteria) => info.criteria = Some(criteria.to_owned()),
            Change::Media(ports) => moving_to = Some(ports),
        }
        // The call keeps its state unless the offer goes out.
        let mut voice = session.voice.clone();
        let sdp = match &mut voice {
            Some(voice) => voice.reoffer(moving_to)?,
            None if moving_to.is_some() => return Err(Error::NoSpeech),
            None => session.sdp.clone(),
        };
        let parts = [(SDP, sdp), self.info_part(icsi.service(), info)].into_iter().chain(list);
        if !self.agent.reinvite(now, key, body(parts)) {
            return Err(Error::Busy);
        }
        self.session(key)?.voice = voice;
        Ok(())
    }
}
