//! A store that fails, and recovers.

use crate::short_data::post::*;

fn cause(world: &mut World) -> Option<String> {
    world.engine(A, |engine, _| engine.store_failure().map(String::from))
}

#[track_caller]
fn assert_turned_away(response: &Response) {
    assert_refused(response, 500, None, "the store is failing");
    assert_eq!(response.get("Retry-After"), Some("5"));
}

#[test]
fn messages_are_refused_while_calls_and_registrations_go_on_and_nothing_is_lost_on_recovery() {
    let scene = Scene::default();
    let (mut world, mut ann) = (scene.start(), ann());
    log_off(&mut world, "cat");
    world.set_store(A, Health::Failing);
    world.log_on("cat", "cat");
    assert_eq!(cause(&mut world).unwrap(), "the disk is full");
    assert_turned_away(&write_to(&mut world, &mut ann, &MEDICS));
    assert_eq!(reached(&mut world), NOBODY);

    let (call, _) = establish(&mut world, "ann", &SessionKind::Call, &criteria(HARBOUR_MEDICS));
    assert_eq!(world.who(joined), MEDICS);
    world.act("ann", |client, _| client.request_floor(call, None)).unwrap();
    world.act("ann", |client, _| client.talk(call, b"go")).unwrap();
    assert_eq!(world.who(speech), MEDICS);
    world.act("ann", |client, now| client.release(now, call)).unwrap();

    world.set_store(A, Health::Working);
    assert_eq!(cause(&mut world), None);
    assert_eq!(write_to(&mut world, &mut ann, &MEDICS).status(), 202);
    assert_eq!(reached(&mut world), MEDICS);
    world.start_server(&scene.file(A));
    write_to(&mut world, &mut ann, &["cat"]);
    assert_eq!(reached(&mut world), ["cat"]);
    world.assert_nothing_is_left();
}

#[test]
fn the_message_that_meets_the_fault_is_refused_and_its_repeat_is_delivered_once() {
    for health in [Health::Failing, Health::Stalled] {
        let (mut world, mut ann) = (Scene::default().start(), ann());
        log_off(&mut world, "cat");
        world.set_store(A, health);
        let request = SDS.by_list(&mut ann, &["ben", "cat"]);
        ann.send(&mut world, &request);
        world.advance(seconds(5));
        assert_turned_away(&ann.outcome(&mut world, &request).unwrap());
        assert_turned_away(&write_to(&mut world, &mut ann, &["ben", "cat"]));
        assert!(cause(&mut world).is_some());

        world.set_store(A, Health::Working);
        assert_eq!(write_to(&mut world, &mut ann, &["ben", "cat"]).status(), 202);
        world.log_on("cat", "cat");
        assert_eq!([texts(&mut world, "ben"), texts(&mut world, "cat")], [["hello"], ["hello"]]);
        world.assert_nothing_is_left();
    }
}

#[test]
fn the_primary_keeps_what_a_partner_with_a_failing_store_refuses() {
    let mut world = Scene::default().start();
    world.set_store(B, Health::Failing);
    world.move_to("gus", HARBOUR);
    assert_eq!(write_to(&mut world, &mut ann(), &["eve"]).status(), 202);
    world.advance(seconds(60));
    assert_eq!(reached(&mut world), NOBODY);
    world.set_store(B, Health::Working);
    world.advance(seconds(120));
    assert_eq!(texts(&mut world, "eve"), ["hello"]);
    world.assert_nothing_is_left();
}
