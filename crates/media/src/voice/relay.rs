//! A partner's share of a bundled call: our users, and one trunk to the system that has the floor.
//!
//! It decides nothing. Floor messages cross the trunk with the leg's number as their SSRC, and
//! those that pass tell it whose speech to let through.

use std::{collections::BTreeMap, net::SocketAddr, sync::Arc};

use super::{
    Context, MAX_MESSAGES_PER_DATAGRAM, forward,
    leg::{Channel, Leg},
    legs::{Fit, Legs, Source},
    rtp,
};
use crate::{
    FloorKind, FloorMessage, LegId, LegKey, Local, Participant, RevokeCause, Settings,
    sdp::VoicePeer,
};

/// No user's leg has this ID, since theirs fit an SSRC.
const TRUNK: LegId = LegId(u64::MAX);

#[derive(Debug)]
pub(crate) struct Relay {
    local: Local,
    payload_type: u8,
    legs: Legs,
    users: BTreeMap<LegId, User>,
}

#[derive(Debug)]
struct User {
    id: Arc<str>,
    ssrc: u32,
    has_floor: bool,
    /// Whether it holds the floor or has asked for it.
    has_claim: bool,
    /// The latest Floor Granted, Taken or Idle, for when the user turns out to be elsewhere.
    state: Option<FloorMessage>,
}

impl Relay {
    pub(crate) fn new(
        local: Local,
        payload_type: u8,
        (key, trunk): (&LegKey, &VoicePeer),
        settings: &Settings,
    ) -> Self {
        let mut legs = Legs::new(settings.nat_learning);
        legs.insert(TRUNK, Leg::new(key, *trunk, None));
        Self { local, payload_type, legs, users: BTreeMap::new() }
    }

    pub(crate) fn local(&self) -> Local {
        self.local
    }

    pub(crate) fn leg_count(&self) -> usize {
        self.users.len()
    }

    pub(crate) fn join(&mut self, leg: LegId, who: &Participant, key: &LegKey, peer: &VoicePeer) {
        if let (Ok(ssrc), None) = (u32::try_from(leg.0), self.legs.get(leg)) {
            let id = who.user.as_str().into();
            self.users
                .insert(leg, User { id, ssrc, has_floor: false, has_claim: false, state: None });
            self.legs.insert(leg, Leg::new(key, *peer, who.signalling_address));
        }
    }

    pub(crate) fn update(&mut self, cx: &mut Context<'_>, leg: LegId, peer: &VoicePeer) {
        if self.legs.readdress(leg, |leg| leg.update(*peer)) {
            self.restate(cx, leg);
        }
    }

    pub(crate) fn leave(&mut self, leg: LegId) {
        if self.users.remove(&leg).is_some() {
            self.legs.leave(leg);
        }
    }

    pub(crate) fn handle_datagram(
        &mut self,
        cx: &mut Context<'_>,
        port: u16,
        from: SocketAddr,
        datagram: &[u8],
    ) {
        if port == self.local.port {
            match rtp::Header::parse(datagram) {
                Some(header) => self.handle_rtp(cx, from, header, datagram),
                None if datagram.is_empty() => self.keep_alive(cx, Channel::Speech, from, None),
                None => {}
            }
        } else if port == self.local.floor_port() {
            self.handle_floor(cx, from, datagram);
        }
    }

    fn handle_floor(&mut self, cx: &mut Context<'_>, from: SocketAddr, datagram: &[u8]) {
        let messages = FloorMessage::parse_all(datagram).map_while(Result::ok);
        let mut messages = messages.take(MAX_MESSAGES_PER_DATAGRAM).peekable();
        let ssrc = rtp::rtcp_ssrc(datagram);
        if messages.peek().is_none() && (datagram.is_empty() || ssrc.is_some()) {
            self.keep_alive(cx, Channel::Floor, from, ssrc);
        }
        for message in messages {
            match self.is_trunk(Channel::Floor, from) {
                true => self.pass_to_user(cx, message),
                false => self.pass_to_trunk(cx, from, message),
            }
        }
    }

    fn pass_to_user(&mut self, cx: &mut Context<'_>, message: FloorMessage) {
        let id = LegId(message.ssrc.into());
        let Some((user, leg)) = self.users.get_mut(&id).zip(self.legs.get_mut(id)) else { return };
        let had_floor = user.has_floor;
        user.follow(&message);
        if user.has_floor != had_floor {
            leg.last_speech = None;
        }
        let ssrc = leg.header_ssrc();
        self.send(cx, id, FloorMessage { ssrc, ..message });
    }

