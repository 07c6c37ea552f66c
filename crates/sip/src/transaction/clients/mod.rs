//! The client transactions in progress, and the choice of transport for each (RFC 3261 §18.1).

mod doubts;
mod pursuit;

pub(crate) use pursuit::Pursuit;

use std::{
    collections::{BTreeSet, HashMap, VecDeque},
    net::SocketAddr,
    time::{Duration, Instant},
};

use super::{
    Outcome,
    invite_client::InviteClient,
    non_invite_client::NonInviteClient,
    timing::{Due, Timing},
};
use crate::{
    Common, Content, Flow, Message, Method, Response, Settings, TimerQueue, Token, Tokens,
    Transmit, Transport,
    locator::Locator,
    transport::{Destination, Way},
    writer::{self, Envelope, MAGIC_COOKIE},
};

/// How long a peer that refused TCP gets its large requests by UDP without being asked again.
const REMEMBER_REFUSAL: Duration = Duration::from_secs(30);
const MAX_REFUSALS: usize = 4096;
/// The most that UDP over IPv4 carries.
const MAX_DATAGRAM: usize = 65_507;

/// Names a request that we sent, by the branch of its first transaction.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct ClientKey {
    branch: Token,
    /// A CANCEL has the branch of its INVITE.
    cancel: bool,
}

/// What the table tells the owner of a transaction.
#[derive(Debug)]
pub(crate) enum ClientSignal {
    /// With the way that the request took. An INVITE passes on every 1xx and 2xx.
    Response(Response, Way),
    Failed(Outcome),
    /// An INVITE to a dead address is not worth waiting for, though its transaction goes on.
    Overdue,
    /// An INVITE transaction is gone, and no further 2xx will come.
    Terminated,
}

#[derive(Debug)]
pub(crate) struct Clients<O> {
    /// Its keys are random, so no peer can make them collide.
    /// Boxed, since the table never shrinks after a burst.
    table: foldhash::HashMap<ClientKey, Box<Client<O>>>,
    timers: TimerQueue<ClientKey>,
    refused_tcp: HashMap<SocketAddr, Instant>,
    /// Requests that wait for the addresses of their next hop.
    held: HashMap<ClientKey, Box<Pursuit<O>>>,
    /// The transaction that now carries a request which was sent again.
    latest: HashMap<ClientKey, ClientKey>,
    /// Requests to a dead address, each with the time after which nobody waits for it.
    doubted: VecDeque<(Instant, ClientKey)>,
    /// Where a request that has another way has gone unanswered.
    pub(crate) suspects: BTreeSet<Destination>,
    pub(crate) locator: Locator,
    pub(crate) signals: VecDeque<(ClientKey, O, ClientSignal)>,
    pub(crate) transmits: VecDeque<Transmit>,
}

#[derive(Debug)]
struct Client<O> {
    method: Method,
    machine: Machine,
    /// The request; after a failure, its ACK.
    message: Transmit,
    /// The UDP flow that a large request would have used.
    fallback: Option<Flow>,
    /// A CANCEL that waits for a provisional response.
    cancel: Option<Box<Content>>,
    /// With the key by which the owner knows the request.
    owner: Option<(ClientKey, O)>,
    /// Present while the request may still be sent again.
    pursuit: Option<Box<Pursuit<O>>>,
    has_response: bool,
    is_in_dialog: bool,
    deadline: Option<Instant>,
}

#[derive(Debug)]
enum Machine {
    Invite(InviteClient),
    NonInvite(NonInviteClient),
}

impl<O> Client<O> {
    fn start(now: Instant, timing: &Timing, method: Method, message: Transmit) -> Self {
        let machine = Machine::start(now, timing, method, message.flow);
        Self {
            method,
            machine,
            message,
            fallback: None,
            cancel: None,
            owner: None,
            pursuit: None,
            has_response: false,
            is_in_dialog: false,
            deadline: None,
        }
    }
}

impl Machine {
    fn start(now: Instant, timing: &Timing, method: Method, flow: Flow) -> Self {
        let reliable = flow.transport.is_reliable();
        match method {
            Method::INVITE => Self::Invite(InviteClient::start(now, timing, reliable)),
            _ => Self::NonInvite(NonInviteClient::start(now, timing, reliable)),
        }
    }

