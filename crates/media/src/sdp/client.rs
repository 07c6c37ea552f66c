//! The SDP of a call from a user agent's side.

use std::net::{IpAddr, SocketAddr};

use bytes::Bytes;

pub use super::codec::Codec;
use super::{
    FloorParameters, SdpError,
    text::{Description, Role, Section, Writer},
    voice::{self, VoicePeer, VoiceProfile},
};

/// A user agent's end of one call.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Endpoint {
    /// Its address.
    pub address: IpAddr,
    /// Where it sends and receives speech.
    pub rtp_port: u16,
    /// Where it sends and receives floor messages.
    pub floor_port: u16,
    /// What it asks of floor control. Without a `floor_ssrc` the server names none in an answer.
    pub parameters: FloorParameters,
    /// The session ID of its `o=` line.
    pub origin: u32,
    /// The version of its `o=` line; raise it with every change.
    pub version: u32,
}

/// The server's end of a call.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Server {
    /// Where speech goes.
    pub rtp: SocketAddr,
    /// Where floor messages go.
    pub floor: Option<SocketAddr>,
    /// The group's codec.
    pub codec: Codec,
    /// Whether speech is SRTP.
    pub secure: bool,
    /// What the server grants, and the SSRCs to use.
    pub parameters: FloorParameters,
}

impl Endpoint {
    /// An offer of `codec`, over SRTP if `secure`.
    pub fn offer(&self, codec: &Codec, secure: bool) -> Bytes {
        let mut sdp = Writer::new(self.address, self.origin, self.version);
        codec.write(&mut sdp, self.rtp_port, voice::protocol(secure), codec.payload_type);
        sdp.lines("a=ptime:20\r\na=maxptime:240\r\n");
        self.parameters.write(&mut sdp, self.floor_port);
        sdp.finish()
    }

    /// Accepts the first codec of the server's offer.
    pub fn answer(&self, offer: &[u8]) -> Result<(Bytes, Server), SdpError> {
        let (profile, peer, sections) = read(offer)?;
        let (ours, offered) = (self.parameters, peer.parameters);
        let parameters = FloorParameters {
            queueing: ours.queueing && offered.queueing,
            priority: ours.priority.min(offered.priority),
            floor_ssrc: offered.floor_ssrc.and(ours.floor_ssrc),
            ..FloorParameters::default()
        };
        let mut sdp = Writer::new(self.address, self.origin, self.version);
        for section in &sections {
            match section {
                Section::Main => profile.answer_audio(&mut sdp, self.rtp_port, &peer),
                Section::Floor => parameters.write(&mut sdp, self.floor_port),
                Section::Rejected(line) => sdp.lines(line),
            }
        }
        Ok((sdp.finish(), Server::new(profile, &peer)?))
    }
}

impl Server {
    /// Reads the server's answer, or its offer.
    pub fn parse(sdp: &[u8]) -> Result<Self, SdpError> {
        let (profile, peer, _) = read(sdp)?;
        Self::new(profile, &peer)
    }

    fn new(profile: VoiceProfile, peer: &VoicePeer) -> Result<Self, SdpError> {
        Ok(Self {
            rtp: peer.rtp.ok_or(SdpError::Address)?,
            floor: peer.floor,
            codec: profile.codec,
            secure: profile.secure,
            parameters: peer.parameters,
        })
    }
}

fn read(sdp: &[u8]) -> Result<(VoiceProfile, VoicePeer, Vec<Section>), SdpError> {
    let sdp = Description::parse(sdp)?;
    let profile = VoiceProfile::first(&sdp, |_| true)?.ok_or(SdpError::NoAudio)?;
    let (peer, sections) = profile.read(&sdp, Role::Offer)?;
    Ok((profile, peer, sections))
}
