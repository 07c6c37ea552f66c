//! The user agent core: everything between the transports and an application.

mod answering;
mod call;
mod calling;
mod event;
mod notifier;
mod reliability;
mod screening;
mod session_timer;
mod subscriber;

pub use event::{CallEvent, CallKey, End, Event, Incoming, SubscriptionEvent, SubscriptionKey};

use std::{
    collections::{HashMap, VecDeque},
    time::{Duration, Instant},
};

use bytes::Bytes;
use slotmap::SlotMap;

use crate::{
    ClientKey, Content, Flow, Listener, Message, Method, Outcome, Outgoing, Reply, SavedDialog,
    ServerKey, TimerQueue, Timing, Token, Tokens, Transmit,
    multipart::DEFAULT_MAX_PARTS,
    transaction::{ClientSignal, Clients, Servers},
    writer::Envelope,
};
use call::Call;
use calling::SentInvite;
use notifier::Subscription;

/// The extensions that the agent implements.
const SUPPORTED: &str = "timer, 100rel";

/// How an [`Agent`] behaves.
#[derive(Clone, Debug)]
pub struct Settings {
    /// The host name in our Warning headers.
    pub name: String,
    /// Our addresses.
    pub listeners: Vec<Listener>,
    /// What the application handles besides calls and OPTIONS; anything else gets 405. A
    /// subscriber lists NOTIFY.
    pub methods: &'static [Method],
    /// The option tags that the application honours in Require; any other gets 420.
    pub extensions: &'static [&'static str],
    /// A request of more bytes than this tries TCP first (RFC 3261 §18.1.1).
    pub udp_limit: usize,
    /// The most requests that we hold state for; more get 503.
    pub max_transactions: usize,
    /// The most header lines in a message; more get 513.
    pub max_headers: usize,
    /// The most parts in a body; with more, [`Common::parts`](crate::Common::parts) fails.
    pub max_body_parts: usize,
    /// Whether the application drains [`Agent::poll_dialog`].
    pub report_dialogs: bool,
    /// The session interval that we ask for (RFC 4028).
    pub session_expires: Duration,
    /// T1, T2 and T4.
    pub timing: Timing,
}

impl Settings {
    /// The defaults of the RFCs.
    pub fn new(name: &str, listeners: Vec<Listener>, methods: &'static [Method]) -> Self {
        Self {
            name: name.into(),
            listeners,
            methods,
            extensions: &[],
            udp_limit: 1300,
            max_transactions: 2_000_000,
            max_headers: usize::MAX,
            max_body_parts: DEFAULT_MAX_PARTS,
            report_dialogs: false,
            session_expires: Duration::from_secs(1800),
            timing: Timing::default(),
        }
    }
}

/// How much an agent holds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Load {
    /// Client and server transactions, finished ones that absorb retransmissions included.
    pub transactions: usize,
    /// Calls and subscriptions.
    pub dialogs: usize,
    /// Their timers.
    pub timers: usize,
}

/// A SIP user agent without I/O.
///
/// After a call that takes `now`, or a batch of them, drain [`poll_event`](Self::poll_event), then
/// [`poll_transmit`](Self::poll_transmit), and call [`handle_timeout`](Self::handle_timeout) at
/// [`next_deadline`](Self::next_deadline). A key that has died is ignored wherever it is passed;
/// events that were queued before may still name it.
#[derive(Debug)]
pub struct Agent {
    core: Core,
    calls: SlotMap<CallKey, Call>,
    invites: HashMap<ClientKey, SentInvite>,
    subscriptions: SlotMap<SubscriptionKey, Subscription>,
    /// By our tag, which is random and so names the dialog alone.
    dialogs: HashMap<Token, Usage>,
    /// Our INVITEs that ring, by our tag.
    early_dialogs: HashMap<Token, ClientKey>,
    timers: TimerQueue<Usage>,
    changed_dialogs: VecDeque<(Token, Option<SavedDialog>)>,
}

