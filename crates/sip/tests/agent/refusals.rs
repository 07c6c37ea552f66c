//! What the agent answers by itself (RFC 3261 §8.2, §11).

use crate::harness::*;

const ALLOW: &str =
    "INVITE, ACK, CANCEL, BYE, UPDATE, PRACK, OPTIONS, MESSAGE, REGISTER, SUBSCRIBE, NOTIFY";

#[track_caller]
fn refused(request: impl FnOnce(&Lab) -> String, status: &str, cause: &str) -> Sent {
    let mut lab = Lab::new(Udp);
    lab.second_opinion = !matches!(status, "400" | "501");
    let request = request(&lab);
    lab.receive(&request);
    let refusal = lab.expect_refusal(status, cause);
    lab.receive(&request);
    assert_eq!(lab.repeats(&refusal), [0], "a retransmission gets the same response");
    lab.finish();
    refusal
}

#[test]
fn options_lists_what_we_can_do_even_with_no_hops_left() {
    let mut lab = Lab::new(Udp);
    lab.receive(&lab.request("OPTIONS", 1, "").replace("Max-Forwards: 70", "Max-Forwards: 0"));
    let ok = lab.expect("200");
    assert_eq!((ok.header("Allow"), ok.header("Supported")), (ALLOW, "timer, 100rel"));
    assert_eq!(ok.header("Accept"), "application/sdp, multipart/mixed");
    lab.finish();
}

#[test]
fn a_malformed_request_gets_400_with_the_cause() {
    for (good, bad, cause) in [
        (" SIP/2.0\n", " SIP/2.0 \n", "the first line"),
        ("MESSAGE sip:us", "MESSAGE  sip:us", "the Request-URI is a URI with a space"),
        ("sip:us@127.0.0.1:5060", "<sip:us@a.example>", "the Request-URI is a URI with a space"),
        ("sip:us@127.0.0.1:5060", "sip:::1", "the Request-URI is a URI with a malformed host"),
        (":5060 ", ":5060?Subject=x ", "the Request-URI is a URI with headers"),
        ("z9hG4bK-1", "z9hG4bK-1;;", "the Via header has an empty"),
        ("Call-ID: c1\n", "", "the Call-ID header is missing"),
        ("Call-ID: c1\n", "Call-ID: c1\ni: c2\n", "the Call-ID header may appear only once"),
        ("To: <sip:us@a.example>\n", "", "the To header is missing"),
        ("From: <", "From: \"Bob <", "the From header has an unclosed quote"),
        ("From: <", "From: B, ob <", "the From header has a display name"),
        ("From: <", "From: < ", "the From header has a URI with a space"),
        ("CSeq: 1", "CSeq: 4294967296", "the CSeq header has a number"),
        ("1 MESSAGE", "1 OPTIONS", "different methods"),
        ("<sip:bob@127.0.0.2:5070>", "sip:bob@b?Subject=x", "the Contact header has a URI with"),
        ("Max-Forwards: 70", "Max-Forwards 70", "no name and colon"),
        ("Max-Forwards: 70", "l: 5", "the Content-Length header may appear only once"),
    ] {
        refused(|lab| lab.request("MESSAGE", 1, "").replace(good, bad), "400", cause);
    }
}

#[test]
fn a_datagram_must_hold_the_length_that_it_declares() {
    for (length, cause) in [("9", "is 9 but the body has 0 bytes"), ("-1", "a number")] {
        let mut lab = Lab::new(Udp);
        let request = wire(&lab.request("MESSAGE", 1, ""));
        lab.receive_bytes(request.replace("Length: 0", &format!("Length: {length}")).as_bytes());
        lab.expect_refusal("400", cause);
        lab.finish();
    }
}

