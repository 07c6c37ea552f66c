//! How many requests each user has sent in the present second.

use std::{
    collections::HashMap,
    time::{Duration, Instant},
};

use muster_bodies::McId;
use muster_sip::{Reply, StatusCode};

/// Urgent requests count apart, so that a client in a loop leaves its user able to call for help.
#[derive(Debug, Default)]
pub(super) struct Shares {
    counts: HashMap<(McId, bool), usize>,
    until: Option<Instant>,
}

impl Shares {
    pub(super) fn take(
        &mut self,
        now: Instant,
        limit: usize,
        user: &McId,
        is_urgent: bool,
    ) -> Result<(), Reply> {
        if self.until.is_none_or(|until| until <= now) {
            self.counts.clear();
            self.until = Some(now + Duration::from_secs(1));
        }
        let count = self.counts.entry((user.clone(), is_urgent)).or_default();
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
