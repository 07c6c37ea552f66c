//! Data sessions against literal MSRP.

use std::{fs, sync::Arc};

use muster_media::msrp::{Action, ConnectionId};
use muster_net::msrp::{Download, Upload};

use super::*;

const SERVER_URI: &str = "msrp://192.0.2.1:2855/s;tcp";
const FILE: &str = "application/vnd.3gpp.mcdata-file";
const HELLO_SHA1: &str = "AA:F4:C6:1D:DC:C5:E8:A2:DA:BE:DE:0F:3B:48:2C:D9:AE:A9:43:4D";

/// Ann in one data session.
struct Leg {
    ann: Ann,
    session: SessionKey,
    /// Her INVITE or her 200.
    ours: Wire,
    connection: Option<ConnectionId>,
}

fn sdp(attributes: &str) -> String {
    format!(
        "v=0\r\nc=IN IP4 192.0.2.1\r\nm=message 2855 TCP/MSRP *\r\na=path:{SERVER_URI}\r\n{attributes}"
    )
}

fn ann(change: impl FnOnce(&mut Settings)) -> Ann {
    let mut ann = Ann::with(change);
    ann.client.enable_msrp(Some(7000));
    ann
}

fn invitation(kind: &str, attributes: &str, signalling: &str) -> Wire {
    let info =
        data(&format!("<request-type>adhoc-group-{kind}-session</request-type>{DATA_GROUP}"));
    let sdp = sdp(attributes);
    Wire::request("INVITE", FOCUS, &[(SDP, &sdp), (DATA, &info), (SIGNALLING, signalling)])
}

fn file_invitation(elements: &str) -> Wire {
    let file = format!("a=file-selector:name:\"../a%22b\" size:5 hash:sha-1:{HELLO_SHA1}\r\n");
    invitation(
        "fd",
        &format!("a=sendonly\r\na=setup:actpass\r\n{file}"),
        &binary("\x02", elements, "bo"),
    )
}

fn text_from_bo(elements: &str) -> String {
    let signalling = binary("\x01", elements, "bo");
    format!(
        "--b\r\nContent-Type: {SIGNALLING}\r\n\r\n{signalling}\r\n\
         --b\r\nContent-Type: {PAYLOAD}\r\n\r\n\x03\x02\x78\0\x02\x01h\x78\0\x02\x01i\r\n--b--"
    )
}

impl Leg {
    fn invited(mut ann: Ann, invitation: &Wire) -> Self {
        ann.receive(invitation);
        let [_trying, ours] = ann.sent();
        let [Event::Invited { session, .. }, Event::Joined { .. }] = ann.events()[..] else {
            panic!("not joined")
        };
        let [from, to, call, cseq] =
            ["From", "To", "Call-ID", "CSeq"].map(|name| ours.header(name));
        ann.receive(&Wire(format!(
            "ACK sip:ann@192.0.2.10:5070 SIP/2.0\r\nVia: SIP/2.0/UDP {SERVER};branch=z9hG4bKa\r\n\
             From: {from}\r\nTo: {to}\r\nCall-ID: {call}\r\nCSeq: {}\r\n\r\n",
            cseq.replace("INVITE", "ACK")
        )));
        Self { ann, session, ours, connection: None }
    }

    fn calling(start: impl FnOnce(&mut Client, Instant) -> Result<SessionKey, Error>) -> Self {
        let mut ann = ann(|_| ());
        let session = start(&mut ann.client, ann.now).unwrap();
        let [ours] = ann.sent();
        Self { ann, session, ours, connection: None }
    }

    fn answered(mut self) -> Self {
        let parts = [(SDP, &*sdp("a=setup:passive\r\n")), (DATA, &data(DATA_GROUP))];
        self.ann.receive(&self.ours.respond("200 OK", FOCUS, &parts));
        let ([_ack], Event::Joined { .. }) = (self.ann.sent(), self.ann.event()) else {
            panic!("not joined")
        };
        self
    }

