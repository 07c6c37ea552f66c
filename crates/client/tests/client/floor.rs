//! Floor control and speech.

use muster_media::FloorKind;

use super::*;

const RTP: &[u8] = b"\x80\x61\x00\x05\x00\x00\x00\x00\x00\x00\x00\x09hello";
/// Wants an acknowledgement, and names the SSRC 0x0a0b0c0d.
const GRANTED: &[u8] = b"\x91\xcc\x00\x04\x11\x22\x33\x44MCPT\x0e\x06\x0a\x0b\x0c\x0d\x00\x00";

fn datagram(local: u16, remote: u16, bytes: &'static [u8]) -> Datagram {
    let (local, remote) = (([192, 0, 2, 10], local).into(), ([192, 0, 2, 1], remote).into());
    Datagram { local, remote, bytes: bytes.into() }
}

fn hello(session: SessionKey) -> Event {
    Event::Speech { session, ssrc: 9, sequence: 5, payload: "hello".into() }
}

#[test]
fn a_burst_is_requested_acknowledged_spoken_and_released() {
    let mut ann = Ann::new();
    let (session, ..) = ann.call(6000);
    ann.client.request_floor(session, Some(5)).unwrap();
    ann.client.handle_datagram(datagram(4002, 6002, GRANTED));
    ann.client.talk(session, b"one").unwrap();
    ann.client.talk(session, b"two").unwrap();
    ann.client.release_floor(session).unwrap();
    assert!(
        matches!(ann.event(), Event::Floor { message, .. } if message.kind == FloorKind::Granted)
    );

    let [request, ack, one, two, release] = [(); 5].map(|()| ann.client.poll_datagram().unwrap());
    let floor = |bytes| datagram(4002, 6002, bytes);
    assert_eq!(request, floor(b"\x80\xcc\x00\x03\x55\x66\x77\x88MCPT\x00\x02\x05\x00"));
    assert_eq!(ack, floor(b"\x8a\xcc\x00\x04\x55\x66\x77\x88MCPT\x0a\x02\x00\x00\x0c\x02\x01\x00"));
    assert_eq!(release, floor(b"\x84\xcc\x00\x02\x55\x66\x77\x88MCPT"));
    assert_eq!((one.local.port(), one.remote.port()), (4000, 6000));
    let (one, two) = (one.bytes, two.bytes);
    assert_eq!([&one[..2], &two[..2]], [b"\x80\xe1", b"\x80\x61"]);
    assert_eq!(&one[8..], b"\x0a\x0b\x0c\x0done");
    let sequence = |packet: &[u8]| u16::from_be_bytes([packet[2], packet[3]]);
    let time = |packet: &[u8]| u32::from_be_bytes(packet[4..8].try_into().unwrap());
    assert_eq!(sequence(&two).wrapping_sub(sequence(&one)), 1);
    assert_eq!(time(&two).wrapping_sub(time(&one)), 320);
}

#[test]
fn calls_on_one_port_are_told_apart_by_the_servers_address() {
    let mut ann = Ann::new();
    let (first, second) = (ann.call(6000).0, ann.call(6004).0);
    for port in [6004, 6008, 6000] {
        ann.client.handle_datagram(datagram(4000, port, RTP));
    }
    for length in 0..12 {
        ann.client.handle_datagram(datagram(4000, 6000, &RTP[..length]));
        ann.client.handle_datagram(datagram(4002, 6002, &GRANTED[..length]));
    }
    assert_eq!(ann.events(), [hello(second), hello(first)]);
}

#[test]
fn a_grant_in_the_answer_and_media_that_overtook_it_follow_joined() {
    let mut ann = Ann::new();
    let options = Options { implicit_floor_request: true, ..Options::default() };
    let (session, invite) = ann.start(&SessionKind::Call, &options);
    assert_eq!(ann.client.talk(session, b"x"), Err(Error::NotJoined));
    ann.client.handle_datagram(datagram(4000, 6000, RTP));
    ann.receive(&invite.answer(&voice_sdp(6000, "mc_granted;mc_implicit_request;mc_ssrc=258")));
    let [Event::Joined { .. }, Event::Floor { message, .. }, speech] = &ann.events()[..] else {
        panic!("other events")
    };
    assert_eq!((message.kind, speech), (FloorKind::Granted, &hello(session)));
    ann.client.talk(session, b"x").unwrap();
    assert_eq!(&ann.client.poll_datagram().unwrap().bytes[8..], b"\0\0\x01\x02x");

    ann.client.change_criteria(ann.now, session, "x=y").unwrap();
    let [_ack, reinvite] = ann.sent();
    assert!(!reinvite.0.contains("mc_implicit_request"));
}

#[test]
fn media_moves_only_if_the_server_agrees() {
    let mut ann = Ann::new();
    let (session, ..) = ann.call(6000);
    let ports = MediaPorts { rtp: 4100, floor: 4102, ..ann.client.ports().media };
    let sdp = voice_sdp(6000, "mc_queueing");
    for (status, port, dead) in [("488 No", 4000, 4100), ("200 OK", 4100, 4000)] {
        ann.client.move_media(ann.now, session, ports).unwrap();
        let [reinvite] = ann.sent();
        assert_has(reinvite.part(SDP).unwrap(), " 2 IN IP4 192.0.2.10\r\n");
        assert_has(reinvite.part(SDP).unwrap(), "m=audio 4100 ");
        ann.receive(&reinvite.respond(status, FOCUS, &[(SDP, &sdp)]));
        let ([_ack], _modified) = (ann.sent(), ann.event());
        ann.client.handle_datagram(datagram(dead, 6000, RTP));
        assert_eq!(ann.events(), []);
        ann.client.handle_datagram(datagram(port, 6000, RTP));
        assert_eq!(ann.event(), hello(session));
        ann.client.talk(session, b"x").unwrap();
        assert_eq!(ann.client.poll_datagram().unwrap().local.port(), port);
    }
}
