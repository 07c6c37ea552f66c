//! The run loop: one task that owns the engine and its SIP sockets. Media, the store and the admin port
//! each run in a thread of their own.

mod handle;
mod lateness;
mod member;

pub use handle::Handle;

use std::{
    io,
    net::SocketAddr,
    pin::pin,
    time::{Duration, Instant, SystemTime},
};

use muster_admin::monitor::Monitor;
use muster_admin::{Feed, Job, Link, Port, Sources};
use muster_engine::Engine;
use muster_media::Command;
use muster_net::{dns, media, sip::Sockets, tls::Tls};
use muster_sip::Tokens;
use muster_store::{Cluster, StoreError, Writer};
use muster_system::{Batch, Clock, Position};
use tokio::{
    signal::unix::{SignalKind, signal},
    sync::{mpsc, watch},
    time::sleep_until,
};

use crate::{config::Config, jwks::Follower};
use lateness::Lateness;
use member::Member;

/// How many inputs are handled before their outputs are sent.
const BATCH: usize = 32;
/// How long the last BYEs and release notifications may take to be answered.
const FAREWELL: Duration = Duration::from_secs(4);
/// How often the certificates are read again.
const CERTIFICATE_CHECK: Duration = Duration::from_secs(2);
const SIGXFSZ: SignalKind = SignalKind::from_raw(25);
const IDLE: Duration = Duration::from_secs(3600);

/// A server whose listeners are all bound.
#[derive(Debug)]
pub struct Server {
    engine: Engine,
    sockets: Sockets,
    lateness: Lateness,
    tls: Option<Tls>,
    media: media::Media,
    /// An order that the media thread had no room for; the later ones wait in the engine.
    delayed: Option<Command>,
    store: Writer,
    /// The same for the store's thread.
    delayed_batch: Option<Batch>,
    commits: watch::Receiver<Result<Position, String>>,
    monitor: Monitor,
    admin: Port,
    admin_address: SocketAddr,
    feed: Feed,
    jobs: mpsc::Receiver<Job>,
    handle: Handle,
    keys: Option<Follower>,
    member: Option<Member>,
}

