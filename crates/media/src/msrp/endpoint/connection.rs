//! Connections: their life, which sessions they carry, and whose turn it is to write.

use std::{
    collections::{BTreeSet, HashMap, VecDeque},
    time::{Duration, Instant},
};

use muster_sip::Token;

use super::{Action, ConnectionId, Endpoint, Timer, receive::Reading};
use crate::{Proof, msrp::decoder::Decoder, sdp::Shown};

/// The most connections without a session. One more closes the oldest.
const MAX_UNBOUND: usize = 4096;
/// How long a new connection may go without a session.
const BIND_TIME: Duration = Duration::from_secs(10);
/// How long a connection outlives its last session, so that our last words arrive. A session also
/// outlives its connection by this much, since the BYE that explains it comes another way.
pub(super) const LINGER: Duration = Duration::from_secs(2);
/// With this many bytes of responses unwritten, no more requests are read.
const MAX_RESPONSES: usize = 256 * 1024;
/// How many ended sessions a connection remembers, to refuse their last chunks without delay.
const MAX_GONE: usize = 64;
/// Chunks are added to one write until it has this many bytes.
const WRITE_SIZE: usize = 64 * 1024;

#[derive(Debug)]
pub(super) struct Connection<K> {
    pub(super) decoder: Decoder,
    pub(super) reading: Reading<K>,
    /// Whether the peer has closed it, though some of its input may be unread.
    pub(super) has_ended: bool,
    pub(super) is_woken: bool,
    /// What the peer must prove, if we make the connection by TLS.
    pub(super) proof: Option<Proof>,
    pub(super) is_secure: bool,
    pub(super) certificate: Option<Box<Shown>>,
    /// Responses, reports and aborts, which go before any further chunk.
    pub(super) urgent: Vec<u8>,
    pub(super) sessions: BTreeSet<K>,
    /// The sessions that have a chunk to write, in turn.
    pub(super) turns: VecDeque<K>,
    pub(super) transactions: HashMap<Token, K>,
    pub(super) gone: VecDeque<Token>,
    pub(super) parked_until: Option<Instant>,
    unbound_until: Option<Instant>,
}

impl<K> Connection<K> {
    pub(super) fn remember_gone(&mut self, session: Token) {
        self.gone.truncate(MAX_GONE - 1);
        self.gone.push_front(session);
    }
}

impl<K: Copy + Ord> Endpoint<K> {
    /// Takes on a connection that a peer has made.
    pub fn handle_accepted(&mut self, now: Instant) -> ConnectionId {
        if self.unbound.len() >= MAX_UNBOUND
            && let Some(&oldest) = self.unbound.first()
        {
            self.disconnect(now, oldest);
        }
        let id = self.add_connection();
        self.close_at(id, Some(now + BIND_TIME));
        id
    }

    /// Takes the end of a TLS handshake, with the peer's certificate in DER form if it showed one.
    pub fn handle_secured(&mut self, id: ConnectionId, certificate: Option<&[u8]>) {
        if let Some(connection) = self.connections.get_mut(&id) {
            connection.is_secure = true;
            connection.certificate = certificate.map(|it| Box::new(Shown::new(it)));
        }
    }

    /// Takes the success of an [`Action::Connect`].
    pub fn handle_connected(&mut self, now: Instant, id: ConnectionId) {
        for key in self.sessions_on(id) {
            self.note_connected(now, key);
        }
    }

    /// Takes bytes that were read while [`Endpoint::wants_bytes`].
    pub fn handle_bytes(&mut self, id: ConnectionId, bytes: &[u8]) {
        if let Some(connection) = self.connections.get_mut(&id) {
            connection.decoder.push(bytes);
            self.unread.push_back(id);
        }
    }

    /// Takes the end of a connection, or the failure to make it.
    pub fn handle_closed(&mut self, id: ConnectionId) {
        if let Some(connection) = self.connections.get_mut(&id) {
            connection.has_ended = true;
            self.unread.push_back(id);
        }
    }

