//! The way into a running server from other tasks.

use std::time::{Duration, Instant};

use muster_admin::Link;
use muster_engine::{Engine, Load};
use muster_net::media;
use muster_store::Post;
use tokio::{sync::watch, time::sleep};

/// How long a dispatcher gets to notice that a server drains, even if that has no call.
const NOTICE: Duration = Duration::from_secs(3);
/// How often a server that drains looks whether its calls are over.
const DRAIN_CHECK: Duration = Duration::from_millis(200);

/// A way into a running server from other tasks.
#[derive(Clone, Debug)]
pub struct Handle {
    pub(super) jobs: Link,
    pub(super) media_groups: media::GroupCount,
    /// The addresses of the core and the partners, which may have any number of connections.
    pub(crate) servers: watch::Sender<Vec<ipnet::IpNet>>,
    /// Present on a node.
    pub(crate) post: Option<Post>,
}

impl Handle {
    /// Runs `job` on the engine, between two inputs. `None` once the server is shutting down.
    pub async fn with_engine<T: Send + 'static>(
        &self,
        job: impl FnOnce(Instant, &mut Engine) -> T + Send + 'static,
    ) -> Option<T> {
        self.jobs.run(job).await
    }

    /// What the engine holds.
    pub async fn load(&self) -> Option<Load> {
        self.with_engine(|_, engine| engine.load()).await
    }

    /// How many groups have media open.
    pub fn media_groups(&self) -> usize {
        self.media_groups.get()
    }

    /// Has the server refuse new work, and completes when its last call has ended.
    pub async fn drain(&self) {
        self.with_engine(|_, engine| engine.drain()).await;
        tracing::info!("draining");
        sleep(NOTICE).await;
        while self.with_engine(|_, engine| engine.has_calls()).await == Some(true) {
            sleep(DRAIN_CHECK).await;
        }
    }
}
