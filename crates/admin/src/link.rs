//! The way from other tasks and threads to the engine.

use std::time::Instant;

use muster_engine::Engine;
use tokio::sync::{mpsc, oneshot};

/// How many jobs may wait for the engine before their senders wait too.
const QUEUE: usize = 64;

/// Work for the engine's task to do between two inputs.
pub type Job = Box<dyn FnOnce(Instant, &mut Engine) + Send>;

/// Sends jobs to the engine's task.
#[derive(Clone, Debug)]
pub struct Link(mpsc::Sender<Job>);

impl Link {
    /// A link, and the end that the engine's task reads.
    pub fn open() -> (Self, mpsc::Receiver<Job>) {
        let (sender, jobs) = mpsc::channel(QUEUE);
        (Self(sender), jobs)
    }

    /// Runs `job`, which must be brief. `None` once the server is shutting down.
    pub async fn run<T: Send + 'static>(
        &self,
        job: impl FnOnce(Instant, &mut Engine) -> T + Send + 'static,
    ) -> Option<T> {
        let (sender, result) = oneshot::channel();
        self.0.send(Box::new(move |now, engine| drop(sender.send(job(now, engine))))).await.ok()?;
        result.await.ok()
    }
}
