//! The running server, as a handler reaches it.

use std::{
    net::SocketAddr,
    ops::Deref,
    sync::Arc,
    time::{Duration, Instant},
};

use muster_directory::User;
use muster_engine::Engine;
use muster_net::media::Talkers;
use muster_store::{History, Post};
use muster_system::Position;
use tokio::{
    sync::{Mutex, Semaphore, watch},
    task::spawn_blocking,
    time::timeout,
};

use crate::{
    Feed, Link, Settings,
    monitor::Reader,
    nodes::Relay,
    problem::{Problem, Result},
};

/// How long one job may read users before the engine gets back to its calls.
const SLICE: Duration = Duration::from_millis(1);
/// As long as the engine waits for the store before it counts as failing.
const STORE_PATIENCE: Duration = Duration::from_secs(5);

/// Where the admin port learns what it shows.
#[derive(Debug)]
pub struct Sources {
    /// The engine.
    pub engine: Link,
    /// Its changes.
    pub feed: Feed,
    /// Metrics and traces.
    pub monitor: Reader,
    /// Who has the floor.
    pub talkers: Talkers,
    /// The record of groups and messages.
    pub history: Option<History>,
    /// How far the store has committed, or why it cannot.
    pub commits: watch::Receiver<std::result::Result<Position, String>>,
    /// The way to the other nodes, if this is one.
    pub post: Option<Post>,
}

/// The state of every handler. Clones are cheap.
#[derive(Clone, Debug)]
pub(crate) struct Server(Arc<Shared>);

#[derive(Debug)]
pub(crate) struct Shared {
    pub(crate) settings: Settings,
    pub(crate) sources: Sources,
    pub(crate) address: SocketAddr,
    pub(crate) streams: Arc<Semaphore>,
    pub(crate) relay: Option<Arc<Relay>>,
    /// However many searches run, the engine has one slice of them before it at a time.
    search_turn: Mutex<()>,
}

/// What a search makes of one user, if it wants them.
pub(crate) type Pick<T> = Box<dyn FnMut(Instant, &Engine, &User) -> Option<T> + Send>;

struct Search<T> {
    pick: Pick<T>,
    found: Vec<T>,
    limit: usize,
    /// The place of the next user to read, or of the first for whom there was no room.
    place: Option<usize>,
    is_done: bool,
}

impl Server {
    pub(crate) fn new(address: SocketAddr, settings: Settings, sources: Sources) -> Self {
        let streams = settings.max_connections.div_ceil(2).min(Semaphore::MAX_PERMITS);
        Self(Arc::new(Shared {
            relay: sources.post.clone().map(Relay::new),
            settings,
            sources,
            address,
            streams: Arc::new(Semaphore::new(streams)),
            search_turn: Mutex::new(()),
        }))
    }

    /// Runs a brief job on the engine.
    pub(crate) async fn visit<T: Send + 'static>(
        &self,
        job: impl FnOnce(Instant, &mut Engine) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let result = self.sources.engine.run(job).await;
        result.unwrap_or_else(|| Err(Problem::unavailable("the server is shutting down")))
    }

    /// Runs a job that changes what is stored, and waits until that would survive a crash.
    pub(crate) async fn change<T: Send + 'static>(
        &self,
        job: impl FnOnce(Instant, &mut Engine) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let job = |now, engine: &mut Engine| match engine.store_failure() {
            Some(cause) => Err(Problem::unavailable(format_args!(
                "nothing was changed, as the store cannot be written: {cause}"
            ))),
            None => Ok((job(now, engine)?, engine.hurry_store(now))),
        };
        let (result, position) = self.visit(job).await?;
        match self.committed(position).await {
            Ok(()) => Ok(result),
            Err(cause) => Err(Problem::unavailable(format_args!(
                "the change is in force, but is lost in a restart until the store has it: {cause}"
            ))),
        }
    }

    /// Reads history that holds everything up to now, unless the store cannot be written.
    pub(crate) async fn read<T: Send + 'static>(
        &self,
        job: impl FnOnce(&History) -> Result<T> + Send + 'static,
    ) -> Result<T> {
        let history = self.history().await?;
        spawn_blocking(move || job(&history)).await.map_err(Problem::unavailable)?
    }

    /// Picks up to `limit` users from place `first` on. Also gives the place of the next.
    pub(crate) async fn search<T: Send + 'static>(
        &self,
        first: usize,
        limit: usize,
        pick: Pick<T>,
    ) -> Result<(Vec<T>, Option<usize>)> {
        let mut search =
            Search { pick, found: Vec::new(), limit, place: Some(first), is_done: false };
        while !search.is_done {
            let _turn = self.search_turn.lock().await;
            search = self.visit(|now, engine| Ok(search.advance(now, engine))).await?;
        }
        Ok((search.found, search.place))
    }

    async fn history(&self) -> Result<History> {
        let hurry = |now, engine: &mut Engine| {
            Ok(engine.store_failure().is_none().then(|| engine.hurry_store(now)))
        };
        if let Some(position) = self.visit(hurry).await? {
            let _stale_is_better_than_nothing = self.committed(position).await;
        }
        self.sources.history.clone().ok_or_else(|| Problem::unavailable("the store has no history"))
    }

    async fn committed(&self, position: Position) -> std::result::Result<(), String> {
        let mut commits = self.sources.commits.clone();
        let news = commits.wait_for(|news| !news.as_ref().is_ok_and(|done| *done < position));
        match timeout(STORE_PATIENCE, news).await {
            Ok(Ok(news)) => news.clone().map(drop),
            _ => Err("it does not answer".into()),
        }
    }
}

impl Deref for Server {
    type Target = Shared;

    fn deref(&self) -> &Shared {
        &self.0
    }
}

impl<T> Search<T> {
    fn advance(mut self, now: Instant, engine: &Engine) -> Self {
        let deadline = Instant::now() + SLICE;
        for (place, user) in engine.directory().users_from(self.place.unwrap_or_default()) {
            let item = (self.pick)(now, engine, user);
            if item.is_some() && self.found.len() == self.limit {
                return Self { place: Some(place), is_done: true, ..self };
            }
            self.found.extend(item);
            if deadline <= Instant::now() {
                return Self { place: Some(place + 1), ..self };
            }
        }
        Self { place: None, is_done: true, ..self }
    }
}
