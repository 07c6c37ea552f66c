//! Priorities, the queue, pre-emption and multi-talker.

use muster_media::*;

use crate::harness::*;

const NAMES: [&str; 5] = ["ann", "ben", "cy", "dee", "ed"];

/// Everyone can queue, and Ann talks with priority 5.
fn ann_talks(settings: FloorSettings) -> Call {
    let mut call = Call::with(settings).of(&NAMES, QUEUEING);
    call.press_with("ann", 5);
    call.forget();
    call
}

#[test]
fn a_priority_is_the_least_of_request_offer_right_and_levels() {
    for (wanted, floor, max_priority, granted) in [
        (Some(3), "mc_priority=9", 9, 3),
        (Some(9), "mc_priority=4", 9, 4),
        (Some(9), "mc_priority=9", 2, 2),
        (Some(200), "mc_queueing", 255, 15),
        (None, "mc_priority=9", 9, 0),
    ] {
        let mut call = Call::empty().of(&["ann"], PLAIN);
        call.join_with("ben", Offer { max_priority, ..call.offer(floor) });
        call.signal("ben", FloorKind::Request, |message| message.priority = wanted);
        assert_eq!(call.messages("ben")[1].priority, Some(granted));
    }
}

#[test]
fn the_queue_is_served_by_priority_then_age_and_told_of_changes() {
    let mut call = ann_talks(FloorSettings::default());
    call.press_with("ben", 1);
    call.press_with("cy", 1);
    call.press_with("dee", 9);
    call.expect("ben", "Queued 1, Queued 2").expect("cy", "Queued 2, Queued 3");
    assert_eq!(call.messages("dee")[0].queue, Some(QueueInfo { position: 1, priority: 9 }));
    call.release("ann");
    call.expect("dee", "Granted").expect("ann", "Taken dee").expect("ben", "Taken dee, Queued 1");
    call.release("dee");
    call.release("ben");
    call.release("cy");
    call.expect("ed", "Taken dee, Taken ben, Taken cy, Idle");
}

#[test]
fn a_repeated_request_keeps_its_place_and_a_changed_one_moves() {
    let mut call = ann_talks(FloorSettings::default());
    call.press("ben");
    call.press("cy");
    call.press("ben");
    call.expect("ben", "Queued 1, Queued 1").expect("cy", "Queued 2");
    call.press_with("cy", 2);
    call.expect("ben", "Queued 2").expect("cy", "Queued 1");
}

#[test]
fn anyone_may_ask_for_its_position() {
    let mut call = ann_talks(FloorSettings::default());
    call.press("ben");
    call.signal("ben", FloorKind::QueuePositionRequest, |_| {});
    call.signal("cy", FloorKind::QueuePositionRequest, |_| {});
    call.expect("ben", "Queued 1, Queued 1").expect("cy", "Queued 254");
}

#[test]
fn releasing_leaving_and_holding_all_give_up_a_place() {
    let mut call = ann_talks(FloorSettings::default());
    NAMES[1..].iter().for_each(|name| call.press(name));
    call.release("ben");
    call.leave("cy");
    call.update("dee", |offer| offer.direction = "inactive");
    call.expect("ben", "Queued 1, Taken ann");
    call.expect("dee", "Queued 3, Queued 2, Queued 1, Deny 5, Taken ann");
    call.leave("ann");
    call.expect("ed", "Queued 4, Queued 3, Queued 2, Queued 1, Granted");
}

#[test]
fn a_full_queue_and_no_queue_deny() {
    let mut call = ann_talks(FloorSettings { queue_depth: 1, ..FloorSettings::default() });
    call.press("ben");
    call.press("cy");
    call.expect("cy", "Deny 7");
    call.press_with("cy", 10);
    call.expect("cy", "Queued 1").expect("ann", "Revoke 4");

    let mut call = ann_talks(FloorSettings { queue_depth: 0, ..FloorSettings::default() });
    call.press("ben");
    call.expect("ben", "Deny 1");
}

