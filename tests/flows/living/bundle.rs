//! The bundled invitation: one dialog and one stream of speech for all of a partner's users.

use std::{io::Write, process::Command, time::Duration};

use muster_bodies::{Abilities, Bundle, BundleChange, media_type::BUNDLE};
use muster_client::SessionKind;
use muster_media::FloorKind;
use muster_tests::{Draft, Fate, Peer};

use super::stage::*;
use crate::steps::{ended, floor, speech};

const ON: &str = "bundle = true";
const ALL: [&str; 4] = ["ann", "ben", "eve", "fay"];
const MOVED_OUT: &str = "no longer meets the criteria: reported by the user's own system";

fn bundling() -> Scene {
    Scene::default().partner(A, B, ON).partner(B, A, ON)
}

fn stage(scene: &Scene) -> Stage {
    Stage::new(scene, SessionKind::Call)
}

/// Ann's call with ben, eve and fay in it.
fn running(scene: &Scene) -> Stage {
    medics_called(stage(scene))
}

fn crosses(packet: &Packet) -> bool {
    [packet.from, packet.to]
        .iter()
        .all(|end| [A, B].map(|it| address_of(it).ip()).contains(&end.ip()))
}

fn bundle_in(packet: &Packet) -> Option<bytes::Bytes> {
    packet.sip()?.parts().ok()?.get(BUNDLE).cloned()
}

/// The INVITEs, BYEs and CANCELs that crossed the border, with the changes in them and in answers.
fn border(stage: &mut Stage) -> Vec<String> {
    let line = |packet: &Packet| {
        let start = packet.sip()?.start_line().to_owned();
        let body = bundle_in(packet).map(|body| String::from_utf8(body.into()).unwrap());
        let changes =
            body.iter().flat_map(|body| body.split('<').skip(3)).filter(|it| !it.starts_with('/'));
        let changes = Vec::from_iter(changes.map(|change| change.split(' ').next().unwrap()));
        let what = match start.split(' ').next()? {
            "INVITE" if packet.sip()?.to_tag().is_empty() => "INVITE",
            "INVITE" => "re-INVITE",
            method @ ("BYE" | "CANCEL") => method,
            _ if !changes.is_empty() => &start[8..11],
            _ => return None,
        };
        let from = if packet.from.ip() == address_of(A).ip() { "A" } else { "B" };
        let told = changes.into_iter().filter(|change| *change != "ringing");
        Some(Vec::from_iter([from, what].into_iter().chain(told)).join(" "))
    };
    stage.take_record().iter().filter(|packet| crosses(packet)).filter_map(line).collect()
}

fn press(stage: &mut Stage, name: &str, priority: Option<u8>) {
    let session = stage.session(name);
    stage.act(name, |client, _| client.request_floor(session, priority)).unwrap();
}

fn let_go(stage: &mut Stage, name: &str) {
    let session = stage.session(name);
    stage.act(name, |client, _| client.release_floor(session)).unwrap();
}

/// Who hears one packet, each once and byte for byte, and how often it crosses the border.
fn talk(stage: &mut Stage, name: &str) -> (Vec<String>, usize) {
    let session = stage.session(name);
    stage.take_record();
    stage.act(name, |client, _| client.talk(session, b"\0\xffgo")).unwrap();
    let mut record = stage.take_record();
    record.retain(|packet| packet.bytes.ends_with(b"\0\xffgo"));
    assert!(record.iter().all(|packet| packet.bytes == record[0].bytes));
    let hearers = stage.who(speech);
    assert_eq!(stage.who(speech), NOBODY);
    (hearers, record.iter().filter(|packet| crosses(packet)).count())
}

fn heard_once_by(names: &[&str]) -> (Vec<String>, usize) {
    (names.iter().map(|name| name.to_string()).collect(), 1)
}

