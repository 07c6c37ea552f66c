//! The run loop's side of being a node: it takes tidings, and notices when it has been paused.

use std::{
    future::pending,
    time::{Duration, Instant},
};

use muster_store::Cluster;
use muster_system::Tidings;
use tokio::time::{Interval, MissedTickBehavior, interval};

use super::ServerError;

/// An idle loop turns this often, so that a pause shows.
const TICK: Duration = Duration::from_millis(250);
/// No shorter pause can cost a node its place.
const PAUSE: Duration = Duration::from_millis(1500);

#[derive(Debug)]
pub(super) struct Member {
    pub(super) cluster: Cluster,
    tick: Interval,
    last_turn: Instant,
}

impl Member {
    pub(super) fn start(cluster: Cluster) -> Self {
        cluster.start();
        let mut tick = interval(TICK);
        tick.set_missed_tick_behavior(MissedTickBehavior::Delay);
        Self { cluster, tick, last_turn: Instant::now() }
    }

    /// Tidings, or `None` for a tick. Never completes for a single server. Cancel-safe.
    pub(super) async fn next(member: Option<&mut Self>) -> Result<Option<Tidings>, ServerError> {
        let Some(Self { cluster, tick, .. }) = member else { return pending().await };
        tokio::select! {
            tidings = cluster.next() => tidings.map(Some).ok_or(ServerError::Replaced),
            _ = tick.tick() => Ok(None),
        }
    }

    /// Comes before anything is sent. After a pause it waits for the database's word.
    pub(super) async fn vouch(&mut self) -> Result<(), ServerError> {
        if self.last_turn.elapsed() > PAUSE && !self.cluster.confirm().await {
            return Err(ServerError::Replaced);
        }
        self.last_turn = Instant::now();
        Ok(())
    }
}
