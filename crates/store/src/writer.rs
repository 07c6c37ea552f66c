//! Runs the store on a thread of its own, so that a slow disk delays nothing but acknowledgements.

use std::{
    io,
    sync::mpsc::{self, RecvTimeoutError, TrySendError},
    thread::{self, JoinHandle},
    time::{Duration, Instant, SystemTime},
};

use muster_system::{Batch, Position};

use crate::{Store, StoreError};

/// How long changes wait for others to share their commit: briefly if someone waits for them.
const URGENT_LINGER: Duration = Duration::from_millis(2);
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
    thread: Option<JoinHandle<()>>,
}

impl Writer {
    /// Starts the thread, which tells `report` how each commit went.
    pub fn start(
        store: Store,
        report: impl FnMut(Result<Position, String>) + Send + 'static,
    ) -> io::Result<Self> {
        let (batches, inbox) = mpsc::sync_channel(QUEUE);
        let thread = thread::Builder::new()
            .name("store".into())
            .spawn(move || run(store, &inbox, report))?;
        Ok(Self { batches: Some(batches), thread: Some(thread) })
    }

    /// Hands over a batch without waiting. If the thread is too far behind, the batch comes back.
    pub fn submit(&self, batch: Batch) -> Result<(), Batch> {
        let Some(batches) = &self.batches else { return Err(batch) };
        batches
            .try_send(batch)
            .map_err(|(TrySendError::Full(batch) | TrySendError::Disconnected(batch))| batch)
    }

    /// Hands over the last batches, and waits until they are committed or have failed.
    pub fn close(self, last: impl IntoIterator<Item = Batch>) {
        if let Some(batches) = &self.batches {
            last.into_iter().for_each(|batch| drop(batches.send(batch)));
        }
    }
}

impl Drop for Writer {
    fn drop(&mut self) {
        self.batches = None;
        self.thread.take().map(JoinHandle::join);
    }
}

fn run(
    mut store: Store,
    inbox: &mpsc::Receiver<Batch>,
    mut report: impl FnMut(Result<Position, String>),
) {
    let (mut scrub_at, mut purge_at) = (Instant::now() + SCRUB_INTERVAL, Instant::now());
    let (mut commit_at, mut failing) = (None::<Instant>, false);
    loop {
        let wake = commit_at.unwrap_or(scrub_at).min(scrub_at);
        let closed = match inbox.recv_timeout(wake.saturating_duration_since(Instant::now())) {
            Ok(first) => {
                // Sleeping through the shortest linger spares a wake-up for every batch in it.
                thread::sleep(URGENT_LINGER);
                for batch in [first].into_iter().chain(inbox.try_iter().take(QUEUE)) {
                    let due = Instant::now() + if batch.urgent { Duration::ZERO } else { LINGER };
                    commit_at =
                        commit_at.map(|at| if failing { at } else { at.min(due) }).or(Some(due));
                    store.add(batch);
                }
                false
            }
            Err(error) => error == RecvTimeoutError::Disconnected,
        };
        let now = Instant::now();
        if commit_at.is_some_and(|at| at <= now || closed) {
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
            let purge = !closed && purge_at <= now;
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
    }
}

fn tidy(store: &mut Store, purge: bool) -> Result<(), StoreError> {
    if purge {
        store.purge(SystemTime::now().into())?;
    }
    store.scrub()
}
