//! An authorised user changes the list or the criteria of a running group.

use super::stage::*;
use crate::steps::ended;

#[test]
fn a_user_added_by_hand_stays_without_matching() {
    for mut stage in running(Scene::default()) {
        assert_eq!(stage.change_users("ann", &["cat", "gus"], &[]).status, 200);
        assert_eq!(stage.joiners(), ["cat", "gus"]);
        for place in [HARBOUR, TOWN] {
            ["cat", "gus"].iter().for_each(|name| stage.move_to(name, place));
        }
        stage.change_criteria("ann", "area=harbour,role=medic");
        stage.assert_no_change();
        stage.finish();
    }
}

#[test]
fn a_user_removed_by_hand_stays_out_until_added_by_hand() {
    for mut stage in running(Scene::default()) {
        stage.change_users("ann", &[], &["ben", "eve"]);
        assert_eq!(stage.dropped("removed by an authorised user"), ["ben", "eve"]);
        for name in ["ben", "eve"] {
            stage.move_to(name, TOWN);
            stage.move_to(name, HARBOUR);
            let outcome = stage.rejoin(name, name);
            stage.assert_outcome(&outcome, 403, [188, 241]);
        }
        stage.assert_no_change();
        stage.change_users("ann", &["ben", "eve"], &[]);
        assert_eq!(stage.joiners(), ["ben", "eve"]);
        stage.finish();
    }
}

#[test]
fn adding_by_hand_invites_one_who_left_and_leaves_a_participant_alone() {
    for mut stage in running(Scene::default()) {
        stage.leave("eve");
        stage.change_users("ann", &["ann", "ben", "eve"], &[]);
        assert_eq!(stage.joiners(), ["eve"]);
        stage.assert_no_change();
        stage.finish();
    }
}

#[test]
fn another_participant_needs_the_right_to_modify_in_either_system() {
    let scene = Scene::default().user("cat", "grant = ['modify-any']").partner(
        A,
        B,
        "grant = { 'sip:fay@b.example' = ['modify-any'] }",
    );
    for mut stage in running(scene) {
        for name in ["ben", "eve"] {
            for outcome in [
                stage.change_users(name, &["dan"], &[]),
                stage.change_criteria(name, "role=officer"),
            ] {
                stage.assert_outcome(&outcome, 403, [190, 243]);
            }
        }
        stage.assert_no_change();
        assert_eq!(stage.change_users("fay", &["cat"], &["eve"]).status, 200);
        assert_eq!(stage.joiners(), ["cat"]);
        assert_eq!(stage.dropped("removed by an authorised user"), ["eve"]);
        assert_eq!(stage.change_criteria("cat", "area=harbour").status, 200);
        assert_eq!(stage.joiners(), ["dan", "hal"]);
        assert_eq!(stage.change_criteria("fay", "role=medic").status, 200);
        assert_eq!(stage.joiners(), ["gus"]);
        stage.finish();
    }
}

#[test]
fn a_refused_modification_changes_nothing() {
    let limits = "[mcptt]\nmax_participants = 3\n[mcdata]\nmax_participants = 3";
    for mut stage in running(Scene::default().config(A, limits)) {
        let too_many = stage.change_users("ann", &["cat", "dan"], &["ben"]);
        stage.assert_outcome(&too_many, 403, [189, 242]);
        let unusable = [
            stage.change_users("ann", &[], &[]),
            stage.change_users("ann", &[], &["ann", "ben"]),
            stage.change_criteria("ann", "circle=north"),
        ];
        unusable.iter().for_each(|outcome| stage.assert_outcome(outcome, 403, [187, 240]));
        stage.assert_no_change();
        assert_eq!(stage.change_users("ann", &["cat"], &["ben"]).status, 200);
        assert_eq!(stage.joiners(), ["cat"]);
        stage.finish();
    }
}

#[test]
fn a_group_begun_with_a_list_takes_no_criteria() {
    for mut stage in both(Scene::default()) {
        stage.call("ann", &list(&["ben"]));
        let outcome = stage.change_criteria("ann", HARBOUR_MEDICS);
        stage.assert_outcome(&outcome, 403, [187, 240]);
        stage.finish();
    }
}

#[test]
fn new_criteria_keep_whoever_meets_both_and_can_be_changed_back() {
    for mut stage in running(Scene::default()) {
        stage.change_criteria("ann", "role=medic");
        assert_eq!(stage.exchange(), ["A>B get", "B>A list eve fay gus"]);
        assert_eq!(stage.joiners(), ["cat", "gus"]);
        assert_eq!(stage.invitation("gus").unwrap().info.criteria.as_deref(), Some("role=medic"));
        stage.assert_no_change();
        stage.change_criteria("ann", "role=medic");
        assert_eq!(stage.exchange(), NOBODY);
        stage.change_criteria("ann", HARBOUR_MEDICS);
        assert_eq!(stage.who(ended), ["cat", "gus"]);
        stage.finish();
    }
}

#[test]
fn a_partner_no_longer_involved_is_released_and_a_new_one_is_asked() {
    for mut stage in both(Scene::default().with(C)) {
        stage.call("ann", &criteria("role=medic,area=harbour,system=a.example|b.example"));
        assert_eq!(stage.joiners(), ["ben", "eve", "fay"]);
        stage.take_record();
        stage.change_criteria("ann", "role=medic,area=harbour,system=a.example|c.example");
        assert_eq!(stage.exchange(), ["A>B stop", "A>C get", "C>A list ivy"]);
        assert_eq!(stage.lapsed("the criteria changed"), ["eve", "fay"]);
        assert_eq!((stage.joiners(), stage.load(B).watches), (vec!["ivy".into()], 0));
        stage.finish();
    }
}

#[test]
fn a_partner_that_refuses_the_new_criteria_loses_those_who_met_the_old() {
    for mut stage in running(Scene::default().config(B, "[interconnect]\nanswer_empty = false")) {
        stage.change_users("ann", &["ben"], &[]);
        assert_eq!(stage.change_criteria("ann", "role=pilot").status, 200);
        assert_eq!(stage.lapsed("the criteria changed"), ["eve", "fay"]);
        stage.finish();
    }
}

#[test]
fn a_partner_that_accepts_new_criteria_but_sends_no_list_loses_its_users_after_the_wait() {
    for mut stage in running(Scene::default()) {
        let list = stage.marker("list");
        stage.set_fate(move |sent| if sent.contains(list) { Fate::Lose } else { Fate::Deliver });
        assert_eq!(stage.change_criteria("ann", "role=medic").status, 200);
        assert_eq!(stage.joiners(), ["cat"]);
        stage.wait(4);
        stage.assert_no_change();
        stage.wait(1);
        assert_eq!(stage.lapsed("the criteria changed"), ["eve", "fay"]);
        stage.finish();
    }
}

#[test]
fn a_partner_that_misses_a_repeat_of_the_same_criteria_keeps_its_users() {
    for mut stage in running(Scene::default().config(A, "[interconnect]\nask_again = '60s'")) {
        stage.cut_off(&[B]);
        stage.wait(120);
        stage.cut_off(&[]);
        stage.watch("ann", "ann", 0);
        assert_eq!(stage.rosters("ann"), ["ann ben eve fay"]);
        stage.finish();
    }
}
