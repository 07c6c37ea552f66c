//! Sessions: getting a connection, sending, and running out of time.

use std::{
    net::SocketAddr,
    time::{Duration, Instant},
};

use muster_bodies::Uuid;
use muster_sip::Token;

use super::{
    Action, ConnectionId, Endpoint, Notice, Timer,
    connection::{Connection, LINGER},
};
use crate::{
    MsrpPeer, Proof,
    msrp::{
        Failure,
        inbox::Inbox,
        outbox::{Answered, Outbox},
        uri::may_connect,
        writer::{self, Paths},
    },
    settings::after,
};

/// The gap between attempts to connect. A peer may send its SDP just before it listens.
const RETRY: Duration = Duration::from_secs(1);

#[derive(Debug)]
pub(super) struct Session {
    pub(super) id: Token,
    pub(super) connection: Option<ConnectionId>,
    pub(super) inbox: Inbox,
    pub(super) outbox: Outbox,
    /// Whether it is in its connection's queue of turns.
    pub(super) has_turn: bool,
    /// When a part of a message last arrived.
    pub(super) heard_at: Option<Instant>,
    /// Its entry in the timer queue, which may be early.
    pub(super) wake_at: Option<Instant>,
    uri: String,
    uses_tls: bool,
    /// Present once a session over TLS is started.
    proof: Option<Proof>,
    /// Empty until the session is started.
    peer_path: String,
    /// Where we connect to, until that has succeeded.
    dial: Option<SocketAddr>,
    dial_at: Option<Instant>,
    /// When it fails for want of a connection, and with what.
    unconnected: Option<(Instant, Failure)>,
    /// When it fails unless the peer answers something.
    answer_by: Option<Instant>,
}

impl Session {
    pub(super) fn new(id: Token, uri: String, uses_tls: bool) -> Self {
        Self {
            id,
            connection: None,
            inbox: Inbox::default(),
            outbox: Outbox::new(),
            has_turn: false,
            heard_at: None,
            wake_at: None,
            uri,
            uses_tls,
            proof: None,
            peer_path: String::new(),
            dial: None,
            dial_at: None,
            unconnected: None,
            answer_by: None,
        }
    }

    /// Whether it may be bound to `connection`; `None` until the peer's SDP says who may.
    pub(super) fn admits<K>(&self, connection: &Connection<K>) -> Option<Result<(), Failure>> {
        let shown = connection.certificate.as_deref();
        Some(match &self.proof {
            _ if !self.uses_tls => Ok(()),
            _ if !connection.is_secure => Err(Failure::Forbidden("the session needs TLS")),
            Some(Proof::Pinned(pins)) if !shown.is_some_and(|shown| pins.allow_shown(shown)) => {
                Err(Failure::Forbidden("the certificate is not the one in the SDP"))
            }
            Some(_) => Ok(()),
            None => return None,
        })
    }

    /// When its unfinished messages are given up.
    fn rest_by(&self, timeout: Duration) -> Option<Instant> {
        self.inbox.oldest_in_memory().and(self.heard_at).map(|heard_at| after(heard_at, timeout))
    }
}

impl<K: Copy + Ord> Endpoint<K> {
    pub(super) fn set_peer(&mut self, now: Instant, key: K, peer: &MsrpPeer) {
        let path = peer.path.join(" ");
        let Some(session) = self.sessions.get_mut(&key) else { return };
        if path.is_empty() {
            return self.fail(now, key, Failure::StreamClosed);
        }
        if session.uses_tls != peer.proof.is_some() {
            return self.fail(now, key, Failure::Forbidden("the two ends disagree about TLS"));
        }
        // A new certificate counts from the next connection on.
        session.proof.clone_from(&peer.proof);
        if path == session.peer_path {
            return;
        }
        let has_moved = !std::mem::replace(&mut session.peer_path, path).is_empty();
        if session.connection.is_some() && !has_moved {
            return;
        }
        session.unconnected = Some((after(now, self.timeout), Failure::NotConnected));
        let is_other = |to| [self.local, self.secure.0].iter().all(|&ours| may_connect(ours, to));
        session.dial = peer.address.filter(|&to| !peer.connects && is_other(to));
        session.dial_at = None;
        if !peer.connects && session.dial.is_none() {
            session.unconnected = Some((now, Failure::Unreachable));
        }
        let awaited = session.uses_tls.then_some(session.id);
        self.detach(now, key);
        self.dial(key);
        awaited.into_iter().for_each(|id| self.unpark(id));
    }

    pub(super) fn note_connected(&mut self, now: Instant, key: K) {
        if let Some(session) = self.sessions.get_mut(&key) {
            (session.unconnected, session.dial, session.dial_at) = (None, None, None);
            self.refresh(now, key);
        }
    }

    pub(super) fn note_disconnected(&mut self, now: Instant, key: K) {
        let Some(session) = self.sessions.get_mut(&key) else { return };
        if session.dial.is_some() {
            session.dial_at = Some(now + RETRY);
        } else if !session.peer_path.is_empty() {
            session.unconnected = Some((now + LINGER, Failure::ConnectionLost));
        }
        self.refresh(now, key);
    }

