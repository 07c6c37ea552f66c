//! Whether the servers that we depend on are alive: by what they send, and else by OPTIONS
//! (RFC 3261 §11).

use std::{
    collections::{BTreeMap, VecDeque},
    net::IpAddr,
    time::{Duration, Instant},
};

use slotmap::SlotMap;

use super::{Agent, Core, Owner};
use crate::{
    ClientKey, Flow, Listener, Method, NameKey, Outcome, Target, TimerQueue, Transport, Uri,
    transport::{Destination, Way},
    writer::Envelope,
};

/// The longest wait for the next probe of an address that is down.
const RETRY: Duration = Duration::from_secs(10);

slotmap::new_key_type! {
    /// Names a server that the application watches.
    pub struct PeerKey;
}

/// When a server is asked whether it lives.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Probing {
    /// The silence after which it is asked.
    pub interval: Duration,
    /// How long its answer may take.
    pub timeout: Duration,
}

impl Default for Probing {
    fn default() -> Self {
        Self { interval: Duration::from_secs(60), timeout: Duration::from_secs(4) }
    }
}

/// Whether a server lives.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Health {
    /// It has failed a probe, and has sent nothing since.
    Down,
    /// It is not probed, or not yet.
    Unknown,
    /// It has sent something, and has failed no probe since.
    Up,
}

/// What is known of one address of a watched server.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PeerAddress {
    /// Where it listens.
    pub address: Listener,
    /// Whether it lives.
    pub health: Health,
    /// When that last changed.
    pub since: Instant,
    /// When it last sent anything.
    pub heard: Option<Instant>,
    /// How long the last probe that was answered took.
    pub round_trip: Option<Duration>,
    /// Why it is down.
    pub cause: Option<&'static str>,
}

/// News for an application that watches servers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PeerNews {
    /// Some watched name may have other [addresses](Agent::addresses) than before.
    Moved,
    /// This server had no address that might live, and now has one.
    Recovered(PeerKey),
}

#[derive(Debug, Default)]
pub(super) struct Peers {
    watched: SlotMap<PeerKey, Peer>,
    /// Servers may share an address, which is then probed once.
    vitals: BTreeMap<Destination, Vitals>,
    pub(super) timers: TimerQueue<Destination>,
    news: VecDeque<PeerNews>,
}

#[derive(Debug)]
struct Peer {
    target: Target,
    probing: Option<Probing>,
    name: NameKey,
    destinations: Vec<Destination>,
    is_lost: bool,
}

#[derive(Debug)]
struct Vitals {
    state: PeerAddress,
    plan: Option<Plan>,
    /// The probe that is out, and when it left.
    probe: Option<(ClientKey, Instant)>,
    deadline: Option<Instant>,
}

#[derive(Clone, Debug)]
struct Plan {
    probing: Probing,
    way: Way,
    uri: Uri,
}

impl Agent {
    /// Watches every address of the next hop towards `target`. With `probing`, one that falls
    /// silent is sent OPTIONS. One that is down is tried last, and a request to it outside
    /// a dialog counts as failed after T1.
    pub fn watch_peer(
        &mut self,
        now: Instant,
        target: &Target,
        probing: Option<Probing>,
    ) -> PeerKey {
        let target = target.outbound(&self.core.settings).into_owned();
        let name = self.core.clients.locator.watch(now, &self.core.settings, &target);
        // Its name may be known already, and then never moves.
        self.peers.news.push_back(PeerNews::Moved);
        let peer = Peer { target, probing, name, destinations: Vec::new(), is_lost: false };
        let key = self.peers.watched.insert(peer);
        self.list_addresses(now);
        key
    }

    /// Stops watching. The key is dead at once.
    pub fn unwatch_peer(&mut self, now: Instant, key: PeerKey) {
        if let Some(peer) = self.peers.watched.remove(key) {
            self.unwatch_name(peer.name);
            self.list_addresses(now);
        }
    }

    /// What is known of each address of a watched server.
    pub fn peer_addresses(&self, key: PeerKey) -> Vec<PeerAddress> {
        let destinations = self.peers.watched.get(key).into_iter().flat_map(|it| &it.destinations);
        destinations.filter_map(|to| Some(self.peers.vitals.get(to)?.state)).collect()
    }

