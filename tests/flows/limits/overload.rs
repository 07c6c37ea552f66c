//! A server whose inputs wait too long. The test says how long they have waited, as the run loop does.

use std::{collections::BTreeSet, time::Duration};

use muster_bodies::{DispositionRequest, Service};
use muster_client::{Event, Options, SessionKind};
use muster_tests::{B, HARBOUR, TOWN, logged};

use super::{sizes::question, *};
use crate::steps::*;

const TICK: Duration = Duration::from_millis(100);

/// From now on the inputs of a system have waited this many milliseconds.
fn wait(world: &mut World, domain: &str, millis: u64) {
    world.engine(domain, |engine, now| {
        engine.handle_backlog(now, Duration::from_millis(millis), false)
    });
}

/// A late message each tick. Returns how many were taken.
fn flood(world: &mut World, peer: &mut Peer, indicator: &str, ticks: usize) -> usize {
    let is_taken = |_: &usize| {
        world.advance(TICK);
        wait(world, A, 600);
        attempt(world, SDS, peer, indicator).status() == 202
    };
    (0..ticks).filter(is_taken).count()
}

/// Whether a normal, an imminent peril and an emergency request are taken.
fn taken(world: &mut World, form: Form, peer: &mut Peer) -> [bool; 3] {
    [NORMAL, PERIL, EMERGENCY].map(|indicator| match attempt(world, form, peer, indicator) {
        refusal if refusal.status() == 503 => false,
        accepted => {
            form.finish(world, peer, &accepted);
            true
        }
    })
}

fn overload(world: &mut World, ann: &mut Peer) {
    assert_eq!(flood(world, ann, NORMAL, 21), 20);
    assert_eq!(level(world), Overload::Normal);
    while world.find("ben", message).is_some() {}
}

#[test]
fn normal_work_goes_first_and_emergencies_last_and_they_return_in_reverse() {
    let (mut world, mut ann) = (scene("").start(), ann());
    overload(&mut world, &mut ann);
    assert_eq!(BOTH.map(|form| taken(&mut world, form, &mut ann)), [[false, true, true]; 2]);
    flood(&mut world, &mut ann, PERIL, 21);
    assert_eq!(BOTH.map(|form| taken(&mut world, form, &mut ann)), [[false, false, true]; 2]);
    flood(&mut world, &mut ann, EMERGENCY, 21);
    assert_eq!(BOTH.map(|form| taken(&mut world, form, &mut ann)), [[false; 3]; 2]);

    // Even now, each is taken as soon as the queue is short enough for it.
    for (millis, kinds) in [(501, 0), (500, 1), (251, 1), (250, 2), (51, 2), (50, 3)] {
        wait(&mut world, A, millis);
        assert_eq!(taken(&mut world, SDS, &mut ann), [3, 2, 1].map(|rank| rank <= kinds));
    }
    for expected in [Overload::Emergency, Overload::ImminentPeril, Overload::Normal] {
        world.advance(seconds(5) - TICK);
        assert_eq!(level(&mut world), expected);
        world.advance(TICK);
    }
    wait(&mut world, A, 600);
    assert_eq!((level(&mut world), taken(&mut world, CALL, &mut ann)), (Overload::None, [true; 3]));
    world.assert_nothing_is_left();
}

#[test]
fn no_flood_of_normal_work_shuts_out_emergencies() {
    let (mut world, mut ann) = (scene("").start(), ann());
    overload(&mut world, &mut ann);
    for _ in 0..30 {
        assert_eq!(flood(&mut world, &mut ann, NORMAL, 9), 0);
        assert_eq!(flood(&mut world, &mut ann, EMERGENCY, 1), 1);
    }
    assert_eq!(level(&mut world), Overload::Normal);
}

#[test]
fn overload_lasts_while_the_queue_keeps_coming_back() {
    let (mut world, mut ann) = (scene("").start(), ann());
    overload(&mut world, &mut ann);
    for _ in 0..3 {
        wait(&mut world, A, 0);
        world.advance(seconds(4));
        wait(&mut world, A, 60);
        assert_eq!(attempt(&mut world, SDS, &mut ann, NORMAL).status(), 503);
    }
    world.advance(seconds(5));
    assert_eq!(attempt(&mut world, SDS, &mut ann, NORMAL).status(), 202);
}

