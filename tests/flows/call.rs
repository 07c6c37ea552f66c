//! An MCPTT call from its set-up to its release.

use muster_client::{Addressees, Answering, Event, Options, SessionKey, SessionKind};
use muster_media::FloorKind;
use muster_tests::{A, B, Scene, World, id};

use crate::{literal::*, steps::*};

const MEDICS: [&str; 3] = ["ben", "eve", "fay"];

fn medics_who(answering: Answering) -> World {
    let mut world = Scene::default().start();
    MEDICS.iter().for_each(|name| world.act(name, |client, _| client.set_answering(answering)));
    world
}

fn invited(event: &Event) -> Option<SessionKey> {
    let Event::Invited { session, .. } = event else { return None };
    Some(*session)
}

/// A call of ann, ben, eve and fay, and the key of each.
fn running(scene: Scene) -> (World, [SessionKey; 4]) {
    let mut world = scene.start();
    let (ann, _) = establish(&mut world, "ann", &SessionKind::Call, &criteria(HARBOUR_MEDICS));
    let [ben, eve, fay] = MEDICS.map(|name| world.expect(name, joined).0);
    (world, [ann, ben, eve, fay])
}

#[test]
fn the_request_return_is_a_183_and_the_200_waits_for_the_first_invitee() {
    let (mut world, mut ann) = (medics_who(Answering::Ring), ann());
    let request = CALL.by_criteria(&mut ann, HARBOUR_MEDICS);
    ann.send(&mut world, &request.clone().header("Supported", "timer"));
    let [returned] = &ann.progress(&mut world, &request)[..] else { panic!("one 183 is due") };
    assert_eq!((returned.status(), returned.sdp()), (183, None));
    assert!(ann.outcome(&mut world, &request).is_none());

    let mut accept = |name| {
        let session = world.expect(name, invited);
        world.act(name, |client, now| client.accept(now, session)).unwrap();
        ann.outcome(&mut world, &request)
    };
    let accepted = accept("eve").unwrap();
    assert!(accept("ben").is_none());
    assert_eq!(CALL.group(&accepted), CALL.group(returned));
    assert_eq!(element(&accepted, CALL.criteria).as_deref(), Some(HARBOUR_MEDICS));
    assert!(accepted.get("Contact").unwrap().ends_with(";isfocus"));
    assert!(accepted.has("Require", "timer"));
    assert!(accepted.get("Session-Expires").unwrap().ends_with(";refresher=uac"));
    for line in ["c=IN IP4 127.0.0.11\r\n", " RTP/AVP 104\r\n", "octet-align=1", " udp MCPTT\r\n"] {
        assert!(part(&accepted, SDP).contains(line), "{line}");
    }
    assert!(!part(&accepted, SDP).contains("mc_queueing"), "it was not offered");
    CALL.finish(&mut world, &mut ann, &accepted);
    assert_eq!(world.who(ended), MEDICS);
    world.assert_nothing_is_left();
}

#[test]
fn a_setting_turns_the_request_return_off() {
    let mut world = Scene::default().config(A, "[groups]\nrequest_return = false").start();
    let mut ann = ann();
    let request = CALL.by_criteria(&mut ann, HARBOUR_MEDICS);
    let accepted = ann.ask(&mut world, &request);
    assert!(ann.progress(&mut world, &request).is_empty());
    assert_eq!(world.expect("eve", joined).1.id.unwrap().as_str(), CALL.group(&accepted));
    CALL.finish(&mut world, &mut ann, &accepted);
    world.assert_nothing_is_left();
}

#[test]
fn the_feature_tags_may_share_a_header_and_lack_their_plus() {
    let (mut world, mut ann) = (Scene::default().start(), ann());
    let tags = "*;g.3gpp.mcptt;g.3gpp.icsi-ref=\"urn%3aurn-7%3a3gpp-service.ims.icsi.mcptt\"";
    let request = CALL.by_list(&mut ann, &["ben"]).set("Accept-Contact", tags);
    assert_eq!(CALL.run(&mut world, &mut ann, &request), ["ben"]);
    world.assert_nothing_is_left();
}

#[test]
fn a_cancel_during_set_up_cancels_every_leg() {
    for answering in [Answering::Ring, Answering::Ignore] {
        let (mut world, mut ann) = (medics_who(answering), ann());
        let request = CALL.by_criteria(&mut ann, HARBOUR_MEDICS);
        ann.send(&mut world, &request);
        world.advance(seconds(1));
        assert_eq!(ann.ask(&mut world, &request.cancel()).status(), 200);
        assert_eq!(ann.outcome(&mut world, &request).unwrap().status(), 487);
        assert_eq!(world.who(ended), MEDICS);
        assert_eq!((world.load(A).groups, world.load(B).watches, world.load(B).relays), (0, 0, 0));
        world.assert_nothing_is_left();
    }
}

#[test]
fn the_call_fails_when_every_invitee_does() {
    for (answering, status, cause) in
        [(Answering::Decline, 480, "110 user declined"), (Answering::Ring, 408, "no answer")]
    {
        let (mut world, mut ann) = (medics_who(answering), ann());
        let request = CALL.by_criteria(&mut ann, HARBOUR_MEDICS);
        ann.send(&mut world, &request);
        world.advance(seconds(30));
        assert_refused(&ann.outcome(&mut world, &request).unwrap(), status, None, cause);
        world.assert_nothing_is_left();
    }
}

