//! Calls that we make: CANCEL and its races, forks, and several targets (RFC 3261 §9.1, §13.2).

use crate::harness::*;

fn from_fork(response: String, tag: &str) -> String {
    response.replace("tag=bob", &format!("tag={tag}"))
}

fn invite_all<const N: usize>(lab: &mut Lab) -> (CallKey, [Sent; N]) {
    let targets: [_; N] = std::array::from_fn(|n| target(&format!("sip:bob@127.0.0.2:600{n}")));
    let each = targets.iter().map(|target| outgoing(target, our_sdp()));
    let call = lab.act(|agent, now| agent.invite(now, contact(), each));
    (call, std::array::from_fn(|_| lab.expect("INVITE")))
}

#[test]
fn a_call_rings_is_answered_and_is_ended_by_the_peer() {
    for (transport, param) in [(Udp, ""), (Tcp, ";transport=tcp")] {
        let mut lab = Lab::new(transport);
        let (call, invite) = lab.invite();
        assert_eq!(invite.header("Contact"), format!("<sip:us@127.0.0.1:5060{param}>;isfocus"));
        assert_eq!((invite.header("Content-Type"), invite.body()), ("application/sdp", OUR_SDP));
        lab.receive(&invite.reply(180, ""));
        lab.receive(&invite.reply(200, SDP));
        assert_eq!(lab.expect("ACK").transmit.flow, lab.flow);
        assert_eq!(lab.agent.call_id(call), Some(invite.header("Call-ID")));
        lab.peer_sends("BYE", 1, "");
        lab.expect("200");
        lab.expect_events(&["progress 180", "answered v=0 theirs", "ended by BYE"]);
        lab.hang_up(call);
        lab.finish();
    }
}

#[test]
fn a_bye_in_the_same_batch_as_the_2xx_finds_the_dialog() {
    let mut lab = Lab::new(Udp);
    let (_, invite) = lab.invite();
    let (flow, batch) = (lab.flow, [invite.reply(200, SDP), lab.request("BYE", 1, "")]);
    lab.act(|agent, now| batch.map(|text| agent.handle_message(now, flow, wire(&text).into())));
    lab.expect("200");
    lab.expect("ACK");
    lab.expect_events(&["answered v=0 theirs", "ended by BYE"]);
    lab.finish();
}

#[test]
fn a_cancel_waits_for_a_provisional_response_and_mirrors_the_invite() {
    let mut lab = Lab::new(Udp);
    let routed = lab.peer().through(["sip:127.0.0.3;lr".parse().unwrap()]);
    let call = lab.act(|agent, now| agent.invite(now, contact(), [outgoing(&routed, our_sdp())]));
    let invite = lab.expect("INVITE");
    lab.act(|agent, now| agent.hang_up(now, call, Content::default().reason(200, "enough")));
    lab.advance(500);
    assert_eq!(lab.repeats(&invite), [500]);
    lab.expect_nothing();

    lab.receive(&invite.reply(180, ""));
    lab.receive(&invite.reply(183, ""));
    let cancel = lab.accept("CANCEL");
    assert_eq!(cancel.first_line(), "CANCEL sip:bob@127.0.0.2:5070 SIP/2.0");
    for name in ["Via", "Route", "From", "To", "Call-ID"] {
        assert_eq!(cancel.header(name), invite.header(name));
    }
    assert_eq!((cancel.header("CSeq"), &*cancel.destination()), ("1 CANCEL", "UDP 127.0.0.3:5060"));
    assert_eq!(cancel.header("Reason"), "SIP;cause=200;text=\"enough\"");
    lab.receive(&invite.reply(487, ""));
    assert_eq!(lab.expect("ACK").header("Route"), "<sip:127.0.0.3;lr>");
    lab.finish();
}

#[test]
fn a_cancel_is_repeated_and_its_invite_given_up_after_64_t1() {
    let mut lab = Lab::new(Udp);
    let (call, invite) = lab.invite();
    lab.receive(&invite.reply(180, ""));
    lab.expect_events(&["progress 180"]);
    lab.advance(60_000);
    lab.hang_up(call);
    let cancel = lab.expect("CANCEL");
    lab.advance(31_999);
    assert_eq!((&lab.repeats(&cancel)[..], lab.agent.load().transactions), (&UP_TO_T2[..], 2));
    lab.advance(1);
    assert_eq!(lab.agent.load(), Load::default());
}

