//! The ad hoc emergency alert, and the call on its group.

use std::time::Duration;

use muster_bodies::GroupId;
use muster_client::Outcome;

use super::{phone::*, stage::*};

fn scene() -> Scene {
    Scene::default().user("ann", "grant = ['alert', 'emergency']")
}

/// Ann's alert to the harbour's medics, which ben, eve and fay have got.
fn raised(scene: Scene) -> impl Iterator<Item = (Stage, GroupId)> {
    both(scene).map(|mut stage| {
        let group = raise(&mut stage, "ann", HARBOUR_MEDICS);
        assert_eq!(told(&mut stage, true), ["ben", "eve", "fay"]);
        (stage, group)
    })
}

fn try_raise(stage: &mut Stage, name: &str, criteria: &str) -> Outcome {
    let service = stage.service;
    stage.request(name, |client, now| client.alert(now, service, criteria, &Options::default()))
}

fn raise(stage: &mut Stage, name: &str, criteria: &str) -> GroupId {
    assert_eq!(try_raise(stage, name, criteria).status, 200);
    receipt(stage, name, true)
}

fn receipt(stage: &mut Stage, name: &str, active: bool) -> GroupId {
    stage.expect(name, |event| match event {
        Event::AlertReceipt { group, info, .. } if info.adhoc_alert == Some(active) => {
            group.clone()
        }
        _ => None,
    })
}

fn cancel(stage: &mut Stage, name: &str, group: &GroupId) -> Outcome {
    let service = stage.service;
    stage.request(name, |client, now| client.cancel_alert(now, service, group))
}

fn finish(stage: &mut Stage, group: &GroupId) {
    assert_eq!(cancel(stage, "ann", group).status, 200);
    stage.assert_nothing_is_left();
}

fn state(event: &Event) -> Option<bool> {
    let Event::Alert { active, .. } = event else { return None };
    Some(*active)
}

/// Who has been told that the alert is on, or that it is over.
fn told(stage: &mut Stage, active: bool) -> Vec<String> {
    stage.who(|event| state(event).filter(|&state| state == active))
}

fn history(stage: &mut Stage, name: &str) -> Vec<bool> {
    stage.events(name).iter().filter_map(state).collect()
}

#[test]
fn an_alert_follows_its_criteria_until_it_is_cancelled() {
    for (mut stage, group) in raised(scene()) {
        let (sent, service) =
            (stage.sent_to("eve", "MESSAGE").remove(0), stage.pick("mcptt", "mcdata"));
        assert_eq!(header(&sent, "Resource-Priority"), "mcpttp.15");
        assert!(sent.contains("<adhoc-alert-ind>true<"));
        assert!(sent.contains(&format!("calling-group-id type=\"Normal\"><{service}URI>{group}<")));
        assert!(sent.contains(&format!(
            "calling-user-id type=\"Normal\"><{service}URI>sip:ann@a.example<"
        )));
        for (name, place) in [("cat", HARBOUR), ("gus", HARBOUR), ("ben", TOWN), ("eve", TOWN)] {
            stage.move_to(name, place);
        }
        assert_eq!(
            [told(&mut stage, true), told(&mut stage, false)],
            [["cat", "gus"], ["ben", "eve"]]
        );
        assert_eq!(cancel(&mut stage, "ann", &group).status, 200);
        assert_eq!(told(&mut stage, false), ["cat", "fay", "gus"]);
        assert_eq!(receipt(&mut stage, "ann", false), group);
        assert_eq!(stage.exchange().last().unwrap(), "A>B stop");
        stage.assert_nothing_is_left();
    }
}

#[test]
fn an_alert_that_finds_nobody_stands_until_its_lifetime_is_over() {
    for mut stage in both(scene().config(A, "[groups]\nalert_lifetime = '5m'")) {
        stage.move_to("hal", TOWN);
        raise(&mut stage, "ann", "role=officer,area=harbour,system=b.example");
        stage.wait(299);
        stage.move_to("hal", HARBOUR);
        assert_eq!(told(&mut stage, true), ["hal"]);
        stage.wait(1);
        assert_eq!(told(&mut stage, false), ["ann", "hal"]);
        stage.assert_nothing_is_left();
    }
}

#[test]
fn raising_needs_the_right_and_usable_criteria() {
    for mut stage in both(scene()) {
        let outcome = try_raise(&mut stage, "ben", HARBOUR_MEDICS);
        assert_eq!((outcome.status, outcome.info.adhoc_alert), (403, Some(false)));
        let outcome = try_raise(&mut stage, "ann", "circle=north");
        stage.assert_outcome(&outcome, 403, [187, 240]);
        stage.assert_nothing_is_left();
    }
}

