//! A group comes right again after faults. The simulation found these cases.

use std::time::Duration;

use muster_client::{Error, Failure, SessionKind};
use muster_media::{GroupKey, LegId};
use muster_tests::Health;

use super::{phone::*, stage::*};

#[test]
fn a_modifier_whom_the_change_puts_out_is_answered_before_the_bye() {
    let scene = Scene::default().user("ben", "grant = ['modify-any']").partner(
        A,
        B,
        "grant.'sip:eve@b.example' = ['modify-any']",
    );
    for mut stage in running(scene) {
        assert_eq!(stage.change_users("eve", &["cat"], &["eve"]).status, 200);
        assert_eq!(stage.dropped("removed by an authorised user"), ["eve"]);
        assert_eq!(stage.joiners(), ["cat"]);
        assert_eq!(stage.change_criteria("ben", "role=medic,system=b.example").status, 200);
        assert_eq!(stage.lapsed("the criteria changed"), ["ben"]);
        stage.finish();
    }
}

#[test]
fn a_member_whose_msrp_connection_fails_is_invited_again() {
    let refused = |code| Failure::Refused { code, comment: String::new() };
    let lost = [Failure::ConnectionLost, Failure::NotConnected, Failure::NoResponse, refused(481)];
    let causes = lost.map(|cause| (cause, &["ben"][..]));
    for (cause, back) in causes.into_iter().chain([(Failure::TooSlow, &NOBODY[..])]) {
        let mut stage = Stage::new(&Scene::default(), SessionKind::Sds);
        stage.call("ann", &list(&["ben"]));
        assert_eq!(stage.joiners(), ["ben"]);
        let reason = format!("transmission failed: {cause}");
        // The group, ann's leg and ben's are numbered in that order.
        let (group, leg, user) = (GroupKey(1), LegId(3), id("ben"));
        let failed = muster_media::Event::LegFailed { group, leg, user, cause };
        stage.engine(A, |engine, now| engine.handle_media(now, failed));
        assert_eq!(stage.dropped(&reason), ["ben"]);
        stage.wait(5);
        assert_eq!(stage.joiners(), back);
        stage.finish();
    }
}

#[test]
fn a_client_that_gives_up_on_its_msrp_connection_has_not_chosen_to_leave() {
    for (mut stage, mut phone, invite) in invited() {
        pick_up(&mut stage, &mut phone, &invite, &[]);
        let reason = "SIP;cause=480;text=\"transmission failed\"";
        let bye = phone.within(&invite, "BYE").header("Reason", reason);
        assert_eq!(phone.ask(&mut stage, &bye).status(), 200);
        stage.wait(5);
        assert_eq!(phone.requests(&mut stage, "INVITE").len(), stage.pick(0, 1));
    }
}

#[test]
fn a_partners_user_who_was_briefly_logged_off_is_invited_again() {
    for mut stage in running(Scene::default()) {
        // The partner waits for the answer to its first notification, so of the log-off and the
        // return it tells only the sum. The primary has had a 404 between them.
        let border = (stage.address(A), stage.address(B));
        stage.set_fate(move |packet| match (packet.from, packet.to) == border {
            true if packet.is("INVITE") => Fate::Delay(Duration::from_secs(1)),
            true if packet.is("SIP/2.0 200") => Fate::Lose,
            _ => Fate::Deliver,
        });
        stage.move_to("gus", HARBOUR);
        assert_eq!(stage.request("gus", |client, now| client.unregister(now)).status, 200);
        stage.wait(1);
        assert_eq!(stage.sent_to(A, "SIP/2.0 404").len(), 1);
        assert_eq!(stage.request("gus", |client, now| client.register(now, &[])).status, 200);
        stage.move_to("gus", HARBOUR);
        stage.cut_off(&[]);
        stage.wait(40);
        assert_eq!(stage.joiners(), ["gus"]);
    }
}

#[test]
fn a_watch_that_a_partners_crash_lost_is_back_with_the_next_question() {
    let scene = Scene::default();
    for mut stage in both(scene.clone()) {
        stage.set_store(B, Health::Stalled);
        stage.call("ann", &criteria("role=medic,area!=harbour"));
        assert_eq!(stage.joiners(), ["cat", "gus"]);
        stage.start_server(&scene.file(B));
        stage.set_store(B, Health::Working);
        stage.move_to("eve", TOWN);
        stage.wait(299);
        assert_eq!((stage.load(B).watches, stage.joiners()), (0, vec![]));
        stage.wait(1);
        assert_eq!((stage.load(B).watches, stage.joiners()), (1, vec!["eve".into()]));
    }
}

#[test]
fn what_is_said_in_a_call_that_a_crash_ended_does_not_reach_the_next_on_its_ports() {
    let scene = Scene::default();
    let mut stage = Stage::new(&scene, SessionKind::Call);
    stage.call("ann", &list(&["ben"]));
    assert_eq!(stage.joiners(), ["ben"]);
    let dead = stage.session("ben");
    stage.cut_off(&["ben"]);
    stage.start_server(&scene.file(A));
    assert_eq!(stage.dropped("the server restarted"), ["ann"]);
    stage.wait(40);
    stage.cut_off(&[]);

    stage.call("dan", &list(&["ben"]));
    assert_eq!(stage.dropped("the server has given its media address to another call"), ["ben"]);
    assert_eq!(stage.act("ben", |client, _| client.talk(dead, b"for ann")), Err(Error::Ended));
}

#[test]
fn the_bye_of_a_second_restart_is_no_copy_of_the_first() {
    let scene = Scene::default();
    let mut stage = Stage::new(&scene, SessionKind::Call);
    stage.call("ann", &list(&["ben"]));
    stage.set_store(A, Health::Stalled);
    let numbers = [(); 2].map(|()| {
        stage.take_record();
        stage.start_server(&scene.file(A));
        header(&stage.sent_to("ben", "BYE")[0], "CSeq")
    });
    assert_ne!(numbers[0], numbers[1]);
}
