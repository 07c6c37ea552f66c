//! The open connections: which one a message takes, and when one is opened or turned away.

use std::{
    collections::{BTreeMap, VecDeque},
    io,
    net::{IpAddr, SocketAddr},
    sync::Arc,
    task::{Context, Poll, ready},
    time::{Duration, Instant},
};

use muster_sip::{Flow, Listener, PeerNames, Transmit, Transport};
use socket2::{SockRef, TcpKeepalive};
use tokio::{
    net::{TcpListener, TcpStream},
    sync::mpsc,
    task::JoinSet,
    time::{sleep, timeout},
};

use super::{
    Backlog, Input, Options, bind,
    census::Census,
    connection::{Connection, Handle},
};
use crate::tls::Tls;

/// The most events that wait for the owner. Beyond that connections stop reading, in turn.
const MAX_EVENTS: usize = 64;
/// The pause after a failure to accept, which mostly means that descriptors have run out.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

/// Names a connection. Those between the same two ends sort together, oldest first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct ConnectionId {
    transport: Transport,
    local: IpAddr,
    remote: SocketAddr,
    serial: u64,
}

/// What the tasks tell the owner.
#[derive(Debug)]
pub(super) enum Event {
    Accepted(Flow, TcpStream),
    /// The TLS handshake is done; this comes before any input.
    Verified(ConnectionId, PeerNames),
    /// With the time since which it has waited.
    Input(ConnectionId, Instant, Input),
    Closed(ConnectionId),
}

#[derive(Debug)]
pub(super) struct Streams {
    options: Options,
    tls: Option<Tls>,
    open: BTreeMap<ConnectionId, Open>,
    pub(super) census: Census,
    /// Unreadable, and kept only until their error response is queued.
    broken: Vec<ConnectionId>,
    serial: u64,
    events: mpsc::Receiver<Event>,
    reporter: mpsc::Sender<Event>,
    acceptors: JoinSet<()>,
    connections: JoinSet<()>,
}

#[derive(Debug)]
struct Open {
    handle: Handle,
    names: PeerNames,
}

enum Role {
    Server {
        is_exempt: bool,
    },
    /// On TLS, with the name to verify.
    Client(Option<Arc<str>>),
}

impl ConnectionId {
    fn new(flow: Flow, serial: u64) -> Self {
        Self { transport: flow.transport, local: flow.local.ip(), remote: flow.remote, serial }
    }
}

impl Streams {
    pub(super) fn new(options: Options, tls: Option<Tls>) -> Self {
        let (reporter, events) = mpsc::channel(MAX_EVENTS);
        Self {
            options,
            tls,
            open: BTreeMap::new(),
            census: Census::default(),
            broken: Vec::new(),
            serial: 0,
            events,
            reporter,
            acceptors: JoinSet::new(),
            connections: JoinSet::new(),
        }
    }

    pub(super) fn listen(&mut self, listener: Listener, socket: TcpListener) {
        self.acceptors.spawn(accept(listener, socket, self.reporter.clone()));
    }

    pub(super) fn poll_recv(&mut self, cx: &mut Context<'_>, backlog: &mut Backlog) -> Poll<Input> {
        while let Some(event) = ready!(self.events.poll_recv(cx)) {
            if let Event::Input(_, since, _) = event {
                backlog.since = Some(since);
            }
            match event {
                Event::Accepted(flow, stream) => {
                    let is_exempt = (self.census.is_exempt)(flow.remote.ip());
                    if is_exempt || self.census.admits(flow.remote, self.open.len(), &self.options)
                    {
                        self.start(flow, async { Ok(stream) }, Role::Server { is_exempt })
                    }
                }
                Event::Verified(id, names) => {
                    self.open.entry(id).and_modify(|open| open.names = names);
                }
                Event::Input(id, _, Input::Message(flow, bytes))
                    if flow.is_secure()
                        && let Some(Open { names, .. }) = self.open.get(&id)
                        && !names.is_empty() =>
                {
                    return Poll::Ready(Input::Certified(flow, names.clone(), bytes));
                }
                Event::Input(id, _, input) => {
                    if matches!(input, Input::Malformed(..)) {
                        self.broken.push(id);
                    }
                    return Poll::Ready(input);
                }
                Event::Closed(id) => {
                    self.census.remove(id.remote.ip());
                    self.open.remove(&id);
                }
            }
        }
        Poll::Pending
    }

    /// RFC 3261 §18.1.1, §18.2.2: a connection is reused whichever side opened it.
    pub(super) fn send(&mut self, transmit: Transmit, failed: &mut VecDeque<Transmit>) {
        let dialled = Flow { remote: transmit.dial, ..transmit.flow };
        let name = transmit.tls.as_ref().map(|peer| &peer.name);
        // RFC 5922 §7.3, RFC 5923 §9: on TLS the address alone says nothing of who is there.
        let fits = |open: &Open| {
            !dialled.is_secure() || name.is_some_and(|name| open.names.contains(name))
        };
        let was_seen = transmit.tls.as_ref().is_some_and(|peer| peer.was_seen);
        let found = (self.find(transmit.flow, fits))
            .or_else(|| self.find(transmit.flow, |_| was_seen))
            .or_else(|| self.find(dialled, fits));
        if let Some(handle) = found {
            return handle.send(transmit, failed);
        }
        self.start(dialled, connect(dialled, self.options), Role::Client(name.cloned()));
        match self.find(dialled, fits) {
            Some(handle) => handle.send(transmit, failed),
            None => failed.push_back(transmit),
        }
    }