#[test]
fn a_broken_response_ack_or_via_gets_no_answer() {
    let mut lab = Lab::new(Udp);
    lab.message_to(&lab.peer(), 2);
    let sent = lab.expect("MESSAGE");
    lab.receive(&sent.reply(700, ""));
    lab.receive(&sent.reply(200, "").replace("CSeq: 1", "CSeq: 99999999999"));
    lab.receive(&lab.request("ACK", 1, "stray line"));
    lab.receive(&lab.request("MESSAGE", 1, "").replace("SIP/2.0/UDP", "nonsense"));
    lab.receive_bytes(b"GET / HTTP/1.1\r\nHost: a.example\r\n\r\n");
    lab.expect_nothing();
    lab.receive(&sent.reply(200, ""));
    lab.expect_events(&["outcome 200"]);
    lab.finish();
}

#[test]
fn a_method_that_is_not_served_gets_405_and_an_unknown_one_501() {
    for (method, status) in [("REFER", "405"), ("MUSTER", "501"), ("message", "501")] {
        let refusal = refused(|lab| lab.request(method, 1, ""), status, method);
        assert_eq!(refusal.header("Allow"), ALLOW);
    }
}

#[test]
fn another_scheme_gets_416() {
    for scheme in ["im", "sips"] {
        let request = |lab: &Lab| lab.request("MESSAGE", 1, "").replacen("sip", scheme, 1);
        refused(request, "416", "sip: or tel:");
    }
}

#[test]
fn an_unknown_required_extension_gets_420_with_its_name() {
    let headers = "Require: TIMER, one\nRequire: path\nProxy-Require: three\n";
    let refusal = refused(|lab| lab.request("MESSAGE", 1, headers), "420", "one, path");
    assert_eq!(refusal.header("Unsupported"), "one, path");
}

#[test]
fn the_application_may_honour_further_extensions() {
    let mut lab = Lab::with(Udp, |settings| settings.extensions = &["one"]);
    lab.peer_sends("REGISTER", 1, "Require: one, path\n");
    lab.respond(200);
    lab.finish();
}

#[test]
fn a_request_for_an_unknown_dialog_or_transaction_gets_481() {
    for method in ["BYE", "UPDATE", "PRACK", "NOTIFY", "CANCEL"] {
        refused(|lab| lab.request(method, 1, ""), "481", "no such");
    }
    for method in ["MESSAGE", "SUBSCRIBE", "OPTIONS"] {
        let request =
            |lab: &Lab| lab.request(method, 1, "").replace("a.example>", "a.example>;tag=x");
        assert_eq!(refused(request, "481", "no such dialog").tag("To"), "x");
    }
}

#[test]
fn a_full_table_gives_new_requests_503_and_still_serves_the_old() {
    let mut lab = Lab::with(Udp, |settings| settings.max_transactions = 1);
    lab.peer_sends("OPTIONS", 1, "");
    let ok = lab.expect("200");
    lab.peer_sends("OPTIONS", 2, "");
    assert_eq!(lab.expect_refusal("503", "too many transactions").header("Retry-After"), "5");
    lab.peer_sends("OPTIONS", 1, "");
    assert_eq!(lab.repeats(&ok), [0]);
    lab.advance(32_000);
    lab.peer_sends("OPTIONS", 2, "");
    lab.expect("200");
    lab.finish();
}

#[test]
fn another_version_gets_505() {
    refused(
        |lab| lab.request("OPTIONS", 1, "").replace(" SIP/2.0\n", " SIP/3.0\n"),
        "505",
        "SIP/2.0",
    );
}

#[test]
fn too_large_a_message_gets_513_before_its_body_has_come() {
    let mut lab = Lab::new(Tcp);
    let head = wire(&lab.request("MESSAGE", 1, "")).replace("Length: 0", "Length: 1000");
    let malformed = Framer::new(1000).next(&mut head.as_bytes().into()).unwrap_err();
    let flow = lab.flow;
    lab.act(|agent, _| agent.handle_malformed(flow, &malformed));
    lab.expect_refusal("513", "at most 1000 bytes");
    lab.finish();
}
