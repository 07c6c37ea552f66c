//! A node's place among the others: how it joins and leaves, and what its tasks share.

use std::{
    collections::BTreeMap,
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicI64, Ordering::Relaxed},
    },
    time::{Duration, Instant},
};

use muster_sip::Listener;
use muster_system::{Membership, Node, NodeId, Serial, Tidings};
use tokio::{
    sync::{Notify, mpsc, watch},
    task::AbortHandle,
    time::timeout,
};

use super::{
    PATIENCE, Post, Postgres,
    follower::Follower,
    heart::Heart,
    line::{Line, Result, Session},
};
use crate::StoreError;

/// How long a commit waits for the other nodes to read it. One that takes longer is not waited for
/// again until it has caught up.
const PROMPT: Duration = Duration::from_millis(500);
/// How long a node tries to say that it leaves. Failing that, the others find out by themselves.
const FAREWELL: Duration = Duration::from_secs(2);
const QUEUE: usize = 16;

/// This process as a node. Dropping it ends its part without a word, as a crash would.
#[derive(Debug)]
pub struct Cluster {
    /// What its engine needs to know.
    pub membership: Membership,
    tidings: mpsc::Receiver<Tidings>,
    lease: watch::Receiver<Lease>,
    shared: Arc<Shared>,
    post: Post,
    tasks: [AbortHandle; 2],
}

/// How the latest beat went.
#[derive(Clone, Copy, Debug)]
pub(super) enum Lease {
    /// One that began then found no heir, or could not reach the database.
    Held(Instant),
    Lost {
        was_cut_off: bool,
    },
}

#[derive(Debug)]
pub(super) struct Shared {
    pub(super) id: NodeId,
    /// The last entry of the log that the engine has been given.
    pub(super) applied: AtomicI64,
    pub(super) is_serving: AtomicBool,
    pub(super) wants_all: AtomicBool,
    pub(super) roll: watch::Sender<Roll>,
    progress: watch::Sender<BTreeMap<NodeId, Progress>>,
    pub(super) wake_heart: Notify,
    pub(super) wake_follower: Notify,
    pub(super) wake_post: Notify,
}

/// The other nodes, as the latest beat found them.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Roll {
    /// Those that serve, and those whose heir is not ready yet.
    pub(super) nodes: Vec<Node>,
    /// Those whose heir we are.
    pub(super) inherited: Vec<NodeId>,
}

/// How far another node has read the log.
#[derive(Clone, Copy, Debug, Default)]
struct Progress {
    applied: i64,
    /// The entry that it was waited for in vain with.
    missed: i64,
}

impl Postgres {
    /// Makes this store a node's. The other nodes leave it alone until [`Cluster::start`].
    pub fn join(&mut self, listeners: &[Listener], tls_name: Option<&str>) -> Result<Cluster> {
        let listeners = &Vec::from_iter(listeners.iter().map(ToString::to_string)).join(" ");
        let (membership, applied) =
            self.line.wait(PATIENCE, |it| async move { enrol(&it, listeners, tls_name).await })?;
        let shared = Arc::new(Shared {
            id: membership.id,
            applied: applied.into(),
            is_serving: false.into(),
            wants_all: false.into(),
            roll: watch::Sender::default(),
            progress: watch::Sender::default(),
            wake_heart: Notify::new(),
            wake_follower: Notify::new(),
            wake_post: Notify::new(),
        });
        let database = self.line.database.clone();
        let line = || Line::new(&database, session_name(membership.id, &database.schema));
        (self.line, self.node) = (line(), Some(shared.clone()));

        let (sender, tidings) = mpsc::channel(QUEUE);
        let (verdicts, lease) = watch::channel(Lease::Held(Instant::now()));
        let listener = shared.clone();
        let beats = line().fleeting().listening(Arc::new(move |news| listener.hear(news)));
        let heart = Heart::new(shared.clone(), beats, verdicts);
        let follower = Follower::new(shared.clone(), line().fleeting(), sender);
        let tasks = [database.runtime.spawn(heart.run()), database.runtime.spawn(follower.run())];
        let post = Post::new(shared.clone(), line().fleeting());
        Ok(Cluster {
            membership,
            tidings,
            lease,
            shared,
            post,
            tasks: tasks.map(|it| it.abort_handle()),
        })
    }
}

impl Cluster {
    /// Says that the engine has the users, and is ready for requests and for tidings.
    pub fn start(&self) {
        self.shared.is_serving.store(true, Relaxed);
        self.shared.wake_heart.notify_one();
        self.shared.wake_follower.notify_one();
    }

    /// The next tidings, or `None` once another node has taken over from this one. Cancel-safe.
    pub async fn next(&mut self) -> Option<Tidings> {
        tokio::select! {
            biased;
            _ = self.lease.wait_for(|lease| matches!(lease, Lease::Lost { .. })) => None,
            tidings = self.tidings.recv() => tidings,
        }
    }

    /// Tidings that have come. They go before any request, since other nodes count on that.
    pub fn try_next(&mut self) -> Option<Tidings> {
        self.tidings.try_recv().ok()
    }

