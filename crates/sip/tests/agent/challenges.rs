//! Digest authentication, on the side that is challenged.

use crate::{
    digest::{field, hash},
    harness::*,
};

const CHALLENGE: &str =
    "WWW-Authenticate: Digest realm=\"b.example\", nonce=\"n\", algorithm=SHA-256, qop=\"auth\"\n";

fn lab_with(change: impl FnOnce(&mut Settings)) -> Lab {
    Lab::with(Tcp, |settings| {
        let (username, password, realm) = ("us".into(), "right".into(), Some("b.example".into()));
        settings.credentials = Some(Credentials { username, password, realm });
        change(settings);
    })
}

fn lab() -> Lab {
    lab_with(|_| {})
}

#[track_caller]
fn check(sent: &Sent, header: &str) {
    let get = |name| field(sent.header(header), name);
    let uri = sent.first_line().split(' ').nth(1).unwrap();
    assert_eq!(
        [get("username"), get("realm"), get("nonce"), get("uri")],
        ["us", "b.example", "n", uri]
    );
    let hash = |text: &str| hash(get("algorithm"), text);
    let (secret, request) = (hash("us:b.example:right"), hash(&format!("{}:{uri}", sent.kind())));
    let counted = match get("qop") {
        "" => String::new(),
        qop => format!(":{}:{}:{qop}", get("nc"), get("cnonce")),
    };
    assert_eq!(get("response"), hash(&format!("{secret}:n{counted}:{request}")));
}

/// Challenges `first`, and takes its second try, which must have this CSeq.
#[track_caller]
fn challenge(lab: &mut Lab, first: &Sent, cseq: u32) -> Sent {
    lab.receive(&first.reply(401, CHALLENGE));
    if first.kind() == "INVITE" {
        assert_eq!(lab.expect("ACK").header("Via"), first.header("Via"));
    }
    let second = lab.expect(first.kind());
    check(&second, "Authorization");
    assert_eq!(second.header("CSeq"), format!("{cseq} {}", first.kind()));
    assert_ne!(second.header("Via"), first.header("Via"));
    for name in ["Call-ID", "From", "To", "Contact", "Content-Type"] {
        assert_eq!(second.header(name), first.header(name));
    }
    assert_eq!((second.body(), second.destination()), (first.body(), first.destination()));
    second
}

#[test]
fn one_challenge_is_answered_and_the_next_is_the_outcome() {
    let mut lab = lab();
    lab.message_to(&lab.peer(), 2);
    let first = lab.expect("MESSAGE");
    let second = challenge(&mut lab, &first, 2);
    lab.receive(&second.reply(401, CHALLENGE));
    lab.expect_events(&["outcome 401"]);
    lab.finish();
}

#[test]
fn the_first_challenge_that_we_can_meet_is_answered_in_its_own_terms() {
    let unmet = "Proxy-Authenticate: Basic realm=\"b.example\"\n\
        Proxy-Authenticate: Digest realm=\"c.example\", nonce=\"x\"\n\
        Proxy-Authenticate: Digest realm=\"b.example\", nonce=\"x\", algorithm=SHA-512-256\n\
        Proxy-Authenticate: Digest realm=\"b.example\", nonce=\"x\", qop=\"auth-int\"\n";
    let mut lab = lab();
    for (rest, expected) in [
        ("", ["MD5", "", ""]),
        (", algorithm=sha-256, qop=\"auth-int, auth\", opaque=\"o\"", ["SHA-256", "auth", "o"]),
    ] {
        lab.message_to(&lab.peer().through(["sip:127.0.0.2".parse().unwrap()]), 2);
        let offer =
            format!("{unmet}Proxy-Authenticate: Digest realm=\"b.example\",nonce=\"n\"{rest}\n");
        let first = lab.expect("MESSAGE");
        lab.receive(&first.reply(407, &offer));
        let second = lab.accept("MESSAGE");
        check(&second, "Proxy-Authorization");
        let get = |name| field(second.header("Proxy-Authorization"), name);
        assert_eq!(["algorithm", "qop", "opaque"].map(get), expected);
    }
    lab.message_to(&lab.peer(), 2);
    let first = lab.expect("MESSAGE");
    lab.receive(&first.reply(407, unmet));
    lab.expect_events(&["outcome 200", "outcome 200", "outcome 407"]);
    lab.finish();
}

