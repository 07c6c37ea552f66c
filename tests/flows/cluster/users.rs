//! What a user does at one node holds at every node.

use muster_directory::UserProfile;

use super::*;

const PILOT: &str = "sip:pilot@a.example";

fn with_pilot() -> Scene {
    let rule = format!("[[alias]]\nid = '{PILOT}'\nmax_holders = 1\ntake_over = true");
    let may = "aliases = ['sip:*']\ngrant = ['take-over-alias']";
    Scene::default().config(A, &rule).user("ben", may).user("cat", may)
}

fn take_pilot(world: &mut World, name: &str) {
    let alias = [PILOT.parse().unwrap()];
    let set =
        world.request(name, |client, now| client.set_aliases(now, Service::Mcdata, &alias, true));
    assert_eq!(set.status, 200);
}

fn pilots(world: &mut World) -> Vec<String> {
    send_text(world, "ann", &criteria(&format!("alias={PILOT},system={A}")), "hi");
    reached(world)
}

#[test]
fn a_call_follows_who_registers_moves_and_logs_off_at_another_node() {
    let mut world = start(&Scene::default());
    log_off(&mut world, "ben");
    establish(&mut world, "ann", &SessionKind::Call, &criteria(HARBOUR_MEDICS));
    assert_eq!(world.who(joined), ["eve", "fay"]);

    log_on_at(&mut world, "ben", "ben", THREE);
    assert_eq!(world.who(joined), NOBODY);
    world.move_to("ben", HARBOUR);
    assert_eq!(world.who(joined), ["ben"]);
    world.move_to("ben", TOWN);
    assert_eq!(world.who(ended), ["ben"]);
    assert_eq!([ONE, TWO, THREE].map(|node| world.load(node).groups), [0, 1, 0]);
}

#[test]
fn an_alias_and_its_take_over_hold_on_every_node_whichever_row_comes_first() {
    let mut world = start(&with_pilot());
    for name in ["ben", "cat", "ben"] {
        take_pilot(&mut world, name);
        assert_eq!(pilots(&mut world), [name]);
    }
}

#[test]
fn a_message_that_waits_on_one_node_goes_out_when_its_recipient_registers_at_another() {
    let mut world = start(&Scene::default());
    log_off(&mut world, "ben");
    assert_eq!(send_text(&mut world, "ann", &listed(&["ben"]), "later").status, 202);
    log_on_at(&mut world, "ben", "ben", THREE);
    assert_eq!(texts(&mut world, "ben"), ["later"]);
}

#[test]
fn a_user_of_the_api_comes_changes_and_goes_on_every_node() {
    let mut world = start(&Scene::default());
    let with_role = |role: &str| UserProfile {
        attributes: vec![("role".into(), vec![role.into()])],
        ..UserProfile::new(id("kim"))
    };
    world.engine(ONE, |engine, now| engine.provision_user(now, with_role("cook"))).unwrap();
    log_on_at(&mut world, "kim", "kim", THREE);
    world.engine(THREE, |engine, now| engine.change_user(now, with_role("pilot"))).unwrap();
    send_text(&mut world, "ann", &criteria("role=pilot"), "hi");
    assert_eq!(reached(&mut world), ["kim"]);

    world.engine(TWO, |engine, now| engine.remove_user(now, &id("kim"))).unwrap();
    for node in [ONE, TWO, THREE] {
        assert!(world.engine(node, |engine, _| engine.directory().user(&id("kim")).is_none()));
    }
}

#[test]
fn two_clients_that_register_at_two_nodes_at_once_are_both_kept() {
    let mut world = start(&Scene::default());
    [ONE, TWO].into_iter().for_each(|node| world.set_deaf(node, true));
    log_on_at(&mut world, "car", "dan", ONE);
    log_on_at(&mut world, "desk", "dan", TWO);
    [ONE, TWO].into_iter().for_each(|node| world.set_deaf(node, false));
    assert_eq!([ONE, TWO, THREE].map(|node| clients(&mut world, node, "dan")), [3; 3]);
}

#[test]
fn a_log_off_is_not_undone_by_a_change_that_was_stored_before_it() {
    let mut world = start(&Scene::default());
    world.set_deaf(ONE, true);
    log_on_at(&mut world, "desk", "dan", TWO);
    log_off(&mut world, "dan");
    world.set_deaf(ONE, false);
    assert_eq!([ONE, TWO, THREE].map(|node| clients(&mut world, node, "dan")), [1; 3]);
    send_text(&mut world, "ann", &listed(&["dan"]), "hi");
    assert_eq!(reached(&mut world), ["desk"]);
}

#[test]
fn of_two_reports_at_two_nodes_every_node_keeps_the_one_that_was_stored_last() {
    let mut world = start(&Scene::default());
    [ONE, TWO].into_iter().for_each(|node| world.set_deaf(node, true));
    for (node, point) in [(ONE, HARBOUR), (TWO, TOWN)] {
        world
            .engine(node, |engine, now| engine.set_location(now, &id("dan"), Some(point), None))
            .unwrap();
    }
    [ONE, TWO].into_iter().for_each(|node| world.set_deaf(node, false));
    for node in [ONE, TWO, THREE] {
        let point =
            world.engine(node, |engine, now| engine.directory().location(now, &id("dan"))?.point);
        assert!((point.unwrap().latitude - TOWN.latitude).abs() < 1e-6, "{node}");
    }
}

#[test]
fn a_node_that_is_behind_lets_users_expire_only_for_itself_and_then_catches_up() {
    let mut world = start(&Scene::default());
    world.set_deaf(THREE, true);
    world.advance(seconds(7200));
    assert_eq!([ONE, TWO, THREE].map(|node| clients(&mut world, node, "ben")), [1, 1, 0]);
    world.set_deaf(THREE, false);
    assert_eq!([ONE, TWO, THREE].map(|node| clients(&mut world, node, "ben")), [1; 3]);
}

#[test]
fn the_alias_of_a_registration_that_expired_does_not_come_back_on_a_new_node() {
    let (scene, mut world) = (with_pilot(), start(&with_pilot()));
    take_pilot(&mut world, "ben");
    world.vanish("ben");
    world.advance(seconds(3601));
    log_on_at(&mut world, "ben", "ben", ONE);
    world.vanish(THREE);
    world.bequeath(THREE, ONE);
    start_node(&mut world, &scene, THREE);
    log_on_at(&mut world, "ann", "ann", THREE);
    assert_eq!(pilots(&mut world), NOBODY);
}
