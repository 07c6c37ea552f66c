//! One call with named phones. Each phone's floor messages are kept as a line of text to compare.

use std::{
    net::{IpAddr, SocketAddr},
    time::{Duration, Instant},
};

use muster_media::{client::Server, *};
use muster_sip::Tokens;

pub(crate) const GROUP: GroupKey = GroupKey(7);
pub(crate) const IMPLICIT: &str = "mc_priority=5;mc_implicit_request;mc_floor_ssrc=77";
pub(crate) const GRANTED: &str = "mc_priority=5;mc_granted;mc_implicit_request;mc_floor_ssrc=77";
pub(crate) const PLAIN: &str = "mc_floor_ssrc=77";
pub(crate) const QUEUEING: &str = "mc_queueing;mc_floor_ssrc=77";
/// What a client sends that knows no `mc_floor_ssrc`.
pub(crate) const OLD: &str = "mc_priority=5";

pub(crate) fn address(text: &str) -> SocketAddr {
    text.parse().unwrap()
}

pub(crate) fn rtp(sequence: u16, ssrc: u32) -> Vec<u8> {
    [&[0x80, 97][..], &sequence.to_be_bytes(), &[0, 0, 1, 64], &ssrc.to_be_bytes(), b"speech"]
        .concat()
}

/// How a phone joins.
#[derive(Clone)]
pub(crate) struct Offer {
    /// The RTP address in its SDP; floor control is two ports up.
    pub(crate) declared: SocketAddr,
    /// The RTP address that its packets really have.
    pub(crate) actual: SocketAddr,
    pub(crate) audio: &'static str,
    pub(crate) direction: &'static str,
    pub(crate) floor: Option<&'static str>,
    pub(crate) max_priority: u8,
    pub(crate) alias: Option<&'static str>,
    pub(crate) signalling: Option<IpAddr>,
}

impl Offer {
    pub(crate) fn new(at: SocketAddr, floor: &'static str) -> Self {
        Self {
            declared: at,
            actual: at,
            audio: "RTP/AVP 97\r\na=rtpmap:97 AMR-WB/16000",
            direction: "sendrecv",
            floor: Some(floor),
            max_priority: 255,
            alias: None,
            signalling: Some(at.ip()),
        }
    }

    pub(crate) fn sdp(&self) -> String {
        let (ip, port) = (self.declared.ip(), self.declared.port());
        let floor = self.floor.map(|parameters| {
            format!("m=application {} udp MCPTT\r\na=fmtp:MCPTT {parameters}\r\n", port + 2)
        });
        format!(
            "v=0\r\no=- 1 1 IN IP4 {ip}\r\ns=-\r\nc=IN IP4 {ip}\r\nt=0 0\r\n\
             m=audio {port} {}\r\na={}\r\n{}",
            self.audio,
            self.direction,
            floor.unwrap_or_default()
        )
    }
}

pub(crate) struct Phone {
    name: &'static str,
    pub(crate) offer: Offer,
    pub(crate) server: Server,
    /// The SSRC of its floor messages.
    pub(crate) ssrc: u32,
    pub(crate) speech_ssrc: u32,
    sequence: u16,
}

/// A datagram that the plane sent.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Sent {
    pub(crate) port: u16,
    pub(crate) to: SocketAddr,
    pub(crate) payload: Vec<u8>,
}

pub(crate) struct Call {
    pub(crate) plane: Plane,
    pub(crate) profile: Profile,
    pub(crate) local: Local,
    now: Instant,
    tokens: Tokens,
    phones: Vec<Phone>,
    /// What no test has looked at.
    pub(crate) unread: Vec<Sent>,
    pub(crate) history: Vec<Sent>,
}

impl Call {
    pub(crate) fn open(settings: Settings, mode: Mode, hang_time: Option<Duration>) -> Self {
        Self::open_for(&Offer::new(address("192.0.2.1:4000"), PLAIN), settings, mode, hang_time)
    }

