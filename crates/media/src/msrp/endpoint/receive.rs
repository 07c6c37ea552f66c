//! What arrives on a connection: which session it is for, and what it is answered (RFC 4975 §7.3).

use std::time::{Duration, Instant};

use muster_sip::Token;

use super::{ConnectionId, Endpoint, Notice, Receipt, Timer};
use crate::{
    msrp::{
        Failure,
        decoder::Item,
        head::{Flag, Head, Kind},
        inbox::{Assembly, Place, Use},
        uri::session_in,
        writer,
    },
    settings::after,
};

/// How long a request waits for a session that is unknown: it may have overtaken the SDP.
const SESSION_WAIT: Duration = Duration::from_secs(5);
/// The same on a connection whose other sessions must wait with it.
const SHARED_SESSION_WAIT: Duration = Duration::from_secs(1);

/// Where a connection is in its present frame.
#[derive(Debug)]
pub(super) enum Reading<K> {
    /// Whatever remains of the frame is of no interest.
    Skipping,
    /// A SEND waits until its session is known, or knows what to do with it.
    Parked { head: Box<Head>, session: Token },
    /// The same, and it is to be looked at again.
    Resumed { head: Box<Head>, may_wait: bool },
    /// The body of a SEND, whose next byte belongs at `offset`.
    Chunk { key: K, head: Box<Head>, usage: Use, offset: u64 },
    /// The framing is lost.
    Lost,
}

impl<K: Copy + Ord> Endpoint<K> {
    /// Handles the next item of a connection. Returns whether there may be another.
    pub(super) fn read_item(&mut self, now: Instant, id: ConnectionId) -> bool {
        let Some(connection) = self.connections.get_mut(&id) else { return false };
        let next = match std::mem::replace(&mut connection.reading, Reading::Skipping) {
            Reading::Resumed { head, may_wait } => self.handle_send(now, id, head, may_wait),
            waiting @ (Reading::Parked { .. } | Reading::Lost) => {
                connection.reading = waiting;
                return false;
            }
            reading => match connection.decoder.next() {
                Ok(Some(item)) => self.handle_item(now, id, reading, item),
                Ok(None) => {
                    connection.reading = reading;
                    if connection.has_ended {
                        self.disconnect(now, id);
                    }
                    return false;
                }
                Err(cause) => {
                    tracing::info!(%cause, "an MSRP connection is given up");
                    self.abandon(now, id);
                    Reading::Lost
                }
            },
        };
        self.connections.get_mut(&id).map(|connection| connection.reading = next).is_some()
    }

    /// Looks again at the requests that wait for a session.
    pub(super) fn unpark(&mut self, session: Token) {
        let all = (session, ConnectionId(0))..=(session, ConnectionId(u64::MAX));
        let waiting: Vec<_> = self.parked.range(all).map(|(_, id)| *id).collect();
        waiting.into_iter().for_each(|id| self.resume(id, true));
    }

    pub(super) fn stop_waiting(&mut self, id: ConnectionId) {
        self.resume(id, false);
    }

    /// Removes the request that waits on a connection, if one does.
    pub(super) fn take_parked(&mut self, id: ConnectionId) -> Option<Box<Head>> {
        let connection = self.connections.get_mut(&id)?;
        self.timers.set(Timer::Parked(id), &mut connection.parked_until, None);
        match std::mem::replace(&mut connection.reading, Reading::Skipping) {
            Reading::Parked { head, session } => {
                self.parked.remove(&(session, id));
                Some(head)
            }
            other => {
                connection.reading = other;
                None
            }
        }
    }

    fn resume(&mut self, id: ConnectionId, may_wait: bool) {
        if let Some(head) = self.take_parked(id)
            && let Some(connection) = self.connections.get_mut(&id)
        {
            connection.reading = Reading::Resumed { head, may_wait };
            self.unread.push_back(id);
            self.wake(id);
        }
    }

