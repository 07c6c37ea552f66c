//! The flows of stage 2 that span two systems, step by step. Client 1 is ann throughout.

use muster_client::SessionKind;

use super::stage::*;
use crate::steps::{ended, speech};

fn mcptt(scene: &Scene) -> [Stage; 1] {
    [Stage::new(scene, SessionKind::Call)]
}

/// A short data session and a file.
fn mcdata(scene: &Scene) -> impl Iterator<Item = Stage> {
    all_three(scene.clone()).skip(1)
}

#[test]
fn ts_23_379_10_19_3_2_1_set_up_by_criteria() {
    mcptt(&Scene::default()).into_iter().for_each(set_up_by_criteria);
}

#[test]
fn ts_23_379_10_19_3_2_2_the_servers_modify_the_participants() {
    mcptt(&Scene::default()).into_iter().for_each(servers_modify);
}

#[test]
fn ts_23_379_10_19_3_2_3_release_and_stop_determining() {
    mcptt(&Scene::default()).into_iter().for_each(release_and_stop);
}

/// Clients 2 and 3 are ben and eve. MCPTT runs this flow and those of .2, .6 and .7 too.
#[test]
fn ts_23_282_7_17_3_2_1_set_up_by_list() {
    for mut stage in all_three(Scene::default()) {
        let outcome = stage.try_call("ann", &list(&["ben", "eve"]), &Options::default());
        let returned = stage.expect("ann", |event| {
            let Event::Progress { outcome, .. } = event else { return None };
            Some((outcome.status, outcome.info.calling_group_id.clone()))
        });
        assert_eq!((outcome.status, returned), (200, (183, outcome.info.calling_group_id)));
        assert_eq!(stage.joiners(), ["ben", "eve"]);
        assert_eq!(stage.group("eve").id, stage.group("ann").id);
        let wire = stage.wire();
        assert_in_order(
            &wire,
            &["ann>A INVITE", "A>ben INVITE", "ben>A 200 INVITE", "A>ann 200 INVITE"],
        );
        assert_in_order(
            &wire,
            &["A>B INVITE eve", "B>eve INVITE", "eve>B 200 INVITE", "B>A 200 INVITE"],
        );
        assert_eq!((wire.len(), stage.load(B).watches), (8, 0));
        stage.finish();
    }
}

#[test]
fn ts_23_282_7_17_3_2_2_release_of_a_group_by_list() {
    for mut stage in all_three(Scene::default().config(A, "[release]\nmax_duration = '60s'")) {
        stage.call("ann", &list(&["ben", "eve"]));
        stage.take_record();
        stage.wait(60);
        assert_eq!(stage.dropped("the maximum duration ran out"), ["ann", "ben", "eve"]);
        let wire = stage.wire();
        assert_in_order(&wire, &["A>ann BYE", "A>ben BYE", "ann>A 200 BYE", "ben>A 200 BYE"]);
        assert_in_order(&wire, &["A>B BYE", "B>eve BYE", "eve>B 200 BYE"]);
        assert_eq!(wire.len(), 8);
        stage.assert_nothing_is_left();
    }
}

#[test]
fn ts_23_282_7_17_3_2_3_set_up_by_criteria() {
    mcdata(&Scene::default()).for_each(set_up_by_criteria);
}

#[test]
fn ts_23_282_7_17_3_2_4_the_servers_modify_the_participants() {
    mcdata(&Scene::default()).for_each(servers_modify);
}

#[test]
fn ts_23_282_7_17_3_2_5_release_and_stop_determining() {
    mcdata(&Scene::default()).for_each(release_and_stop);
}

/// Clients 2 to 5 are ben, cat, eve and gus.
#[test]
fn ts_23_282_7_17_3_2_6_a_user_modifies_the_participants() {
    for mut stage in all_three(Scene::default().user("dan", "grant = ['watch-any']")) {
        stage.call("ann", &list(&["ben", "eve"]));
        stage.joiners();
        ["ann", "dan"].iter().for_each(|name| drop(stage.watch(name, "ann", FOREVER)));
        stage.take_record();
        assert_eq!(stage.change_users("ann", &["cat", "gus"], &["ben", "eve"]).status, 200);
        assert_eq!(stage.joiners(), ["cat", "gus"]);
        assert_eq!(stage.dropped("removed by an authorised user"), ["ben", "eve"]);
        let wire = stage.wire();
        assert_in_order(&wire, &["ann>A INVITE", "A>ann 200 INVITE", "cat>A 200 INVITE"]);
        assert_in_order(
            &wire,
            &["A>B INVITE gus", "B>gus INVITE", "gus>B 200 INVITE", "B>A 200 INVITE"],
        );
        assert_in_order(&wire, &["A>B BYE", "B>eve BYE", "eve>B 200 BYE"]);
        for name in ["ann", "dan"] {
            assert_eq!(stage.rosters(name), ["ann ben eve", "ann cat gus"]);
        }
        stage.finish();
    }
}