/// The part that calls and subscriptions borrow while they are borrowed themselves.
#[derive(Debug)]
struct Core {
    settings: Settings,
    allow: String,
    tokens: Tokens,
    /// The To tag of responses without a transaction, the same for every retransmission.
    stateless_tag: Token,
    clients: Clients<Owner>,
    servers: Servers<CallKey>,
    events: VecDeque<Event>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Usage {
    Call(CallKey),
    Subscription(SubscriptionKey),
}

/// Who hears how a client transaction ends.
#[derive(Clone, Copy, Debug)]
enum Owner {
    Application,
    Invite,
    Update(CallKey),
    Subscribe(SubscriptionKey),
    Notify(SubscriptionKey),
}

impl Agent {
    /// An agent that holds nothing yet.
    pub fn new(settings: Settings, mut tokens: Tokens) -> Self {
        let methods = screening::OWN_METHODS.iter().chain(settings.methods);
        let core = Core {
            allow: methods.map(|method| method.name()).collect::<Vec<_>>().join(", "),
            settings,
            stateless_tag: tokens.token(),
            tokens,
            clients: Clients::default(),
            servers: Servers::default(),
            events: VecDeque::new(),
        };
        Self {
            core,
            calls: SlotMap::with_key(),
            invites: HashMap::new(),
            subscriptions: SlotMap::with_key(),
            dialogs: HashMap::new(),
            early_dialogs: HashMap::new(),
            timers: TimerQueue::default(),
            changed_dialogs: VecDeque::new(),
        }
    }

    /// Takes a datagram, or a frame of a stream.
    pub fn handle_message(&mut self, now: Instant, flow: Flow, bytes: Bytes) {
        // Keep-alives over UDP: line ends, or the four zero octets that some proxies send.
        if bytes.iter().all(|byte| matches!(byte, b'\r' | b'\n' | b' ' | 0)) {
            return;
        }
        self.catch_up(now);
        match Message::parse(bytes).and_then(|message| message.within(&self.core.settings)) {
            Ok(Message::Request(request)) => self.handle_request(now, flow, request),
            Ok(Message::Response(response)) => {
                self.core.clients.handle_response(now, &self.core.settings.timing, response);
            }
            Err(malformed) => self.handle_malformed(flow, &malformed),
        }
    }

    /// Takes back a message that the driver could not send.
    pub fn handle_undelivered(&mut self, now: Instant, transmit: Transmit) {
        self.core.clients.handle_undelivered(now, &self.core.settings.timing, transmit);
    }

    /// Runs the timers that are due.
    pub fn handle_timeout(&mut self, now: Instant) {
        self.catch_up(now);
        self.core.clients.handle_timeout(now);
        self.core.servers.handle_timeout(now, &self.core.settings);
        while let Some((server, call)) = self.core.servers.unacknowledged.pop_front() {
            self.handle_unacknowledged(now, call, server);
        }
        while let Some(usage) = self.timers.pop_due(now) {
            match usage {
                Usage::Call(key) => self.handle_session_timer(now, key),
                Usage::Subscription(key) => self.handle_subscription_timer(key),
            }
        }
    }

    /// Sends a request that creates no dialog. Its end comes as [`Event::Outcome`].
    pub fn request(&mut self, now: Instant, method: Method, outgoing: &Outgoing<'_>) -> ClientKey {
        let (call_id, tag) = (self.core.tokens.token(), self.core.tokens.token());
        let envelope = Envelope {
            method,
            target: outgoing.target,
            from: (outgoing.from, tag.as_str()),
            to: (outgoing.to, ""),
            call_id: call_id.as_str(),
            cseq: 1,
            max_forwards: outgoing.max_forwards,
            contact: None,
        };
        self.core.send(now, Some(Owner::Application), &envelope, &outgoing.content)
    }

    /// Answers a request that was not taken as a call or subscription.
    pub fn respond(&mut self, now: Instant, key: ServerKey, reply: Reply) {
        self.core.respond(now, key, reply);
    }