fn told_that_talks(stage: &mut Stage, talker: &str) -> Vec<String> {
    let names = |party: &std::sync::Arc<str>| **party == *id(talker).as_str();
    stage.who(|event| floor(FloorKind::Taken)(event)?.granted_party.filter(names))
}

fn roster(stage: &mut Stage) -> String {
    stage.wait(1);
    stage.rosters("ann").pop().unwrap()
}

#[test]
fn one_invite_brings_all_of_a_partners_users_and_one_bye_releases_them() {
    let mut stage = stage(&bundling());
    stage.call("ann", &list(&["eve", "fay", "gus", "hal"]));
    assert_eq!(stage.joiners(), ["eve", "fay", "gus", "hal"]);
    assert_eq!(stage.group("eve").id, stage.group("ann").id);
    stage.wait(3600);
    stage.release("ann");
    assert_eq!(stage.dropped("User requested release"), ["eve", "fay", "gus", "hal"]);
    assert_eq!(
        border(&mut stage),
        ["A INVITE invite invite invite invite", "B 200 joined joined joined joined", "A BYE"]
    );
    stage.assert_nothing_is_left();
}

#[test]
fn speech_and_srtp_cross_once_in_either_direction_and_only_the_floor_holder_is_heard() {
    for end_to_end_security in [false, true] {
        let mut stage = stage(&bundling().config(A, "[floor]\nqueue_depth = 0"));
        let preconfigured_group = Some("sip:keys@a.example".parse().unwrap());
        let options = Options { end_to_end_security, preconfigured_group, ..Options::default() };
        assert_eq!(stage.try_call("ann", &criteria(HARBOUR_MEDICS), &options).status, 200);
        assert_eq!(stage.joiners(), ["ben", "eve", "fay"]);
        assert_eq!(stage.sent_to("eve", "INVITE")[0].contains(" RTP/SAVP "), end_to_end_security);
        assert_eq!(stage.who(floor(FloorKind::Idle)), ALL);
        for (talker, rival) in [("ben", "eve"), ("eve", "fay"), ("fay", "ben")] {
            let others = Vec::from_iter(ALL.into_iter().filter(|name| *name != talker));
            press(&mut stage, talker, None);
            assert_eq!(stage.who(floor(FloorKind::Granted)), [talker]);
            assert_eq!(told_that_talks(&mut stage, talker), others);
            press(&mut stage, rival, None);
            assert_eq!(stage.who(floor(FloorKind::Deny)), [rival]);
            assert_eq!(talk(&mut stage, rival), (vec![], 0));
            let_go(&mut stage, rival);
            assert_eq!(talk(&mut stage, talker), heard_once_by(&others));
            ALL.iter().for_each(|name| drop(stage.events(name)));
            let_go(&mut stage, talker);
            assert_eq!(stage.who(floor(FloorKind::Idle)), ALL);
            assert_eq!(talk(&mut stage, talker), (vec![], 0));
            let_go(&mut stage, talker);
        }
        stage.finish();
    }
}

#[test]
fn a_bundled_user_is_queued_granted_and_revoked() {
    let mut stage = running(&bundling().user("ben", "floor_priority = 10"));
    press(&mut stage, "eve", None);
    assert_eq!(stage.who(floor(FloorKind::Granted)), ["eve"]);
    press(&mut stage, "fay", None);
    assert_eq!(stage.who(floor(FloorKind::QueuePositionInfo)), ["fay"]);
    let_go(&mut stage, "eve");
    assert_eq!(stage.who(floor(FloorKind::Granted)), ["fay"]);
    assert_eq!(talk(&mut stage, "fay"), heard_once_by(&["ann", "ben", "eve"]));

    press(&mut stage, "ben", Some(10));
    assert_eq!(stage.who(floor(FloorKind::Revoke)), ["fay"]);
    stage.wait(3);
    assert_eq!(told_that_talks(&mut stage, "ben"), ["ann", "eve", "fay"]);
    assert_eq!(talk(&mut stage, "fay"), (vec![], 0));
    stage.finish();
}

