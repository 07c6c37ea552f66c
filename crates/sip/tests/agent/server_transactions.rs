//! The two server machines, and how requests find them (RFC 3261 §17.2, RFC 6026).

use crate::harness::*;

#[test]
fn a_response_reads_exactly_like_this() {
    let mut lab = Lab::new(Udp);
    lab.receive(
        "MESSAGE sip:us@a.example SIP/2.0\n\
         v: SIP/2.0/UDP proxy.example:5070;branch=z9hG4bK2 , SIP/2.0/TCP ue.example;branch=z9hG4bK1\n\
         t: <sip:us@a.example>\nf: Bob <sip:bob@b.example>;tag=1\ni: c1\nCSeq: 7 MESSAGE\n\
         Record-Route: <sip:proxy.example;lr>\nSubject: hello",
    );
    let sent = lab.respond(202);
    let expected = format!(
        "SIP/2.0 202 Accepted\r\n\
         Via: SIP/2.0/UDP proxy.example:5070;branch=z9hG4bK2;received=127.0.0.2\r\n\
         Via: SIP/2.0/TCP ue.example;branch=z9hG4bK1\r\nFrom: Bob <sip:bob@b.example>;tag=1\r\n\
         Call-ID: c1\r\nCSeq: 7 MESSAGE\r\nTo: <sip:us@a.example>;tag={}\r\nContent-Length: 0\r\n\r\n",
        sent.tag("To")
    );
    assert_eq!(sent.text, expected);
    lab.finish();
}

#[test]
fn a_repeated_request_is_absorbed_and_then_gets_its_response_until_timer_j() {
    let mut lab = Lab::new(Udp);
    lab.peer_sends("MESSAGE", 1, "");
    lab.advance(5000);
    lab.peer_sends("MESSAGE", 1, "");
    let ok = lab.respond(200);
    lab.advance(31_999);
    lab.peer_sends("MESSAGE", 1, "");
    assert_eq!(lab.repeats(&ok), [31_999]);
    lab.wait_exactly(1);
    assert_eq!(lab.agent.load(), Load::default());
}

#[test]
fn timer_j_is_zero_on_tcp() {
    let mut lab = Lab::new(Tcp);
    lab.peer_sends("MESSAGE", 1, "");
    lab.respond(200);
    lab.advance(0);
    assert_eq!(lab.agent.load(), Load::default());
}

#[test]
fn a_request_gets_one_final_response_and_only_an_invite_a_provisional_one() {
    let mut lab = Lab::new(Udp);
    lab.peer_sends("MESSAGE", 1, "");
    let key = lab.incoming().key;
    for status in [180, 404, 200] {
        lab.act(|agent, now| agent.respond(now, key, Reply::new(status)));
    }
    lab.expect("404");
    lab.finish();
}

#[test]
fn an_invite_left_unanswered_gets_100_after_200_ms() {
    let mut lab = Lab::new(Udp);
    lab.peer_sends("INVITE", 1, "Timestamp: 54.1\n");
    let key = lab.incoming().key;
    lab.wait_exactly(200);
    let trying = lab.expect("100");
    assert_eq!((trying.tag("To"), trying.header("Timestamp")), ("", "54.1"));
    lab.advance(60_000);
    lab.act(|agent, now| agent.respond(now, key, Reply::new(404)));
    lab.expect("404");
    lab.peer_sends("ACK", 1, "");
    lab.finish();
}

#[test]
fn a_repeated_invite_gets_the_latest_provisional_response() {
    let mut lab = Lab::new(Udp);
    let invite = lab.request("INVITE", 1, SDP);
    let call = lab.ringing("");
    lab.receive(&invite);
    lab.expect("100");
    let ringing = lab.answer(call, Reply::new(180));
    lab.advance(60_000);
    lab.receive(&invite);
    assert_eq!(lab.repeats(&ringing), [60_000]);
    assert_eq!(lab.answer(call, Reply::new(486)).tag("To"), ringing.tag("To"));
    lab.peer_sends("ACK", 1, "");
    lab.finish();
}

#[test]
fn timer_g_repeats_a_failure_on_udp_only_until_timer_h() {
    for (transport, repeats) in [(Udp, &UP_TO_T2[..]), (Tcp, &[])] {
        let mut lab = Lab::new(transport);
        lab.peer_sends("INVITE", 1, SDP);
        let busy = lab.respond(486);
        lab.advance(31_999);
        assert_eq!((&lab.repeats(&busy)[..], lab.agent.load().transactions), (repeats, 1));
        lab.advance(1);
        assert_eq!(lab.agent.load(), Load::default());
        lab.finish();
    }
}

