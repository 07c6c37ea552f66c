//! Functional aliases: holding them, acting under them and being called by them.

use super::{phone::*, stage::*};

const PILOT: &str = "sip:fa.pilot@a.example";
const MEDIC: &str = "sip:fa.medic@a.example";
const THEIRS: &str = "sip:fa.medic@b.example";

/// Only one user at a time is the pilot, and cat may take that over.
fn scene() -> Scene {
    let rule = format!("[[alias]]\nid = '{PILOT}'\nmax_holders = 1\ntake_over = true");
    let mut scene = Scene::default().config(A, &rule).user("cat", "grant = ['take-over-alias']");
    for (name, domain) in [("ann", A), ("ben", A), ("cat", A), ("eve", B), ("fay", B)] {
        scene = scene.user(name, &format!("aliases = ['sip:fa.*@{domain}']"));
    }
    scene
}

fn watch(stage: &mut Stage, name: &str, expires: u32) {
    let service = stage.service;
    stage.act(name, |client, now| client.watch_aliases(now, service, expires));
    assert_eq!(stage.expect(name, watching).status, 200);
}

/// What each NOTIFY since this was last asked says.
fn reports(stage: &mut Stage, name: &str) -> Vec<String> {
    let report = |event: &Event| {
        let Event::Aliases { status, .. } = event else { return None };
        let entry = |(alias, status): &(_, Option<_>)| format!("{alias} {:?}", status.unwrap());
        Some(Vec::from_iter(status.aliases.iter().map(entry)).join(", "))
    };
    std::iter::from_fn(|| stage.find(name, report)).collect()
}

fn log_off(stage: &mut Stage, name: &str) {
    stage.request(name, |client, now| client.unregister(now));
}

#[test]
fn activation_deactivation_and_log_off_are_notified() {
    for mut stage in both(scene()) {
        watch(&mut stage, "ben", FOREVER);
        stage.take_record();
        assert_eq!(stage.set_aliases("ben", &[MEDIC], false).status, 200);
        let record = stage.take_record();
        let text = |start| record.iter().find(|sent| sent.is(start)).unwrap().text();
        let request_id = |start| text(start).split("p-id-fa>").nth(1).map(String::from).unwrap();
        assert_eq!(request_id("NOTIFY"), request_id("PUBLISH"));
        assert!(
            text("NOTIFY").contains(&format!("functionalAliasID=\"{MEDIC}\" status=\"activated\""))
        );
        assert!(text("NOTIFY").contains(stage.pick("mcpttPresInfoFA:1.0", "mcdataPresInfoFA:1.0")));

        stage.set_aliases("ben", &[], false);
        stage.set_aliases("ben", &[PILOT], false);
        log_off(&mut stage, "ben");
        let (medic, pilot) = (format!("{MEDIC} Activated"), format!("{PILOT} Activated"));
        assert_eq!(reports(&mut stage, "ben"), ["", &medic, "", &pilot, "", ""]);
        assert_eq!(stage.expect("ben", watch_ended), "noresource");
        stage.assert_nothing_is_left();
    }
}

#[test]
fn each_service_has_its_own_aliases() {
    for mut stage in both(scene()) {
        stage.set_aliases("ben", &[MEDIC], false);
        watch(&mut stage, "ben", 0);
        stage.service = stage.pick(Service::Mcdata, Service::Mcptt);
        watch(&mut stage, "ben", 0);
        assert_eq!(reports(&mut stage, "ben"), [&format!("{MEDIC} Activated"), ""]);
        stage.assert_nothing_is_left();
    }
}

#[test]
fn a_take_over_is_offered_then_moves_the_alias_and_the_place_in_a_group() {
    for mut stage in both(scene()) {
        stage.set_aliases("ben", &[PILOT], false);
        stage.call("ann", &criteria(&format!("alias={PILOT}")));
        assert_eq!(stage.joiners(), ["ben"]);
        ["ann", "ben", "cat"].iter().for_each(|name| watch(&mut stage, name, 60));
        stage.set_aliases("ann", &[PILOT], true);
        assert_eq!(reports(&mut stage, "ann"), ["", ""]);
        stage.set_aliases("cat", &[PILOT], false);
        assert_eq!(reports(&mut stage, "cat"), ["", &format!("{PILOT} TakeOverPossible")]);
        stage.assert_no_change();

        stage.set_aliases("cat", &[PILOT], true);
        assert_eq!(reports(&mut stage, "cat"), [format!("{PILOT} Activated")]);
        assert_eq!(reports(&mut stage, "ben"), [&format!("{PILOT} Activated"), ""]);
        assert_eq!(stage.lapsed("functional alias changed"), ["ben"]);
        assert_eq!(stage.joiners(), ["cat"]);
        stage.finish();
    }
}

#[test]
fn an_alias_that_the_user_may_not_hold_is_refused() {
    for mut stage in both(scene()) {
        let outcome = stage.set_aliases("dan", &[MEDIC], false);
        stage.assert_outcome(&outcome, 403, [201, 0]);
        stage.assert_nothing_is_left();
    }
}

#[test]
fn a_publish_with_another_expiry_gets_423() {
    for mut stage in both(scene()) {
        stage.set_aliases("ben", &[MEDIC], false);
        let publish = stage.sent_to(A, "PUBLISH").remove(0);
        let changed = publish.text().replace("Expires: 4294967295", "Expires: 3600");
        let changed = changed.replace("z9hG4bK", "z9hG4bK2").replace("Call-ID: ", "Call-ID: 2");
        stage.send(publish.from, publish.to, changed);
        assert_eq!(header(&stage.sent_to("ben", "SIP/2.0 423")[0], "Min-Expires"), "4294967295");
        stage.assert_nothing_is_left();
    }
}

