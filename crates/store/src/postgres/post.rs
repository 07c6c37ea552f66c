//! Letters between nodes. They go through the database, so nodes need no other way to each other.

use std::{
    sync::{Arc, atomic::Ordering::Relaxed},
    time::Duration,
};

use muster_system::{Node, NodeId};
use tokio::time::timeout;

use super::{
    cluster::Shared,
    line::{Line, Result},
};

const PATIENCE: Duration = Duration::from_secs(10);
/// How often the box is looked into without a notification.
const INTERVAL: Duration = Duration::from_secs(1);

/// A node's way to the others. Letters to one node keep their order; an outage may lose some.
#[derive(Clone, Debug)]
pub struct Post {
    shared: Arc<Shared>,
    pub(super) line: Arc<Line>,
}

impl Post {
    pub(super) fn new(shared: Arc<Shared>, line: Line) -> Self {
        Self { shared, line: Arc::new(line) }
    }

    /// The other nodes.
    pub fn others(&self) -> Vec<Node> {
        self.shared.roll.borrow().nodes.clone()
    }

    /// Completes when the other nodes are no longer `known`.
    pub async fn others_differ(&self, known: &[Node]) {
        let mut roll = self.shared.roll.subscribe();
        // It cannot fail, since the sender is ours.
        let _ = roll.wait_for(|roll| roll.nodes != known).await;
    }

    /// Has this node told every row about users again, as it must be after it has gained users.
    pub fn ask_for_all_users(&self) {
        self.shared.wants_all.store(true, Relaxed);
        self.shared.wake_follower.notify_one();
    }

    /// Sends a letter.
    pub async fn send(&self, to: NodeId, body: &[u8]) -> Result<()> {
        let insert = "WITH sent AS (INSERT INTO mail (recipient, sender, body) VALUES ($1, $2, $3) \
            RETURNING recipient) SELECT pg_notify(current_schema(), 'mail ' || recipient) FROM sent";
        let from = self.shared.id;
        let sent = self.line.run(PATIENCE, |session| async move {
            Ok(session.execute(&session.statement(insert).await?, &[&to.0, &from.0, &body]).await?)
        });
        sent.await.map(drop)
    }

    /// Waits for letters, and returns each with its sender.
    pub async fn receive(&self) -> Vec<(NodeId, Vec<u8>)> {
        let take = "WITH taken AS (DELETE FROM mail WHERE recipient = $1 RETURNING *) \
            SELECT sender, body FROM taken ORDER BY serial";
        loop {
            let _ = timeout(INTERVAL, self.shared.wake_post.notified()).await;
            let letters = self.line.run(PATIENCE, |session| async move {
                let rows =
                    session.query(&session.statement(take).await?, &[&self.shared.id.0]).await?;
                rows.iter().map(|row| Ok((NodeId(row.try_get(0)?), row.try_get(1)?))).collect()
            });
            // An outage is the beat's to report.
            let letters: Vec<_> = letters.await.unwrap_or_default();
            if !letters.is_empty() {
                return letters;
            }
        }
    }
}