#[test]
fn t20_repeats_a_grant_from_the_queue_c20_times_or_until_speech() {
    let mut call = ann_talks(FloorSettings::default());
    call.press("ben");
    call.press("cy");
    call.release("ann");
    call.wait(3999);
    call.expect("ben", "Queued 1, Granted, Granted, Granted").forget();
    call.wait(1);
    call.talk_for("cy", 3);
    call.expect("cy", "Granted").expect("ben", "Taken cy");
}

#[test]
fn a_preempted_talker_is_heard_until_it_releases() {
    let mut call = ann_talks(FloorSettings::default());
    call.press_with("ben", 9);
    call.expect("ann", "");
    call.press_with("cy", 10);
    call.expect("ann", "Revoke 4").expect("cy", "Queued 1").expect("ben", "Queued 1, Queued 2");
    let packet = call.talk("ann");
    assert_eq!(call.heard("cy"), [packet]);
    call.release("ann");
    call.expect("cy", "Granted").expect("ann", "Taken cy");
}

#[test]
fn preemption_needs_no_queueing_and_no_release() {
    let mut call = Call::empty().of(&NAMES, PLAIN);
    call.press("ann");
    call.forget();
    call.press_with("ben", 10);
    call.press_with("cy", 12);
    call.talk_for("ann", 3);
    call.expect("ann", "Revoke 4, Revoke 4, Revoke 4, Taken cy");
    call.expect("cy", "Granted").expect("ben", "Taken cy, Deny 1");
}

#[test]
fn no_preemption_among_equals_without_the_right_or_when_turned_off() {
    let mut call = Call::empty().of(&["ann", "ben"], PLAIN);
    call.join_with("cy", Offer { max_priority: 9, ..call.offer(PLAIN) });
    call.press_with("ann", 12);
    call.press_with("ben", 12);
    call.press_with("cy", 15);
    call.expect("ann", "Granted").expect("ben", "Taken ann, Deny 1");
    call.expect("cy", "Idle, Taken ann, Deny 1");

    let mut call =
        ann_talks(FloorSettings { preemptive_priority: None, ..FloorSettings::default() });
    call.press_with("ben", 15);
    call.expect("ann", "").expect("ben", "Queued 1");
}

fn two_talk() -> Call {
    let mut call = ann_talks(FloorSettings { max_talkers: 2, ..FloorSettings::default() });
    call.press_with("ben", 3);
    call
}

#[test]
fn several_talkers_hear_each_other_and_are_all_listed() {
    let mut call = two_talk();
    call.expect("ben", "Granted").expect("ann", "Taken ben");
    let taken = &call.messages("cy")[0];
    assert!(taken.indicator.unwrap().contains(Indicator::MULTI_TALKER));
    assert_eq!(taken.granted_users, ["sip:ann@a.example".into(), "sip:ben@a.example".into()]);
    let (first, second) = (call.talk("ann"), call.talk("ben"));
    assert_eq!(call.heard("cy"), [first.clone(), second.clone()]);
    assert_eq!((call.heard("ann"), call.heard("ben")), (vec![second], vec![first]));
}

#[test]
fn the_floor_is_idle_only_after_the_last_of_several_talkers() {
    let mut call = two_talk();
    call.press("cy");
    call.forget();
    call.release("ann");
    call.expect("cy", "ReleaseMultiTalker ann, Granted");
    call.leave("ben");
    call.release("cy");
    call.expect("ed", "ReleaseMultiTalker ann, Taken cy, ReleaseMultiTalker ben, Idle");
}

#[test]
fn each_preemption_takes_the_lowest_of_several_talkers() {
    let mut call = two_talk();
    call.forget();
    call.press_with("cy", 10);
    call.expect("ben", "Revoke 4").expect("ann", "");
    call.press_with("dee", 11);
    call.expect("ben", "").expect("ann", "Revoke 4");
    call.wait(3000);
    assert!(call.told("ed").ends_with("Taken dee, ReleaseMultiTalker ben, Taken cy"));
}
