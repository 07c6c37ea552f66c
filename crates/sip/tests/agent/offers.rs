//! Changing a call by re-INVITE or UPDATE, and what happens when two changes meet
//! (RFC 3261 §14, RFC 3311, RFC 5407).

use crate::harness::*;

fn reinvite(lab: &mut Lab, call: CallKey) -> bool {
    lab.act(|agent, now| agent.reinvite(now, call, our_sdp()))
}

#[test]
fn the_application_answers_an_offer_and_a_refusal_leaves_the_call_up() {
    for (method, status) in [("INVITE", 200), ("INVITE", 488), ("UPDATE", 200), ("UPDATE", 488)] {
        let mut lab = Lab::new(Udp);
        let call = lab.call_out("");
        lab.peer_sends(method, 1, SDP);
        lab.expect_events(&[&format!("offer {method}")]);
        assert!(!reinvite(&mut lab, call));
        assert_eq!(lab.answer(call, with_sdp(status)).body(), OUR_SDP);
        lab.peer_acknowledges(1, SDP);
        lab.advance(60_000);
        lab.finish_call(call);
    }
}

#[test]
fn a_reinvite_without_an_offer_gets_ours_and_no_other_offer_may_precede_its_answer() {
    let mut lab = Lab::new(Udp);
    let call = lab.call_out("");
    lab.peer_sends("INVITE", 1, "");
    assert_eq!(lab.expect("200").body(), OUR_SDP);
    lab.peer_sends("UPDATE", 2, SDP);
    lab.expect_refusal("491", "still open");
    lab.peer_acknowledges(1, SDP);
    lab.expect_events(&["description v=0 theirs"]);
    lab.finish_call(call);
}

#[test]
fn a_reinvite_that_overtakes_the_ack_stands_in_for_it() {
    let mut lab = Lab::new(Udp);
    let call = lab.ringing("");
    lab.answer(call, with_sdp(200));
    lab.peer_sends("INVITE", 2, SDP);
    lab.expect_events(&["offer INVITE"]);
    let ok = lab.answer(call, with_sdp(200));
    lab.peer_acknowledges(1, "");
    lab.advance(500);
    assert_eq!(lab.repeats(&ok), [500]);
    lab.peer_acknowledges(2, "");
    lab.finish_call(call);
}

#[test]
fn a_second_offer_before_our_answer_gets_500_with_retry_after() {
    let mut lab = Lab::new(Udp);
    let call = lab.call_out("");
    lab.peer_sends("INVITE", 1, SDP);
    lab.expect_events(&["offer INVITE"]);
    lab.wait_exactly(200);
    lab.expect("100");
    for (cseq, method) in [(2, "INVITE"), (3, "UPDATE")] {
        lab.peer_sends(method, cseq, SDP);
        let refusal = lab.expect_refusal("500", "not answered yet");
        assert!(refusal.header("Retry-After").parse::<u8>().unwrap() <= 10);
        lab.peer_sends("ACK", cseq, "");
    }
    assert_eq!(lab.answer(call, with_sdp(200)).header("CSeq"), "1 INVITE");
    lab.peer_acknowledges(1, "");
    lab.finish_call(call);
}

#[test]
fn offers_that_cross_get_491_on_both_sides() {
    let mut lab = Lab::new(Udp);
    let call = lab.call_out("");
    assert!(reinvite(&mut lab, call) && !reinvite(&mut lab, call));
    let ours = lab.expect("INVITE");
    for (cseq, method, rest) in [(1, "INVITE", SDP), (2, "INVITE", ""), (3, "UPDATE", SDP)] {
        lab.peer_sends(method, cseq, rest);
        lab.expect_refusal("491", "still open");
        lab.peer_sends("ACK", cseq, "");
    }
    lab.peer_sends("UPDATE", 4, "");
    lab.expect("200");
    lab.receive(&ours.reply(491, ""));
    lab.expect("ACK");
    lab.expect_events(&["updated 491"]);
    assert!(reinvite(&mut lab, call));
    lab.accept("INVITE");
    lab.expect("ACK");
    lab.expect_events(&["updated 200"]);
    lab.finish_call(call);
}

#[test]
fn a_bye_ends_the_offers_that_are_open_in_either_direction() {
    let mut lab = Lab::new(Udp);
    lab.call_out("");
    lab.peer_sends("INVITE", 1, SDP);
    lab.peer_sends("BYE", 2, "");
    lab.expect("200");
    assert_eq!(lab.expect("487").header("CSeq"), "1 INVITE");
    lab.peer_sends("ACK", 1, "");
    lab.expect_events(&["offer INVITE", "ended by BYE"]);

    let call = lab.call_out("");
    reinvite(&mut lab, call);
    let ours = lab.expect("INVITE");
    lab.hang_up(call);
    lab.accept("BYE");
    lab.receive(&ours.reply(200, SDP));
    lab.expect("ACK");
    lab.finish();
}

#[test]
fn an_update_while_we_ring_is_accepted_unless_it_makes_an_offer() {
    let mut lab = Lab::new(Udp);
    let call = lab.ringing("");
    lab.answer(call, Reply::new(180));
    lab.peer_sends("UPDATE", 2, "");
    assert_eq!(lab.expect("200").header("CSeq"), "2 UPDATE");
    lab.peer_sends("UPDATE", 3, SDP);
    lab.expect_refusal("500", "not answered yet");
    lab.answer(call, with_sdp(200));
    lab.peer_acknowledges(1, "");
    lab.finish_call(call);
}

#[test]
fn an_update_from_a_callee_that_rings_is_accepted_unless_it_makes_an_offer() {
    let mut lab = Lab::new(Udp);
    let (_, invite) = lab.invite();
    lab.receive(&invite.reply(180, ""));
    lab.peer_sends("UPDATE", 1, "");
    assert_eq!(lab.expect("200").header("Contact"), invite.header("Contact"));
    lab.peer_sends("UPDATE", 2, SDP);
    lab.expect_refusal("491", "still open");
    lab.receive(&invite.reply(486, ""));
    lab.expect("ACK");
    lab.peer_sends("UPDATE", 3, "");
    lab.expect_refusal("481", "no such dialog");
    lab.expect_events(&["progress 180", "failed 486"]);
    lab.finish();
}
