//! Tells overload from a burst or a pause, by how long inputs wait.

use std::time::{Duration, Instant};

use super::Overload;
use crate::Limits;

/// The most that the time between two late inputs counts for, so that a pause counts for little.
const LONGEST_STEP: Duration = Duration::from_millis(100);
/// With less new work than this, being behind is not for refusals to mend.
const LEAST_WORK: u64 = 16;
/// How long a level lasts after the last input that waited longer than it tolerates.
const CALM: Duration = Duration::from_secs(5);

#[derive(Debug, Default)]
pub(super) struct Lag {
    pub(super) level: Overload,
    /// When the level falls.
    calm_at: Option<Instant>,
    /// Those of the input in hand.
    wait: Duration,
    is_crowded: bool,
    spell: Option<Spell>,
}

/// A time in which inputs have been late, at the present level.
#[derive(Debug)]
struct Spell {
    length: Duration,
    last: Instant,
    /// The new work in it that was late.
    taken: u64,
    refused: u64,
}

impl Lag {
    pub(super) fn handle_backlog(
        &mut self,
        now: Instant,
        limits: &Limits,
        wait: Duration,
        is_crowded: bool,
    ) {
        (self.wait, self.is_crowded) = (wait, is_crowded);
        if self.exceeds(limits, self.level) {
            self.calm_at = Some(now + CALM);
        }
        if !self.is_late(limits) {
            // An input from a quiet source says nothing of the busy ones.
            self.spell.take_if(|spell| now - spell.last > limits.max_wait);
            return;
        }
        let new = Spell { length: Duration::ZERO, last: now, taken: 0, refused: 0 };
        let spell = self.spell.get_or_insert(new);
        spell.length += (now - std::mem::replace(&mut spell.last, now)).min(LONGEST_STEP);
        let is_urgent = is_crowded && self.level == Overload::None;
        // Refusing what is left helps only if that is a good part of the load.
        let would_help = spell.taken >= LEAST_WORK.max(spell.refused / 3);
        if would_help && (is_urgent || spell.length >= limits.overload_after) {
            self.level = match self.level {
                Overload::None => Overload::Normal,
                Overload::Normal => Overload::ImminentPeril,
                Overload::ImminentPeril | Overload::Emergency => Overload::Emergency,
            };
            (self.spell, self.calm_at) = (None, Some(now + CALM));
        }
    }

    /// Whether the input in hand, new work that `level` refuses, is taken. In overload it still is
    /// whenever the queue is short, so the server goes on doing all that it can.
    pub(super) fn admits(&mut self, limits: &Limits, level: Overload) -> bool {
        let (admits, is_late) =
            (self.level < level || !self.exceeds(limits, level), self.is_late(limits));
        if let Some(spell) = self.spell.as_mut().filter(|_| is_late) {
            *(if admits { &mut spell.taken } else { &mut spell.refused }) += 1;
        }
        admits
    }

    pub(super) fn handle_timeout(&mut self, now: Instant) {
        if self.calm_at.take_if(|calm_at| *calm_at <= now).is_some() {
            self.level = match self.level {
                Overload::None | Overload::Normal => Overload::None,
                Overload::ImminentPeril => Overload::Normal,
                Overload::Emergency => Overload::ImminentPeril,
            };
            self.calm_at = (self.level > Overload::None).then(|| now + CALM);
        }
    }

    pub(super) fn next_deadline(&self) -> Option<Instant> {
        self.calm_at
    }

    fn is_late(&self, limits: &Limits) -> bool {
        self.is_crowded || self.wait > limits.max_wait
    }

    /// Each level tolerates a longer wait than the one below, whose flood it therefore outlives.
    fn exceeds(&self, limits: &Limits, level: Overload) -> bool {
        match level {
            Overload::None => false,
            Overload::Normal => self.is_crowded || self.wait > limits.max_wait / 10,
            Overload::ImminentPeril => self.is_crowded || self.wait > limits.max_wait / 2,
            Overload::Emergency => self.is_late(limits),
        }
    }
}
