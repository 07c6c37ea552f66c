//! Calls that we take: CANCEL and its races, the 2xx and its ACK (RFC 3261 §9.2, §13.3, §15).

use crate::harness::*;

#[test]
fn a_2xx_is_repeated_on_every_transport_until_its_ack() {
    for transport in [Udp, Tcp] {
        let mut lab = Lab::new(transport);
        let call = lab.ringing("");
        let ok = lab.answer(call, with_sdp(200));
        lab.advance(4000);
        lab.peer_acknowledges(2, "");
        lab.advance(4000);
        lab.peer_acknowledges(1, "");
        lab.peer_acknowledges(1, "");
        lab.advance(60_000);
        assert_eq!(lab.repeats(&ok), UP_TO_T2[..4]);
        lab.finish_call(call);
    }
}

#[test]
fn without_an_ack_the_call_ends_with_bye_after_64_t1() {
    for transport in [Udp, Tcp] {
        let mut lab = Lab::new(transport);
        let call = lab.ringing("");
        let ok = lab.answer(call, with_sdp(200));
        lab.advance(31_999);
        assert_eq!(lab.repeats(&ok), UP_TO_T2);
        lab.wait_exactly(1);
        assert!(lab.accept("BYE").header("Reason").contains("no acknowledgement"));
        lab.expect_events(&["ended: no acknowledgement"]);
        lab.finish();
    }
}

#[test]
fn our_bye_waits_for_the_ack_or_for_its_time_out() {
    for acknowledged in [true, false] {
        let mut lab = Lab::new(Udp);
        let call = lab.ringing("");
        let ok = lab.answer(call, with_sdp(200));
        lab.hang_up(call);
        lab.advance(31_999);
        assert_eq!(lab.repeats(&ok), UP_TO_T2);
        lab.expect_nothing();
        if acknowledged {
            lab.peer_acknowledges(1, "")
        } else {
            lab.advance(1)
        }
        lab.accept("BYE");
        lab.finish();
    }
}

#[test]
fn a_bye_that_overtakes_the_ack_stops_the_2xx() {
    let mut lab = Lab::new(Udp);
    let call = lab.ringing("");
    lab.answer(call, with_sdp(200));
    lab.peer_sends("BYE", 2, "");
    let ok = lab.expect("200");
    lab.peer_sends("BYE", 2, "");
    assert_eq!(lab.repeats(&ok), [0]);
    lab.expect_events(&["ended by BYE"]);
    lab.finish();
}

#[test]
fn a_cancel_gets_200_and_its_invite_487_with_the_same_tag() {
    let mut lab = Lab::new(Udp);
    let call = lab.ringing("");
    lab.peer_sends("CANCEL", 1, "Require: ignored-in-cancel\n");
    let (ok, terminated) = (lab.expect("200"), lab.expect("487"));
    assert_eq!((ok.header("CSeq"), terminated.header("CSeq")), ("1 CANCEL", "1 INVITE"));
    assert_eq!(ok.tag("To"), terminated.tag("To"));
    lab.peer_sends("CANCEL", 1, "");
    assert_eq!(lab.repeats(&ok), [0]);
    lab.expect_events(&["ended by CANCEL"]);
    lab.act(|agent, now| agent.answer(now, call, with_sdp(200)));
    lab.peer_sends("ACK", 1, "");
    lab.finish();
}

#[test]
fn a_cancel_that_crosses_our_2xx_changes_nothing() {
    let mut lab = Lab::new(Udp);
    let cancel = lab.request("CANCEL", 1, "");
    let call = lab.ringing("");
    lab.answer(call, with_sdp(200));
    lab.receive(&cancel);
    assert_eq!(lab.expect("200").header("CSeq"), "1 CANCEL");
    lab.peer_acknowledges(1, "");
    lab.finish_call(call);
}

#[test]
fn a_cancel_after_a_failure_gets_200_and_after_its_transaction_481() {
    for (wait, status) in [(4999, "200"), (5000, "481")] {
        let mut lab = Lab::new(Udp);
        lab.peer_sends("INVITE", 1, SDP);
        lab.respond(486);
        lab.peer_sends("ACK", 1, "");
        lab.advance(wait);
        lab.peer_sends("CANCEL", 1, "");
        lab.expect(status);
        lab.finish();
    }
}

#[test]
fn an_invite_cancelled_before_it_is_taken_never_becomes_a_call() {
    let mut lab = Lab::new(Udp);
    lab.peer_sends("INVITE", 1, SDP);
    let incoming = lab.incoming();
    lab.peer_sends("CANCEL", 1, "");
    lab.expect("200");
    lab.expect("487");
    lab.act(|agent, now| agent.take_call(now, &incoming, contact()));
    lab.expect_events(&["ended by INVITE"]);
    lab.peer_sends("ACK", 1, "");
    lab.finish();
}

#[test]
fn an_invite_cancelled_in_the_same_batch_is_never_reported() {
    let mut lab = Lab::new(Udp);
    let (flow, batch) = (lab.flow, ["INVITE", "CANCEL"].map(|method| lab.request(method, 1, "")));
    lab.act(|agent, now| batch.map(|text| agent.handle_message(now, flow, wire(&text).into())));
    lab.expect("200");
    lab.expect("487");
    lab.peer_sends("ACK", 1, "");
    lab.finish();
}

#[test]
fn a_bye_in_the_early_dialog_ends_the_invite_too() {
    let mut lab = Lab::new(Udp);
    let call = lab.ringing("");
    lab.answer(call, Reply::new(180));
    lab.peer_sends("BYE", 2, "");
    lab.expect("200");
    lab.expect("487");
    lab.expect_events(&["ended by BYE"]);
    lab.peer_sends("ACK", 1, "");
    lab.finish();
}

#[test]
fn hanging_up_before_answering_refuses_the_invite() {
    let mut lab = Lab::new(Udp);
    let call = lab.ringing("");
    lab.hang_up(call);
    lab.expect("480");
    lab.peer_sends("ACK", 1, "");
    lab.finish();
}
