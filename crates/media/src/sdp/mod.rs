//! SDP offer and answer (RFC 3264) for voice and MSRP sessions.

pub mod client;
mod codec;
mod error;
mod file;
mod fingerprint;
mod floor;
mod msrp;
mod text;
mod voice;

use std::{net::IpAddr, sync::Arc};

use bytes::Bytes;
use muster_bodies::Abilities;
use muster_sip::{Token, Tokens};

pub use self::{
    error::SdpError,
    file::FileSelector,
    fingerprint::{Fingerprint, Pins, Proof},
    floor::FloorParameters,
    msrp::MsrpPeer,
};
pub(crate) use self::{fingerprint::Shown, voice::VoicePeer};
use self::{
    msrp::MsrpProfile,
    text::{Description, Role, Section, Writer},
    voice::VoiceProfile,
};
use crate::{MsrpTls, Settings};

/// What a group exchanges.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum MediaKind {
    /// Speech with floor control.
    Voice,
    /// Short data over MSRP.
    Sds,
    /// One file over MSRP.
    File,
}

/// What all legs of a group have in common, taken from the initiator's offer. Cheap to clone.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Profile(Arc<Media<VoiceProfile, MsrpProfile>>);

/// What one leg's SDP said.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Remote {
    peer: Media<VoicePeer, MsrpPeer>,
    /// Its m-lines in order, which an answer must repeat.
    sections: Vec<Section>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
enum Media<V, M> {
    Voice(V),
    Msrp(M),
}

/// Where a group's media is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Local {
    /// The advertised address.
    pub address: IpAddr,
    /// The RTP port of a voice group, or the MSRP port.
    pub port: u16,
    /// Our certificate, if that port takes TLS.
    pub fingerprint: Option<Fingerprint>,
}

/// What session control allows the leg that it answers.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct AnswerOptions {
    /// The highest floor priority this user may have.
    pub max_priority: u8,
    /// Whether the offer may be a floor request too: in the initiator's first INVITE only.
    pub accept_implicit_request: bool,
}

/// Our side of one leg: the random values that only its client is told, and our SDP origin.
#[derive(Clone)]
pub struct LegKey {
    /// What the client puts in its floor messages (`mc_floor_ssrc`).
    pub(crate) floor_ssrc: u32,
    /// What the client puts in its RTP (`mc_ssrc`).
    pub(crate) speech_ssrc: u32,
    /// What we put in floor messages, unless the client asks for another value.
    pub(crate) server_ssrc: u32,
    msrp_session: Token,
    origin: u32,
    version: u32,
    last_answer: Option<Bytes>,
}

impl Profile {
    /// Reads the initiator's offer, which decides what the group uses.
    pub fn from_offer(
        kind: MediaKind,
        offer: &[u8],
        settings: &Settings,
    ) -> Result<(Self, Remote), SdpError> {
        let offer = Description::parse(offer)?;
        let profile = Self(Arc::new(match kind {
            MediaKind::Voice => Media::Voice(VoiceProfile::choose(&offer, settings)?),
            MediaKind::Sds | MediaKind::File => {
                Media::Msrp(MsrpProfile::choose(&offer, kind, &settings.data)?)
            }
        }));
        let remote = profile.read(&offer, Role::Offer)?;
        Ok((profile, remote))
    }

    /// Reads the offer of a rejoin or a re-INVITE.
    pub fn read_offer(&self, offer: &[u8]) -> Result<Remote, SdpError> {
        self.read(&Description::parse(offer)?, Role::Offer)
    }

    /// Reads the answer to [`Profile::offer`].
    pub fn read_answer(&self, answer: &[u8]) -> Result<Remote, SdpError> {
        self.read(&Description::parse(answer)?, Role::Answer)
    }

    /// Our offer to a leg. On a leg that we have answered it is that answer again, unchanged.
    pub fn offer(&self, local: &Local, key: &LegKey) -> Bytes {
        if let Some(answer) = &key.last_answer {
            return answer.clone();
        }
        let mut sdp = Writer::new(local.address, key.origin, key.version);
        match &*self.0 {
            Media::Voice(voice) => voice.offer(&mut sdp, local, key),
            Media::Msrp(msrp) => msrp.offer(&mut sdp, local, key),
        }
        sdp.finish()
    }

    /// Our answer to the offer that `remote` was read from.
    pub fn answer(
        &self,
        local: &Local,
        key: &mut LegKey,
        remote: &Remote,
        options: AnswerOptions,
    ) -> Bytes {
        let mut answer = self.write_answer(local, key, remote, options);
        // RFC 3264 §8: the version rises if, and only if, the description changes.
        if answer != self.offer(local, key) {
            key.version = key.version.saturating_add(1);
            answer = self.write_answer(local, key, remote, options);
        }
        key.last_answer = Some(answer.clone());
        answer
    }

    /// What the group exchanges.
    pub fn kind(&self) -> MediaKind {
        match &*self.0 {
            Media::Voice(_) => MediaKind::Voice,
            Media::Msrp(msrp) => msrp.kind,
        }
    }

    /// Whether speech is SRTP.
    pub fn is_secure(&self) -> bool {
        matches!(&*self.0, Media::Voice(voice) if voice.secure)
    }

    /// Whether data goes over TLS.
    pub fn uses_tls(&self) -> bool {
        matches!(&*self.0, Media::Msrp(msrp) if msrp.uses_tls)
    }

