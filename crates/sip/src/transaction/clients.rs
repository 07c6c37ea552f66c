//! The client transactions in progress, and the choice of transport for each (RFC 3261 §18.1).

use std::{
    collections::{HashMap, VecDeque},
    fmt,
    net::SocketAddr,
    time::{Duration, Instant},
};

use super::{
    invite_client::InviteClient,
    non_invite_client::NonInviteClient,
    timing::{Due, Timing},
};
use crate::{
    Common, Content, Flow, Message, Method, Response, Settings, TimerQueue, Token, Transmit,
    Transport,
    writer::{self, Envelope, MAGIC_COOKIE},
};

/// How long a peer that refused TCP gets its large requests by UDP without being asked again.
const REMEMBER_REFUSAL: Duration = Duration::from_secs(30);
const MAX_REFUSALS: usize = 4096;
/// The most that UDP over IPv4 carries.
const MAX_DATAGRAM: usize = 65_507;

/// Names a request that we sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct ClientKey {
    branch: Token,
    /// A CANCEL has the branch of its INVITE.
    cancel: bool,
}

/// How a request ended.
#[derive(Clone, Debug)]
pub enum Outcome {
    /// With a final response.
    Response(Response),
    /// Without one.
    Timeout,
    /// It could not be sent.
    Unreachable,
}

impl Outcome {
    /// The status, or what stands for it (RFC 3261 §8.1.3.1).
    pub fn status(&self) -> u16 {
        match self {
            Self::Response(response) => response.status(),
            Self::Timeout => 408,
            Self::Unreachable => 503,
        }
    }

    /// Whether the response is a 2xx.
    pub fn is_success(&self) -> bool {
        self.status() < 300
    }

    /// The response, if there was one.
    pub fn response(&self) -> Option<&Response> {
        match self {
            Self::Response(response) => Some(response),
            Self::Timeout | Self::Unreachable => None,
        }
    }
}

impl fmt::Display for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Response(response) => {
                write!(f, "{} {}", response.status(), response.reason().escape_debug())?;
                response.list("Warning").try_for_each(|warning| {
                    let text = warning.splitn(3, ' ').last().unwrap_or(warning).trim_matches('"');
                    write!(f, " ({})", text.replace(char::is_control, " "))
                })
            }
            Self::Timeout => f.write_str("no response"),
            Self::Unreachable => f.write_str("unreachable"),
        }
    }
}

/// What the table tells the owner of a transaction.
#[derive(Debug)]
pub(crate) enum ClientSignal {
    /// With the flow that the request took. An INVITE passes on every 1xx and 2xx.
    Response(Response, Flow),
    Failed(Outcome),
    /// An INVITE transaction is gone, and no further 2xx will come.
    Terminated,
}