/// Why a server cannot start or go on.
#[derive(Debug, thiserror::Error)]
#[allow(missing_docs, reason = "the error texts say it")]
pub enum ServerError {
    #[error(transparent)]
    Sip(#[from] muster_net::sip::BindError),
    #[error(transparent)]
    Dns(#[from] dns::SetupError),
    #[error(transparent)]
    Media(#[from] media::StartError),
    #[error("cannot listen on {0} (admin.listen): {1}")]
    Admin(SocketAddr, io::Error),
    #[error("the operating system gave no random numbers: {0}")]
    Random(getrandom::Error),
    #[error("cannot start HEP export: {0}")]
    Hep(io::Error),
    #[error("the media thread has stopped")]
    MediaStopped,
    #[error("cannot use the store {0}: {1}")]
    Store(String, StoreError),
    #[error("the store's thread has stopped or cannot start")]
    StoreStopped,
    #[error("another node has taken over from this one")]
    Replaced,
}

impl Server {
    /// Binds every listener of `config`. Must be called inside a tokio runtime.
    pub fn bind(config: Config) -> Result<Self, ServerError> {
        let sockets = Sockets::bind_with_tls(
            &config.engine.sip.listeners,
            config.transport,
            config.tls.clone(),
        )?;
        Self::with_sockets(config, sockets)
    }

    /// Like [`Server::bind`], for SIP sockets that were bound first to learn their ports.
    pub fn with_sockets(config: Config, mut sockets: Sockets) -> Result<Self, ServerError> {
        if let Some(settings) = &config.dns {
            sockets.resolve_with(dns::Resolver::new(settings)?);
        }
        let (servers, known) = watch::channel(config.servers());
        sockets.exempt(move |address| known.borrow().iter().any(|it| it.contains(&address)));
        let listen = || {
            let listener = std::net::TcpListener::bind(config.admin)?;
            Ok((listener.local_addr()?, listener))
        };
        let (admin_address, admin) =
            listen().map_err(|error| ServerError::Admin(config.admin, error))?;
        let media = media::start_with_tls(
            &config.media,
            config.engine.sessions.media.clone(),
            config.tls.clone(),
        )?;
        let (monitor, reader) = Monitor::start(&config.engine.system.domain, &config.monitor)
            .map_err(ServerError::Hep)?;
        let mut seed = [0; 32];
        getrandom::fill(&mut seed).map_err(ServerError::Random)?;
        // Once this signal has a handler, a limit on file size fails a write and not the process.
        drop(signal(SIGXFSZ));
        let unusable = |error| ServerError::Store(config.store.to_string(), error);
        let (mut store, cluster) = config.store.open_for(&config.engine).map_err(unusable)?;
        let (node, post) =
            (cluster.as_ref().map(|it| it.membership.id.0), cluster.as_ref().map(Cluster::post));
        tracing::info!(store = %config.store, node, admin = %admin_address, "serving {config}");

        let (sender, jobs) = Link::open();
        let handle = Handle {
            jobs: sender,
            media_groups: media.groups.clone(),
            servers,
            post: post.clone(),
        };
        let (now, date) = (Instant::now(), SystemTime::now().into());
        let mut engine = Engine::new(
            config.engine,
            config.directory,
            Tokens::from_seed(seed),
            Clock::new(now, date),
        );
        cluster.iter().for_each(|cluster| engine.join(cluster.membership));
        engine.restore(now, |each| store.load(date, each)).map_err(unusable)?;
        let (report, commits) = watch::channel(Ok(Position::default()));
        let feed = Feed::default();
        let sources = Sources {
            engine: handle.jobs.clone(),
            feed: feed.clone(),
            monitor: reader,
            talkers: media.talkers.clone(),
            history: store.history(),
            commits: commits.clone(),
            post,
        };
        let admin = Port::start(admin, config.api, sources)
            .map_err(|error| ServerError::Admin(config.admin, error))?;
        let store = Writer::start(store, move |result| drop(report.send(result)))
            .map_err(|_| ServerError::StoreStopped)?;
        Ok(Self {
            engine,
            sockets,
            lateness: Lateness::default(),
            tls: config.tls,
            media,
            delayed: None,
            store,
            delayed_batch: None,
            commits,
            monitor,
            admin,
            admin_address,
            feed,
            keys: config.jwks.map(|jwks| Follower::start(jwks, handle.clone())),
            jobs,
            handle,
            member: cluster.map(Member::start),
        })
    }

    /// Where the admin port listens.
    pub fn admin_address(&self) -> SocketAddr {
        self.admin_address
    }

    /// A way into this server once it runs.
    pub fn handle(&self) -> Handle {
        self.handle.clone()
    }

    /// Serves until `stop` completes, then releases every group and waits a moment for the answers.
    pub async fn run(mut self, stop: impl Future<Output = ()>) -> Result<(), ServerError> {
        let reloads = self.tls.take().map(|tls| tokio::spawn(tls.watch(CERTIFICATE_CHECK)));
        let served = self.serve(stop, |_| false).await;
        reloads.inspect(|task| task.abort());
        // An heir ends the calls that it knows of. Those begun without the database are ours to end.
        if matches!(served, Err(ServerError::Replaced))
            && self.member.take().is_none_or(|it| !it.cluster.was_cut_off())
        {
            return served;
        }

        tracing::info!(groups = self.engine.load().groups, "shutting down");
        self.jobs.close();
        self.engine.shut_down(Instant::now());
        let farewell = self.serve(tokio::time::sleep(FAREWELL), Engine::is_quiet).await;
        self.sockets.close().await;
        // Its reader must be gone, or the store's log is not folded into the file.
        drop(self.admin);
        self.store.close(self.delayed_batch.into_iter().chain(self.engine.poll_batch()));
        self.member.into_iter().for_each(|member| member.cluster.leave());
        served.and(farewell)
    }

    async fn serve(
        &mut self,
        stop: impl Future<Output = ()>,
        done: fn(&Engine) -> bool,
    ) -> Result<(), ServerError> {
        let mut stop = pin!(stop);
        let mut timer = pin!(sleep_until(Instant::now().into()));
        loop {
            if let Some(member) = &mut self.member {
                member.vouch().await?;
            }
            self.send_outputs();
            if done(&self.engine) {
                return Ok(());
            }
            // Waking too early is harmless, and cheaper than moving the timer for every message.
            let deadline =
                self.engine.next_deadline().unwrap_or_else(|| Instant::now() + IDLE).into();
            if deadline < timer.deadline() || timer.is_elapsed() {
                timer.as_mut().reset(deadline);
            }
            tokio::select! {
                input = self.sockets.recv() => self.handle_batch(input),
                event = self.media.events.recv() => {
                    let event = event.ok_or(ServerError::MediaStopped)?;
                    self.engine.handle_media(Instant::now(), event);
                }
                () = async { drop(self.media.commands.reserve().await) }, if self.delayed.is_some() => {}
                changed = self.commits.changed() => {
                    changed.map_err(|_| ServerError::StoreStopped)?;
                    self.handle_commit();
                }
                tidings = Member::next(self.member.as_mut()) => {
                    tidings?.into_iter().for_each(|it| self.engine.handle_tidings(Instant::now(), it));
                }
                Some(job) = self.jobs.recv() => {
                    self.catch_up();
                    job(Instant::now(), &mut self.engine);
                }
                Some(question) = self.monitor.question() => {
                    self.monitor.answer(Instant::now(), question, &self.engine, &self.media);
                }
                () = &mut timer => self.engine.handle_timeout(Instant::now()),
                () = &mut stop => return Ok(()),
            }
        }
    }

    /// Hands the engine `first` and what else has come, each with how long it has waited.
    fn handle_batch(&mut self, first: muster_net::sip::Input) {
        self.catch_up();
        let (now, mut first) = (Instant::now(), Some(first));
        for count in 0..BATCH {
            let Some(input) = first.take().or_else(|| self.sockets.try_recv()) else {
                // An input that came alone shows that no source is behind.
                if count == 1 {
                    self.lateness = Lateness::default();
                }
                break;
            };
            let backlog = self.sockets.backlog();
            let wait = now.saturating_duration_since(backlog.since.unwrap_or(now));
            self.engine.handle_backlog(now, self.lateness.with(now, wait), backlog.is_crowded);
            self.monitor.input(now, &input);
            self.engine.handle_sip(now, |agent| input.deliver(now, agent));
            self.monitor.note_group(self.engine.take_new_group());
        }
    }

    fn handle_commit(&mut self) {
        let (now, result) = (Instant::now(), self.commits.borrow_and_update().clone());
        self.monitor.commit(now, &result);
        self.engine.handle_commit(now, result);
    }

    /// The admin port or another node may have answered a client already, trusting that we know
    /// how the last commit went, or what that node has changed.
    fn catch_up(&mut self) {
        if self.commits.has_changed().unwrap_or(false) {
            self.handle_commit();
        }
        for _ in 0..BATCH {
            let Some(tidings) = self.member.as_mut().and_then(|it| it.cluster.try_next()) else {
                return;
            };
            self.engine.handle_tidings(Instant::now(), tidings);
        }
    }

    /// Media first, so that a leg is known there before its client is told to send.
    fn send_outputs(&mut self) {
        let now = Instant::now();
        self.feed.show(&self.engine.take_unstored());
        let mut next_batch = || {
            self.engine.poll_batch().inspect(|batch| {
                self.monitor.batch(now, batch);
                self.feed.observe(batch);
            })
        };
        while let Some(batch) = self.delayed_batch.take().or_else(&mut next_batch) {
            if let Err(batch) = self.store.submit(batch) {
                self.delayed_batch = Some(batch);
                break;
            }
        }
        while let Some(command) = self.delayed.take().or_else(|| self.engine.poll_media()) {
            if let Err(mpsc::error::TrySendError::Full(command)) =
                self.media.commands.try_send(command)
            {
                self.delayed = Some(command);
                break;
            }
        }
        if self.engine.poll_key_request() {
            self.keys.iter().for_each(Follower::hurry);
        }
        while let Some(transmit) = self.engine.poll_transmit() {
            self.monitor.output(now, &transmit);
            self.sockets.send(transmit);
        }
        while let Some(query) = self.engine.poll_query() {
            self.sockets.ask(query);
        }
        self.sockets.flush();
    }
}
