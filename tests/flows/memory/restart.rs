//! What a server still knows after a crash, and what it settles.

use crate::short_data::post::*;

fn kinds() -> [SessionKind; 2] {
    [SessionKind::Call, SessionKind::Sds]
}

fn restart_both(world: &mut World, scene: &Scene) {
    [A, B].iter().for_each(|domain| world.start_server(&scene.file(domain)));
}

#[test]
fn bindings_aliases_and_locations_survive() {
    let scene =
        Scene::default().user("cat", "aliases = ['sip:*']").user("gus", "aliases = ['sip:*']");
    let mut world = scene.start();
    for (name, alias) in [("cat", "sip:pilot@a.example"), ("gus", "sip:pilot@b.example")] {
        let alias = [alias.parse().unwrap()];
        let set = world
            .request(name, |client, now| client.set_aliases(now, Service::Mcdata, &alias, false));
        assert_eq!(set.status, 200);
    }
    log_off(&mut world, "fay");
    restart_both(&mut world, &scene);
    for (text, names) in [(HARBOUR_MEDICS, ["ben", "eve"]), ("alias=sip:pilot@*", ["cat", "gus"])] {
        assert_eq!(send_text(&mut world, "ann", &criteria(text), "hi").status, 202);
        assert_eq!(reached(&mut world), names);
    }
}

#[test]
fn locations_and_bindings_grow_old_while_the_server_is_down() {
    let scene = Scene::default().without(B).partner(A, B, "ask = false");
    let mut world = scene.start();
    world.vanish(A);
    world.advance(seconds(601));
    world.start_server(&scene.file(A));
    assert_eq!(send_text(&mut world, "ann", &criteria(HARBOUR_MEDICS), "hi").status, 403);
    assert_eq!(send_text(&mut world, "ann", &criteria("role=medic"), "hi").status, 202);

    ["ann", "ben", "cat", "dan", A].iter().for_each(|name| world.vanish(name));
    world.advance(seconds(3600));
    world.start_server(&scene.file(A));
    assert_eq!([world.stored(A, Table::Bindings), world.stored(A, Table::Points)].concat(), []);
}

#[test]
fn a_registration_is_answered_once_a_crash_cannot_undo_it() {
    let (mut world, mut ann) = (Scene::default().servers(), ann());
    world.set_store(A, Health::Stalled);
    let register = ann.register();
    ann.send(&mut world, &register);
    assert!(ann.outcome(&mut world, &register).is_none());
    world.set_store(A, Health::Working);
    assert_eq!(ann.outcome(&mut world, &register).unwrap().status(), 200);
}

#[test]
fn a_provisioned_user_survives_until_removed() {
    let scene = Scene::default();
    let mut world = scene.start();
    let mut kim = muster_directory::UserProfile::new(id("kim"));
    kim.attributes.push(("role".into(), vec!["pilot".into()]));
    world.engine(A, |engine, now| engine.provision_user(now, kim)).unwrap();
    world.log_on("kim", "kim");
    restart_both(&mut world, &scene);
    send_text(&mut world, "ann", &criteria("role=pilot"), "hi");
    assert_eq!(reached(&mut world), ["kim"]);

    world.engine(A, |engine, now| engine.remove_user(now, &id("kim"))).unwrap();
    assert_eq!(
        (world.stored(A, Table::Users).len(), world.stored(A, Table::Bindings).len()),
        (0, 4)
    );
    restart_both(&mut world, &scene);
    assert_eq!(world.request("kim", |client, now| client.register(now, &[])).status, 404);
}

#[test]
fn a_watch_resumes_and_reports_what_changed_meanwhile_and_what_changes_next() {
    for kind in kinds() {
        let scene = Scene::default();
        let mut world = scene.start();
        let (session, _) = establish(&mut world, "ann", &kind, &criteria("role=officer"));
        assert_eq!(world.who(joined), ["dan", "hal"]);
        let promoted = scene.file(B).replacen("role = 'medic'", "role = 'officer'", 1);
        world.start_server(&promoted);
        assert_eq!((world.who(joined), world.load(B).watches), (vec!["eve".into()], 1));
        world.events("eve");
        world.take_record();
        log_off(&mut world, "eve");
        assert!(world.take_record().iter().any(|it| it.contains("remove-participants-request")));

        world.act("ann", |client, now| client.release(now, session)).unwrap();
        assert_eq!(world.stored(B, Table::Watches), []);
        world.assert_nothing_is_left();
    }
}

#[test]
fn a_notification_that_the_crash_swallowed_is_sent_after_it() {
    let scene = Scene::default();
    let mut world = scene.start();
    establish(&mut world, "ann", &SessionKind::Call, &criteria("area=harbour,role=medic"));
    assert_eq!(world.who(joined), MEDICS);
    let primary = world.address(A);
    world.set_fate(move |packet| if packet.to == primary { Fate::Lose } else { Fate::Deliver });
    world.move_to("gus", HARBOUR);
    world.set_fate(|_| Fate::Deliver);
    world.start_server(&scene.file(B));
    assert_eq!(world.who(joined), ["gus"]);
}

#[test]
fn participants_of_a_group_that_died_get_a_bye_and_the_partner_is_released() {
    for kind in kinds() {
        let scene = Scene::default();
        let mut world = scene.start();
        establish(&mut world, "ann", &kind, &criteria(HARBOUR_MEDICS));
        world.take_record();
        world.start_server(&scene.file(A));
        let told = world.who(|event| ended(event).filter(|why| why == "the server restarted"));
        assert_eq!(told, ["ann", "ben", "eve", "fay"]);
        assert!(world.take_record().iter().any(|it| it.contains("release-notification-request")));
        world.assert_nothing_is_left();
        for table in [Table::Dialogs, Table::Questions, Table::LiveGroups, Table::Watches] {
            assert_eq!([world.stored(A, table), world.stored(B, table)].concat(), []);
        }
    }
}

#[test]
fn a_partner_that_died_ends_the_calls_that_it_relayed_on_both_sides() {
    for kind in kinds() {
        let scene = Scene::default();
        let mut world = scene.start();
        establish(&mut world, "ann", &kind, &listed(&MEDICS));
        world.start_server(&scene.file(B));
        assert_eq!(world.who(ended), ["eve", "fay"]);
        assert_eq!((world.load(A).groups, world.load(A).dialogs), (1, 2));
    }
}