    /// Asks the database whether this node may go on. If there is no answer, it may.
    pub async fn confirm(&mut self) -> bool {
        let now = Instant::now();
        self.shared.wake_heart.notify_one();
        let news = self.lease.wait_for(|lease| !matches!(lease, Lease::Held(at) if *at < now));
        news.await.is_ok_and(|lease| matches!(*lease, Lease::Held(_)))
    }

    /// Whether it lost its place while it could not reach the database. Its heir then knows nothing
    /// of the calls that it began meanwhile.
    pub fn was_cut_off(&self) -> bool {
        matches!(*self.lease.borrow(), Lease::Lost { was_cut_off: true })
    }

    /// The way to the other nodes.
    pub fn post(&self) -> Post {
        self.post.clone()
    }

    /// Lets the other nodes take over at once. Nothing may be committed after this.
    pub fn leave(self) {
        self.tasks.iter().for_each(AbortHandle::abort);
        let leave = format!(
            "UPDATE nodes SET has_left = true WHERE node = {}; \
             SELECT pg_notify(current_schema(), 'nodes')",
            self.shared.id
        );
        let said =
            self.post.line.wait(FAREWELL, |it| async move { Ok(it.batch_execute(&leave).await?) });
        if let Err(cause) = said {
            tracing::warn!(%cause, "the other nodes cannot be told that this one leaves");
        }
    }
}

impl Drop for Cluster {
    fn drop(&mut self) {
        self.tasks.iter().for_each(AbortHandle::abort);
    }
}

impl Shared {
    /// Waits until the other nodes have read `entry`, so that what a client does next finds it.
    pub(super) async fn others_have(&self, entry: i64) {
        let others = Vec::from_iter(self.roll.borrow().nodes.iter().map(|node| node.id));
        let is_due = |all: &BTreeMap<NodeId, Progress>, node: &NodeId| {
            let Progress { applied, missed } = all.get(node).copied().unwrap_or_default();
            (missed..entry).contains(&applied)
        };
        let mut progress = self.progress.subscribe();
        let all_have = progress.wait_for(|all| !others.iter().any(|node| is_due(all, node)));
        if timeout(PROMPT, all_have).await.is_err() {
            self.progress.send_modify(|all| {
                for &node in Vec::from_iter(others.iter().filter(|node| is_due(all, node))) {
                    all.entry(node).or_default().missed = entry;
                }
            });
        }
    }

    pub(super) fn note_progress(&self, node: NodeId, applied: i64) {
        self.progress.send_modify(|all| {
            let progress = all.entry(node).or_default();
            progress.applied = progress.applied.max(applied);
        });
    }

    /// Notifications only save time: each task also looks by itself, at every beat.
    fn hear(&self, news: &str) {
        let mut words = news.split(' ');
        let (what, mut numbers) = (words.next(), words.filter_map(|word| word.parse().ok()));
        match (what, numbers.next().map(NodeId), numbers.next()) {
            (Some("log"), ..) => self.wake_follower.notify_one(),
            (Some("nodes"), ..) => self.wake_heart.notify_one(),
            (Some("mail"), Some(node), _) if node == self.id => self.wake_post.notify_one(),
            (Some("applied"), Some(node), Some(entry)) => self.note_progress(node, entry),
            _ => {}
        }
    }
}

pub(super) fn session_name(node: NodeId, schema: &str) -> String {
    format!("node {node} of {schema}")
}

/// Also returns the last entry of the log. All up to it is in the tables.
async fn enrol(
    session: &Session,
    listeners: &str,
    tls_name: Option<&str>,
) -> Result<(Membership, i64)> {
    session.batch_execute("BEGIN; SELECT pg_advisory_xact_lock('nodes'::regclass::int, 0)").await?;
    // Runs that failed while starting, with no node there to clear up, must not use up the slots.
    let make_room = "DELETE FROM nodes WHERE (SELECT count(*) FROM nodes WHERE heir IS NULL) > 255 \
        AND node = (SELECT min(node) FROM nodes WHERE heir IS NULL AND NOT is_serving AND NOT has_left)";
    session.batch_execute(make_room).await?;
    let insert = "INSERT INTO nodes (slot, listeners, tls_name, applied) \
        SELECT free, $1, $2, last_entry FROM system, generate_series(0, 255) free \
        WHERE free NOT IN (SELECT slot FROM nodes WHERE heir IS NULL) ORDER BY free LIMIT 1 \
        RETURNING node, slot, applied, (SELECT secret FROM system), \
        greatest(0, (SELECT max(message) FROM messages), (SELECT max(serial) FROM group_events))";
    let row = session.query_opt(insert, &[&listeners, &tls_name]).await?;
    let row = row.ok_or_else(|| StoreError::Database("a system has at most 256 nodes".into()))?;
    let membership = Membership {
        id: NodeId(row.try_get(0)?),
        slot: row.try_get::<_, i64>(1)? as u8,
        secret: row.try_get::<_, &[u8]>(3)?.try_into().map_err(|_| StoreError::Foreign)?,
        last_serial: Serial(row.try_get(4)?),
    };
    session.batch_execute("COMMIT").await?;
    Ok((membership, row.try_get(2)?))
}
