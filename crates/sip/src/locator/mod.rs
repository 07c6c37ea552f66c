//! Locates SIP servers by name (RFC 3263): what is known, what is being asked, and what failed.

mod records;
mod search;

pub use records::{Answer, Query, Record, RecordKind};
pub(crate) use search::Server;

use std::{
    collections::{BTreeSet, HashMap, VecDeque},
    net::IpAddr,
    sync::Arc,
    time::{Duration, Instant},
};

use slotmap::SlotMap;

use crate::{
    ClientKey, Listener, Settings, Target, TimerQueue, Tokens, Transport,
    transport::{Destination, Way},
};
use search::Search;

/// The bounds of a TTL.
const MIN_TTL: Duration = Duration::from_secs(1);
const MAX_TTL: Duration = Duration::from_secs(3600);
/// How long after a name server's failure it is asked again.
const RETRY: Duration = Duration::from_secs(5);
/// The most addresses that one request tries.
const MAX_WAYS: usize = 8;
const MAX_AVOIDED: usize = 4096;
const MAX_RETRY_AFTER: Duration = Duration::from_secs(600);

/// How an agent looks names up. Past a limit, a name counts as what it was last known to be.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct DnsSettings {
    /// How long all the queries for one name may take together.
    pub timeout: Duration,
    /// How long an address that failed is tried last, unless its 503 has a Retry-After.
    pub avoid_for: Duration,
    /// The most names that are remembered; the first to expire makes room.
    pub max_names: usize,
    /// The most names that are being looked up at once.
    pub max_searches: usize,
    /// The most requests that wait for them.
    pub max_held: usize,
    /// Whether records may lead to TLS where the URI does not ask for it.
    pub may_choose_tls: bool,
}

impl Default for DnsSettings {
    fn default() -> Self {
        Self {
            timeout: Duration::from_secs(8),
            avoid_for: Duration::from_secs(60),
            max_names: 10_000,
            max_searches: 256,
            max_held: 100_000,
            may_choose_tls: true,
        }
    }
}

slotmap::new_key_type! {
    /// Names a URI whose addresses the application watches.
    pub struct NameKey;
}

/// The parts of a URI that decide where it leads.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct Name {
    pub(crate) host: Arc<str>,
    pub(crate) port: Option<u16>,
    pub(crate) transport: Option<Transport>,
    pub(crate) secure: bool,
}

#[derive(Debug, Default)]
pub(crate) struct Locator {
    known: HashMap<Name, Known>,
    /// Only says whom to evict; nobody is woken for it.
    expiries: TimerQueue<Name>,
    pending: HashMap<Name, Pending>,
    held: usize,
    watches: SlotMap<NameKey, Watch>,
    timers: TimerQueue<Timer>,
    avoided: HashMap<Destination, Instant>,
    /// Those that have failed a probe.
    pub(crate) dead: BTreeSet<Destination>,
    /// Whether a watched name has other servers than when this was last cleared.
    pub(crate) has_moved: bool,
    pub(crate) queries: VecDeque<Query>,
    /// The requests that were held, in their order, each with what was found.
    pub(crate) released: VecDeque<(ClientKey, Arc<[Server]>)>,
}

#[derive(Debug, Default)]
struct Known {
    servers: Arc<[Server]>,
    expiry: Option<Instant>,
    /// A name server failed last time, so no request waits for the next try.
    has_failure: bool,
    /// The queries that failed when these servers were found.
    gaps: Vec<(String, RecordKind)>,
}

#[derive(Debug, Default)]
struct Pending {
    search: Search,
    held: Vec<ClientKey>,
    deadline: Option<Instant>,
}

