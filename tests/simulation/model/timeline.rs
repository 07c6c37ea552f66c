//! A value and all that it has been.

use std::time::{Duration, Instant};

/// The store keeps times to the millisecond.
const BLUR: Duration = Duration::from_millis(2);

/// From one time to another, both included.
pub(super) type Span = (Instant, Instant);

pub(super) struct Timeline<T>(Vec<(Instant, T)>);

impl<T> Timeline<T> {
    pub(super) fn new(now: Instant, value: T) -> Self {
        Self(vec![(now, value)])
    }

    /// Holds from `time` on, in place of whatever was foreseen for later.
    pub(super) fn set(&mut self, time: Instant, value: T) {
        self.0.truncate(self.0.partition_point(|(since, _)| *since <= time));
        self.0.push((time, value));
    }

    pub(super) fn at(&self, time: Instant) -> &T {
        &self.0[self.index_at(time)].1
    }

    pub(super) fn during(&self, (start, end): Span) -> impl Iterator<Item = &T> {
        self.0[self.index_at(start - BLUR)..=self.index_at(end + BLUR)].iter().map(|(_, it)| it)
    }

    fn index_at(&self, time: Instant) -> usize {
        self.0.partition_point(|(since, _)| *since <= time).saturating_sub(1)
    }
}
