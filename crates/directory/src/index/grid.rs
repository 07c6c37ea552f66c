//! Users by where they are.
//!
//! Users move all the time and gather on one spot, both of which an R-tree takes badly. In a
//! sorted grid most moves change nothing, and a crowd costs no more than anyone else.

use std::{collections::BTreeSet, iter};

use crate::{
    geometry::{Bounds, Position},
    user::UserNumber,
};

/// Rows and columns in a degree: a square is 434 m high.
const STEPS: f64 = 256.0;

/// Row, column and user.
#[derive(Debug, Default)]
pub(crate) struct Grid(BTreeSet<(i32, i32, UserNumber)>);

impl Grid {
    pub(crate) fn relocate(
        &mut self,
        user: UserNumber,
        from: Option<&Position>,
        to: Option<&Position>,
    ) {
        let entry = |at: &Position| (step(at.point().latitude), step(at.point().longitude), user);
        let (from, to) = (from.map(entry), to.map(entry));
        if from == to {
            return;
        }
        if let Some(from) = from {
            self.0.remove(&from);
        }
        self.0.extend(to);
    }

    /// The users in every square that the box touches.
    pub(super) fn around(&self, bounds: Bounds) -> impl Iterator<Item = UserNumber> {
        let [south, north, west, east] =
            [bounds.south, bounds.north, bounds.west, bounds.east].map(step);
        let occupied_from = |row| self.0.range((row, i32::MIN, 0)..).next().map(|entry| entry.0);
        iter::successors(occupied_from(south), move |row| occupied_from(row + 1))
            .take_while(move |&row| row <= north)
            .flat_map(move |row| self.0.range((row, west, 0)..=(row, east, UserNumber::MAX)))
            .map(|&(_, _, user)| user)
    }
}

fn step(degrees: f64) -> i32 {
    (degrees * STEPS).floor() as i32
}
