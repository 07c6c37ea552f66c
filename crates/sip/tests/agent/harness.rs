//! One agent, a clock, and the text of its peer. No socket is opened.
//!
//! What the agent sends is read as plain text and by rsip, never by the parser under test.

use std::{
    collections::VecDeque,
    time::{Duration, Instant},
};

pub(crate) use muster_sip::{
    Transport::{Tcp, Tls, Udp},
    *,
};
use rsip::prelude::*;

pub(crate) const US: &str = "127.0.0.1:5060";
pub(crate) const PEER: &str = "127.0.0.2:5070";
/// Ends a list of headers with a body.
pub(crate) const SDP: &str = "Content-Type: application/sdp\n\nv=0 theirs";
pub(crate) const OUR_SDP: &str = "v=0 ours";
/// When a message whose gaps double from T1 up to T2 is repeated, in milliseconds.
pub(crate) const UP_TO_T2: [u64; 10] =
    [500, 1500, 3500, 7500, 11_500, 15_500, 19_500, 23_500, 27_500, 31_500];
/// The same without a longest gap.
pub(crate) const DOUBLING: [u64; 6] = [500, 1500, 3500, 7500, 15_500, 31_500];

pub(crate) struct Lab {
    pub(crate) agent: Agent,
    pub(crate) now: Instant,
    pub(crate) flow: Flow,
    pub(crate) sent: VecDeque<Sent>,
    pub(crate) events: VecDeque<Event>,
    /// Off where the agent must echo forms that rsip misreads.
    pub(crate) second_opinion: bool,
    /// The dialog in which [`Lab::request`] writes.
    pub(crate) call_id: String,
    pub(crate) our_tag: String,
}

#[derive(Clone, Debug)]
pub(crate) struct Sent {
    pub(crate) text: String,
    pub(crate) transmit: Transmit,
    at: Instant,
}

pub(crate) fn contact() -> Contact {
    Contact { user: "us".into(), params: ";isfocus".into() }
}

pub(crate) fn target(uri: &str) -> Target {
    Target::new(uri.parse().unwrap())
}

pub(crate) fn outgoing(target: &Target, content: Content) -> Outgoing<'_> {
    Outgoing {
        target,
        from: "sip:us@a.example",
        to: "sip:bob@b.example",
        max_forwards: 69,
        content,
    }
}

pub(crate) fn our_sdp() -> Content {
    Content::default().sdp(OUR_SDP.as_bytes())
}

pub(crate) fn with_sdp(status: u16) -> Reply {
    Reply::new(status).with(|_| our_sdp())
}

/// Turns lines, and perhaps a blank line and a body, into a message with its Content-Length.
pub(crate) fn wire(text: &str) -> String {
    let (head, body) = text.split_once("\n\n").unwrap_or((text.trim_end_matches('\n'), ""));
    format!("{}\r\nContent-Length: {}\r\n\r\n{body}", head.replace('\n', "\r\n"), body.len())
}

impl Lab {
    pub(crate) fn new(transport: Transport) -> Self {
        Self::with(transport, |_| {})
    }

    pub(crate) fn with(transport: Transport, change: impl FnOnce(&mut Settings)) -> Self {
        let flow = Flow { transport, local: US.parse().unwrap(), remote: PEER.parse().unwrap() };
        let listeners = [Udp, Tcp].map(|transport| Listener { transport, address: flow.local });
        let methods = &[Method::MESSAGE, Method::REGISTER, Method::SUBSCRIBE, Method::NOTIFY];
        let mut settings = Settings::new("a.example", listeners.into(), methods);
        change(&mut settings);
        Self {
            agent: Agent::new(settings, Tokens::from_seed([7; 32])),
            now: Instant::now(),
            flow,
            sent: VecDeque::new(),
            events: VecDeque::new(),
            second_opinion: true,
            call_id: "c1".into(),
            our_tag: String::new(),
        }
    }

    /// Calls the agent and collects what comes of it.
    pub(crate) fn act<T>(&mut self, action: impl FnOnce(&mut Agent, Instant) -> T) -> T {
        let result = action(&mut self.agent, self.now);
        self.events.extend(std::iter::from_fn(|| self.agent.poll_event(self.now)));
        while let Some(transmit) = self.agent.poll_transmit() {
            let text = String::from_utf8_lossy(&transmit.bytes).into_owned();
            let sent = Sent { text, transmit, at: self.now };
            if self.second_opinion {
                sent.check_with_rsip();
            }
            self.sent.push_back(sent);
        }
        result
    }

