//! A node that dies, one that drains, and a store that is away.

use super::*;

#[test]
fn an_heir_ends_the_calls_of_a_dead_node_in_both_systems() {
    for kind in [SessionKind::Call, SessionKind::Sds] {
        let mut world = start(&Scene::default());
        establish(&mut world, "ann", &kind, &criteria(HARBOUR_MEDICS));
        let (own, _) = establish(&mut world, "dan", &kind, &listed(&["cat"]));
        world.vanish(TWO);
        world.bequeath(TWO, ONE);
        let told = world.who(|event| ended(event).filter(|why| why == "the server node failed"));
        assert_eq!(told, ["ann", "ben", "eve", "fay"]);
        assert_eq!((world.load(B).watches, world.load(ONE).groups), (0, 1));

        world.act("dan", |client, now| client.release(now, own)).unwrap();
        world.assert_nothing_is_left();
    }
}

#[test]
fn an_heir_delivers_what_was_acknowledged_and_sends_nothing_of_its_own_again() {
    let mut world = start(&Scene::default());
    log_off(&mut world, "ben");
    assert_eq!(send_text(&mut world, "ann", &listed(&["ben", "cat"]), "hers").status, 202);
    world.vanish("cat");
    assert_eq!(send_text(&mut world, "dan", &listed(&["cat"]), "his").status, 202);
    world.vanish(TWO);
    world.take_record();
    world.bequeath(TWO, ONE);
    assert!(!world.take_record().iter().any(|it| it.is("MESSAGE")));
    log_on_at(&mut world, "ben", "ben", THREE);
    assert_eq!(texts(&mut world, "ben"), ["hers"]);
}

#[test]
fn a_report_waits_for_the_heir_of_its_message() {
    let mut world = start(&Scene::default());
    send_asking(&mut world, &listed(&["ben"]), DispositionRequest::Read);
    let got = world.expect("ben", message);
    world.vanish(TWO);
    world.act("ben", |client, now| client.mark_read(now, &got));
    world.advance(seconds(3));
    assert_eq!(heard(&mut world), NOBODY);
    world.bequeath(TWO, THREE);
    assert_eq!(heard(&mut world), ["ben Read"]);
}

#[test]
fn an_heir_goes_on_with_a_partner_s_watch_and_reports_what_changed_meanwhile() {
    let mut world = start(&Scene::default());
    establish(&mut world, "eve", &SessionKind::Call, &criteria(HARBOUR_MEDICS));
    world.vanish(ONE);
    world.move_to("cat", HARBOUR);
    world.take_record();
    world.bequeath(ONE, THREE);
    assert_eq!(world.load(THREE).watches, 1);
    let is_addition = |it: &muster_tests::Packet| {
        it.contains("add-participants-request") && it.contains("sip:cat@")
    };
    assert!(world.take_record().iter().any(|it| it.from == address(THREE) && is_addition(it)));
}

#[test]
fn without_the_store_calls_start_and_messages_are_refused_until_it_is_back() {
    let mut world = start(&Scene::default());
    [ONE, TWO, THREE].into_iter().for_each(|node| world.set_store(node, Health::Failing));
    establish(&mut world, "ann", &SessionKind::Call, &criteria(HARBOUR_MEDICS));
    assert_eq!(world.who(joined), MEDICS);
    assert_eq!(send_text(&mut world, "ann", &listed(&["ben"]), "hi").status, 500);
    log_on_at(&mut world, "car", "cat", ONE);
    world.move_to("car", HARBOUR);
    assert_eq!(world.who(joined), NOBODY);

    [ONE, TWO, THREE].into_iter().for_each(|node| world.set_store(node, Health::Working));
    assert_eq!(world.who(joined), ["car", "cat"]);
    assert_eq!(send_text(&mut world, "ann", &listed(&["ben"]), "hi").status, 202);
}

#[test]
fn a_node_that_is_dead_while_the_store_is_away_holds_up_one_request_and_not_the_next() {
    let mut world = start(&Scene::default());
    world.vanish(THREE);
    for (group, wait) in [("sip:g1@a.example", 4), ("sip:g2@a.example", 0)] {
        let (to, options) =
            (listed(&["cat"]), Options { group: group.parse().ok(), ..Options::default() });
        world
            .act("dan", |client, now| client.start(now, &SessionKind::Call, &to, &options))
            .unwrap();
        world.advance(seconds(wait));
        assert_eq!(world.expect("dan", joined).1.id, options.group);
    }
}

#[test]
fn a_draining_node_refuses_new_work_and_probes_while_its_call_lives_on() {
    let mut world = start(&Scene::default());
    let (call, _) = establish(&mut world, "ann", &SessionKind::Call, &criteria(HARBOUR_MEDICS));
    world.who(joined);
    world.engine(TWO, |engine, _| engine.drain());
    assert_eq!(send_text(&mut world, "cat", &listed(&["ben"]), "hi").status, 503);
    let mut dispatcher =
        Peer::new("127.0.1.1:5060".parse().unwrap(), address(TWO), "sip:probe@a.example");
    let probe = dispatcher.request("OPTIONS", "sip:127.0.0.21");
    assert_eq!(dispatcher.ask(&mut world, &probe).status(), 503);

    world.move_to("gus", HARBOUR);
    assert_eq!(world.who(joined), ["gus"]);
    assert!(world.engine(TWO, |engine, _| engine.has_calls()));
    world.act("ann", |client, now| client.release(now, call)).unwrap();
    assert!(!world.engine(TWO, |engine, _| engine.has_calls()));
}
