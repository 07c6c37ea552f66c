//! The floor with one talker: states, timers and causes.

use std::time::Duration;

use muster_media::*;

use crate::harness::*;

fn three() -> Call {
    Call::empty().of(&["ann", "ben", "cy"], PLAIN)
}

#[test]
fn a_request_is_granted_and_a_release_makes_the_floor_idle() {
    let mut call = three();
    call.press("ben");
    let granted = &call.messages("ben")[0];
    assert_eq!((granted.kind, granted.duration, granted.ssrc), (FloorKind::Granted, Some(30), 77));
    call.expect("ann", "Taken ben").expect("cy", "Taken ben");
    call.press("cy");
    call.expect("cy", "Deny 1").expect("ben", "");
    call.release("ben");
    call.expect("ann", "Idle").expect("ben", "Idle").expect("cy", "Idle");
}

#[test]
fn a_late_entrant_learns_the_state_and_the_talkers_alias() {
    let mut call = Call::empty();
    call.join_with("ann", Offer { alias: Some("sip:chief@a.example"), ..call.offer(PLAIN) });
    call.join("ben", PLAIN);
    call.expect("ben", "Idle");
    call.press("ann");
    let ssrc = call.messages("ann").pop().unwrap().talker_ssrc;
    call.join("cy", PLAIN);
    let taken = &call.messages("cy")[0];
    assert_eq!(taken.granted_party.as_deref(), Some("sip:ann@a.example"));
    assert_eq!(taken.alias.as_deref(), Some("sip:chief@a.example"));
    assert_eq!((taken.permission, taken.talker_ssrc), (Some(true), ssrc));
    let packet = call.talk("ann");
    assert_eq!(call.heard("cy"), [packet]);
}

#[test]
fn taken_names_an_older_clients_own_ssrc_and_never_a_secret() {
    let mut call = Call::empty().of(&["ann"], OLD).of(&["ben", "cy"], PLAIN);
    call.press("ann");
    assert_eq!(call.messages("cy")[0].talker_ssrc, Some(call.phone("ann").ssrc));
    call.release("ann");
    call.press("ben");
    let secret = call.phone("ben").ssrc.to_be_bytes();
    assert!(call.history.iter().all(|sent| sent.payload.windows(4).all(|bytes| bytes != secret)));
}

#[test]
fn idle_and_taken_share_one_rising_sequence_number() {
    let mut call = three();
    for _ in 0..2 {
        call.press("ann");
        call.release("ann");
        call.wait(1000);
    }
    let numbers: Vec<_> = call.messages("cy").iter().map(|m| m.sequence.unwrap()).collect();
    assert_eq!(numbers, (numbers[0]..numbers[0] + 6).collect::<Vec<_>>());
}

#[test]
fn a_repeated_request_gets_the_time_left() {
    let mut call = three();
    call.press("ann");
    call.wait(2000);
    call.talk_for("ann", 12);
    call.forget();
    call.press("ann");
    assert_eq!(call.messages("ann")[0].duration, Some(18));
    call.expect("ben", "");
}

#[test]
fn a_release_without_the_floor_gets_the_state_and_changes_nothing() {
    let mut call = three();
    call.release("ben");
    call.press("ann");
    call.release("ben");
    call.expect("ben", "Idle, Taken ann, Taken ann").expect("cy", "Taken ann");
}

#[test]
fn a_release_is_acknowledged_on_request() {
    let mut call = three();
    call.press("ann");
    call.forget();
    call.signal("ann", FloorKind::Release, |message| message.ack_required = true);
    let [ack, idle] = &call.messages("ann")[..] else { panic!() };
    assert_eq!((ack.kind, ack.source), (FloorKind::Ack, Some(2)));
    assert_eq!((ack.acknowledged, idle.kind), (Some(FloorKind::Release), FloorKind::Idle));
}

#[test]
fn an_acknowledged_grant_is_repeated_until_its_ack() {
    let settings = FloorSettings { acknowledged_grants: true, ..FloorSettings::default() };
    let mut call = Call::with(settings).of(&["ann", "ben"], PLAIN);
    call.press("ann");
    call.wait(1000);
    assert_eq!(call.messages("ann").iter().map(|m| m.ack_required).collect::<Vec<_>>(), [true; 2]);
    call.signal("ann", FloorKind::Ack, |message| message.acknowledged = Some(FloorKind::Granted));
    call.wait(2000);
    call.expect("ann", "");
}

