//! Where users are.

use std::{mem, sync::Arc, time::Instant};

use muster_bodies::{McId, Point};

use crate::{
    Cause, Directory, PlaceError, UnknownUser, User,
    criteria::fold,
    geometry::Position,
    index::Trigger,
    user::{Lapsed, Reported, UserNumber},
};

/// The longest name of a cell, in bytes. An NR cell in a location report has 42.
pub const MAX_CELL_LENGTH: usize = 64;

/// What is known of where a user is: a point, a cell or both.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Location<'a> {
    /// The last reported point, unless it is too old.
    pub point: Option<Point>,
    /// The last reported serving cell in lower case, unless it is too old.
    pub cell: Option<&'a str>,
}

/// Why a location report is refused.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum LocationError {
    /// There is no such user.
    #[error(transparent)]
    UnknownUser(#[from] UnknownUser),
    /// The point is not on the earth.
    #[error(transparent)]
    Point(#[from] PlaceError),
    /// The cell is empty or longer than [`MAX_CELL_LENGTH`].
    #[error("a cell has 1 to {MAX_CELL_LENGTH} characters")]
    Cell,
}

impl Directory {
    /// Records where a user is, for both services. The user need not be bound.
    ///
    /// A part that the report leaves out stays as it was and goes stale by its own age, so a
    /// client that has lost its satellite fix for a moment does not drop out of its groups.
    pub fn report_location(
        &mut self,
        now: Instant,
        id: &McId,
        point: Option<Point>,
        cell: Option<&str>,
    ) -> Result<(), LocationError> {
        self.handle_timeout(now);
        let number = self.users.number(id)?;
        let (position, cell) = (point.map(Position::new).transpose()?, cell.map(fold));
        if cell.as_ref().is_some_and(|cell| !(1..=MAX_CELL_LENGTH).contains(&cell.len())) {
            return Err(LocationError::Cell);
        }
        let until = now + self.settings.location_max_age;
        let mut triggers = Vec::new();
        if let Some(value) = position {
            triggers = self.set_position(number, Some(Reported { value, until }));
        }
        if let Some(value) = cell {
            triggers.extend(self.set_cell(number, Some(Reported { value, until })));
        }
        self.review(now, number, &triggers, Cause::Moved);
        self.set_timer(number);
        Ok(())
    }

    /// Where a user is, if anything fresh is known.
    pub fn location(&self, now: Instant, id: &McId) -> Option<Location<'_>> {
        let user = self.user(id)?;
        let point = user.position(now).map(Position::point);
        let cell = user.cell(now).map(|cell| &**cell);
        (point.is_some() || cell.is_some()).then_some(Location { point, cell })
    }

    /// Forgets where a user is.
    pub fn clear_location(&mut self, now: Instant, id: &McId) -> Result<(), UnknownUser> {
        self.clear(now, id, Self::forget_location)
    }

    /// Forgets a user's point, and leaves the cell.
    pub fn clear_point(&mut self, now: Instant, id: &McId) -> Result<(), UnknownUser> {
        self.clear(now, id, |directory, number| directory.set_position(number, None))
    }

    /// Forgets a user's cell, and leaves the point.
    pub fn clear_cell(&mut self, now: Instant, id: &McId) -> Result<(), UnknownUser> {
        self.clear(now, id, |directory, number| directory.set_cell(number, None))
    }

    fn clear(
        &mut self,
        now: Instant,
        id: &McId,
        forget: fn(&mut Self, UserNumber) -> Vec<Trigger>,
    ) -> Result<(), UnknownUser> {
        self.handle_timeout(now);
        let number = self.users.number(id)?;
        let triggers = forget(self, number);
        self.review(now, number, &triggers, Cause::Moved);
        Ok(())
    }

    pub(super) fn drop_stale_location(&mut self, now: Instant, number: UserNumber) {
        let user = &mut self.users[number];
        let [position, cell] = [user.position_until(), user.cell_until()]
            .map(|until| until.filter(|until| *until <= now));
        user.lapsed = position.or(cell).map(|_| Box::new(Lapsed { position, cell }));

        let mut triggers = Vec::new();
        if self.users[number].position(now).is_none() {
            triggers = self.set_position(number, None);
        }
        if self.users[number].cell(now).is_none() {
            triggers.extend(self.set_cell(number, None));
        }
        self.review(now, number, &triggers, Cause::LocationStale);
    }

    /// The triggers matter only for a user who is in some watch.
    pub(super) fn forget_location(&mut self, number: UserNumber) -> Vec<Trigger> {
        self.users[number].lapsed = None;
        let mut triggers = self.set_position(number, None);
        triggers.extend(self.set_cell(number, None));
        triggers
    }

    fn set_position(
        &mut self,
        number: UserNumber,
        new: Option<Reported<Position>>,
    ) -> Vec<Trigger> {
        let User { position: slot, signature, .. } = &mut self.users[number];
        let old = mem::replace(slot, new);
        let [from, to] = [&old, &*slot].map(|at| at.as_ref().map(|at| &at.value));
        self.user_index.grid.relocate(number, to);
        self.watch_index.for_move(*signature, from, to)
    }

    fn set_cell(&mut self, number: UserNumber, new: Option<Reported<String>>) -> Vec<Trigger> {
        let slot = &mut self.users[number].cell;
        if let (Some(old), Some(new)) = (&mut *slot, &new)
            && *old.value == new.value
        {
            old.until = new.until;
            return Vec::new();
        }
        let from = slot.take().map(|old| old.value);
        if let Some(from) = &from {
            self.user_index.leave_cell(number, from);
        }
        *slot = new.map(|Reported { value, until }| Reported {
            value: self.user_index.enter_cell(number, Arc::from(value)),
            until,
        });
        Trigger::for_cells(from.as_ref(), slot.as_ref().map(|new| &new.value))
    }
}
