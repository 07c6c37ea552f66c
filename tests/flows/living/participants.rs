//! The conference event package.

use std::time::Duration;

use muster_client::SessionKind;

use super::stage::*;

/// Ann's group, which ben and eve may watch too.
fn watched() -> impl Iterator<Item = Stage> {
    running(rights())
}

fn rights() -> Scene {
    let partner =
        "grant = { 'sip:eve@b.example' = ['watch-any'], 'sip:hal@b.example' = ['watch-any'] }";
    Scene::default().user("ben", "grant = ['watch-any']").partner(A, B, partner)
}

#[test]
fn joins_and_departures_are_reported_until_the_release() {
    for mut stage in watched() {
        for name in ["ann", "ben", "eve"] {
            assert_eq!(stage.watch(name, name, FOREVER).1.status, 200);
        }
        stage.move_to("gus", HARBOUR);
        stage.wait(1);
        stage.leave("fay");
        stage.wait(1);
        stage.release("ann");
        for name in ["ann", "ben", "eve"] {
            assert_eq!(
                stage.rosters(name),
                ["ann ben eve fay", "ann ben eve fay gus", "ann ben eve gus", ""]
            );
            assert_eq!(stage.expect(name, watch_ended), "noresource");
        }
        stage.assert_nothing_is_left();
    }
}

#[test]
fn a_notify_has_the_info_body_and_the_roster() {
    for mut stage in watched() {
        stage.watch("ann", "ann", FOREVER);
        let notify = stage.sent_to("ann", "NOTIFY").remove(0);
        let (service, group) = (stage.pick("mcptt", "mcdata"), stage.group("ann").id.unwrap());
        assert_eq!(header(&notify, "Event"), "conference");
        assert_eq!(header(&notify, "Subscription-State"), "active;expires=4294967295");
        assert_eq!(header(&notify, "P-Asserted-Identity"), format!("<sip:{service}-cf@a.example>"));
        for text in [
            &format!("<{service}-request-uri type=\"Normal\"><{service}URI>sip:ann@a.example<"),
            &format!("<{service}-calling-group-id type=\"Normal\"><{service}URI>{group}<"),
            &format!("entity=\"{group}\" state=\"full\" version=\"1\""),
            "Content-Type: application/conference-info+xml",
            "<endpoint entity=\"sip:eve@b.example\"><status>connected</status>",
        ] {
            assert!(notify.contains(text), "no {text} in {}", notify.text());
        }
        stage.finish();
    }
}

#[test]
fn a_subscription_is_refreshed_and_then_runs_out() {
    for mut stage in watched() {
        for name in ["ann", "eve"] {
            let (watch, _) = stage.watch(name, name, 60);
            stage.wait(50);
            stage.act(name, |client, now| client.refresh_watch(now, watch, 60));
            stage.wait(59);
            assert_eq!((stage.rosters(name).len(), stage.find(name, watch_ended)), (2, None));
            stage.wait(1);
            assert_eq!(stage.rosters(name), ["ann ben eve fay"]);
            assert_eq!(stage.expect(name, watch_ended), "timeout");
        }
        stage.finish();
    }
}

#[test]
fn a_fetch_and_a_withdrawal_each_end_with_one_full_roster() {
    for mut stage in watched() {
        for name in ["ann", "eve"] {
            assert_eq!(stage.watch(name, name, 0).1.status, 200);
            assert_eq!(stage.rosters(name), ["ann ben eve fay"]);
            assert_eq!(stage.expect(name, watch_ended), "timeout");
            let (watch, _) = stage.watch(name, name, FOREVER);
            stage.act(name, |client, now| client.stop_watch(now, watch));
            assert_eq!(stage.rosters(name), ["ann ben eve fay"; 2]);
            assert_eq!(stage.expect(name, watch_ended), "timeout");
        }
        stage.leave("fay");
        assert_eq!((stage.rosters("ann"), stage.rosters("eve")), (vec![], vec![]));
        stage.finish();
    }
}

#[test]
fn an_authorised_outsider_watches_by_the_group_id() {
    for mut stage in watched() {
        let (service, group) = (stage.service, stage.group("ann").id.unwrap());
        stage.act("hal", |client, now| client.watch_group(now, service, &group, FOREVER));
        assert_eq!(stage.rosters("hal"), ["ann ben eve fay"]);
        stage.finish();
    }
}

#[test]
fn a_subscription_without_the_right_or_to_no_session_is_refused() {
    for mut stage in watched() {
        for (name, known_to) in [("dan", "ann"), ("fay", "fay")] {
            let (_, outcome) = stage.watch(name, known_to, FOREVER);
            stage.assert_outcome(&outcome, 403, [138, 138]);
        }
        stage.release("ann");
        for name in ["ann", "eve"] {
            let (_, outcome) = stage.watch(name, name, FOREVER);
            stage.assert_outcome(&outcome, 404, [137, 137]);
        }
        stage.assert_nothing_is_left();
    }
}