#[test]
fn two_talkers_behind_one_trunk_are_both_heard() {
    let mut stage = running(&bundling().config(A, "[floor]\nmax_talkers = 2"));
    ["eve", "fay"].iter().for_each(|name| press(&mut stage, name, None));
    assert_eq!(talk(&mut stage, "eve"), heard_once_by(&["ann", "ben", "fay"]));
    assert_eq!(talk(&mut stage, "fay"), heard_once_by(&["ann", "ben", "eve"]));
    let_go(&mut stage, "eve");
    assert_eq!(talk(&mut stage, "eve"), (vec![], 0));
    assert_eq!(talk(&mut stage, "fay"), heard_once_by(&["ann", "ben", "eve"]));
    stage.finish();
}

#[test]
fn a_talker_whose_loss_of_the_floor_went_unheard_is_stopped_after_one_packet() {
    let mut stage = running(&bundling());
    press(&mut stage, "eve", None);
    stage.cut_off(&[B]);
    stage.wait(20);
    stage.cut_off(&[]);
    assert_eq!(talk(&mut stage, "eve"), heard_once_by(&["fay"]));
    assert_eq!(talk(&mut stage, "eve"), (vec![], 0));
    stage.finish();
}

/// Found by the simulation.
#[test]
fn late_speech_on_the_trunk_is_not_taken_for_the_next_talkers() {
    let is_late = |packet: &Packet| crosses(packet) && packet.bytes.ends_with(b"late");
    for (misses_the_grant, leaves) in [(true, false), (false, true), (true, true)] {
        let mut stage = running(&bundling());
        // Without the grant, eve speaks with the SSRC that she chose herself.
        let eve = stage.address("eve").ip();
        stage.set_fate(move |packet| {
            match is_late(packet) || (misses_the_grant && packet.to == (eve, 4002).into()) {
                true => Fate::Lose,
                false => Fate::Deliver,
            }
        });
        press(&mut stage, "eve", None);
        let session = stage.session("eve");
        stage.act("eve", |client, _| client.talk(session, b"late")).unwrap();

        let late = stage.take_record().into_iter().find(is_late).unwrap();
        stage.cut_off(&[]);
        match leaves {
            true => stage.leave("eve"),
            false => let_go(&mut stage, "eve"),
        }
        press(&mut stage, "fay", None);
        ALL.iter().for_each(|name| drop(stage.events(name)));

        stage.send(late.from, late.to, late.bytes);
        assert_eq!(stage.who(speech), NOBODY);
        assert!(talk(&mut stage, "fay").0.contains(&"ann".into()));
    }
}

#[test]
fn users_come_and_go_by_criteria_and_by_hand_inside_the_one_dialog() {
    let mut stage = running(&bundling());
    stage.watch("ann", "ann", 3600);
    assert_eq!(roster(&mut stage), "ann ben eve fay");
    stage.move_to("gus", HARBOUR);
    assert_eq!(roster(&mut stage), "ann ben eve fay gus");
    stage.move_to("eve", TOWN);
    assert_eq!(stage.dropped(MOVED_OUT), ["eve"]);
    assert_eq!(stage.change_users("ann", &["hal"], &["fay"]).status, 200);
    assert_eq!(stage.dropped("removed by an authorised user"), ["fay"]);
    assert_eq!(roster(&mut stage), "ann ben gus hal");
    assert_eq!(stage.joiners(), ["gus", "hal"]);
    stage.leave("gus");
    assert_eq!(roster(&mut stage), "ann ben hal");
    let mut wire = border(&mut stage);
    wire.retain(|line| line != "B re-INVITE");
    let expected = [
        "A re-INVITE invite",
        "B re-INVITE joined",
        "A re-INVITE remove",
        "A re-INVITE remove invite",
        "B re-INVITE joined",
        "B re-INVITE left",
    ];
    assert_eq!(wire, expected);
    press(&mut stage, "ann", None);
    assert_eq!(talk(&mut stage, "ann"), heard_once_by(&["ben", "hal"]));
    stage.finish();
}