    /// Whether the driver is to read from a connection. Ask again after [`Endpoint::poll_bytes`].
    pub fn wants_bytes(&self, id: ConnectionId) -> bool {
        self.connections.get(&id).is_some_and(|connection| {
            !matches!(connection.reading, Reading::Parked { .. } | Reading::Lost)
                && connection.urgent.len() < MAX_RESPONSES
        })
    }

    /// Appends whole frames that a connection is to write, if it has any.
    ///
    /// Ask only when all that it gave before is written: files are read no faster than that.
    pub fn poll_bytes(&mut self, now: Instant, id: ConnectionId, out: &mut Vec<u8>) {
        while let Some(connection) = self.connections.get_mut(&id) {
            out.extend(std::mem::take(&mut connection.urgent));
            let Some(key) = connection.turns.pop_front_if(|_| out.len() < WRITE_SIZE) else {
                break;
            };
            self.write_chunk(now, key, out);
        }
    }

    pub(super) fn add_connection(&mut self) -> ConnectionId {
        self.last_connection.0 += 1;
        let connection = Connection {
            decoder: Decoder::default(),
            reading: Reading::Skipping,
            has_ended: false,
            is_woken: false,
            proof: None,
            is_secure: false,
            certificate: None,
            urgent: Vec::new(),
            sessions: BTreeSet::new(),
            turns: VecDeque::new(),
            transactions: HashMap::new(),
            gone: VecDeque::new(),
            parked_until: None,
            unbound_until: None,
        };
        self.connections.insert(self.last_connection, connection);
        self.last_connection
    }

    pub(super) fn attach(&mut self, key: K, id: ConnectionId) {
        if let (Some(session), Some(connection)) =
            (self.sessions.get_mut(&key), self.connections.get_mut(&id))
        {
            session.connection = Some(id);
            connection.sessions.insert(key);
            self.close_at(id, None);
        }
    }

    /// Takes a session off its connection, if it has one.
    pub(super) fn detach(&mut self, now: Instant, key: K) {
        let Some(session) = self.sessions.get_mut(&key) else { return };
        let Some(id) = session.connection.take() else { return };
        let Some(connection) = self.connections.get_mut(&id) else { return };
        session.outbox.rewind().for_each(|given_up| _ = connection.transactions.remove(&given_up));
        if std::mem::take(&mut session.has_turn) {
            connection.turns.retain(|other| *other != key);
        }
        connection.remember_gone(session.id);
        connection.sessions.remove(&key);
        if connection.sessions.is_empty() {
            self.close_at(id, Some(now + LINGER));
        }
    }

    /// Takes every session off a connection that is of no more use.
    pub(super) fn abandon(&mut self, now: Instant, id: ConnectionId) {
        for key in self.sessions_on(id) {
            self.detach(now, key);
            self.note_disconnected(now, key);
        }
    }

    pub(super) fn disconnect(&mut self, now: Instant, id: ConnectionId) {
        self.abandon(now, id);
        self.close_at(id, None);
        self.take_parked(id);
        if self.connections.remove(&id).is_some() {
            self.actions.push_back(Action::Close(id));
        }
    }

    /// Queues whatever `write` appends ahead of all chunks.
    pub(super) fn write(&mut self, id: ConnectionId, write: impl FnOnce(&mut Vec<u8>)) {
        if let Some(connection) = self.connections.get_mut(&id) {
            write(&mut connection.urgent);
            self.wake(id);
        }
    }

    pub(super) fn wake(&mut self, id: ConnectionId) {
        if let Some(connection) = self.connections.get_mut(&id)
            && !std::mem::replace(&mut connection.is_woken, true)
        {
            self.actions.push_back(Action::Wake(id));
        }
    }

    fn sessions_on(&self, id: ConnectionId) -> BTreeSet<K> {
        self.connections.get(&id).map(|connection| connection.sessions.clone()).unwrap_or_default()
    }

    fn close_at(&mut self, id: ConnectionId, deadline: Option<Instant>) {
        let Some(connection) = self.connections.get_mut(&id) else { return };
        self.timers.set(Timer::Unbound(id), &mut connection.unbound_until, deadline);
        match deadline {
            Some(_) => self.unbound.insert(id),
            None => self.unbound.remove(&id),
        };
    }
}
