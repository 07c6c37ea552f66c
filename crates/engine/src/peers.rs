//! The core and the partners as servers: where they are, and whether they live.

use std::{
    net::IpAddr,
    time::{Duration, Instant},
};

use muster_bodies::Service;
use muster_sip::{
    Agent, ClientKey, Health, NameKey, Outcome, PeerAddress, PeerKey, PeerNews, Probing, Target,
};
use muster_system::{Context, PartnerId, Role, System};

use crate::sounding::Sounding;

/// What is known of the core or a partner. The addresses of a partner behind a proxy are the proxy's.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PeerStatus {
    /// The partner's domain; `None` for the core.
    pub partner: Option<String>,
    /// That of its healthiest address.
    pub health: Health,
    /// When that last changed.
    pub since: Instant,
    /// When it last sent anything.
    pub heard: Option<Instant>,
    /// The shortest of its healthiest addresses' last answers to a probe.
    pub round_trip: Option<Duration>,
    /// Why it is down.
    pub cause: Option<&'static str>,
    /// Each of its addresses.
    pub addresses: Vec<PeerAddress>,
}

/// Which peers are probed, besides the partners that say so themselves, and when.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct ProbeSettings {
    /// The times.
    pub probing: Probing,
    /// Whether the core is.
    pub core: bool,
}

#[derive(Debug)]
pub(crate) struct Peers {
    settings: ProbeSettings,
    all: Vec<Peer>,
    /// Partners behind the core that have just come back.
    recovered: Vec<PartnerId>,
}

#[derive(Debug)]
struct Peer {
    partner: Option<PartnerId>,
    key: PeerKey,
    /// The partner's route, if that is a name.
    name: Option<NameKey>,
    /// When it was last seen to have an address, or else since when it is watched.
    located: Instant,
    has_address: bool,
    /// For a probed partner behind the core.
    sounding: Option<Sounding>,
}

impl Peers {
    pub(crate) fn new(settings: ProbeSettings) -> Self {
        Self { settings, all: Vec::new(), recovered: Vec::new() }
    }

    /// Watches the peers that the configuration names now, in place of any earlier ones.
    pub(crate) fn watch(&mut self, cx: &mut Context<'_>) {
        let settings = self.settings;
        let core = cx.sip.settings().outbound_proxy.clone().map(Target::new);
        let core = core.as_ref().map(|target| (None, target, None, settings.core));
        let partners = cx.system.partners().map(|(id, partner)| {
            let target = partner.target(Service::Mcptt, Role::Participating);
            (Some(id), target, partner.named_route(), partner.is_probed)
        });
        let peers = core.into_iter().chain(partners).map(|(partner, target, route, is_probed)| {
            // It is the core that would be asked.
            let is_probed = is_probed && (settings.core || !cx.sip.is_behind_proxy(target));
            let key = cx.sip.watch_peer(cx.now, target, is_probed.then_some(settings.probing));
            let name = route.map(|route| cx.sip.watch_name(cx.now, route));
            let has_address = !cx.sip.peer_addresses(key).is_empty();
            let sounded = partner.filter(|_| is_probed && cx.sip.is_behind_proxy(target));
            let sounding = sounded.map(|id| {
                let known = self.all.iter_mut().find(|old| old.partner == partner);
                let new = || Sounding::new(cx.now, id, settings.probing.interval);
                known.and_then(|old| old.sounding.take()).unwrap_or_else(new)
            });
            Peer { partner, key, name, located: cx.now, has_address, sounding }
        });
        let peers = peers.collect();
        // The new ones come first, so that an address which stays keeps its state.
        for old in std::mem::replace(&mut self.all, peers) {
            cx.sip.unwatch_peer(cx.now, old.key);
            old.name.inspect(|&name| cx.sip.unwatch_name(name));
        }
    }

    /// A server that is shutting down must not wait for a probe.
    pub(crate) fn stop_probing(&mut self, cx: &mut Context<'_>) {
        self.all.drain(..).for_each(|peer| cx.sip.unwatch_peer(cx.now, peer.key));
    }