    fn deadline(&self) -> Option<Instant> {
        match self {
            Self::Invite(machine) => machine.deadline(),
            Self::NonInvite(machine) => Some(machine.deadline()),
        }
    }
}

impl<O> Default for Clients<O> {
    fn default() -> Self {
        Self {
            table: HashMap::default(),
            timers: TimerQueue::default(),
            refused_tcp: HashMap::new(),
            held: HashMap::new(),
            latest: HashMap::new(),
            doubted: VecDeque::new(),
            suspects: BTreeSet::new(),
            locator: Locator::default(),
            signals: VecDeque::new(),
            transmits: VecDeque::new(),
        }
    }
}

impl<O: Copy> Clients<O> {
    /// Sends a request. Without an owner nobody hears how it ends.
    pub(crate) fn send(
        &mut self,
        now: Instant,
        (settings, tokens): (&Settings, &mut Tokens),
        owner: Option<O>,
        envelope: &Envelope<'_>,
        content: &Content,
    ) -> ClientKey {
        let key = ClientKey { branch: tokens.token(), cancel: false };
        let name = settings.dns.and_then(|_| envelope.target.name());
        if name.is_some() || settings.credentials.is_some() {
            self.pursue(now, (settings, tokens), Pursuit::new(key, owner, envelope, content, name));
        } else if let Some(way) = envelope.target.resolve(&settings.listeners) {
            let bytes = envelope.write(settings, way.flow, key.branch, content);
            let client = self.prepare(now, settings, envelope.method, way, bytes);
            let (owner, is_in_dialog) = (owner.map(|it| (key, it)), !envelope.to.1.is_empty());
            self.venture(now, settings, key, Client { owner, is_in_dialog, ..client });
        } else {
            self.fail(owner.map(|owner| (key, owner)), envelope.method, Outcome::Unreachable);
        }
        key
    }

    /// Sends a message that has no transaction: the ACK of a 2xx.
    pub(crate) fn transmit(&mut self, message: Transmit) {
        self.transmits.push_back(message);
    }

    /// Cancels an INVITE as soon as that is allowed.
    pub(crate) fn cancel(
        &mut self,
        now: Instant,
        timing: &Timing,
        key: ClientKey,
        content: Content,
    ) {
        if self.held.get(&key).is_some_and(|held| held.method == Method::INVITE) {
            let owner = self.held.remove(&key).and_then(|held| held.owner());
            return self.fail(owner, Method::INVITE, Outcome::Unreachable);
        }
        let key = self.latest.get(&key).copied().unwrap_or(key);
        let Some(client) = self.table.get_mut(&key) else { return };
        let Machine::Invite(machine) = &mut client.machine else { return };
        client.pursuit = None;
        if !machine.cancel(now, timing) {
            client.cancel = Some(Box::new(content));
            return;
        }
        self.timers.set(key, &mut client.deadline, machine.deadline());
        let message = sibling(&client.message, Method::CANCEL, None, &content);
        let client = Client::start(now, timing, Method::CANCEL, message);
        self.begin(ClientKey { cancel: true, ..key }, client);
    }

