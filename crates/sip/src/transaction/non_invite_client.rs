//! The non-INVITE client transaction (RFC 3261 §17.1.2).
//!
//! It ends on its final response. Completed and timer K exist only to absorb retransmissions of
//! that response, and a response without a transaction is dropped anyway (RFC 6026 §8.9).

use std::time::Instant;

use super::timing::{Backoff, Due, Timing};

/// Trying and Proceeding, in which timers E and F run.
#[derive(Debug)]
pub(super) struct NonInviteClient(Backoff);

impl NonInviteClient {
    pub(super) fn start(now: Instant, timing: &Timing, reliable: bool) -> Self {
        Self(Backoff::start(now, timing, timing.t2, !reliable))
    }

    /// §17.1.2.2: in Proceeding, timer E is reset to T2.
    pub(super) fn handle_provisional(&mut self) {
        self.0.slow_down();
    }

    pub(super) fn deadline(&self) -> Instant {
        self.0.deadline()
    }

    pub(super) fn handle_timeout(&mut self, now: Instant) -> Due {
        self.0.handle_timeout(now)
    }
}