#[derive(Debug)]
struct Watch {
    name: Option<Name>,
    addresses: Vec<IpAddr>,
    servers: Vec<Listener>,
    refresh: Option<Instant>,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Timer {
    GiveUp(Name),
    Refresh(NameKey),
}

impl Locator {
    /// The servers of `name`, or `None` while it is looked up; `request` is then released later.
    pub(crate) fn locate(
        &mut self,
        now: Instant,
        settings: &Settings,
        name: &Name,
        request: Option<ClientKey>,
    ) -> Option<Arc<[Server]>> {
        let dns = settings.dns.unwrap_or_default();
        match self.known.get(name) {
            Some(known) if known.expiry > Some(now) => return Some(known.servers.clone()),
            _ if self.pending.contains_key(name) => {}
            _ if self.pending.len() >= dns.max_searches => {
                let limit = dns.max_searches;
                tracing::warn!(name = %name.host, limit, "too many names are being looked up");
            }
            _ => {
                let deadline = &mut self.pending.entry(name.clone()).or_default().deadline;
                self.timers.set(Timer::GiveUp(name.clone()), deadline, Some(now + dns.timeout));
                self.advance(now, settings, name);
            }
        }
        let known = self.known.get(name);
        match self.pending.get_mut(name).filter(|_| !known.is_some_and(|known| known.has_failure)) {
            Some(_) if self.held >= dns.max_held => {
                let limit = dns.max_held;
                tracing::warn!(name = %name.host, limit, "too many requests wait for a name server");
            }
            Some(pending) => {
                self.held += usize::from(request.is_some());
                pending.held.extend(request);
                return None;
            }
            None => {}
        }
        Some(known.map(|known| known.servers.clone()).unwrap_or_default())
    }

    /// The ways to `servers`, in the order in which one request tries them.
    pub(crate) fn ways(
        &self,
        now: Instant,
        (settings, tokens): (&Settings, &mut Tokens),
        target: &Target,
        servers: &[Server],
    ) -> Vec<Way> {
        let mut ways = target.ways(&search::order(servers, tokens), &settings.listeners);
        self.sort(now, &mut ways);
        ways.truncate(MAX_WAYS);
        ways
    }

    /// Moves the ways that failed lately to the end, and the dead ones behind them.
    pub(crate) fn sort(&self, now: Instant, ways: &mut [Way]) {
        ways.sort_by_key(|way| {
            let to = way.destination();
            (self.dead.contains(&to), self.avoided.get(&to).is_some_and(|&until| now < until))
        });
    }

    pub(crate) fn avoid(
        &mut self,
        now: Instant,
        settings: &Settings,
        name: &Name,
        way: &Way,
        retry_after: Option<Duration>,
    ) {
        if self.avoided.len() == MAX_AVOIDED {
            self.avoided.clear();
        }
        let usual = settings.dns.unwrap_or_default().avoid_for;
        let until = now + retry_after.map_or(usual, |asked| asked.min(MAX_RETRY_AFTER));
        if self.avoided.insert(way.destination(), until).is_none_or(|earlier| earlier <= now) {
            let transport = way.flow.transport.name();
            tracing::info!(name = %name.host, address = %way.dial, transport, "a server failed");
        }
    }

    pub(crate) fn forgive(&mut self, way: &Way) {
        self.avoided.remove(&way.destination());
    }

    pub(crate) fn revive(&mut self, to: Destination) {
        if self.dead.remove(&to) {
            self.avoided.remove(&to);
        }
    }

    pub(crate) fn watch(&mut self, now: Instant, settings: &Settings, target: &Target) -> NameKey {
        let name = settings.dns.and_then(|_| target.name());
        let addresses = target.next_hop().ip().iter().map(IpAddr::to_canonical).collect();
        let key =
            self.watches.insert(Watch { name, addresses, servers: Vec::new(), refresh: None });
        self.refresh(now, settings, key);
        key
    }

    pub(crate) fn addresses(&self, key: NameKey) -> &[IpAddr] {
        self.watches.get(key).map_or(&[], |watch| &watch.addresses)
    }

    /// Where a watched name leads; nowhere if it is an address.
    pub(crate) fn servers(&self, key: NameKey) -> &[Listener] {
        self.watches.get(key).map_or(&[], |watch| &watch.servers)
    }

    pub(crate) fn unwatch(&mut self, key: NameKey) {
        if let Some(mut watch) = self.watches.remove(key) {
            self.timers.set(Timer::Refresh(key), &mut watch.refresh, None);
        }
    }

    pub(crate) fn handle_answer(
        &mut self,
        now: Instant,
        settings: &Settings,
        Query { name, kind, search }: Query,
        answer: Answer,
    ) {
        if let Some(pending) = self.pending.get_mut(&search) {
            pending.search.handle_answer(name, kind, answer);
            self.advance(now, settings, &search);
        }
    }

