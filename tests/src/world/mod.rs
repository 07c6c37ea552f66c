//! Runs servers and clients, and lets a test act as any of them or as a peer of its own.

mod nodes;

use std::{
    cell::RefCell,
    collections::BTreeMap,
    net::{IpAddr, Ipv4Addr, SocketAddr},
    rc::Rc,
    time::{Duration, Instant, SystemTime},
};

use bytes::Bytes;
use muster::config::Config;
use muster_bodies::{LocationReport, Point, Service};
use muster_client::{Client, Event, MediaPorts, Outcome, Ports, RequestKey, Settings};
use muster_engine::{Engine, Load};
use muster_sip::{Tokens, Transport};
use muster_store::Table;
use muster_system::{Change, Clock, Date};

use crate::{
    Fate, Health, Packet, address_of,
    disk::Disk,
    id,
    network::Network,
    node::{Node, Server, User},
};

/// Nodes on a network and a clock. Every method returns with the world at rest, and a world that
/// is dropped by a failing test prints its record.
#[derive(Debug)]
pub struct World {
    now: Instant,
    clock: Clock,
    /// Each system's store, which outlives its server.
    disks: BTreeMap<String, Rc<RefCell<Disk>>>,
    tokens: Tokens,
    network: Network,
    nodes: BTreeMap<IpAddr, Node>,
    /// Servers by domain, clients by name.
    names: BTreeMap<String, IpAddr>,
    /// What has arrived at addresses where no node stands. Nothing there accepts TCP.
    strays: Vec<Packet>,
    next_client: u32,
    cluster: nodes::Cluster,
}

impl Default for World {
    fn default() -> Self {
        let now = Instant::now();
        Self {
            now,
            clock: Clock::new(now, Date(1_800_000_000_000)),
            disks: BTreeMap::new(),
            tokens: Tokens::from_seed([7; 32]),
            network: Network::new(),
            nodes: BTreeMap::new(),
            names: BTreeMap::new(),
            strays: Vec::new(),
            next_client: 0,
            cluster: nodes::Cluster::default(),
        }
    }
}

impl World {
    /// Starts a server, in place of any at its address: that is a crash, and a restart from the store.
    pub fn start_server(&mut self, file: &str) {
        let config = Config::parse("the scene", file).unwrap_or_else(|error| panic!("{error}"));
        let address = config.engine.sip.listeners[0].address.ip();
        self.names.insert(config.engine.system.domain.clone(), address);
        let domain = config.engine.system.domain.clone();
        let new = || Rc::new(RefCell::new(Disk::new(&domain, config.store.retention)));
        let disk = self.disks.entry(domain.clone()).or_insert_with(new).clone();
        self.nodes.insert(
            address,
            Node::server(self.now, config, (self.tokens.fork(), self.clock, None), disk),
        );
        self.settle(address);
    }

    /// Throws a system's store away, so that its next server starts with nothing.
    pub fn wipe_store(&mut self, domain: &str) {
        self.disks.remove(domain);
    }

    /// Changes how a system's store behaves.
    pub fn set_store(&mut self, domain: &str, health: Health) {
        self.disks[domain].borrow_mut().health = health;
        self.settle(self.names[domain]);
    }

    /// What one table of a system's store holds, after a purge.
    pub fn stored(&self, domain: &str, table: Table) -> Vec<Change> {
        let (store, mut rows) = (&mut self.disks[domain].borrow_mut().store, Vec::new());
        store.purge(self.clock.date(self.now)).unwrap();
        store.read(table, Date(0), |row| rows.push(row)).unwrap();
        rows
    }

    /// Starts a client called `name` for `user`, at an address of its own. It is not registered.
    pub fn start_client(&mut self, name: &str, user: &str, adjust: impl FnOnce(&mut Settings)) {
        let user = id(user);
        let mut settings = Settings::new(user.clone(), address_of(user.domain().unwrap()));
        adjust(&mut settings);
        let address = IpAddr::V4(Ipv4Addr::from_bits(
            Ipv4Addr::new(127, 0, 1, 10).to_bits() + self.next_client,
        ));
        self.next_client += 1;
        let ports = Ports {
            sip: (address, 5060).into(),
            media: MediaPorts { address, rtp: 4000, floor: 4002 },
        };
        let date = SystemTime::UNIX_EPOCH + Duration::from_secs(1_800_000_000);
        let client = Client::new(self.now, date, settings, ports, self.tokens.fork()).unwrap();
        self.names.insert(name.into(), address);
        self.nodes.insert(address, Node::User(Box::new(User { client, events: Vec::new() })));
    }