    /// Returns the request instead of passing the response up, if that is a challenge which we
    /// can answer. It must then go to [`Clients::resume`].
    pub(crate) fn handle_response(
        &mut self,
        now: Instant,
        (settings, tokens): (&Settings, &mut Tokens),
        source: Flow,
        response: Response,
    ) -> Option<Box<Pursuit<O>>> {
        // RFC 3261 §8.1.3.3: a response with further Via entries was meant for a proxy.
        let key = key_of(&response).filter(|_| response.list("Via").count() == 1)?;
        // §17.1.3.
        let client = self.table.get_mut(&key).filter(|sent| sent.method == response.method())?;
        let (status, owner, way) = (response.status(), client.owner, Way::of(&client.message));
        if way.flow.is_secure() && !source.is_secure() {
            return None;
        }
        (client.fallback, client.has_response) = (None, true);
        let (timing, pursuit) = (&settings.timing, client.pursuit.take_if(|_| status >= 200));
        match &mut client.machine {
            Machine::NonInvite(machine) if status < 200 => {
                machine.handle_provisional();
                return None;
            }
            Machine::NonInvite(_) => drop(self.remove(key)),
            Machine::Invite(machine) => {
                let verdict =
                    machine.handle_response(now, timing, way.flow.transport.is_reliable(), status);
                self.timers.set(key, &mut client.deadline, machine.deadline());
                if verdict.acknowledge {
                    if verdict.pass_up {
                        let (to, content) = (response.get("To"), Content::default());
                        client.message = sibling(&client.message, Method::ACK, to, &content);
                    }
                    self.transmits.push_back(client.message.clone());
                } else if verdict.pass_up && status >= 200 {
                    client.message.bytes = bytes::Bytes::new();
                }
                if let Some(content) = client.cancel.take() {
                    self.cancel(now, timing, key, *content);
                }
                if !verdict.pass_up {
                    return None;
                }
            }
        }
        if let Some(mut pursuit) = pursuit {
            if pursuit.authorize(settings, tokens, &response) {
                self.disown(key);
                return Some(pursuit);
            }
            if self.has_other_way(now, settings, &mut pursuit, &response) {
                self.disown(key);
                self.resume(now, (settings, tokens), pursuit);
                return None;
            }
        }
        self.signal(owner, ClientSignal::Response(response, way));
        None
    }

    /// RFC 3261 §17.1.4, and §18.1.1 for a request that tried TCP only because of its size.
    pub(crate) fn handle_undelivered(
        &mut self,
        now: Instant,
        (settings, tokens): (&Settings, &mut Tokens),
        sent: Transmit,
    ) {
        let Ok(Message::Request(request)) = Message::parse(sent.bytes) else { return };
        let Some(key) = key_of(&request).filter(|_| request.method() != Method::ACK) else {
            return;
        };
        let Some(client) = self.table.get_mut(&key) else { return };
        if let Some(flow) = client.fallback.take() {
            let mut bytes = client.message.bytes.to_vec();
            writer::set_via_transport(&mut bytes, flow.transport);
            client.message = Transmit { flow, dial: flow.remote, tls: None, bytes: bytes.into() };
            client.machine = Machine::start(now, &settings.timing, request.method(), flow);
            self.timers.set(key, &mut client.deadline, client.machine.deadline());
            self.transmits.push_back(client.message.clone());
            if self.refused_tcp.len() == MAX_REFUSALS {
                self.refused_tcp.clear();
            }
            self.refused_tcp.insert(flow.remote, now + REMEMBER_REFUSAL);
        } else if let Machine::Invite(InviteClient::Calling(_)) | Machine::NonInvite(_) =
            client.machine
        {
            self.give_up(now, (settings, tokens), key, Outcome::Unreachable);
        }
    }

    pub(crate) fn handle_timeout(
        &mut self,
        now: Instant,
        (settings, tokens): (&Settings, &mut Tokens),
    ) {
        self.give_up_on_the_dead(now, (settings, tokens));
        while let Some(key) = self.timers.pop_due(now) {
            let Some(client) = self.table.get_mut(&key) else { continue };
            let due = match &mut client.machine {
                Machine::Invite(machine) => machine.handle_timeout(now),
                Machine::NonInvite(machine) => machine.handle_timeout(now),
            };
            match due {
                Due::Retransmit => {
                    if !client.has_response
                        && client.pursuit.as_ref().is_some_and(|it| it.has_choice())
                    {
                        self.suspects.insert(client.destination());
                    }
                    self.transmits.push_back(client.message.clone());
                    self.timers.set(key, &mut client.deadline, client.machine.deadline());
                }
                Due::TimedOut => self.give_up(now, (settings, tokens), key, Outcome::Timeout),
                Due::Terminated => {
                    let owner = self.remove(key).and_then(|client| client.owner);
                    self.signal(owner, ClientSignal::Terminated);
                }
            }
        }
        self.locator.handle_timeout(now, settings);
        self.release(now, (settings, tokens));
    }

