//! Seeded property tests: whatever a peer sends, and in whatever order, the agent neither panics,
//! nor writes a broken message, nor keeps anything.

use bytes::BytesMut;
use proptest::{
    collection::vec,
    prelude::*,
    sample::{Index, select},
    test_runner::RngSeed,
};

use crate::harness::*;

const METHODS: &[&str] =
    &["INVITE", "ACK", "CANCEL", "BYE", "UPDATE", "PRACK", "SUBSCRIBE", "NOTIFY", "MESSAGE"];
const STATUSES: &[u16] = &[100, 180, 183, 200, 200, 200, 302, 405, 422, 481, 491, 500];
const HEADERS: &[&str] = &[
    "",
    SDP,
    "Require: 100rel\nRSeq: 4294967295\nRAck: 1 1 INVITE\n",
    "Supported: timer\nSession-Expires: 90;refresher=uas\nAllow: UPDATE\nRetry-After: 0\n",
    "Session-Expires: 99999999999\nMin-SE: 4294967295\nRetry-After: 4294967295\n",
    "Record-Route: \"a,\\\"\" <sip:%41@127.0.0.3;lr>,\n <sip:[::1]:9>\nContact: <tel:+1;x>\n",
    "Event: e\nExpires: 0\nSubscription-State: terminated;reason=x\n",
    "Event: e\nExpires: 4294967295\nSubscription-State: active;expires=1\n",
    "c: multipart/mixed;boundary=\"b\"\n\n--b\r\nc: application/sdp\r\n\r\nv=0\r\n--b\r\n\r\n\r\n--b--",
];
const SPLINTERS: &[&[u8]] = &[
    b"",
    b"\r",
    b"\n",
    b"\r\n",
    b"\r\n ",
    b"\r\n\r\n",
    b" ",
    b"\t",
    b"\0",
    b"\xff",
    b"\xc3\xa9",
    b"\"",
    b"\\",
    b"<",
    b">",
    b";",
    b",",
    b":",
    b"=",
    b"@",
    b"%",
    b"?",
    b"[",
    b"]",
    b"/",
    b"--b",
    b"4294967296",
];