    /// Lets her connect, and returns what she writes after the SEND that binds.
    fn connect(&mut self) -> Vec<Wire> {
        let msrp = self.ann.client.msrp().unwrap();
        let Some(Action::Connect(connection, to)) = msrp.poll_action() else {
            panic!("no connection")
        };
        assert_eq!(to, id("192.0.2.1:2855"));
        msrp.handle_connected(self.ann.now, connection);
        self.connection = Some(connection);
        let mut frames = self.frames();
        let binding = frames.remove(0);
        assert_has(
            &binding.0,
            &format!(" SEND\r\nTo-Path: {SERVER_URI}\r\nFrom-Path: {}\r\n", self.uri()),
        );
        assert_has(&binding.0, "Byte-Range: 1-0/0\r\n-------");
        self.answer(&binding, "200 OK");
        frames
    }

    fn uri(&self) -> &str {
        self.ours.0.split_once("a=path:").unwrap().1.lines().next().unwrap()
    }

    fn frames(&mut self) -> Vec<Wire> {
        let mut out = Vec::new();
        loop {
            let (length, mut more) = (out.len(), Vec::new());
            self.ann.client.msrp().unwrap().poll_bytes(
                self.ann.now,
                self.connection.unwrap(),
                &mut more,
            );
            out.extend(more);
            if out.len() == length {
                let text = format!("\r\n{}", Wire::new(&out).0);
                return text.split("\r\nMSRP ").skip(1).map(|frame| Wire(frame.into())).collect();
            }
        }
    }

    fn write(&mut self, frame: String) -> Vec<Event> {
        self.ann
            .client
            .msrp()
            .unwrap()
            .handle_bytes(self.connection.unwrap(), &Wire(frame).bytes());
        self.ann.events()
    }

    fn answer(&mut self, request: &Wire, status: &str) -> Vec<Event> {
        let (id, uri) = (request.0.split(' ').next().unwrap(), self.uri());
        self.write(format!(
            "MSRP {id} {status}\r\nTo-Path: {uri}\r\nFrom-Path: {SERVER_URI}\r\n-------{id}$\r\n"
        ))
    }

    fn send(&mut self, range: &str, content_type: &str, body: &str, flag: char) -> Vec<Event> {
        self.write(format!(
            "MSRP tx01 SEND\r\nTo-Path: {}\r\nFrom-Path: {SERVER_URI}\r\nMessage-ID: msg1\r\n\
             Byte-Range: {range}\r\nContent-Type: {content_type}\r\n\r\n{body}\r\n-------tx01{flag}\r\n",
            self.uri()
        ))
    }

    fn receive_to(&mut self, path: &std::path::Path) {
        let storage = Arc::new(Download::create(path).unwrap());
        self.ann.client.receive_file(self.ann.now, self.session, storage).unwrap();
    }

    fn ended(&self, reason: &str) -> Event {
        Event::Ended { session: self.session, reason: Some(reason.into()) }
    }
}

#[test]
fn without_msrp_a_data_session_has_no_time_limit_and_sends_nothing() {
    let mut leg = Leg::invited(Ann::new(), &invitation("sds", "a=setup:actpass\r\n", ""));
    leg.ann.advance(120);
    assert_eq!(leg.ann.events(), []);
    let sent = leg.ann.client.send_in_session(leg.ann.now, leg.session, &Options::default(), "hi");
    assert_eq!(sent, Err(Error::NoMsrp));
}

#[test]
fn the_offer_and_then_the_settings_decide_who_connects() {
    for (offered, msrp_passive, answered) in [
        ("a=setup:actpass\r\n", false, "active"),
        ("a=setup:actpass\r\n", true, "passive"),
        ("a=setup:passive\r\n", true, "active"),
        ("", false, "passive"),
    ] {
        let ann = ann(|settings| settings.msrp_passive = msrp_passive);
        let mut leg = Leg::invited(ann, &invitation("sds", offered, ""));
        assert_has(&leg.ours.0, &format!("a=setup:{answered}\r\na=path:msrp://192.0.2.10:7000/"));
        let action = leg.ann.client.msrp().unwrap().poll_action();
        assert_eq!(matches!(action, Some(Action::Connect(..))), answered == "active");
        leg.ann.advance(30);
        assert_eq!(
            leg.ann.event(),
            leg.ended("transmission failed: no MSRP connection was made in time")
        );
    }
}

