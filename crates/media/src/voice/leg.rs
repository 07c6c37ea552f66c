//! Where one leg's media is: where its SDP says, until its packets show otherwise.

use std::net::{IpAddr, SocketAddr};

use super::rtp;
use crate::{LegKey, sdp::VoicePeer};

/// One of the two streams of a leg.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Channel {
    Speech,
    Floor,
}

impl Channel {
    pub(super) const BOTH: [Self; 2] = [Self::Speech, Self::Floor];

    fn other(self) -> Self {
        match self {
            Self::Speech => Self::Floor,
            Self::Floor => Self::Speech,
        }
    }
}

/// The SSRCs that a leg may speak with.
pub(super) type Names = [Option<u32>; 3];

#[derive(Debug)]
pub(super) struct Leg {
    pub(super) peer: VoicePeer,
    /// Our `mc_floor_ssrc`. Nobody but this client is ever told it.
    pub(super) secret: u32,
    /// Our `mc_ssrc`, which the whole group gets to see.
    speech_ssrc: u32,
    server_ssrc: u32,
    /// The SSRC that the client chose for itself, if that is not `secret`.
    pub(super) own_ssrc: Option<u32>,
    signalling: Option<IpAddr>,
    /// By channel, the source of its packets.
    heard: [Option<SocketAddr>; 2],
    /// The latest packet of its present burst.
    pub(super) last_speech: Option<rtp::Header>,
}

impl Leg {
    pub(super) fn new(key: &LegKey, peer: VoicePeer, signalling: Option<IpAddr>) -> Self {
        Self {
            peer,
            secret: key.floor_ssrc,
            speech_ssrc: key.speech_ssrc,
            server_ssrc: key.server_ssrc,
            own_ssrc: None,
            signalling: signalling.map(|ip| ip.to_canonical()),
            heard: [None; 2],
            last_speech: None,
        }
    }

    /// Forgets what was learnt about a stream that has moved.
    pub(super) fn update(&mut self, peer: VoicePeer) {
        let before = Channel::BOTH.map(|channel| self.declared(channel));
        self.peer = peer;
        for channel in Channel::BOTH {
            if self.declared(channel) != before[channel as usize] {
                self.heard[channel as usize] = None;
            }
        }
    }

    /// The address in its SDP.
    pub(super) fn declared(&self, channel: Channel) -> Option<SocketAddr> {
        match channel {
            Channel::Speech => self.peer.rtp,
            Channel::Floor => self.peer.floor,
        }
    }

    pub(super) fn heard(&self, channel: Channel) -> Option<SocketAddr> {
        self.heard[channel as usize]
    }

    pub(super) fn set_heard(&mut self, channel: Channel, from: SocketAddr) {
        self.heard[channel as usize] = Some(from);
    }

    /// Where we send to.
    pub(super) fn address(&self, channel: Channel) -> Option<SocketAddr> {
        self.heard(channel).or(self.declared(channel))
    }

    /// Where it wants speech.
    pub(super) fn listens_at(&self) -> Option<SocketAddr> {
        self.address(Channel::Speech).filter(|_| self.peer.direction.receives)
    }

    /// The speech address of the trunk that it is behind, if it is behind one.
    pub(super) fn trunk(&self) -> Option<SocketAddr> {
        self.peer.rtp.filter(|_| self.peer.is_bundled)
    }

    /// The SSRC in the header of our floor messages.
    pub(super) fn header_ssrc(&self) -> u32 {
        self.peer.parameters.floor_ssrc.unwrap_or(self.server_ssrc)
    }

    pub(super) fn is_at(&self, channel: Channel, from: SocketAddr) -> bool {
        [self.declared(channel), self.heard(channel)].contains(&Some(from))
    }

    /// Whether this stream is in use and no packet has shown where it is.
    pub(super) fn is_unheard(&self, channel: Channel) -> bool {
        self.declared(channel).is_some() && self.heard(channel).is_none()
    }

    /// Whether `ssrc` is one that it may use and that others may know.
    pub(super) fn goes_by(&self, ssrc: u32) -> bool {
        self.names().contains(&Some(ssrc))
    }

    pub(super) fn names(&self) -> Names {
        [Some(self.speech_ssrc), self.own_ssrc, self.peer.parameters.floor_ssrc]
    }

    /// Whether nothing is known about the SSRC of its floor messages.
    pub(super) fn is_nameless(&self) -> bool {
        self.own_ssrc.is_none() && self.peer.parameters.floor_ssrc.is_none()
    }

    /// The hosts that it is known by.
    pub(super) fn hosts(&self, channel: Channel) -> impl Iterator<Item = IpAddr> + use<> {
        let addresses = [self.declared(channel), self.heard(channel.other())];
        addresses.into_iter().flatten().map(|address| address.ip()).chain(self.signalling)
    }

    /// The NAT that it is evidently behind, and from which any packet may be its own.
    pub(super) fn nat(&self, channel: Channel) -> Option<IpAddr> {
        // A client that knows `mc_floor_ssrc` has a better way to show who it is.
        if channel == Channel::Floor && self.peer.parameters.floor_ssrc.is_some() {
            return None;
        }
        match self.heard(channel.other()) {
            Some(heard) => (Some(heard) != self.declared(channel.other())).then_some(heard.ip()),
            None => {
                self.signalling.filter(|&ip| self.declared(channel).is_some_and(|a| a.ip() != ip))
            }
        }
    }
}