#[test]
fn the_floor_passes_between_systems_and_only_its_holder_is_heard() {
    let (mut world, [ann, ben, eve, _]) =
        running(Scene::default().config(A, "[floor]\nqueue_depth = 0"));
    assert_eq!(world.who(floor(FloorKind::Idle)), ["ann", "ben", "eve", "fay"]);
    for ((talker, key), (rival, rivals_key), others) in [
        (("eve", eve), ("ben", ben), ["ann", "ben", "fay"]),
        (("ben", ben), ("eve", eve), ["ann", "eve", "fay"]),
    ] {
        world.act(talker, |client, _| client.request_floor(key, None)).unwrap();
        assert_eq!(world.who(floor(FloorKind::Granted)), [talker]);
        let names_talker = |event: &_| {
            floor(FloorKind::Taken)(event)?
                .granted_party
                .filter(|party| **party == *id(talker).as_str())
        };
        assert_eq!(world.who(names_talker), others);
        world.act(rival, |client, _| client.request_floor(rivals_key, None)).unwrap();
        assert_eq!(world.expect(rival, floor(FloorKind::Deny)).cause, Some(1));

        world.act(rival, |client, _| client.talk(rivals_key, b"me too")).unwrap();
        assert!(world.who(speech).is_empty());
        world.act(rival, |client, _| client.release_floor(rivals_key)).unwrap();
        world.act(talker, |client, _| client.talk(key, b"\0\xffgo")).unwrap();
        assert_eq!(world.who(|event| speech(event).filter(|got| **got == *b"\0\xffgo")), others);
        ["ann", "ben", "eve", "fay"].iter().for_each(|name| drop(world.events(name)));
        world.act(talker, |client, _| client.release_floor(key)).unwrap();
        assert_eq!(world.who(floor(FloorKind::Idle)), ["ann", "ben", "eve", "fay"]);
    }
    world.act("ann", |client, now| client.release(now, ann)).unwrap();
    world.assert_nothing_is_left();
}

#[test]
fn an_invite_may_be_the_first_floor_request() {
    let mut world = Scene::default().start();
    let options = Options { implicit_floor_request: true, ..Options::default() };
    let to = Addressees::List(MEDICS.map(id).into());
    let call = world.act("ann", |client, now| client.start(now, &SessionKind::Call, &to, &options));
    let call = call.unwrap();
    assert_eq!(world.who(floor(FloorKind::Granted)), ["ann"]);
    world.act("ann", |client, _| client.talk(call, b"go")).unwrap();
    assert_eq!(world.who(speech), MEDICS);
    world.act("ann", |client, now| client.release(now, call)).unwrap();
    world.assert_nothing_is_left();
}

#[test]
fn an_invitee_can_only_leave_and_the_initiator_leaving_ends_the_call() {
    let (mut world, [ann, ben, eve, _]) = running(Scene::default());
    world.act("ben", |client, now| client.leave(now, ben)).unwrap();
    world.act("eve", |client, now| client.release(now, eve)).unwrap();
    assert!(world.who(ended).is_empty());
    world.act("ann", |client, _| client.request_floor(ann, None)).unwrap();
    world.take_record();
    world.act("ann", |client, _| client.talk(ann, b"go")).unwrap();
    let hosts: Vec<_> = world.take_record().iter().map(|packet| packet.to.ip()).collect();
    assert_eq!(hosts, [A, "fay"].map(|name| world.address(name).ip()));

    world.act("ann", |client, now| client.leave(now, ann)).unwrap();
    assert_eq!(world.who(|event| ended(event).filter(|why| why == "the initiator left")), ["fay"]);
    world.assert_nothing_is_left();
}

#[test]
fn a_partners_user_with_the_right_releases_for_all() {
    let grant = "grant.'sip:eve@b.example' = ['release-any']";
    let (mut world, [_, _, eve, _]) = running(Scene::default().partner(A, B, grant));
    world.act("eve", |client, now| client.release(now, eve)).unwrap();
    let released = |event: &_| ended(event).filter(|why| why == "User requested release");
    assert_eq!(world.who(released), ["ann", "ben", "fay"]);
    world.assert_nothing_is_left();
}

#[test]
fn a_shutdown_of_the_primary_releases_everything() {
    let (mut world, _) = running(Scene::default());
    world.engine(A, |engine, now| engine.shut_down(now));
    let told = |event: &_| ended(event).filter(|why| why == "the server is shutting down");
    assert_eq!(world.who(told), ["ann", "ben", "eve", "fay"]);
    assert!(world.engine(A, |engine, _| engine.is_quiet()));
    assert_eq!(send_text(&mut world, "ann", &criteria(HARBOUR_MEDICS), "hello").status, 503);
    world.assert_nothing_is_left();
}

#[test]
fn a_shutdown_of_a_partner_costs_only_its_users() {
    let (mut world, [ann, ..]) = running(Scene::default());
    world.engine(B, |engine, now| engine.shut_down(now));
    assert_eq!(world.who(ended), ["eve", "fay"]);
    assert!(world.engine(B, |engine, _| engine.is_quiet()));
    world.act("ann", |client, now| client.release(now, ann)).unwrap();
    assert_eq!(world.who(ended), ["ben"]);
    assert_eq!(world.load(B).watches, 1, "it is kept for a restart");
    world.start_server(&Scene::default().file(B));
    world.outlast_what_is_stored();
    world.assert_nothing_is_left();
}

#[test]
fn a_shutdown_answers_whoever_still_waits() {
    for form in BOTH {
        let (mut world, mut ann) = (Scene::default().without(B).start(), ann());
        let request = form.by_criteria(&mut ann, "role=pilot");
        ann.send(&mut world, &request);
        world.engine(A, |engine, now| engine.shut_down(now));
        assert_refused(&ann.outcome(&mut world, &request).unwrap(), 503, None, "shutting down");
        world.assert_nothing_is_left();
    }
}