    pub(crate) fn receive(&mut self, text: &str) {
        self.receive_bytes(wire(text).as_bytes());
    }

    pub(crate) fn receive_bytes(&mut self, bytes: &[u8]) {
        let flow = self.flow;
        self.act(|agent, now| agent.handle_message(now, flow, bytes.to_vec().into()));
    }

    /// Lets this many milliseconds pass, stopping at every deadline.
    pub(crate) fn advance(&mut self, milliseconds: u64) {
        let end = self.now + Duration::from_millis(milliseconds);
        while let Some(deadline) = self.agent.next_deadline().filter(|&at| at <= end) {
            self.now = self.now.max(deadline);
            self.act(Agent::handle_timeout);
        }
        self.now = end;
    }

    /// Checks that nothing happens for one millisecond less, then lets that one pass.
    #[track_caller]
    pub(crate) fn wait_exactly(&mut self, milliseconds: u64) {
        self.advance(milliseconds - 1);
        self.expect_nothing();
        self.advance(1);
    }

    /// The text of a request from the peer. Its branch follows from the CSeq.
    pub(crate) fn request(&self, method: &str, cseq: u32, rest: &str) -> String {
        let (transport, call_id) = (self.flow.transport.name(), &self.call_id);
        let tag = if self.our_tag.is_empty() { "" } else { ";tag=" }.to_owned() + &self.our_tag;
        let contact = format!("Contact: <sip:bob@{PEER}>\n");
        let contact = if rest.contains("Contact:") { "" } else { &contact };
        format!(
            "{method} sip:us@{US} SIP/2.0\n\
             Via: SIP/2.0/{transport} {PEER};branch=z9hG4bK-{cseq}\n\
             From: <sip:bob@b.example>;tag=bob\n\
             To: <sip:us@a.example>{tag}\n\
             Call-ID: {call_id}\n\
             CSeq: {cseq} {method}\n\
             Max-Forwards: 70\n\
             {contact}{rest}"
        )
    }

    pub(crate) fn peer_sends(&mut self, method: &str, cseq: u32, rest: &str) {
        self.receive(&self.request(method, cseq, rest));
    }

    /// The ACK of a 2xx, which has a branch of its own.
    pub(crate) fn peer_acknowledges(&mut self, cseq: u32, rest: &str) {
        self.receive(&self.request("ACK", cseq, rest).replace("z9hG4bK-", "z9hG4bK-ack"));
    }

    /// Takes the next message, which must have this method or status.
    #[track_caller]
    pub(crate) fn expect(&mut self, kind: &str) -> Sent {
        let sent = self.sent.pop_front().unwrap_or_else(|| panic!("no {kind} was sent"));
        assert_eq!(sent.kind(), kind, "{}", sent.text);
        sent
    }

    /// Takes a refusal, whose Warning must name `cause`.
    #[track_caller]
    pub(crate) fn expect_refusal(&mut self, status: &str, cause: &str) -> Sent {
        let sent = self.expect(status);
        let warning = sent.header("Warning");
        assert!(warning.starts_with("399 a.example \"") && warning.contains(cause), "{warning}");
        assert!(!sent.tag("To").is_empty() || sent.header("To").is_empty(), "{}", sent.text);
        sent
    }

    /// Takes the copies of `first` that come next; returns how many milliseconds after it each went.
    pub(crate) fn repeats(&mut self, first: &Sent) -> Vec<u64> {
        std::iter::from_fn(|| self.sent.pop_front_if(|sent| sent.text == first.text))
            .map(|sent| (sent.at - first.at).as_millis() as u64)
            .collect()
    }

    /// Takes every event; they must be these.
    #[track_caller]
    pub(crate) fn expect_events(&mut self, expected: &[&str]) {
        assert_eq!(self.events.drain(..).map(describe).collect::<Vec<_>>(), expected);
    }

    #[track_caller]
    pub(crate) fn expect_nothing(&mut self) {
        assert_eq!(self.sent.front().map(|sent| &sent.text), None);
        self.expect_events(&[]);
    }

    /// Checks that nothing more happens, and that the agent ends up holding nothing.
    #[track_caller]
    pub(crate) fn finish(mut self) {
        self.advance(32_000);
        self.expect_nothing();
        assert_eq!((self.agent.load(), self.agent.next_deadline()), (Load::default(), None));
        assert!(self.agent.is_quiet());
    }

    #[track_caller]
    pub(crate) fn incoming(&mut self) -> Incoming {
        match self.events.pop_front() {
            Some(Event::Request(incoming)) => incoming,
            other => panic!("expected a request, got {other:?} and {:?}", self.sent),
        }
    }

