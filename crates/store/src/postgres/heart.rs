//! A node's beat, and its watch on the beats of the others.
//!
//! No clocks are compared. A node counts as dead if its beat has stood still while ours went on, so
//! an outage of the database kills nobody.

use std::{
    collections::HashMap,
    sync::{Arc, atomic::Ordering::Relaxed},
    time::{Duration, Instant},
};

use muster_system::{Node, NodeId};
use tokio::{sync::watch, time::timeout};
use tokio_postgres::Row;

use super::{
    cluster::{Lease, Roll, Shared, session_name},
    line::{Line, Result, Session},
};

const INTERVAL: Duration = Duration::from_millis(300);
/// For how long a beat must stand still.
const LEASE: Duration = Duration::from_millis(2400);
/// How long one beat may take. After a longer gap in ours, the others get a second lease.
const PATIENCE: Duration = Duration::from_millis(1500);

pub(super) struct Heart {
    shared: Arc<Shared>,
    line: Line,
    lease: watch::Sender<Lease>,
    last_beat: Instant,
    is_announced: bool,
    /// Each other node's beat, and when that counts as standing still.
    others: HashMap<NodeId, (i64, Instant)>,
}

/// A row of `nodes`.
struct Record {
    node: Node,
    beat: i64,
    applied: i64,
    is_serving: bool,
    has_left: bool,
    heir: Option<NodeId>,
    is_settled: bool,
}

impl Heart {
    pub(super) fn new(shared: Arc<Shared>, line: Line, lease: watch::Sender<Lease>) -> Self {
        let (last_beat, others) = (Instant::now(), HashMap::new());
        Self { shared, line, lease, last_beat, is_announced: false, others }
    }

    pub(super) async fn run(mut self) {
        let mut is_failing = false;
        loop {
            let began = Instant::now();
            // An heir ends our connections, so one failure says nothing of the database.
            let mut result = self.beat().await;
            if result.is_err() {
                result = self.beat().await;
            }
            let was_failing = std::mem::replace(&mut is_failing, result.is_err());
            match (&result, was_failing) {
                (Err(cause), false) => tracing::warn!(%cause, "the database cannot be reached"),
                (Ok(_), true) => tracing::info!("the database is back"),
                _ => {}
            }
            if let Ok(None) = result {
                self.lease.send_replace(Lease::Lost { was_cut_off: was_failing });
                return;
            }
            self.lease.send_replace(Lease::Held(began));
            if let Ok(Some(records)) = result {
                self.review(records).await;
            }
            let _ = timeout(INTERVAL, self.shared.wake_heart.notified()).await;
        }
    }

    /// The other nodes, or `None` if this one is no node any more.
    async fn beat(&mut self) -> Result<Option<Vec<Record>>> {
        let (shared, is_serving) = (&*self.shared, self.shared.is_serving.load(Relaxed));
        let is_news = is_serving && !self.is_announced;
        let job = |session: Arc<Session>| async move {
            // A database that lacks what we have read has gone back to an earlier state.
            let update = "UPDATE nodes SET beat = beat + 1, applied = $2, is_serving = $3 \
                WHERE node = $1 AND heir IS NULL AND $2 <= (SELECT last_entry FROM system)";
            let (update, applied) =
                (session.statement(update).await?, shared.applied.load(Relaxed));
            if session.execute(&update, &[&shared.id.0, &applied, &is_serving]).await? == 0 {
                return Ok(None);
            }
            if is_news {
                session.batch_execute("SELECT pg_notify(current_schema(), 'nodes')").await?;
            }
            let others = "SELECT * FROM nodes WHERE node <> $1 AND (NOT is_settled OR heir = $1) \
                ORDER BY node";
            let rows = session.query(&session.statement(others).await?, &[&shared.id.0]).await?;
            rows.iter().map(Record::read).collect::<Result<_>>().map(Some)
        };
        let records = self.line.run(PATIENCE, job).await?;
        self.is_announced = is_serving;
        Ok(records)
    }

    async fn review(&mut self, records: Vec<Record>) {
        let now = Instant::now();
        let was_away = now - std::mem::replace(&mut self.last_beat, now) > PATIENCE;
        let before = std::mem::take(&mut self.others);
        let mut roll = Roll::default();
        for record in records {
            let id = record.node.id;
            if record.heir.is_none() {
                let dead_at = match before.get(&id) {
                    _ if was_away => now + 2 * LEASE,
                    Some(&(beat, dead_at)) if beat == record.beat => dead_at,
                    _ => now + LEASE,
                };
                self.others.insert(id, (record.beat, dead_at));
                self.shared.note_progress(id, record.applied);
                if self.is_announced && (record.has_left || dead_at <= now) {
                    self.inherit(&record).await;
                }
            }
            roll.inherited.extend((record.heir == Some(self.shared.id)).then_some(id));
            roll.nodes.extend((record.is_serving && !record.is_settled).then_some(record.node));
        }
        self.shared.roll.send_if_modified(|known| std::mem::replace(known, roll) != *known);
        self.shared.wake_follower.notify_one();
    }

    /// If this fails it is tried again at the next beat.
    async fn inherit(&self, gone: &Record) {
        let (own, node) = (self.shared.id, gone.node.id);
        let sessions = &session_name(node, &self.line.database.schema);
        let job = |session: Arc<Session>| async move {
            let inherit = "SELECT inherit($1, $2, $3, $4)";
            let row = session.query_one(inherit, &[&own.0, &node.0, &gone.beat, sessions]).await?;
            Ok(row.try_get::<_, bool>(0)?)
        };
        match self.line.run(PATIENCE, job).await {
            Ok(false) => return,
            Ok(true) if gone.has_left => tracing::info!(%node, "taking over from a node that left"),
            Ok(true) => tracing::warn!(%node, "taking over from a node that has fallen silent"),
            Err(cause) => return tracing::warn!(%node, %cause, "cannot take over from a node yet"),
        }
        self.shared.wake_heart.notify_one();
    }
}

impl Record {
    fn read(row: &Row) -> Result<Self> {
        let listeners = row.try_get::<_, &str>("listeners")?.split(' ');
        Ok(Self {
            node: Node {
                id: NodeId(row.try_get("node")?),
                listeners: listeners.filter_map(|text| text.parse().ok()).collect(),
                tls_name: row.try_get("tls_name")?,
            },
            beat: row.try_get("beat")?,
            applied: row.try_get("applied")?,
            is_serving: row.try_get("is_serving")?,
            has_left: row.try_get("has_left")?,
            heir: row.try_get::<_, Option<i64>>("heir")?.map(NodeId),
            is_settled: row.try_get("is_settled")?,
        })
    }
}