    /// Takes the application's word that a request from `source` was this server's. The agent
    /// itself knows a server only by the port that it listens on.
    pub fn note_life(&mut self, now: Instant, key: PeerKey, source: IpAddr) {
        let destinations = self.peers.watched.get(key).into_iter().flat_map(|it| &it.destinations);
        let mut there = destinations.filter(|(_, address)| address.ip() == source);
        if let (Some(&only), None) = (there.next(), there.next()) {
            self.hear(now, only);
        }
    }

    /// The next news of watched servers.
    pub fn poll_peer_news(&mut self) -> Option<PeerNews> {
        self.peers.news.pop_front()
    }

    pub(super) fn note_traffic(&mut self, now: Instant, flow: Flow) {
        // A large request to a server on UDP goes by TCP, and is answered there (§18.1.1).
        let exact = (flow.transport, flow.remote);
        let is_detour = flow.transport == Transport::Tcp && !self.peers.vitals.contains_key(&exact);
        self.hear(now, if is_detour { (Transport::Udp, flow.remote) } else { exact });
    }

    pub(super) fn follow_names(&mut self, now: Instant) {
        if std::mem::take(&mut self.core.clients.locator.has_moved)
            && !self.peers.watched.is_empty()
        {
            self.peers.news.push_back(PeerNews::Moved);
            self.list_addresses(now);
        }
    }

    pub(super) fn handle_peer_timers(&mut self, now: Instant) {
        self.follow_names(now);
        // A request that could go elsewhere is stuck there, so the next probe cannot wait.
        while let Some(to) = self.core.clients.suspects.pop_first() {
            let is_silent = |state: &PeerAddress| {
                state.heard.is_none_or(|heard| heard + self.core.settings.timing.t1 < now)
            };
            if self.peers.vitals.get(&to).is_some_and(|it| is_silent(&it.state)) {
                self.probe(now, to);
            }
        }
        while let Some(to) = self.peers.timers.pop_due(now) {
            let Some(vitals) = self.peers.vitals.get_mut(&to) else { continue };
            let Some(Plan { probing, .. }) = vitals.plan else { continue };
            match (vitals.probe, vitals.state.heard.map(|heard| heard + probing.interval)) {
                (Some((key, _)), _) => self.handle_probe_outcome(now, key, &Outcome::Timeout),
                // Traffic moves no timer: waking early is cheaper.
                (None, Some(due)) if due > now && vitals.state.health != Health::Down => {
                    self.peers.timers.set(to, &mut vitals.deadline, Some(due));
                }
                (None, _) => self.probe(now, to),
            }
        }
    }

    /// Any response at all shows life.
    pub(super) fn handle_probe_outcome(&mut self, now: Instant, key: ClientKey, outcome: &Outcome) {
        self.core.clients.abandon(key);
        let found = self.peers.vitals.iter_mut().find_map(|(&to, vitals)| {
            Some((to, vitals.probe.take_if(|(probe, _)| *probe == key)?.1, vitals))
        });
        let Some((to, sent, vitals)) = found else { return };
        let next = vitals.plan.as_ref().map(|plan| now + plan.probing.interval);
        self.peers.timers.set(to, &mut vitals.deadline, next);
        let cause = match outcome {
            Outcome::Response(_) => {
                vitals.state.round_trip = Some(now - sent);
                return self.hear(now, to);
            }
            _ if vitals.state.heard >= Some(sent) => return,
            Outcome::Timeout => "no answer to OPTIONS",
            Outcome::Unreachable if to.0.is_reliable() => "no connection can be made",
            Outcome::Unreachable => "nothing can be sent to it",
        };
        self.peers.timers.set(to, &mut vitals.deadline, next.map(|next| next.min(now + RETRY)));
        vitals.state.cause = Some(cause);
        if vitals.state.health != Health::Down {
            (vitals.state.health, vitals.state.since) = (Health::Down, now);
            tracing::warn!(address = %vitals.state.address, cause, "a peer is down");
            self.core.clients.presume_dead(now, &self.core.settings, to);
            self.peers.review();
        }
    }