#[test]
fn a_later_invitee_is_told_the_new_criteria() {
    let mut stage = running(&bundling());
    assert_eq!(stage.change_criteria("ann", "area=harbour").status, 200);
    stage.wait(1);
    assert!(stage.sent_to("hal", "INVITE")[0].contains(">area=harbour<"));
    stage.finish();
}

#[test]
fn the_dialog_ends_with_its_last_user_and_a_new_one_begins() {
    let mut stage = running(&bundling());
    stage.change_users("ann", &[], &["eve", "fay"]);
    assert_eq!(stage.dropped("removed by an authorised user"), ["eve", "fay"]);
    assert_eq!(stage.load(B).relays, 0);
    stage.move_to("gus", HARBOUR);
    assert_eq!(stage.joiners(), ["gus"]);
    let expected = ["A re-INVITE remove remove", "A BYE", "A INVITE invite", "B 200 joined"];
    assert_eq!(border(&mut stage), expected);
    stage.finish();
}

#[test]
fn users_answer_late_decline_or_let_it_ring() {
    let mut stage = stage(&bundling());
    stage.set_answering(&["eve", "gus"], Answering::Ring);
    stage.set_answering(&["fay"], Answering::Decline);
    stage.dial("ann", &list(&["eve", "fay", "gus"]), &Options::default());
    stage.wait(10);
    assert!(stage.answer("ann").is_none());
    stage.events("fay");
    stage.accept("eve");
    assert_eq!(stage.answer("ann").unwrap().status, 200);
    stage.wait(300);
    assert_eq!(stage.who(ended), ["gus"]);
    let expected = [
        "A INVITE invite invite invite",
        "B 200 failed",
        "B re-INVITE joined",
        "A re-INVITE remove",
    ];
    assert_eq!(border(&mut stage), expected, "nobody is invited again");
    stage.finish();
}

#[test]
fn the_call_fails_when_every_bundled_user_declines() {
    let mut stage = stage(&bundling());
    stage.set_answering(&["eve", "fay"], Answering::Decline);
    let outcome = stage.try_call("ann", &list(&["eve", "fay"]), &Options::default());
    assert!(outcome.status == 480 && outcome.to_string().contains("user declined"), "{outcome}");
    assert_eq!(border(&mut stage), ["A INVITE invite invite", "B 480 failed failed"]);
    stage.assert_nothing_is_left();
}

#[test]
fn a_cancel_reaches_every_user_who_rings() {
    for wait in [0, 1] {
        let mut stage = stage(&bundling());
        stage.set_answering(&["eve", "fay"], Answering::Ring);
        let session = stage.dial("ann", &list(&["eve", "fay"]), &Options::default());
        stage.wait(wait);
        stage.act("ann", |client, now| client.leave(now, session)).unwrap();
        assert_eq!(
            stage.who(|event| ended(event).filter(|it| it.contains("cancelled"))),
            ["eve", "fay"]
        );
        stage.assert_nothing_is_left();
    }
}

#[test]
fn the_partner_invites_only_its_own_exposed_users() {
    let mut stage = stage(&bundling().partner(B, A, "expose = 'role=medic'"));
    stage.call("ann", &list(&["eve", "hal", "sip:nobody@b.example"]));
    assert_eq!(stage.joiners(), ["eve"]);
    assert_eq!(border(&mut stage), ["A INVITE invite invite invite", "B 200 failed failed joined"]);
    stage.finish();
}