    /// Whether only the initiator sends data: a file, or one large message.
    pub fn is_one_way(&self) -> bool {
        matches!(&*self.0, Media::Msrp(msrp) if msrp.one_way)
    }

    /// The size in bytes that the initiator gave for its file.
    pub fn file_size(&self) -> Option<u64> {
        self.file()?.size
    }

    /// What the initiator said of its file.
    pub fn file(&self) -> Option<&FileSelector> {
        match &*self.0 {
            Media::Voice(_) => None,
            Media::Msrp(msrp) => msrp.file.as_ref(),
        }
    }

    /// How many bytes of the file are to be sent: all, unless the offer names a range.
    pub fn transfer_size(&self) -> Option<u64> {
        match &*self.0 {
            Media::Voice(_) => None,
            Media::Msrp(msrp) => msrp.transfer_size,
        }
    }

    /// The RTP payload type of a voice group.
    pub(crate) fn payload_type(&self) -> Option<u8> {
        match &*self.0 {
            Media::Voice(voice) => Some(voice.codec.payload_type),
            Media::Msrp(_) => None,
        }
    }

    fn read(&self, sdp: &Description, role: Role) -> Result<Remote, SdpError> {
        Ok(match &*self.0 {
            Media::Voice(voice) => {
                let (peer, sections) = voice.read(sdp, role)?;
                Remote { peer: Media::Voice(peer), sections }
            }
            Media::Msrp(msrp) => {
                let tls = if msrp.uses_tls { MsrpTls::Required } else { MsrpTls::Off };
                let (peer, sections) = MsrpPeer::read(sdp, role, tls)?;
                Remote { peer: Media::Msrp(peer), sections }
            }
        })
    }

    fn write_answer(
        &self,
        local: &Local,
        key: &LegKey,
        remote: &Remote,
        options: AnswerOptions,
    ) -> Bytes {
        let mut sdp = Writer::new(local.address, key.origin, key.version);
        for section in &remote.sections {
            match (section, &*self.0, &remote.peer) {
                (Section::Rejected(line), ..) => sdp.lines(line),
                (Section::Main, Media::Voice(voice), Media::Voice(peer)) => {
                    voice.answer_audio(&mut sdp, local.port, peer);
                }
                (Section::Floor, Media::Voice(voice), Media::Voice(peer)) => {
                    voice.answer_floor(peer, key, options).write(&mut sdp, local.floor_port());
                }
                (Section::Main, Media::Msrp(msrp), Media::Msrp(peer)) => {
                    msrp.answer(&mut sdp, local, key, peer);
                }
                // Only a `Remote` of another group has any other combination.
                _ => {}
            }
        }
        sdp.finish()
    }
}

impl Remote {
    /// Whether the offer is a floor request too.
    pub fn implicit_request(&self) -> bool {
        self.voice().is_some_and(|voice| voice.parameters.implicit_request)
    }

    /// What the floor control server of a bundled call must know of this leg.
    pub fn abilities(&self) -> Abilities {
        self.voice().map_or_else(Abilities::default, |voice| Abilities {
            talks: voice.can_talk(),
            queueing: voice.parameters.queueing,
        })
    }

    /// The leg of one user behind this trunk, told from the others by [`LegKey::number`].
    pub fn bundled(&self, key: &LegKey, abilities: Abilities) -> Self {
        let mut remote = self.clone();
        if let Media::Voice(peer) = &mut remote.peer {
            peer.narrow(key, abilities);
        }
        remote
    }

    /// The other end of an MSRP session.
    pub fn msrp(&self) -> Option<&MsrpPeer> {
        match &self.peer {
            Media::Voice(_) => None,
            Media::Msrp(peer) => Some(peer),
        }
    }

    pub(crate) fn voice(&self) -> Option<&VoicePeer> {
        match &self.peer {
            Media::Voice(peer) => Some(peer),
            Media::Msrp(_) => None,
        }
    }
}

impl Local {
    /// A port without TLS.
    pub const fn new(address: IpAddr, port: u16) -> Self {
        Self { address, port, fingerprint: None }
    }

    /// The RTCP port of a voice group.
    pub fn rtcp_port(&self) -> u16 {
        self.port.saturating_add(1)
    }

    /// The floor control port of a voice group.
    pub fn floor_port(&self) -> u16 {
        self.port.saturating_add(2)
    }
}

impl LegKey {
    /// A key for a new leg.
    pub fn new(tokens: &mut Tokens) -> Self {
        // Never 0, which some clients take for "none".
        let mut number = || (tokens.number() as u32).max(1);
        Self {
            floor_ssrc: number(),
            speech_ssrc: number(),
            server_ssrc: number(),
            origin: number(),
            version: 1,
            msrp_session: tokens.token(),
            last_answer: None,
        }
    }

    /// The number of a bundled leg: the SSRC of its floor messages on the trunk, either way.
    pub fn number(&self) -> u32 {
        self.floor_ssrc
    }

    /// The session-id in our MSRP URI for this leg.
    pub fn msrp_session(&self) -> Token {
        self.msrp_session
    }
}

/// Leaves the secrets out of logs.
impl std::fmt::Debug for LegKey {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("LegKey").field("origin", &self.origin).finish_non_exhaustive()
    }
}
