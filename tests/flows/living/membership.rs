//! Membership follows the criteria, within the limit, and respects those who chose to leave.

use super::stage::*;

/// What a partner's user is told: the notification does not say what changed.
const BY_PARTNER: &str = "reported by the user's own system";

#[test]
fn a_location_report_invites_and_drops_in_either_system() {
    for mut stage in running(Scene::default()) {
        for (name, cause) in [("cat", "moved"), ("gus", BY_PARTNER)] {
            stage.move_to(name, HARBOUR);
            assert_eq!(stage.joiners(), [name]);
            assert_eq!(stage.group(name).id, stage.group("ann").id);
            stage.move_to(name, TOWN);
            assert_eq!(stage.lapsed(cause), [name]);
            let reason = format!("SIP;cause=200;text=\"no longer meets the criteria: {cause}\"");
            assert_eq!(header(&stage.sent_to(name, "BYE")[0], "Reason"), reason);
        }
        stage.finish();
    }
}

#[test]
fn a_report_that_changes_no_match_sends_nothing() {
    for mut stage in running(Scene::default()) {
        for (name, place) in [("ben", HARBOUR), ("dan", TOWN), ("eve", HARBOUR), ("gus", TOWN)] {
            stage.move_to(name, place);
        }
        assert_eq!(stage.wire(), NOBODY);
        stage.finish();
    }
}

#[test]
fn an_attribute_change_invites_and_drops_in_either_system() {
    for mut stage in running(Scene::default()) {
        for (domain, name, cause) in [(A, "dan", "attributes changed"), (B, "hal", BY_PARTNER)] {
            let set_role = |stage: &mut Stage, role: &str| {
                let attributes = [("role".into(), vec![role.into()])];
                let set = stage.engine(domain, |engine, now| {
                    engine.update_directory(now, |users| {
                        users.set_attributes(now, &id(name), &attributes)
                    })
                });
                set.unwrap();
            };
            set_role(&mut stage, "medic");
            assert_eq!(stage.joiners(), [name]);
            set_role(&mut stage, "officer");
            assert_eq!(stage.lapsed(cause), [name]);
        }
        stage.finish();
    }
}

#[test]
fn an_alias_change_invites_and_drops_in_either_system() {
    let may = "aliases = ['sip:driver.*@rail.example']";
    for mut stage in both(Scene::default().user("ben", may).user("cat", may).user("gus", may)) {
        stage.set_aliases("ben", &["sip:driver.1@rail.example"], false);
        stage.call("ann", &criteria("alias=sip:driver.*@rail.example"));
        assert_eq!(stage.joiners(), ["ben"]);
        for (name, cause) in [("cat", "functional alias changed"), ("gus", BY_PARTNER)] {
            stage.set_aliases(name, &["sip:driver.2@rail.example"], false);
            assert_eq!(stage.joiners(), [name]);
            stage.set_aliases(name, &[], false);
            assert_eq!(stage.lapsed(cause), [name]);
        }
        stage.finish();
    }
}

#[test]
fn a_log_off_drops_and_a_registration_invites_in_either_system() {
    for mut stage in both(Scene::default()) {
        stage.call("ann", &criteria("role=medic"));
        stage.joiners();
        for (name, cause) in [("ben", "logged off"), ("eve", BY_PARTNER)] {
            stage.request(name, |client, now| client.unregister(now));
            assert_eq!(stage.lapsed(cause), [name]);
            stage.request(name, |client, now| client.register(now, &[]));
            assert_eq!(stage.joiners(), [name]);
        }
        stage.finish();
    }
}

#[test]
fn an_expired_registration_drops_in_either_system() {
    let scene =
        Scene::default().config(A, "max_expires = '100s'").config(B, "max_expires = '200s'");
    for mut stage in running(scene) {
        let silent = [stage.address("ben"), stage.address("eve")];
        stage.set_fate(move |packet| {
            match packet.is("REGISTER") && silent.contains(&packet.from) {
                true => Fate::Lose,
                false => Fate::Deliver,
            }
        });
        stage.wait(99);
        stage.assert_no_change();
        stage.wait(1);
        assert_eq!(stage.lapsed("registration expired"), ["ben"]);
        stage.wait(100);
        assert_eq!(stage.lapsed(BY_PARTNER), ["eve"]);
        stage.release("ann");
        // Their frequent refreshes would never leave the servers without a transaction.
        stage.set_fate(|packet| if packet.is("REGISTER") { Fate::Lose } else { Fate::Deliver });
        stage.assert_nothing_is_left();
    }
}

#[test]
fn a_stale_location_drops_and_a_fresh_one_invites_in_either_system() {
    let scene = Scene::default()
        .config(A, "[location]\nmax_age = '60s'")
        .config(B, "[location]\nmax_age = '80s'");
    for mut stage in running(scene) {
        stage.wait(59);
        stage.move_to("fay", HARBOUR);
        stage.assert_no_change();
        stage.wait(2);
        assert_eq!(stage.lapsed("location too old"), ["ben"]);
        stage.wait(20);
        assert_eq!(stage.lapsed(BY_PARTNER), ["eve"]);
        ["ben", "eve"].iter().for_each(|name| stage.move_to(name, HARBOUR));
        assert_eq!(stage.joiners(), ["ben", "eve"]);
        stage.finish();
    }
}