    fn handle_item(
        &mut self,
        now: Instant,
        id: ConnectionId,
        reading: Reading<K>,
        item: Item,
    ) -> Reading<K> {
        match (item, reading) {
            (Item::Head(head), _) => return self.handle_head(now, id, head),
            (Item::Body(bytes), Reading::Chunk { key, head, usage, offset }) => {
                match self.handle_body(now, key, &head, (usage, offset), &bytes) {
                    Ok(offset) => return Reading::Chunk { key, head, usage, offset },
                    Err(failure) => self.refuse(id, key, &head, failure),
                }
            }
            (Item::End(flag), Reading::Chunk { key, head, usage: Use::Keep, offset }) => {
                self.handle_end(id, key, head, offset, flag);
            }
            (Item::End(_), Reading::Chunk { head, .. }) => self.respond(id, &head, Ok(())),
            (Item::Body(_) | Item::End(_), _) => {}
        }
        Reading::Skipping
    }

    fn handle_head(&mut self, now: Instant, id: ConnectionId, head: Box<Head>) -> Reading<K> {
        let result = match &head.status {
            Some((200..300, _)) | None => Ok(()),
            Some((code, comment)) => Err(Failure::refused(*code, comment)),
        };
        match head.kind {
            Kind::Send => return self.handle_send(now, id, head, true),
            Kind::UnknownMethod => self.respond(id, &head, Err(&Failure::UnknownMethod)),
            Kind::Response => {
                if let Some(transaction) = Token::parse(&head.transaction)
                    && let Some(connection) = self.connections.get_mut(&id)
                    && let Some(key) = connection.transactions.remove(&transaction)
                {
                    self.handle_response(now, key, transaction, result);
                }
            }
            Kind::Report => {
                if let Some(&key) = session_of(&head).and_then(|session| self.by_id.get(&session))
                    && self.sessions.get(&key).is_some_and(|known| known.connection == Some(id))
                    && let Err(failure) = result
                {
                    self.handle_failure_report(now, key, &head.message_id, failure);
                }
            }
        }
        Reading::Skipping
    }

    fn handle_send(
        &mut self,
        now: Instant,
        id: ConnectionId,
        head: Box<Head>,
        may_wait: bool,
    ) -> Reading<K> {
        let known = session_of(&head).and_then(|session| self.by_id.get(&session));
        let Some((&key, session)) = known.and_then(|key| Some((key, self.sessions.get_mut(key)?)))
        else {
            return self.handle_stranger(now, id, head, may_wait);
        };
        if session.connection.is_some_and(|bound| bound != id) {
            self.respond(id, &head, Err(&Failure::AlreadyBound));
            return Reading::Skipping;
        }
        if session.inbox.is_idle() {
            session.inbox.pace.restart(now);
        }
        if session.connection.is_none() {
            match self.connections.get(&id).and_then(|connection| session.admits(connection)) {
                Some(Ok(())) => {}
                None if may_wait => {
                    let session = session.id;
                    return self.park(id, head, session, now + SESSION_WAIT);
                }
                refusal => {
                    let failure = refusal.and_then(Result::err).unwrap_or(Failure::NoSession);
                    tracing::info!(cause = %failure, "an MSRP connection is not bound");
                    self.respond(id, &head, Err(&failure));
                    return Reading::Skipping;
                }
            }
        }
        let usage = match head.fault {
            Some(fault) => Err(Failure::malformed(fault)),
            None => session.inbox.begin(&head, &self.memory),
        };
        let usage = usage.and_then(|usage| {
            if usage == Use::Keep {
                session.heard_at = Some(now);
                // Chunks without a byte must not keep a message alive either.
                session.inbox.pace.advance(now, 0, self.min_rate, self.timeout)?;
            }
            Ok(usage)
        });
        let session_id = session.id;
        // RFC 4975 §5.4: whoever knows the session-id is the peer.
        if session.connection.is_none() {
            self.attach(key, id);
            self.note_connected(now, key);
        }
        self.refresh(now, key);
        let failure = match usage {
            Ok(Use::Wait) if may_wait => {
                return self.park(id, head, session_id, after(now, self.timeout));
            }
            Ok(Use::Wait) => Failure::Forbidden("the session is not ready"),
            Ok(usage) => return Reading::Chunk { key, offset: head.offset, head, usage },
            Err(failure) => failure,
        };
        self.refuse(id, key, &head, failure);
        Reading::Skipping
    }