    pub(crate) fn open_for(
        offer: &Offer,
        settings: Settings,
        mode: Mode,
        hang_time: Option<Duration>,
    ) -> Self {
        let (profile, _) =
            Profile::from_offer(MediaKind::Voice, offer.sdp().as_bytes(), &settings).unwrap();
        let mut plane = Plane::new(&Addresses::new("198.51.100.5".parse().unwrap()), settings);
        let now = Instant::now();
        let open = Command::Open { group: GROUP, profile: profile.clone(), mode, hang_time };
        plane.handle_command(now, open, &mut NoSockets);
        let Some(Event::Opened { local, .. }) = plane.poll_event() else { panic!("not opened") };
        let tokens = Tokens::from_seed([3; 32]);
        Self { plane, profile, local, now, tokens, phones: vec![], unread: vec![], history: vec![] }
    }

    pub(crate) fn empty() -> Self {
        Self::with(FloorSettings::default())
    }

    pub(crate) fn with(floor: FloorSettings) -> Self {
        Self::open(Settings { floor, ..Settings::default() }, Mode::default(), None)
    }

    /// Joins these phones, and forgets what they were told.
    pub(crate) fn of(mut self, names: &[&'static str], floor: &'static str) -> Self {
        names.iter().for_each(|name| self.join(name, floor));
        self.forget();
        self
    }

    /// An offer from a host that no other phone has.
    pub(crate) fn offer(&self, floor: &'static str) -> Offer {
        Offer::new(address(&format!("192.0.2.{}:4000", self.phones.len() + 1)), floor)
    }

    pub(crate) fn join(&mut self, name: &'static str, floor: &'static str) {
        self.join_with(name, self.offer(floor));
    }

    /// The initiator is always Ann.
    pub(crate) fn join_with(&mut self, name: &'static str, offer: Offer) {
        let initiator = name == "ann";
        let remote = self.profile.read_offer(offer.sdp().as_bytes()).unwrap();
        let mut key = LegKey::new(&mut self.tokens);
        let options =
            AnswerOptions { max_priority: offer.max_priority, accept_implicit_request: initiator };
        let answer = self.profile.answer(&self.local, &mut key, &remote, options);
        let server = Server::parse(&answer).unwrap();
        let participant = Participant {
            user: format!("sip:{name}@a.example").parse().unwrap(),
            alias: offer.alias.map(|alias| alias.parse().unwrap()),
            max_priority: offer.max_priority,
            initiator,
            signalling_address: offer.signalling,
            implicit_request: initiator,
        };
        let own = 1000 + self.phones.len() as u32;
        let ssrc = server.parameters.floor_ssrc.unwrap_or(own);
        let speech_ssrc = server.parameters.ssrc.unwrap_or(own);
        self.phones.push(Phone { name, offer, server, ssrc, speech_ssrc, sequence: 0 });
        self.command(Command::Join { group: GROUP, leg: self.leg(name), participant, key, remote });
    }

    pub(crate) fn update(&mut self, name: &str, change: impl FnOnce(&mut Offer)) {
        change(&mut self.phone(name).offer);
        let sdp = self.phone(name).offer.sdp();
        let remote = self.profile.read_offer(sdp.as_bytes()).unwrap();
        self.command(Command::Update { group: GROUP, leg: self.leg(name), remote });
    }

    pub(crate) fn leave(&mut self, name: &str) {
        self.command(Command::Leave { group: GROUP, leg: self.leg(name) });
    }

    pub(crate) fn command(&mut self, command: Command) {
        self.plane.handle_command(self.now, command, &mut NoSockets);
        self.collect();
    }

    pub(crate) fn datagram(&mut self, port: u16, from: SocketAddr, datagram: &[u8]) {
        self.plane.handle_datagram(self.now, port, from, datagram);
        self.collect();
    }

    pub(crate) fn signal(
        &mut self,
        name: &str,
        kind: FloorKind,
        fill: impl FnOnce(&mut FloorMessage),
    ) {
        let mut message = FloorMessage::new(kind, self.phone(name).ssrc);
        fill(&mut message);
        let from = self.floor_address(name);
        self.datagram(self.local.floor_port(), from, &message.to_vec());
    }

    pub(crate) fn press(&mut self, name: &str) {
        self.signal(name, FloorKind::Request, |_| {});
    }

    pub(crate) fn press_with(&mut self, name: &str, priority: u8) {
        self.signal(name, FloorKind::Request, |message| message.priority = Some(priority));
    }

    pub(crate) fn release(&mut self, name: &str) {
        self.signal(name, FloorKind::Release, |_| {});
    }

    /// Sends the phone's next packet, and returns it.
    pub(crate) fn talk(&mut self, name: &str) -> Vec<u8> {
        let phone = self.phone(name);
        phone.sequence += 1;
        let packet = rtp(phone.sequence, phone.speech_ssrc);
        self.send_rtp(name, &packet);
        packet
    }

    pub(crate) fn send_rtp(&mut self, name: &str, packet: &[u8]) {
        let from = self.phone(name).offer.actual;
        self.datagram(self.local.port, from, packet);
    }

    /// A packet each second.
    pub(crate) fn talk_for(&mut self, name: &str, seconds: u32) {
        for _ in 0..seconds {
            self.talk(name);
            self.wait(1000);
        }
    }

    pub(crate) fn wait(&mut self, milliseconds: u64) {
        let end = self.now + Duration::from_millis(milliseconds);
        while let Some(deadline) = self.plane.next_deadline().filter(|&deadline| deadline <= end) {
            self.now = self.now.max(deadline);
            self.plane.handle_timeout(self.now);
            self.collect();
        }
        self.now = end;
    }

    pub(crate) fn forget(&mut self) {
        self.unread.clear();
    }

    /// The floor messages that have reached the phone since it was last asked.
    pub(crate) fn messages(&mut self, name: &str) -> Vec<FloorMessage> {
        let to = self.floor_address(name);
        self.take(self.local.floor_port(), to)
            .iter()
            .map(|m| FloorMessage::parse(m).unwrap())
            .collect()
    }

    pub(crate) fn told(&mut self, name: &str) -> String {
        self.messages(name).iter().map(summary).collect::<Vec<_>>().join(", ")
    }

    #[track_caller]
    pub(crate) fn expect(&mut self, name: &str, messages: &str) -> &mut Self {
        assert_eq!(self.told(name), messages, "floor messages of {name}");
        self
    }

    /// The speech that has reached the phone since it was last asked.
    pub(crate) fn heard(&mut self, name: &str) -> Vec<Vec<u8>> {
        let to = self.phone(name).offer.actual;
        self.take(self.local.port, to)
    }

    pub(crate) fn events(&mut self) -> Vec<Event> {
        std::iter::from_fn(|| self.plane.poll_event()).collect()
    }

    pub(crate) fn phone(&mut self, name: &str) -> &mut Phone {
        self.phones.iter_mut().rfind(|phone| phone.name == name).unwrap()
    }

    pub(crate) fn floor_address(&mut self, name: &str) -> SocketAddr {
        let actual = self.phone(name).offer.actual;
        SocketAddr::new(actual.ip(), actual.port() + 2)
    }

    fn leg(&self, name: &str) -> LegId {
        LegId(self.phones.iter().rposition(|phone| phone.name == name).unwrap() as u64)
    }

    fn take(&mut self, port: u16, to: SocketAddr) -> Vec<Vec<u8>> {
        let sent = self.unread.extract_if(.., |sent| sent.port == port && sent.to == to);
        sent.map(|sent| sent.payload).collect()
    }

    fn collect(&mut self) {
        while let Some(Transmit { port, to, payload }) = self.plane.poll_transmit() {
            let sent = to.iter().map(|&to| Sent { port, to, payload: payload.to_vec() });
            self.unread.extend(sent.clone());
            self.history.extend(sent);
        }
    }
}

/// Such as `Taken ann`, `Deny 1` or `Queued 2`.
fn summary(message: &FloorMessage) -> String {
    let user = message.granted_party.as_deref().or(message.user.as_deref());
    let name = user.map(|user| user.trim_start_matches("sip:").trim_end_matches("@a.example"));
    match (message.queue, message.cause, name) {
        (Some(queue), ..) => format!("Queued {}", queue.position),
        (_, Some(cause), _) => format!("{:?} {cause}", message.kind),
        (.., Some(name)) => format!("{:?} {name}", message.kind),
        _ => format!("{:?}", message.kind),
    }
}
