//! Where responses go, and which transport a request takes (RFC 3261 §18, RFC 3581).

use crate::harness::*;

#[test]
fn a_response_goes_to_the_source_host_and_with_rport_to_the_source_port() {
    for (via, port, echoed) in [
        ("127.0.0.2:5080", 5080, "127.0.0.2:5080"),
        ("ue.example", 5060, "ue.example;received=127.0.0.2"),
        (
            "127.0.0.9:5080;maddr=127.0.0.8",
            5080,
            "127.0.0.9:5080;maddr=127.0.0.8;received=127.0.0.2",
        ),
        ("127.0.0.2:5080;rport", 5070, "127.0.0.2:5080;rport=5070;received=127.0.0.2"),
    ] {
        let mut lab = Lab::new(Udp);
        lab.receive(&lab.request("OPTIONS", 1, "").replace("127.0.0.2:5070;branch=z9hG4bK-1", via));
        let ok = lab.expect("200");
        assert_eq!(ok.destination(), format!("UDP 127.0.0.2:{port}"));
        assert_eq!(ok.header("Via"), format!("SIP/2.0/UDP {echoed}"));
        lab.finish();
    }
}

#[test]
fn a_response_takes_the_requests_connection_or_else_dials_the_via_port() {
    let mut lab = Lab::new(Tcp);
    lab.flow.remote.set_port(40_000);
    lab.peer_sends("OPTIONS", 1, "");
    let ok = lab.expect("200");
    assert_eq!((ok.transmit.flow, ok.transmit.dial), (lab.flow, PEER.parse().unwrap()));
    lab.give_back(&ok);
    lab.finish();
}

#[test]
fn keep_alive_datagrams_are_ignored() {
    let mut lab = Lab::new(Udp);
    for bytes in [&b""[..], b"\r\n\r\n", b"\0\0\0\0"] {
        lab.receive_bytes(bytes);
    }
    lab.finish();
}

#[test]
fn a_request_moves_to_tcp_one_byte_above_the_limit() {
    let mut lab = Lab::with(Udp, |settings| settings.udp_limit = 900);
    lab.message_to(&lab.peer(), 100);
    let overhead = lab.accept("MESSAGE").text.len() - 100;
    for (size, destination) in [(900, "UDP 127.0.0.2:5070"), (901, "TCP 127.0.0.2:5070")] {
        lab.message_to(&lab.peer(), size - overhead);
        let sent = lab.accept("MESSAGE");
        assert_eq!((sent.text.len(), &*sent.destination()), (size, destination));
    }
    lab.expect_events(&["outcome 200"; 3]);
    lab.finish();
}

#[test]
fn a_request_that_tcp_refuses_starts_afresh_on_udp() {
    let mut lab = Lab::new(Udp);
    lab.message_to(&lab.peer(), 2000);
    let tcp = lab.expect("MESSAGE");
    lab.advance(2000);
    lab.give_back(&tcp);
    let udp = lab.expect("MESSAGE");
    assert_eq!(udp.text, tcp.text.replace("SIP/2.0/TCP", "SIP/2.0/UDP"));
    lab.advance(32_000);
    assert_eq!(lab.repeats(&udp), UP_TO_T2);
    lab.expect_events(&["outcome no response"]);
    lab.finish();
}

#[test]
fn a_refusal_of_tcp_is_remembered_for_30_s_for_requests_that_fit_a_datagram() {
    let mut lab = Lab::new(Udp);
    lab.message_to(&lab.peer(), 2000);
    let tcp = lab.expect("MESSAGE");
    lab.give_back(&tcp);
    lab.accept("MESSAGE");
    for (wait, size, transport) in [(0, 70_000, Tcp), (29_999, 2000, Udp), (1, 2000, Tcp)] {
        lab.advance(wait);
        lab.message_to(&lab.peer(), size);
        assert_eq!(lab.accept("MESSAGE").transmit.flow.transport, transport);
    }
    lab.expect_events(&["outcome 200"; 4]);
    lab.finish();
}

#[test]
fn the_cancel_and_ack_of_a_large_invite_take_the_transport_that_it_took() {
    for transport in [Tcp, Udp] {
        let mut lab = Lab::with(Udp, |settings| settings.udp_limit = 300);
        let (call, mut invite) = lab.invite();
        if transport == Udp {
            lab.give_back(&invite);
            invite = lab.expect("INVITE");
        }
        lab.hang_up(call);
        lab.receive(&invite.reply(100, ""));
        assert_eq!(lab.accept("CANCEL").transmit.flow.transport, transport);
        lab.receive(&invite.reply(487, ""));
        assert_eq!(lab.expect("ACK").transmit.flow.transport, transport);
        lab.finish();
    }
}

#[test]
fn a_request_that_cannot_be_sent_fails_at_once() {
    for transport in [Udp, Tcp] {
        let mut lab = Lab::new(transport);
        lab.message_to(&lab.peer(), 2);
        let message = lab.expect("MESSAGE");
        let (_, invite) = lab.invite();
        lab.give_back(&message);
        lab.give_back(&invite);
        lab.expect_events(&["outcome unreachable", "failed unreachable"]);
        lab.finish();
    }
}

#[test]
fn a_target_without_a_usable_address_is_unreachable() {
    let mut lab = Lab::new(Udp);
    for uri in ["sip:bob@b.example", "sips:bob@127.0.0.2", "sip:bob@[::1]", "tel:+15550100"] {
        lab.message_to(&target(uri), 2);
        lab.expect_events(&["outcome unreachable"]);
    }
    lab.finish();
}

#[test]
fn ipv6_addresses_have_brackets_except_in_received() {
    let address = "[::1]:5060".parse().unwrap();
    let mut lab = Lab::with(Udp, |settings| settings.listeners[0].address = address);
    lab.second_opinion = false;
    lab.flow = Flow { transport: Udp, local: address, remote: "[::1]:5070".parse().unwrap() };
    let (call, ok) = lab.call_in("Contact: <sip:bob@[::1]:5072>\n");
    assert!(ok.header("Via").ends_with(";received=::1"));
    assert_eq!(ok.header("Contact"), "<sip:us@[::1]:5060>;isfocus");
    let bye = lab.finish_call(call);
    assert!(bye.header("Via").starts_with("SIP/2.0/UDP [::1]:5060;"));
    assert_eq!(bye.destination(), "UDP [::1]:5072");
}
