//! What goes on TLS, how it is written, and that it never leaves it (RFC 3261 §26.2, RFC 5630).

use crate::{harness::*, zone::listen_on_tls};

/// The peer has connected from port 40000.
fn secure(change: impl FnOnce(&mut Settings)) -> Lab {
    let mut lab = Lab::with(Tls, |settings| {
        listen_on_tls(settings);
        change(settings);
    });
    lab.flow.local.set_port(5061);
    lab.flow.remote.set_port(40_000);
    lab.second_opinion = false;
    lab
}

fn call(lab: &mut Lab, uri: &str) -> (CallKey, Sent) {
    let call =
        lab.act(|agent, now| agent.invite(now, contact(), [outgoing(&target(uri), our_sdp())]));
    (call, lab.expect("INVITE"))
}

fn peer(name: &str, was_seen: bool) -> Option<TlsPeer> {
    Some(TlsPeer { name: name.into(), was_seen })
}

#[test]
fn sips_and_transport_tls_go_to_port_5061_with_their_own_via_and_contact() {
    for (uri, name, via, contact) in [
        ("sips:bob@127.0.0.2", None, "127.0.0.1", "sips:us@127.0.0.1:5061"),
        (
            "sips:bob@127.0.0.2;transport=tcp",
            Some("a.example"),
            "a.example",
            "sips:us@a.example:5061",
        ),
        (
            "sip:bob@127.0.0.2;transport=TLS",
            None,
            "127.0.0.1",
            "sip:us@127.0.0.1:5061;transport=tls",
        ),
    ] {
        let mut lab = secure(|settings| settings.tls_name = name.map(String::from));
        let (_, invite) = call(&mut lab, uri);
        assert_eq!(invite.destination(), "TLS 127.0.0.2:5061");
        assert_eq!(invite.transmit.tls, peer("127.0.0.2", false));
        assert!(invite.header("Via").starts_with(&format!("SIP/2.0/TLS {via}:5061;")));
        assert_eq!(invite.header("Contact"), format!("<{contact}>;isfocus"));
        let (_, plain) = call(&mut lab, "sip:bob@127.0.0.2");
        assert_eq!(
            (plain.header("Contact"), &plain.transmit.tls),
            ("<sip:us@127.0.0.1:5060>;isfocus", &None)
        );
    }
}

#[test]
fn our_answer_has_a_sips_contact_if_the_request_asks_for_one() {
    let (sips, sip) = ("<sips:us@127.0.0.1:5061>", "<sip:us@127.0.0.1:5061;transport=tls>");
    for (scheme, headers, contact) in [
        ("sips", "", sips),
        ("sip", "Contact: <sips:bob@127.0.0.2>\n", sips),
        ("sip", "Record-Route: <sips:127.0.0.2;lr>\n", sips),
        ("sip", "Record-Route: <sip:127.0.0.2;lr>\nContact: <sips:bob@127.0.0.3>\n", sip),
        ("sip", "", sip),
    ] {
        let mut lab = secure(|_| {});
        lab.receive(
            &lab.request("INVITE", 1, &format!("{headers}{SDP}")).replacen("sip", scheme, 1),
        );
        let call = lab.take_call();
        assert_eq!(lab.answer(call, with_sdp(200)).header("Contact"), format!("{contact};isfocus"));
    }
}

#[test]
fn a_response_takes_the_connection_or_else_verifies_the_via_host_on_port_5061() {
    let mut lab = secure(|_| {});
    lab.receive(&lab.request("OPTIONS", 1, "").replacen(PEER, "b.example", 1));
    let Transmit { flow, dial, tls, .. } = lab.expect("200").transmit;
    assert_eq!(
        (flow, &*dial.to_string(), tls),
        (lab.flow, "127.0.0.2:5061", peer("b.example", true))
    );
}

#[test]
fn a_sips_request_uri_that_came_without_tls_gets_416_whatever_its_via_says() {
    for transport in [Udp, Tcp] {
        let mut lab = secure(|_| {});
        let request = lab.request("MESSAGE", 1, "").replacen("sip", "sips", 1);
        lab.flow.transport = transport;
        lab.receive(&request);
        lab.expect_refusal("416", "without TLS");
        lab.finish();
    }
}

