//! One call: joins its legs, its floor and its speech buffer, and forwards the talker's RTP.

mod buffer;
mod leg;
mod legs;
mod relay;
mod rtp;

use std::{
    collections::VecDeque,
    net::SocketAddr,
    time::{Duration, Instant},
};

pub(crate) use self::relay::Relay;
use self::{
    buffer::SpeechBuffer,
    leg::{Channel, Leg},
    legs::{Fit, Legs, Source},
};
use crate::{
    Event, FloorKind, FloorMessage, GroupKey, LegId, LegKey, Local, Mode, Participant, Settings,
    Talking,
    floor::{self, Entry, Member, Output},
    plane::{Outbox, Ports},
    sdp::VoicePeer,
};

/// Each message can cause one to every leg, so a datagram must not hold hundreds.
const MAX_MESSAGES_PER_DATAGRAM: usize = 4;

/// The time of an input, and where its outputs go.
pub(crate) struct Context<'a> {
    pub(crate) now: Instant,
    pub(crate) group: GroupKey,
    pub(crate) ports: &'a Ports,
    pub(crate) outbox: &'a mut Outbox,
    pub(crate) events: &'a mut VecDeque<Event>,
}

#[derive(Debug)]
pub(crate) struct VoiceGroup {
    local: Local,
    payload_type: u8,
    legs: Legs,
    floor: floor::Server,
    buffer: Option<SpeechBuffer>,
    /// The size of a speech buffer; `None` once speech has had a listener.
    buffer_room: Option<usize>,
    buffer_patience: Duration,
}

impl VoiceGroup {
    pub(crate) fn new(
        local: Local,
        payload_type: u8,
        mode: Mode,
        hang_time: Option<Duration>,
        settings: &Settings,
    ) -> Self {
        Self {
            local,
            payload_type,
            legs: Legs::new(settings.nat_learning),
            floor: floor::Server::new(settings.floor, mode, hang_time),
            buffer: None,
            buffer_room: Some(settings.speech_buffer),
            buffer_patience: settings.floor.stop_talking,
        }
    }

    pub(crate) fn local(&self) -> Local {
        self.local
    }

    pub(crate) fn poll_talkers(&mut self) -> Option<Talking> {
        self.floor.poll_talkers()
    }

    pub(crate) fn leg_count(&self) -> usize {
        self.legs.len()
    }

    pub(crate) fn join(
        &mut self,
        cx: &mut Context<'_>,
        leg: LegId,
        participant: &Participant,
        key: &LegKey,
        peer: &VoicePeer,
    ) {
        if self.legs.get(leg).is_some() {
            return;
        }
        if let Some(address) = peer.rtp.filter(|&address| !cx.ports.may_send_to(address)) {
            let user = &participant.user;
            tracing::warn!(%user, %address, "media address is our own or of the other IP version");
        }
        let entry = match participant.implicit_request && peer.parameters.implicit_request {
            true if peer.takes_grant_in_answer() => Entry::Granted,
            true => Entry::Requesting,
            false => Entry::Listening,
        };
        self.legs.insert(leg, Leg::new(key, *peer, participant.signalling_address));
        self.floor.join(cx.now, leg, Member::new(participant, peer, key.speech_ssrc), entry);
        self.flush(cx);
    }

    pub(crate) fn update(&mut self, cx: &mut Context<'_>, leg: LegId, peer: &VoicePeer) {
        let moved = self.legs.readdress(leg, |leg| leg.update(*peer));
        self.floor.update(cx.now, leg, peer, moved);
        self.flush(cx);
    }

    pub(crate) fn set_mode(&mut self, cx: &mut Context<'_>, mode: Mode) {
        self.floor.set_mode(cx.now, mode);
        self.flush(cx);
    }

    pub(crate) fn leave(&mut self, cx: &mut Context<'_>, leg: LegId) {
        self.legs.leave(leg);
        self.floor.leave(cx.now, leg);
        self.flush(cx);
    }