#[test]
fn the_sender_s_alias_is_passed_on_only_while_it_is_held() {
    for mut stage in both(scene()) {
        stage.set_aliases("ann", &[PILOT], false);
        for (claimed, passed) in [(PILOT, Some(alias(PILOT))), (MEDIC, None)] {
            let options = Options { alias: Some(alias(claimed)), ..Options::default() };
            stage.try_call("ann", &list(&["ben", "eve"]), &options);
            for name in ["ben", "eve"] {
                assert_eq!(stage.invitation(name).unwrap().info.functional_alias, passed);
            }
            stage.finish();
        }
    }
}

/// Has `user` answer under the alias `claimed`, which the roster must show if it is held.
fn check_answer_under_alias(user: &str, domain: &str, claimed: &str, is_held: bool) {
    for mut stage in both(with_phones().config(domain, &format!("aliases = ['{claimed}']"))) {
        let mut phone = register(&mut stage, user);
        stage.log_on("tablet", user);
        stage.set_answering(&["tablet"], Answering::Ring);
        stage.set_aliases("tablet", is_held.then_some(claimed).as_slice(), false);
        stage.call("ann", &list(&["ben", user]));

        let (invite, uri) =
            (phone.expect(&mut stage, "INVITE"), stage.pick("mcpttURI", "mcdataURI"));
        let params = format!(
            "<anyExt><functional-alias-URI type=\"Normal\"><{uri}>{claimed}</{uri}>\
                     </functional-alias-URI></anyExt>"
        );
        let ok = phone.response(&invite, 200).part(SDP, sdp(&stage, 6000, "active"));
        let ok = with_info(&stage, ok, &params);
        phone.send(&mut stage, &ok);
        stage.watch("ann", "ann", 0);
        let roster = stage.sent_to("ann", "NOTIFY").remove(0);
        assert!(roster.contains(user));
        let is_shown = roster.contains(&format!("functional-alias>{claimed}<"));
        assert_eq!(is_shown, is_held, "{user}");
        stage.finish();
    }
}

#[test]
fn an_invitee_s_verified_alias_is_in_the_roster() {
    check_answer_under_alias(KIM, A, MEDIC, true);
    check_answer_under_alias(LEE, B, THEIRS, true);
}

#[test]
fn an_alias_that_our_invitee_does_not_hold_is_not_in_the_roster() {
    check_answer_under_alias(KIM, A, MEDIC, false);
    check_answer_under_alias(LEE, B, THEIRS, false);
}

#[test]
fn a_listed_alias_stands_for_its_holders_in_either_system() {
    for mut stage in both(scene()) {
        let holders = [("ben", MEDIC), ("cat", MEDIC), ("eve", THEIRS), ("fay", THEIRS)];
        for (name, held) in holders {
            stage.set_aliases(name, &[held], false);
        }
        stage.call("ann", &Addressees::Aliases(vec![alias(MEDIC), alias(THEIRS)]));
        assert_eq!(stage.exchange(), ["A>B get", "B>A list eve fay", "A>B stop"]);
        assert_eq!(stage.joiners(), ["ben", "cat", "eve", "fay"]);
        for (name, held) in holders {
            assert_eq!(
                stage.invitation(name).unwrap().info.called_functional_alias,
                Some(alias(held))
            );
            stage.set_aliases(name, &[], false);
        }
        stage.assert_no_change();
        stage.watch("ann", "ann", 0);
        assert!(stage.sent_to("ann", "NOTIFY")[0].contains(&format!("functional-alias>{THEIRS}<")));
        stage.finish();
    }
}

#[test]
fn a_partner_says_which_of_the_listed_aliases_each_user_holds() {
    for mut stage in both(scene()) {
        let holders = [("eve", THEIRS), ("fay", "sip:fa.pilot@b.example")];
        for (name, held) in holders {
            stage.set_aliases(name, &["sip:fa.other@b.example", held], false);
        }
        stage.call("ann", &Addressees::Aliases(holders.map(|(_, held)| alias(held)).into()));
        for (name, held) in holders {
            let called = stage.invitation(name).unwrap().info.called_functional_alias;
            assert_eq!(called, Some(alias(held)));
        }
        stage.finish();
    }
}

#[test]
fn a_list_of_aliases_that_nobody_holds_is_refused() {
    for mut stage in both(scene()) {
        for unheld in [MEDIC, THEIRS] {
            let outcome = stage.try_call(
                "ann",
                &Addressees::Aliases(vec![alias(unheld)]),
                &Options::default(),
            );
            stage.assert_outcome(&outcome, 403, [145, 145]);
        }
        stage.assert_nothing_is_left();
    }
}

#[test]
fn a_modification_adds_and_removes_the_holders_of_an_alias() {
    for mut stage in running(scene()) {
        stage.set_aliases("cat", &[MEDIC], false);
        stage.change_users("ann", &[MEDIC], &[]);
        assert_eq!(stage.joiners(), ["cat"]);
        stage.change_users("ann", &[], &[MEDIC]);
        assert_eq!(stage.dropped("removed by an authorised user"), ["cat"]);
        stage.finish();
    }
}
