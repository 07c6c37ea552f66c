//! The non-INVITE server transaction (RFC 3261 §17.2.2).
//!
//! It has no Proceeding state, because we send no provisional response to such a request.

use std::time::Instant;

use super::timing::Timing;

#[derive(Debug)]
pub(super) enum NonInviteServer {
    Trying,
    Completed { timer_j: Instant },
}

impl NonInviteServer {
    pub(super) fn respond(&mut self, now: Instant, timing: &Timing, reliable: bool) {
        *self = Self::Completed { timer_j: if reliable { now } else { now + timing.timeout() } };
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        match self {
            Self::Trying => None,
            Self::Completed { timer_j } => Some(*timer_j),
        }
    }
}