    pub(crate) fn next_deadline(&self) -> Option<Instant> {
        let doubt = self.doubted.front().map(|(due, _)| *due);
        [self.timers.next_deadline(), self.locator.next_deadline(), doubt]
            .into_iter()
            .flatten()
            .min()
    }

    pub(crate) fn len(&self) -> usize {
        self.table.len().max(self.latest.len()) + self.held.len()
    }

    /// How many requests still wait for their final response.
    pub(crate) fn unanswered(&self) -> usize {
        use InviteClient::{Accepted, Completed};
        let answered =
            |m: &Machine| matches!(m, Machine::Invite(Accepted { .. } | Completed { .. }));
        self.table.values().filter(|client| !answered(&client.machine)).count() + self.held.len()
    }

    /// A transaction for `bytes`, which tries TCP first if they are many.
    fn prepare(
        &self,
        now: Instant,
        settings: &Settings,
        method: Method,
        mut way: Way,
        mut bytes: Vec<u8>,
    ) -> Client<O> {
        let (flow, mut fallback) = (way.flow, None);
        let tcp_refused = || self.refused_tcp.get(&flow.remote).is_some_and(|&until| now < until);
        if flow.transport == Transport::Udp
            && (bytes.len() > MAX_DATAGRAM || bytes.len() > settings.udp_limit && !tcp_refused())
        {
            (fallback, way.flow.transport, way.dial) = (Some(flow), Transport::Tcp, flow.remote);
            writer::set_via_transport(&mut bytes, Transport::Tcp);
        }
        Client { fallback, ..Client::start(now, &settings.timing, method, way.carry(bytes)) }
    }

    fn begin(&mut self, key: ClientKey, mut client: Client<O>) {
        self.transmits.push_back(client.message.clone());
        self.timers.set(key, &mut client.deadline, client.machine.deadline());
        self.table.insert(key, Box::new(client));
    }

    /// Ends a transaction that got no final response.
    fn give_up(
        &mut self,
        now: Instant,
        (settings, tokens): (&Settings, &mut Tokens),
        key: ClientKey,
        outcome: Outcome,
    ) {
        let Some(client) = self.remove(key) else { return };
        // RFC 3263 §4.3: a server that has said anything at all is alive.
        if let Some(mut pursuit) = client.pursuit.filter(|_| !client.has_response)
            && self.skip_way(now, settings, &mut pursuit, None)
        {
            return self.resume(now, (settings, tokens), pursuit);
        }
        self.fail(client.owner, client.method, outcome);
    }

    fn remove(&mut self, key: ClientKey) -> Option<Client<O>> {
        let mut client = *self.table.remove(&key)?;
        self.timers.set(key, &mut client.deadline, None);
        if let Some((first, _)) = client.owner.filter(|(first, _)| *first != key) {
            self.latest.remove(&first);
        }
        Some(client)
    }

    /// A failed INVITE transaction stays to repeat its ACK, while another takes its request on.
    fn disown(&mut self, key: ClientKey) {
        if let Some(client) = self.table.get_mut(&key) {
            client.owner = None;
        }
    }

    fn fail(&mut self, owner: Option<(ClientKey, O)>, method: Method, outcome: Outcome) {
        self.signal(owner, ClientSignal::Failed(outcome));
        if method == Method::INVITE {
            self.signal(owner, ClientSignal::Terminated);
        }
    }

    fn signal(&mut self, owner: Option<(ClientKey, O)>, signal: ClientSignal) {
        self.signals.extend(owner.map(|(key, owner)| (key, owner, signal)));
    }
}

fn key_of(message: &Common) -> Option<ClientKey> {
    let branch = Token::parse(message.branch().get(MAGIC_COOKIE.len()..)?)?;
    Some(ClientKey { branch, cancel: message.method() == Method::CANCEL })
}

/// A request that takes the same way as the INVITE in `invite`.
fn sibling(invite: &Transmit, method: Method, to: Option<&str>, content: &Content) -> Transmit {
    Way::of(invite).carry(writer::write_sibling(&invite.bytes, method, to, content))
}
