//! SIP over UDP, TCP and TLS (RFC 3261 §18), and the queries that locate servers (RFC 3263).
//!
//! One task owns [`Sockets`] and the protocol core, so a datagram crosses no channel. Each
//! connection runs in a task of its own, so a slow peer delays nobody else.

mod bind;
mod census;
mod connection;
mod datagrams;
mod queries;
mod streams;

pub use bind::BindError;
pub(crate) use bind::tcp_socket;
pub(crate) use queries::MAX_QUERIES;

use std::{
    collections::VecDeque,
    future::poll_fn,
    net::IpAddr,
    task::{Context, Poll, Waker},
    time::{Duration, Instant},
};

use bytes::Bytes;
use muster_sip::{Agent, Answer, Flow, Listener, Malformed, PeerNames, Query, Transmit, Transport};

use crate::{
    dns::Resolver,
    tls::{ClientAuth, Tls},
};
use bind::Bound;
use datagrams::Datagrams;
use queries::Queries;
use streams::Streams;

/// The limits and time-outs of [`Sockets`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Options {
    /// The largest message that we read.
    pub max_message_size: usize,
    /// The largest header block that we read, start line included.
    pub max_header_size: usize,
    /// The most connections, accepted and opened together. Further ones are closed or not opened.
    /// The last tenth is for those that we open, and for [exempt](Sockets::exempt) addresses.
    pub max_connections: usize,
    /// With this many connections to or from one address, no more are accepted from it, unless
    /// [`Sockets::exempt`] says otherwise.
    pub max_connections_per_address: usize,
    /// The most bytes that may wait for one connection or UDP socket.
    pub max_queued_bytes: usize,
    /// The size that we ask for each buffer of a UDP socket; the system may grant less.
    pub udp_buffer_size: usize,
    /// How long a peer may take to accept a connection.
    pub connect_timeout: Duration,
    /// How long a peer may take over one message, or leave what we write unread. One that
    /// connects must bring its first message in this time, unless it is [exempt](Sockets::exempt).
    pub stall_timeout: Duration,
    /// After this much silence TCP probes a connection, and we ping one that we opened.
    pub keep_alive: Duration,
    /// Whether a peer that connects by TLS shows a certificate.
    pub client_auth: ClientAuth,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            max_message_size: 4 << 20,
            max_header_size: usize::MAX,
            max_connections: 10_000,
            max_connections_per_address: 1000,
            max_queued_bytes: 32 << 20,
            udp_buffer_size: 8 << 20,
            connect_timeout: Duration::from_secs(2),
            stall_timeout: Duration::from_secs(32),
            // RFC 5626 §4.4.1 suggests 95 to 120 s.
            keep_alive: Duration::from_secs(95),
            client_auth: ClientAuth::Optional,
        }
    }
}

/// What the sockets have for the protocol core.
#[derive(Debug)]
pub enum Input {
    /// A datagram, or one message of a stream.
    Message(Flow, Bytes),
    /// One message from a TLS peer that has proved these names.
    Certified(Flow, PeerNames, Bytes),
    /// A message that is too large or has no known end. If it came on a connection, the next
    /// [`Sockets::flush`] closes that behind whatever was sent until then.
    Malformed(Flow, Box<Malformed>),
    /// A message of ours that could not be written.
    Undelivered(Transmit),
    /// How a query from [`Sockets::ask`] ended.
    Answer(Query, Answer),
}

impl Input {
    /// Hands the input to `agent`.
    pub fn deliver(self, now: Instant, agent: &mut Agent) {
        match self {
            Self::Message(flow, bytes) => agent.handle_message(now, flow, bytes),
            Self::Certified(flow, names, bytes) => agent.handle_certified(now, flow, names, bytes),
            Self::Malformed(flow, malformed) => agent.handle_malformed(flow, &malformed),
            Self::Undelivered(transmit) => agent.handle_undelivered(now, transmit),
            Self::Answer(query, answer) => agent.handle_answer(now, query, answer),
        }
    }
}

/// How far behind the owner of [`Sockets`] is with the source of one input.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Backlog {
    /// Since when the input has waited, if it had to.
    pub since: Option<Instant>,
    /// Whether so many datagrams wait behind it that the next ones may be lost.
    pub is_crowded: bool,
}

/// Every SIP socket of one agent.
///
/// Its loop waits in [`recv`](Self::recv), takes what else has come with
/// [`try_recv`](Self::try_recv), passes the answers to [`send`](Self::send), and calls
/// [`flush`](Self::flush). Dropping it closes every socket at once.
#[derive(Debug)]
pub struct Sockets {
    listeners: Vec<Listener>,
    datagrams: Vec<Datagrams>,
    streams: Streams,
    queries: Queries,
    undelivered: VecDeque<Transmit>,
    /// Who is asked first: an index into `datagrams`, or beyond them the streams and the queries.
    turn: usize,
    backlog: Backlog,
}

