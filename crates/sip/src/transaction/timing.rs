//! The timer values of RFC 3261 §17 and the doubling schedule that several machines share.

use std::time::{Duration, Instant};

/// The base values from which every transaction timer derives.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Timing {
    /// The estimate of a round trip.
    pub t1: Duration,
    /// The longest gap between retransmissions.
    pub t2: Duration,
    /// How long a message may stay in the network.
    pub t4: Duration,
}

impl Default for Timing {
    fn default() -> Self {
        Self {
            t1: Duration::from_millis(500),
            t2: Duration::from_secs(4),
            t4: Duration::from_secs(5),
        }
    }
}

impl Timing {
    /// 64·T1: timers B, F, H, J, L and M.
    pub fn timeout(&self) -> Duration {
        self.t1 * 64
    }
}

/// What a machine wants when its deadline has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Due {
    Retransmit,
    /// The answer that it waited for did not come.
    TimedOut,
    /// It has absorbed retransmissions for long enough.
    Terminated,
}

/// A message that is repeated at doubling gaps, and given up after 64·T1.
#[derive(Clone, Copy, Debug)]
pub(super) struct Backoff {
    gap: Duration,
    longest_gap: Duration,
    next: Option<Instant>,
    give_up: Instant,
}

impl Backoff {
    /// Without `repeat`, as on a reliable transport, it only gives up.
    pub(super) fn start(
        now: Instant,
        timing: &Timing,
        longest_gap: Duration,
        repeat: bool,
    ) -> Self {
        let next = repeat.then(|| now + timing.t1);
        Self { gap: timing.t1, longest_gap, next, give_up: now + timing.timeout() }
    }

    pub(super) fn slow_down(&mut self) {
        self.gap = self.longest_gap;
    }

    pub(super) fn deadline(&self) -> Instant {
        self.next.map_or(self.give_up, |next| next.min(self.give_up))
    }

    pub(super) fn handle_timeout(&mut self, now: Instant) -> Due {
        if now >= self.give_up {
            return Due::TimedOut;
        }
        self.gap = self.gap.saturating_mul(2).min(self.longest_gap);
        self.next = Some(now + self.gap);
        Due::Retransmit
    }
}
