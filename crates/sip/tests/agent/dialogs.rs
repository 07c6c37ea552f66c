//! Route sets, target refresh and the order of requests (RFC 3261 §12).

use crate::harness::*;

const RECORDED: &str = "Record-Route: <sip:127.0.0.3;lr>, <sip:odi/1@127.0.0.4;lr;x=y>;z\n\
                        Record-Route: <sip:127.0.0.5:5080;lr>\n";
const ROUTE: [&str; 3] =
    ["<sip:127.0.0.3;lr>", "<sip:odi/1@127.0.0.4;lr;x=y>", "<sip:127.0.0.5:5080;lr>"];

#[test]
fn the_callee_echoes_record_route_and_follows_it_in_order() {
    let mut lab = Lab::new(Udp);
    let call = lab.ringing(RECORDED);
    let responses = [lab.answer(call, Reply::new(183)), lab.answer(call, with_sdp(200))];
    for response in &responses {
        let expected: Vec<_> = RECORDED.lines().map(|line| &line[14..]).collect();
        assert_eq!(response.headers("Record-Route"), expected);
        assert_eq!(response.header("Contact"), "<sip:us@127.0.0.1:5060>;isfocus");
    }
    lab.peer_acknowledges(1, "");
    let bye = lab.finish_call(call);
    assert_eq!(bye.first_line(), "BYE sip:bob@127.0.0.2:5070 SIP/2.0");
    assert_eq!((bye.headers("Route"), &*bye.destination()), (ROUTE.into(), "UDP 127.0.0.3:5060"));
    assert_eq!(bye.header("From"), responses[1].header("To"));
    assert_eq!((bye.header("To"), bye.header("Call-ID")), ("<sip:bob@b.example>;tag=bob", "c1"));
}

#[test]
fn the_caller_follows_the_record_route_of_the_2xx_in_reverse() {
    let mut lab = Lab::new(Udp);
    let (call, invite) = lab.invite();
    lab.receive(&invite.reply(180, "Record-Route: <sip:127.0.0.9;lr>\n"));
    lab.receive(&invite.reply(200, &format!("{RECORDED}Contact: <sip:phone@127.0.0.6>\n{SDP}")));
    lab.expect_events(&["progress 180", "answered v=0 theirs"]);
    for sent in [lab.expect("ACK"), lab.finish_call(call)] {
        assert!(sent.first_line().ends_with(" sip:phone@127.0.0.6 SIP/2.0"));
        assert_eq!(sent.headers("Route"), [ROUTE[2], ROUTE[1], ROUTE[0]]);
        assert_eq!(
            (&*sent.destination(), sent.header("Max-Forwards")),
            ("UDP 127.0.0.5:5080", "70")
        );
    }
}

#[test]
fn a_strict_router_becomes_the_request_uri_and_the_target_goes_last() {
    let mut lab = Lab::new(Udp);
    let (call, _) = lab.call_in("Record-Route: <sip:127.0.0.3>, <sip:127.0.0.4;lr>\n");
    let bye = lab.finish_call(call);
    assert_eq!(bye.first_line(), "BYE sip:127.0.0.3 SIP/2.0");
    assert_eq!(bye.headers("Route"), ["<sip:127.0.0.4;lr>", "<sip:bob@127.0.0.2:5070>"]);
    assert_eq!(bye.destination(), "UDP 127.0.0.3:5060");
}

#[test]
fn a_next_hop_known_only_by_name_is_reached_where_its_request_came_from() {
    let mut lab = Lab::new(Udp);
    let (call, _) = lab.call_in("Record-Route: <sip:scscf.example;lr>\n");
    assert_eq!(lab.finish_call(call).destination(), "UDP 127.0.0.2:5070");
}

#[test]
fn an_accepted_refresh_moves_the_target_but_never_the_route_set() {
    let mut lab = Lab::new(Udp);
    let (call, _) = lab.call_in(RECORDED);
    lab.peer_sends(
        "UPDATE",
        2,
        "Contact: <sip:moved@127.0.0.6>\nRecord-Route: <sip:127.0.0.9;lr>\n",
    );
    lab.expect("200");
    lab.peer_sends("OPTIONS", 3, "Contact: <sip:no-refresh@127.0.0.7>\n");
    lab.expect("200");
    lab.peer_sends("UPDATE", 4, &format!("Contact: <sip:refused@127.0.0.8>\n{SDP}"));
    lab.expect_events(&["offer UPDATE"]);
    lab.answer(call, Reply::new(488));
    let bye = lab.finish_call(call);
    assert_eq!(bye.first_line(), "BYE sip:moved@127.0.0.6 SIP/2.0");
    assert_eq!(bye.headers("Route"), ROUTE);
}

#[test]
fn the_2xx_to_our_reinvite_moves_the_target() {
    let mut lab = Lab::new(Udp);
    let call = lab.call_out("");
    lab.act(|agent, now| agent.reinvite(now, call, our_sdp()));
    let reinvite = lab.expect("INVITE");
    lab.receive(&reinvite.reply(200, "Contact: <sip:moved@127.0.0.6>\n"));
    lab.expect_events(&["updated 200"]);
    for (sent, cseq) in [(lab.expect("ACK"), "2 ACK"), (lab.finish_call(call), "3 BYE")] {
        assert_eq!((sent.header("CSeq"), &*sent.destination()), (cseq, "UDP 127.0.0.6:5060"));
    }
}

#[test]
fn a_cseq_may_jump_ahead_but_one_that_goes_back_gets_500() {
    let mut lab = Lab::new(Udp);
    let (call, _) = lab.call_in("");
    lab.peer_sends("OPTIONS", 9, "");
    lab.expect("200");
    lab.peer_sends("BYE", 8, "");
    lab.expect_refusal("500", "out of order");
    lab.receive(&lab.request("OPTIONS", 9, "").replace("bK-9", "bK-again"));
    lab.expect_refusal("500", "out of order");
    lab.finish_call(call);
}

#[test]
fn a_request_needs_the_call_id_and_both_tags_of_the_dialog() {
    let mut lab = Lab::new(Udp);
    let (call, _) = lab.call_in("");
    let tag = lab.our_tag.clone();
    for (cseq, right, wrong) in [(2, "ID: c1", "ID: C1"), (3, "tag=bob", "tag=eve"), (4, &tag, "x")]
    {
        lab.receive(&lab.request("BYE", cseq, "").replace(right, wrong));
        lab.expect_refusal("481", "no such dialog");
    }
    lab.peer_sends("MESSAGE", 5, "");
    lab.expect_refusal("403", "MESSAGE is not handled inside this dialog");
    lab.finish_call(call);
}
