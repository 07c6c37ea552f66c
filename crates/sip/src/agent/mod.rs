//! The user agent core: everything between the transports and an application.

mod answering;
mod call;
mod calling;
mod challenges;
mod diversion;
mod event;
mod notifier;
mod part_check;
mod peers;
mod reliability;
mod screening;
mod session_timer;
mod settings;
mod sources;
mod subscriber;

pub use diversion::Sequel;
pub use event::{CallEvent, CallKey, End, Event, Incoming, SubscriptionEvent, SubscriptionKey};
pub use part_check::PartCheck;
pub use peers::{Health, PeerAddress, PeerKey, PeerNews, Probing};
pub use settings::Settings;
pub use sources::Stray;

use std::{
    collections::{HashMap, VecDeque},
    net::IpAddr,
    time::Instant,
};

use bytes::Bytes;
use slotmap::SlotMap;

use crate::{
    Answer, ClientKey, Content, Flow, Message, Method, NameKey, Outcome, Outgoing, PeerNames,
    Query, Reply, SavedDialog, ServerKey, Target, TimerQueue, Token, Tokens, Transmit, Uri,
    transaction::{ClientSignal, Clients, Servers},
    writer::Envelope,
};
use call::Call;
use calling::SentInvite;
use diversion::Diversions;
use notifier::Subscription;
use peers::Peers;

/// The extensions that the agent implements.
const SUPPORTED: &str = "timer, 100rel";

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
/// [`poll_transmit`](Self::poll_transmit) and [`poll_query`](Self::poll_query), and call
/// [`handle_timeout`](Self::handle_timeout) at
/// [`next_deadline`](Self::next_deadline). A key that has died is ignored wherever it is passed;
/// events that were queued before may still name it.
#[derive(Debug)]
pub struct Agent {
    core: Core,
    calls: SlotMap<CallKey, Call>,
    invites: foldhash::HashMap<ClientKey, SentInvite>,
    subscriptions: SlotMap<SubscriptionKey, Subscription>,
    /// By our tag, which is random and so names the dialog alone.
    dialogs: foldhash::HashMap<Token, Usage>,
    /// Our INVITEs that ring, by our tag.
    early_dialogs: foldhash::HashMap<Token, ClientKey>,
    /// The Call-ID and last CSeq for each address that the application registers.
    registrations: HashMap<Box<str>, (Token, u32)>,
    timers: TimerQueue<Usage>,
    peers: Peers,
    changed_dialogs: VecDeque<(Token, Option<SavedDialog>)>,
    strays: VecDeque<Stray>,
    diversions: Diversions,
}