impl Sockets {
    /// Binds every listener. Port 0 picks a free port, the same for UDP and TCP on one address.
    ///
    /// # Panics
    ///
    /// Outside a tokio runtime.
    pub fn bind(listeners: &[Listener], options: Options) -> Result<Self, BindError> {
        Self::bind_with_tls(listeners, options, None)
    }

    /// Like [`Sockets::bind`], with the certificates without which no TLS connection is accepted
    /// or opened.
    pub fn bind_with_tls(
        listeners: &[Listener],
        options: Options,
        tls: Option<Tls>,
    ) -> Result<Self, BindError> {
        bind::check_tls(listeners, &options, tls.as_ref())?;
        let (listeners, bound): (Vec<_>, Vec<_>) =
            bind::all(listeners, &options)?.into_iter().unzip();
        let (mut datagrams, mut streams) = (Vec::new(), Streams::new(options, tls));
        for (listener, socket) in listeners.iter().zip(bound) {
            match socket {
                Bound::Datagrams(socket) => datagrams.push(*socket),
                Bound::Streams(socket) => streams.listen(*listener, socket),
            }
        }
        let (queries, undelivered) = Default::default();
        Ok(Self {
            listeners,
            datagrams,
            streams,
            queries,
            undelivered,
            turn: 0,
            backlog: Backlog::default(),
        })
    }

    /// Sets who answers [`Sockets::ask`]. Until then every query fails.
    pub fn resolve_with(&mut self, resolver: Resolver) {
        self.queries.resolver = Some(resolver);
    }

    /// Lifts the limits on strangers, such as [`Options::max_connections_per_address`], for the
    /// addresses that `is_exempt` picks.
    pub fn exempt(&mut self, is_exempt: impl Fn(IpAddr) -> bool + Send + Sync + 'static) {
        self.streams.census.is_exempt = Box::new(is_exempt);
    }

    /// The backlog of the input that was taken last.
    pub fn backlog(&self) -> Backlog {
        self.backlog
    }

    /// The listeners in the order given, with the ports that they got.
    pub fn listeners(&self) -> &[Listener] {
        &self.listeners
    }

    /// Flushes, then waits for an input. Its sources take turns. Cancel-safe.
    pub async fn recv(&mut self) -> Input {
        self.flush();
        poll_fn(|cx| {
            for socket in &mut self.datagrams {
                socket.resume(cx, &mut self.undelivered);
            }
            self.poll_recv(cx)
        })
        .await
    }

    /// An input that is ready. `None` also when this task has had its share of the runtime, so a
    /// loop that drains a flood still ends, and [`recv`](Self::recv) then lets other tasks run.
    pub fn try_recv(&mut self) -> Option<Input> {
        match self.poll_recv(&mut Context::from_waker(Waker::noop())) {
            Poll::Ready(input) => Some(input),
            Poll::Pending => None,
        }
    }

    /// Queues a message. If it cannot be written it comes back as [`Input::Undelivered`].
    pub fn send(&mut self, transmit: Transmit) {
        let Flow { transport, local, .. } = transmit.flow;
        let failed = &mut self.undelivered;
        match transport {
            Transport::Tcp | Transport::Tls => self.streams.send(transmit, failed),
            Transport::Udp => match self.datagrams.iter_mut().find(|udp| udp.local() == local) {
                Some(socket) => socket.send(transmit, failed),
                None => failed.push_back(transmit),
            },
        }
    }

    /// Starts a query of the agent's. Its end comes as [`Input::Answer`].
    pub fn ask(&mut self, query: Query) {
        self.queries.ask(query);
    }

    /// Ends a batch of sends: writes its datagrams, and closes the connections found malformed.
    pub fn flush(&mut self) {
        for socket in &mut self.datagrams {
            socket.flush(&mut self.undelivered);
        }
        self.streams.close_broken();
    }

    /// Closes every socket, after a short wait for the connections to write what is queued.
    pub async fn close(mut self) {
        self.flush();
        self.streams.close().await;
    }

    fn poll_recv(&mut self, cx: &mut Context<'_>) -> Poll<Input> {
        self.backlog = Backlog::default();
        if let Some(transmit) = self.undelivered.pop_front() {
            return Poll::Ready(Input::Undelivered(transmit));
        }
        let (streams, sources) = (self.datagrams.len(), self.datagrams.len() + 2);
        for source in (self.turn..sources).chain(0..self.turn) {
            let input = match self.datagrams.get_mut(source) {
                Some(socket) => socket.poll_recv(cx, &mut self.backlog),
                None if source == streams => self.streams.poll_recv(cx, &mut self.backlog),
                None => self.queries.poll_recv(cx),
            };
            if input.is_ready() {
                self.turn = source + 1;
                return input;
            }
        }
        Poll::Pending
    }
}
