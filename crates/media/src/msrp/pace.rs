//! Tells a slow link from a sender who only trickles enough to keep memory or spool space taken.

use std::time::{Duration, Instant};

use super::Failure;

/// How far the sender of a session's unfinished messages has got, at the lowest rate allowed.
#[derive(Debug, Default)]
pub(super) struct Pace(Option<Instant>);

impl Pace {
    pub(super) fn restart(&mut self, now: Instant) {
        self.0 = Some(now);
    }

    /// Takes `bytes` more. Being fast earns nothing for later, and a sender may fall behind by two
    /// time-outs, so that one long pause is for the time-out to judge.
    pub(super) fn advance(
        &mut self,
        now: Instant,
        bytes: usize,
        min_rate: u32,
        timeout: Duration,
    ) -> Result<(), Failure> {
        let earned = Duration::from_secs(bytes as u64).checked_div(min_rate);
        let reached = self.0.zip(earned).map_or(now, |(reached, earned)| now.min(reached + earned));
        self.0 = Some(reached);
        match (now - reached) / 2 > timeout {
            true => Err(Failure::Trickle { min_rate }),
            false => Ok(()),
        }
    }
}
