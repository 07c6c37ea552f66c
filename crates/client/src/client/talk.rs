//! Speech and floor control, and which call a datagram belongs to.

use muster_media::FloorKind;

use super::{
    Client,
    session::{Session, State},
};
use crate::{Datagram, Error, SessionKey, media::Voice};

/// The most datagrams that wait for the answer to an INVITE.
const MAX_EARLY: usize = 64;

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
