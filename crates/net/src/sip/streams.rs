//! The open connections: which one a message takes, and when one is opened or turned away.

use std::{
    collections::{BTreeMap, VecDeque},
    io,
    net::{IpAddr, SocketAddr},
    task::{Context, Poll, ready},
    time::Duration,
};

use muster_sip::{Flow, Listener, Transmit, Transport};
use socket2::{SockRef, TcpKeepalive};
use tokio::{
    net::{TcpListener, TcpStream},
    sync::mpsc,
    task::JoinSet,
    time::{sleep, timeout},
};

use super::{
    Input, Options, bind,
    connection::{Connection, Handle},
};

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
    Input(ConnectionId, Input),
    Closed(ConnectionId),
}

#[derive(Debug)]
pub(super) struct Streams {
    options: Options,
    open: BTreeMap<ConnectionId, Handle>,
    /// Unreadable, and kept only until their error response is queued.
    broken: Vec<ConnectionId>,
    serial: u64,
    events: mpsc::Receiver<Event>,
    reporter: mpsc::Sender<Event>,
    acceptors: JoinSet<()>,
    connections: JoinSet<()>,
}

impl ConnectionId {
    fn new(flow: Flow, serial: u64) -> Self {
        Self { transport: flow.transport, local: flow.local.ip(), remote: flow.remote, serial }
    }
}

impl Streams {
    pub(super) fn new(options: Options) -> Self {
        let (reporter, events) = mpsc::channel(MAX_EVENTS);
        Self {
            options,
            open: BTreeMap::new(),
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

    pub(super) fn poll_recv(&mut self, cx: &mut Context<'_>) -> Poll<Input> {
        while let Some(event) = ready!(self.events.poll_recv(cx)) {
            match event {
                Event::Accepted(flow, stream) => {
                    let options = self.options;
                    if let Some(connection) = self.admit(flow) {
                        let stream = async move { tuned(stream, &options) };
                        self.connections.spawn(connection.run(stream, None));
                    }
                }
                Event::Input(id, input) => {
                    if matches!(input, Input::Malformed(..)) {
                        self.broken.push(id);
                    }
                    return Poll::Ready(input);
                }
                Event::Closed(id) => drop(self.open.remove(&id)),
            }
        }
        Poll::Pending
    }

    /// RFC 3261 §18.1.1, §18.2.2: a connection is reused whichever side opened it.
    pub(super) fn send(&mut self, transmit: Transmit, failed: &mut VecDeque<Transmit>) {
        let dialled = Flow { remote: transmit.dial, ..transmit.flow };
        if let Some(handle) = self.find(transmit.flow).or_else(|| self.find(dialled)) {
            return handle.send(transmit, failed);
        }
        let options = self.options;
        if let Some(connection) = self.admit(dialled) {
            let stream = async move { tuned(connect(dialled, &options).await?, &options) };
            self.connections.spawn(connection.run(stream, Some(options.keep_alive)));
        }
        match self.find(dialled) {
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

    fn find(&self, flow: Flow) -> Option<&Handle> {
        let between = ConnectionId::new(flow, 0)..=ConnectionId::new(flow, u64::MAX);
        self.open.range(between).rev().map(|(_, handle)| handle).find(|handle| handle.is_open())
    }

    fn admit(&mut self, flow: Flow) -> Option<Connection> {
        while self.connections.try_join_next().is_some() {}
        let limit = self.options.max_connections;
        if self.connections.len() >= limit {
            tracing::warn!(peer = %flow.remote, limit, "too many connections");
            return None;
        }
        self.serial += 1;
        let id = ConnectionId::new(flow, self.serial);
        let (connection, handle) = Connection::new(id, flow, self.options, self.reporter.clone());
        self.open.insert(id, handle);
        Some(connection)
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

async fn connect(flow: Flow, options: &Options) -> io::Result<TcpStream> {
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