#[test]
fn cancelling_another_s_alert_needs_the_right_in_either_system() {
    let local = scene().user("ben", "grant = ['cancel-alert']");
    let foreign = scene().partner(A, B, "grant = { 'sip:eve@b.example' = ['cancel-alert'] }");
    for (scene, allowed, other) in [(local, "ben", "eve"), (foreign, "eve", "ben")] {
        for (mut stage, group) in raised(scene) {
            let outcome = cancel(&mut stage, other, &group);
            assert_eq!((outcome.status, outcome.info.adhoc_alert), (403, Some(true)));
            assert_eq!(cancel(&mut stage, allowed, &group).status, 200);
            assert_eq!(receipt(&mut stage, allowed, false), group);
            assert_eq!(told(&mut stage, false), ["ann", other, "fay"]);
            let again = cancel(&mut stage, allowed, &group);
            stage.assert_outcome(&again, 403, [195, 247]);
            stage.assert_nothing_is_left();
        }
    }
}

#[test]
fn an_alert_raised_in_the_partner_system_reaches_ours() {
    for mut stage in both(Scene::default().user("hal", "grant = ['alert']")) {
        let group = raise(&mut stage, "hal", "area=harbour,role=medic|officer");
        assert_eq!(told(&mut stage, true), ["ben", "dan", "eve", "fay"]);
        cancel(&mut stage, "hal", &group);
        assert_eq!(told(&mut stage, false), ["ben", "dan", "eve", "fay"]);
        stage.assert_nothing_is_left();
    }
}

#[test]
fn beyond_the_limit_users_are_alerted_as_places_come_free() {
    let limits = "[mcptt]\nmax_participants = 3\n[mcdata]\nmax_participants = 3";
    for (mut stage, group) in raised(scene().config(A, limits)) {
        ["gus", "cat"].iter().for_each(|name| stage.move_to(name, HARBOUR));
        assert_eq!(told(&mut stage, true), NOBODY);
        for (leaver, next) in [("eve", "cat"), ("ben", "gus")] {
            stage.move_to(leaver, TOWN);
            assert_eq!(told(&mut stage, true), [next]);
        }
        finish(&mut stage, &group);
    }
}

#[test]
fn a_cancellation_never_overtakes_its_alert() {
    for (mut stage, group) in raised(scene()) {
        stage.set_fate(|packet| match packet.contains("<adhoc-alert-ind>true<") {
            true => Fate::Delay(Duration::from_secs(2)),
            false => Fate::Deliver,
        });
        for place in [HARBOUR, TOWN, HARBOUR, TOWN] {
            ["cat", "gus"].iter().for_each(|name| stage.move_to(name, place));
        }
        stage.wait(10);
        assert_eq!(["cat", "gus"].map(|name| history(&mut stage, name)), [[true, false]; 2]);
        finish(&mut stage, &group);
    }
}

#[test]
fn a_lost_alert_and_a_lost_cancellation_are_repeated() {
    for mut stage in both(scene()) {
        stage.cut_off(&["ben", "eve"]);
        let group = raise(&mut stage, "ann", HARBOUR_MEDICS);
        assert_eq!(told(&mut stage, true), ["fay"]);
        stage.wait(100);
        stage.cut_off(&[]);
        stage.wait(40);
        assert_eq!(told(&mut stage, true), ["ben", "eve"]);

        stage.cut_off(&["ben", "eve"]);
        cancel(&mut stage, "ann", &group);
        stage.wait(100);
        stage.cut_off(&[]);
        stage.wait(40);
        assert_eq!(["ben", "eve"].map(|name| history(&mut stage, name)), [[false]; 2]);
        stage.assert_nothing_is_left();
    }
}

#[test]
fn an_alert_is_not_repeated_once_it_is_over_and_its_cancellation_not_for_ever() {
    for mut stage in both(scene()) {
        stage.cut_off(&["ben", "eve"]);
        let group = raise(&mut stage, "ann", HARBOUR_MEDICS);
        cancel(&mut stage, "ann", &group);
        stage.wait(33);
        stage.take_record();
        stage.wait(700);
        let record = stage.take_record();
        assert!(record.iter().any(|sent| sent.contains("<adhoc-alert-ind>false<")));
        assert!(!record.iter().any(|sent| sent.contains("<adhoc-alert-ind>true<")));
        stage.assert_nothing_is_left();
    }
}

#[test]
fn an_alert_that_a_client_refuses_is_not_repeated() {
    for mut stage in both(with_phones().user("ann", "grant = ['alert']")) {
        let mut phone = register(&mut stage, KIM);
        let group = raise(&mut stage, "ann", "role!=medic");
        let alert = phone.expect(&mut stage, "MESSAGE");
        phone.answer(&mut stage, &alert, 415);
        stage.wait(100);
        assert!(phone.requests(&mut stage, "MESSAGE").is_empty());
        cancel(&mut stage, "ann", &group);
        phone.accept(&mut stage, "MESSAGE");
        stage.assert_nothing_is_left();
    }
}

#[test]
fn a_client_that_is_gone_does_not_hold_up_the_user_s_other_one() {
    for mut stage in both(scene()) {
        stage.log_on("tablet", "ben");
        stage.vanish("tablet");
        let group = raise(&mut stage, "ann", HARBOUR_MEDICS);
        cancel(&mut stage, "ann", &group);
        assert_eq!(history(&mut stage, "ben"), [true, false]);
        stage.assert_nothing_is_left();
    }
}

