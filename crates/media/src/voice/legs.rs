//! The legs of a call, and which of them a packet is from.
//!
//! A packet is a leg's if it comes from the address in that leg's SDP, or from the one learnt for
//! it. An address is learnt once per stream, from a packet that
//! - carries the leg's secret SSRC, or
//! - comes from a host of the leg and carries another of its SSRCs, or
//! - comes from the NAT that the leg is evidently behind, and fits no other leg as well.

use std::{
    collections::{BTreeMap, BTreeSet, VecDeque, btree_map::Entry},
    net::{IpAddr, SocketAddr},
};

use super::leg::{Channel, Leg, Names};
use crate::LegId;

/// How many talkers who have left are remembered.
const MAX_DEPARTED: usize = 8;

/// Where a packet came from and what it says about its sender.
#[derive(Clone, Copy, Debug)]
pub(super) struct Source {
    pub(super) channel: Channel,
    pub(super) address: SocketAddr,
    pub(super) ssrc: Option<u32>,
}

/// How well the content of a packet suits a leg.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Fit {
    /// It names the leg's user.
    pub(super) named: bool,
    /// It is what the leg would send in its state.
    pub(super) expected: bool,
}

/// The leg that sent a packet.
#[derive(Clone, Copy, Debug)]
pub(super) struct Sender {
    pub(super) leg: LegId,
    /// Whether this packet changed where we send to.
    pub(super) moved: bool,
}

/// Something that a leg can be found by.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Clue {
    Secret(u32),
    Address(Channel, SocketAddr),
    /// A host from which the address of this stream may still be learnt.
    Host(Channel, IpAddr),
}

#[derive(Debug)]
pub(super) struct Legs {
    legs: BTreeMap<LegId, Leg>,
    index: BTreeSet<(Clue, LegId)>,
    /// The bundled legs at each trunk's speech address.
    trunks: BTreeMap<SocketAddr, BTreeSet<LegId>>,
    /// Bundled talkers who have left. Their late speech comes from the same address as the next's.
    departed: VecDeque<Names>,
    nat_learning: bool,
}

impl Legs {
    pub(super) fn new(nat_learning: bool) -> Self {
        Self {
            legs: BTreeMap::new(),
            index: BTreeSet::new(),
            trunks: BTreeMap::new(),
            departed: VecDeque::new(),
            nat_learning,
        }
    }

    pub(super) fn len(&self) -> usize {
        self.legs.len()
    }

    pub(super) fn get(&self, id: LegId) -> Option<&Leg> {
        self.legs.get(&id)
    }

    /// For changes that leave the leg's addresses alone.
    pub(super) fn get_mut(&mut self, id: LegId) -> Option<&mut Leg> {
        self.legs.get_mut(&id)
    }

    pub(super) fn insert(&mut self, id: LegId, leg: Leg) {
        self.index.extend(clues(&leg).map(|clue| (clue, id)));
        if let Some(trunk) = leg.trunk() {
            self.trunks.entry(trunk).or_default().insert(id);
        }
        self.legs.insert(id, leg);
    }

    pub(super) fn leave(&mut self, id: LegId) {
        // A bundled leg has an SSRC of its own once it has asked for the floor.
        let talker = self.remove(id).filter(|leg| leg.peer.is_bundled && leg.own_ssrc.is_some());
        if let Some(talker) = talker {
            self.departed.truncate(MAX_DEPARTED - 1);
            self.departed.push_front(talker.names());
        }
    }

    fn remove(&mut self, id: LegId) -> Option<Leg> {
        let leg = self.legs.remove(&id)?;
        for clue in clues(&leg) {
            self.index.remove(&(clue, id));
        }
        if let Some(Entry::Occupied(mut trunk)) = leg.trunk().map(|at| self.trunks.entry(at)) {
            trunk.get_mut().remove(&id);
            if trunk.get().is_empty() {
                trunk.remove();
            }
        }
        Some(leg)
    }

    /// Changes a leg's addresses, and says whether floor messages now go elsewhere.
    pub(super) fn readdress(&mut self, id: LegId, change: impl FnOnce(&mut Leg)) -> bool {
        let Some(mut leg) = self.remove(id) else { return false };
        let before = leg.address(Channel::Floor);
        change(&mut leg);
        let moved = leg.address(Channel::Floor) != before;
        self.insert(id, leg);
        moved
    }

    /// Whether anyone hears `talker`, if only behind its own trunk.
    pub(super) fn has_listener(&self, talker: LegId) -> bool {
        self.legs.iter().any(|(id, leg)| *id != talker && leg.listens_at().is_some())
    }