#[test]
fn t1_ends_a_burst_that_has_fallen_silent() {
    let mut call = three();
    call.press("ann");
    call.wait(3000);
    call.talk("ann");
    call.wait(3999);
    call.expect("ben", "Taken ann").expect("ann", "Granted");
    call.wait(1);
    call.expect("ben", "Idle").expect("ann", "Idle");
}

#[test]
fn t2_revokes_t8_repeats_and_t3_ends_a_long_burst() {
    let mut call = three();
    call.press("ann");
    call.wait(2000);
    call.talk_for("ann", 29);
    call.wait(999);
    call.expect("ann", "Granted");
    call.wait(1);
    call.expect("ann", "Revoke 2").forget();
    call.talk_for("ann", 2);
    call.press("ann");
    call.expect("ann", "Revoke 2, Revoke 2, Revoke 2").expect("ben", "");
    assert_eq!(call.heard("ben").len(), 2);
    call.wait(1000);
    call.expect("ann", "Idle").expect("ben", "Idle");
    call.press("ann");
    call.expect("ann", "Granted");
}

#[test]
fn whoever_talked_too_long_waits_for_the_retry_time() {
    let settings = FloorSettings {
        retry_after: Duration::from_secs(5),
        idle_count: 1,
        ..FloorSettings::default()
    };
    let mut call = Call::with(settings).of(&["ann", "ben"], PLAIN);
    call.press("ann");
    call.talk_for("ann", 30);
    call.release("ann");
    call.wait(4999);
    call.press("ann");
    call.wait(1);
    call.press("ann");
    call.expect("ann", "Granted, Revoke 2, Idle, Deny 4, Granted");
}

#[test]
fn t7_repeats_idle_c7_times_unless_someone_talks() {
    let mut call = three();
    call.press("ann");
    call.release("ann");
    call.wait(1000);
    call.press("ann");
    call.wait(3000);
    call.expect("ben", "Taken ann, Idle, Idle, Taken ann");
    call.release("ann");
    call.wait(60_000);
    call.expect("ben", &["Idle"; 10].join(", "));
    assert_eq!(call.plane.next_deadline(), None);
}

#[test]
fn t4_counts_idle_time_from_the_initiators_joining() {
    let hang_time = Some(Duration::from_secs(10));
    let mut call = Call::open(Settings::default(), Mode::default(), hang_time).of(&["ben"], PLAIN);
    call.wait(20_000);
    call.join("ann", PLAIN);
    call.wait(9999);
    call.press("ben");
    call.talk_for("ben", 15);
    call.release("ben");
    call.wait(5000);
    call.join("cy", PLAIN);
    call.wait(4999);
    assert_eq!(call.events(), []);
    call.wait(1);
    assert_eq!(call.events(), [Event::Inactive { group: GROUP }]);
    call.wait(30_000);
    assert_eq!(call.events(), [Event::Inactive { group: GROUP }]);
}

#[test]
fn timers_set_to_nothing_or_for_ever_do_no_harm() {
    for time in [Duration::ZERO, Duration::MAX] {
        let floor = FloorSettings {
            end_of_media: time,
            stop_talking: time,
            idle_repeat: time,
            ..FloorSettings::default()
        };
        let settings = Settings { floor, ..Settings::default() };
        let mut call = Call::open(settings, Mode::default(), Some(time)).of(&["ann", "ben"], PLAIN);
        call.press("ann");
        call.talk_for("ann", 1);
        call.release("ann");
        assert!(call.told("ben").starts_with("Taken ann, Idle"));
    }
}

#[test]
fn a_talker_who_leaves_frees_the_floor() {
    let mut call = three();
    call.press("ann");
    call.leave("ann");
    call.talk("ann");
    call.press("ann");
    call.expect("ben", "Taken ann, Idle").expect("ann", "Granted");
    assert!(call.heard("ben").is_empty());
}

#[test]
fn the_last_participant_is_revoked_and_denied() {
    let mut call = Call::empty().of(&["ann", "ben"], PLAIN);
    call.press("ann");
    call.leave("ben");
    call.release("ann");
    call.press("ann");
    call.join("cy", PLAIN);
    call.press("ann");
    call.expect("ann", "Granted, Revoke 1, Idle, Deny 3, Granted");
}

