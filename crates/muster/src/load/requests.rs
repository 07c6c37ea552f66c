//! Work that is done with its answer: registrations and location reports.

use std::{collections::HashMap, time::Instant};

use muster_bodies::{Icsi, LocationInfo, LocationReport, Point, Service};
use muster_sip::{Agent, ClientKey, Content, Method, Outcome};

use super::{cast::Cast, tally::Tally};

/// The south-west corner of the square, a tenth of a degree wide, in which the users walk.
const CORNER: Point = Point { latitude: 53.5, longitude: 9.9 };

/// The side of that square, and the longest step along each, in steps of about a metre.
const SIDE: u64 = 10_000;
const STRIDE: u64 = 50;

#[derive(Debug, Default)]
pub(super) struct Requests {
    pub(super) tally: Tally,
    open: HashMap<ClientKey, Instant>,
    /// Where each user who has reported is, from that corner.
    places: Vec<[u64; 2]>,
}

impl Requests {
    /// Registers the next user for so many seconds.
    pub(super) fn register(&mut self, now: Instant, agent: &mut Agent, cast: &Cast, seconds: u64) {
        let player = cast.player(self.tally.started);
        let contact = format!("<sip:{}@{}>", cast.name(player), cast.local);
        let content = Content::default().header("Contact", contact).header("Expires", seconds);
        let key = cast.send(player, None, content, |it| agent.request(now, Method::REGISTER, &it));
        self.started(now, key);
    }

    /// Has the next user report a place: a random one, and after that each a step further.
    pub(super) fn report(&mut self, now: Instant, agent: &mut Agent, cast: &Cast) {
        let user = (self.tally.started % cast.count()) as usize;
        if user == self.places.len() {
            self.places.push([(); 2].map(|()| agent.tokens().number() % SIDE));
        }
        let step = |from: u64| {
            (from + agent.tokens().number() % (2 * STRIDE + 1)).saturating_sub(STRIDE).min(SIDE)
        };
        self.places[user] = self.places[user].map(step);
        let [north, east] = self.places[user].map(|steps| steps as f64 / 1e5);
        let point = Point { latitude: CORNER.latitude + north, longitude: CORNER.longitude + east };
        let report = Some(LocationReport { point: Some(point), ..LocationReport::default() });
        let body = LocationInfo { report, ..LocationInfo::default() }.write(Service::Mcptt);
        let content = Content::default().parts(&[(Service::Mcptt.location_type(), &body)]);
        let key = cast.send(cast.player(self.tally.started), Some(Icsi::Mcptt), content, |it| {
            agent.request(now, Method::MESSAGE, &it)
        });
        self.started(now, key);
    }

    /// Says whether the request was one of these.
    pub(super) fn handle_outcome(
        &mut self,
        now: Instant,
        key: ClientKey,
        outcome: &Outcome,
    ) -> bool {
        let Some(sent) = self.open.remove(&key) else { return false };
        match outcome.is_success() {
            true => self.tally.complete(now - sent),
            false => self.tally.refuse(outcome),
        }
        true
    }

    pub(super) fn open(&self) -> usize {
        self.open.len()
    }

    fn started(&mut self, now: Instant, key: ClientKey) {
        self.tally.started += 1;
        self.open.insert(key, now);
    }
}