#[test]
fn a_subscriber_that_has_vanished_is_forgotten() {
    for mut stage in watched() {
        let before = (stage.load(A).dialogs, stage.load(B).dialogs);
        for name in ["ben", "eve"] {
            stage.watch(name, name, FOREVER);
        }
        stage.cut_off(&["ben", "eve"]);
        stage.move_to("cat", HARBOUR);
        stage.wait(1);
        stage.move_to("cat", TOWN);
        stage.wait(70);
        assert_eq!((stage.load(A).dialogs, stage.load(B).dialogs), before);
        stage.finish();
    }
}

#[test]
fn a_relayed_subscription_outlasts_an_hour_and_ends_within_one_of_the_primary_s_crash() {
    for restarts in [false, true] {
        for mut stage in both(rights()) {
            stage.call("ann", &list(&["ben", "eve"]));
            stage.joiners();
            stage.watch("eve", "eve", FOREVER);
            stage.wait(2 * 3600 + 60);
            stage.rosters("eve");
            stage.leave("ben");
            assert_eq!(stage.rosters("eve"), ["ann eve"]);
            assert_eq!(stage.find("eve", watch_ended), None);

            match restarts {
                true => stage.start_server(&rights().file(A)),
                false => stage.vanish(A),
            }
            stage.wait(3600);
            stage.expect("eve", watch_ended);
            stage.assert_nothing_is_left();
        }
    }
}

#[test]
fn a_partial_notify_holds_only_the_changes() {
    for mut stage in running(rights().config(A, "[groups]\npartial_notify = true")) {
        stage.watch("eve", "eve", FOREVER);
        stage.take_record();
        stage.move_to("cat", HARBOUR);
        stage.leave("fay");
        assert_eq!(stage.rosters("eve"), ["ann ben eve fay", "ann ben cat eve"]);
        let notify = stage.sent_to("eve", "NOTIFY").remove(0);
        assert!(notify.contains("state=\"partial\" version=\"2\""));
        assert!(notify.contains("sip:fay@b.example") && !notify.contains("sip:ben@a.example"));
        stage.finish();
    }
}

#[test]
fn a_thousand_joins_in_two_seconds_send_five_full_rosters() {
    for kind in [SessionKind::Call, SessionKind::Sds] {
        let sizes = thousand_joins(kind, false);
        assert_eq!((sizes.len(), sizes.last()), (5, Some(&1003)));
    }
}

#[test]
fn a_thousand_joins_in_partial_state_are_each_told_once() {
    for kind in [SessionKind::Call, SessionKind::Sds] {
        let sizes = thousand_joins(kind, true);
        assert_eq!((sizes.len(), sizes.iter().sum()), (5, 1000));
    }
}

/// Returns how many users each NOTIFY after the first lists.
fn thousand_joins(kind: SessionKind, partial: bool) -> Vec<usize> {
    let names: Vec<String> = (0..1000).map(|n| format!("medic{n}")).collect();
    let user =
        |name: &String| format!("[[user]]\nid = '{}'\nattributes.role = 'medic'\n", id(name));
    let lines = format!(
        "[groups]\npartial_notify = {partial}\n{}",
        String::from_iter(names.iter().map(user))
    );
    let scene = Scene::default().config(A, &lines);
    let mut stage = Stage::new(&scene, kind);
    // So many clients need a wider trusted network than the scene's.
    stage.start_server(
        &scene.file(A).replace("'127.0.1.0/24'", "'127.0.1.0/24', '127.0.2.0/23', '127.0.4.0/24'"),
    );
    for name in ["ann", "ben", "cat"] {
        stage.request(name, |client, now| client.register(now, &[]));
    }
    stage.call("ann", &criteria("role=medic,system=a.example"));
    stage.watch("ann", "ann", FOREVER);
    stage.rosters("ann");
    for batch in names.chunks(10) {
        batch.iter().for_each(|name| stage.log_on(name, name));
        stage.advance(Duration::from_millis(20));
    }
    stage.wait(1);
    let (mut sizes, mut known) = (Vec::new(), 0);
    for event in stage.events("ann") {
        if let Event::Roster { members, notified, .. } = event {
            assert_eq!(notified.full, !partial);
            sizes.push(notified.users.len());
            known = members.len();
        }
    }
    assert_eq!(known, 1003);
    stage.release("ann");
    names.iter().for_each(|name| stage.vanish(name));
    stage.assert_nothing_is_left();
    sizes
}
