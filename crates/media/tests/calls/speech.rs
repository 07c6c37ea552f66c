//! What is forwarded, and to whom.

use muster_media::*;

use crate::harness::*;

fn ann_talks() -> Call {
    let mut call = Call::empty().of(&["ann", "ben", "cy"], PLAIN);
    call.press("ann");
    call.forget();
    call
}

#[test]
fn the_talker_is_heard_by_everyone_else_in_one_transmit() {
    let mut call = ann_talks();
    let [ann, ben, cy] = ["ann", "ben", "cy"].map(|name| call.phone(name).offer.actual);
    let (port, packet) = (call.local.port, rtp(1, 5));
    call.plane.handle_datagram(std::time::Instant::now(), port, ann, &packet);
    assert_eq!(
        call.plane.poll_transmit(),
        Some(Transmit { port, to: &[ben, cy], payload: &packet })
    );
    assert_eq!(call.plane.poll_transmit(), None);
}

#[test]
fn speech_without_the_floor_goes_nowhere_and_is_revoked_once_per_t8() {
    let mut call = ann_talks();
    for _ in 0..60 {
        call.talk("ben");
        call.wait(20);
    }
    call.expect("ben", "Revoke 3, Revoke 3");
    assert_eq!(call.unread, []);
}

#[test]
fn the_talkers_ssrc_gives_nobody_else_a_voice() {
    let mut call = ann_talks();
    let packet = call.talk("ann");
    call.forget();
    call.send_rtp("ben", &packet);
    call.datagram(call.local.port, address("203.0.113.9:4000"), &packet);
    call.expect("ben", "Revoke 3");
    assert_eq!(call.unread, []);
}

#[test]
fn rtcp_and_keep_alives_are_not_speech() {
    let mut call = ann_talks();
    let sender_report = [&[0x80, 200, 0, 6][..], &[9; 24]].concat();
    let stun = [&[0, 1, 0, 0, 0x21, 0x12, 0xa4, 0x42][..], &[7; 12]].concat();
    call.wait(3000);
    for packet in [&sender_report[..], &stun, &rtp(1, 5)[..12], &[]] {
        call.send_rtp("ann", packet);
        call.send_rtp("ben", packet);
    }
    let ann = call.phone("ann").offer.actual;
    call.datagram(call.local.rtcp_port(), ann, &rtp(2, 5));
    assert_eq!(call.unread, []);
    call.wait(1000);
    call.expect("ben", "Idle");
}

#[test]
fn srtp_is_relayed_byte_for_byte() {
    let audio = "RTP/SAVP 97\r\na=rtpmap:97 AMR-WB/16000";
    let offer = |at| Offer { audio, ..Offer::new(address(at), GRANTED) };
    let mut call =
        Call::open_for(&offer("192.0.2.1:4000"), Settings::default(), Mode::default(), None);
    call.join_with("ben", offer("192.0.2.2:4000"));
    call.join_with("ann", offer("192.0.2.1:4000"));
    // Padding and extension bits are set, and what follows the header makes no sense in the clear.
    let packet: Vec<u8> = [0xb0, 0xe1].into_iter().chain((0..=255).rev()).collect();
    call.send_rtp("ann", &packet);
    assert_eq!(call.heard("ben"), [packet]);
}

#[test]
fn a_leg_with_its_own_payload_type_sends_and_receives_with_it() {
    let mut call = ann_talks();
    let audio = "RTP/AVP 104\r\na=rtpmap:104 AMR-WB/16000";
    call.join_with("dee", Offer { audio, ..call.offer(PLAIN) });
    let marked = |number: u8| [&[0x80, 0x80 | number][..], &rtp(1, 5)[2..]].concat();
    call.send_rtp("ann", &marked(97));
    assert_eq!((call.heard("ben"), call.heard("dee")), (vec![marked(97)], vec![marked(104)]));
    call.release("ann");
    call.press("dee");
    call.send_rtp("dee", &marked(104));
    call.send_rtp("dee", &marked(13));
    assert_eq!(call.heard("ben"), [marked(97), marked(13)]);
}

#[test]
fn a_leg_without_floor_control_only_listens() {
    let mut call = ann_talks();
    call.join_with("dee", Offer { floor: None, ..call.offer(PLAIN) });
    let packet = call.talk("ann");
    assert_eq!(call.heard("dee"), [packet]);
    call.release("ann");
    call.expect("dee", "").forget();
    call.press("dee");
    call.talk("dee");
    assert_eq!(call.unread, []);
}

#[test]
fn a_leg_on_hold_hears_nothing_until_it_resumes() {
    let holds: [fn(&mut Offer); 4] = [
        |offer| offer.direction = "inactive",
        |offer| offer.direction = "sendonly",
        |offer| offer.declared.set_port(0),
        |offer| offer.declared.set_ip([0, 0, 0, 0].into()),
    ];
    for hold in holds {
        let mut call = ann_talks();
        let before = call.phone("ben").offer.clone();
        call.update("ben", hold);
        call.forget();
        let packet = call.talk("ann");
        assert_eq!(call.heard("cy"), [packet]);
        assert_eq!(call.unread, []);
        call.update("ben", |offer| *offer = before);
        let packet = call.talk("ann");
        assert_eq!(call.heard("ben"), [packet]);
    }
}