    fn pass_to_trunk(&mut self, cx: &mut Context<'_>, address: SocketAddr, message: FloorMessage) {
        let source = Source { channel: Channel::Floor, address, ssrc: Some(message.ssrc) };
        let fit = |id, _: &Leg| {
            self.users.get(&id).map_or_else(Fit::default, |user| Fit {
                named: message.user.as_ref() == Some(&user.id),
                expected: user.has_claim != (message.kind == FloorKind::Request),
            })
        };
        let Some(sender) = self.legs.identify(source, fit) else { return };
        let Some(user) = self.users.get_mut(&sender.leg) else { return };
        if let Some(leg) = self.legs.get_mut(sender.leg).filter(|leg| leg.secret != message.ssrc) {
            leg.own_ssrc = Some(message.ssrc);
        }
        let ssrc = user.ssrc;
        match message.kind {
            FloorKind::Request => user.has_claim = true,
            FloorKind::Release => (user.has_floor, user.has_claim) = (false, false),
            _ if sender.moved => self.restate(cx, sender.leg),
            _ => {}
        }
        let leg = self.legs.get(sender.leg).filter(|_| message.kind == FloorKind::Request);
        let talker_ssrc = leg.and_then(|leg| leg.own_ssrc.or(leg.peer.parameters.floor_ssrc));
        self.send(cx, TRUNK, FloorMessage { ssrc, talker_ssrc, ..message });
    }

    fn handle_rtp(
        &mut self,
        cx: &mut Context<'_>,
        address: SocketAddr,
        header: rtp::Header,
        packet: &[u8],
    ) {
        let talker = match self.is_trunk(Channel::Speech, address) {
            true => Some(TRUNK),
            false => self.talker(address, header),
        };
        if let Some(talker) = talker.filter(|_| header.has_payload) {
            forward(cx, &self.legs, (self.local.port, self.payload_type), talker, packet);
        }
    }

    /// The user who sent a packet, if that user has the floor and the packet is no echo.
    fn talker(&mut self, address: SocketAddr, header: rtp::Header) -> Option<LegId> {
        let source = Source { channel: Channel::Speech, address, ssrc: Some(header.ssrc) };
        let may_speak = |id| header.has_payload && self.users.get(&id).is_some_and(|u| u.has_floor);
        let fit = |id, leg: &Leg| Fit {
            named: false,
            expected: may_speak(id) && leg.last_speech.is_none_or(|last| last.ssrc == header.ssrc),
        };
        let id =
            self.legs.identify(source, fit).map(|sender| sender.leg).filter(|&id| may_speak(id))?;
        let shared = self.legs.is_shared(source);
        let leg = self.legs.get_mut(id)?;
        if shared && leg.last_speech.is_some_and(|last| !header.follows(&last)) {
            return None;
        }
        leg.last_speech = Some(header);
        Some(id)
    }

    fn keep_alive(
        &mut self,
        cx: &mut Context<'_>,
        channel: Channel,
        address: SocketAddr,
        ssrc: Option<u32>,
    ) {
        let sender = self.legs.identify(Source { channel, address, ssrc }, |_, _| Fit::default());
        if let Some(sender) = sender.filter(|sender| sender.moved) {
            self.restate(cx, sender.leg);
        }
    }

    fn is_trunk(&self, channel: Channel, address: SocketAddr) -> bool {
        self.legs.get(TRUNK).is_some_and(|trunk| trunk.is_at(channel, address))
    }

    fn restate(&self, cx: &mut Context<'_>, id: LegId) {
        let state = self.users.get(&id).and_then(|user| user.state.clone());
        if let Some((state, leg)) = state.zip(self.legs.get(id)) {
            self.send(cx, id, FloorMessage { ssrc: leg.header_ssrc(), ..state });
        }
    }

    fn send(&self, cx: &mut Context<'_>, id: LegId, message: FloorMessage) {
        let to = self.legs.get(id).and_then(|leg| leg.address(Channel::Floor));
        let to = to.filter(|&to| cx.ports.may_send_to(to));
        cx.outbox.push(self.local.floor_port(), to, |out| message.write(out));
    }
}

impl User {
    /// A revoked talker is heard until told who follows. If that message is lost, the next packet
    /// of speech draws a Floor Revoke for having no permission.
    fn follow(&mut self, message: &FloorMessage) {
        let (had_floor, kind) = (self.has_floor, message.kind);
        self.has_floor = match kind {
            FloorKind::Granted => true,
            FloorKind::Idle => false,
            FloorKind::Taken => had_floor && message.granted_users.contains(&self.id),
            FloorKind::Revoke => {
                had_floor && message.cause != Some(RevokeCause::NoPermission as u16)
            }
            _ => had_floor,
        };
        self.has_claim =
            self.has_floor || (self.has_claim && !had_floor && kind != FloorKind::Deny);
        if matches!(kind, FloorKind::Granted | FloorKind::Idle | FloorKind::Taken) {
            self.state = Some(message.clone());
        }
    }
}
