//! The two client machines (RFC 3261 §17.1, RFC 6026).

use crate::harness::*;

fn message(lab: &mut Lab) -> Sent {
    lab.message_to(&lab.peer(), 2);
    lab.expect("MESSAGE")
}

#[test]
fn a_request_reads_exactly_like_this() {
    let mut lab = Lab::new(Udp);
    let sent = message(&mut lab);
    let branch = &sent.header("Via").split_once("z9hG4bK").unwrap().1[..16];
    let (tag, call_id) = (sent.tag("From"), sent.header("Call-ID"));
    let expected = format!(
        "MESSAGE sip:bob@127.0.0.2:5070 SIP/2.0\r\n\
         Via: SIP/2.0/UDP 127.0.0.1:5060;branch=z9hG4bK{branch};rport\r\n\
         From: <sip:us@a.example>;tag={tag}\r\nTo: <sip:bob@b.example>\r\nCall-ID: {call_id}\r\n\
         CSeq: 1 MESSAGE\r\nMax-Forwards: 69\r\n\
         Content-Type: text/plain\r\nContent-Length: 2\r\n\r\nxx"
    );
    assert_eq!(sent.text, expected);
    let next = message(&mut lab);
    assert!([branch, tag, call_id].iter().all(|token| !next.text.contains(token)));
}

#[test]
fn text_given_as_a_uri_cannot_leave_its_header() {
    let mut lab = Lab::new(Udp);
    let peer = lab.peer();
    let request = Outgoing { from: "sip:a>\r\nX@b", ..outgoing(&peer, Content::default()) };
    lab.act(|agent, now| agent.request(now, Method::MESSAGE, &request));
    assert!(lab.expect("MESSAGE").header("From").starts_with("<sip:a%3E%0D%0AX@b>;tag="));
}

#[test]
fn timer_e_doubles_up_to_t2_on_udp_only_and_timer_f_gives_up() {
    for (transport, repeats) in [(Udp, &UP_TO_T2[..]), (Tcp, &[])] {
        let mut lab = Lab::new(transport);
        let sent = message(&mut lab);
        lab.advance(31_999);
        assert_eq!(lab.repeats(&sent), repeats);
        lab.wait_exactly(1);
        lab.expect_events(&["outcome no response"]);
        lab.receive(&sent.reply(200, ""));
        lab.finish();
    }
}

#[test]
fn a_provisional_response_slows_timer_e_to_t2_but_does_not_stop_timer_f() {
    let mut lab = Lab::new(Udp);
    let sent = message(&mut lab);
    lab.receive(&sent.reply(100, ""));
    lab.advance(32_000);
    assert_eq!(lab.repeats(&sent), [500, 4500, 8500, 12_500, 16_500, 20_500, 24_500, 28_500]);
    lab.expect_events(&["outcome no response"]);
    lab.finish();
}

#[test]
fn the_first_final_response_is_the_only_outcome() {
    for transport in [Udp, Tcp] {
        let mut lab = Lab::new(transport);
        let sent = message(&mut lab);
        assert!(!lab.agent.is_quiet());
        for status in [404, 404, 200] {
            lab.receive(&sent.reply(status, ""));
        }
        lab.expect_events(&["outcome 404"]);
        lab.finish();
    }
}

#[test]
fn a_response_needs_our_branch_our_method_and_no_further_via() {
    let mut lab = Lab::new(Udp);
    let ok = message(&mut lab).reply(200, "");
    lab.receive(&ok.replace("z9hG4bK", "z9hG4bKx"));
    lab.receive(&ok.replace("1 MESSAGE", "1 OPTIONS"));
    lab.receive(&ok.replace("1 MESSAGE", "1 INVITE"));
    lab.receive(&ok.replace("From:", "Via: SIP/2.0/UDP other.example\nFrom:"));
    lab.expect_nothing();
    lab.receive(&ok.replace(";rport", ";rport=9;received=127.0.0.9"));
    lab.expect_events(&["outcome 200"]);
    lab.finish();
}

#[test]
fn the_timers_follow_t1_and_t2() {
    let mut lab = Lab::with(Udp, |settings| {
        settings.timing.t1 /= 5;
        settings.timing.t2 /= 2;
    });
    let sent = message(&mut lab);
    lab.advance(6400);
    assert_eq!(lab.repeats(&sent), [100, 300, 700, 1500, 3100, 5100]);
    lab.expect_events(&["outcome no response"]);
    lab.finish();
}

#[test]
fn timer_a_doubles_without_limit_on_udp_only_and_timer_b_gives_up() {
    for (transport, repeats) in [(Udp, &DOUBLING[..]), (Tcp, &[])] {
        let mut lab = Lab::new(transport);
        let (_, invite) = lab.invite();
        lab.advance(31_999);
        assert_eq!(lab.repeats(&invite), repeats);
        lab.wait_exactly(1);
        lab.expect_events(&["failed no response"]);
        lab.finish();
    }
}

#[test]
fn a_provisional_response_stops_timers_a_and_b() {
    let mut lab = Lab::new(Udp);
    let (_, invite) = lab.invite();
    lab.receive(&invite.reply(100, ""));
    lab.advance(600_000);
    lab.receive(&invite.reply(480, ""));
    lab.expect("ACK");
    lab.expect_events(&["progress 100", "failed 480"]);
    lab.finish();
}

#[test]
fn a_failure_is_acknowledged_on_the_invites_branch_until_timer_d() {
    for (transport, timer_d) in [(Udp, 32_000), (Tcp, 0)] {
        let mut lab = Lab::new(transport);
        let (_, invite) = lab.invite();
        let busy = invite.reply(486, "Contact: <sip:elsewhere@127.0.0.9>\n");
        lab.receive(&busy);
        let ack = lab.expect("ACK");
        assert_eq!(ack.first_line(), invite.first_line().replace("INVITE", "ACK"));
        for name in ["Via", "From", "Call-ID"] {
            assert_eq!(ack.header(name), invite.header(name));
        }
        assert_eq!((ack.header("CSeq"), ack.tag("To"), ack.body()), ("1 ACK", "bob", ""));
        lab.expect_events(&["failed 486"]);
        if timer_d > 0 {
            lab.advance(timer_d - 1);
            lab.receive(&busy);
            assert_eq!(lab.repeats(&ack), [timer_d - 1]);
        }
        lab.advance(timer_d.min(1));
        lab.receive(&busy);
        lab.finish();
    }
}

#[test]
fn every_copy_of_a_2xx_gets_the_same_ack_until_timer_m() {
    for transport in [Udp, Tcp] {
        let mut lab = Lab::new(transport);
        let (call, invite) = lab.invite();
        let ok = invite.reply(200, SDP);
        lab.receive(&ok);
        let ack = lab.expect("ACK");
        assert_ne!(ack.header("Via"), invite.header("Via"));
        assert_eq!((ack.header("CSeq"), ack.tag("To")), ("1 ACK", "bob"));
        lab.advance(31_999);
        for late in [&invite.reply(180, ""), &invite.reply(486, ""), &ok] {
            lab.receive(late);
        }
        lab.advance(1);
        lab.receive(&ok);
        assert_eq!(lab.repeats(&ack), [31_999]);
        lab.expect_events(&["answered v=0 theirs"]);
        lab.finish_call(call);
    }
}
