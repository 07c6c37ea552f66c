//! Telling legs apart: shared addresses, NAT, strangers and addresses that are never sent to.

use muster_media::*;

use crate::harness::*;

const STRANGER: &str = "203.0.113.66:6000";

/// Ann, Ben and Cy at one address, and Dee elsewhere.
fn shared(floor: &'static str) -> Call {
    let mut call = Call::empty();
    for name in ["ann", "ben", "cy"] {
        call.join_with(name, Offer::new(address("192.0.2.50:6000"), floor));
    }
    call.of(&["dee"], PLAIN)
}

/// Says it is at a private address, and is seen at `public`.
fn behind_nat(public: &str, floor: &'static str) -> Offer {
    Offer { declared: address("10.0.0.2:4000"), ..Offer::new(address(public), floor) }
}

/// Ann in the open, and Ben with this offer.
fn with_ben(offer: Offer) -> Call {
    let mut call = Call::empty().of(&["ann"], PLAIN);
    call.join_with("ben", offer);
    call.forget();
    call
}

fn request_from(call: &mut Call, from: &str, ssrc: u32) {
    let request = FloorMessage::new(FloorKind::Request, ssrc).to_vec();
    call.datagram(call.local.floor_port(), address(from), &request);
}

#[test]
fn legs_at_one_address_are_told_apart_by_ssrc() {
    let mut call = shared(PLAIN);
    call.press("cy");
    call.release("ben");
    call.expect("dee", "Taken cy");
    let packet = call.talk("cy");
    assert_eq!(call.heard("cy"), [packet.clone(), packet.clone()], "one copy for each other leg");
    call.talk("ben");
    assert_eq!(call.heard("dee"), [packet]);
    call.release("cy");
    call.press("ben");
    let packet = call.talk("ben");
    assert_eq!(call.heard("dee"), [packet]);
    call.expect("dee", "Idle, Taken ben");
}

#[test]
fn older_clients_at_one_address_each_keep_the_ssrc_they_first_use() {
    let mut call = shared(OLD);
    call.press("ann");
    call.press("ben");
    call.release("ben");
    let (_, packet) = (call.talk("ben"), call.talk("ann"));
    assert_eq!(call.heard("dee"), [packet]);
    call.expect("dee", "Taken ann");
    call.release("ann");
    call.press("ben");
    call.expect("dee", "Idle, Taken ben");
}

#[test]
fn a_user_id_picks_among_legs_at_one_address() {
    let mut call = shared(OLD);
    call.signal("cy", FloorKind::Request, |m| m.user = Some("sip:cy@a.example".into()));
    call.release("cy");
    call.expect("dee", "Taken cy, Idle");
}

#[test]
fn a_release_with_an_unknown_ssrc_at_a_shared_address_is_the_talkers() {
    let mut call = Call::empty().of(&["dee"], PLAIN);
    for name in ["ben", "ann"] {
        call.join_with(
            name,
            Offer::new(address("192.0.2.50:6000"), "mc_implicit_request;mc_granted"),
        );
    }
    call.send_rtp("ann", &rtp(1, 0xdee0));
    call.release("ann");
    assert_eq!(call.heard("dee"), [rtp(1, 0xdee0)]);
    call.expect("dee", "Taken ann, Idle");
}

#[test]
fn an_echo_from_the_talkers_own_address_does_not_go_round() {
    let mut call = shared(PLAIN);
    call.press("ann");
    let packets = [rtp(u16::MAX, 5), rtp(0, 5)];
    packets.iter().chain(&packets).for_each(|packet| call.send_rtp("ann", packet));
    assert_eq!(call.heard("dee"), packets);
}

#[test]
fn the_secret_ssrc_shows_where_a_leg_is() {
    let mut call = with_ben(Offer { signalling: None, ..behind_nat("203.0.113.7:50000", PLAIN) });
    call.press("ben");
    let packet = call.talk("ben");
    assert_eq!(call.heard("ann"), [packet]);
    call.release("ben");
    call.press("ann");
    let packet = call.talk("ann");
    assert_eq!(call.heard("ben"), [packet]);
    call.expect("ben", "Granted, Idle, Taken ann");
}

#[test]
fn a_listener_opens_its_speech_stream_with_a_bare_header_that_has_the_secret() {
    let mut call = with_ben(behind_nat("203.0.113.7:50000", PLAIN));
    call.phone("ben").offer.actual = address("203.0.113.8:50000");
    let secret = call.phone("ben").ssrc;
    call.send_rtp("ben", &rtp(1, secret)[..12]);
    call.datagram(call.local.port, address("203.0.113.7:6000"), &[]);
    call.press("ann");
    let packet = call.talk("ann");
    assert_eq!(call.heard("ben"), [packet]);
    call.expect("ben", "");
}

#[test]
fn an_older_client_is_learnt_from_where_its_sip_came() {
    let mut call = with_ben(behind_nat("203.0.113.7:50000", OLD));
    call.press("ann");
    call.send_rtp("ben", &[]);
    let from = call.floor_address("ben");
    call.datagram(call.local.floor_port(), from, &[]);
    let packet = call.talk("ann");
    assert_eq!(call.heard("ben"), [packet]);
    call.expect("ben", "Taken ann");
}