#[test]
fn bursts_pauses_and_a_backlog_without_new_work_are_no_overload() {
    let (mut world, mut ann) = (scene("").start(), ann());
    let recover = |world: &mut World| {
        assert_eq!(level(world), Overload::None);
        world.advance(seconds(1));
        wait(world, A, 0);
    };
    for _ in 0..2 {
        assert_eq!(flood(&mut world, &mut ann, NORMAL, 20), 20);
        recover(&mut world);
    }
    for _ in 0..3 {
        world.advance(seconds(30));
        wait(&mut world, A, 30_000);
        (0..20).for_each(|_| assert_eq!(attempt(&mut world, SDS, &mut ann, NORMAL).status(), 202));
    }
    recover(&mut world);
    for _ in 0..100 {
        world.advance(TICK);
        wait(&mut world, A, 5000);
    }
    assert_eq!(taken(&mut world, SDS, &mut ann), [true; 3]);
    recover(&mut world);
}

#[test]
fn a_queue_that_is_about_to_overflow_is_overload_at_once() {
    let (mut world, mut ann) = (scene("").start(), ann());
    let statuses = [(); 17].map(|()| {
        world.engine(A, |engine, now| engine.handle_backlog(now, Duration::ZERO, true));
        attempt(&mut world, SDS, &mut ann, NORMAL).status()
    });
    assert_eq!((&statuses[..16], statuses[16]), (&[202; 16][..], 503));
    assert_eq!(taken(&mut world, CALL, &mut ann), [false, true, true]);
}

#[test]
fn refusals_spread_their_retry_after_and_share_their_log_lines() {
    let (mut world, mut ann) = (scene("[limits]\nretry_after = 3").start(), ann());
    let (waits, lines) = logged(|| {
        overload(&mut world, &mut ann);
        let waits = BTreeSet::from_iter((0..40).map(|_| {
            let refusal = attempt(&mut world, CALL, &mut ann, NORMAL);
            assert_refused(&refusal, 503, None, "overloaded: requests come faster");
            refusal.get("Retry-After").unwrap().to_owned()
        }));
        world.advance(seconds(10));
        waits
    });
    assert_eq!(Vec::from_iter(waits), ["1", "2", "3"]);
    assert_eq!(world.engine(A, |engine, _| engine.refused_for_overload()), 41);
    let lines = Vec::from_iter(lines.iter().filter(|line| !line.contains("short data")));
    assert_eq!(lines.len(), 3, "{lines:#?}");
    for (line, text) in lines.iter().zip(["new work is refused", "refused=41", "overload is over"])
    {
        assert!(line.contains(text), "{lines:#?}");
    }
}

#[test]
fn a_request_that_was_refused_stays_refused_when_it_is_retransmitted() {
    let (mut world, mut ann) = (scene("").start(), ann());
    overload(&mut world, &mut ann);
    let request = fresh(SDS, &mut ann, "ben", NORMAL);
    assert_eq!(ann.ask(&mut world, &request).status(), 503);
    wait(&mut world, A, 0);
    ann.send(&mut world, &request);
    assert!(reached(&mut world).is_empty());
}

#[test]
fn a_claim_to_priority_counts_only_with_the_right() {
    let (mut world, mut ann) = (scene("").start(), ann());
    overload(&mut world, &mut ann);
    let mut dan = Peer::client(2, "dan");
    assert_eq!(BOTH.map(|form| taken(&mut world, form, &mut dan)), [[false; 3]; 2]);
    let claim = fresh(CALL, &mut ann, "ben", NORMAL).header("Resource-Priority", "mcpttp.15");
    assert_eq!(ann.ask(&mut world, &claim).status(), 503);
    for (name, status) in [("dan", 503), ("ann", 200)] {
        let outcome = world.request(name, |client, now| {
            client.alert(now, Service::Mcptt, "role=pilot", &Options::default())
        });
        assert_eq!(outcome.status, status);
    }
}

