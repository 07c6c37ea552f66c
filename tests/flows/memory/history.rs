//! The record of each group, and how long history is kept.

use muster_client::Answering;

use crate::short_data::post::*;

/// Each line of the record: seconds since the first, what, who and why.
fn record(world: &World) -> Vec<String> {
    let mut start = None;
    let line = |row| {
        let Change::GroupEvent(_, date, it) = row else { unreachable!() };
        let time = (date.0 - *start.get_or_insert(date.0)) / 1000;
        let user = it.user.map_or("-".into(), name_in);
        format!("{time} {:?} {user} {}", it.what, it.cause).trim().to_owned()
    };
    world.stored(A, Table::GroupEvents).into_iter().map(line).collect()
}

#[test]
fn the_record_says_who_was_invited_joined_or_left_when_and_why() {
    for kind in [SessionKind::Call, SessionKind::Sds] {
        let mut world = Scene::default().start();
        world.act("fay", |client, _| client.set_answering(Answering::Decline));
        let (session, _) = establish(&mut world, "ann", &kind, &criteria(HARBOUR_MEDICS));
        world.advance(seconds(3));
        world.move_to("eve", TOWN);
        world.advance(seconds(4));
        let (bens, _) = world.expect("ben", joined);
        world.act("ben", |client, now| client.leave(now, bens)).unwrap();
        world.act("ann", |client, now| client.release(now, session)).unwrap();
        let record = record(&world);
        for start in [
            "0 CallStarted ann role=medic,area=harbour",
            "0 Invited ben meets the criteria",
            "0 Invited fay meets the criteria",
            "0 Joined ann",
            "0 Joined eve",
            "0 DidNotJoin fay 480",
            "3 Removed eve no longer meets the criteria",
            "7 Left ben ",
            "7 CallEnded - ",
        ] {
            assert!(record.iter().any(|line| line.starts_with(start)), "{start} in {record:#?}");
        }
    }
}

#[test]
fn the_record_says_that_a_group_died_with_the_server() {
    let scene = Scene::default();
    let mut world = scene.start();
    establish(&mut world, "ann", &SessionKind::Call, &listed(&["ben"]));
    world.advance(seconds(2));
    world.start_server(&scene.file(A));
    assert_eq!(record(&world).last().unwrap(), "2 Lost - the server restarted");
}

#[test]
fn history_goes_after_the_retention_but_an_undelivered_message_stays() {
    let lines = "[store]\nretention = '1h'\n[short_data]\nreport_lifetime = '10m'";
    let mut world = Scene::default().config(A, lines).start();
    let (session, _) = establish(&mut world, "ann", &SessionKind::Call, &listed(&["ben"]));
    world.act("ann", |client, now| client.release(now, session)).unwrap();
    send_asking(&mut world, &listed(&["ben"]), DispositionRequest::Delivery);
    log_off(&mut world, "cat");
    send_text(&mut world, "ann", &listed(&["cat"]), "later");
    let rows = |world: &World| {
        [Table::Messages, Table::Recipients, Table::Reports, Table::Contents]
            .map(|table| world.stored(A, table).len())
    };
    world.advance(seconds(3599));
    assert_eq!((rows(&world), record(&world).is_empty()), ([3, 3, 1, 1], false));
    world.advance(seconds(2));
    assert_eq!((rows(&world), record(&world).is_empty()), ([1, 1, 0, 1], true));
    world.log_on("cat", "cat");
    assert_eq!(texts(&mut world, "cat"), ["later"]);
}

#[test]
fn only_so_many_delivered_messages_are_remembered() {
    let mut world = Scene::default().config(A, "[short_data]\nmax_remembered = 3").start();
    for _ in 0..10 {
        send_text(&mut world, "ann", &listed(&["ben"]), "hi");
    }
    world.advance(seconds(70));
    assert_eq!(world.engine(A, |engine, _| engine.remembered()), 3);
    assert_all_is_forgotten(&mut world);
}
