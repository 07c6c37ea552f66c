//! When a message is acknowledged, and what that is worth after a crash.

use std::time::Duration;

use crate::short_data::post::*;

/// How long each packet takes, where a flow is cut into steps.
const STEP: Duration = Duration::from_millis(10);
/// More steps than a message by criteria takes through two systems.
const STEPS: u32 = 9;

#[test]
fn the_202_waits_for_the_commit_unless_everyone_has_the_message() {
    let (mut world, mut ann) = (Scene::default().start(), ann());
    log_off(&mut world, "cat");
    world.set_store(A, Health::Stalled);
    assert_eq!(write_to(&mut world, &mut ann, &["ben", "eve"]).status(), 202);
    assert_eq!(reached(&mut world), ["ben", "eve"]);

    let request = SDS.by_list(&mut ann, &["ben", "cat"]);
    ann.send(&mut world, &request);
    world.advance(seconds(4));
    assert_eq!(reached(&mut world), ["ben"]);
    assert!(ann.outcome(&mut world, &request).is_none());
    world.set_store(A, Health::Working);
    assert_eq!(ann.outcome(&mut world, &request).unwrap().status(), 202);
}

#[test]
fn a_partner_says_200_for_what_is_delivered_and_202_only_for_what_is_committed() {
    let mut world = Scene::default().without(A).start();
    let mut primary = SDS.partner("cf", A, B);
    log_off(&mut world, "fay");
    world.vanish("gus");
    world.set_store(B, Health::Stalled);
    let requests = ["eve", "fay", "gus"].map(|name| {
        let params = SDS.uri("request-uri", id(name).as_str())
            + &SDS.uri("calling-user-id", "sip:ann@a.example")
            + &SDS.uri("calling-group-id", "sip:fire-7@a.example");
        SDS.request(&mut primary, &SDS.psi("pf", B), &params, "")
    });
    requests.iter().for_each(|request| primary.send(&mut world, request));
    world.advance(seconds(4));
    let mut statuses = |world: &mut World| {
        requests.each_ref().map(|request| Some(primary.outcome(world, request)?.status()))
    };
    assert_eq!(statuses(&mut world), [Some(200), None, None]);
    world.set_store(B, Health::Working);
    assert_eq!(statuses(&mut world), [None, Some(202), Some(202)]);
}

/// Stalls the stores of `victims` at one step and crashes them at another. Fay is offline until
/// afterwards. Returns whether the message was acknowledged.
fn crash(victims: &[&str], by_list: bool, stall_at: u32, crash_at: u32) -> bool {
    let scene = Scene::default();
    let (mut world, mut ann) = (scene.start(), ann());
    let request = if by_list {
        log_off(&mut world, "fay");
        SDS.by_list(&mut ann, &MEDICS)
    } else {
        SDS.by_criteria(&mut ann, HARBOUR_MEDICS)
    };
    world.set_fate(|_| Fate::Delay(STEP));
    ann.send(&mut world, &request);
    world.advance(STEP * stall_at);
    victims.iter().for_each(|domain| world.set_store(domain, Health::Stalled));
    world.advance(STEP * (crash_at - stall_at));
    victims.iter().for_each(|domain| world.vanish(domain));
    world.advance(seconds(1));
    world.set_fate(|_| Fate::Deliver);
    for domain in victims {
        world.set_store(domain, Health::Working);
        world.start_server(&scene.file(domain));
    }
    world.advance(seconds(100));
    if by_list {
        world.log_on("fay", "fay");
    }
    let is_acknowledged = ann.outcome(&mut world, &request).is_some_and(|it| it.status() == 202);
    if is_acknowledged {
        let whole = |event: &_| {
            message(event)
                .filter(|got| got.signalling == HEADER && got.payload.as_deref() == Some(HELLO))
        };
        let case = format!("{victims:?}, by list: {by_list}, steps {stall_at} and {crash_at}");
        assert_eq!(world.who(whole), MEDICS, "{case}");
    }
    is_acknowledged
}

fn crash_at_every_step(victims: &[&str]) {
    for by_list in [true, false] {
        let steps = (0..STEPS).flat_map(|last| (0..=last).map(move |first| (first, last)));
        let acknowledged = steps.filter(|&(first, last)| crash(victims, by_list, first, last));
        assert!(acknowledged.count() >= 30);
    }
}

#[test]
fn what_is_acknowledged_arrives_wherever_the_primary_dies() {
    crash_at_every_step(&[A]);
}

#[test]
fn what_is_acknowledged_arrives_wherever_the_partner_dies() {
    crash_at_every_step(&[B]);
}

#[test]
fn what_is_acknowledged_arrives_wherever_both_die() {
    crash_at_every_step(&[A, B]);
}

#[test]
fn a_retransmitted_or_repeated_message_is_fanned_out_once_even_across_a_restart() {
    let scene = Scene::default();
    let (mut world, mut ann) = (scene.start(), ann());
    let first = SDS.by_criteria(&mut ann, HARBOUR_MEDICS);
    let group = SDS.group(&ann.ask(&mut world, &first));
    assert_eq!(reached(&mut world), MEDICS);
    for restarts in [false, true] {
        if restarts {
            world.start_server(&scene.file(A));
        }
        ann.send(&mut world, &first);
        let repeat = SDS.by_criteria(&mut ann, HARBOUR_MEDICS);
        let answer = ann.ask(&mut world, &repeat);
        assert_eq!((answer.status(), SDS.group(&answer)), (202, group.clone()));
        assert_eq!(reached(&mut world), NOBODY);
    }
    assert_all_is_forgotten(&mut world);
}

#[test]
fn the_same_ids_are_a_new_message_with_other_content_or_after_the_repeat_window() {
    let (mut world, mut ann) = (Scene::default().start(), ann());
    write_to(&mut world, &mut ann, &["eve"]);
    let other = with_payload(SDS.by_list(&mut ann, &["eve"]), b"\x03\x01\x78\0\x04\x01bye");
    ann.ask(&mut world, &other);
    world.advance(seconds(600));
    write_to(&mut world, &mut ann, &["eve"]);
    assert_eq!(texts(&mut world, "eve"), ["hello", "bye", "hello"]);
}

#[test]
fn a_partner_delivers_once_what_a_restarted_primary_sends_again() {
    let scene = Scene::default();
    let mut world = scene.start();
    let way_back = (world.address(B), world.address(A));
    world.set_fate(move |packet| match (packet.from, packet.to) == way_back {
        true => Fate::Lose,
        false => Fate::Deliver,
    });
    assert_eq!(write_to(&mut world, &mut ann(), &["eve"]).status(), 202);
    world.set_fate(|_| Fate::Deliver);
    world.take_record();
    [B, A].iter().for_each(|domain| world.start_server(&scene.file(domain)));
    let record = world.take_record();
    assert_eq!(sent_to(&world, &record, B, "MESSAGE").len(), 1);
    assert_eq!(texts(&mut world, "eve"), ["hello"]);
    world.assert_nothing_is_left();
}
