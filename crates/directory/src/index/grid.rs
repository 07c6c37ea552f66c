//! Users by where they are.
//!
//! Users move all the time and gather on one spot, both of which an R-tree takes badly. In a
//! sorted grid most moves change nothing, and a crowd costs no more than anyone else.

use std::{collections::BTreeSet, iter, mem};

use roaring::RoaringBitmap;

use crate::{
    geometry::{Bounds, Position},
    user::UserNumber,
};

/// Rows and columns in a degree: a square is 434 m high.
const STEPS: f64 = 256.0;

#[derive(Debug, Default)]
pub(crate) struct Grid {
    by_square: BTreeSet<(Square, UserNumber)>,
    by_user: Vec<Option<Square>>,
}

/// Row and column.
type Square = (i32, i32);

/// The south-western and the north-eastern square of a box.
#[derive(Clone, Copy)]
struct Block(Square, Square);

impl Grid {
    pub(crate) fn relocate(&mut self, user: UserNumber, to: Option<&Position>) {
        let to = to.map(Position::point).map(|point| square(point.latitude, point.longitude));
        self.by_user.resize(self.by_user.len().max(user as usize + 1), None);
        let from = mem::replace(&mut self.by_user[user as usize], to);
        if from == to {
            return;
        }
        if let Some(from) = from {
            self.by_square.remove(&(from, user));
        }
        self.by_square.extend(to.map(|to| (to, user)));
    }

    /// Those of `users` who are in a square that one of the boxes touches.
    pub(super) fn among(
        &self,
        users: &RoaringBitmap,
        boxes: impl Iterator<Item = Bounds>,
    ) -> RoaringBitmap {
        let blocks: Vec<_> =
            boxes.map(|b| Block(square(b.south, b.west), square(b.north, b.east))).collect();
        // Go through the smaller side: the users in the blocks, or the users given.
        let mut inside = blocks.iter().flat_map(|&block| self.users_in(block));
        let mut found: Vec<_> = inside.by_ref().take(users.len() as usize).collect();
        if inside.next().is_none() {
            found.sort_unstable();
            return found.into_iter().filter(|&user| users.contains(user)).collect();
        }
        let square_of = |user| self.by_user.get(user as usize).copied().flatten();
        let in_block = |square| blocks.iter().any(|block| block.contains(square));
        users.iter().filter(|&user| square_of(user).is_some_and(in_block)).collect()
    }

    fn users_in(
        &self,
        Block((south, west), (north, east)): Block,
    ) -> impl Iterator<Item = UserNumber> {
        let occupied_from =
            |row| self.by_square.range(((row, i32::MIN), 0)..).next().map(|&((row, _), _)| row);
        iter::successors(occupied_from(south), move |row| occupied_from(row + 1))
            .take_while(move |&row| row <= north)
            .flat_map(move |row| self.by_square.range(((row, west), 0)..((row, east + 1), 0)))
            .map(|&(_, user)| user)
    }
}

impl Block {
    fn contains(self, (row, column): Square) -> bool {
        let Self((south, west), (north, east)) = self;
        (south..=north).contains(&row) && (west..=east).contains(&column)
    }
}

fn square(latitude: f64, longitude: f64) -> Square {
    ((latitude * STEPS).floor() as i32, (longitude * STEPS).floor() as i32)
}
