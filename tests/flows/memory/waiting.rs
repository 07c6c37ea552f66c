//! Recipients who are offline or cannot be reached.

use crate::short_data::post::*;

/// One user of each system, and that system.
const USERS: [(&str, &str); 2] = [("ben", A), ("eve", B)];

#[test]
fn an_offline_recipient_gets_the_messages_on_return_in_order_and_the_payloads_are_erased() {
    for (name, domain) in USERS {
        let scene = Scene::default();
        let mut world = scene.start();
        log_off(&mut world, name);
        for text in ["one", "two", "three"] {
            assert_eq!(send_text(&mut world, "ann", &listed(&[name]), text).status, 202);
        }
        world.advance(seconds(80_000));
        world.start_server(&scene.file(domain));
        assert_eq!(world.stored(domain, Table::Contents).len(), 3);
        world.log_on(name, name);
        assert_eq!(texts(&mut world, name), ["one", "two", "three"]);
        assert_eq!([A, B].map(|domain| world.stored(domain, Table::Contents).len()), [0, 0]);
        assert_all_is_forgotten(&mut world);
    }
}

#[test]
fn a_recipient_or_partner_that_cannot_be_reached_is_tried_until_it_can() {
    for (name, away) in [("ben", "ben"), ("eve", "eve"), ("eve", B)] {
        let mut world = Scene::default().start();
        let away = world.address(away);
        world.set_fate(move |packet| if packet.to == away { Fate::Lose } else { Fate::Deliver });
        assert_eq!(write_to(&mut world, &mut ann(), &[name]).status(), 202);
        world.advance(seconds(900));
        assert_eq!(reached(&mut world), NOBODY);
        world.set_fate(|_| Fate::Deliver);
        world.advance(seconds(160));
        assert_eq!(texts(&mut world, name), ["hello"]);
        world.assert_nothing_is_left();
    }
}

#[test]
fn a_partner_that_is_down_when_asked_is_asked_again() {
    let scene = Scene::default();
    let (mut world, mut ann) = (scene.start(), ann());
    world.vanish(B);
    let request = SDS.by_criteria(&mut ann, HARBOUR_MEDICS);
    assert_eq!(ann.ask(&mut world, &request).status(), 202);
    world.advance(seconds(40));
    world.start_server(&scene.file(B));
    world.advance(seconds(20));
    assert_eq!(reached(&mut world), MEDICS);
    world.assert_nothing_is_left();
}

#[test]
fn a_busy_client_is_tried_again_and_one_that_refuses_is_not() {
    for (status, tries) in [(480, 1), (503, 1), (403, 0)] {
        let mut world = Scene::default().start();
        let mut ben = take_over(&mut world, 2, "ben");
        assert_eq!(write_to(&mut world, &mut ann(), &["ben"]).status(), 202);
        let first = ben.expect(&mut world, "MESSAGE");
        ben.answer(&mut world, &first, status);
        world.advance(seconds(2));
        assert_eq!(ben.requests(&mut world, "MESSAGE").len(), tries, "{status}");
    }
}

#[test]
fn a_message_expires_at_its_lifetime_even_while_the_server_is_down() {
    for ((name, domain), is_down) in USERS.into_iter().flat_map(|it| [(it, false), (it, true)]) {
        let scene = Scene::default().config(domain, "[short_data]\nlifetime = '5m'");
        let mut world = scene.start();
        log_off(&mut world, name);
        assert_eq!(write_to(&mut world, &mut ann(), &[name]).status(), 202);
        world.advance(seconds(299));
        assert_eq!(world.stored(domain, Table::Contents).len(), 1);
        if is_down {
            world.vanish(domain);
            world.advance(seconds(1));
            world.start_server(&scene.file(domain));
        }
        world.advance(seconds(1));
        assert_eq!(world.stored(domain, Table::Contents), []);
        assert!(format!("{:?}", world.stored(domain, Table::Recipients)).contains("expired"));
        world.log_on(name, name);
        assert_eq!(reached(&mut world), NOBODY);
        assert_all_is_forgotten(&mut world);
    }
}

#[test]
fn beyond_the_limit_of_undelivered_messages_new_ones_are_refused() {
    let mut world = Scene::default().config(A, "[short_data]\nmax_messages = 1").start();
    let mut ann = ann();
    log_off(&mut world, "ben");
    assert_eq!(write_to(&mut world, &mut ann, &["ben"]).status(), 202);
    assert_refused(&write_to(&mut world, &mut ann, &["cat"]), 500, None, "too many messages");
    world.log_on("ben", "ben");
    assert_eq!(write_to(&mut world, &mut ann, &["cat"]).status(), 202);
}

#[test]
fn a_partner_keeps_the_message_of_an_offline_user_whom_it_exposes() {
    let mut world = Scene::default().partner(B, A, "expose = 'role=medic'").start();
    for name in ["eve", "hal"] {
        log_off(&mut world, name);
    }
    assert_eq!(send_text(&mut world, "ann", &listed(&["eve", "hal"]), "hello").status, 202);
    for name in ["eve", "hal"] {
        world.log_on(name, name);
    }
    assert_eq!(texts(&mut world, "eve"), ["hello"]);
    assert!(texts(&mut world, "hal").is_empty());
    world.assert_nothing_is_left();
}

#[test]
fn a_busy_client_is_tried_again_although_another_refuses_for_good() {
    let mut world = Scene::default().start();
    log_off(&mut world, "ben");
    let mut clients = [2, 3].map(|host| muster_tests::Peer::client(host, "ben"));
    for client in &mut clients {
        let register = client.register();
        client.ask(&mut world, &register);
    }
    assert_eq!(write_to(&mut world, &mut ann(), &["ben"]).status(), 202);
    for (client, status) in clients.iter_mut().zip([486, 415]) {
        let message = client.expect(&mut world, "MESSAGE");
        client.send(&mut world, &client.response(&message, status));
    }
    world.advance(seconds(2));
    clients[0].accept(&mut world, "MESSAGE");
    world.assert_nothing_is_left();
}
