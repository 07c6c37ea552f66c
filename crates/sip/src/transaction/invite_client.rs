//! The INVITE client transaction (RFC 3261 §17.1.1, RFC 6026 §7.2).

use std::time::{Duration, Instant};

use super::timing::{Backoff, Due, Timing};

/// RFC 3261 §17.1.1.2: at least 32 s, whatever T1 is.
const TIMER_D: Duration = Duration::from_secs(32);

#[derive(Debug)]
pub(super) enum InviteClient {
    /// Timers A and B run.
    Calling(Backoff),
    /// Waits as long as its user does; after a CANCEL, for 64·T1 (§9.1).
    Proceeding {
        give_up: Option<Instant>,
    },
    Completed {
        timer_d: Instant,
    },
    Accepted {
        timer_m: Instant,
    },
}

/// What to do with a response.
#[derive(Debug, Default, PartialEq, Eq)]
pub(super) struct Verdict {
    pub(super) pass_up: bool,
    pub(super) acknowledge: bool,
}

impl InviteClient {
    pub(super) fn start(now: Instant, timing: &Timing, reliable: bool) -> Self {
        Self::Calling(Backoff::start(now, timing, Duration::MAX, !reliable))
    }

    pub(super) fn handle_response(
        &mut self,
        now: Instant,
        timing: &Timing,
        reliable: bool,
        status: u16,
    ) -> Verdict {
        match (&*self, status) {
            (Self::Calling(_), ..200) => *self = Self::Proceeding { give_up: None },
            (Self::Proceeding { .. }, ..200) | (Self::Accepted { .. }, 200..300) => {}
            (Self::Calling(_) | Self::Proceeding { .. }, 200..300) => {
                *self = Self::Accepted { timer_m: now + timing.timeout() };
            }
            (Self::Calling(_) | Self::Proceeding { .. }, _) => {
                *self = Self::Completed { timer_d: if reliable { now } else { now + TIMER_D } };
                return Verdict { pass_up: true, acknowledge: true };
            }
            (Self::Completed { .. }, 300..) => {
                return Verdict { pass_up: false, acknowledge: true };
            }
            _ => return Verdict::default(),
        }
        Verdict { pass_up: true, acknowledge: false }
    }

    /// Whether a CANCEL may go out now: once, and only after a provisional response (§9.1).
    pub(super) fn cancel(&mut self, now: Instant, timing: &Timing) -> bool {
        let Self::Proceeding { give_up: give_up @ None } = self else { return false };
        *give_up = Some(now + timing.timeout());
        true
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        match self {
            Self::Calling(backoff) => Some(backoff.deadline()),
            Self::Proceeding { give_up } => *give_up,
            Self::Completed { timer_d: at } | Self::Accepted { timer_m: at } => Some(*at),
        }
    }

    pub(super) fn handle_timeout(&mut self, now: Instant) -> Due {
        match self {
            Self::Calling(backoff) => backoff.handle_timeout(now),
            Self::Proceeding { .. } => Due::TimedOut,
            Self::Completed { .. } | Self::Accepted { .. } => Due::Terminated,
        }
    }
}
