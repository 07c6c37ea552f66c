//! The server transactions in progress, and how a request finds its own (RFC 3261 §17.2.3).

use std::{collections::VecDeque, time::Instant};

use slotmap::SlotMap;

use super::{
    fingerprint::{Fingerprint, Fingerprints},
    invite_server::InviteServer,
    non_invite_server::NonInviteServer,
    timing::{Due, Timing},
};
use crate::{
    Flow, Method, Reply, Request, Settings, StatusCode, TimerQueue, Token, Transmit, writer::Echo,
};

/// The most bytes of a peer's header that a log line repeats.
const MAX_LOGGED: usize = 128;

slotmap::new_key_type! {
    /// Names a received request until it has its final response.
    pub struct ServerKey;
}

/// What a received request turns out to be.
#[derive(Debug)]
pub(crate) enum Arrival {
    New(ServerKey),
    Retransmission,
    /// A request that we have already, come by another path (RFC 3261 §8.2.2.2).
    Merged,
    Full,
}

#[derive(Debug)]
pub(crate) struct Servers<O> {
    /// Boxed, since the table never shrinks after a burst.
    table: SlotMap<ServerKey, Box<Server<O>>>,
    /// By Call-ID, From tag and CSeq. That finds RFC 2543 requests, merged requests and the ACK
    /// of a 2xx, none of which the branch finds; the branch then tells them apart.
    by_identity: foldhash::HashMap<Fingerprint, ServerKey>,
    fingerprints: Fingerprints,
    timers: TimerQueue<ServerKey>,
    /// Owners whose 2xx got no ACK, or whose reliable 1xx got no PRACK.
    pub(crate) unacknowledged: VecDeque<(ServerKey, O)>,
    pub(crate) transmits: VecDeque<Transmit>,
}

#[derive(Debug)]
struct Server<O> {
    machine: Machine,
    identity: Fingerprint,
    hop: Fingerprint,
    tag: Token,
    /// Kept until the final response.
    echo: Option<Box<Echo>>,
    response: Option<Transmit>,
    owner: Option<O>,
    deadline: Option<Instant>,
}

#[derive(Debug)]
enum Machine {
    Invite(InviteServer),
    NonInvite(NonInviteServer),
}

impl Machine {
    fn deadline(&self) -> Option<Instant> {
        match self {
            Self::Invite(machine) => machine.deadline(),
            Self::NonInvite(machine) => machine.deadline(),
        }
    }
}

impl<O> Default for Servers<O> {
    fn default() -> Self {
        Self {
            table: SlotMap::with_key(),
            by_identity: foldhash::HashMap::default(),
            fingerprints: Fingerprints::default(),
            timers: TimerQueue::default(),
            unacknowledged: VecDeque::new(),
            transmits: VecDeque::new(),
        }
    }
}

impl<O: Copy> Servers<O> {
    /// Takes any request but an ACK. Its responses will carry `tag`.
    pub(crate) fn handle_request(
        &mut self,
        now: Instant,
        settings: &Settings,
        flow: Flow,
        request: &Request,
        tag: Token,
    ) -> Arrival {
        let hop = self.fingerprints.hop(request);
        // A CANCEL belongs to one hop, so that of a merged INVITE is no copy of the real one.
        let only_on = (request.method() == Method::CANCEL).then_some(hop);
        let identity = self.fingerprints.identity(request, request.method_name(), only_on);
        if let Some(server) = self.by_identity.get(&identity).and_then(|&key| self.table.get(key)) {
            if server.hop != hop {
                return Arrival::Merged;
            }
            if !matches!(&server.machine, Machine::Invite(machine) if !machine.repeats_response()) {
                self.transmits.extend(server.response.clone());
            }
            return Arrival::Retransmission;
        }
        if self.table.len() >= settings.max_transactions {
            return Arrival::Full;
        }
        let machine = match request.method() {
            Method::INVITE => Machine::Invite(InviteServer::start(now)),
            _ => Machine::NonInvite(NonInviteServer::Trying),
        };
        let key = self.table.insert(Box::new(Server {
            machine,
            identity,
            hop,
            tag,
            echo: Echo::of(request, flow, Some(!request.to_tag().is_empty())).map(Box::new),
            response: None,
            owner: None,
            deadline: None,
        }));
        self.by_identity.insert(identity, key);
        let server = &mut self.table[key];
        self.timers.set(key, &mut server.deadline, server.machine.deadline());
        Arrival::New(key)
    }

    /// The INVITE that an ACK or CANCEL is for.
    pub(crate) fn invite_of(&self, request: &Request) -> Option<ServerKey> {
        let key = *self.by_identity.get(&self.fingerprints.identity(request, "INVITE", None))?;
        let server = self.table.get(key)?;
        // The ACK of a 2xx has a new branch, and some peers give that of a failure one too.
        let same_dialog =
            request.method() == Method::ACK && Token::parse(request.to_tag()) == Some(server.tag);
        (same_dialog || server.hop == self.fingerprints.hop(request)).then_some(key)
    }

    /// Returns the owner if this is the first ACK of a 2xx.
    pub(crate) fn handle_ack(
        &mut self,
        now: Instant,
        timing: &Timing,
        key: ServerKey,
    ) -> Option<O> {
        let server = self.table.get_mut(key)?;
        let Machine::Invite(machine) = &mut server.machine else { return None };
        let reliable = server.response.as_ref()?.flow.transport.is_reliable();
        let first = machine.handle_ack(now, timing, reliable);
        if !machine.repeats_response() {
            server.response = None;
        }
        self.timers.set(key, &mut server.deadline, machine.deadline());
        server.owner.filter(|_| first)
    }