#[test]
fn the_sender_or_an_alerted_user_of_either_system_starts_the_emergency_call() {
    let scene = scene().user("ben", "grant = ['emergency']").partner(
        A,
        B,
        "grant = { 'sip:eve@b.example' = ['emergency'] }",
    );
    for caller in ["ann", "ben", "eve"] {
        for (mut stage, group) in raised(scene.clone()) {
            let options = Options { emergency: true, ..Options::default() };
            let outcome = stage.try_call(caller, &Addressees::AlertGroup(group.clone()), &options);
            assert_eq!(
                (outcome.status, outcome.info.calling_group_id.as_ref()),
                (200, Some(&group))
            );
            let others =
                Vec::from_iter(["ann", "ben", "eve", "fay"].into_iter().filter(|&it| it != caller));
            assert_eq!(stage.joiners(), others);
            let invitation = stage.invitation("fay").unwrap();
            assert!(invitation.info.on_alert_group && invitation.info.emergency == Some(true));

            stage.move_to("gus", HARBOUR);
            assert_eq!([told(&mut stage, true), stage.joiners()], [["gus"]; 2]);
            stage.move_to("gus", TOWN);
            assert_eq!(
                [told(&mut stage, false), stage.lapsed("reported by the user's own system")],
                [["gus"]; 2]
            );
            stage.release(caller);
            assert_eq!(stage.dropped("User requested release"), others);
            stage.move_to("gus", HARBOUR);
            assert_eq!([told(&mut stage, true), stage.joiners()], [vec!["gus"], vec![]]);
            finish(&mut stage, &group);
        }
    }
}

#[test]
fn a_second_caller_joins_the_call_which_outlives_the_alert() {
    for (mut stage, group) in raised(scene()) {
        let to = Addressees::AlertGroup(group.clone());
        stage.set_answering(&["eve"], Answering::Decline);
        stage.call("ann", &to);
        let second = stage.try_call("eve", &to, &Options::default());
        stage.assert_outcome(&second, 200, [123, 0]);
        assert_eq!(stage.joiners(), ["ben", "fay"]);
        cancel(&mut stage, "ann", &group);
        stage.move_to("gus", HARBOUR);
        assert_eq!([told(&mut stage, true), stage.joiners()], [vec![], vec!["gus"]]);
        stage.finish();
    }
}

#[test]
fn only_alerted_users_call_and_only_on_an_alert_that_stands() {
    for (mut stage, group) in raised(scene()) {
        let to = Addressees::AlertGroup(group.clone());
        for name in ["dan", "hal"] {
            let outcome = stage.try_call(name, &to, &Options::default());
            stage.assert_outcome(&outcome, 403, [188, 241]);
        }
        cancel(&mut stage, "ann", &group);
        for name in ["ben", "eve"] {
            let outcome = stage.try_call(name, &to, &Options::default());
            stage.assert_outcome(&outcome, 403, [187, 240]);
        }
        stage.assert_nothing_is_left();
    }
}

#[test]
fn starting_the_call_gives_no_right_to_redirect_the_alert() {
    for (mut stage, group) in raised(scene()) {
        let to = Addressees::AlertGroup(group.clone());
        stage.call("ben", &to);
        stage.joiners();
        let outcome = stage.change_criteria("ben", "role=officer");
        stage.assert_outcome(&outcome, 403, [190, 243]);
        stage.release("ben");

        stage.call("ann", &to);
        assert_eq!(stage.change_criteria("ann", "role=officer").status, 200);
        let newly = |event: &Event| match event {
            Event::Alert { active: true, info, .. } => info.criteria.clone(),
            _ => None,
        };
        assert_eq!(
            stage.each(newly),
            ["dan", "hal"].map(|name| (name.into(), "role=officer".into()))
        );
        assert_eq!(told(&mut stage, false), ["ben", "eve", "fay"]);
        stage.release("ann");
        finish(&mut stage, &group);
    }
}

#[test]
fn the_cancellation_reaches_a_user_who_has_left_the_area_that_its_system_exposes() {
    for (mut stage, group) in raised(scene().partner(B, A, "expose = 'area=harbour'")) {
        stage.move_to("eve", TOWN);
        assert_eq!(told(&mut stage, false), ["eve"]);
        finish(&mut stage, &group);
    }
}

#[test]
fn the_alert_s_group_is_no_way_into_its_call_without_the_right_to_participate() {
    let denied = "deny = ['participate']";
    for mut stage in both(scene().user("ann", denied).user("hal", denied)) {
        assert_eq!(try_raise(&mut stage, "ann", HARBOUR_MEDICS).status, 200);
        let group = stage.expect("ben", |event| match event {
            Event::Alert { group, .. } => group.clone(),
            _ => None,
        });
        let to = Addressees::AlertGroup(group.clone());
        stage.call("ben", &to);
        for name in ["ann", "hal"] {
            let outcome = stage.try_call(name, &to, &Options::default());
            stage.assert_outcome(&outcome, 403, [188, 241]);
            assert!(outcome.to_string().contains("lacks the right participate"), "{outcome}");
        }
        assert_eq!(stage.joiners(), ["eve", "fay"]);
        stage.release("ben");
        finish(&mut stage, &group);
    }
}