    /// A partner, or with `None` the core, may send from another port than it listens on.
    pub(crate) fn note_request(
        &mut self,
        cx: &mut Context<'_>,
        partner: Option<PartnerId>,
        source: IpAddr,
    ) {
        if let Some(peer) = self.all.iter_mut().find(|peer| peer.partner == partner) {
            cx.sip.note_life(cx.now, peer.key, source);
            let is_back = peer.sounding.as_mut().is_some_and(|sounding| sounding.note_life(cx));
            self.recovered.extend(partner.filter(|_| is_back));
        }
    }

    /// Whether the core lives but has said that it cannot reach this partner.
    pub(crate) fn is_down_beyond_core(&self, partner: PartnerId) -> bool {
        let peer = self.all.iter().find(|peer| peer.partner == Some(partner));
        peer.and_then(|peer| peer.sounding.as_ref()).is_some_and(|it| it.health == Health::Down)
    }

    /// Takes the end of a request, if it was a probe through the core.
    pub(crate) fn handle_outcome(
        &mut self,
        cx: &Context<'_>,
        key: ClientKey,
        outcome: &Outcome,
    ) -> bool {
        for peer in &mut self.all {
            if let Some(sounding) = peer.sounding.as_mut().filter(|it| it.awaits(key)) {
                let is_back = sounding.handle_outcome(cx, outcome);
                self.recovered.extend(peer.partner.filter(|_| is_back));
                return true;
            }
        }
        false
    }

    pub(crate) fn handle_timeout(&mut self, cx: &mut Context<'_>) {
        self.all
            .iter_mut()
            .flat_map(|peer| &mut peer.sounding)
            .for_each(|it| it.handle_timeout(cx));
    }

    pub(crate) fn next_deadline(&self) -> Option<Instant> {
        self.all.iter().filter_map(|peer| peer.sounding.as_ref()?.deadline()).min()
    }

    /// Tells the partners where their names lead, and returns the next one that is back.
    pub(crate) fn poll_recovery(
        &mut self,
        now: Instant,
        system: &mut System,
        sip: &mut Agent,
    ) -> Option<PartnerId> {
        if let Some(partner) = self.recovered.pop() {
            return Some(partner);
        }
        loop {
            match sip.poll_peer_news()? {
                PeerNews::Moved => {
                    self.all.iter_mut().for_each(|peer| peer.follow(now, system, sip))
                }
                PeerNews::Recovered(key) => {
                    let peer = self.all.iter().find(|peer| peer.key == key);
                    if let Some(partner) = peer.and_then(|peer| peer.partner) {
                        return Some(partner);
                    }
                }
            }
        }
    }

    pub(crate) fn status(&self, system: &System, sip: &Agent) -> Vec<PeerStatus> {
        self.all.iter().map(|peer| peer.status(system, sip)).collect()
    }
}

impl Peer {
    fn follow(&mut self, now: Instant, system: &mut System, sip: &Agent) {
        if let Some((partner, name)) = self.partner.zip(self.name) {
            system.locate_partner(partner, sip.addresses(name));
        }
        if std::mem::replace(&mut self.has_address, !sip.peer_addresses(self.key).is_empty()) {
            self.located = now;
        }
    }

    fn status(&self, system: &System, sip: &Agent) -> PeerStatus {
        let addresses = sip.peer_addresses(self.key);
        let health = addresses.iter().map(|address| address.health).max().unwrap_or(Health::Down);
        let best = addresses.iter().filter(|address| address.health == health);
        let changes = best.clone().map(|address| address.since);
        let since = if health == Health::Down { changes.max() } else { changes.min() };
        let status = PeerStatus {
            partner: self.partner.map(|id| system.partner(id).domain.clone()),
            health,
            since: since.unwrap_or(self.located),
            heard: addresses.iter().filter_map(|address| address.heard).max(),
            round_trip: best.clone().filter_map(|address| address.round_trip).min(),
            cause: best.clone().next().map_or(Some("its name has no address"), |it| it.cause),
            addresses,
        };
        match self.sounding.as_ref().filter(|_| health != Health::Down) {
            Some(&Sounding { health, since, heard, .. }) => {
                let cause = (health == Health::Down).then_some("the core cannot reach it");
                PeerStatus { health, since, heard, cause, round_trip: None, ..status }
            }
            None => status,
        }
    }
}