    /// Gives a session its turn to write and its timer, after any change.
    pub(super) fn refresh(&mut self, now: Instant, key: K) {
        let Some(session) = self.sessions.get_mut(&key) else { return };
        let is_up = !session.peer_path.is_empty() && session.unconnected.is_none();
        session.answer_by = (is_up && session.outbox.awaits_peer())
            .then(|| session.answer_by.unwrap_or_else(|| after(now, self.timeout)));
        let unconnected = session.unconnected.as_ref().map(|(deadline, _)| *deadline);
        let all = [unconnected, session.dial_at, session.answer_by, session.rest_by(self.timeout)];
        // Every chunk postpones a deadline. Waking early is cheaper than moving the timer.
        let earliest = all.into_iter().chain([session.wake_at]).flatten().min();
        self.timers.set(Timer::Session(key), &mut session.wake_at, earliest);

        if let Some(id) = session.connection.filter(|_| is_up && !session.has_turn)
            && let Some(connection) = self.connections.get_mut(&id)
            && session.outbox.can_write()
        {
            session.has_turn = true;
            connection.turns.push_back(key);
            self.wake(id);
        }
    }

    /// Uses a session's turn.
    pub(super) fn write_chunk(&mut self, now: Instant, key: K, out: &mut Vec<u8>) {
        let Some(session) = self.sessions.get_mut(&key) else { return };
        session.has_turn = false;
        let connection = session.connection.and_then(|id| self.connections.get_mut(&id));
        if let Some(connection) = connection.filter(|_| session.outbox.can_write()) {
            let paths = Paths { to: &session.peer_path, from: &session.uri };
            match session.outbox.write(out, paths, &mut self.tokens, &mut self.scratch) {
                Ok(transaction) => _ = connection.transactions.insert(transaction, key),
                Err(failure) => self.fail(now, key, failure),
            }
        }
        self.refresh(now, key);
    }

    pub(super) fn handle_response(
        &mut self,
        now: Instant,
        key: K,
        transaction: Token,
        result: Result<(), Failure>,
    ) {
        let Some(session) = self.sessions.get_mut(&key) else { return };
        session.answer_by = None;
        match (session.outbox.answer(transaction), result) {
            (_, Err(failure @ Failure::Refused { code: 481 | 506, .. })) => {
                self.fail(now, key, failure);
            }
            // Some peers take offence at a SEND without content, and are bound all the same.
            (Answered::Binding | Answered::Stale, _) => {}
            (Answered::Part { label, end, .. }, Ok(())) => {
                self.notices.push_back((key, Notice::Confirmed { label, bytes: end }));
            }
            (
                Answered::Part { label, message, .. } | Answered::Whole { label, message },
                result,
            ) => {
                self.finish_message(key, message);
                self.notices.push_back((key, Notice::Sent { label, result }));
            }
        }
        self.refresh(now, key);
    }

    /// Takes a REPORT that a message has failed beyond the next hop.
    pub(super) fn handle_failure_report(&mut self, now: Instant, key: K, id: &str, cause: Failure) {
        match Token::parse(id).and_then(|id| self.finish_message(key, id)) {
            Some(label) => {
                self.notices.push_back((key, Notice::Sent { label, result: Err(cause) }))
            }
            None => tracing::info!(%cause, "a message that was confirmed is reported as failed"),
        }
        self.refresh(now, key);
    }

    pub(super) fn finish_message(&mut self, key: K, id: Token) -> Option<Uuid> {
        let session = self.sessions.get_mut(&key)?;
        let (mut abort, paths) = (Vec::new(), Paths { to: &session.peer_path, from: &session.uri });
        let label = session.outbox.finish(id, &mut abort, paths, &mut self.tokens);
        if let Some(connection) = session.connection.filter(|_| !abort.is_empty()) {
            self.write(connection, |out| out.extend(abort));
        }
        label
    }

    pub(super) fn handle_session_timeout(&mut self, now: Instant, key: K) {
        let Some(session) = self.sessions.get_mut(&key) else { return };
        session.wake_at = None;
        let is_due = |deadline: Option<Instant>| deadline.is_some_and(|deadline| deadline <= now);
        if let Some((_, failure)) = session.unconnected.take_if(|(deadline, _)| *deadline <= now) {
            return self.fail(now, key, failure);
        }
        if is_due(session.answer_by) {
            return self.fail(now, key, Failure::NoResponse);
        }
        let mut reports = Vec::new();
        while is_due(session.rest_by(self.timeout))
            && let Some(id) = session.inbox.oldest_in_memory().map(String::from)
            && let Some(message) = session.inbox.settle(&id, Err(Failure::Silence))
        {
            let (transaction, length) = (self.tokens.token(), message.ranges.prefix());
            writer::report(
                &mut reports,
                transaction,
                &message.head,
                length,
                Err(&Failure::Silence),
            );
            self.notices.push_back((key, Notice::Dropped(Failure::Silence)));
        }
        let must_dial = session.dial_at.take_if(|dial_at| *dial_at <= now).is_some();
        if let Some(connection) = session.connection.filter(|_| !reports.is_empty()) {
            self.write(connection, |out| out.extend(reports));
        }
        if must_dial {
            self.dial(key);
        }
        self.refresh(now, key);
    }

    /// Each session that we connect for has a connection of its own, so none can stall another.
    fn dial(&mut self, key: K) {
        let Some(session) = self.sessions.get_mut(&key) else { return };
        let Some(address) = session.dial else { return };
        session.outbox.must_bind = true;
        let (proof, id) = (session.proof.clone(), self.add_connection());
        self.connections.entry(id).and_modify(|connection| connection.proof = proof);
        self.attach(key, id);
        self.actions.push_back(Action::Connect(id, address));
    }

    fn fail(&mut self, now: Instant, key: K, failure: Failure) {
        self.close(now, key);
        self.notices.push_back((key, Notice::Failed(failure)));
    }
}