#[test]
fn texts_written_during_the_set_up_go_out_in_order_and_each_has_an_end() {
    let options = Options::default();
    let mut leg = Leg::calling(|ann, now| ann.start(now, &SessionKind::Sds, &medics(), &options));
    let (session, now) = (leg.session, leg.ann.now);
    let ids = ["one", "two", "six"]
        .map(|text| leg.ann.client.send_in_session(now, session, &options, text).unwrap());
    let mut leg = leg.answered();
    let [one, two, six] = leg.connect().try_into().unwrap();
    assert_has(&six.0, &format!("Content-Type: {PAYLOAD}\r\n\r\n\x03\x01\x78\0\x04\x01six\r\n--"));
    let sent = |index: usize, result| Event::Sent { session, message: ids[index], result };
    assert_eq!(leg.answer(&one, "200 OK"), [sent(0, Ok(()))]);
    assert_eq!(
        leg.answer(&two, "403 No"),
        [sent(1, Err(Failure::Refused { code: 403, comment: "No".into() }))]
    );
    let bye =
        "Reason: SIP;cause=480;text=\"transmission failed\"\r\nWarning: 399 a.example \"why\"\r\n";
    leg.ann.receive(&leg.ours.follow("BYE", bye, &[]));
    assert_eq!(
        leg.ann.events(),
        [sent(2, Err(Failure::Ended)), leg.ended("transmission failed: why")]
    );
}

#[test]
fn a_notification_travels_in_the_session_and_by_message_if_that_fails() {
    let mut leg = Leg::invited(ann(|_| ()), &invitation("sds", "a=setup:actpass\r\n", ""));
    leg.connect();
    let events = leg.send("1-*/*", "multipart/mixed;boundary=b", &text_from_bo("\u{81}"), '$');
    let [Event::Message(Message { sender, group, session, text, .. })] = &events[..] else {
        panic!("{events:?}")
    };
    assert_eq!((sender, group), (&Some(id("sip:bo@a.example")), &Some(id("sip:g1@a.example"))));
    assert_eq!((*session, text.as_deref()), (Some(leg.session), Some("hi")));

    let ([ok, report], []) = (leg.frames().try_into().unwrap(), leg.ann.sent());
    let delivered = binary("\x05\x02", "", "ann");
    assert_eq!(ok.line(), "tx01 200 OK");
    assert_has(&report.0, &format!("Content-Type: {SIGNALLING}\r\n\r\n{delivered}\r\n-------"));
    assert_eq!(leg.answer(&report, "403 the author is not in the session"), []);
    let [request] = leg.ann.sent();
    assert_eq!(request.part(SIGNALLING), Some(&*delivered));

    let events = leg.send("1-*/*", SIGNALLING, &binary("\x05\x03", "", "cy"), '$');
    assert!(matches!(&events[..], [Event::Disposition { session: Some(_), .. }]));
}

#[test]
fn one_large_message_is_sent_one_way_and_ends_its_session() {
    let text = "ü".repeat(40_000);
    let leg =
        Leg::calling(|ann, now| ann.send_large_message(now, &medics(), &Options::default(), &text));
    assert_has(leg.ours.part(SDP).unwrap(), "a=sendonly\r\n");
    let mut leg = leg.answered();
    let frames = leg.connect();
    assert_has(&frames[0].0, "\r\n\r\n\x03\x02\x78\u{ff}\u{ff}\x01");
    let events: Vec<_> = frames.iter().flat_map(|frame| leg.answer(frame, "200 OK")).collect();
    assert!(matches!(events[0], Event::Sent { result: Ok(()), .. }));
    assert_eq!((frames.len(), &events[1..]), (3, &[leg.ended("transmission succeeded")][..]));
    let [bye] = leg.ann.sent();
    assert_eq!(bye.header("Reason"), "SIP;cause=200;text=\"transmission succeeded\"");
}

