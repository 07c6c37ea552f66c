//! The user agent without I/O.

mod data;
mod disposition;
mod file;
mod invitation;
mod message;
mod modify;
mod registration;
mod session;
mod talk;
mod watch;

use std::{
    collections::{BTreeMap, HashMap, VecDeque},
    time::{Instant, SystemTime},
};

use bytes::Bytes;
use muster_bodies::{Icsi, Info, LocationReport, Service, Signalling, SignallingKind, Uuid};
use muster_media::{Fingerprint, msrp::Endpoint};
use muster_sip::{
    Agent, Common, Contact, Content, Flow, Incoming, Listener, Malformed, Method, Outgoing, Parts,
    Reply, Response, Target, Tokens, Transmit, Transport, Uri,
};

use crate::{
    Answering, Datagram, Error, Event, Options, Outcome, Ports, RequestKey, SessionKey, Settings,
    Warning, WatchKey,
};
use disposition::Origin;
pub use file::sha1_of;
use registration::Registration;
use session::Session;
use watch::Watch;

/// A body part: its media type and its octets.
type Part = (&'static str, Bytes);

/// An MCPTT and MCData client without I/O.
///
/// After any verb or `handle_*`, drain [`poll_event`](Self::poll_event), then
/// [`poll_transmit`](Self::poll_transmit) and [`poll_datagram`](Self::poll_datagram), and call
/// [`handle_timeout`](Self::handle_timeout) at [`next_deadline`](Self::next_deadline).
#[derive(Debug)]
pub struct Client {
    settings: Settings,
    ports: Ports,
    agent: Agent,
    client_id: String,
    registrar: Uri,
    /// The PSIs of the participating functions, by service.
    functions: [Uri; 2],
    /// One moment on both clocks.
    epoch: (Instant, SystemTime),
    registration: Option<Registration>,
    location: LocationReport,
    /// The requests whose outcome the user is told.
    requests: HashMap<RequestKey, Service>,
    sessions: BTreeMap<SessionKey, Session>,
    watches: HashMap<WatchKey, Watch>,
    /// Media that may have overtaken the answer to our INVITE.
    early: Vec<Datagram>,
    datagrams: VecDeque<Datagram>,
    msrp: Option<Endpoint<SessionKey>>,
    msrp_port: Option<u16>,
    certificate: Option<Fingerprint>,
    /// The messages whose delivery is reported at this time, unless they are shown first.
    unshown: VecDeque<(Instant, Origin)>,
    events: VecDeque<Event>,
}

impl Client {
    /// A client that is not registered. `time` is the date at `now`, for stamping messages.
    pub fn new(
        now: Instant,
        time: SystemTime,
        settings: Settings,
        ports: Ports,
        mut tokens: Tokens,
    ) -> Result<Self, Error> {
        let uri = |user: &str| {
            let uri = format!("sip:{user}{}", settings.domain).parse::<Uri>();
            uri.map_err(|_| Error::Domain(settings.domain.clone()))
        };
        let transports: &[_] = match settings.transport {
            Transport::Tls => &[Transport::Tls],
            _ => &[Transport::Udp, Transport::Tcp],
        };
        let listeners =
            transports.iter().map(|&transport| Listener { transport, address: ports.sip });
        let methods = &[Method::MESSAGE, Method::NOTIFY];
        let username = settings.impu.as_str().split_once(':').unwrap_or_default().1;
        let credentials =
            |password| muster_sip::Credentials { username: username.into(), password, realm: None };
        let sip = muster_sip::Settings {
            credentials: settings.password.clone().map(credentials),
            udp_limit: settings.udp_limit,
            ..muster_sip::Settings::new(&settings.domain, listeners.collect(), methods)
        };
        let random_id = || uuid(&mut tokens).urn().to_string();
        Ok(Self {
            client_id: settings.client_id.clone().unwrap_or_else(random_id),
            registrar: uri("")?,
            functions: [uri("mcptt-pf@")?, uri("mcdata-pf@")?],
            agent: Agent::new(sip, tokens),
            settings,
            ports,
            epoch: (now, time),
            registration: None,
            location: LocationReport::default(),
            requests: HashMap::new(),
            sessions: BTreeMap::new(),
            watches: HashMap::new(),
            early: Vec::new(),
            datagrams: VecDeque::new(),
            msrp: None,
            msrp_port: None,
            certificate: None,
            unshown: VecDeque::new(),
            events: VecDeque::new(),
        })
    }

    /// Takes a SIP datagram, or a frame of a stream.
    pub fn handle_message(&mut self, now: Instant, flow: Flow, bytes: Bytes) {
        if flow.is_secure() || self.settings.transport != Transport::Tls {
            self.agent.handle_message(now, flow, bytes);
            self.dispatch(now);
        }
    }

    /// Takes what could not be framed as a SIP message.
    pub fn handle_malformed(&mut self, flow: Flow, malformed: &Malformed) {
        self.agent.handle_malformed(flow, malformed);
    }

    /// Takes back a SIP message that could not be sent.
    pub fn handle_undelivered(&mut self, now: Instant, transmit: Transmit) {
        self.agent.handle_undelivered(now, transmit);
        self.dispatch(now);
    }

    /// Runs the timers that are due.
    pub fn handle_timeout(&mut self, now: Instant) {
        self.agent.handle_timeout(now);
        if let Some(msrp) = &mut self.msrp {
            msrp.handle_timeout(now);
        }
        self.dispatch(now);
        self.report_unshown(now);
        self.refresh_registration(now);
    }

    /// The next event.
    pub fn poll_event(&mut self, now: Instant) -> Option<Event> {
        self.dispatch(now);
        self.events.pop_front()
    }

    /// The next SIP message to send.
    pub fn poll_transmit(&mut self) -> Option<Transmit> {
        self.agent.poll_transmit()
    }

    /// The next RTP packet or floor control message to send.
    pub fn poll_datagram(&mut self) -> Option<Datagram> {
        self.datagrams.pop_front()
    }

    /// When a timer is next due.
    pub fn next_deadline(&self) -> Option<Instant> {
        let refresh = self.registration.as_ref().and_then(Registration::deadline);
        let msrp = self.msrp.as_ref().and_then(Endpoint::next_deadline);
        let unshown = self.unshown.front().map(|(due, _)| *due);
        [refresh, msrp, unshown, self.agent.next_deadline()].into_iter().flatten().min()
    }

    /// Who the client is and how it behaves.
    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    /// Where it sends from and receives.
    pub fn ports(&self) -> Ports {
        self.ports
    }

    /// Changes what becomes of further invitations.
    pub fn set_answering(&mut self, answering: Answering) {
        self.settings.answering = answering;
    }

    /// Whether every session is over and every request has had its final response.
    pub fn is_quiet(&self) -> bool {
        self.agent.is_quiet() && self.unshown.is_empty()
    }

    /// A random ID for [`Options::message_id`].
    pub fn new_message_id(&mut self) -> Uuid {
        uuid(self.agent.tokens())
    }

    fn dispatch(&mut self, now: Instant) {
        while let Some((key, notice)) = self.msrp.as_mut().and_then(|msrp| msrp.poll_notice(now)) {
            self.handle_notice(now, key, notice);
        }
        while let Some(event) = self.agent.poll_event(now) {
            match event {
                muster_sip::Event::Request(incoming) => self.handle_request(now, &incoming),
                muster_sip::Event::Outcome(request, outcome) => {
                    self.handle_registration_outcome(now, request, &outcome);
                    if let Some(service) = self.requests.remove(&request) {
                        let outcome = self.outcome(service, &outcome);
                        self.events.push_back(Event::Done { request, outcome });
                    }
                }
                muster_sip::Event::Call(key, event) => self.handle_call_event(now, key, event),
                muster_sip::Event::Subscription(key, event) => {
                    self.handle_subscription_event(now, key, event);
                }
            }
        }
    }

    fn handle_request(&mut self, now: Instant, incoming: &Incoming) {
        let result = match incoming.request.method() {
            Method::INVITE => self.handle_invitation(now, incoming),
            _ => self.handle_message_request(now, incoming),
        };
        if let Err(error) = result {
            let refusal = self.refusal(error);
            self.agent.respond(now, incoming.key, refusal);
        }
    }

    /// Tells the user of an unusable request, and gives the response that tells the server.
    fn refusal(&mut self, error: Error) -> Reply {
        let status = if matches!(error, Error::Sdp(_)) { 488 } else { 400 };
        let reply = Reply::new(status).warning(&error);
        self.events.push_back(Event::Unreadable(error));
        reply
    }

    fn outcome(&mut self, service: Service, outcome: &muster_sip::Outcome) -> Outcome {
        match outcome.response() {
            Some(response) => self.read_response(service, response),
            None => Outcome { status: outcome.status(), warnings: vec![], info: Box::default() },
        }
    }

    fn read_response(&mut self, service: Service, response: &Response) -> Outcome {
        let parts = response.parts().map_err(Error::from);
        let info = parts.and_then(|parts| info_of(service, &parts)).unwrap_or_else(|error| {
            self.events.push_back(Event::Unreadable(error));
            None
        });
        let warnings = response.list("Warning").map(Warning::parse).collect();
        Outcome { status: response.status(), warnings, info: info.unwrap_or_default() }
    }

    /// Sends a request to the participating function, whose outcome the user is told.
    fn request(
        &mut self,
        now: Instant,
        service: Service,
        method: Method,
        content: Content,
    ) -> RequestKey {
        let key = self.send(self.function(service), content, |agent, outgoing| {
            agent.request(now, method, &outgoing)
        });
        self.requests.insert(key, service);
        key
    }

    /// Addresses a request to `uri` by way of the server, and hands it to `start`.
    fn send<T>(
        &mut self,
        uri: Uri,
        content: Content,
        start: impl FnOnce(&mut Agent, Outgoing<'_>) -> T,
    ) -> T {
        let Settings { transport, server, impu, tls_name, domain, .. } = &self.settings;
        let flow = Flow { transport: *transport, local: self.ports.sip, remote: *server };
        let target =
            Target::new(uri).fixed_to(flow).verified_as(tls_name.as_ref().unwrap_or(domain));
        let (from, to) = (impu.as_str(), target.uri.without_headers());
        start(&mut self.agent, Outgoing { target: &target, from, to, max_forwards: 70, content })
    }

    fn function(&self, service: Service) -> Uri {
        self.functions[service as usize].clone()
    }

    fn contact(&self, icsi: Icsi) -> Contact {
        Contact { user: self.contact_user().into(), params: icsi.contact_params().into() }
    }

    fn contact_user(&self) -> &str {
        self.settings.impu.as_str().split([':', '@']).nth(1).unwrap_or_default()
    }

    /// The info part, signed with the client ID.
    fn info_part(&self, service: Service, info: Info) -> Part {
        let info = Info { client_id: Some(self.client_id.clone()), ..info };
        (service.info_type(), info.write(service))
    }

    /// The Message ID and the signalling of a message or file that starts a conversation.
    fn signalling(
        &mut self,
        now: Instant,
        kind: SignallingKind,
        options: &Options,
    ) -> Result<(Uuid, Bytes), Error> {
        let conversation = uuid(self.agent.tokens());
        let id = options.message_id.unwrap_or_else(|| self.new_message_id());
        let mut signalling = Signalling::new(kind, self.seconds(now), conversation, id);
        signalling.sender = Some(self.settings.user.clone());
        Ok((id, signalling.write()?))
    }

    /// The date, in seconds since 1970.
    fn seconds(&self, now: Instant) -> u64 {
        let time = self.epoch.1 + now.saturating_duration_since(self.epoch.0);
        time.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default().as_secs()
    }
}

/// The headers that ask for a service, and a body.
fn content(icsi: Icsi, parts: impl IntoIterator<Item = Part>) -> Content {
    let [feature, reference] = icsi.accept_contact();
    body(parts)
        .header("Accept-Contact", feature)
        .header("Accept-Contact", reference)
        .header("P-Preferred-Service", icsi.urn())
}

fn body(parts: impl IntoIterator<Item = Part>) -> Content {
    let parts: Vec<Part> = parts.into_iter().collect();
    let parts: Vec<_> = parts.iter().map(|(media_type, body)| (*media_type, &body[..])).collect();
    Content::default().parts(&parts)
}

/// The service whose info or location body is among `parts`.
fn service_of(parts: &Parts) -> Result<Service, Error> {
    let is_there = |service: &Service| {
        parts.get(service.info_type()).or(parts.get(service.location_type())).is_some()
    };
    Service::ALL.into_iter().find(is_there).ok_or(Error::Missing("MCPTT or MCData body"))
}

fn info_of(service: Service, parts: &Parts) -> Result<Option<Box<Info>>, Error> {
    let info = parts.get(service.info_type()).map(|body| Info::parse(service, body));
    Ok(info.transpose()?.map(Box::new))
}

fn resource_priority(message: &Common) -> Option<String> {
    message.get("Resource-Priority").map(String::from)
}

fn uuid(tokens: &mut Tokens) -> Uuid {
    let random = Uuid::from_u64_pair(tokens.number(), tokens.number());
    uuid::Builder::from_random_bytes(random.into_bytes()).into_uuid()
}
