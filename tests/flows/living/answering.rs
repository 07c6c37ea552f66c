//! Answer modes, and when the initiator is answered.

use muster_client::SessionKind;

use super::stage::*;

fn requiring(names: &[&str]) -> Options {
    Options { required: ids(names), ..Options::default() }
}

#[test]
fn only_mcptt_invitations_carry_the_user_s_answer_mode() {
    let scene = Scene::default().user("cat", "answer = 'manual'").user("gus", "answer = 'manual'");
    for mut stage in both(scene) {
        stage.call("ann", &list(&["ben", "cat", "eve", "gus"]));
        let record = stage.take_record();
        for (name, mode) in [("ben", "Auto"), ("cat", "Manual"), ("eve", "Auto"), ("gus", "Manual")]
        {
            let invite =
                record.iter().find(|sent| sent.to == stage.address(name) && sent.is("INVITE"));
            assert_eq!(header(invite.unwrap(), "Answer-Mode"), stage.pick(mode, ""));
        }
        if stage.service == Service::Mcptt {
            assert_eq!(stage.joiners(), ["ben", "eve"]);
            ["cat", "gus"].iter().for_each(|name| stage.accept(name));
            assert_eq!(stage.joiners(), ["cat", "gus"]);
        }
        stage.finish();
    }
}

#[test]
fn a_partner_says_unconfirmed_at_once_for_a_user_who_answers_automatically() {
    let mut stage = Stage::new(&Scene::default(), SessionKind::Call);
    stage.call("ann", &list(&["eve"]));
    let responses = stage.sent_to(A, "SIP/2.0");
    let state =
        |status| header(responses.iter().find(|sent| sent.is(status)).unwrap(), "P-Answer-State");
    assert_eq!([state("SIP/2.0 183"), state("SIP/2.0 200")], ["Unconfirmed", "Confirmed"]);
    stage.finish();
}

#[test]
fn an_early_answer_needs_the_setting_and_an_mcptt_invitee_who_answers_automatically() {
    let early = || Scene::default().config(A, "[groups]\nearly_answer = true");
    for name in ["ben", "eve"] {
        let manual = early().user(name, "answer = 'manual'");
        for (scene, is_early) in [(early(), true), (manual, false), (Scene::default(), false)] {
            for mut stage in both(scene) {
                stage.set_answering(&[name], Answering::Ignore);
                stage.dial("ann", &list(&[name]), &Options::default());
                let sent = stage.sent_to("ann", "SIP/2.0 200");
                let states = Vec::from_iter(sent.iter().map(|ok| header(ok, "P-Answer-State")));
                assert_eq!(
                    states,
                    Vec::from_iter(stage.pick(is_early, false).then_some("Unconfirmed"))
                );
                stage.accept(name);
                assert_eq!(stage.answer("ann").unwrap().status, 200);
                stage.finish();
            }
        }
    }
}

#[test]
fn a_call_answered_early_ends_if_nobody_joins() {
    let mut stage =
        Stage::new(&Scene::default().config(A, "[groups]\nearly_answer = true"), SessionKind::Call);
    stage.set_answering(&["ben"], Answering::Decline);
    stage.call("ann", &list(&["ben"]));
    assert_eq!(stage.dropped("no invitee joined"), ["ann"]);
    stage.assert_nothing_is_left();
}

#[test]
fn the_initiator_waits_for_those_who_are_required() {
    for policy in ["proceed", "abandon"] {
        for mut stage in
            both(Scene::default().config(A, &format!("[groups]\nmissing_required = '{policy}'")))
        {
            stage.set_answering(&["eve", "fay"], Answering::Ring);
            stage.dial("ann", &criteria(HARBOUR_MEDICS), &requiring(&["ben", "eve"]));
            stage.wait(10);
            assert_eq!(stage.answer("ann"), None);
            stage.accept("eve");
            let outcome = stage.answer("ann").unwrap();
            assert_eq!((outcome.status, outcome.info.non_acknowledged), (200, vec![]));
            stage.finish();
        }
    }
}

#[test]
fn by_default_the_group_proceeds_and_the_initiator_is_told_who_is_missing() {
    for mut stage in both(Scene::default()) {
        stage.set_answering(&["eve"], Answering::Ring);
        stage.dial("ann", &criteria(HARBOUR_MEDICS), &requiring(&["ben", "dan", "eve"]));
        stage.wait(29);
        assert_eq!(stage.answer("ann"), None);
        stage.wait(1);
        let outcome = stage.answer("ann").unwrap();
        assert_eq!((outcome.status, outcome.info.non_acknowledged), (200, ids(&["dan", "eve"])));
        stage.finish();
    }
}

#[test]
fn under_abandon_a_missing_participant_fails_the_set_up() {
    for mut stage in both(Scene::default().config(A, "[groups]\nmissing_required = 'abandon'")) {
        stage.set_answering(&["eve"], Answering::Decline);
        let outcome = stage.try_call("ann", &list(&["ben", "eve"]), &requiring(&["eve"]));
        assert_eq!(outcome.to_string(), "480 (a required participant did not acknowledge)");
        assert_eq!(outcome.info.non_acknowledged, ids(&["eve"]));
        assert_eq!(stage.dropped("a required participant did not acknowledge"), ["ben"]);
        stage.assert_nothing_is_left();
    }
}