    /// Starts a client and registers it.
    pub fn log_on(&mut self, name: &str, user: &str) {
        self.start_client(name, user, |_| ());
        assert_eq!(self.request(name, |client, now| client.register(now, &[])).status, 200);
    }

    /// Removes a server or client without a word to anyone.
    pub fn vanish(&mut self, name: &str) {
        self.nodes.remove(&self.names[name]);
    }

    /// Has a client do something.
    pub fn act<T>(&mut self, name: &str, verb: impl FnOnce(&mut Client, Instant) -> T) -> T {
        let now = self.now;
        let result = verb(&mut self.user(name).client, now);
        self.settle(self.names[name]);
        result
    }

    /// Has a client send a request that is answered at once, and returns the answer.
    #[track_caller]
    pub fn request(
        &mut self,
        name: &str,
        verb: impl FnOnce(&mut Client, Instant) -> RequestKey,
    ) -> Outcome {
        let key = self.act(name, verb);
        self.expect(name, |event| match event {
            Event::Done { request, outcome } if *request == key => Some(outcome.clone()),
            _ => None,
        })
    }

    /// Has a client report that it is at `point`.
    pub fn move_to(&mut self, name: &str, point: Point) {
        let report = LocationReport { point: Some(point), ..LocationReport::default() };
        assert_eq!(
            self.request(name, |client, now| client.report_location(now, Service::Mcptt, report))
                .status,
            200
        );
    }

    /// Takes a client's oldest event of which `pick` makes something, if there is one.
    pub fn find<T>(&mut self, name: &str, mut pick: impl FnMut(&Event) -> Option<T>) -> Option<T> {
        let events = &mut self.user(name).events;
        let (index, found) =
            events.iter().enumerate().find_map(|(index, event)| Some((index, pick(event)?)))?;
        events.remove(index);
        Some(found)
    }

    /// Like [`World::find`], for an event that must be there.
    #[track_caller]
    pub fn expect<T>(&mut self, name: &str, pick: impl FnMut(&Event) -> Option<T>) -> T {
        let Some(found) = self.find(name, pick) else {
            panic!("{name} has only: {:#?}", self.user(name).events)
        };
        found
    }

    /// The clients, by name, that have an event of which `pick` makes something. Takes one from each.
    pub fn who<T>(&mut self, mut pick: impl FnMut(&Event) -> Option<T>) -> Vec<String> {
        let is_user = |(_, address): &(&String, &IpAddr)| {
            matches!(self.nodes.get(address), Some(Node::User(_)))
        };
        let mut names: Vec<String> =
            self.names.iter().filter(is_user).map(|(name, _)| name.clone()).collect();
        names.retain(|name| self.find(name, &mut pick).is_some());
        names
    }

    /// Takes all of a client's events.
    pub fn events(&mut self, name: &str) -> Vec<Event> {
        std::mem::take(&mut self.user(name).events)
    }

    /// The SIP address of a server or client.
    pub fn address(&self, name: &str) -> SocketAddr {
        (self.names[name], 5060).into()
    }

    /// Does something with a server's engine.
    pub fn engine<T>(&mut self, domain: &str, act: impl FnOnce(&mut Engine, Instant) -> T) -> T {
        let now = self.now;
        let result = act(&mut self.server(domain).engine, now);
        self.settle(self.names[domain]);
        result
    }

    /// What a server holds.
    pub fn load(&mut self, domain: &str) -> Load {
        self.server(domain).engine.load()
    }

    /// Lets the transaction timers run, then checks that no server holds anything of any group.
    #[track_caller]
    pub fn assert_nothing_is_left(&mut self) {
        self.advance(Duration::from_secs(70));
        for (address, node) in &self.nodes {
            if let Node::Server(server) = node {
                assert_eq!(
                    (server.engine.load(), server.plane.group_count()),
                    (Load::default(), 0),
                    "at {address}"
                );
            }
        }
    }