    pub(crate) fn handle_timeout(&mut self, now: Instant, settings: &Settings) {
        while let Some(timer) = self.timers.pop_due(now) {
            match timer {
                Timer::GiveUp(name) => {
                    self.pending.get_mut(&name).into_iter().for_each(|it| it.search.stop_waiting());
                    self.advance(now, settings, &name);
                }
                Timer::Refresh(key) => self.refresh(now, settings, key),
            }
        }
    }

    pub(crate) fn next_deadline(&self) -> Option<Instant> {
        self.timers.next_deadline()
    }

    fn advance(&mut self, now: Instant, settings: &Settings, name: &Name) {
        let Some(Pending { search, .. }) = self.pending.get_mut(name) else { return };
        let Some(servers) = search.run(name, settings) else {
            let query = |(asked, kind)| Query { name: asked, kind, search: name.clone() };
            return self.queries.extend(search.questions.drain(..).map(query));
        };
        let Some(Pending { search, held, mut deadline }) = self.pending.remove(name) else {
            return;
        };
        self.timers.set(Timer::GiveUp(name.clone()), &mut deadline, None);
        let servers = self.remember(now, settings, name, search, servers);
        self.held -= held.len();
        self.released.extend(held.into_iter().map(|request| (request, servers.clone())));
        for (key, watch) in &mut self.watches {
            if watch.name.as_ref() == Some(name) {
                self.has_moved |= watch.update(now, key, self.known.get(name), &mut self.timers);
            }
        }
    }

    fn remember(
        &mut self,
        now: Instant,
        settings: &Settings,
        name: &Name,
        Search { ttl, has_failure, gaps, .. }: Search,
        servers: Vec<Server>,
    ) -> Arc<[Server]> {
        if self.known.len() >= settings.dns.unwrap_or_default().max_names
            && !self.known.contains_key(name)
            && let Some(first) =
                self.expiries.next_deadline().and_then(|at| self.expiries.pop_due(at))
        {
            self.known.remove(&first);
        }
        let has_address = |servers: &[Server]| servers.iter().any(|it| !it.addresses.is_empty());
        let known = self.known.entry(name.clone()).or_default();
        // What is left when a query fails must not replace what its answer has led to.
        let knows_less = gaps.iter().any(|gap| !known.gaps.contains(gap));
        let is_found = has_address(&servers) && !(knows_less && has_address(&known.servers));
        if !is_found && has_failure && !known.has_failure {
            tracing::warn!(name = %name.host, "the name server fails; any addresses known stay in use");
        } else if !is_found && !has_failure {
            tracing::info!(name = %name.host, "a name has no address that we can send to");
        }
        // RFC 8767: addresses that have expired are better than none.
        if is_found || !has_failure {
            (known.servers, known.gaps) = (servers.into(), gaps);
        }
        known.has_failure = has_failure;
        let longest = if has_failure { RETRY } else { MAX_TTL };
        let ttl = ttl.unwrap_or(longest).clamp(MIN_TTL, longest);
        self.expiries.set(name.clone(), &mut known.expiry, Some(now + ttl));
        known.servers.clone()
    }

    fn refresh(&mut self, now: Instant, settings: &Settings, key: NameKey) {
        let Some(name) = self.watches.get(key).and_then(|watch| watch.name.clone()) else { return };
        self.locate(now, settings, &name, None);
        self.has_moved |=
            self.watches[key].update(now, key, self.known.get(&name), &mut self.timers);
    }
}

impl Watch {
    /// Returns whether its servers have changed.
    fn update(
        &mut self,
        now: Instant,
        key: NameKey,
        known: Option<&Known>,
        timers: &mut TimerQueue<Timer>,
    ) -> bool {
        let mut has_moved = false;
        let known = known.filter(|known| known.expiry > Some(now));
        if let Some(Known { servers, has_failure, .. }) = known {
            let mut found: Vec<_> = servers.iter().flat_map(Server::listeners).collect();
            found.sort_by_key(|it| (it.address, it.transport));
            found.dedup();
            has_moved = found != self.servers && (!found.is_empty() || !has_failure);
            if has_moved {
                self.addresses = found.iter().map(|it| it.address.ip()).collect();
                self.addresses.dedup();
                self.servers = found;
            }
        }
        let refresh = known.and_then(|known| known.expiry).unwrap_or(now + RETRY);
        timers.set(Timer::Refresh(key), &mut self.refresh, Some(refresh));
        has_moved
    }
}