/// The part that calls and subscriptions borrow while they are borrowed themselves.
#[derive(Debug)]
struct Core {
    settings: Settings,
    allow: String,
    tokens: Tokens,
    /// What signs in place of `tokens`.
    sealer: Option<Tokens>,
    declines_options: bool,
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
    Probe,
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
            sealer: None,
            declines_options: false,
            clients: Clients::default(),
            servers: Servers::default(),
            events: VecDeque::new(),
        };
        Self {
            core,
            calls: SlotMap::with_key(),
            invites: HashMap::default(),
            subscriptions: SlotMap::with_key(),
            dialogs: HashMap::default(),
            early_dialogs: HashMap::default(),
            registrations: HashMap::new(),
            timers: TimerQueue::default(),
            peers: Peers::default(),
            changed_dialogs: VecDeque::new(),
            strays: VecDeque::new(),
            diversions: Diversions::default(),
        }
    }

    /// Takes a datagram, or a frame of a stream.
    pub fn handle_message(&mut self, now: Instant, flow: Flow, bytes: Bytes) {
        self.handle_certified(now, flow, PeerNames::default(), bytes);
    }

    /// Takes a frame from a TLS peer that has proved `names`.
    pub fn handle_certified(&mut self, now: Instant, flow: Flow, names: PeerNames, bytes: Bytes) {
        // Keep-alives over UDP: line ends, or the four zero octets that some proxies send.
        if bytes.iter().all(|byte| matches!(byte, b'\r' | b'\n' | b' ' | 0)) {
            return;
        }
        self.catch_up(now);
        self.note_traffic(now, flow);
        match Message::parse(bytes).and_then(|message| message.within(&self.core.settings)) {
            Ok(Message::Request(mut request)) => {
                request.peer_names = names;
                if let Some(request) = self.diversions.unless_sequel(flow, request) {
                    self.handle_request(now, flow, request);
                }
            }
            Ok(Message::Response(response)) => {
                let Core { clients, settings, tokens, .. } = &mut self.core;
                if let Some(request) =
                    clients.handle_response(now, (settings, tokens), flow, response)
                {
                    self.answer_challenge(now, request);
                }
            }
            Err(malformed) => self.handle_malformed(flow, &malformed),
        }
    }

    /// Takes back a message that the driver could not send.
    pub fn handle_undelivered(&mut self, now: Instant, transmit: Transmit) {
        let Core { clients, settings, tokens, .. } = &mut self.core;
        clients.handle_undelivered(now, (settings, tokens), transmit);
    }

    /// Takes a name server's answer to a query from [`Agent::poll_query`].
    pub fn handle_answer(&mut self, now: Instant, query: Query, answer: Answer) {
        let Core { clients, settings, tokens, .. } = &mut self.core;
        clients.locator.handle_answer(now, settings, query, answer);
        clients.release(now, (settings, tokens));
        self.follow_names(now);
    }

    /// Runs the timers that are due.
    pub fn handle_timeout(&mut self, now: Instant) {
        self.catch_up(now);
        self.core.clients.handle_timeout(now, (&self.core.settings, &mut self.core.tokens));
        self.handle_peer_timers(now);
        self.diversions.handle_timeout(now);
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

    /// Sends a request that creates no dialog. Its end comes as [`Event::Outcome`]. Every
    /// REGISTER for one address has the same Call-ID and the next CSeq (RFC 3261 §10.2).
    pub fn request(&mut self, now: Instant, method: Method, outgoing: &Outgoing<'_>) -> ClientKey {
        let (call_id, tag) = (self.core.tokens.token(), self.core.tokens.token());
        let (call_id, cseq) = match method {
            Method::REGISTER => {
                let last = self.registrations.entry(outgoing.to.into()).or_insert((call_id, 0));
                last.1 += 1;
                *last
            }
            _ => (call_id, 1),
        };
        let target = outgoing.target.outbound(&self.core.settings);
        let envelope = Envelope {
            method,
            target: &target,
            from: (outgoing.from, tag.as_str()),
            to: (outgoing.to, ""),
            call_id: call_id.as_str(),
            cseq,
            max_forwards: outgoing.max_forwards,
            contact: None,
        };
        self.core.send(now, Some(Owner::Application), &envelope, &outgoing.content)
    }

    /// Answers a request that was not taken as a call or subscription.
    pub fn respond(&mut self, now: Instant, key: ServerKey, reply: Reply) {
        self.core.respond(now, key, reply);
    }

    /// Answers OPTIONS outside a dialog with 503 from now on, so that a dispatcher looks elsewhere.
    pub fn decline_options(&mut self) {
        self.core.declines_options = true;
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

    /// The next question for a name server; none unless [`Settings::dns`] is set.
    pub fn poll_query(&mut self) -> Option<Query> {
        self.core.clients.locator.queries.pop_front()
    }

    /// Keeps the addresses that `uri` leads to up to date, for [`Agent::addresses`].
    pub fn watch_name(&mut self, now: Instant, uri: &Uri) -> NameKey {
        self.core.clients.locator.watch(now, &self.core.settings, &Target::new(uri.clone()))
    }

    /// The addresses that a watched URI stands for; none until a name server has answered.
    pub fn addresses(&self, key: NameKey) -> &[IpAddr] {
        self.core.clients.locator.addresses(key)
    }

    /// Stops watching. The key is dead at once.
    pub fn unwatch_name(&mut self, key: NameKey) {
        self.core.clients.locator.unwatch(key);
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
        let bye = dialog.bye(&tag, &mut self.core.tokens);
        self.core.send(now, None, &bye, content);
    }

    /// When a timer is next due.
    pub fn next_deadline(&self) -> Option<Instant> {
        let Core { clients, servers, .. } = &self.core;
        let deadlines = [
            clients.next_deadline(),
            servers.next_deadline(),
            self.timers.next_deadline(),
            self.peers.timers.next_deadline(),
            self.diversions.next_deadline(),
        ];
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
            transactions: self.core.clients.len().max(invites)
                + self.core.servers.len()
                + self.diversions.len(),
            dialogs: self.dialogs.len().max(self.calls.len() + self.subscriptions.len()),
            timers: self.timers.len(),
        }
    }

    /// How many received requests count towards [`Settings::max_transactions`].
    pub fn server_transactions(&self) -> usize {
        self.core.servers.len()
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
            (_, ClientSignal::Response(response, way)) => {
                (Outcome::Response(response), Some(way.flow))
            }
            (_, ClientSignal::Failed(outcome)) => (outcome, None),
            (_, ClientSignal::Overdue | ClientSignal::Terminated) => return,
        };
        match owner {
            Owner::Update(call) => self.handle_update_outcome(now, call, outcome),
            Owner::Subscribe(key) => self.handle_subscribe_outcome(now, key, outcome, flow),
            Owner::Notify(key) => self.handle_notify_outcome(now, key, &outcome),
            Owner::Probe => self.handle_probe_outcome(now, key, &outcome),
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
        self.clients.send(now, (&self.settings, &mut self.tokens), owner, envelope, content)
    }

    fn respond(&mut self, now: Instant, key: ServerKey, reply: Reply) {
        if !(reply.is_stateless && self.servers.is_unanswered(key)) {
            self.servers.respond(now, &self.settings, key, &reply);
        } else if let Some(echo) = self.servers.forget(key) {
            self.servers.respond_statelessly(&self.settings, &echo, self.stateless_tag, &reply);
        }
    }

    fn advertise(&self, content: Content) -> Content {
        content.header("Allow", &self.allow).header("Supported", SUPPORTED)
    }
}