    /// Where the speech of `talker` goes, with the payload type there: to each other leg, but
    /// once to a trunk, and not back into the talker's own.
    pub(super) fn listeners(&self, talker: LegId) -> impl Iterator<Item = (SocketAddr, u8)> {
        let single =
            self.legs.iter().filter(move |(id, leg)| **id != talker && !leg.peer.is_bundled);
        let trunks = self.trunks.values().filter(move |legs| !legs.contains(&talker));
        let others = single.chain(trunks.filter_map(|legs| self.legs.get_key_value(legs.first()?)));
        others.filter_map(|(_, leg)| Some((leg.listens_at()?, leg.peer.payload_type)))
    }

    /// Whether several legs are at the source's address.
    pub(super) fn is_shared(&self, source: Source) -> bool {
        self.find(Clue::Address(source.channel, source.address)).nth(1).is_some()
    }

    /// Finds the sender of a packet, and keeps its address. A stranger gets `None`.
    pub(super) fn identify(
        &mut self,
        source: Source,
        fit: impl Fn(LegId, &Leg) -> Fit,
    ) -> Option<Sender> {
        let Source { channel, address, .. } = source;
        let id = match self.by_secret(source) {
            Some(id) => id,
            None if self.find(Clue::Address(channel, address)).next().is_some() => {
                self.by_address(source, fit)?
            }
            None => self.by_host(source, fit)?,
        };
        let known = self.get(id)?.heard(channel) == Some(address);
        let moved = !known && self.readdress(id, |leg| leg.set_heard(channel, address));
        Some(Sender { leg: id, moved })
    }

    fn by_secret(&self, Source { channel, address, ssrc }: Source) -> Option<LegId> {
        let (id, leg) = self.find(Clue::Secret(ssrc?)).next()?;
        (leg.is_at(channel, address) || (self.nat_learning && leg.is_unheard(channel)))
            .then_some(id)
    }

    /// Whoever has an address speaks for all legs there, so a guess among them harms nobody else.
    fn by_address(&self, source: Source, fit: impl Fn(LegId, &Leg) -> Fit) -> Option<LegId> {
        let legs = self.find(Clue::Address(source.channel, source.address));
        let ranked = legs.map(|(id, leg)| (rank(source, leg, fit(id, leg)), id));
        // Among equals, the lowest ID.
        let (best, id) = ranked.rev().max_by_key(|(rank, _)| *rank)?;
        // Speech that nothing speaks for must not be taken for the talker's.
        let baseless = source.channel == Channel::Speech && best == Rank::default();
        let is_late = || {
            let is_named = |names: &Names| source.ssrc.is_some() && names.contains(&source.ssrc);
            !best.ssrc && self.departed.iter().any(is_named)
        };
        (!(is_late() || baseless && self.is_shared(source))).then_some(id)
    }

    fn by_host(&self, source: Source, fit: impl Fn(LegId, &Leg) -> Fit) -> Option<LegId> {
        let Source { channel, address, ssrc } = source;
        let mut ranked = self
            .find(Clue::Host(channel, address.ip()))
            .filter(|_| self.nat_learning)
            .filter(|(_, leg)| {
                ssrc.is_some_and(|ssrc| leg.goes_by(ssrc)) || leg.nat(channel) == Some(address.ip())
            })
            .map(|(id, leg)| {
                let Rank { named, ssrc, expected, .. } = rank(source, leg, fit(id, leg));
                // Many NATs keep the port.
                let same_port = leg.declared(channel).is_some_and(|a| a.port() == address.port());
                ((named, ssrc, same_port, expected), id)
            });
        let (mut best, mut tied) = (ranked.next()?, false);
        for next in ranked {
            if next.0 >= best.0 {
                (tied, best) = (next.0 == best.0, next);
            }
        }
        (!tied).then_some(best.1)
    }

    fn find(&self, clue: Clue) -> impl DoubleEndedIterator<Item = (LegId, &Leg)> {
        let ids = self.index.range((clue, LegId(0))..=(clue, LegId(u64::MAX)));
        ids.filter_map(|(_, id)| Some((*id, self.legs.get(id)?)))
    }
}

/// What speaks for a leg as the sender, strongest first.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Rank {
    named: bool,
    ssrc: bool,
    /// A new SSRC in a floor message belongs to a leg that has none.
    nameless: bool,
    expected: bool,
}

fn rank(source: Source, leg: &Leg, Fit { named, expected }: Fit) -> Rank {
    let ssrc = source.ssrc.is_some_and(|ssrc| leg.goes_by(ssrc));
    Rank { named, ssrc, nameless: source.channel == Channel::Floor && leg.is_nameless(), expected }
}

fn clues(leg: &Leg) -> impl Iterator<Item = Clue> {
    let of_channel = move |channel| {
        let addresses = [leg.declared(channel), leg.heard(channel)].into_iter().flatten();
        let hosts = leg.hosts(channel).filter(move |_| leg.is_unheard(channel));
        let hosts = hosts.map(move |ip| Clue::Host(channel, ip));
        addresses.map(move |address| Clue::Address(channel, address)).chain(hosts)
    };
    Channel::BOTH.into_iter().flat_map(of_channel).chain([Clue::Secret(leg.secret)])
}