    pub(crate) fn handle_datagram(
        &mut self,
        cx: &mut Context<'_>,
        port: u16,
        from: SocketAddr,
        datagram: &[u8],
    ) {
        if port == self.local.port {
            self.handle_rtp(cx, from, datagram);
        } else if port == self.local.floor_port() {
            self.handle_floor(cx.now, from, datagram);
        }
        self.flush(cx);
    }

    pub(crate) fn handle_timeout(&mut self, cx: &mut Context<'_>) {
        self.floor.handle_timeout(cx.now);
        self.flush(cx);
    }

    pub(crate) fn next_deadline(&self) -> Option<Instant> {
        let buffer = self.buffer.as_ref().and_then(SpeechBuffer::next_deadline);
        self.floor.next_deadline().into_iter().chain(buffer).min()
    }

    fn handle_floor(&mut self, now: Instant, address: SocketAddr, datagram: &[u8]) {
        let messages = FloorMessage::parse_all(datagram).map_while(Result::ok);
        let mut messages = messages.take(MAX_MESSAGES_PER_DATAGRAM).peekable();
        if messages.peek().is_none() {
            return self.handle_keep_alive(now, Channel::Floor, address, datagram);
        }
        for message in messages {
            let source = Source { channel: Channel::Floor, address, ssrc: Some(message.ssrc) };
            let fit = |leg, _: &Leg| Fit {
                named: message.user.as_ref().is_some_and(|user| self.floor.is_user(leg, user)),
                expected: self.floor.has_claim(leg) != (message.kind == FloorKind::Request),
            };
            let Some(sender) = self.legs.identify(source, fit) else {
                tracing::debug!(%address, "floor message from a stranger");
                continue;
            };
            // An older client has one SSRC of its own choice for floor messages and speech.
            if let Some(leg) = self.legs.get_mut(sender.leg).filter(|l| l.secret != message.ssrc) {
                leg.own_ssrc = Some(message.ssrc);
                if leg.peer.parameters.floor_ssrc.is_none() {
                    self.floor.set_ssrc(sender.leg, message.ssrc);
                }
            }
            // A trunk's speech has one address, so the partner says which SSRC is this user's.
            if let Some(leg) = self.legs.get_mut(sender.leg).filter(|leg| leg.peer.is_bundled) {
                leg.own_ssrc = message.talker_ssrc.or(leg.own_ssrc);
            }
            self.floor.handle_message(now, sender.leg, &message);
            if sender.moved && !matches!(message.kind, FloorKind::Request | FloorKind::Release) {
                self.floor.restate(now, sender.leg);
            }
        }
    }

    /// An empty datagram or RTCP shows where a leg is, and does nothing else.
    fn handle_keep_alive(
        &mut self,
        now: Instant,
        channel: Channel,
        address: SocketAddr,
        packet: &[u8],
    ) {
        let ssrc = rtp::rtcp_ssrc(packet);
        // RTCP that arrives on the RTP port need not come from the sender's RTP port.
        if !packet.is_empty() && (ssrc.is_none() || channel == Channel::Speech) {
            return;
        }
        let sender = self.legs.identify(Source { channel, address, ssrc }, |_, _| Fit::default());
        if let Some(sender) = sender.filter(|sender| sender.moved) {
            self.floor.restate(now, sender.leg);
        }
    }

    fn handle_rtp(&mut self, cx: &mut Context<'_>, address: SocketAddr, packet: &[u8]) {
        let Some(header) = rtp::Header::parse(packet) else {
            return self.handle_keep_alive(cx.now, Channel::Speech, address, packet);
        };
        let source = Source { channel: Channel::Speech, address, ssrc: Some(header.ssrc) };
        let fit = |id, leg: &Leg| Fit {
            named: false,
            expected: header.has_payload
                && self.floor.may_speak(id)
                && leg.last_speech.is_none_or(|last| last.ssrc == header.ssrc),
        };
        let Some(talker) = self.legs.identify(source, fit).map(|sender| sender.leg) else { return };
        let shared = self.legs.is_shared(source);
        let Some(leg) = self.legs.get_mut(talker).filter(|_| header.has_payload) else { return };
        if !self.floor.may_speak(talker) {
            // Another payload type is one more way to keep a NAT open.
            if [self.payload_type, leg.peer.payload_type].contains(&header.payload_type) {
                self.floor.warn(cx.now, talker);
            }
            return;
        }
        // A listener at the talker's own address may echo, and the echo would go round for ever.
        if shared
            && !leg.peer.is_bundled
            && leg.last_speech.is_some_and(|last| !header.follows(&last))
        {
            return;
        }
        leg.last_speech = Some(header);
        self.floor.handle_speech(cx.now, talker);

        if let Some(room) = self.buffer_room.filter(|_| self.buffer.is_none()) {
            if self.legs.has_listener(talker) {
                self.buffer_room = None;
            } else {
                self.buffer = Some(SpeechBuffer::new(talker, room, self.buffer_patience));
                self.floor.set_buffered(cx.now, talker, true);
            }
        }
        match &mut self.buffer {
            Some(buffer) if buffer.talker == talker => buffer.push(cx.now, packet),
            _ => self.forward(cx, talker, packet),
        }
    }

