//! What stands at an address: a server with its media plane, or a user's client.

use std::{cell::RefCell, net::SocketAddr, rc::Rc, time::Instant};

use bytes::Bytes;
use muster::config::Config;
use muster_client::{Client, Datagram, Event};
use muster_engine::Engine;
use muster_media::{NoSockets, Plane};
use muster_sip::{Flow, Listener, Tokens, Transmit, Transport};

use muster_system::{Clock, Membership};

use crate::{Packet, disk::Disk};

#[derive(Debug)]
pub(crate) enum Node {
    Server(Box<Server>),
    User(Box<User>),
}

#[derive(Debug)]
pub(crate) struct Server {
    pub(crate) engine: Engine,
    pub(crate) plane: Plane,
    pub(crate) disk: Rc<RefCell<Disk>>,
    listeners: Vec<Listener>,
}

#[derive(Debug)]
pub(crate) struct User {
    pub(crate) client: Client,
    /// What no test has taken yet.
    pub(crate) events: Vec<Event>,
}

impl Node {
    pub(crate) fn server(
        now: Instant,
        config: Config,
        (tokens, clock, membership): (Tokens, Clock, Option<Membership>),
        disk: Rc<RefCell<Disk>>,
    ) -> Self {
        let plane = Plane::new(&config.media, config.engine.sessions.media.clone());
        let listeners = config.engine.sip.listeners.clone();
        let mut engine = Engine::new(config.engine, config.directory, tokens, clock);
        membership.into_iter().for_each(|membership| engine.join(membership));
        disk.borrow_mut().uncommitted.clear();
        engine.restore(now, |each| disk.borrow_mut().store.load(clock.date(now), each)).unwrap();
        Self::Server(Box::new(Server { engine, plane, disk, listeners }))
    }

    pub(crate) fn handle_packet(
        &mut self,
        now: Instant,
        Packet { transport, from, to, bytes, .. }: Packet,
    ) {
        let flow = Flow { transport, local: to, remote: from };
        match self {
            Self::Server(server)
                if server.listeners.iter().any(|listener| listener.address == to) =>
            {
                server.engine.handle_sip(now, |agent| agent.handle_message(now, flow, bytes));
            }
            Self::Server(server) => server.plane.handle_datagram(now, to.port(), from, &bytes),
            Self::User(user) if user.client.ports().sip == to => {
                user.client.handle_message(now, flow, bytes)
            }
            Self::User(user) => {
                user.client.handle_datagram(Datagram { local: to, remote: from, bytes })
            }
        }
    }

    pub(crate) fn handle_undelivered(&mut self, now: Instant, transmit: Transmit) {
        match self {
            Self::Server(server) => {
                server.engine.handle_sip(now, |agent| agent.handle_undelivered(now, transmit))
            }
            Self::User(user) => user.client.handle_undelivered(now, transmit),
        }
    }

    pub(crate) fn handle_timeout(&mut self, now: Instant) {
        match self {
            Self::Server(server) => {
                server.engine.handle_timeout(now);
                server.plane.handle_timeout(now);
            }
            Self::User(user) => user.client.handle_timeout(now),
        }
    }

    pub(crate) fn next_deadline(&self) -> Option<Instant> {
        match self {
            Self::Server(server) => {
                server.engine.next_deadline().into_iter().chain(server.plane.next_deadline()).min()
            }
            Self::User(user) => user.client.next_deadline(),
        }
    }

    /// Runs the node to rest, and returns its SIP messages and its media packets.
    pub(crate) fn drain(&mut self, now: Instant) -> (Vec<Transmit>, Vec<Packet>) {
        let datagram =
            |from, to, bytes| Packet { sent: now, transport: Transport::Udp, from, to, bytes };
        let mut media = Vec::new();
        let sip = match self {
            Self::Server(server) => {
                let Server { engine, plane, disk, listeners } = &mut **server;
                loop {
                    while let Some(transmit) = plane.poll_transmit() {
                        let from = SocketAddr::new(listeners[0].address.ip(), transmit.port);
                        let bytes = Bytes::copy_from_slice(transmit.payload);
                        media.extend(
                            transmit.to.iter().map(|&to| datagram(from, to, bytes.clone())),
                        );
                    }
                    if let Some(command) = engine.poll_media() {
                        plane.handle_command(now, command, &mut NoSockets);
                    } else if let Some(event) = plane.poll_event() {
                        engine.handle_media(now, event);
                    } else if !disk.borrow_mut().serve(engine, now) {
                        break std::iter::from_fn(|| engine.poll_transmit()).collect();
                    }
                }
            }
            Self::User(user) => {
                let User { client, events } = &mut **user;
                events.extend(std::iter::from_fn(|| client.poll_event(now)));
                let datagrams = std::iter::from_fn(|| client.poll_datagram());
                media.extend(datagrams.map(|sent| datagram(sent.local, sent.remote, sent.bytes)));
                std::iter::from_fn(|| client.poll_transmit()).collect()
            }
        };
        (sip, media)
    }
}
