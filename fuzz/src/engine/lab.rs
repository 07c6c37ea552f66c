//! The system a.example with its media plane, on a fake clock.

use std::{
    net::{IpAddr, Ipv4Addr, SocketAddr},
    time::{Duration, Instant},
};

use muster_engine::{Engine, Load, Settings};
use muster_media::{Addresses, NoSockets, Plane};
use muster_sip::{Flow, Listener, Message, Tokens, Transport};
use muster_system::{Clock, Date, Partner, Psis, System};

use crate::criteria::{directory, log_everyone_on};

pub(super) const CORE: SocketAddr = address(1, 1);
pub(super) const PARTNER: SocketAddr = address(0, 12);
const SERVER: SocketAddr = address(0, 11);

/// A source, and what comes from it.
pub(super) type Datagram = (SocketAddr, Vec<u8>);

pub(super) struct Lab {
    pub(super) store_fails: bool,
    now: Instant,
    engine: Engine,
    plane: Plane,
    last: Option<Datagram>,
    sent: Vec<(SocketAddr, Message)>,
}

impl Lab {
    pub(super) fn new() -> Self {
        let now = Instant::now();
        let mut system = System::new("a.example".into(), Psis::at("a.example").unwrap());
        let psis = Psis::at("b.example").unwrap();
        let mut partner = Partner::new("b.example".into(), psis, flow(PARTNER), None);
        partner.policy.bundle = true;
        system.add_partner(partner);
        let listener = Listener { transport: Transport::Udp, address: SERVER };
        let mut settings = Settings::new(system, vec![listener]);
        settings.trusted = vec![CORE.ip().into()];
        // So that waiting for the end of everything takes few steps.
        settings.short_data.lifetime = Duration::from_secs(60);
        settings.interconnect.watch_lifetime = Duration::from_secs(600);
        let plane = Plane::new(&Addresses::new(SERVER.ip()), settings.sessions.media.clone());
        let mut directory = directory();
        log_everyone_on(&mut directory, now);
        let clock = Clock::new(now, Date(1_800_000_000_000));
        let engine = Engine::new(settings, directory, Tokens::from_seed([0; 32]), clock);
        Self { store_fails: false, now, engine, plane, last: None, sent: Vec::new() }
    }

    pub(super) fn receive(&mut self, datagram: Option<Datagram>) {
        let Some((source, bytes)) = datagram.clone() else { return };
        let now = self.now;
        self.engine.handle_sip(now, |agent| agent.handle_message(now, flow(source), bytes.into()));
        self.last = datagram;
        self.settle();
    }

    pub(super) fn last_datagram(&self) -> Option<Datagram> {
        self.last.clone()
    }

    pub(super) fn take_sent(&mut self) -> impl Iterator<Item = (SocketAddr, Message)> {
        self.sent.drain(..)
    }

    pub(super) fn shut_down(&mut self) {
        self.engine.shut_down(self.now);
        self.settle();
    }

    pub(super) fn load(&self) -> (Load, usize) {
        (self.engine.load(), self.plane.group_count())
    }

    pub(super) fn advance(&mut self, time: Duration) {
        let end = self.now + time;
        while let Some(next) = self.next_deadline().filter(|&next| next <= end) {
            self.now = self.now.max(next);
            self.engine.handle_timeout(self.now);
            self.plane.handle_timeout(self.now);
            self.settle();
        }
        self.now = end;
    }

    fn next_deadline(&self) -> Option<Instant> {
        self.engine.next_deadline().into_iter().chain(self.plane.next_deadline()).min()
    }

    fn settle(&mut self) {
        loop {
            while self.plane.poll_transmit().is_some() {}
            if let Some(command) = self.engine.poll_media() {
                self.plane.handle_command(self.now, command, &mut NoSockets);
            } else if let Some(event) = self.plane.poll_event() {
                self.engine.handle_media(self.now, event);
            } else if let Some(batch) = self.engine.poll_batch() {
                let result = (!self.store_fails).then_some(batch.position);
                self.engine.handle_commit(self.now, result.ok_or_else(|| "full".into()));
            } else {
                break;
            }
        }
        while let Some(transmit) = self.engine.poll_transmit() {
            match Message::parse(transmit.bytes.clone()) {
                Ok(message) => self.sent.push((transmit.flow.remote, message)),
                // A refusal must repeat the headers of the request, broken as they may be.
                Err(_) if is_refusal(&transmit.bytes) => {}
                Err(malformed) => panic!("{}: {:?}", malformed.fault, transmit.bytes),
            }
        }
    }
}

fn is_refusal(message: &[u8]) -> bool {
    message.starts_with(b"SIP/2.0 4") || message.starts_with(b"SIP/2.0 5")
}

fn flow(remote: SocketAddr) -> Flow {
    Flow { transport: Transport::Udp, local: SERVER, remote }
}

const fn address(network: u8, host: u8) -> SocketAddr {
    SocketAddr::new(IpAddr::V4(Ipv4Addr::new(127, 0, network, host)), 5060)
}
