//! A call's SDP, speech and floor control.

use std::{collections::VecDeque, net::SocketAddr};

use bytes::Bytes;
use muster_media::{
    FloorKind, FloorMessage, FloorParameters, SdpError,
    client::{Codec, Endpoint, Server},
};
use muster_sip::Tokens;
use rtp_types::{RtpPacket, RtpPacketBuilder};

use crate::{Datagram, Error, Event, MediaPorts, SessionKey, Settings};

/// Each packet stands for 20 ms, as `ptime` says.
const PACKETS_PER_SECOND: u32 = 50;
/// The Source field of a floor participant.
const PARTICIPANT: u16 = 0;

#[derive(Clone, Debug)]
pub(crate) struct Voice {
    ports: MediaPorts,
    /// The ports in an offer that is not answered yet.
    moving_to: Option<MediaPorts>,
    endpoint: Endpoint,
    /// Our latest description.
    described: Option<Bytes>,
    server: Option<Server>,
    ssrc: u32,
    sequence: u16,
    timestamp: u32,
    starts_burst: bool,
}

impl Voice {
    pub(crate) fn new(settings: &Settings, ports: MediaPorts, tokens: &mut Tokens) -> Self {
        let mut number = || (tokens.number() as u32).max(1);
        let ssrc = number();
        let parameters = FloorParameters {
            queueing: settings.floor_queueing,
            priority: Some(settings.max_floor_priority),
            floor_ssrc: Some(ssrc),
            ..FloorParameters::default()
        };
        let MediaPorts { address, rtp: rtp_port, floor: floor_port } = ports;
        let origin = number();
        Self {
            ports,
            moving_to: None,
            endpoint: Endpoint { address, rtp_port, floor_port, parameters, origin, version: 1 },
            described: None,
            server: None,
            ssrc,
            sequence: number() as u16,
            timestamp: number(),
            starts_burst: true,
        }
    }

    /// The first offer, which alone may be a floor request too.
    pub(crate) fn offer(&mut self, codec: &Codec, secure: bool, implicit_request: bool) -> Bytes {
        let mut endpoint = self.endpoint.clone();
        endpoint.parameters.implicit_request = implicit_request;
        endpoint.parameters.granted = implicit_request;
        self.described.insert(endpoint.offer(codec, secure)).clone()
    }

    /// An offer of what is agreed, perhaps at other ports.
    pub(crate) fn reoffer(&mut self, moving_to: Option<MediaPorts>) -> Result<Bytes, Error> {
        let Server { codec, secure, .. } = self.server.clone().ok_or(Error::NotJoined)?;
        self.moving_to = moving_to;
        self.describe(|endpoint| Ok(endpoint.offer(&codec, secure)))
    }

    pub(crate) fn settle_reoffer(&mut self, accepted: bool) {
        self.ports = self.moving_to.take().filter(|_| accepted).unwrap_or(self.ports);
    }

    pub(crate) fn answer(&mut self, offer: &[u8]) -> Result<Bytes, Error> {
        self.handle_description(offer)?;
        self.describe(|endpoint| Ok(endpoint.answer(offer)?.0))
    }

    /// Takes the server's description, and returns the grant in it.
    pub(crate) fn handle_description(&mut self, sdp: &[u8]) -> Result<Option<FloorMessage>, Error> {
        let parameters = self.server.insert(Server::parse(sdp)?).parameters;
        let grant = parameters.granted.then(|| FloorMessage::new(FloorKind::Granted, self.ssrc));
        self.ssrc = parameters.ssrc.unwrap_or(self.ssrc);
        Ok(grant)
    }

    /// Where the server takes speech, once it has said.
    pub(crate) fn server_address(&self) -> Option<SocketAddr> {
        self.server.as_ref().map(|server| server.rtp)
    }

    pub(crate) fn floor(&self, kind: FloorKind, priority: Option<u8>) -> Result<Datagram, Error> {
        self.address_floor(FloorMessage { priority, ..FloorMessage::new(kind, 0) })
    }