    fn hear(&mut self, now: Instant, from: Destination) {
        let Some(Vitals { state, plan, .. }) = self.peers.vitals.get_mut(&from) else { return };
        state.heard = Some(now);
        if plan.is_some() && state.health != Health::Up {
            if state.cause.take().is_some() {
                tracing::info!(address = %state.address, "a peer is up again");
                self.core.clients.locator.revive(from);
            }
            (state.health, state.since) = (Health::Up, now);
            self.peers.review();
        }
    }

    fn probe(&mut self, now: Instant, to: Destination) {
        let Some(Vitals { plan: Some(plan), probe: probe @ None, deadline, .. }) =
            self.peers.vitals.get_mut(&to)
        else {
            return;
        };
        let Core { clients, settings, tokens, .. } = &mut self.core;
        let (call_id, tag, from) =
            (tokens.token(), tokens.token(), format!("sip:{}", settings.name));
        let envelope = Envelope {
            method: Method::OPTIONS,
            target: &Target::new(plan.uri.clone()),
            from: (&from, tag.as_str()),
            to: (plan.uri.as_str(), ""),
            call_id: call_id.as_str(),
            cseq: 1,
            // §16.3: a proxy answers for itself.
            max_forwards: 0,
            contact: None,
        };
        let key = clients.probe(now, (settings, tokens), Owner::Probe, &envelope, plan.way.clone());
        *probe = Some((key, now));
        self.peers.timers.set(to, deadline, Some(now + plan.probing.timeout));
    }

    /// Brings the table of addresses in line with the servers and their names.
    fn list_addresses(&mut self, now: Instant) {
        let (Core { clients, settings, .. }, peers) = (&mut self.core, &mut self.peers);
        let mut wanted = BTreeMap::<Destination, Option<Plan>>::new();
        for Peer { target, probing, name, destinations, .. } in peers.watched.values_mut() {
            let mut ways = target.ways(clients.locator.servers(*name), &settings.listeners);
            ways.extend(target.resolve(&settings.listeners));
            *destinations = ways.iter().map(Way::destination).collect();
            for way in ways {
                let plan = wanted.entry(way.destination()).or_default();
                let uri = server_of(target.next_hop());
                *plan = plan.take().or(probing.map(|probing| Plan { probing, way, uri }));
            }
        }
        let is_stale = |to: &Destination, vitals: &mut Vitals| {
            wanted.get(to).is_none_or(|plan| plan.is_some() != vitals.plan.is_some())
        };
        for (to, mut vitals) in peers.vitals.extract_if(.., is_stale) {
            peers.timers.set(to, &mut vitals.deadline, None);
            vitals.probe.inspect(|(key, _)| clients.abandon(*key));
            clients.locator.revive(to);
        }
        for (to, plan) in wanted {
            let vitals = peers.vitals.entry(to).or_insert_with(|| Vitals::new(now, to));
            let next = vitals.deadline.or(plan.as_ref().map(|plan| now + plan.probing.interval));
            peers.timers.set(to, &mut vitals.deadline, next);
            vitals.plan = plan;
        }
        peers.review();
    }
}

impl Peers {
    fn review(&mut self) {
        for (key, peer) in &mut self.watched {
            let is_down = |to| self.vitals.get(to).is_none_or(|it| it.state.health == Health::Down);
            let is_lost = peer.destinations.iter().all(is_down);
            if std::mem::replace(&mut peer.is_lost, is_lost) && !is_lost {
                self.news.push_back(PeerNews::Recovered(key));
            }
        }
    }
}

impl Vitals {
    fn new(now: Instant, (transport, address): Destination) -> Self {
        let state = PeerAddress {
            address: Listener { transport, address },
            health: Health::Unknown,
            since: now,
            heard: None,
            round_trip: None,
            cause: None,
        };
        Self { state, plan: None, probe: None, deadline: None }
    }
}

/// The server itself, and no user or route of it.
fn server_of(hop: &Uri) -> Uri {
    let scheme = hop.as_str().split(':').next().unwrap_or_default();
    let port = hop.port().map(|port| format!(":{port}")).unwrap_or_default();
    format!("{scheme}:{}{port}", hop.host()).parse().unwrap_or_else(|_| hop.clone())
}