#[test]
fn leaving_entering_and_leaving_while_it_rings_ends_outside() {
    for mut stage in running(Scene::default()) {
        for name in ["cat", "gus"] {
            stage.set_answering(&[name], Answering::Ring);
            for place in [HARBOUR, TOWN, HARBOUR, TOWN] {
                stage.move_to(name, place);
            }
            let record = stage.sent_to(name, "");
            let count = |method| record.iter().filter(|packet| packet.is(method)).count();
            assert_eq!([count("INVITE"), count("CANCEL"), count("BYE")], [2, 2, 0]);
        }
        stage.wait(100);
        assert_eq!((stage.joiners(), stage.load(B).relays), (vec![], 2));
        stage.watch("ann", "ann", 0);
        assert_eq!(stage.rosters("ann"), ["ann ben eve fay"]);
        stage.finish();
    }
}

#[test]
fn answers_that_cross_the_cancels_leave_one_leg_for_whoever_ends_inside() {
    for (last, roster) in [(TOWN, "ann ben eve fay"), (HARBOUR, "ann ben cat eve fay gus")] {
        for mut stage in running(Scene::default()) {
            let slow = [stage.address("cat"), stage.address("gus")];
            stage.set_fate(move |packet| {
                match slow.contains(&packet.from) && packet.is("SIP/2.0") {
                    true => Fate::Delay(std::time::Duration::from_millis(300)),
                    false => Fate::Deliver,
                }
            });
            for place in [HARBOUR, TOWN, HARBOUR, TOWN, last] {
                ["cat", "gus"].iter().for_each(|name| stage.move_to(name, place));
            }
            stage.wait(40);
            stage.watch("ann", "ann", 0);
            assert_eq!(stage.rosters("ann"), [roster]);
            for name in ["cat", "gus"] {
                assert_eq!(stage.act(name, |client, _| client.is_quiet()), last == TOWN);
            }
            stage.finish();
        }
    }
}

#[test]
fn a_user_who_left_is_not_pulled_back_in_but_may_rejoin() {
    for mut stage in running(Scene::default()) {
        for name in ["ben", "eve"] {
            stage.leave(name);
            stage.move_to(name, TOWN);
            let outside = stage.rejoin(name, name);
            stage.assert_outcome(&outside, 403, [188, 241]);
            stage.move_to(name, HARBOUR);
            stage.wait(120);
            stage.assert_no_change();
            let back = stage.rejoin(name, name);
            assert_eq!((back.status, back.info.calling_group_id), (200, stage.group("ann").id));
        }
        stage.release("ann");
        assert_eq!(stage.dropped("User requested release"), ["ben", "eve", "fay"]);
        stage.assert_nothing_is_left();
    }
}

#[test]
fn a_user_who_declined_is_not_asked_again_but_may_rejoin() {
    for mut stage in running(Scene::default()) {
        for name in ["cat", "gus"] {
            stage.set_answering(&[name], Answering::Decline);
            for place in [HARBOUR, TOWN, HARBOUR] {
                stage.move_to(name, place);
            }
            stage.wait(120);
            assert!(stage.invitation(name).is_some() && stage.invitation(name).is_none());
            assert_eq!(stage.rejoin(name, name).status, 200);
        }
        stage.finish();
    }
}

#[test]
fn a_stranger_cannot_join_and_nobody_can_after_the_release() {
    for mut stage in running(Scene::default()) {
        for (name, known_to) in [("dan", "ben"), ("hal", "eve")] {
            let outcome = stage.rejoin(name, known_to);
            stage.assert_outcome(&outcome, 403, [188, 241]);
        }
        stage.release("ann");
        for name in ["ben", "eve"] {
            let outcome = stage.rejoin(name, name);
            stage.assert_outcome(&outcome, 404, [137, 137]);
        }
        stage.assert_nothing_is_left();
    }
}

#[test]
fn a_rejoin_replaces_the_leg_that_the_user_still_has() {
    for mut stage in running(Scene::default()) {
        for name in ["ben", "eve"] {
            assert_eq!(stage.rejoin(name, name).status, 200);
            assert_eq!(stage.dropped("replaced by a new call from the same user"), [name]);
        }
        stage.finish();
    }
}

#[test]
fn beyond_the_limit_users_wait_and_places_go_to_our_own_first_in_order_of_id() {
    let limits = "[mcptt]\nmax_participants = 2\n[mcdata]\nmax_participants = 2";
    for mut stage in both(Scene::default().config(A, limits)) {
        let outcome = stage.try_call("ann", &criteria("role=medic|officer"), &Options::default());
        stage.assert_outcome(&outcome, 200, [189, 242]);
        assert!(outcome.warnings[1].text.starts_with("users who wait for a free place: "));
        assert_eq!(stage.joiners(), ["ben", "cat"]);
        for (leaver, next) in [("ben", "dan"), ("cat", "eve"), ("dan", "fay")] {
            stage.leave(leaver);
            assert_eq!(stage.joiners(), [next]);
        }
        let full = stage.rejoin("ben", "ben");
        stage.assert_outcome(&full, 403, [189, 242]);
        stage.finish();
    }
}
