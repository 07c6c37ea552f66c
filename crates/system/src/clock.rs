//! Dates, for what outlives the process.

use std::time::{Duration, Instant, SystemTime};

/// Milliseconds since 1970-01-01 UTC.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Date(pub i64);

/// One moment on both clocks, by which instants and dates convert.
#[derive(Clone, Copy, Debug)]
pub struct Clock {
    instant: Instant,
    date: Date,
}

impl Date {
    /// The date `time` earlier.
    pub fn before(self, time: Duration) -> Self {
        Self(self.0.saturating_sub(milliseconds(time)))
    }
}

impl From<SystemTime> for Date {
    fn from(time: SystemTime) -> Self {
        Self(milliseconds(time.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default()))
    }
}

impl Clock {
    /// A clock on which `instant` is `date`.
    pub fn new(instant: Instant, date: Date) -> Self {
        Self { instant, date }
    }

    /// The date at `instant`.
    pub fn date(&self, instant: Instant) -> Date {
        let later = milliseconds(instant.saturating_duration_since(self.instant));
        let earlier = milliseconds(self.instant.saturating_duration_since(instant));
        Date(self.date.0.saturating_add(later - earlier))
    }

    /// The instant at `date`. One that the platform cannot express counts as the clock's start.
    pub fn instant(&self, date: Date) -> Instant {
        let distance = Duration::from_millis(date.0.abs_diff(self.date.0));
        let instant = if date < self.date {
            self.instant.checked_sub(distance)
        } else {
            self.instant.checked_add(distance)
        };
        instant.unwrap_or(self.instant)
    }
}

fn milliseconds(time: Duration) -> i64 {
    time.as_millis().try_into().unwrap_or(i64::MAX)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn dates_on_either_side_of_the_start_convert_both_ways() {
        let start = Instant::now();
        let clock = Clock::new(start, Date(1_000_000));
        assert_eq!(clock.date(start + Duration::from_millis(1500)), Date(1_001_500));
        for date in [Date(998_000), Date(1_000_000), Date(9_000_000)] {
            assert_eq!(clock.date(clock.instant(date)), date);
        }
    }
}