#[derive(Debug)]
pub(crate) struct Clients<O> {
    table: HashMap<ClientKey, Client<O>>,
    timers: TimerQueue<ClientKey>,
    refused_tcp: HashMap<SocketAddr, Instant>,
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
    owner: Option<O>,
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
        Self { method, machine, message, fallback: None, cancel: None, owner: None, deadline: None }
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
            table: HashMap::new(),
            timers: TimerQueue::default(),
            refused_tcp: HashMap::new(),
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
        settings: &Settings,
        (branch, owner): (Token, Option<O>),
        envelope: &Envelope<'_>,
        content: &Content,
    ) -> ClientKey {
        let key = ClientKey { branch, cancel: false };
        let Some((mut flow, dial)) = envelope.target.resolve(&settings.listeners) else {
            self.fail(key, owner, envelope.method == Method::INVITE, Outcome::Unreachable);
            return key;
        };
        let mut bytes = envelope.write(flow, branch, content);
        let mut fallback = None;
        let tcp_refused = || self.refused_tcp.get(&flow.remote).is_some_and(|&until| now < until);
        if flow.transport == Transport::Udp
            && (bytes.len() > MAX_DATAGRAM || bytes.len() > settings.udp_limit && !tcp_refused())
        {
            fallback = Some(flow);
            flow.transport = Transport::Tcp;
            writer::set_via_transport(&mut bytes, flow.transport);
        }
        let dial = fallback.map_or(dial, |flow| flow.remote);
        let message = Transmit { flow, dial, bytes: bytes.into() };
        let client = Client::start(now, &settings.timing, envelope.method, message);
        self.begin(key, Client { fallback, owner, ..client });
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
        let Some(client) = self.table.get_mut(&key) else { return };
        let Machine::Invite(machine) = &mut client.machine else { return };
        if !machine.cancel(now, timing) {
            client.cancel = Some(Box::new(content));
            return;
        }
        self.timers.set(key, &mut client.deadline, machine.deadline());
        let message = sibling(&client.message, Method::CANCEL, None, &content);
        let client = Client::start(now, timing, Method::CANCEL, message);
        self.begin(ClientKey { cancel: true, ..key }, client);
    }

    pub(crate) fn handle_response(&mut self, now: Instant, timing: &Timing, response: Response) {
        // RFC 3261 §8.1.3.3: a response with further Via entries was meant for a proxy.
        let Some(key) = key_of(&response).filter(|_| response.list("Via").count() == 1) else {
            return;
        };
        // §17.1.3.
        let Some(client) = self.table.get_mut(&key).filter(|sent| sent.method == response.method())
        else {
            return;
        };
        let (status, owner, flow) = (response.status(), client.owner, client.message.flow);
        client.fallback = None;
        match &mut client.machine {
            Machine::NonInvite(machine) if status < 200 => {
                return machine.handle_provisional();
            }
            Machine::NonInvite(_) => self.remove(key),
            Machine::Invite(machine) => {
                let verdict =
                    machine.handle_response(now, timing, flow.transport.is_reliable(), status);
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
                    return;
                }
            }
        }
        self.signals
            .extend(owner.map(|owner| (key, owner, ClientSignal::Response(response, flow))));
    }

    /// RFC 3261 §17.1.4, and §18.1.1 for a request that tried TCP only because of its size.
    pub(crate) fn handle_undelivered(&mut self, now: Instant, timing: &Timing, sent: Transmit) {
        let Ok(Message::Request(request)) = Message::parse(sent.bytes) else { return };
        let Some(key) = key_of(&request).filter(|_| request.method() != Method::ACK) else {
            return;
        };
        let Some(client) = self.table.get_mut(&key) else { return };
        if let Some(flow) = client.fallback.take() {
            let mut bytes = client.message.bytes.to_vec();
            writer::set_via_transport(&mut bytes, flow.transport);
            client.message = Transmit { flow, dial: flow.remote, bytes: bytes.into() };
            client.machine = Machine::start(now, timing, request.method(), flow);
            self.timers.set(key, &mut client.deadline, client.machine.deadline());
            self.transmits.push_back(client.message.clone());
            if self.refused_tcp.len() == MAX_REFUSALS {
                self.refused_tcp.clear();
            }
            self.refused_tcp.insert(flow.remote, now + REMEMBER_REFUSAL);
        } else if let Machine::Invite(InviteClient::Calling(_)) | Machine::NonInvite(_) =
            client.machine
        {
            let owner = client.owner;
            self.remove(key);
            self.fail(key, owner, request.method() == Method::INVITE, Outcome::Unreachable);
        }
    }

    pub(crate) fn handle_timeout(&mut self, now: Instant) {
        while let Some(key) = self.timers.pop_due(now) {
            let Some(client) = self.table.get_mut(&key) else { continue };
            let (due, invite) = match &mut client.machine {
                Machine::Invite(machine) => (machine.handle_timeout(now), true),
                Machine::NonInvite(machine) => (machine.handle_timeout(now), false),
            };
            let owner = client.owner;
            match due {
                Due::Retransmit => {
                    self.transmits.push_back(client.message.clone());
                    self.timers.set(key, &mut client.deadline, client.machine.deadline());
                    continue;
                }
                Due::TimedOut => self.fail(key, owner, invite, Outcome::Timeout),
                Due::Terminated => {
                    self.signals.extend(owner.map(|owner| (key, owner, ClientSignal::Terminated)));
                }
            }
            self.table.remove(&key);
        }
    }

    pub(crate) fn next_deadline(&self) -> Option<Instant> {
        self.timers.next_deadline()
    }

    pub(crate) fn len(&self) -> usize {
        self.table.len()
    }

    /// How many requests still wait for their final response.
    pub(crate) fn unanswered(&self) -> usize {
        use InviteClient::{Accepted, Completed};
        let answered =
            |m: &Machine| matches!(m, Machine::Invite(Accepted { .. } | Completed { .. }));
        self.table.values().filter(|client| !answered(&client.machine)).count()
    }

    fn begin(&mut self, key: ClientKey, mut client: Client<O>) {
        self.transmits.push_back(client.message.clone());
        self.timers.set(key, &mut client.deadline, client.machine.deadline());
        self.table.insert(key, client);
    }

    fn remove(&mut self, key: ClientKey) {
        if let Some(mut client) = self.table.remove(&key) {
            self.timers.set(key, &mut client.deadline, None);
        }
    }

    fn fail(&mut self, key: ClientKey, owner: Option<O>, invite: bool, outcome: Outcome) {
        let Some(owner) = owner else { return };
        self.signals.push_back((key, owner, ClientSignal::Failed(outcome)));
        if invite {
            self.signals.push_back((key, owner, ClientSignal::Terminated));
        }
    }
}

fn key_of(message: &Common) -> Option<ClientKey> {
    let branch = Token::parse(message.branch().get(MAGIC_COOKIE.len()..)?)?;
    Some(ClientKey { branch, cancel: message.method() == Method::CANCEL })
}

/// A request that takes the same way as the INVITE in `invite`.
fn sibling(invite: &Transmit, method: Method, to: Option<&str>, content: &Content) -> Transmit {
    Transmit { bytes: writer::write_sibling(&invite.bytes, method, to, content), ..*invite }
}
