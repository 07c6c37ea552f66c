//! The implicit request, and speech before anyone listens.

use muster_media::*;

use crate::harness::*;

/// Ann is granted the floor in the answer and says three packets, 20 ms apart.
fn ann_speaks_alone(mut call: Call) -> (Call, Vec<Vec<u8>>) {
    call.join("ann", GRANTED);
    let mut say = |_| {
        let packet = call.talk("ann");
        call.wait(20);
        packet
    };
    let packets = (0..3).map(&mut say).collect();
    (call, packets)
}

#[test]
fn a_grant_in_the_answer_needs_no_message() {
    let mut call = Call::empty().of(&["ben"], PLAIN);
    call.join("ann", GRANTED);
    assert!(call.phone("ann").server.parameters.granted);
    assert_eq!(call.messages("ben")[0].talker_ssrc, call.phone("ann").server.parameters.ssrc);
    let packet = call.talk("ann");
    assert_eq!(call.heard("ben"), [packet]);
    call.expect("ann", "");
}

#[test]
fn otherwise_floor_granted_follows_and_is_repeated() {
    let mut call = Call::empty();
    call.join("ann", IMPLICIT);
    assert_eq!(call.messages("ann")[0].priority, Some(5));
    call.wait(1000);
    call.talk_for("ann", 2);
    call.expect("ann", "Granted");
}

#[test]
fn an_implicit_request_counts_only_if_made_and_accepted() {
    let mut call = Call::empty();
    call.join("ben", GRANTED);
    call.join("ann", "mc_granted");
    call.expect("ben", "Idle").expect("ann", "Idle");
    assert!(!call.phone("ben").server.parameters.granted);
    assert!(!call.phone("ann").server.parameters.granted);
}

#[test]
fn a_grant_in_the_answer_holds_against_a_quicker_invitee() {
    let mut call = Call::empty().of(&["ben", "cy"], PLAIN);
    call.press_with("ben", 15);
    call.join("ann", GRANTED);
    call.expect("ben", "Granted, Revoke 4, Taken ann");
    let (_, packet) = (call.talk("ben"), call.talk("ann"));
    assert_eq!(call.heard("cy"), [packet]);
}

#[test]
fn an_implicit_request_without_a_grant_waits_like_any_other() {
    let mut call = Call::empty().of(&["ben", "cy"], PLAIN);
    call.press("ben");
    call.join("ann", IMPLICIT);
    call.expect("ann", "Deny 1, Taken ben");
}

#[test]
fn the_initiator_is_not_alone_while_the_call_is_set_up() {
    let mut call = Call::empty().of(&["ann"], PLAIN);
    call.press("ann");
    call.expect("ann", "Granted");
}

#[test]
fn early_speech_is_played_in_order_and_at_its_own_pace() {
    let (mut call, mut packets) = ann_speaks_alone(Call::empty());
    call.join("ben", PLAIN);
    assert_eq!(call.unread[0].port, call.local.floor_port(), "Floor Taken comes first");
    assert_eq!(call.heard("ben"), packets[..1]);
    packets.push(call.talk("ann"));
    call.join("cy", PLAIN);
    call.wait(39);
    assert_eq!(call.heard("ben"), packets[1..2]);
    call.wait(21);
    assert_eq!(call.heard("ben"), packets[2..]);
    assert_eq!(call.heard("cy"), packets[1..]);
    let live = call.talk("ann");
    assert_eq!(call.heard("ben"), [live]);
}

#[test]
fn a_burst_that_ended_before_anyone_answered_is_still_heard() {
    let (mut call, packets) = ann_speaks_alone(Call::empty());
    call.release("ann");
    call.talk("ann");
    call.expect("ann", "Idle, Revoke 3");
    call.wait(10_000);
    call.join("ben", QUEUEING);
    call.press("ben");
    call.wait(39);
    call.expect("ben", "Taken ann, Queued 1");
    call.wait(1);
    call.expect("ben", "Granted");
    assert_eq!(call.heard("ben"), packets);
}

#[test]
fn a_second_early_burst_is_played_behind_the_first() {
    let (mut call, mut packets) = ann_speaks_alone(Call::empty());
    call.release("ann");
    call.press("ann");
    packets.push(call.talk("ann"));
    call.join("ben", PLAIN);
    call.wait(1000);
    assert_eq!(call.heard("ben"), packets);
    call.expect("ann", "Idle, Granted").expect("ben", "Taken ann");
}

#[test]
fn a_broadcast_ends_only_when_its_early_speech_is_out() {
    let mode = Mode { broadcast: true, ..Mode::default() };
    let (mut call, packets) = ann_speaks_alone(Call::open(Settings::default(), mode, None));
    call.wait(5000);
    call.join("ben", PLAIN);
    assert_eq!(call.events(), []);
    call.wait(40);
    assert_eq!(call.heard("ben"), packets);
    assert_eq!(call.events(), [Event::BroadcastEnded { group: GROUP }]);
}

#[test]
fn a_full_buffer_keeps_the_beginning() {
    for kept in [0, 2] {
        let settings = Settings { speech_buffer: kept * rtp(0, 0).len(), ..Settings::default() };
        let (mut call, packets) = ann_speaks_alone(Call::open(settings, Mode::default(), None));
        call.join("ben", PLAIN);
        call.wait(1000);
        assert_eq!(call.heard("ben"), packets[..kept]);
    }
}

#[test]
fn someone_on_hold_is_no_listener() {
    let (mut call, packets) = ann_speaks_alone(Call::empty());
    call.join_with("ben", Offer { direction: "inactive", ..call.offer(PLAIN) });
    call.wait(500);
    call.update("ben", |offer| offer.direction = "sendrecv");
    call.wait(40);
    assert_eq!(call.heard("ben"), packets);
}

#[test]
fn early_speech_is_dropped_when_stale_preempted_or_left_behind() {
    let (mut call, _) = ann_speaks_alone(Call::empty());
    call.wait(30_000);
    call.join("ben", PLAIN);
    call.expect("ben", "Idle");
    assert!(call.heard("ben").is_empty());

    let (mut call, packets) = ann_speaks_alone(Call::empty());
    call.release("ann");
    call.join("ben", PLAIN);
    call.press_with("ben", 10);
    call.wait(100);
    call.expect("ben", "Taken ann, Granted");
    assert_eq!(call.heard("ben"), packets[..1]);

    let (mut call, _) = ann_speaks_alone(Call::empty());
    call.leave("ann");
    call.join("ben", PLAIN);
    call.wait(100);
    assert!(call.heard("ben").is_empty());
}