#[test]
fn every_request_of_a_call_takes_the_dialogs_next_cseq_and_the_ack_repeats_the_answer() {
    let mut lab = lab();
    let (call, first) = lab.invite();
    let invite = challenge(&mut lab, &first, 2);
    lab.receive(&invite.reply(183, "Require: 100rel\nRSeq: 1\n"));
    let prack = lab.expect("PRACK");
    assert_eq!(prack.header("RAck"), "1 2 INVITE");
    let prack = challenge(&mut lab, &prack, 4);
    lab.receive(&prack.reply(200, ""));
    lab.receive(&invite.reply(200, SDP));
    let ack = lab.expect("ACK");
    assert_eq!(
        (ack.header("CSeq"), ack.header("Authorization")),
        ("2 ACK", invite.header("Authorization"))
    );

    lab.act(|agent, now| agent.reinvite(now, call, our_sdp()));
    let first = lab.expect("INVITE");
    let reinvite = challenge(&mut lab, &first, 6);
    lab.receive(&reinvite.reply(200, SDP));
    assert_eq!(lab.expect("ACK").header("CSeq"), "6 ACK");
    lab.expect_events(&["progress 183", "answered v=0 theirs", "updated 200"]);

    lab.hang_up(call);
    let first = lab.expect("BYE");
    let bye = challenge(&mut lab, &first, 8);
    lab.receive(&bye.reply(200, ""));
    lab.finish();
}

#[test]
fn a_cancel_is_for_the_second_invite_and_a_cancelled_one_is_not_sent_again() {
    let mut lab = lab();
    let (call, first) = lab.invite();
    let second = challenge(&mut lab, &first, 2);
    lab.hang_up(call);
    lab.receive(&second.reply(100, ""));
    let cancel = lab.accept("CANCEL");
    assert_eq!((cancel.header("Via"), cancel.header("CSeq")), (second.header("Via"), "2 CANCEL"));
    lab.receive(&second.reply(487, ""));
    lab.expect("ACK");

    let (call, invite) = lab.invite();
    lab.hang_up(call);
    lab.receive(&invite.reply(401, CHALLENGE));
    lab.expect("ACK");
    lab.finish();
}

#[test]
fn a_subscription_goes_on_from_the_cseq_of_the_answer() {
    let mut lab = lab();
    let peer = lab.peer();
    let request = outgoing(&peer, Content::default());
    let key = lab.act(|agent, now| agent.subscribe(now, contact(), request, "conference", 60));
    let first = lab.expect("SUBSCRIBE");
    let second = challenge(&mut lab, &first, 2);
    lab.receive(&second.reply(200, ""));
    lab.expect_events(&["accepted"]);
    lab.act(|agent, now| agent.resubscribe(now, key, 60));
    assert_eq!(lab.expect("SUBSCRIBE").header("CSeq"), "3 SUBSCRIBE");
}

#[test]
fn registers_for_one_address_share_a_call_id_and_count_on() {
    let mut lab = lab();
    let register = |lab: &mut Lab, to| {
        let peer = lab.peer();
        let request = Outgoing { to, ..outgoing(&peer, Content::default()) };
        lab.act(|agent, now| agent.request(now, Method::REGISTER, &request));
        lab.expect("REGISTER")
    };
    let [first, second, other] = ["sip:a@b", "sip:a@b", "sip:c@b"].map(|to| register(&mut lab, to));
    challenge(&mut lab, &first, 3);
    let last = register(&mut lab, "sip:a@b");
    let seen = [&second, &last, &other]
        .map(|sent| (sent.header("Call-ID") == first.header("Call-ID"), sent.header("CSeq")));
    assert_eq!(seen, [(true, "2 REGISTER"), (true, "4 REGISTER"), (false, "1 REGISTER")]);
}

#[test]
fn the_answer_goes_to_the_server_that_asked_and_to_no_other() {
    let mut lab = lab_with(|settings| settings.dns = Some(DnsSettings::default()));
    lab.message_to(&target("sip:bob@b.example"), 2);
    lab.resolve("b.example A 127.0.0.2\nb.example A 127.0.0.3");
    let first = lab.expect("MESSAGE");
    let second = challenge(&mut lab, &first, 2);
    lab.receive(&second.reply(503, ""));
    let third = lab.expect("MESSAGE");
    assert_eq!((&*third.destination(), third.header("Authorization")), ("UDP 127.0.0.3:5060", ""));
    let fourth = challenge(&mut lab, &third, 3);
    lab.receive(&fourth.reply(200, ""));
    lab.expect_events(&["outcome 200"]);
    lab.finish();
}