    /// Sends a response, unless the request has had its final one.
    pub(crate) fn respond(
        &mut self,
        now: Instant,
        settings: &Settings,
        key: ServerKey,
        reply: &Reply,
    ) {
        let forgets = reply.is_shed && self.table.len() > settings.max_transactions / 2;
        let Some(server) = self.table.get_mut(key) else { return };
        let Some(echo) = &server.echo else { return };
        let response = render(echo, reply, server.tag, settings);
        if forgets {
            self.forget(key);
            return self.transmits.push_back(response);
        }
        let (timing, reliable) = (&settings.timing, echo.way.flow.transport.is_reliable());
        match &mut server.machine {
            Machine::Invite(machine) => machine.respond(now, timing, reliable, reply.status),
            Machine::NonInvite(_) if reply.status < 200 => return,
            Machine::NonInvite(machine) => machine.respond(now, timing, reliable),
        }
        if reply.status >= 200 {
            server.echo = None;
        }
        self.transmits.push_back(response.clone());
        server.response = Some(response);
        self.timers.set(key, &mut server.deadline, server.machine.deadline());
    }

    /// Ends a transaction at once. Returns what a response needs, unless the final one has gone.
    pub(crate) fn forget(&mut self, key: ServerKey) -> Option<Box<Echo>> {
        let mut server = self.table.remove(key)?;
        self.timers.set(key, &mut server.deadline, None);
        self.by_identity.remove(&server.identity);
        server.echo
    }

    /// Whether nothing has been sent, so that the peer still retransmits its request.
    pub(crate) fn is_unanswered(&self, key: ServerKey) -> bool {
        self.table.get(key).is_some_and(|server| server.echo.is_some() && server.response.is_none())
    }

    /// Answers a request that gets no transaction.
    pub(crate) fn respond_statelessly(
        &mut self,
        settings: &Settings,
        echo: &Echo,
        tag: Token,
        reply: &Reply,
    ) {
        self.transmits.push_back(render(echo, reply, tag, settings));
    }

    /// Starts or stops repeating the last provisional response.
    pub(crate) fn await_prack(
        &mut self,
        now: Instant,
        timing: &Timing,
        key: ServerKey,
        wanted: bool,
    ) {
        if let Some(Server { machine: Machine::Invite(machine), deadline, .. }) =
            self.table.get_mut(key).map(Box::as_mut)
        {
            machine.await_prack(now, timing, wanted);
            self.timers.set(key, deadline, machine.deadline());
        }
    }

    pub(crate) fn set_owner(&mut self, key: ServerKey, owner: O) {
        if let Some(server) = self.table.get_mut(key) {
            server.owner = Some(owner);
        }
    }

    pub(crate) fn owner(&self, key: ServerKey) -> Option<O> {
        self.table.get(key)?.owner
    }

    /// The way back to where the request came from, while there may be something to send.
    pub(crate) fn source(&self, key: ServerKey) -> Option<Flow> {
        let Server { echo, response, .. } = &**self.table.get(key)?;
        echo.as_ref().map(|echo| echo.way.flow).or(response.as_ref().map(|sent| sent.flow))
    }

    /// The To tag of the responses.
    pub(crate) fn tag(&self, key: ServerKey) -> Option<Token> {
        Some(self.table.get(key)?.tag)
    }

    /// Whether the request still waits for its final response.
    pub(crate) fn is_open(&self, key: ServerKey) -> bool {
        self.table.get(key).is_some_and(|server| server.echo.is_some())
    }

    pub(crate) fn handle_timeout(&mut self, now: Instant, settings: &Settings) {
        while let Some(key) = self.timers.pop_due(now) {
            let Some(server) = self.table.get_mut(key) else { continue };
            let due = match &mut server.machine {
                Machine::Invite(InviteServer::Received { .. }) => {
                    self.respond(now, settings, key, &Reply::new(StatusCode::Trying));
                    continue;
                }
                Machine::Invite(machine) => machine.handle_timeout(now),
                Machine::NonInvite(_) => Due::Terminated,
            };
            if due == Due::TimedOut {
                self.unacknowledged.extend(server.owner.map(|owner| (key, owner)));
            }
            if due == Due::Retransmit {
                self.transmits.extend(server.response.clone());
                self.timers.set(key, &mut server.deadline, server.machine.deadline());
            } else if server.echo.is_some() {
                // No PRACK came; the INVITE itself still needs its final response.
                self.await_prack(now, &settings.timing, key, false);
            } else {
                self.by_identity.remove(&server.identity);
                self.table.remove(key);
            }
        }
    }

    pub(crate) fn next_deadline(&self) -> Option<Instant> {
        self.timers.next_deadline()
    }

    pub(crate) fn len(&self) -> usize {
        self.table.len()
    }
}

/// Every refusal passes here, so each has exactly one log line.
fn render(echo: &Echo, reply: &Reply, tag: Token, settings: &Settings) -> Transmit {
    let header = |name: &str| {
        let value = echo.header(name);
        &value[..value.floor_char_boundary(MAX_LOGGED)]
    };
    if reply.is_shed {
        tracing::debug!(cause = reply.warnings.join("; "), call_id = header("Call-ID"), "shed");
    } else if reply.status >= 400 {
        tracing::info!(
            status = reply.status,
            cause = reply.warnings.join("; "),
            cseq = header("CSeq"),
            call_id = header("Call-ID"),
            peer = %echo.way.flow.remote,
            "refused"
        );
    }
    echo.way.clone().carry(echo.write(reply, tag, &settings.name))
}
