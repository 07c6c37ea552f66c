//! How many requests each user has sent in the present second.

use std::{
    collections::HashMap,
    time::{Duration, Instant},
};

use muster_bodies::McId;
use muster_sip::{Reply, StatusCode};

use super::Gate;

/// Requests count apart by kind, so that a client in a loop leaves its user able to call for help.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Share {
    Normal,
    Urgent,
    /// Joining a running group or ending an alert, which need not show how urgent that is.
    Running,
}

impl Gate {
    /// Counts a normal request whose user is known only late, and that no overload refuses.
    pub(crate) fn count(&mut self, now: Instant, user: &McId) -> Result<(), Reply> {
        self.shares.take(now, self.limits.max_requests_per_user, user, Share::Normal)
    }
}

#[derive(Debug, Default)]
pub(super) struct Shares {
    counts: HashMap<(McId, Share), usize>,
    until: Option<Instant>,
}

impl Shares {
    pub(super) fn take(
        &mut self,
        now: Instant,
        limit: usize,
        user: &McId,
        share: Share,
    ) -> Result<(), Reply> {
        if self.until.is_none_or(|until| until <= now) {
            self.counts.clear();
            self.until = Some(now + Duration::from_secs(1));
        }
        let count = self.counts.entry((user.clone(), share)).or_default();
        *count += 1;
        if *count <= limit {
            return Ok(());
        }
        // A 503 would make a core shun this server for all its users.
        let refusal = Reply::new(StatusCode::ServerInternalError)
            .warning(format_args!("{user} may send at most {limit} requests a second"))
            .header("Retry-After", 1);
        // One line a second tells the log enough.
        Err(if *count - 1 == limit { refusal } else { refusal.shed() })
    }
}
