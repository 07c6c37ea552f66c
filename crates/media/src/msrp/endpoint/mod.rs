//! MSRP sessions and their connections, without sockets or a clock.

mod connection;
mod receive;
mod session;

use std::{
    collections::{BTreeMap, BTreeSet, HashMap, VecDeque},
    net::SocketAddr,
    sync::Arc,
    time::{Duration, Instant},
};

use muster_bodies::Uuid;
use muster_sip::{TimerQueue, Token, Tokens};

use self::{connection::Connection, session::Session};
use super::{Budget, Content, Extent, Failure, Intake, authority, head::Head, writer};
use crate::{MsrpPeer, Proof};

/// Any number of MSRP sessions, each named by a `K` of its owner's choice.
///
/// The owner opens a session when it writes SDP and starts it when it has the peer's. A driver
/// calls the methods that take a [`ConnectionId`]. After any call, empty [`Endpoint::poll_notice`]
/// and then [`Endpoint::poll_action`].
#[derive(Debug)]
pub struct Endpoint<K> {
    local: SocketAddr,
    /// The same for TLS, with the name that stands for the address in URIs.
    secure: (SocketAddr, Option<String>),
    timeout: Duration,
    min_rate: u32,
    memory: Budget,
    tokens: Tokens,
    sessions: BTreeMap<K, Session>,
    by_id: HashMap<Token, K>,
    connections: HashMap<ConnectionId, Connection<K>>,
    last_connection: ConnectionId,
    /// The connections that have no session, oldest first.
    unbound: BTreeSet<ConnectionId>,
    /// The connections whose next request waits for the session with this ID.
    parked: BTreeSet<(Token, ConnectionId)>,
    /// The connections whose input has yet to be looked at.
    unread: VecDeque<ConnectionId>,
    timers: TimerQueue<Timer<K>>,
    actions: VecDeque<Action>,
    notices: VecDeque<(K, Notice)>,
    /// Holds one chunk of a file.
    scratch: Vec<u8>,
}

/// Names a connection. No value is used twice.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct ConnectionId(u64);

/// What the driver is to do.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Action {
    /// Connect, by TLS if there is an [`Endpoint::proof_for`] it, and then call [`Endpoint::handle_connected`] or [`Endpoint::handle_closed`].
    Connect(ConnectionId, SocketAddr),
    /// Ask [`Endpoint::poll_bytes`] and [`Endpoint::wants_bytes`] again.
    Wake(ConnectionId),
    /// Close the connection. The endpoint has forgotten it.
    Close(ConnectionId),
}

/// What happened in a session.
#[derive(Debug)]
#[allow(missing_docs, reason = "each variant describes its fields")]
pub enum Notice {
    /// More of a message has come, and it has this many bytes before its first gap.
    Arriving { bytes: u64 },
    /// A whole message, which waits for [`Endpoint::answer`].
    Message { content_type: String, body: Vec<u8>, receipt: Receipt },
    /// The whole file is in its storage, and waits for [`Endpoint::answer`].
    Stored { size: u64, receipt: Receipt },
    /// A message or the file had begun to arrive and will not be whole. Its sender knows.
    Dropped(Failure),
    /// The peer has confirmed the content with this label up to here.
    Confirmed { label: Uuid, bytes: u64 },
    /// The peer has confirmed all of the content with this label, or has refused it.
    Sent { label: Uuid, result: Result<(), Failure> },
    /// The session is closed, and whatever was unfinished is lost.
    Failed(Failure),
}

/// The last chunk of a message, which has had no response.
#[derive(Debug)]
#[must_use]
pub struct Receipt {
    connection: ConnectionId,
    last: Box<Head>,
    wants_report: bool,
    size: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Timer<K> {
    Session(K),
    Unbound(ConnectionId),
    Parked(ConnectionId),
}

impl<K: Copy + Ord> Endpoint<K> {
    /// An endpoint whose URIs name `local`.
    ///
    /// `timeout` is how long a connection, a response or the rest of a message may take.
    /// Unfinished messages are charged to `memory`.
    pub fn new(local: SocketAddr, timeout: Duration, memory: Budget, tokens: Tokens) -> Self {
        Self {
            local,
            secure: (local, None),
            timeout,
            min_rate: 0,
            memory,
            tokens,
            sessions: BTreeMap::new(),
            by_id: HashMap::new(),
            connections: HashMap::new(),
            last_connection: ConnectionId(0),
            unbound: BTreeSet::new(),
            parked: BTreeSet::new(),
            unread: VecDeque::new(),
            timers: TimerQueue::default(),
            actions: VecDeque::new(),
            notices: VecDeque::new(),
            scratch: Vec::new(),
        }
    }

    /// Refuses a message or file whose sender stays below this many bytes a second.
    pub fn with_min_rate(self, min_rate: u32) -> Self {
        Self { min_rate, ..self }
    }

    /// Adds a session with this session-id, unless it exists. Its peer may connect from now on.
    pub fn open(&mut self, key: K, id: Token) {
        self.open_as(key, id, false);
    }