#[test]
fn a_list_too_long_for_one_message_follows_in_further_ones() {
    let names = Vec::from_iter((0..250).map(|n| format!("sip:absent{n}@b.example")));
    for present in ["sip:a@b.example", "sip:z@b.example"] {
        let user = format!("[[user]]\nid = '{present}'");
        let mut stage =
            stage(&bundling().config(B, &user).config(A, "[mcptt]\nmax_participants = 300"));
        stage.log_on("one", present);
        let names = Vec::from_iter(names.iter().map(String::as_str).chain([present]));
        stage.dial("ann", &list(&names), &Options::default());
        stage.wait(5);
        assert_eq!(stage.answer("ann").unwrap().status, 200);
        assert_eq!(stage.joiners(), ["one"]);
        assert_eq!(border(&mut stage).concat().matches(" failed").count(), 250);
        stage.finish();
    }
}

#[test]
fn the_limit_counts_each_bundled_user() {
    let mut stage = stage(&bundling().config(A, "[mcptt]\nmax_participants = 2"));
    stage.call("ann", &criteria(HARBOUR_MEDICS));
    assert_eq!(stage.joiners(), ["ben", "eve"]);
    stage.leave("eve");
    stage.wait(1);
    assert_eq!(stage.joiners(), ["fay"]);
    stage.finish();
}

#[test]
fn changes_that_cross_on_the_way_all_arrive() {
    let mut stage = running(&bundling());
    stage.watch("ann", "ann", 3600);
    let delay = Fate::Delay(Duration::from_millis(50));
    stage.set_fate(move |packet| if crosses(packet) { delay } else { Fate::Deliver });
    stage.leave("eve");
    stage.change_users("ann", &["gus", "hal"], &["fay"]);
    stage.change_users("ann", &["fay"], &["hal"]);
    assert_eq!(roster(&mut stage), "ann ben fay gus");
    assert!(stage.take_record().iter().any(|packet| packet.is("SIP/2.0 491")));
    press(&mut stage, "ann", None);
    talk(&mut stage, "ann");
    stage.wait(1);
    assert_eq!(stage.who(speech), ["fay", "gus"]);
    stage.finish();
}

#[test]
fn a_modification_is_refused_until_the_user_rejoins() {
    let mut stage =
        running(&bundling().partner(A, B, "grant.'sip:eve@b.example' = ['modify-any']"));
    for outcome in
        [stage.change_users("eve", &["cat"], &[]), stage.change_criteria("eve", "role=medic")]
    {
        assert!(outcome.status == 403 && outcome.to_string().contains("must rejoin"), "{outcome}");
    }
    stage.leave("eve");
    assert_eq!(stage.rejoin("eve", "eve").status, 200);
    assert_eq!(stage.change_users("eve", &["cat"], &[]).status, 200);
    assert_eq!(stage.joiners(), ["cat"]);
    press(&mut stage, "eve", None);
    assert_eq!(talk(&mut stage, "eve").0, ["ann", "ben", "cat", "fay"]);
    stage.finish();
}

#[test]
fn only_a_bundled_user_with_the_right_releases_for_all() {
    let mut stage =
        running(&bundling().partner(A, B, "grant.'sip:eve@b.example' = ['release-any']"));
    stage.release("fay");
    stage.assert_no_change();
    stage.release("eve");
    assert_eq!(stage.dropped("User requested release"), ["ann", "ben"]);
    stage.assert_nothing_is_left();
}

#[test]
fn a_partner_that_has_not_agreed_gets_an_invite_per_user() {
    let mut stage = stage(&Scene::default().partner(A, B, ON));
    stage.call("ann", &list(&["eve", "fay"]));
    stage.change_users("ann", &["gus"], &[]);
    assert_eq!(stage.joiners(), ["eve", "fay", "gus"]);
    assert_eq!(border(&mut stage), ["A INVITE invite invite", "A INVITE", "A INVITE", "A INVITE"]);
    stage.finish();
}

#[test]
fn a_data_session_is_not_bundled() {
    let mut stage = Stage::new(&bundling(), SessionKind::Sds);
    stage.call("ann", &list(&["eve", "fay"]));
    assert_eq!(border(&mut stage), ["A INVITE", "A INVITE"]);
    stage.finish();
}

