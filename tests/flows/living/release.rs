//! The conditions on which a group is released, and the end of a partner's watch.

use muster_client::SessionKind;

use super::{phone::*, stage::*};

fn with_policy(keys: &str) -> impl Iterator<Item = Stage> {
    running(Scene::default().config(A, &format!("[release]\n{keys}")))
}

/// These were told `reason`, and the partner was told to stop.
#[track_caller]
fn assert_released(stage: &mut Stage, reason: &str, names: &[&str]) {
    assert_eq!(stage.dropped(reason), names);
    assert_eq!(stage.exchange().last().unwrap(), "A>B stop");
    stage.assert_nothing_is_left();
}

#[test]
fn the_hang_time_runs_while_nobody_has_the_floor() {
    let mut stage =
        Stage::new(&Scene::default().config(A, "[release]\nhang_time = '20s'"), SessionKind::Call);
    stage.call("ann", &criteria(HARBOUR_MEDICS));
    stage.joiners();
    stage.wait(19);
    let call = stage.session("eve");
    stage.act("eve", |client, _| client.request_floor(call, None)).unwrap();
    stage.wait(2);
    stage.act("eve", |client, _| client.release_floor(call)).unwrap();
    stage.wait(19);
    stage.assert_no_change();
    stage.wait(1);
    assert_released(&mut stage, "the hang time ran out", &["ann", "ben", "eve", "fay"]);
}

#[test]
fn the_maximum_duration_releases() {
    for mut stage in with_policy("max_duration = '2m'") {
        stage.wait(119);
        stage.assert_no_change();
        stage.wait(1);
        assert_released(&mut stage, "the maximum duration ran out", &["ann", "ben", "eve", "fay"]);
    }
}

#[test]
fn by_default_only_the_initiator_s_leaving_releases() {
    for mut stage in with_policy("") {
        ["ben", "eve", "fay"].iter().for_each(|name| stage.leave(name));
        stage.move_to("gus", HARBOUR);
        assert_eq!(stage.joiners(), ["gus"]);
        stage.leave("ann");
        assert_released(&mut stage, "the initiator left", &["gus"]);
    }
}

#[test]
fn a_group_can_outlive_its_initiator_who_may_rejoin_and_ends_with_its_last_participant() {
    for mut stage in with_policy("initiator_leaves = false") {
        stage.leave("ann");
        stage.move_to("gus", HARBOUR);
        assert_eq!(stage.joiners(), ["gus"]);
        assert_eq!(stage.rejoin("ann", "ann").status, 200);
        ["ann", "ben", "eve", "fay"].iter().for_each(|name| stage.leave(name));
        assert_eq!(stage.load(A).groups, 1);
        stage.leave("gus");
        assert_released(&mut stage, "", &[]);
    }
}

#[test]
fn the_second_last_participant_s_leaving_releases() {
    for mut stage in with_policy("second_last_leaves = true") {
        ["ben", "eve"].iter().for_each(|name| stage.leave(name));
        stage.assert_no_change();
        stage.leave("fay");
        assert_released(&mut stage, "only one participant is left", &["ann"]);
    }
}

#[test]
fn the_last_participant_is_released_once_the_invitee_who_still_rang_declines() {
    for mut stage in both(Scene::default().config(A, "[release]\nsecond_last_leaves = true")) {
        stage.set_answering(&["eve"], Answering::Ring);
        stage.call("ann", &list(&["ben", "eve"]));
        assert_eq!(stage.joiners(), ["ben"]);
        stage.leave("ben");
        stage.assert_no_change();
        stage.invitation("eve").unwrap();
        let session = stage.session("eve");
        stage.act("eve", |client, now| client.decline(now, session)).unwrap();
        assert_eq!(stage.dropped("only one participant is left"), ["ann"]);
        stage.assert_nothing_is_left();
    }
}

#[test]
fn an_answer_that_crosses_the_release_gets_a_bye_with_the_group_s_reason() {
    for (mut stage, mut phone, invite) in invited() {
        phone.answer(&mut stage, &invite, 180);
        stage.release("ann");
        phone.accept(&mut stage, "CANCEL");
        pick_up(&mut stage, &mut phone, &invite, &[]);
        let bye = phone.accept(&mut stage, "BYE");
        assert_eq!(bye.get("Reason"), Some("SIP;cause=200;text=\"User requested release\""));
        stage.assert_nothing_is_left();
    }
}

#[test]
fn too_few_participants_release_and_prevent_a_set_up() {
    for mut stage in with_policy("min_participants = 3") {
        stage.leave("ben");
        stage.assert_no_change();
        stage.leave("eve");
        assert_released(&mut stage, "too few participants", &["ann", "fay"]);
        let outcome = stage.try_call("ann", &list(&["ben"]), &Options::default());
        assert_eq!(outcome.to_string(), "480 (too few participants)");
        stage.assert_nothing_is_left();
    }
}

#[test]
fn releasing_another_s_group_needs_the_right_and_without_it_is_leaving() {
    let local = Scene::default().user("ben", "grant = ['release-any']");
    let foreign =
        Scene::default().partner(A, B, "grant = { 'sip:eve@b.example' = ['release-any'] }");
    for (scene, allowed, other) in [(local, "ben", "eve"), (foreign, "eve", "ben")] {
        for mut stage in running(scene) {
            stage.release(other);
            stage.assert_no_change();
            stage.release(allowed);
            assert_released(&mut stage, "User requested release", &["ann", "fay"]);
        }
    }
}

#[test]
fn a_shutdown_releases() {
    for mut stage in with_policy("") {
        stage.engine(A, |engine, now| engine.shut_down(now));
        assert_released(&mut stage, "the server is shutting down", &["ann", "ben", "eve", "fay"]);
    }
}

fn lose_the_stop(stage: &mut Stage) {
    let stop = stage.marker("stop");
    stage.set_fate(move |packet| if packet.contains(stop) { Fate::Lose } else { Fate::Deliver });
    stage.release("ann");
    stage.wait(40);
    assert_eq!(stage.load(B).watches, 1);
}

#[test]
fn after_a_lost_stop_the_first_refused_notification_ends_the_watch() {
    for mut stage in running(Scene::default()) {
        lose_the_stop(&mut stage);
        stage.move_to("gus", HARBOUR);
        let refusal = stage.sent_to(B, "SIP/2.0 403").remove(0);
        assert!(refusal.contains(stage.pick("\"195 ", "\"247 ")));
        stage.assert_nothing_is_left();
    }
}

#[test]
fn a_watch_lives_as_long_as_its_group_and_after_a_lost_stop_runs_out() {
    let scene = Scene::default()
        .config(A, "[interconnect]\nask_again = '50s'")
        .config(B, "[interconnect]\nwatch_lifetime = '100s'");
    for mut stage in running(scene) {
        stage.wait(300);
        lose_the_stop(&mut stage);
        stage.wait(59);
        assert_eq!(stage.load(B).watches, 1);
        stage.wait(1);
        assert_eq!(stage.load(B).watches, 0);
        stage.assert_nothing_is_left();
    }
}