    /// A connection that loses its handle writes its queue and closes.
    pub(super) fn close_broken(&mut self) {
        for id in self.broken.drain(..) {
            self.open.remove(&id);
        }
    }

    pub(super) async fn close(mut self) {
        self.acceptors.shutdown().await;
        self.open.clear();
        self.events.close();
        let _ = timeout(self.options.connect_timeout, self.connections.join_all()).await;
    }

    fn find(&self, flow: Flow, fits: impl Fn(&Open) -> bool) -> Option<&Handle> {
        let between = ConnectionId::new(flow, 0)..=ConnectionId::new(flow, u64::MAX);
        let mut newest_first = self.open.range(between).rev().map(|(_, open)| open);
        newest_first.find(|open| open.handle.is_open() && fits(open)).map(|open| &open.handle)
    }

    /// Starts the task of a connection, if there is room. Any handshake runs inside it.
    fn start(
        &mut self,
        flow: Flow,
        stream: impl Future<Output = io::Result<TcpStream>> + Send + 'static,
        role: Role,
    ) {
        while self.connections.try_join_next().is_some() {}
        let (options, peer) = (self.options, flow.remote);
        if self.connections.len() >= options.max_connections {
            return tracing::warn!(%peer, limit = options.max_connections, "too many connections");
        }
        self.serial += 1;
        let id = ConnectionId::new(flow, self.serial);
        let (mut connection, handle) = Connection::new(id, flow, options, self.reporter.clone());
        let stream = async move { tuned(stream.await?, &options) };
        if matches!(role, Role::Server { is_exempt: false }) {
            connection.demand_message();
        }
        let lacks_name = matches!(role, Role::Client(None));
        let (ping_after, name) = match role {
            Role::Server { .. } => (None, None),
            Role::Client(name) => (Some(options.keep_alive), name),
        };
        // Nothing is written before the handshake has borne this out.
        let names = name.iter().collect();
        match self.tls.clone() {
            _ if !flow.is_secure() => self.connections.spawn(connection.run(stream, ping_after)),
            Some(tls) if !lacks_name => {
                if name.is_some() {
                    connection.doubt_acceptance();
                }
                let reporter = self.reporter.clone();
                let secured = async move {
                    let handshake = match &name {
                        Some(name) => tls.connect(stream.await?, name).await,
                        None => tls.accept(stream.await?, options.client_auth).await,
                    };
                    let (stream, names) = handshake.inspect_err(|cause| {
                        tracing::info!(%cause, %peer, name = name.as_deref(), "a TLS handshake failed");
                    })?;
                    let _ = reporter.send(Event::Verified(id, names)).await;
                    Ok(stream)
                };
                self.connections.spawn(connection.run(secured, ping_after))
            }
            _ => return tracing::warn!(%peer, "cannot connect: TLS is not set up"),
        };
        self.census.add(peer.ip());
        self.open.insert(id, Open { handle, names });
    }
}

async fn accept(listener: Listener, socket: TcpListener, events: mpsc::Sender<Event>) {
    let Listener { transport, address: local } = listener;
    loop {
        match socket.accept().await {
            Ok((stream, remote)) => {
                let flow = Flow { transport, local, remote };
                let Ok(()) = events.send(Event::Accepted(flow, stream)).await else { return };
            }
            Err(cause) => {
                tracing::warn!(%cause, %listener, "cannot accept a connection");
                sleep(ACCEPT_PAUSE).await;
            }
        }
    }
}

async fn connect(flow: Flow, options: Options) -> io::Result<TcpStream> {
    let mut local = flow.local;
    local.set_port(0);
    let socket = bind::tcp_socket(local)?;
    socket.bind(local)?;
    // Nobody listens on a port that we were just given, and TCP would connect it to itself.
    if socket.local_addr()? == flow.remote {
        return Err(io::ErrorKind::ConnectionRefused.into());
    }
    timeout(options.connect_timeout, socket.connect(flow.remote)).await?
}

fn tuned(stream: TcpStream, options: &Options) -> io::Result<TcpStream> {
    stream.set_nodelay(true)?;
    // The range that Linux takes.
    let idle = options.keep_alive.clamp(Duration::from_secs(1), Duration::from_secs(32_767));
    SockRef::from(&stream).set_tcp_keepalive(&TcpKeepalive::new().with_time(idle))?;
    Ok(stream)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_connection_sends_at_once_and_is_probed_when_idle() {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let stream = TcpStream::connect(listener.local_addr().unwrap()).await.unwrap();
        let stream = tuned(stream, &Options::default()).unwrap();
        let socket = SockRef::from(&stream);
        assert!(socket.tcp_nodelay().unwrap() && socket.keepalive().unwrap());
        assert_eq!(socket.tcp_keepalive_time().unwrap(), Duration::from_secs(95));
    }
}