    pub(crate) fn speech(&mut self, payload: &[u8]) -> Result<Datagram, Error> {
        let Server { rtp, codec, .. } = self.server.as_ref().ok_or(Error::NotJoined)?;
        let packet = RtpPacketBuilder::<&[u8], &[u8]>::new()
            .payload_type(codec.payload_type)
            .marker_bit(std::mem::take(&mut self.starts_burst))
            .sequence_number(self.sequence)
            .timestamp(self.timestamp)
            .ssrc(self.ssrc)
            .payload(payload);
        let bytes = packet.write_vec().map_err(|_| Error::Rtp)?.into();
        let rate = codec.encoding.split('/').nth(1).and_then(|rate| rate.parse().ok());
        self.sequence = self.sequence.wrapping_add(1);
        self.timestamp = self.timestamp.wrapping_add(rate.unwrap_or(8000) / PACKETS_PER_SECOND);
        Ok(Datagram { local: self.ports.rtp_address(), remote: *rtp, bytes })
    }

    /// Takes a datagram if it is of this call, and says whether it was.
    pub(crate) fn handle_datagram(
        &mut self,
        session: SessionKey,
        Datagram { local, remote, bytes }: &Datagram,
        events: &mut VecDeque<Event>,
        replies: &mut VecDeque<Datagram>,
    ) -> bool {
        let Some(server) = &self.server else { return false };
        let ours = [self.ports, self.moving_to.unwrap_or(self.ports)];
        if *remote == server.rtp && ours.map(MediaPorts::rtp_address).contains(local) {
            let packet = RtpPacket::parse(bytes).ok();
            let packet = packet.filter(|packet| packet.payload_type() == server.codec.payload_type);
            events.extend(packet.map(|packet| Event::Speech {
                session,
                ssrc: packet.ssrc(),
                sequence: packet.sequence_number(),
                payload: bytes.slice_ref(packet.payload()),
            }));
            return true;
        }
        if Some(*remote) != server.floor || !ours.map(MediaPorts::floor_address).contains(local) {
            return false;
        }
        for message in FloorMessage::parse_all(bytes).map_while(Result::ok) {
            if message.kind == FloorKind::Granted {
                self.ssrc = message.talker_ssrc.unwrap_or(self.ssrc);
                self.starts_burst = true;
            }
            if message.ack_required {
                replies.extend(self.address_floor(FloorMessage {
                    source: Some(PARTICIPANT),
                    acknowledged: Some(message.kind),
                    ..FloorMessage::new(FloorKind::Ack, 0)
                }));
            }
            events.push_back(Event::Floor { session, message });
        }
        true
    }

    fn address_floor(&self, mut message: FloorMessage) -> Result<Datagram, Error> {
        let server = self.server.as_ref().ok_or(Error::NotJoined)?;
        message.ssrc = server.parameters.floor_ssrc.unwrap_or(self.ssrc);
        let remote = server.floor.ok_or(Error::NoFloor)?;
        Ok(Datagram { local: self.ports.floor_address(), remote, bytes: message.to_vec().into() })
    }

    /// RFC 3264 §8: the version rises if, and only if, the description changes.
    fn describe(
        &mut self,
        write: impl Fn(&Endpoint) -> Result<Bytes, SdpError>,
    ) -> Result<Bytes, Error> {
        let (endpoint, ports) = (&mut self.endpoint, self.moving_to.unwrap_or(self.ports));
        endpoint.address = ports.address;
        (endpoint.rtp_port, endpoint.floor_port) = (ports.rtp, ports.floor);
        let mut sdp = write(endpoint)?;
        if self.described.as_ref().is_some_and(|last| *last != sdp) {
            endpoint.version = endpoint.version.saturating_add(1);
            sdp = write(endpoint)?;
        }
        Ok(self.described.insert(sdp).clone())
    }
}