#[test]
fn a_stranger_can_take_neither_the_floor_nor_a_stream() {
    for floor in [OLD, PLAIN] {
        let mut call = with_ben(behind_nat("203.0.113.7:50000", floor));
        call.press("ann");
        // The stranger knows all that the group knows.
        let public = call.messages("ann")[0].talker_ssrc.unwrap();
        call.forget();
        for ssrc in [0, 77, public] {
            request_from(&mut call, STRANGER, ssrc);
            call.datagram(call.local.port, address(STRANGER), &rtp(1, ssrc));
        }
        call.datagram(call.local.port, address(STRANGER), &[]);
        assert_eq!(call.unread, []);
        call.talk("ann");
        call.release("ann");
        call.press("ben");
        assert!(call.told("ben").ends_with("Granted"));
        assert!(call.history.iter().all(|sent| sent.to != address(STRANGER)));
    }
}

#[test]
fn another_port_of_a_host_without_nat_is_a_stranger() {
    let mut call = Call::empty().of(&["ann"], "mc_implicit_request").of(&["ben"], OLD);
    request_from(&mut call, "192.0.2.2:9000", 5);
    call.datagram(call.local.port, address("192.0.2.1:9000"), &rtp(1, 5));
    assert_eq!(call.unread, []);
}

#[test]
fn a_neighbour_behind_the_same_nat_cannot_pose_as_a_client_with_a_secret() {
    let mut call = with_ben(behind_nat("203.0.113.7:50000", PLAIN));
    request_from(&mut call, "203.0.113.7:6000", 5);
    assert_eq!(call.unread, []);
}

#[test]
fn a_learnt_address_moves_only_with_new_sdp() {
    let mut call = with_ben(behind_nat("203.0.113.7:50000", PLAIN));
    call.press("ben");
    call.talk("ben");
    call.forget();
    call.phone("ben").offer.actual = address("203.0.113.7:51000");
    call.update("ben", |_| {});
    call.talk("ben");
    call.release("ben");
    assert_eq!(call.unread, []);
    call.update("ben", |offer| offer.declared = address("10.0.0.2:4100"));
    let packet = call.talk("ben");
    call.release("ben");
    assert_eq!(call.heard("ann"), [packet]);
    call.expect("ben", "Idle");
}

#[test]
fn a_packet_from_the_address_in_the_sdp_wins_a_stream_back() {
    let offer = Offer::new(address("192.0.2.9:4000"), OLD);
    let mut call = with_ben(Offer { signalling: Some(address(STRANGER).ip()), ..offer });
    call.datagram(call.local.port, address(STRANGER), &[]);
    call.send_rtp("ben", &[]);
    call.press("ann");
    let packet = call.talk("ann");
    assert_eq!(call.heard("ben"), [packet]);
}

#[test]
fn among_legs_behind_one_nat_nothing_is_guessed() {
    let mut call = with_ben(behind_nat("203.0.113.7:50000", OLD));
    let cy = Offer { declared: address("10.0.0.3:7000"), ..behind_nat("203.0.113.7:7000", OLD) };
    call.join_with("cy", cy);
    call.forget();
    call.press("ben");
    assert_eq!(call.unread, []);
    // The NAT kept Cy's port, and then only Ben is left.
    call.press("cy");
    call.press("ben");
    call.expect("cy", "Granted").expect("ben", "Deny 1").expect("ann", "Taken cy");
}

#[test]
fn nothing_is_learnt_when_learning_is_off() {
    for floor in [OLD, PLAIN] {
        let settings = Settings { nat_learning: false, ..Settings::default() };
        let mut call = Call::open(settings, Mode::default(), None).of(&["ann"], PLAIN);
        call.join_with("ben", behind_nat("203.0.113.7:50000", floor));
        call.forget();
        call.press("ben");
        call.talk("ben");
        assert_eq!(call.unread, []);
    }
}

#[test]
fn a_leg_that_moves_is_served_at_its_new_address_only() {
    let mut call = Call::empty().of(&["ann", "ben"], PLAIN);
    call.press("ann");
    call.release("ben");
    call.forget();
    call.update("ben", |offer| *offer = Offer::new(address("192.0.2.77:5000"), PLAIN));
    let packet = call.talk("ann");
    assert_eq!(call.heard("ben"), [packet]);
    call.expect("ben", "Taken ann");
    request_from(&mut call, "192.0.2.2:4002", 5);
    assert_eq!(call.unread, []);
}

#[test]
fn nothing_is_sent_to_a_port_that_we_hold() {
    let mut call = Call::empty().of(&["ann"], GRANTED);
    call.join_with("ben", Offer::new(address("198.51.100.5:20000"), PLAIN));
    call.join_with("cy", Offer::new(address("198.51.100.5:20004"), PLAIN));
    let packet = call.talk("ann");
    assert_eq!(call.heard("cy"), [packet], "another program may have that port");
    call.expect("cy", "Taken ann");

    let (group, profile) = (GroupKey(8), call.profile.clone());
    call.command(Command::Open { group, profile, mode: Mode::default(), hang_time: None });
    call.talk("ann");
    call.press_with("ben", 15);
    assert_eq!(call.unread, []);
}

#[test]
fn no_group_or_broadcast_address_is_learnt_and_no_other_ip_version_is_sent_to() {
    let mut call = with_ben(Offer::new(address("[2001:db8::2]:4000"), PLAIN));
    let secret = call.phone("ben").ssrc;
    for from in ["224.0.0.1:4002", "255.255.255.255:4002", "0.0.0.0:4002", "192.0.2.9:0"] {
        request_from(&mut call, from, secret);
    }
    call.press("ann");
    call.talk("ann");
    call.expect("ann", "Granted");
    assert_eq!(call.unread, []);
}