#[test]
fn the_ack_of_a_failure_starts_timer_i_which_absorbs_copies() {
    for (transport, timer_i) in [(Udp, 5000), (Tcp, 0)] {
        let mut lab = Lab::new(transport);
        lab.peer_sends("INVITE", 1, SDP);
        let busy = lab.respond(486);
        lab.peer_sends("INVITE", 1, SDP);
        assert_eq!(lab.repeats(&busy), [0]);
        lab.peer_sends("ACK", 1, "");
        if timer_i > 0 {
            lab.advance(timer_i - 1);
            lab.peer_sends("INVITE", 1, SDP);
            lab.peer_sends("ACK", 1, "");
        }
        lab.advance(timer_i.min(1));
        assert_eq!(lab.agent.load(), Load::default());
        lab.finish();
    }
}

#[test]
fn an_ack_on_another_branch_counts_only_if_it_has_our_tag() {
    let mut lab = Lab::new(Udp);
    lab.peer_sends("INVITE", 1, SDP);
    let busy = lab.respond(486);
    lab.our_tag = "0123456789abcdef".into();
    lab.peer_acknowledges(1, "");
    lab.advance(500);
    assert_eq!(lab.repeats(&busy), [500]);
    lab.our_tag = busy.tag("To").into();
    lab.peer_acknowledges(1, "");
    lab.finish();
}

#[test]
fn after_a_2xx_a_repeated_invite_is_absorbed_until_timer_l() {
    for transport in [Udp, Tcp] {
        let mut lab = Lab::new(transport);
        let invite = lab.request("INVITE", 1, SDP);
        let (call, _) = lab.call_in("");
        lab.advance(31_999);
        lab.receive(&invite);
        lab.wait_exactly(1);
        assert_eq!(lab.agent.load(), Load { transactions: 0, dialogs: 1, timers: 1 });
        lab.finish_call(call);
    }
}

#[test]
fn a_request_that_also_came_by_another_path_gets_482() {
    let mut lab = Lab::new(Udp);
    let first = lab.request("MESSAGE", 1, "");
    lab.receive(&first);
    for merged in [first.replace("z9hG4bK-1", "z9hG4bK-2"), first.replace("5070;", "5071;")] {
        lab.receive(&merged);
        lab.expect_refusal("482", "another path");
    }
    lab.respond(200);
    lab.finish();
}

#[test]
fn the_ack_and_cancel_of_a_merged_invite_leave_the_real_one_alone() {
    let mut lab = Lab::new(Udp);
    let merged = |lab: &Lab, method| lab.request(method, 1, "").replace("bK-1", "bK-merged");
    lab.ringing("");
    lab.receive(&merged(&lab, "INVITE"));
    lab.expect_refusal("482", "another path");
    lab.receive(&merged(&lab, "ACK"));
    lab.receive(&merged(&lab, "CANCEL"));
    lab.expect_refusal("481", "no such INVITE");
    lab.expect_nothing();

    lab.peer_sends("CANCEL", 1, "");
    lab.expect("200");
    lab.expect("487");
    lab.expect_events(&["ended by CANCEL"]);
    lab.peer_sends("ACK", 1, "");
    lab.finish();
}

#[test]
fn an_rfc_2543_peer_needs_no_branch_tag_contact_or_length() {
    let mut lab = Lab::new(Udp);
    let old = |method: &str, cseq: u32, tag: &str, rest: &str| {
        format!(
            "{method} sip:us@a.example SIP/2.0\r\nVia: SIP/2.0/UDP {PEER}\r\nFrom: sip:bob@{PEER}\r\n\
             To: sip:us@a.example{tag}\r\nCall-ID: old\r\nCSeq: {cseq} {method}\r\n{rest}"
        )
    };
    let invite = old("INVITE", 1, "", "Content-Type: application/sdp\r\n\r\nv=0");
    lab.receive_bytes(invite.as_bytes());
    assert!(matches!(&lab.events[0], Event::Request(new) if new.request.body() == "v=0"));
    let call = lab.take_call();
    lab.receive_bytes(invite.as_bytes());
    lab.expect("100");
    let tag = format!(";tag={}", lab.answer(call, with_sdp(200)).tag("To"));
    lab.receive_bytes(old("ACK", 1, &tag, "\r\n").as_bytes());
    for cseq in [2, 3] {
        lab.receive_bytes(old("OPTIONS", cseq, &tag, "\r\n").as_bytes());
        assert_eq!(lab.expect("200").header("CSeq"), format!("{cseq} OPTIONS"));
    }
    let bye = lab.finish_call(call);
    assert_eq!(bye.header("To"), "<sip:bob@127.0.0.2:5070>");
    assert_eq!(bye.destination(), "UDP 127.0.0.2:5070");
}

#[test]
fn an_rfc_2543_peer_can_cancel() {
    let mut lab = Lab::new(Udp);
    let old = |lab: &Lab, method| lab.request(method, 1, "").replace(";branch=z9hG4bK-1", "");
    lab.receive(&old(&lab, "INVITE"));
    lab.take_call();
    lab.receive(&old(&lab, "CANCEL"));
    lab.expect("200");
    lab.expect("487");
    lab.expect_events(&["ended by CANCEL"]);
    lab.receive(&old(&lab, "ACK"));
    lab.finish();
}