    /// Gives the next request this response.
    #[track_caller]
    pub(crate) fn respond(&mut self, status: u16) -> Sent {
        let key = self.incoming().key;
        self.act(|agent, now| agent.respond(now, key, Reply::new(status)));
        self.expect(&status.to_string())
    }

    /// Tells the agent that `sent` could not be written.
    pub(crate) fn give_back(&mut self, sent: &Sent) {
        self.act(|agent, now| agent.handle_undelivered(now, sent.transmit.clone()));
    }

    /// The peer as a target, over the lab's transport.
    pub(crate) fn peer(&self) -> Target {
        target(&format!("sip:bob@{PEER}{}", self.flow.transport.uri_param()))
    }

    pub(crate) fn message_to(&mut self, target: &Target, size: usize) {
        let content = Content::default().parts(&[("text/plain", &vec![b'x'; size])]);
        self.act(|agent, now| agent.request(now, Method::MESSAGE, &outgoing(target, content)));
    }

    /// We call the peer.
    pub(crate) fn invite(&mut self) -> (CallKey, Sent) {
        let peer = self.peer();
        let call =
            self.act(|agent, now| agent.invite(now, contact(), [outgoing(&peer, our_sdp())]));
        let invite = self.expect("INVITE");
        self.join(&invite);
        (call, invite)
    }

    /// Makes the peer's requests belong to the dialog that our `request` proposes.
    pub(crate) fn join(&mut self, request: &Sent) {
        (self.call_id, self.our_tag) =
            (request.header("Call-ID").into(), request.tag("From").into());
    }

    /// A call that we made, and the peer accepted with these headers.
    pub(crate) fn call_out(&mut self, headers: &str) -> CallKey {
        let (call, invite) = self.invite();
        self.receive(&invite.reply(200, &format!("{headers}{SDP}")));
        self.expect("ACK");
        self.expect_events(&["answered v=0 theirs"]);
        call
    }

    /// The peer calls with these headers, and we take the call.
    pub(crate) fn ringing(&mut self, headers: &str) -> CallKey {
        self.peer_sends("INVITE", 1, &format!("{headers}{SDP}"));
        self.take_call()
    }

    pub(crate) fn take_call(&mut self) -> CallKey {
        let incoming = self.incoming();
        let call = self.act(|agent, now| agent.take_call(now, &incoming, contact()));
        self.expect("100");
        call
    }

    /// Answers, and makes the peer's requests belong to the dialog.
    #[track_caller]
    pub(crate) fn answer(&mut self, call: CallKey, reply: Reply) -> Sent {
        let status = reply.status().to_string();
        self.act(|agent, now| agent.answer(now, call, reply));
        let sent = self.expect(&status);
        self.our_tag = sent.tag("To").into();
        sent
    }

    /// A call that the peer made with these headers, with our acknowledged 200.
    pub(crate) fn call_in(&mut self, headers: &str) -> (CallKey, Sent) {
        let call = self.ringing(headers);
        let ok = self.answer(call, with_sdp(200));
        self.peer_acknowledges(1, "");
        (call, ok)
    }

    pub(crate) fn hang_up(&mut self, call: CallKey) {
        self.act(|agent, now| agent.hang_up(now, call, Content::default()));
    }

    /// Takes our next request, and lets the peer accept it.
    #[track_caller]
    pub(crate) fn accept(&mut self, method: &str) -> Sent {
        let request = self.expect(method);
        self.receive(&request.reply(200, ""));
        request
    }

    /// Hangs up and finishes; returns the BYE.
    #[track_caller]
    pub(crate) fn finish_call(mut self, call: CallKey) -> Sent {
        self.hang_up(call);
        let bye = self.accept("BYE");
        self.finish();
        bye
    }
}

impl Sent {
    pub(crate) fn first_line(&self) -> &str {
        self.text.lines().next().unwrap()
    }

    /// The method or the status code.
    pub(crate) fn kind(&self) -> &str {
        self.text.trim_start_matches("SIP/2.0 ").split(' ').next().unwrap()
    }

    pub(crate) fn headers(&self, name: &str) -> Vec<&str> {
        let head = self.text.lines().take_while(|line| !line.is_empty());
        head.filter_map(|line| line.strip_prefix(name)?.strip_prefix(": ")).collect()
    }

    /// The only header of this name; empty if there is none.
    pub(crate) fn header(&self, name: &str) -> &str {
        let values = self.headers(name);
        assert!(values.len() <= 1, "{name} is repeated in {}", self.text);
        values.first().copied().unwrap_or_default()
    }