    /// Lets a day pass, which undelivered messages and unrenewed watches last by default.
    pub fn outlast_what_is_stored(&mut self) {
        self.advance(Duration::from_secs(86_400));
    }

    /// Sends a datagram as a peer that the test plays.
    pub fn send(&mut self, from: SocketAddr, to: SocketAddr, bytes: impl Into<Bytes>) {
        self.network.send(Packet {
            sent: self.now,
            transport: Transport::Udp,
            from,
            to,
            bytes: bytes.into(),
        });
        self.settle(from.ip());
    }

    /// Takes what has arrived at an address where the test plays a peer.
    pub fn receive(&mut self, address: SocketAddr) -> Vec<Packet> {
        self.strays.extract_if(.., |packet| packet.to == address).collect()
    }

    /// Decides from now on what becomes of each packet.
    pub fn set_fate(&mut self, fate: impl FnMut(&Packet) -> Fate + 'static) {
        self.network.fate = Box::new(fate);
    }

    /// Takes the record of every packet sent, lost ones included.
    pub fn take_record(&mut self) -> Vec<Packet> {
        std::mem::take(&mut self.network.record)
    }

    /// The time.
    pub fn now(&self) -> Instant {
        self.now
    }

    /// Lets time pass. With zero, runs the timers that are due.
    pub fn advance(&mut self, time: Duration) {
        let end = self.now + time;
        loop {
            let timers = self
                .nodes
                .iter()
                .filter_map(|(address, node)| Some((node.next_deadline()?, Some(*address))));
            let arrival = self.network.next_arrival().map(|arrival| (arrival, None));
            let Some((next, address)) =
                timers.chain(arrival).min().filter(|(next, _)| *next <= end)
            else {
                break;
            };
            self.now = self.now.max(next);
            if let Some(node) = address.and_then(|address| self.nodes.get_mut(&address)) {
                node.handle_timeout(self.now);
            }
            self.settle(address.unwrap_or(Ipv4Addr::UNSPECIFIED.into()));
        }
        self.now = end;
    }

    /// Sends what the node at `address` has to send, and delivers packets until none is left.
    fn settle(&mut self, address: IpAddr) {
        self.drain(address);
        loop {
            while let Some(node) = self.spread_the_log() {
                self.drain(node);
            }
            let Some(packet) = self.network.pop_arrived(self.now) else { return };
            let address = packet.to.ip();
            match self.nodes.get_mut(&address) {
                Some(node) => node.handle_packet(self.now, packet),
                None => self.strays.push(packet),
            }
            self.drain(address);
        }
    }

    fn drain(&mut self, address: IpAddr) {
        let Some((sip, media)) = self.nodes.get_mut(&address).map(|node| node.drain(self.now))
        else {
            return;
        };
        let (refused, sip): (Vec<_>, Vec<_>) = sip.into_iter().partition(|transmit| {
            transmit.flow.transport == Transport::Tcp
                && !self.nodes.contains_key(&transmit.flow.remote.ip())
        });
        for transmit in sip {
            let (flow, bytes) = (transmit.flow, transmit.bytes);
            self.network.send(Packet {
                sent: self.now,
                transport: flow.transport,
                from: flow.local,
                to: flow.remote,
                bytes,
            });
        }
        media.into_iter().for_each(|packet| self.network.send(packet));
        if let Some(node) = self.nodes.get_mut(&address).filter(|_| !refused.is_empty()) {
            refused.into_iter().for_each(|transmit| node.handle_undelivered(self.now, transmit));
            self.drain(address);
        }
    }

    fn user(&mut self, name: &str) -> &mut User {
        match self.names.get(name).and_then(|address| self.nodes.get_mut(address)) {
            Some(Node::User(user)) => user,
            _ => panic!("no client is called {name}"),
        }
    }

    fn server(&mut self, domain: &str) -> &mut Server {
        match self.names.get(domain).and_then(|address| self.nodes.get_mut(address)) {
            Some(Node::Server(server)) => server,
            _ => panic!("no server has the domain {domain}"),
        }
    }
}

impl Drop for World {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("The record:\n{:?}", self.network);
        }
    }
}
