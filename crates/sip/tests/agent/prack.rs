//! Reliable provisional responses (RFC 3262).

use crate::harness::*;

const REQUIRE: &str = "Require: 100rel\n";

fn reliable(invite: &Sent, rseq: u32, rest: &str) -> String {
    invite.reply(183, &format!("{REQUIRE}RSeq: {rseq}\n{rest}"))
}

fn rseq(response: &Sent) -> u32 {
    assert_eq!(response.header("Require"), "100rel");
    response.header("RSeq").parse().unwrap()
}

fn prack(lab: &mut Lab, cseq: u32, response: &Sent) {
    lab.peer_sends("PRACK", cseq, &format!("RAck: {} 1 INVITE\n", rseq(response)));
    assert_eq!(lab.expect("200").header("CSeq"), format!("{cseq} PRACK"));
}

#[test]
fn we_acknowledge_each_reliable_response_once_and_in_order() {
    let mut lab = Lab::new(Udp);
    let (call, invite) = lab.invite();
    lab.receive(&reliable(&invite, 7, &format!("Record-Route: <sip:127.0.0.3;lr>\n{SDP}")));
    let first = lab.accept("PRACK");
    assert_eq!((first.header("RAck"), first.header("CSeq")), ("7 1 INVITE", "2 PRACK"));
    assert_eq!((first.tag("To"), &*first.destination()), ("bob", "UDP 127.0.0.3:5060"));
    for rseq in [7, 9, 8] {
        lab.receive(&reliable(&invite, rseq, ""));
    }
    let second = lab.accept("PRACK");
    assert_eq!((second.header("RAck"), second.header("CSeq")), ("8 1 INVITE", "3 PRACK"));
    lab.receive(&invite.reply(200, ""));
    assert_eq!(lab.expect("ACK").header("CSeq"), "1 ACK");
    lab.expect_events(&["progress 183", "progress 183", "answered v=0 theirs"]);
    assert_eq!(lab.finish_call(call).header("CSeq"), "4 BYE");
}

#[test]
fn a_prack_during_our_reinvite_takes_the_dialogs_next_cseq() {
    let mut lab = Lab::new(Udp);
    let call = lab.call_out("");
    lab.act(|agent, now| agent.reinvite(now, call, our_sdp()));
    let reinvite = lab.expect("INVITE");
    lab.receive(&reliable(&reinvite, 1, ""));
    let prack = lab.accept("PRACK");
    assert_eq!((prack.header("RAck"), prack.header("CSeq")), ("1 2 INVITE", "3 PRACK"));
    lab.receive(&reinvite.reply(200, SDP));
    assert_eq!(lab.expect("ACK").header("CSeq"), "2 ACK");
    lab.expect_events(&["updated 200"]);
    assert_eq!(lab.finish_call(call).header("CSeq"), "4 BYE");
}

#[test]
fn a_peer_that_only_supports_100rel_gets_plain_responses() {
    let mut lab = Lab::new(Udp);
    let call = lab.ringing("Supported: 100rel\n");
    assert_eq!(lab.answer(call, Reply::new(183)).header("RSeq"), "");
    lab.advance(60_000);
    lab.answer(call, Reply::new(486));
    lab.peer_sends("ACK", 1, "");
    lab.finish();
}

#[test]
fn without_a_prack_the_response_is_repeated_and_the_invite_fails() {
    for transport in [Udp, Tcp] {
        let mut lab = Lab::new(transport);
        let call = lab.ringing(REQUIRE);
        let progress = lab.answer(call, Reply::new(183));
        lab.advance(31_999);
        assert_eq!(lab.repeats(&progress), DOUBLING);
        lab.wait_exactly(1);
        lab.expect_refusal("504", "no PRACK");
        lab.expect_events(&["ended: no acknowledgement"]);
        lab.peer_sends("ACK", 1, "");
        lab.finish();
    }
}

#[test]
fn a_prack_must_name_the_response_that_waits() {
    let mut lab = Lab::new(Udp);
    let call = lab.ringing(REQUIRE);
    let progress = lab.answer(call, Reply::new(183));
    let n = rseq(&progress);
    assert!((1..1 << 31).contains(&n));
    let wrong = [format!("{} 1 INVITE", n + 1), format!("{n} 2 INVITE"), format!("{n} 1 BYE")];
    for (cseq, rack) in (2..).zip(wrong) {
        lab.peer_sends("PRACK", cseq, &format!("RAck: {rack}\n"));
        lab.expect_refusal("481", "no response waits");
    }
    prack(&mut lab, 5, &progress);
    lab.advance(60_000);
    lab.answer(call, with_sdp(200));
    lab.peer_acknowledges(1, "");
    lab.finish_call(call);
}

#[test]
fn later_responses_wait_for_the_prack_and_so_does_a_2xx_behind_an_early_answer() {
    let mut lab = Lab::new(Udp);
    let call = lab.ringing(REQUIRE);
    let ringing = lab.answer(call, Reply::new(180));
    for reply in [with_sdp(183), Reply::new(200)] {
        lab.act(|agent, now| agent.answer(now, call, reply));
    }
    lab.expect_nothing();
    prack(&mut lab, 2, &ringing);
    let progress = lab.expect("183");
    assert_eq!(rseq(&progress), rseq(&ringing) + 1);
    lab.advance(500);
    assert_eq!(lab.repeats(&progress), [500]);
    lab.expect_nothing();
    prack(&mut lab, 3, &progress);
    assert_eq!(lab.expect("200").header("CSeq"), "1 INVITE");
    lab.peer_acknowledges(1, "");
    lab.finish_call(call);
}

#[test]
fn a_2xx_overtakes_a_response_without_sdp_whose_prack_still_gets_200() {
    let mut lab = Lab::new(Udp);
    let call = lab.ringing(REQUIRE);
    let progress = lab.answer(call, Reply::new(183));
    let ok = lab.answer(call, with_sdp(200));
    prack(&mut lab, 2, &progress);
    lab.advance(500);
    assert_eq!(lab.repeats(&ok), [500]);
    lab.peer_acknowledges(1, "");
    lab.finish_call(call);
}