    fn handle_stranger(
        &mut self,
        now: Instant,
        id: ConnectionId,
        head: Box<Head>,
        may_wait: bool,
    ) -> Reading<K> {
        if let Some((session, connection)) = session_of(&head).zip(self.connections.get_mut(&id))
            && !connection.gone.contains(&session)
        {
            if may_wait {
                let is_shared = !connection.sessions.is_empty();
                let wait = if is_shared { SHARED_SESSION_WAIT } else { SESSION_WAIT };
                return self.park(id, head, session, now + wait);
            }
            connection.remember_gone(session);
        }
        self.respond(id, &head, Err(&Failure::NoSession));
        Reading::Skipping
    }

    /// Returns where the next piece belongs.
    fn handle_body(
        &mut self,
        now: Instant,
        key: K,
        head: &Head,
        (usage, offset): (Use, u64),
        bytes: &[u8],
    ) -> Result<u64, Failure> {
        let session = self.sessions.get_mut(&key).ok_or(Failure::NoSession)?;
        match usage {
            Use::Keep => {
                session.inbox.pace.advance(now, bytes.len(), self.min_rate, self.timeout)?;
                let whole = session.inbox.write(&head.message_id, offset, bytes)?;
                session.heard_at = Some(now);
                self.notices.push_back((key, Notice::Arriving { bytes: whole }));
                Ok(offset + bytes.len() as u64)
            }
            Use::ExpectNone => Err(Failure::malformed("the body has no Content-Type")),
            Use::Skip | Use::Wait => Ok(offset),
        }
    }

    fn handle_end(&mut self, id: ConnectionId, key: K, last: Box<Head>, offset: u64, flag: Flag) {
        let session = self.sessions.get_mut(&key).ok_or(Failure::NoSession);
        match session.and_then(|session| session.inbox.end(&last.message_id, offset, flag)) {
            Ok(None) => self.respond(id, &last, Ok(())),
            Ok(Some(Assembly { head, ranges, place, .. })) => {
                let (size, wants_report) = (ranges.prefix(), head.success_report);
                let receipt = Receipt { connection: id, last, wants_report, size };
                let content_type = head.content_type.unwrap_or_default();
                let notice = match place {
                    Place::Memory(body, _) => Notice::Message { content_type, body, receipt },
                    Place::File(_) => Notice::Stored { size, receipt },
                };
                self.notices.push_back((key, notice));
            }
            Err(failure) => self.refuse(id, key, &last, failure),
        }
    }

    /// Ends the message that a chunk belongs to. The response need not wait for the chunk's end.
    fn refuse(&mut self, id: ConnectionId, key: K, head: &Head, failure: Failure) {
        // An abort is a request that succeeds.
        self.respond(id, head, if failure == Failure::Aborted { Ok(()) } else { Err(&failure) });
        if let Some(session) = self.sessions.get_mut(&key)
            && session.inbox.settle(&head.message_id, Err(failure.clone())).is_some()
        {
            self.notices.push_back((key, Notice::Dropped(failure)));
        }
    }

    fn respond(&mut self, id: ConnectionId, request: &Head, result: Result<(), &Failure>) {
        self.write(id, |out| writer::response(out, request, result));
    }

    fn park(
        &mut self,
        id: ConnectionId,
        head: Box<Head>,
        session: Token,
        until: Instant,
    ) -> Reading<K> {
        if let Some(connection) = self.connections.get_mut(&id) {
            self.timers.set(Timer::Parked(id), &mut connection.parked_until, Some(until));
            self.parked.insert((session, id));
        }
        Reading::Parked { head, session }
    }
}

/// The session that a request is for, if its ID is of our making. Letter case counts.
fn session_of(request: &Head) -> Option<Token> {
    let id = session_in(&request.to_path);
    Token::parse(id).filter(|token| token.as_str() == id)
}