    /// The next event.
    pub fn poll_event(&mut self, now: Instant) -> Option<Event> {
        while self.core.events.is_empty() {
            let (key, owner, signal) = self.core.clients.signals.pop_front()?;
            self.handle_signal(now, key, owner, signal);
        }
        self.core.events.pop_front()
    }

    /// The next message to send. Responses go first: each one stops a peer's retransmissions.
    pub fn poll_transmit(&mut self) -> Option<Transmit> {
        let response = self.core.servers.transmits.pop_front();
        response.or_else(|| self.core.clients.transmits.pop_front())
    }

    /// The next established call, by our tag, that has begun or changed or, with `None`, ended.
    pub fn poll_dialog(&mut self) -> Option<(Token, Option<SavedDialog>)> {
        self.changed_dialogs.pop_front()
    }

    /// Sends the BYE for a call of an earlier run.
    pub fn end_saved_dialog(
        &mut self,
        now: Instant,
        tag: Token,
        dialog: &SavedDialog,
        content: &Content,
    ) {
        self.core.send(now, None, &dialog.bye(&tag), content);
    }

    /// When a timer is next due.
    pub fn next_deadline(&self) -> Option<Instant> {
        let Core { clients, servers, .. } = &self.core;
        let deadlines =
            [clients.next_deadline(), servers.next_deadline(), self.timers.next_deadline()];
        deadlines.into_iter().flatten().min()
    }

    /// The agent's settings.
    pub fn settings(&self) -> &Settings {
        &self.core.settings
    }

    /// The agent's source of random values, for the application to share.
    pub fn tokens(&mut self) -> &mut Tokens {
        &mut self.core.tokens
    }

    /// How much the agent holds.
    pub fn load(&self) -> Load {
        let invites = self.invites.len().max(self.early_dialogs.len());
        Load {
            transactions: self.core.clients.len().max(invites) + self.core.servers.len(),
            dialogs: self.dialogs.len().max(self.calls.len() + self.subscriptions.len()),
            timers: self.timers.len(),
        }
    }

    /// Whether every call is over and every request that we sent has had its final response.
    pub fn is_quiet(&self) -> bool {
        self.calls.is_empty() && self.core.clients.unanswered() == 0
    }

    /// Inputs may come in a batch, and a BYE must find the dialog that the 2xx before it made.
    fn catch_up(&mut self, now: Instant) {
        while let Some((key, owner, signal)) = self.core.clients.signals.pop_front() {
            self.handle_signal(now, key, owner, signal);
        }
    }

    fn handle_signal(&mut self, now: Instant, key: ClientKey, owner: Owner, signal: ClientSignal) {
        let (outcome, flow) = match (owner, signal) {
            (Owner::Invite, signal) => return self.handle_invite_signal(now, key, signal),
            (_, ClientSignal::Response(response, flow)) => {
                (Outcome::Response(response), Some(flow))
            }
            (_, ClientSignal::Failed(outcome)) => (outcome, None),
            (_, ClientSignal::Terminated) => return,
        };
        match owner {
            Owner::Update(call) => self.handle_update_outcome(now, call, outcome),
            Owner::Subscribe(key) => self.handle_subscribe_outcome(now, key, outcome, flow),
            Owner::Notify(key) => self.handle_notify_outcome(now, key, &outcome),
            Owner::Application | Owner::Invite => {
                self.core.events.push_back(Event::Outcome(key, outcome))
            }
        }
    }
}

impl Core {
    fn send(
        &mut self,
        now: Instant,
        owner: Option<Owner>,
        envelope: &Envelope<'_>,
        content: &Content,
    ) -> ClientKey {
        self.clients.send(now, &self.settings, (self.tokens.token(), owner), envelope, content)
    }

    fn respond(&mut self, now: Instant, key: ServerKey, reply: Reply) {
        self.servers.respond(now, &self.settings, key, &reply);
    }

    fn advertise(&self, content: Content) -> Content {
        content.header("Allow", &self.allow).header("Supported", SUPPORTED)
    }
}