/// Where, how many bytes to take out, and what to put in.
type Edit = (Index, usize, &'static [u8]);

#[derive(Clone, Debug)]
enum Step {
    Request(&'static str, u32, &'static str, Vec<Edit>),
    Response(Index, u16, &'static str, Vec<Edit>),
    Undelivered(Index),
    /// Turns the peer to the dialog of one of our messages, or away from any.
    Join(Option<Index>),
    Wait(u64),
    Invite,
    Answer(Index, u16),
    Reinvite(Index),
    HangUp(Index),
    Subscribe,
    Renew(Index, u32),
}

fn edits(count: std::ops::Range<usize>) -> impl Strategy<Value = Vec<Edit>> {
    vec((any::<Index>(), 0..4usize, select(SPLINTERS)), count)
}

fn step() -> impl Strategy<Value = Step> {
    let (index, headers, statuses) = (any::<Index>, || select(HEADERS), || select(STATUSES));
    let damage = || prop_oneof![2 => edits(0..1), 1 => edits(1..4)];
    prop_oneof![
        8 => (select(METHODS), 1..4u32, headers(), damage()).prop_map(|(m, c, h, e)| Step::Request(m, c, h, e)),
        8 => (index(), statuses(), headers(), damage()).prop_map(|(i, s, h, e)| Step::Response(i, s, h, e)),
        1 => index().prop_map(Step::Undelivered),
        3 => any::<Option<Index>>().prop_map(Step::Join),
        2 => select(&[0, 500, 32_000, 900_000][..]).prop_map(Step::Wait),
        2 => Just(Step::Invite),
        3 => (index(), statuses()).prop_map(|(i, s)| Step::Answer(i, s)),
        2 => index().prop_map(Step::Reinvite),
        1 => index().prop_map(Step::HangUp),
        1 => Just(Step::Subscribe),
        2 => (index(), 0..2u32).prop_map(|(i, e)| Step::Renew(i, e * 60)),
    ]
}

fn damaged(text: &str, edits: &[Edit]) -> Vec<u8> {
    let mut bytes = wire(text).into_bytes();
    for (at, length, splinter) in edits {
        let start = at.index(bytes.len());
        bytes.splice(start..bytes.len().min(start + length), splinter.iter().copied());
    }
    bytes
}

/// An application that takes whatever it is offered.
struct Run {
    lab: Lab,
    history: Vec<Sent>,
    calls: Vec<CallKey>,
    subscriptions: Vec<SubscriptionKey>,
}

/// One of the last few, which are the likeliest to be alive.
fn recent<T: Clone>(items: &[T], index: Index) -> Option<T> {
    items.iter().rev().nth(index.index(3).min(items.len().saturating_sub(1))).cloned()
}

impl Run {
    fn new(transport: Transport) -> Self {
        let lab = Lab { second_opinion: false, ..Lab::new(transport) };
        Self { lab, history: Vec::new(), calls: Vec::new(), subscriptions: Vec::new() }
    }

    fn take(&mut self, step: Step) -> Option<()> {
        let Self { lab, history, calls, subscriptions } = self;
        let peer = lab.peer();
        let request = outgoing(&peer, our_sdp());
        match step {
            Step::Request(method, cseq, rest, edits) => {
                lab.receive_bytes(&damaged(&lab.request(method, cseq, rest), &edits));
            }
            Step::Response(to, status, rest, edits) => {
                let is_request = |sent: &&Sent| !sent.text.starts_with("SIP/");
                let requests: Vec<_> = history.iter().filter(is_request).collect();
                lab.receive_bytes(&damaged(&recent(&requests, to)?.reply(status, rest), &edits));
            }
            Step::Undelivered(which) => {
                let transmit = recent(history, which)?.transmit;
                lab.act(|agent, now| agent.handle_undelivered(now, transmit));
            }
            Step::Join(None) => (lab.call_id, lab.our_tag) = (history.len().to_string(), "".into()),
            Step::Join(Some(which)) => {
                let sent = recent(history, which)?;
                lab.join(&sent);
                if sent.text.starts_with("SIP/") {
                    lab.our_tag = sent.tag("To").into();
                }
            }
            Step::Wait(milliseconds) => lab.advance(milliseconds),
            Step::Invite => {
                calls.push(lab.act(|agent, now| agent.invite(now, contact(), [request])))
            }
            Step::Answer(which, status) => {
                let call = recent(calls, which)?;
                lab.act(|agent, now| agent.answer(now, call, with_sdp(status)));
            }
            Step::Reinvite(which) => {
                let call = recent(calls, which)?;
                lab.act(|agent, now| agent.reinvite(now, call, our_sdp()));
            }
            Step::HangUp(which) => lab.hang_up(recent(calls, which)?),
            Step::Subscribe => subscriptions
                .push(lab.act(|agent, now| agent.subscribe(now, contact(), request, "e", 60))),
            Step::Renew(which, expires) => {
                let key = recent(subscriptions, which)?;
                lab.act(|agent, now| agent.resubscribe(now, key, expires));
                lab.act(|agent, now| agent.notify(now, key, Content::default()));
            }
        }
        Some(())
    }

    fn react(&mut self) {
        while let Some(event) = self.lab.events.pop_front() {
            let Event::Request(new) = event else { continue };
            read_everything(&new.request);
            self.lab.act(|agent, now| match new.request.method() {
                Method::INVITE => self.calls.push(agent.take_call(now, &new, contact())),
                Method::SUBSCRIBE => {
                    self.subscriptions.push(agent.take_subscription(now, &new, contact()))
                }
                _ => agent.respond(now, new.key, Reply::new(200)),
            });
        }
        for sent in self.lab.sent.drain(..) {
            let head = sent.text.split_once("\r\n\r\n").unwrap().0;
            assert!(head.split("\r\n").all(|line| !line.contains(['\r', '\n'])), "{head:?}");
            assert_eq!(sent.header("Content-Length"), sent.body().len().to_string());
            // These two repeat the headers of a request that may itself be broken.
            if !matches!(sent.kind(), "400" | "505") {
                Message::parse(sent.transmit.bytes.clone()).expect(&sent.text);
            }
            self.history.push(sent);
        }
    }

    /// Ends everything from our side, towards a peer that has fallen silent.
    fn finish(mut self) {
        for &call in &self.calls {
            self.lab.hang_up(call);
        }
        for &key in &self.subscriptions {
            self.lab.act(|agent, now| agent.terminate(now, key, "", Content::default()));
            self.lab.act(|agent, now| agent.resubscribe(now, key, 0));
        }
        self.lab.advance(100_000);
        self.react();
        self.lab.finish();
    }
}

fn read_everything(request: &Request) {
    let contacts = ["Contact", "Record-Route"].into_iter().flat_map(|name| request.addresses(name));
    for address in [request.from(), request.to()].into_iter().chain(contacts) {
        let uri = address.uri();
        drop((address.name(), uri.user(), uri.identity(), uri.ip(), uri.params().text("x")));
    }
    drop((request.parts(), request.expires(), request.accepts("a/b"), request.uri().identity()));
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(3261),
        failure_persistence: None,
        cases: ProptestConfig::default().cases.max(600),
        ..ProptestConfig::default()
    })]

    #[test]
    fn any_exchange_leaves_the_agent_empty(
        transport in select(&[Udp, Tcp][..]),
        steps in vec(step(), 0..40),
    ) {
        let mut run = Run::new(transport);
        for step in steps {
            run.take(step);
            run.react();
        }
        run.finish();
    }

    #[test]
    fn a_damaged_stream_gives_the_same_frames_however_it_is_split(
        messages in vec((select(METHODS), select(HEADERS), edits(0..6)), 1..4),
        piece in 1..200usize,
    ) {
        let mut run = Run::new(Tcp);
        let text = |(method, rest, edits): &(&str, &str, Vec<Edit>)| damaged(&run.lab.request(method, 1, rest), edits);
        let stream: Vec<u8> = messages.iter().flat_map(text).collect();
        let whole = frames(&stream, stream.len());
        prop_assert_eq!(&frames(&stream, piece), &whole);
        for frame in whole {
            if let Ok(Frame::Message(bytes)) = frame {
                run.lab.receive_bytes(&bytes);
                run.react();
            }
        }
        run.finish();
    }
}

fn frames(stream: &[u8], piece: usize) -> Vec<Result<Frame, Fault>> {
    let (mut framer, mut buffer, mut frames) = (Framer::new(4096), BytesMut::new(), Vec::new());
    for piece in stream.chunks(piece) {
        buffer.extend_from_slice(piece);
        while let Some(frame) = framer.next(&mut buffer).transpose() {
            frames.push(frame.map_err(|malformed| malformed.fault));
            if frames.last().is_some_and(Result::is_err) {
                return frames;
            }
        }
    }
    frames
}