#[test]
fn whatever_asks_for_tls_gets_it_or_nothing() {
    let uri = |text: &str| text.parse::<Uri>().unwrap();
    let plain = Flow { transport: Tcp, local: US.parse().unwrap(), remote: PEER.parse().unwrap() };
    let (sips, tls) = (target("sips:bob@127.0.0.2"), target("sip:bob@127.0.0.2;transport=tls"));
    let on_tls = secure(|_| {}).flow;
    for (target, tried) in [
        (sips.clone().seen_on(plain), &["TLS 127.0.0.2:5061"][..]),
        (sips.clone().through([uri("sip:127.0.0.3;lr")]), &["TLS 127.0.0.3:5061"]),
        (tls.clone().by_way_of(uri("sip:127.0.0.3")), &["TLS 127.0.0.3:5061"]),
        (target("sip:bob@127.0.0.2").by_way_of(uri("sips:127.0.0.3")), &["TLS 127.0.0.3:5061"]),
        (target("sip:bob@127.0.0.3").seen_on(on_tls), &["TLS 127.0.0.3:5061"]),
        (sips.fixed_to(plain), &[]),
        (tls.fixed_to(plain), &[]),
        (target("sips:bob@b.example").seen_on(plain), &[]),
    ] {
        assert_eq!(secure(|_| {}).tries(&target, ""), tried, "{target:?}");
        assert!(Lab::new(Udp).tries(&target, "").is_empty(), "{target:?}");
    }
}

#[test]
fn an_agent_that_listens_only_on_tls_sends_nothing_plain() {
    let mut lab = secure(|settings| settings.listeners.retain(|it| it.transport == Tls));
    for uri in ["sip:bob@127.0.0.2", "sip:bob@127.0.0.2;transport=tcp"] {
        assert!(lab.tries(&target(uri), "").is_empty());
    }
}

#[test]
fn a_dialog_on_tls_stays_there_after_a_plain_refresh() {
    let mut lab = secure(|_| {});
    let (call, _) = lab.call_in("");
    let on_tls = std::mem::replace(&mut lab.flow.transport, Udp);
    lab.peer_sends("UPDATE", 2, "Contact: <sip:bob@127.0.0.2;transport=udp>\n");
    lab.expect("200");
    lab.flow.transport = on_tls;
    let bye = lab.finish_call(call);
    assert_eq!(bye.destination(), "TLS 127.0.0.2:40000");
    assert_eq!(bye.transmit.tls, peer("127.0.0.2", true));
}

#[test]
fn a_plain_response_to_a_request_on_tls_is_dropped() {
    let mut lab = secure(|_| {});
    lab.message_to(&lab.peer(), 2);
    let message = lab.expect("MESSAGE");
    for (transport, status) in [(Udp, 486), (Tcp, 486), (Tls, 200)] {
        lab.flow.transport = transport;
        lab.receive(&message.reply(status, ""));
    }
    lab.expect_events(&["outcome 200"]);
}

#[test]
fn the_ack_for_a_sips_contact_waits_for_its_address_and_never_takes_the_plain_way() {
    let mut lab = Lab::resolving(listen_on_tls);
    let (_, invite) = lab.invite();
    let ok = invite.reply(200, &format!("Contact: <sips:bob@b.example>\n{SDP}"));
    lab.receive(&ok);
    lab.expect_events(&["answered v=0 theirs"]);
    lab.resolve("b.example A 127.0.0.9");
    lab.expect_nothing();
    lab.receive(&ok);
    assert_eq!(lab.expect("ACK").destination(), "TLS 127.0.0.9:5061");
    lab.expect_nothing();
}

#[test]
fn the_proven_names_come_with_each_request_and_with_no_other() {
    let mut lab = secure(|_| {});
    let names = PeerNames::from_iter(["b.example"]);
    let certified = |lab: &mut Lab, method, cseq| {
        let (flow, bytes) = (lab.flow, wire(&lab.request(method, cseq, SDP)).into());
        lab.act(|agent, now| agent.handle_certified(now, flow, names.clone(), bytes));
    };
    certified(&mut lab, "MESSAGE", 1);
    assert_eq!(lab.incoming().request.peer_names(), &names);
    lab.peer_sends("MESSAGE", 2, "");
    assert!(lab.incoming().request.peer_names().is_empty());
    lab.call_in("");
    certified(&mut lab, "UPDATE", 3);
    let event = lab.events.pop_front();
    assert!(
        matches!(event, Some(Event::Call(_, CallEvent::Offer(it))) if *it.peer_names() == names)
    );
}
