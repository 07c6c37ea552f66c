//! The next address, when one fails (RFC 3263 §4.3).

use crate::harness::*;

const ZONE: &str = "b.example A 127.0.0.2\nb.example A 127.0.0.3";
const FIRST: &str = "UDP 127.0.0.2:5060";
const SECOND: &str = "UDP 127.0.0.3:5060";
const NAMED_CONTACT: &str = "Contact: <sip:bob@b.example>\n";

fn bob() -> Target {
    target("sip:bob@b.example")
}

fn message() -> (Lab, Sent) {
    let mut lab = Lab::resolving(|_| {});
    lab.message_to(&bob(), 2);
    lab.resolve(ZONE);
    let sent = lab.expect("MESSAGE");
    (lab, sent)
}

fn call(lab: &mut Lab) -> CallKey {
    lab.act(|agent, now| agent.invite(now, contact(), [outgoing(&bob(), our_sdp())]))
}

fn invite() -> (Lab, CallKey, Sent) {
    let mut lab = Lab::resolving(|_| {});
    let call = call(&mut lab);
    lab.resolve(ZONE);
    let sent = lab.expect("INVITE");
    (lab, call, sent)
}

/// Makes the server of `sent` fail in one of three ways, and takes the next try.
#[track_caller]
fn fail(lab: &mut Lab, sent: &Sent, how: &str) -> Sent {
    match how {
        "time-out" => {
            lab.advance(32_000);
            lab.repeats(sent);
        }
        "transport" => lab.give_back(sent),
        _ => {
            lab.receive(&sent.reply(100, ""));
            lab.receive(&sent.reply(503, ""));
            if sent.kind() == "INVITE" {
                lab.expect_events(&["progress 100"]);
                assert_eq!(lab.expect("ACK").destination(), sent.destination());
            }
        }
    }
    let next = lab.expect(sent.kind());
    assert_ne!(next.header("Via"), sent.header("Via"));
    assert_eq!(next.text.replace(next.header("Via"), sent.header("Via")), sent.text);
    assert_eq!([sent.destination(), next.destination()], [FIRST, SECOND]);
    lab.expect_nothing();
    next
}

const FAILURES: [&str; 3] = ["time-out", "transport", "503"];

#[test]
fn a_request_goes_on_with_a_new_branch_and_ends_under_its_first_key() {
    for how in FAILURES {
        let mut lab = Lab::resolving(|_| {});
        let peer = bob();
        let request = outgoing(&peer, Content::default());
        let key = lab.act(|agent, now| agent.request(now, Method::MESSAGE, &request));
        lab.resolve(ZONE);
        let first = lab.expect("MESSAGE");
        let second = fail(&mut lab, &first, how);
        lab.receive(&first.reply(486, ""));
        lab.receive(&second.reply(200, ""));
        let event = lab.events.pop_front();
        assert!(matches!(event, Some(Event::Outcome(k, it)) if k == key && it.is_success()));
        lab.finish();
    }
}

#[test]
fn the_ack_and_the_dialog_stay_with_the_address_that_answered() {
    for how in FAILURES {
        let (mut lab, call, first) = invite();
        let second = fail(&mut lab, &first, how);
        lab.receive(&second.reply(200, &format!("{NAMED_CONTACT}{SDP}")));
        assert_eq!(lab.expect("ACK").destination(), SECOND);
        lab.expect_events(&["answered v=0 theirs"]);
        lab.advance(61_000);
        lab.hang_up(call);
        lab.resolve(ZONE);
        assert_eq!(lab.accept("BYE").destination(), SECOND);
        lab.finish();
    }
}

#[test]
fn a_cancel_follows_the_address_and_branch_in_use() {
    for how in FAILURES {
        let (mut lab, call, first) = invite();
        let second = fail(&mut lab, &first, how);
        lab.hang_up(call);
        lab.receive(&second.reply(180, ""));
        let cancel = lab.accept("CANCEL");
        assert_eq!((&*cancel.destination(), cancel.header("Via")), (SECOND, second.header("Via")));
        lab.receive(&second.reply(487, ""));
        assert_eq!(lab.expect("ACK").destination(), SECOND);
        lab.finish();
    }
}

#[test]
fn the_ack_of_a_reinvite_follows_it_to_the_next_address() {
    let (mut lab, call, first) = invite();
    lab.receive(&first.reply(200, &format!("{NAMED_CONTACT}{SDP}")));
    lab.expect("ACK");
    lab.expect_events(&["answered v=0 theirs"]);
    lab.act(|agent, now| agent.reinvite(now, call, our_sdp()));
    let again = lab.expect("INVITE");
    let second = fail(&mut lab, &again, "transport");
    lab.receive(&second.reply(200, NAMED_CONTACT));
    assert_eq!(lab.expect("ACK").destination(), SECOND);
    lab.expect_events(&["updated 200"]);
    assert_eq!(lab.finish_call(call).destination(), SECOND);
}

#[test]
fn an_invite_that_nobody_wants_goes_no_further() {
    let (mut lab, key, first) = invite();
    lab.hang_up(key);
    lab.receive(&first.reply(503, ""));
    lab.expect("ACK");
    lab.advance(31_000);
    let held = call(&mut lab);
    lab.hang_up(held);
    assert!(!lab.resolve(ZONE).is_empty());
    lab.finish();
}

#[test]
fn another_refusal_or_a_time_out_after_a_provisional_response_is_final() {
    let (mut lab, first) = message();
    lab.receive(&first.reply(500, ""));
    lab.expect_events(&["outcome 500"]);
    lab.finish();

    let (mut lab, first) = message();
    lab.receive(&first.reply(100, ""));
    lab.advance(32_000);
    lab.repeats(&first);
    lab.expect_events(&["outcome no response"]);
    lab.finish();
}

#[test]
fn the_last_failure_is_the_outcome_and_failed_addresses_are_still_tried() {
    let (mut lab, first) = message();
    let second = fail(&mut lab, &first, "transport");
    lab.receive(&second.reply(503, ""));
    lab.expect_events(&["outcome 503"]);
    assert_eq!(lab.tries(&bob(), ZONE), [FIRST, SECOND]);
    lab.finish();
}

#[test]
fn an_address_that_failed_is_avoided_for_a_minute_or_as_long_as_it_asks() {
    for (header, wait) in [
        ("", 60_000),
        ("Retry-After: 5 (busy);duration=9\n", 5000),
        ("Retry-After: 5\t(busy)\n", 5000),
        ("Retry-After: 99999\n", 600_000),
    ] {
        let (mut lab, first) = message();
        lab.receive(&first.reply(503, header));
        lab.accept("MESSAGE");
        lab.expect_events(&["outcome 200"]);
        for (wait, destination) in [(wait - 1, SECOND), (1, FIRST)] {
            lab.advance(wait);
            assert_eq!(lab.first_try(&bob(), ZONE), destination);
        }
        lab.finish();
    }
}

#[test]
fn one_request_tries_at_most_eight_addresses() {
    let zone: String = (2..40).map(|n| format!("b.example A 127.0.0.{n}\n")).collect();
    assert_eq!(Lab::resolving(|_| {}).tries(&bob(), &zone).len(), 8);
}