#[test]
fn a_leg_that_cannot_send_is_receive_only() {
    let mut call = three();
    call.join_with("dee", Offer { direction: "recvonly", ..call.offer(PLAIN) });
    call.press("dee");
    call.expect("dee", "Idle, Deny 5");
    call.press("ann");
    assert_eq!(call.messages("dee")[0].permission, Some(false));
    call.update("dee", |offer| offer.direction = "sendrecv");
    assert_eq!(call.messages("dee")[0].permission, Some(true));
}

#[test]
fn a_talker_who_goes_on_hold_loses_the_floor() {
    let mut call = three();
    call.press("ann");
    call.update("ann", |offer| offer.direction = "inactive");
    call.expect("ann", "Granted, Revoke 3");
    call.wait(3000);
    call.expect("ben", "Taken ann, Idle");
}

#[test]
fn only_the_initiator_talks_in_a_broadcast_and_that_ends_it() {
    let mode = Mode { broadcast: true, emergency: true, imminent_peril: false };
    let mut call = Call::open(Settings::default(), mode, None).of(&["ben"], PLAIN);
    call.press("ben");
    call.expect("ben", "Deny 5");
    call.join("ann", GRANTED);
    let taken = &call.messages("ben")[0];
    assert_eq!((taken.permission, taken.indicator), (Some(false), Some(Indicator(0x5000))));
    call.press_with("ben", 15);
    call.release("ben");
    call.expect("ben", "Deny 5, Taken ann");
    assert_eq!(call.events(), []);
    call.release("ann");
    assert_eq!(call.events(), [Event::BroadcastEnded { group: GROUP }]);
}

#[test]
fn a_broadcast_ends_when_its_initiator_leaves_while_talking() {
    let mode = Mode { broadcast: true, ..Mode::default() };
    let mut call =
        Call::open(Settings::default(), mode, None).of(&["ben"], PLAIN).of(&["ann"], GRANTED);
    call.leave("ann");
    assert_eq!(call.events(), [Event::BroadcastEnded { group: GROUP }]);
}

#[test]
fn a_change_of_mode_shows_in_everyones_indicator() {
    let mut call = Call::empty().of(&["ann"], PLAIN).of(&["ben"], QUEUEING);
    call.press("ann");
    call.forget();
    for (mode, bits) in [
        (Mode { imminent_peril: true, ..Mode::default() }, 0x0800),
        (Mode { emergency: true, ..Mode::default() }, 0x1000),
        (Mode::default(), 0x8000),
    ] {
        call.command(Command::SetMode { group: GROUP, mode });
        let mut only = |name| {
            call.messages(name).iter().map(|m| (m.kind, m.indicator.unwrap().0)).collect::<Vec<_>>()
        };
        assert_eq!(only("ann"), [(FloorKind::Granted, bits)]);
        assert_eq!(only("ben"), [(FloorKind::Taken, bits | 0x0400)]);
    }
}

#[test]
fn becoming_a_broadcast_silences_all_but_the_initiator() {
    let mut call = Call::empty().of(&["ann", "ben", "cy"], QUEUEING);
    call.press("ben");
    call.press("cy");
    call.forget();
    call.command(Command::SetMode {
        group: GROUP,
        mode: Mode { broadcast: true, ..Mode::default() },
    });
    call.expect("ben", "Revoke 3").expect("cy", "Deny 5, Taken ben");
    call.release("ben");
    assert_eq!(call.events(), []);
}

#[test]
fn messages_that_only_a_server_sends_are_ignored() {
    let mut call = three();
    for kind in [FloorKind::Granted, FloorKind::Idle, FloorKind::Revoke, FloorKind::Other(14)] {
        call.signal("ann", kind, |message| message.ack_required = true);
    }
    assert_eq!(call.unread, []);
}

#[test]
fn a_datagram_may_hold_a_few_messages() {
    let mut call = three();
    let ssrc = call.phone("ann").ssrc;
    let pair =
        [FloorKind::Request, FloorKind::Release].map(|kind| FloorMessage::new(kind, ssrc).to_vec());
    let from = call.floor_address("ann");
    call.datagram(call.local.floor_port(), from, &pair.concat().repeat(50));
    call.expect("ann", "Granted, Idle, Granted, Idle");
}