    /// Like [`Endpoint::open`]. With `uses_tls` the session takes no plain connection.
    pub fn open_as(&mut self, key: K, id: Token, uses_tls: bool) {
        if !self.sessions.contains_key(&key) {
            let uri = match &self.secure {
                (address, name) if uses_tls => {
                    format!("msrps://{}/{id};tcp", authority(*address, name.as_deref()))
                }
                _ => format!("msrp://{}/{id};tcp", self.local),
            };
            self.sessions.insert(key, Session::new(id, uri, uses_tls));
            self.by_id.insert(id, key);
            self.unpark(id);
        }
    }

    /// Sets the port in the `msrps` URIs of further sessions, and a name for our address there.
    pub fn set_tls_authority(&mut self, port: u16, name: Option<String>) {
        self.secure = (SocketAddr::new(self.local.ip(), port), name);
    }

    /// What the peer must prove on a connection that we make, if that is to be TLS.
    pub fn proof_for(&self, id: ConnectionId) -> Option<&Proof> {
        self.connections.get(&id)?.proof.as_ref()
    }

    /// Takes the peer's SDP. With another path than before, all that is unconfirmed is sent again.
    pub fn start(&mut self, now: Instant, key: K, peer: &MsrpPeer) {
        self.set_peer(now, key, peer);
        self.refresh(now, key);
    }

    /// Says what is done with further messages of the peer.
    pub fn set_intake(&mut self, key: K, intake: Intake) {
        if let Some(session) = self.sessions.get_mut(&key) {
            session.inbox.intake = intake;
            let id = session.id;
            self.unpark(id);
        }
    }

    /// Queues a message. It ends in [`Notice::Sent`], unless the session ends first.
    pub fn send(&mut self, now: Instant, key: K, content: Arc<Content>) {
        if let Some(session) = self.sessions.get_mut(&key) {
            session.outbox.push(now, content);
            self.refresh(now, key);
        }
    }

    /// Says how much of the session's file may be sent. That never becomes less.
    pub fn release(&mut self, now: Instant, key: K, extent: Extent) {
        if let Some(session) = self.sessions.get_mut(&key) {
            session.outbox.extent = extent;
            self.refresh(now, key);
        }
    }

    /// Tells the sender of a whole message what became of it.
    pub fn answer(&mut self, receipt: Receipt, result: Result<(), &Failure>) {
        let Receipt { connection, mut last, wants_report, size } = receipt;
        last.success_report |= wants_report;
        let transaction = self.tokens.token();
        self.write(connection, |out| {
            writer::response(out, &last, result);
            if result.is_ok() {
                writer::report(out, transaction, &last, size, result);
            }
        });
    }

    /// Forgets a session, and aborts the message that it was sending.
    pub fn close(&mut self, now: Instant, key: K) {
        if let Some(id) = self.sessions.get(&key).and_then(|session| session.outbox.current()) {
            self.finish_message(key, id);
        }
        self.detach(now, key);
        if let Some(mut session) = self.sessions.remove(&key) {
            self.timers.set(Timer::Session(key), &mut session.wake_at, None);
            self.by_id.remove(&session.id);
            self.unpark(session.id);
        }
    }

    /// The cost of all that a session's peer has not confirmed, and when the oldest was queued.
    pub fn backlog(&self, key: K) -> Option<(u64, Instant)> {
        self.sessions.get(&key)?.outbox.backlog()
    }

    /// A random token, as for a boundary.
    pub fn token(&mut self) -> Token {
        self.tokens.token()
    }

    /// The next news of a session. Input is read only as far as needed for it.
    pub fn poll_notice(&mut self, now: Instant) -> Option<(K, Notice)> {
        loop {
            if let Some(notice) = self.notices.pop_front() {
                return Some(notice);
            }
            let id = self.unread.pop_front()?;
            if self.read_item(now, id) {
                self.unread.push_front(id);
            }
        }
    }

    /// The next thing for the driver to do.
    pub fn poll_action(&mut self) -> Option<Action> {
        let action = self.actions.pop_front()?;
        if let Action::Wake(id) = action
            && let Some(connection) = self.connections.get_mut(&id)
        {
            connection.is_woken = false;
        }
        Some(action)
    }

    /// Runs the timers that are due.
    pub fn handle_timeout(&mut self, now: Instant) {
        while let Some(timer) = self.timers.pop_due(now) {
            match timer {
                Timer::Session(key) => self.handle_session_timeout(now, key),
                Timer::Unbound(id) => self.disconnect(now, id),
                Timer::Parked(id) => self.stop_waiting(id),
            }
        }
    }

    /// When [`Endpoint::handle_timeout`] is next needed.
    pub fn next_deadline(&self) -> Option<Instant> {
        self.timers.next_deadline()
    }

    /// How many sessions and how many connections it holds.
    pub fn load(&self) -> (usize, usize) {
        (self.sessions.len(), self.connections.len())
    }
}
