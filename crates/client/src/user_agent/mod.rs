//! A client on real sockets, in a task of its own.

mod driver;
mod files;

use std::{
    collections::VecDeque,
    io,
    net::{IpAddr, SocketAddr},
    path::PathBuf,
    time::{Duration, Instant, SystemTime},
};

use muster_net::{
    msrp::{self, Streams},
    sip::{BindError, Sockets},
    tls::{LoadError, Tls},
};
use muster_sip::{Listener, Tokens, Transport};
use tokio::{
    sync::{mpsc, oneshot},
    task::JoinHandle,
    time::timeout,
};

use crate::{Client, Error, Event, MediaPorts, Ports, Settings};
use driver::{Command, Driver, MediaSockets};

/// The most events that wait unread, and the most that wait after being passed over.
const MAX_EVENTS: usize = 65_536;
/// The most verbs that wait for the task.
const MAX_COMMANDS: usize = 64;

/// A [`Client`] on real sockets. It answers the server while its owner does something else, and
/// stops when it is dropped.
///
/// Of more than 65,536 events that nobody takes some are lost, with a line in the log.
#[derive(Debug)]
pub struct UserAgent {
    handle: Handle,
    ports: Ports,
    events: mpsc::Receiver<Event>,
    passed_over: VecDeque<Event>,
    task: JoinHandle<()>,
}

/// Runs verbs on the client of a [`UserAgent`], from any task.
#[derive(Clone, Debug)]
pub struct Handle(mpsc::Sender<Command>);

/// Why a [`UserAgent`] cannot start, act or deliver.
#[derive(Debug, thiserror::Error)]
#[allow(missing_docs, reason = "the error texts say it")]
pub enum AgentError {
    #[error(transparent)]
    Sip(#[from] BindError),
    #[error(transparent)]
    Tls(#[from] LoadError),
    #[error("cannot open a media port on {address}: {cause}")]
    Media { address: IpAddr, cause: io::Error },
    #[error("{}: {cause}", .path.display())]
    File { path: PathBuf, cause: io::Error },
    #[error("the system gives no random numbers: {0}")]
    Random(#[from] getrandom::Error),
    #[error(transparent)]
    Client(#[from] Error),
    #[error("the awaited event did not come within {0:?}")]
    Timeout(Duration),
    #[error("the user agent has stopped")]
    Stopped,
}

impl UserAgent {
    /// Binds free ports on `address` and starts the task. Nothing is sent until a verb is run.
    pub async fn bind(address: IpAddr, settings: Settings) -> Result<Self, AgentError> {
        Self::bind_with_tls(address, settings, muster_net::tls::Settings::default()).await
    }

    /// Like [`UserAgent::bind`], with certificates. SIP over TLS needs an authority.
    pub async fn bind_with_tls(
        address: IpAddr,
        settings: Settings,
        tls: muster_net::tls::Settings,
    ) -> Result<Self, AgentError> {
        let tls = Tls::load(tls)?;
        let listeners = [Transport::Udp, Transport::Tcp]
            .map(|transport| Listener { transport, address: SocketAddr::new(address, 0) });
        let sockets = Sockets::bind_with_tls(
            &listeners,
            muster_net::sip::Options::default(),
            Some(tls.clone()),
        )?;
        let media = MediaSockets::bind(address).await?;
        let ports = Ports { sip: sockets.listeners()[0].address, media: media.ports };
        let mut seed = [0; 32];
        getrandom::fill(&mut seed)?;
        let tokens = Tokens::from_seed(seed);
        let mut client = Client::new(Instant::now(), SystemTime::now(), settings, ports, tokens)?;
        client.set_certificate(tls.fingerprint());
        let listen = || {
            let listener = msrp::listen(SocketAddr::new(address, 0))?;
            Ok((listener.local_addr()?.port(), Streams::new(listener)?.with_tls(tls, None)?))
        };
        let (msrp_port, streams) =
            listen().map_err(|cause| AgentError::Media { address, cause })?;
        client.enable_msrp(Some(msrp_port));

        let (handle, commands) = mpsc::channel(MAX_COMMANDS);
        let (sender, events) = mpsc::channel(MAX_EVENTS);
        let driver =
            Driver { client, sockets, media: vec![media], streams, commands, events: sender };
        let task = tokio::spawn(driver.run());
        Ok(Self { handle: Handle(handle), ports, events, passed_over: VecDeque::new(), task })
    }

    /// The ports that it got.
    pub fn ports(&self) -> Ports {
        self.ports
    }

    /// A handle for other tasks.
    pub fn handle(&self) -> Handle {
        self.handle.clone()
    }

    /// See [`Handle::run`].
    pub async fn run<T: Send + 'static>(
        &self,
        verb: impl FnOnce(&mut Client, Instant) -> T + Send + 'static,
    ) -> Result<T, AgentError> {
        self.handle.run(verb).await
    }

    /// The oldest event that is not taken yet. Cancel-safe.
    pub async fn next_event(&mut self) -> Result<Event, AgentError> {
        match self.passed_over.pop_front() {
            Some(event) => Ok(event),
            None => self.events.recv().await.ok_or(AgentError::Stopped),
        }
    }

    /// Takes the oldest event of which `pick` makes something. The others stay for further calls,
    /// so events may be awaited in any order. Cancel-safe.
    pub async fn wait_for<T>(
        &mut self,
        patience: Duration,
        mut pick: impl FnMut(&Event) -> Option<T>,
    ) -> Result<T, AgentError> {
        let mut earlier = self.passed_over.iter().enumerate();
        if let Some((index, picked)) = earlier.find_map(|(at, event)| Some((at, pick(event)?))) {
            self.passed_over.remove(index);
            return Ok(picked);
        }
        let search = async {
            loop {
                let event = self.events.recv().await.ok_or(AgentError::Stopped)?;
                if let Some(picked) = pick(&event) {
                    return Ok(picked);
                }
                if self.passed_over.len() == MAX_EVENTS {
                    self.passed_over.pop_front();
                    tracing::warn!("too many events are passed over; the oldest is lost");
                }
                self.passed_over.push_back(event);
            }
        };
        timeout(patience, search).await.map_err(|_| AgentError::Timeout(patience))?
    }

    /// Writes what is queued and closes the sockets. It neither leaves nor unregisters.
    pub async fn close(self) {
        drop(self.events);
        // The task has no result, and a panic in it has been reported already.
        let _ = self.task.await;
    }
}

impl Handle {
    /// Runs `verb` on the client with the present time, and returns what it returns.
    pub async fn run<T: Send + 'static>(
        &self,
        verb: impl FnOnce(&mut Client, Instant) -> T + Send + 'static,
    ) -> Result<T, AgentError> {
        let (sender, result) = oneshot::channel();
        self.send(Box::new(move |driver| {
            // The caller may have stopped waiting.
            let _ = sender.send(verb(&mut driver.client, Instant::now()));
        }))
        .await?;
        result.await.map_err(|_| AgentError::Stopped)
    }

    /// Opens two more ports on `address`, for [`Client::move_media`].
    pub async fn bind_media(&self, address: IpAddr) -> Result<MediaPorts, AgentError> {
        let media = MediaSockets::bind(address).await?;
        let ports = media.ports;
        self.send(Box::new(|driver| driver.media.push(media))).await?;
        Ok(ports)
    }

    async fn send(&self, command: Command) -> Result<(), AgentError> {
        self.0.send(command).await.map_err(|_| AgentError::Stopped)
    }
}
