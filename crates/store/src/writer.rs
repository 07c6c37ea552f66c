//! Runs the store on a thread of its own, so that a slow disk delays nothing but acknowledgements.

use std::{
    io,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::SeqCst},
        mpsc::{self, TryRecvError, TrySendError},
    },
    thread::{self, JoinHandle},
    time::{Duration, Instant, SystemTime},
};

use muster_system::{Batch, Position};

use crate::{Store, StoreError};

/// The least time from one commit to the next.
const PACE: Duration = Duration::from_millis(2);
/// How long changes that nobody waits for wait for others to share their commit.
const LINGER: Duration = Duration::from_millis(100);
/// How soon a failed commit is tried again.
const RETRY: Duration = Duration::from_secs(1);
const SCRUB_INTERVAL: Duration = Duration::from_secs(2);
const PURGE_INTERVAL: Duration = Duration::from_secs(60);
const QUEUE: usize = 4096;

/// The way to the store's thread. Dropping it commits what is left, and waits for that.
#[derive(Debug)]
pub struct Writer {
    batches: Option<mpsc::SyncSender<Batch>>,
    /// Whether the thread has no commit to wake up for.
    is_idle: Arc<AtomicBool>,
    thread: Option<JoinHandle<()>>,
}

impl Writer {
    /// Starts the thread, which tells `report` how each commit went.
    pub fn start(
        store: Store,
        report: impl FnMut(Result<Position, String>) + Send + 'static,
    ) -> io::Result<Self> {
        let (batches, inbox) = mpsc::sync_channel(QUEUE);
        let is_idle = Arc::new(AtomicBool::new(true));
        let idle = is_idle.clone();
        let thread = thread::Builder::new()
            .name("store".into())
            .spawn(move || run(store, &inbox, &idle, report))?;
        Ok(Self { batches: Some(batches), is_idle, thread: Some(thread) })
    }

    /// Hands over a batch without waiting. If the thread is too far behind, the batch comes back.
    pub fn submit(&self, batch: Batch) -> Result<(), Batch> {
        let Some(batches) = &self.batches else { return Err(batch) };
        let is_urgent = batch.urgent;
        let sent = batches.try_send(batch);
        // Waking the thread costs more than a batch does, so most wait for the next commit.
        if self.is_idle.swap(false, SeqCst) || is_urgent || sent.is_err() {
            self.wake();
        }
        sent.map_err(|(TrySendError::Full(batch) | TrySendError::Disconnected(batch))| batch)
    }

    /// Hands over the last batches, and waits until they are committed or have failed.
    pub fn close(self, last: impl IntoIterator<Item = Batch>) {
        if let Some(batches) = &self.batches {
            for batch in last {
                self.wake();
                drop(batches.send(batch));
            }
        }
    }

    fn wake(&self) {
        self.thread.iter().for_each(|it| it.thread().unpark());
    }
}

impl Drop for Writer {
    fn drop(&mut self) {
        self.batches = None;
        self.wake();
        self.thread.take().map(JoinHandle::join);
    }
}

fn run(
    mut store: Store,
    inbox: &mpsc::Receiver<Batch>,
    is_idle: &AtomicBool,
    mut report: impl FnMut(Result<Position, String>),
) {
    let (mut scrub_at, mut purge_at) = (Instant::now() + SCRUB_INTERVAL, Instant::now());
    let (mut commit_at, mut last_commit, mut failing) = (None::<Instant>, Instant::now(), false);
    loop {
        let wake = commit_at.unwrap_or(scrub_at).min(scrub_at);
        thread::park_timeout(wake.saturating_duration_since(Instant::now()));
        // Commits that are asked for in quick succession are shared.
        thread::sleep((last_commit + PACE).saturating_duration_since(Instant::now()));
        // From here on a batch that this turn misses wakes the thread, unless a commit is planned.
        is_idle.store(true, SeqCst);
        let mut closed = false;
        for _ in 0..=QUEUE {
            match inbox.try_recv() {
                Ok(batch) => {
                    let due = Instant::now() + if batch.urgent { Duration::ZERO } else { LINGER };
                    commit_at =
                        commit_at.map(|at| if failing { at } else { at.min(due) }).or(Some(due));
                    store.add(batch);
                }
                Err(error) => {
                    closed = error == TryRecvError::Disconnected;
                    break;
                }
            }
        }
        let now = Instant::now();
        if commit_at.is_some_and(|at| at <= now || closed) {
            last_commit = now;
            let result = store.commit().map_err(|error| error.to_string());
            match (&result, std::mem::replace(&mut failing, result.is_err())) {
                (Err(cause), was_failing) if closed || !was_failing => {
                    tracing::error!(cause, "the store cannot be written")
                }
                (Ok(_), true) => tracing::info!("the store works again"),
                _ => {}
            }
            commit_at = failing.then(|| now + RETRY);
            report(result);
        }
        if closed || scrub_at <= now {
            scrub_at = now + SCRUB_INTERVAL;
            let purge = !closed && !failing && purge_at <= now;
            if purge {
                purge_at = now + PURGE_INTERVAL;
            }
            if let Err(error) = tidy(&mut store, purge)
                && !failing
            {
                tracing::warn!(%error, "the store could not be tidied");
            }
        }
        if closed {
            return;
        }
        if commit_at.is_some() {
            is_idle.store(false, SeqCst);
        }
    }
}

fn tidy(store: &mut Store, purge: bool) -> Result<(), StoreError> {
    if purge {
        store.purge(SystemTime::now().into())?;
    }
    store.scrub()
}
