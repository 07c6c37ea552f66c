//! The SDP of a call: one audio stream and its floor control stream.

use std::net::SocketAddr;

use muster_bodies::Abilities;

use super::{
    AnswerOptions, FloorParameters, LegKey, Local, SdpError,
    codec::Codec,
    text::{Description, Direction, Role, Section, Stream, Writer},
};
use crate::Settings;

const PLAIN: &str = "RTP/AVP";
const SECURE: &str = "RTP/SAVP";

/// The caller's choices, which every leg shares because nothing is transcoded.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct VoiceProfile {
    pub(super) codec: Codec,
    pub(super) secure: bool,
    /// The caller's `ptime` and `maxptime` lines.
    timing: String,
    /// The caller's `key-mgmt` lines.
    keys: String,
    queueing: bool,
    priority_levels: u8,
}

/// One leg of a call.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct VoicePeer {
    pub(crate) rtp: Option<SocketAddr>,
    pub(crate) floor: Option<SocketAddr>,
    pub(crate) direction: Direction,
    /// Its number for the group's codec.
    pub(crate) payload_type: u8,
    pub(crate) parameters: FloorParameters,
    /// It shares its addresses with the other users of a partner, which fans speech out to them.
    pub(crate) is_bundled: bool,
    has_keys: bool,
}

impl VoicePeer {
    pub(crate) fn can_talk(&self) -> bool {
        self.direction.sends && self.rtp.is_some() && self.floor.is_some()
    }

    /// Makes a trunk's end into that of one user behind it.
    pub(super) fn narrow(&mut self, key: &LegKey, abilities: Abilities) {
        self.is_bundled = true;
        self.direction.sends &= abilities.talks;
        self.parameters.queueing &= abilities.queueing;
        self.parameters.floor_ssrc = Some(key.floor_ssrc);
    }

    /// Whether an accepted implicit request is granted in the answer itself.
    pub(crate) fn takes_grant_in_answer(&self) -> bool {
        self.parameters.granted && self.can_talk()
    }
}

impl VoiceProfile {
    /// Takes the caller's most preferred codec that the settings allow.
    pub(super) fn choose(offer: &Description, settings: &Settings) -> Result<Self, SdpError> {
        let allowed = |name: &str| settings.codecs.iter().any(|c| c.eq_ignore_ascii_case(name));
        let profile = Self::first(offer, allowed)?
            .ok_or_else(|| SdpError::Codec(settings.codecs.join(" or ")))?;
        Ok(Self {
            queueing: settings.floor.queue_depth > 0,
            priority_levels: settings.floor.priority_levels,
            ..profile
        })
    }

    /// The first codec whose name is `allowed`, with what its stream says about it.
    pub(super) fn first(
        sdp: &Description,
        allowed: impl Fn(&str) -> bool,
    ) -> Result<Option<Self>, SdpError> {
        let mut streams = audio(sdp).filter(|stream| stream.is_open()).peekable();
        streams.peek().ok_or(SdpError::NoAudio)?;
        Ok(streams.find_map(|stream| {
            Some(Self {
                codec: Codec::all(stream).find(|codec| allowed(codec.name()))?,
                secure: stream.has_protocol(SECURE),
                timing: stream.copy(&["ptime", "maxptime"]),
                keys: stream.copy(&["key-mgmt"]),
                queueing: false,
                priority_levels: 0,
            })
        }))
    }

    pub(super) fn read(
        &self,
        sdp: &Description,
        role: Role,
    ) -> Result<(VoicePeer, Vec<Section>), SdpError> {
        let (stream, payload_type) = self.find_audio(sdp, role)?;
        let floor = FloorParameters::stream(sdp);
        let mut parameters = floor.map(FloorParameters::read).unwrap_or_default();
        // Only an offer can be a floor request.
        parameters.implicit_request &= role == Role::Offer;
        let peer = VoicePeer {
            rtp: stream.address()?,
            floor: floor.map_or(Ok(None), Stream::address)?,
            direction: stream.direction(),
            payload_type,
            parameters,
            is_bundled: false,
            has_keys: stream.values("key-mgmt").next().is_some(),
        };
        Ok((peer, sdp.sections(stream, floor)))
    }

    pub(super) fn offer(&self, sdp: &mut Writer, local: &Local, key: &LegKey) {
        self.codec.write(sdp, local.port, self.protocol(), self.codec.payload_type);
        sdp.lines(&self.timing);
        sdp.lines(&self.keys);
        let parameters = FloorParameters {
            queueing: self.queueing,
            priority: Some(self.priority_levels),
            floor_ssrc: Some(key.floor_ssrc),
            ..FloorParameters::default()
        };
        parameters.write(sdp, local.floor_port());
    }

    pub(super) fn answer_audio(&self, sdp: &mut Writer, port: u16, peer: &VoicePeer) {
        self.codec.write(sdp, port, self.protocol(), peer.payload_type);
        sdp.lines(&self.timing);
        // Key material goes to those who lack it, not back to its sender.
        if !peer.has_keys {
            sdp.lines(&self.keys);
        }
        if peer.direction != Direction::BOTH {
            sdp.line(format_args!("a={}", peer.direction.reversed()));
        }
    }

    /// Only what was offered is answered, `mc_ssrc` apart.
    pub(super) fn answer_floor(
        &self,
        peer: &VoicePeer,
        key: &LegKey,
        options: AnswerOptions,
    ) -> FloorParameters {
        let offered = peer.parameters;
        let implicit_request = offered.implicit_request && options.accept_implicit_request;
        FloorParameters {
            queueing: offered.queueing && self.queueing,
            priority: offered
                .priority
                .map(|p| p.min(options.max_priority).min(self.priority_levels)),
            granted: implicit_request && peer.takes_grant_in_answer(),
            implicit_request,
            ssrc: implicit_request.then_some(key.speech_ssrc),
            floor_ssrc: offered.floor_ssrc.map(|_| key.floor_ssrc),
        }
    }

    /// The stream that carries the group's codec and its number there, else the first one's fault.
    fn find_audio<'a>(
        &self,
        sdp: &'a Description,
        role: Role,
    ) -> Result<(Stream<'a>, u8), SdpError> {
        let ours = self.codec.payload_type;
        let check = |stream: Stream<'a>| {
            if !stream.is_open() {
                return Ok((stream, ours));
            }
            if !stream.has_protocol(self.protocol()) {
                return Err(SdpError::Protocol(self.protocol()));
            }
            match self.codec.number_in(stream, role) {
                None => Err(SdpError::Codec(self.codec.requirement())),
                Some(number) if self.secure && number != ours => Err(SdpError::PayloadType(ours)),
                Some(number) => Ok((stream, number)),
            }
        };
        let mut streams = audio(sdp);
        check(streams.next().ok_or(SdpError::NoAudio)?).or_else(|fault| {
            streams.filter(|stream| stream.is_open()).find_map(|s| check(s).ok()).ok_or(fault)
        })
    }

    fn protocol(&self) -> &'static str {
        protocol(self.secure)
    }
}

pub(super) fn protocol(secure: bool) -> &'static str {
    if secure { SECURE } else { PLAIN }
}

fn audio(sdp: &Description) -> impl Iterator<Item = Stream<'_>> {
    sdp.streams("audio").filter(|stream| stream.has_protocol(PLAIN) || stream.has_protocol(SECURE))
}