/// Clients 3 and 4 are hal and eve. In stage 3 the modification is a second get userlist, so its
/// list stands for the notifications of steps 5a and 5e; later changes are notified.
#[test]
fn ts_23_282_7_17_3_2_7_a_user_modifies_the_criteria() {
    for mut stage in all_three(Scene::default()) {
        stage.move_to("fay", TOWN);
        stage.call("ann", &criteria("role=medic,area=harbour,system=b.example"));
        assert_eq!(stage.joiners(), ["eve"]);
        stage.watch("ann", "ann", FOREVER);
        stage.take_record();
        let outcome = stage.change_criteria("ann", "role=officer,area=harbour,system=b.example");
        assert_eq!((outcome.status, stage.joiners()), (200, vec!["hal".into()]));
        assert_eq!(stage.each(ended).len(), 1);
        let wire = stage.wire();
        assert_in_order(
            &wire,
            &["ann>A INVITE", "A>B get", "B>A list hal", "A>B INVITE hal", "hal>B 200 INVITE"],
        );
        assert_in_order(&wire, &["B>A list hal", "A>B BYE", "B>eve BYE", "eve>B 200 BYE"]);
        assert_eq!(stage.rosters("ann"), ["ann eve", "ann hal"]);
        stage.move_to("hal", TOWN);
        assert_eq!(stage.exchange(), ["B>A remove hal"]);
        stage.finish();
    }
}

/// Clients 2 to 4 are ben, eve and fay.
fn set_up_by_criteria(mut stage: Stage) {
    stage.set_answering(&["ben", "eve", "fay"], Answering::Ring);
    stage.dial("ann", &criteria(HARBOUR_MEDICS), &Options::default());
    let wire = stage.wire();
    assert_in_order(
        &wire,
        &[
            "ann>A INVITE",
            "A>B get",
            "B>A list eve fay",
            "A>B INVITE eve",
            "A>B INVITE fay",
            "B>eve INVITE",
            "B>fay INVITE",
        ],
    );
    assert_in_order(&wire, &["ann>A INVITE", "A>ben INVITE"]);
    assert_eq!((wire.len(), stage.answer("ann")), (8, None));

    let invitation = stage.invitation("fay").unwrap();
    assert_eq!(
        (invitation.info.calling_user_id, invitation.info.client_id),
        (Some(id("ann")), None)
    );
    assert_eq!(invitation.signalling.is_some(), matches!(stage.kind, SessionKind::File(_)));
    stage.accept("ben");
    assert_eq!(stage.answer("ann").unwrap().info.calling_group_id, invitation.group.id);
    stage.watch("ann", "ann", FOREVER);
    ["eve", "fay"].iter().for_each(|name| stage.accept(name));
    assert_eq!(stage.rosters("ann"), ["ann ben", "ann ben eve fay"]);
    assert_in_order(
        &stage.wire(),
        &[
            "ben>A 200 INVITE",
            "A>ann 200 INVITE",
            "eve>B 200 INVITE",
            "B>A 200 INVITE",
            "fay>B 200 INVITE",
            "B>A 200 INVITE",
        ],
    );
    assert_listeners(&mut stage, &["ben", "eve", "fay"]);
    stage.finish();
}

/// Clients 2 to 5 are ben, cat, eve and gus.
fn servers_modify(mut stage: Stage) {
    stage.move_to("fay", TOWN);
    stage.call("ann", &criteria(HARBOUR_MEDICS));
    assert_eq!(stage.joiners(), ["ben", "eve"]);
    stage.take_record();

    stage.move_to("cat", HARBOUR);
    assert_eq!(stage.wire(), ["A>cat INVITE", "cat>A 200 INVITE"]);
    stage.move_to("ben", TOWN);
    assert_eq!(stage.wire(), ["A>ben BYE", "ben>A 200 BYE"]);
    stage.move_to("gus", HARBOUR);
    assert_eq!(
        stage.wire(),
        ["B>A add gus", "A>B INVITE gus", "B>gus INVITE", "gus>B 200 INVITE", "B>A 200 INVITE"]
    );
    stage.move_to("eve", TOWN);
    assert_eq!(
        stage.wire(),
        ["B>A remove eve", "A>B BYE", "B>A 200 BYE", "B>eve BYE", "eve>B 200 BYE"]
    );
    assert_listeners(&mut stage, &["cat", "gus"]);
    stage.finish();
}

/// Clients 2 to 4 are ben, eve and fay. Stage 3 sends the notification first, for both services.
fn release_and_stop(mut stage: Stage) {
    stage.call("ann", &criteria(HARBOUR_MEDICS));
    stage.take_record();
    stage.leave("ann");
    assert_eq!(stage.dropped("the initiator left"), ["ben", "eve", "fay"]);
    let wire = stage.wire();
    assert_in_order(
        &wire,
        &[
            "ann>A BYE",
            "A>B stop",
            "A>ben BYE",
            "A>B BYE",
            "A>B BYE",
            "B>eve BYE",
            "B>fay BYE",
            "eve>B 200 BYE",
            "fay>B 200 BYE",
        ],
    );
    stage.move_to("gus", HARBOUR);
    assert_eq!((stage.wire(), stage.load(B).watches), (vec![], 0));
    stage.assert_nothing_is_left();
}

/// In a call, exactly these hear ann.
fn assert_listeners(stage: &mut Stage, names: &[&str]) {
    if stage.kind == SessionKind::Call {
        let call = stage.session("ann");
        stage.act("ann", |client, _| client.request_floor(call, None)).unwrap();
        stage.act("ann", |client, _| client.talk(call, b"go")).unwrap();
        assert_eq!(stage.who(speech), names);
    }
}