#[test]
fn a_file_is_offered_with_its_hash_and_a_refusal_ends_the_session() {
    let path = tempfile::NamedTempFile::new().unwrap().into_temp_path();
    fs::write(&path, "hello").unwrap();
    let (source, size) = Upload::open(&path).unwrap();
    let file = File { name: "hi.txt".into(), media_type: "text/plain".into(), size };
    let described = (&file, Some(sha1_of(&source, size).unwrap()));
    let options =
        Options { completion_report: true, mandatory_download: true, ..Options::default() };
    let leg = Leg::calling(|ann, now| {
        ann.send_file(now, &medics(), &options, described, Arc::new(source))
    });
    assert_has(
        &leg.ours.0,
        &format!("name:\"hi.txt\" type:text/plain size:5 hash:sha-1:{HELLO_SHA1}\r\n"),
    );
    assert_has(leg.ours.part(SIGNALLING).unwrap(), "\u{91}\u{a1}\x51");

    let mut leg = leg.answered();
    let [chunk] = leg.connect().try_into().unwrap();
    assert_has(
        &chunk.0,
        &format!("Byte-Range: 1-5/5\r\nContent-Type: {FILE}\r\n\r\nhello\r\n-------"),
    );
    let events = leg.answer(&chunk, "413 the disk is full");
    assert!(matches!(
        events[0],
        Event::Sent { result: Err(Failure::Refused { code: 413, .. }), .. }
    ));
    assert_eq!(
        events[1..],
        [leg.ended("transmission failed: the peer answered 413 the disk is full")]
    );
    let [bye] = leg.ann.sent();
    assert_eq!(bye.header("Reason"), "SIP;cause=480;text=\"transmission failed\"");
}

#[test]
fn a_file_waits_for_its_place_and_its_download_is_reported() {
    let folder = tempfile::tempdir().unwrap();
    let mut leg = Leg::invited(ann(|_| ()), &file_invitation("\u{91}"));
    let (session, path) = (leg.session, folder.path().join("f"));
    leg.connect();
    assert_eq!(leg.send("1-2/5", FILE, "he", '+'), []);
    leg.receive_to(&path);
    let progress = |bytes| Event::Transferred { session, bytes, total: Some(5) };
    assert_eq!(leg.ann.events(), [progress(2)]);
    assert_eq!((leg.send("5-5/5", FILE, "o", '$'), path.exists()), (vec![], false));
    assert_eq!(
        leg.send("3-4/5", FILE, "ll", '+'),
        [progress(5), Event::FileReceived { session, result: Ok(5) }]
    );
    assert_eq!(fs::read(&path).unwrap(), b"hello");
    assert_eq!(leg.frames().iter().map(Wire::line).collect::<Vec<_>>(), ["tx01 200 OK"; 3]);
    let [report] = leg.ann.sent();
    assert_eq!(report.header("P-Preferred-Service"), "urn:urn-7:3gpp-service.ims.icsi.mcdata.fd");
    assert_eq!(report.part(SIGNALLING).unwrap(), binary("\x06\x03", "", "ann"));
}

#[test]
fn an_aborted_file_leaves_nothing_behind_and_the_session_waits_for_its_bye() {
    let folder = tempfile::tempdir().unwrap();
    let mut leg = Leg::invited(ann(|_| ()), &file_invitation("\u{91}"));
    leg.receive_to(&folder.path().join("f"));
    leg.connect();
    let failed = Event::FileReceived { session: leg.session, result: Err(Failure::Aborted) };
    assert_eq!(leg.send("1-*/*", FILE, "hello", '#'), [failed]);
    let [] = leg.ann.sent();
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 0);
}

#[test]
fn a_wrong_file_leaves_nothing_behind() {
    for (body, failure) in
        [("jello", Failure::WrongHash), ("hello!", Failure::Overlong { declared: 5 })]
    {
        let folder = tempfile::tempdir().unwrap();
        let mut leg = Leg::invited(ann(|_| ()), &file_invitation("\u{91}"));
        leg.receive_to(&folder.path().join("f"));
        leg.connect();
        let ended = leg.ended(&format!("transmission failed: {failure}"));
        let failed = Event::FileReceived { session: leg.session, result: Err(failure) };
        assert_eq!(leg.send("1-*/*", FILE, body, '$'), [failed, ended]);
        let [bye] = leg.ann.sent();
        assert!(bye.line().starts_with("BYE "));
        assert_eq!(fs::read_dir(&folder).unwrap().count(), 0);
    }
}

#[test]
fn a_mandatory_download_does_not_ring() {
    for (elements, status) in [("", "SIP/2.0 180 Ringing"), ("\u{a1}", "SIP/2.0 200 OK")] {
        let mut ann = ann(|settings| settings.answering = Answering::Ring);
        ann.receive(&file_invitation(elements));
        let [_trying, response] = ann.sent();
        assert_eq!(response.line(), status);
        let Event::Invited { invitation, .. } = &ann.events()[0] else { panic!("not invited") };
        assert_eq!(invitation.group.file().unwrap().safe_name(), "a\"b");
    }
}
