//! Emergency, imminent peril and broadcast groups.

use muster_client::SessionKind;
use muster_media::FloorKind;

use super::{phone::*, stage::*};
use crate::steps::floor;

fn scene() -> Scene {
    Scene::default().user("ann", "grant = ['emergency', 'imminent-peril', 'broadcast']")
}

fn asking(set: impl FnOnce(&mut Options)) -> Options {
    let mut options = Options::default();
    set(&mut options);
    options
}

#[test]
fn every_invitation_repeats_the_indicator_and_the_priorities() {
    for is_emergency in [true, false] {
        for mut stage in all_three(scene().config(A, "[priority]\nimminent_peril = 'mcpttq.9'")) {
            let options = asking(|options| {
                (options.emergency, options.imminent_peril) = (is_emergency, !is_emergency);
                options.requested_priority = Some(7);
            });
            assert_eq!(stage.try_call("ann", &criteria(HARBOUR_MEDICS), &options).status, 200);
            stage.move_to("gus", HARBOUR);
            let peril = stage.pick(
                "<imminentperil-ind type=\"Normal\"><mcpttBoolean>true<",
                "<imminentperil-ind>true<",
            );
            let (indicator, value) = match is_emergency {
                true => ("<adhoc-emergency-ind>true<", "mcpttp.15"),
                false => (peril, "mcpttq.9"),
            };
            let record = stage.take_record();
            for name in ["ben", "eve", "gus"] {
                let invite = record
                    .iter()
                    .find(|sent| sent.to == stage.address(name) && sent.is("INVITE"))
                    .unwrap();
                assert_eq!(header(invite, "Resource-Priority"), value);
                assert!(
                    invite.contains(indicator) && invite.contains("<user-requested-priority>7<")
                );
            }
            stage.finish();
        }
    }
}

#[test]
fn a_normal_group_has_a_resource_priority_only_if_one_is_configured() {
    for (keys, value) in [("", None), ("normal = 'mcpttp.4'", Some("mcpttp.4"))] {
        for mut stage in running(Scene::default().config(A, &format!("[priority]\n{keys}"))) {
            assert_eq!(stage.invitation("eve").unwrap().resource_priority.as_deref(), value);
            stage.finish();
        }
    }
}

#[test]
fn without_the_right_the_refusal_shows_the_indicator_false() {
    for mut stage in both(Scene::default()) {
        let to = list(&["ben"]);
        let emergency = stage.try_call("ann", &to, &asking(|options| options.emergency = true));
        stage.assert_outcome(&emergency, 403, [0, 233]);
        let peril = stage.try_call("ann", &to, &asking(|options| options.imminent_peril = true));
        stage.assert_outcome(&peril, 403, [0, 236]);
        assert_eq!([emergency.info.emergency, peril.info.imminent_peril], [Some(false); 2]);
        let broadcast = stage.try_call("ann", &to, &asking(|options| options.broadcast = true));
        stage.assert_outcome(&broadcast, 403, [185, 238]);
        stage.assert_nothing_is_left();
    }
}

#[test]
fn indicators_must_agree_with_each_other_and_with_resource_priority() {
    for mut stage in both(scene()) {
        let two = asking(|options| (options.emergency, options.imminent_peril) = (true, true));
        let outcome = stage.try_call("ann", &list(&["ben"]), &two);
        stage.assert_outcome(&outcome, 403, [150, 150]);
        let claim = asking(|options| options.resource_priority = Some("mcpttp.15".into()));
        let outcome = stage.try_call("ann", &list(&["ben"]), &claim);
        stage.assert_outcome(&outcome, 403, [0, 0]);
        stage.assert_nothing_is_left();
    }
}

fn alert_indicator(stage: &Stage) -> String {
    let boolean = stage.pick("mcpttBoolean", "mcdataBoolean");
    format!("<alert-ind type=\"Normal\"><{boolean}>true</{boolean}></alert-ind>")
}

#[test]
fn the_alert_indicator_of_an_emergency_is_passed_on_only_with_the_right() {
    for (rights, passed) in [("'emergency', 'alert'", Some(true)), ("'emergency'", None)] {
        for mut stage in both(with_phones().config(A, &format!("grant = [{rights}]"))) {
            let mut phone = register(&mut stage, KIM);
            let params = alert_indicator(&stage)
                + "<anyExt><adhoc-emergency-ind>true</adhoc-emergency-ind></anyExt>";
            let invite = invitation_with(&stage, &mut phone, &params);
            let ok = phone.ask(&mut stage, &invite);
            for name in ["ben", "eve"] {
                let info = stage.invitation(name).unwrap().info;
                assert_eq!((info.emergency, info.alert), (Some(true), passed));
            }
            hang_up(&mut stage, &mut phone, &ok);
        }
    }
}

#[test]
fn the_alert_indicator_without_the_emergency_indicator_is_refused() {
    for rights in ["'emergency', 'alert'", "'emergency'"] {
        for mut stage in both(with_phones().config(A, &format!("grant = [{rights}]"))) {
            let mut phone = register(&mut stage, KIM);
            let invite = invitation_with(&stage, &mut phone, &alert_indicator(&stage));
            let refusal = phone.ask(&mut stage, &invite);
            assert_eq!(refusal.status(), 403);
            assert!(refusal.get("Warning").unwrap().contains("\"150 "));
            stage.assert_nothing_is_left();
        }
    }
}

#[test]
fn a_broadcast_says_so_and_has_no_conference_events() {
    for mut stage in both(scene()) {
        stage.try_call(
            "ann",
            &criteria(HARBOUR_MEDICS),
            &asking(|options| options.broadcast = true),
        );
        for name in ["ben", "eve"] {
            assert!(stage.invitation(name).unwrap().info.broadcast);
        }
        let (_, outcome) = stage.watch("ann", "ann", FOREVER);
        stage.assert_outcome(&outcome, 480, [105, 0]);
        stage.finish();
    }
}

#[test]
fn in_a_broadcast_call_only_the_initiator_talks_and_it_ends_with_that() {
    let mut stage = Stage::new(&scene(), SessionKind::Call);
    let options = asking(|options| (options.broadcast, options.emergency) = (true, true));
    stage.try_call("ann", &criteria(HARBOUR_MEDICS), &options);
    stage.joiners();
    for name in ["eve", "ann"] {
        let call = stage.session(name);
        stage.act(name, |client, _| client.request_floor(call, None)).unwrap();
    }
    assert_eq!(stage.who(floor(FloorKind::Deny)), ["eve"]);
    assert_eq!(stage.who(floor(FloorKind::Granted)), ["ann"]);
    let call = stage.session("ann");
    stage.act("ann", |client, _| client.talk(call, b"all out")).unwrap();
    stage.act("ann", |client, _| client.release_floor(call)).unwrap();
    assert_eq!(stage.dropped("the broadcast is over"), ["ann", "ben", "eve", "fay"]);
    stage.assert_nothing_is_left();
}