#[test]
fn the_users_of_a_partner_that_restarts_are_invited_again() {
    let mut stage = stage(&bundling());
    stage.call("ann", &list(&["ben", "eve", "fay"]));
    stage.joiners();
    stage.engine(B, |engine, now| engine.shut_down(now));
    assert_eq!(stage.dropped("the server is shutting down"), ["eve", "fay"]);
    assert!(stage.engine(B, |engine, _| engine.is_quiet()));
    stage.start_server(&bundling().file(B));
    stage.wait(10);
    assert_eq!(stage.joiners(), ["eve", "fay"]);
    stage.finish();
}

#[test]
fn a_bundled_user_may_move_its_media() {
    const LEE: &str = "sip:lee@b.example";
    let sdp = |draft: Draft, port: u16, direction: &str| {
        let sdp = format!(
            "v=0\r\no=- 1 {port} IN IP4 127.0.1.1\r\ns=-\r\nc=IN IP4 127.0.1.1\r\nt=0 0\r\n\
             m=audio {port} RTP/AVP 97\r\na=rtpmap:97 AMR-WB/16000\r\na={direction}\r\n\
             m=application 6100 udp MCPTT\r\n"
        );
        draft.part("application/sdp", sdp)
    };
    let mut stage = stage(&bundling().config(B, &format!("[[user]]\nid = '{LEE}'")));
    let mut phone = Peer::client(1, LEE);
    let register = phone.register();
    assert_eq!(phone.ask(&mut stage, &register).status(), 200);
    stage.call("ann", &list(&["ben", LEE]));
    let invite = phone.expect(&mut stage, "INVITE");
    let ok = sdp(phone.response(&invite, 200), 6000, "sendrecv");
    phone.send(&mut stage, &ok);
    stage.wait(1);
    stage.take_record();

    let update = sdp(phone.within(&invite, "UPDATE"), 6002, "recvonly");
    assert_eq!(phone.ask(&mut stage, &update).status(), 200);
    assert_eq!(border(&mut stage), ["B re-INVITE changed"]);
    press(&mut stage, "ann", None);
    let session = stage.session("ann");
    stage.act("ann", |client, _| client.talk(session, b"go")).unwrap();
    let heard = [6000, 6002].map(|port| stage.receive(([127, 0, 1, 1], port).into()).len());
    assert_eq!(heard, [0, 1]);
    stage.finish();
}

#[test]
fn every_change_is_valid_by_our_schema_and_reads_back() {
    let (leg, alias, text) = (u32::MAX, Some(alias("sip:medic@b.example")), "<\"&>".to_owned());
    let abilities = Abilities { talks: true, queueing: false };
    let bundle = Bundle(vec![
        BundleChange::Criteria("role=medic".into()),
        BundleChange::Invite { leg, user: id("eve"), alias: alias.clone() },
        BundleChange::Ringing { leg },
        BundleChange::Joined { leg, alias, abilities },
        BundleChange::Changed { leg, abilities },
        BundleChange::Failed { leg, status: 480, warning: Some(110), text: text.clone() },
        BundleChange::Left { leg, cause: 200, text: String::new() },
        BundleChange::Remove { leg, cause: 408, text },
    ]);
    assert_eq!(Bundle::parse(&bundle.write()).unwrap(), bundle);
    assert!(
        Bundle::parse(b"<bundle xmlns='urn:muster:ext:1.0'><ringing leg='-1'/></bundle>").is_err()
    );
    let mut file = tempfile::NamedTempFile::new().unwrap();
    file.write_all(&bundle.write()).unwrap();
    let schema = concat!(env!("CARGO_MANIFEST_DIR"), "/../xml-schemas/all.xsd");
    let mut xmllint = Command::new("xmllint");
    let output =
        xmllint.args(["--nonet", "--noout", "--schema", schema]).arg(file.path()).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
}