#[test]
fn a_2xx_that_crosses_our_cancel_gets_ack_and_bye() {
    let mut lab = Lab::new(Udp);
    let (call, invite) = lab.invite();
    lab.receive(&invite.reply(100, ""));
    lab.expect_events(&["progress 100"]);
    lab.hang_up(call);
    let cancel = lab.expect("CANCEL");
    lab.receive(&invite.reply(200, SDP));
    lab.receive(&cancel.reply(481, ""));
    let ack = lab.expect("ACK");
    assert_eq!(lab.accept("BYE").header("CSeq"), "2 BYE");
    lab.receive(&invite.reply(200, SDP));
    assert_eq!(lab.repeats(&ack), [0]);
    lab.finish();
}

#[test]
fn a_final_response_before_any_provisional_one_makes_the_cancel_needless() {
    for status in [200, 486] {
        let mut lab = Lab::new(Udp);
        let (call, invite) = lab.invite();
        lab.hang_up(call);
        lab.receive(&invite.reply(status, ""));
        lab.expect("ACK");
        if status == 200 {
            lab.accept("BYE");
        }
        lab.finish();
    }
}

#[test]
fn a_second_fork_that_answers_gets_its_own_ack_and_bye() {
    let mut lab = Lab::new(Udp);
    let (call, invite) = lab.invite();
    let second = from_fork(invite.reply(200, "Contact: <sip:two@127.0.0.4>\n"), "two");
    lab.receive(&invite.reply(200, SDP));
    lab.receive(&second);
    assert_eq!(lab.expect("ACK").tag("To"), "bob");
    let (ack, bye) = (lab.expect("ACK"), lab.accept("BYE"));
    for sent in [&ack, &bye] {
        assert_eq!((sent.tag("To"), &*sent.destination()), ("two", "UDP 127.0.0.4:5060"));
    }
    lab.receive(&second);
    assert_eq!(lab.repeats(&ack), [0]);
    lab.receive(&from_fork(lab.request("BYE", 1, ""), "two"));
    lab.expect_refusal("481", "no such dialog");
    lab.expect_events(&["answered v=0 theirs"]);
    assert_eq!(lab.finish_call(call).tag("To"), "bob");
}

#[test]
fn no_number_of_ringing_forks_keeps_out_the_one_that_answers() {
    let mut lab = Lab::new(Tcp);
    let (call, invite) = lab.invite();
    for n in 0..100 {
        lab.receive(&from_fork(invite.reply(180, "Require: 100rel\nRSeq: 1\n"), &n.to_string()));
    }
    for _ in 0..16 {
        lab.accept("PRACK");
    }
    lab.expect_events(&["progress 180"; 16]);
    lab.receive(&invite.reply(200, SDP));
    lab.expect("ACK");
    lab.expect_events(&["answered v=0 theirs"]);
    lab.finish_call(call);
}

#[test]
fn the_first_target_to_answer_wins_and_the_others_are_cancelled_or_ended() {
    let mut lab = Lab::new(Udp);
    let (call, [ringing, winner, late]) = invite_all(&mut lab);
    lab.receive(&ringing.reply(180, ""));
    lab.receive(&winner.reply(200, SDP));
    lab.expect("ACK");
    let cancel = lab.accept("CANCEL");
    assert_eq!(cancel.header("Via"), ringing.header("Via"));
    assert!(cancel.header("Reason").starts_with("SIP;cause=200;"));
    lab.receive(&ringing.reply(487, ""));
    lab.expect("ACK");
    lab.receive(&late.reply(200, SDP));
    lab.expect("ACK");
    assert_eq!(lab.accept("BYE").header("Call-ID"), late.header("Call-ID"));
    lab.expect_events(&["progress 180", "answered v=0 theirs"]);
    assert_eq!(lab.finish_call(call).header("Call-ID"), winner.header("Call-ID"));
}

#[test]
fn when_every_target_fails_the_most_telling_failure_is_reported_once() {
    for (statuses, best) in
        [([503, 486], "failed 486"), ([486, 603], "failed 603"), ([404, 486], "failed 404")]
    {
        let mut lab = Lab::new(Udp);
        let (_, [silent, answering @ ..]) = invite_all::<3>(&mut lab);
        for (invite, status) in answering.iter().zip(statuses) {
            lab.receive(&invite.reply(status, ""));
            lab.expect("ACK");
        }
        lab.expect_nothing();
        lab.advance(32_000);
        assert_eq!(lab.repeats(&silent), DOUBLING);
        lab.expect_events(&[best]);
        lab.finish();
    }
}

#[test]
fn a_call_to_nobody_fails() {
    let mut lab = Lab::new(Udp);
    invite_all::<0>(&mut lab);
    lab.expect_events(&["failed unreachable"]);
    lab.finish();
}
