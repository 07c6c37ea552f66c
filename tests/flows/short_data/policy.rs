//! `[[short_data.rule]]`: which users may get which messages.

use super::post::*;

const ALL: [&str; 6] = ["ben", "cat", "dan", "eve", "gus", "hal"];

fn rule(kind: &str, only: &str) -> String {
    format!("[[short_data.rule]]\nkinds = ['{kind}']\nonly = '{only}'")
}

#[test]
fn each_system_limits_a_kind_of_message_to_those_of_its_users_who_meet_the_criteria() {
    let cases: [(&str, &str, &[u8], &[u8]); 4] = [
        ("emergency", "<adhoc-emergency-ind>true</adhoc-emergency-ind>", b"", HELLO),
        ("application", "", b"\x22\x07", HELLO),
        ("binary", "", b"", b"\x03\x01\x78\0\x02\x02\xff"),
        ("protected", "", b"", b"\x43a long ciphertext"),
    ];
    for (kind, ext, elements, payload) in cases {
        let mut world = Scene::default()
            .user("ann", "grant = ['emergency']")
            .config(A, &rule(kind, HARBOUR_MEDICS))
            .config(B, &rule(kind, "role=officer"))
            .start();
        let mut ann = ann();
        let request = with_payload(with_elements(sds(&mut ann, &ALL, "", ext), elements), payload);
        assert_eq!(ann.ask(&mut world, &request).status(), 202);
        assert_eq!(reached(&mut world), ["ben", "hal"], "{kind}");
        send_text(&mut world, "ann", &listed(&ALL), "no rule is about this");
        assert_eq!(reached(&mut world), ALL, "{kind}");
        world.assert_nothing_is_left();
    }
}

#[test]
fn a_message_that_nobody_may_get_is_refused_with_the_cause() {
    let mut world = Scene::default().config(A, &rule("text", "role=officer")).start();
    let refusal = write_to(&mut world, &mut ann(), &["ben"]);
    assert_refused(&refusal, 403, Some(240), "ben@a.example may not get this kind of message");
    assert_all_is_forgotten(&mut world);
}

#[test]
fn a_rule_holds_for_a_recipient_who_returns_even_after_a_restart() {
    let scene = Scene::default().config(A, &rule("text", "role=officer"));
    let mut world = scene.start();
    ["ben", "dan"].iter().for_each(|name| log_off(&mut world, name));
    assert_eq!(write_to(&mut world, &mut ann(), &["ben", "dan"]).status(), 202);
    world.start_server(&scene.file(A));
    ["ben", "dan"].iter().for_each(|name| world.log_on(name, name));
    assert_eq!(reached(&mut world), ["dan"]);
    world.outlast_what_is_stored();
    assert!(reached(&mut world).is_empty());
    world.assert_nothing_is_left();
}

#[test]
fn a_recipient_who_returns_gets_the_message_once_the_rule_is_met() {
    let mut world = Scene::default().config(A, &rule("text", "area=harbour")).start();
    log_off(&mut world, "ben");
    assert_eq!(write_to(&mut world, &mut ann(), &["ben"]).status(), 202);
    world.log_on("ben", "ben");
    assert!(reached(&mut world).is_empty());
    world.move_to("ben", muster_tests::HARBOUR);
    world.advance(seconds(2));
    assert_eq!(reached(&mut world), ["ben"]);
    world.assert_nothing_is_left();
}

#[test]
fn a_partners_users_beyond_the_limit_are_left_out() {
    let mut world = Scene::default().config(A, "[mcdata]\nmax_participants = 2").start();
    assert_eq!(send_text(&mut world, "ann", &criteria(HARBOUR_MEDICS), "hello").status, 202);
    assert_eq!(reached(&mut world), ["ben", "eve"]);
    world.assert_nothing_is_left();
}