    pub(crate) fn tag(&self, name: &str) -> &str {
        self.header(name).split_once(";tag=").unwrap_or_default().1
    }

    pub(crate) fn body(&self) -> &str {
        self.text.split_once("\r\n\r\n").unwrap().1
    }

    /// Where it went.
    pub(crate) fn destination(&self) -> String {
        format!("{} {}", self.transmit.flow.transport.name(), self.transmit.flow.remote)
    }

    /// The text of the peer's response.
    pub(crate) fn reply(&self, status: u16, rest: &str) -> String {
        let [via, from, to, call_id, cseq] =
            ["Via", "From", "To", "Call-ID", "CSeq"].map(|name| self.header(name));
        let tag = if to.contains(";tag=") || status == 100 { "" } else { ";tag=bob" };
        let contact = format!("Contact: <sip:bob@{PEER}>\n");
        let contact = if rest.contains("Contact:") { "" } else { &contact };
        format!(
            "SIP/2.0 {status} Reason\nVia: {via}\nFrom: {from}\nTo: {to}{tag}\nCall-ID: {call_id}\n\
             CSeq: {cseq}\n{contact}{rest}"
        )
    }

    fn check_with_rsip(&self) {
        let message = rsip::SipMessage::try_from(&self.transmit.bytes[..]).expect(&self.text);
        let cseq = message.cseq_header().unwrap().typed().unwrap();
        assert_eq!(format!("{} {}", cseq.seq, cseq.method), self.header("CSeq"));
        let via = message.via_header().unwrap().typed().unwrap();
        let (from, to) = (message.from_header().unwrap(), message.to_header().unwrap());
        let tags = [from.tag(), to.tag()].map(|tag| tag.unwrap().map(|tag| tag.to_string()));
        assert_eq!(tags.map(Option::unwrap_or_default), [self.tag("From"), self.tag("To")]);
        assert_eq!(message.call_id_header().unwrap().value(), self.header("Call-ID"));
        assert_eq!(message.body().len().to_string(), self.header("Content-Length"));
        assert_eq!(message.body().is_empty(), self.header("Content-Type").is_empty());
        for contact in message.contact_headers() {
            assert_eq!(contact.typed().unwrap().uri.host_with_port.to_string(), US);
        }
        match &message {
            rsip::SipMessage::Request(request) => {
                assert_eq!(request.method, cseq.method);
                assert_eq!(via.uri.host_with_port.to_string(), US);
                assert_eq!(via.transport.to_string(), self.transmit.flow.transport.name());
                assert!(via.branch().unwrap().to_string().starts_with("z9hG4bK"));
                assert!(request.max_forwards_header().unwrap().num().unwrap() <= 70);
            }
            rsip::SipMessage::Response(response) => {
                assert_eq!(response.status_code.code().to_string(), self.kind());
            }
        }
    }
}

fn describe(event: Event) -> String {
    let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
    let brief = |outcome: Outcome| match outcome.response() {
        Some(response) => response.status().to_string(),
        None => outcome.to_string(),
    };
    match event {
        Event::Request(incoming) => format!("request {}", incoming.request.method_name()),
        Event::Outcome(_, outcome) => format!("outcome {}", brief(outcome)),
        Event::Call(_, event) => match event {
            CallEvent::Progress(response) => format!("progress {}", response.status()),
            CallEvent::Answered { sdp, .. } => {
                format!("answered {}", text(&sdp.unwrap_or_default()))
            }
            CallEvent::Failed(outcome) => format!("failed {}", brief(outcome)),
            CallEvent::Offer(request) => format!("offer {}", request.method_name()),
            CallEvent::Updated(outcome) => format!("updated {}", brief(outcome)),
            CallEvent::Description(sdp) => format!("description {}", text(&sdp)),
            CallEvent::Ended(End::HungUp(request)) => format!("ended by {}", request.method_name()),
            CallEvent::Ended(end) => format!("ended: {end}"),
        },
        Event::Subscription(_, event) => match event {
            SubscriptionEvent::Accepted(_) => "accepted".into(),
            SubscriptionEvent::Refused(outcome) => format!("refused {}", brief(outcome)),
            SubscriptionEvent::Notified { terminated: None, .. } => "notified".into(),
            SubscriptionEvent::Notified { terminated: Some(why), .. } => {
                format!("terminated {why}")
            }
            other => format!("{other:?}").to_lowercase(),
        },
    }
}
