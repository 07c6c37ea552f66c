//! Someone who goes their round, unless a hand has put them elsewhere.

use std::time::{Duration, Instant};

use muster_bodies::{McId, Point};
use muster_engine::Engine;

use crate::demo::scene::Place;

/// How long someone stays where they were put.
pub(super) const STAY: Duration = Duration::from_secs(300);
/// Far faster than life, so that there is no waiting for something to happen.
const METRES_A_STEP: f64 = 70.0;
const METRES_A_DEGREE: f64 = 111_200.0;
/// How far from the middle of a place people stand.
const SPREAD: f64 = 660.0;

#[derive(Debug)]
pub(super) struct Walker {
    id: McId,
    round: [Place; 2],
    /// Counts the stops. Everyone starts with another number, and so stops at other spots.
    stop: u32,
    at: Point,
    rests_until: Instant,
    is_placed: bool,
}

impl Walker {
    pub(super) fn new(now: Instant, id: McId, round: [Place; 2], number: u32) -> Self {
        let stop = number * 1001;
        let (at, rests_until) =
            (spot(round, stop), now + Duration::from_secs((number * 7 % 40).into()));
        Self { id, round, stop: stop + 1, at, rests_until, is_placed: false }
    }

    /// Looking and moving are one visit to the engine, so no move by hand can come between them.
    pub(super) fn step(&mut self, now: Instant, engine: &mut Engine) {
        let known = engine.directory().location(now, &self.id).and_then(|location| location.point);
        match known {
            Some(point) if self.is_placed && metres(point, self.at) > 1.0 => {
                (self.at, self.rests_until) = (point, now + STAY);
                return;
            }
            Some(_) if now < self.rests_until => return,
            Some(_) => self.advance(now),
            None => {}
        }
        // This fails only for someone who has been deleted.
        self.is_placed = engine.set_location(now, &self.id, Some(self.at), None).is_ok();
    }

    fn advance(&mut self, now: Instant) {
        let goal = spot(self.round, self.stop);
        let share = (METRES_A_STEP / metres(self.at, goal)).min(1.0);
        self.at.latitude += share * (goal.latitude - self.at.latitude);
        self.at.longitude += share * (goal.longitude - self.at.longitude);
        if share == 1.0 {
            self.rests_until = now + Duration::from_secs((10 + self.stop * 17 % 40).into());
            self.stop += 1;
        }
    }
}

/// Irrational strides scatter the spots evenly over each place.
fn spot(round: [Place; 2], stop: u32) -> Point {
    let Point { latitude, longitude } = round[stop as usize % 2].point;
    let radius = SPREAD / METRES_A_DEGREE * (f64::from(stop) * 0.754_878).fract().sqrt();
    let (north, east) = (f64::from(stop) * 2.399_963).sin_cos();
    let longitude = longitude + radius * east / latitude.to_radians().cos();
    Point { latitude: latitude + radius * north, longitude }
}

/// Good enough within a town.
fn metres(a: Point, b: Point) -> f64 {
    let east = (a.longitude - b.longitude) * a.latitude.to_radians().cos();
    METRES_A_DEGREE * east.hypot(a.latitude - b.latitude)
}
