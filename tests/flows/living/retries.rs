//! A member who was not reached is invited again; one who was rung is not.

use super::{phone::*, stage::*};

#[test]
fn a_member_out_of_coverage_is_invited_again_until_reached() {
    for mut stage in running(Scene::default()) {
        let hidden = [stage.address("cat"), stage.address("gus")];
        stage.set_fate(move |packet| match hidden.contains(&packet.to) && packet.is("INVITE") {
            true => Fate::Lose,
            false => Fate::Deliver,
        });
        for name in ["cat", "gus"] {
            stage.move_to(name, HARBOUR);
        }
        stage.wait(100);
        stage.assert_no_change();
        stage.cut_off(&[]);
        stage.wait(60);
        assert_eq!(stage.joiners(), ["cat", "gus"]);
        stage.finish();
    }
}

#[test]
fn the_wait_after_a_server_error_doubles_up_to_a_minute() {
    for (mut stage, mut phone, mut invite) in invited() {
        for wait in [5, 10, 20, 40, 60, 60] {
            phone.answer(&mut stage, &invite, 503);
            stage.wait(wait - 1);
            assert!(phone.requests(&mut stage, "INVITE").is_empty());
            stage.wait(1);
            invite = phone.expect(&mut stage, "INVITE");
        }
        phone.answer(&mut stage, &invite, 500);
        stage.finish();
        assert!(phone.requests(&mut stage, "INVITE").is_empty());
    }
}

#[test]
fn a_considered_refusal_is_not_retried() {
    for status in [403, 486, 488, 603] {
        for (mut stage, mut phone, invite) in invited() {
            phone.answer(&mut stage, &invite, status);
            stage.wait(200);
            assert!(phone.requests(&mut stage, "INVITE").is_empty());
            stage.finish();
        }
    }
}

#[test]
fn a_member_who_did_not_pick_up_is_rung_again_only_on_matching_anew() {
    for mut stage in running(Scene::default()) {
        for name in ["cat", "gus"] {
            stage.set_answering(&[name], Answering::Ring);
            stage.move_to(name, HARBOUR);
            stage.wait(200);
            assert_eq!(stage.dropped("no answer"), [name]);
            assert!(stage.invitation(name).is_some() && stage.invitation(name).is_none());
            stage.move_to(name, TOWN);
            stage.move_to(name, HARBOUR);
            stage.accept(name);
            assert_eq!(stage.joiners(), [name]);
        }
        stage.finish();
    }
}

#[test]
fn a_user_who_no_longer_belongs_is_not_tried_again() {
    for (mut stage, mut phone, invite) in invited() {
        phone.answer(&mut stage, &invite, 503);
        stage.change_users("ann", &[], &[KIM, LEE]);
        stage.wait(200);
        assert!(phone.requests(&mut stage, "INVITE").is_empty());
        stage.finish();
    }
}
