//! Speech and floor control, and which call a datagram belongs to.

use std::time::Instant;

use muster_media::FloorKind;
use muster_sip::Content;

use super::{
    Client,
    session::{Session, State},
};
use crate::{Datagram, Error, SessionKey, media::Voice};

/// The most datagrams that wait for the answer to an INVITE.
const MAX_EARLY: usize = 64;
const SUPERSEDED: &str = "the server has given its media address to another call";

impl Client {
    /// Sends one Floor Request.
    pub fn request_floor(&mut self, key: SessionKey, priority: Option<u8>) -> Result<(), Error> {
        self.send_media(key, |voice| voice.floor(FloorKind::Request, priority))
    }

    /// Sends one Floor Release, which also withdraws a queued request.
    pub fn release_floor(&mut self, key: SessionKey) -> Result<(), Error> {
        self.send_media(key, |voice| voice.floor(FloorKind::Release, None))
    }

    /// Sends one RTP packet that stands for 20 ms, whoever has the floor.
    pub fn talk(&mut self, key: SessionKey, payload: &[u8]) -> Result<(), Error> {
        self.send_media(key, |voice| voice.speech(payload))
    }

    /// Takes a datagram from a media port. The server's address tells which call it is of.
    pub fn handle_datagram(&mut self, datagram: Datagram) {
        let mut is_calling = false;
        for (&key, session) in &mut self.sessions {
            let Session { state, voice: Some(voice), .. } = session else { continue };
            is_calling |= matches!(state, State::Calling);
            if matches!(state, State::Joined(_))
                && voice.handle_datagram(key, &datagram, &mut self.events, &mut self.datagrams)
            {
                return;
            }
        }
        if is_calling && self.early.len() < MAX_EARLY {
            self.early.push(datagram);
        }
    }

    /// Ends the calls of other groups that have the same server address as `key`. Their server has
    /// lost them, as in a restart, and would take what is said in them for speech in this one.
    pub(super) fn end_superseded(&mut self, now: Instant, key: SessionKey) {
        let media_of = |session: &'_ Session| match (&session.state, &session.voice) {
            (State::Joined(Some(group)), Some(voice)) => {
                Some((voice.server_address()?, group.clone()))
            }
            _ => None,
        };
        let Some((address, group)) = self.sessions.get(&key).and_then(media_of) else { return };
        let superseded = self.sessions.iter().filter(|(_, session)| {
            media_of(session).is_some_and(|other| other.0 == address && other.1 != group)
        });
        for session in Vec::from_iter(superseded.map(|(key, _)| *key)) {
            let goodbye = Content::default().reason(408, SUPERSEDED);
            self.break_off(now, session, goodbye, SUPERSEDED.into());
        }
    }

    pub(super) fn replay_early_media(&mut self) {
        for datagram in std::mem::take(&mut self.early) {
            self.handle_datagram(datagram);
        }
    }

    fn send_media(
        &mut self,
        key: SessionKey,
        write: impl FnOnce(&mut Voice) -> Result<Datagram, Error>,
    ) -> Result<(), Error> {
        let Session { state: State::Joined(_), voice, .. } = self.session(key)? else {
            return Err(Error::NotJoined);
        };
        let datagram = write(voice.as_mut().ok_or(Error::NoSpeech)?)?;
        self.datagrams.push_back(datagram);
        Ok(())
    }
}