#[test]
fn a_running_group_goes_on_in_every_way() {
    let (mut world, mut ann) = (scene("").start(), ann());
    let (call, group) = establish(&mut world, "dan", &SessionKind::Call, &criteria(HARBOUR_MEDICS));
    let (bens, bens_group) = world.expect("ben", joined);
    let options = Options { disposition: Some(DispositionRequest::Read), ..Options::default() };
    world.request("dan", |client, now| {
        client.send_message(now, &criteria("role=medic"), &options, "read me").unwrap()
    });
    let got = world.expect("cat", message);
    world.who(joined);
    overload(&mut world, &mut ann);
    flood(&mut world, &mut ann, PERIL, 22);
    flood(&mut world, &mut ann, EMERGENCY, 22);
    assert_eq!(level(&mut world), Overload::Emergency);

    world.move_to("cat", HARBOUR);
    world.move_to("gus", HARBOUR);
    world.move_to("fay", TOWN);
    assert_eq!([world.who(joined), world.who(ended)], [vec!["cat", "gus"], vec!["fay"]]);
    world.act("ben", |client, now| client.leave(now, bens)).unwrap();
    world.act("ben", |client, now| client.rejoin(now, &bens_group, &Options::default()));
    world
        .act("dan", |client, now| client.add_users(now, call, &[muster_tests::id("hal")]))
        .unwrap();
    assert_eq!(world.who(joined), ["ben", "hal"]);
    world.act("dan", |client, now| client.watch(now, &group, 60));
    world.expect("dan", |event| matches!(event, Event::Roster { .. }).then_some(()));
    world.act("dan", |client, _| client.request_floor(call, None)).unwrap();
    world.act("dan", |client, _| client.talk(call, b"go")).unwrap();
    assert_eq!(world.who(speech), ["ben", "cat", "eve", "gus", "hal"]);
    world.act("cat", |client, now| client.mark_read(now, &got));
    world.expect("dan", |event| matches!(event, Event::Disposition { .. }).then_some(()));
    world.log_on("ben 2", "ben");
    let probe = ann.request("OPTIONS", CALL.psi("pf", A));
    assert_eq!(ann.ask(&mut world, &probe).status(), 200);

    assert_eq!(attempt(&mut world, CALL, &mut ann, EMERGENCY).status(), 503);
    world.act("dan", |client, now| client.release(now, call)).unwrap();
    world.assert_nothing_is_left();
}

#[test]
fn a_partner_s_groups_go_on_and_its_word_on_priority_is_taken() {
    let mut world = scene("").user("hal", "grant = ['emergency']").start();
    let mut ann = ann();
    let (call, _) = establish(&mut world, "hal", &SessionKind::Call, &criteria(HARBOUR_MEDICS));
    world.who(joined);
    overload(&mut world, &mut ann);
    world.move_to("cat", HARBOUR);
    assert_eq!(world.who(joined), ["cat"]);
    world.act("hal", |client, now| client.release(now, call)).unwrap();

    let dan = muster_client::Addressees::List(vec![muster_tests::id("dan")]);
    for (emergency, joiners) in [(false, vec![]), (true, vec!["dan", "hal"])] {
        let options = Options { emergency, ..Options::default() };
        world
            .act("hal", |client, now| client.start(now, &SessionKind::Call, &dan, &options))
            .unwrap();
        assert_eq!(world.who(joined), joiners);
    }
    // The partner keeps a message that was refused, and brings it afterwards.
    assert_eq!(send_text(&mut world, "hal", &dan, "later").status, 202);
    assert!(world.find("dan", message).is_none());
    world.advance(seconds(60));
    world.expect("dan", message);
}

#[test]
fn a_partner_s_new_question_ranks_with_imminent_peril() {
    let (mut world, mut ann) = (scene("").without(B).start(), ann());
    let mut partner = CALL.partner("cf", B, A);
    let mut ask = |world: &mut World, group| {
        let request = question(&mut partner, group, "role=pilot");
        partner.ask(world, &request).status()
    };
    overload(&mut world, &mut ann);
    assert_eq!(ask(&mut world, 1), 200);
    flood(&mut world, &mut ann, PERIL, 22);
    assert_eq!([1, 2].map(|group| ask(&mut world, group)), [200, 503]);
}

#[test]
fn a_partner_s_running_group_by_list_gains_members_and_a_report_s_octet_opens_no_door() {
    let (mut world, mut ann) = (scene("").without(B).start(), ann());
    let mut partner = CALL.partner("cf", B, A);
    let mut invite = |world: &mut World, name: &str, group: &str| {
        let params = CALL.uri("request-uri", &format!("sip:{name}@{A}"))
            + &CALL.uri("calling-user-id", "sip:eve@b.example")
            + &CALL.uri("calling-group-id", &format!("sip:{group}@{B}"));
        let request = CALL.request(&mut partner, &CALL.psi("pf", A), &params, "");
        let request = request.set("Contact", format_args!("{};isfocus", partner.contact()));
        partner.ask(world, &request).status()
    };
    assert_eq!(invite(&mut world, "cat", "running"), 200);
    overload(&mut world, &mut ann);
    assert_eq!(["new", "running"].map(|group| invite(&mut world, "dan", group)), [503, 200]);

    flood(&mut world, &mut ann, PERIL, 22);
    let disguised = question(&mut partner, 1, "role=pilot").part(SIGNALLING, b"\x05");
    assert_eq!(partner.ask(&mut world, &disguised).status(), 503);
}
