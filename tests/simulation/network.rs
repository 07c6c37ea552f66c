//! The clock, all that is due on it, and what the network does to a packet.

use std::{
    collections::BTreeMap,
    time::{Duration, Instant},
};

use muster_sip::Transmit;
use muster_tests::Packet;

use crate::{
    dice::Dice,
    model::Head,
    phone::Habit,
    setting::{Host, Setting},
    streams::Side,
};

pub(crate) enum Due {
    /// A packet, with its head if it is SIP.
    Arrival(Packet, Option<Head>),
    /// A connection for this message could not be made.
    Undelivered(Host, Box<Transmit>),
    Stream(Side),
    Timer(Host),
    Commit(Host),
    Crash,
    /// A system that crashed, or a user who vanished, is back.
    Return(Host),
    Habit(Host, Habit),
}

/// Nothing gets from one host to another; `None` is every host.
pub(crate) struct Cut {
    pub(crate) from: Option<Host>,
    pub(crate) to: Option<Host>,
    pub(crate) until: Instant,
}

/// Until the storm and after it, it loses nothing and takes no time.
pub(crate) struct Network {
    pub(crate) now: Instant,
    pub(crate) dice: Dice,
    pub(crate) cuts: Vec<Cut>,
    weather: Option<Weather>,
    /// By time, then by order of scheduling.
    agenda: BTreeMap<(Instant, u64), Due>,
    scheduled: u64,
    /// When the last message on each SIP connection arrives.
    connections: BTreeMap<(Host, Host), Instant>,
}

#[derive(Clone, Copy)]
struct Weather {
    loss: usize,
    duplication: usize,
    longest_delay: usize,
}

impl Network {
    pub(crate) fn new(now: Instant, dice: Dice) -> Self {
        let (cuts, weather, agenda, connections) = Default::default();
        Self { now, dice, cuts, weather, agenda, scheduled: 0, connections }
    }

    pub(crate) fn begin_storm(&mut self, setting: &Setting) {
        let &Setting { loss, duplication, longest_delay, .. } = setting;
        self.weather = Some(Weather { loss, duplication, longest_delay });
    }

    pub(crate) fn heal(&mut self) {
        self.weather = None;
        self.cuts.clear();
    }

    pub(crate) fn is_stormy(&self) -> bool {
        self.weather.is_some()
    }

    pub(crate) fn at(&mut self, time: Instant, due: Due) {
        self.scheduled += 1;
        self.agenda.insert((time.max(self.now), self.scheduled), due);
    }

    pub(crate) fn after(&mut self, wait: Duration, due: Due) {
        self.at(self.now + wait, due);
    }

    /// Moves the clock to the next thing that is due, or else to `end`.
    pub(crate) fn next_until(&mut self, end: Instant) -> Option<Due> {
        let next = self.agenda.first_entry().filter(|entry| entry.key().0 <= end);
        self.now = next.as_ref().map_or(end, |entry| entry.key().0);
        next.map(|entry| entry.remove())
    }

    pub(crate) fn is_cut(&self, from: Host, to: Host) -> bool {
        self.cuts.iter().any(|cut| {
            cut.until > self.now && cut.from.unwrap_or(from) == from && cut.to.unwrap_or(to) == to
        })
    }

    /// Most packets are quick, and the others overtaken.
    pub(crate) fn delay(&mut self) -> Duration {
        self.weather.map_or(Duration::ZERO, |weather| {
            self.dice.time_within(&[30, 30, 30, 30, weather.longest_delay])
        })
    }

    /// When each copy of a packet arrives. TCP keeps its order, and loses only to a partition.
    pub(crate) fn arrivals(&mut self, from: Host, to: Host, is_reliable: bool) -> Vec<Instant> {
        if self.is_cut(from, to) {
            return Vec::new();
        }
        if is_reliable {
            let earliest = self.now + self.delay();
            let last = self.connections.entry((from, to)).or_insert(earliest);
            *last = earliest.max(*last);
            return vec![*last];
        }
        let copies = match self.weather {
            Some(weather) if self.dice.chance(weather.loss) => 0,
            Some(weather) if self.dice.chance(weather.duplication) => 2,
            _ => 1,
        };
        (0..copies).map(|_| self.now + self.delay()).collect()
    }
}