    fn forward(&self, cx: &mut Context<'_>, talker: LegId, packet: &[u8]) {
        forward(cx, &self.legs, (self.local.port, self.payload_type), talker, packet);
    }

    /// Ends every input: Floor Taken goes before buffered speech, and Floor Idle after it.
    fn flush(&mut self, cx: &mut Context<'_>) {
        self.send_floor_outputs(cx);
        let Some(mut buffer) = self.buffer.take().filter(|b| self.floor.is_buffered(b.talker))
        else {
            return;
        };
        if !buffer.is_playing() && self.legs.has_listener(buffer.talker) {
            buffer.play(cx.now);
            self.buffer_room = None;
        }
        while let Some(packet) = buffer.pop_due(cx.now) {
            self.forward(cx, buffer.talker, &packet);
        }
        if buffer.is_empty() {
            self.floor.set_buffered(cx.now, buffer.talker, false);
            self.send_floor_outputs(cx);
        } else {
            self.buffer = Some(buffer);
        }
    }

    fn send_floor_outputs(&mut self, cx: &mut Context<'_>) {
        for output in self.floor.take_outputs() {
            match output {
                Output::Send(leg, mut message) => {
                    let Some(leg) = self.legs.get(leg) else { continue };
                    let to = leg.address(Channel::Floor).filter(|&to| cx.ports.may_send_to(to));
                    message.ssrc = leg.header_ssrc();
                    cx.outbox.push(self.local.floor_port(), to, |out| message.write(out));
                }
                Output::Granted(leg) => {
                    if let Some(leg) = self.legs.get_mut(leg) {
                        leg.last_speech = None;
                    }
                }
                Output::Inactive => cx.report(Event::Inactive { group: cx.group }),
                Output::BroadcastEnded => cx.report(Event::BroadcastEnded { group: cx.group }),
            }
        }
    }
}

/// Sends a packet on as it came. Only a listener with its own number for the codec gets a
/// changed copy, and under SRTP there is no such listener.
fn forward(
    cx: &mut Context<'_>,
    legs: &Legs,
    (port, payload_type): (u16, u8),
    talker: LegId,
    packet: &[u8],
) {
    let Some((leg, header)) = legs.get(talker).zip(rtp::Header::parse(packet)) else {
        return;
    };
    let is_codec = [payload_type, leg.peer.payload_type].contains(&header.payload_type);
    let differs = |number| is_codec && number != header.payload_type;
    let listeners = || legs.listeners(talker).filter(|(to, _)| cx.ports.may_send_to(*to));

    let mut any_differs = false;
    let alike = listeners().filter_map(|(to, number)| {
        any_differs |= differs(number);
        (!differs(number)).then_some(to)
    });
    cx.outbox.push(port, alike, |out| out.extend(packet));
    if any_differs {
        for (to, number) in listeners().filter(|(_, number)| differs(*number)) {
            cx.outbox.push(port, [to], |out| rtp::write_renumbered(out, packet, number));
        }
    }
}

impl Context<'_> {
    /// News that nobody has fetched is not queued twice, so the queue stays bounded.
    fn report(&mut self, event: Event) {
        if !self.events.contains(&event) {
            self.events.push_back(event);
        }
    }
}
