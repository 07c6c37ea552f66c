//! The INVITE server transaction (RFC 3261 §17.2.1, RFC 6026 §7.1).
//!
//! It also repeats a 2xx until its ACK (§13.3.1.4) and a reliable 1xx until its PRACK (RFC 3262 §3).
//! The RFCs give that work to the layer above, but it needs the same response and the same clock.

use std::time::{Duration, Instant};

use super::timing::{Backoff, Due, Timing};

/// §17.2.1: an INVITE that has had no response for this long gets 100 Trying.
const TRYING_AFTER: Duration = Duration::from_millis(200);

#[derive(Debug)]
pub(super) enum InviteServer {
    /// Proceeding, before any response.
    Received {
        trying: Instant,
    },
    Proceeding {
        awaiting_prack: Option<Backoff>,
    },
    /// Timers G and H run.
    Completed(Backoff),
    Confirmed {
        timer_i: Instant,
    },
    Accepted {
        awaiting_ack: Option<Backoff>,
        timer_l: Instant,
    },
}

impl InviteServer {
    pub(super) fn start(now: Instant) -> Self {
        Self::Received { trying: now + TRYING_AFTER }
    }

    pub(super) fn respond(&mut self, now: Instant, timing: &Timing, reliable: bool, status: u16) {
        match status {
            ..200 if matches!(self, Self::Proceeding { .. }) => {}
            ..200 => *self = Self::Proceeding { awaiting_prack: None },
            200..300 => {
                // A later hop may be UDP, so a 2xx is repeated on every transport.
                let awaiting_ack = Some(Backoff::start(now, timing, timing.t2, true));
                *self = Self::Accepted { awaiting_ack, timer_l: now + timing.timeout() };
            }
            _ => *self = Self::Completed(Backoff::start(now, timing, timing.t2, !reliable)),
        }
    }

    /// Starts or stops repeating the last provisional response.
    pub(super) fn await_prack(&mut self, now: Instant, timing: &Timing, wanted: bool) {
        if let Self::Proceeding { awaiting_prack } = self {
            *awaiting_prack = wanted.then(|| Backoff::start(now, timing, Duration::MAX, true));
        }
    }

    /// Returns whether this is the first ACK of a 2xx, which the dialog must hear of.
    pub(super) fn handle_ack(&mut self, now: Instant, timing: &Timing, reliable: bool) -> bool {
        match self {
            Self::Accepted { awaiting_ack, .. } => return awaiting_ack.take().is_some(),
            Self::Completed(_) => {
                *self = Self::Confirmed { timer_i: if reliable { now } else { now + timing.t4 } };
            }
            Self::Received { .. } | Self::Proceeding { .. } | Self::Confirmed { .. } => {}
        }
        false
    }

    /// Whether a retransmitted INVITE gets the last response again, or is absorbed.
    pub(super) fn repeats_response(&self) -> bool {
        matches!(self, Self::Proceeding { .. } | Self::Completed(_))
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        match self {
            Self::Proceeding { awaiting_prack } => awaiting_prack.as_ref().map(Backoff::deadline),
            Self::Completed(backoff) | Self::Accepted { awaiting_ack: Some(backoff), .. } => {
                Some(backoff.deadline())
            }
            Self::Received { trying: at }
            | Self::Confirmed { timer_i: at }
            | Self::Accepted { timer_l: at, .. } => Some(*at),
        }
    }

    pub(super) fn handle_timeout(&mut self, now: Instant) -> Due {
        match self {
            Self::Proceeding { awaiting_prack: Some(backoff) }
            | Self::Accepted { awaiting_ack: Some(backoff), .. } => backoff.handle_timeout(now),
            Self::Completed(backoff) => match backoff.handle_timeout(now) {
                Due::TimedOut => Due::Terminated,
                due => due,
            },
            _ => Due::Terminated,
        }
    }
}
