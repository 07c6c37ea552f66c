//! Group determination, and the protected message that follows it.

use super::post::*;

const KEYS: &str = "[mcdata]\npreconfigured_groups = ['sip:k1@a.example', 'sip:k2@a.example']";
const SECURE: &str = "<end-to-end-security>true</end-to-end-security>";
/// A protected DATA PAYLOAD, with octets that no text or multipart code may touch.
const SEALED: &[u8] = b"\x43\0\xff\xfe\r\n--\r\n\r\n\x80ciphertext\0";

fn determination(peer: &mut Peer, ext: &str) -> Draft {
    let info = SDS.info(&tag("request-type", "ad-hoc-group-determination"), ext);
    SDS.tagged(peer.request("MESSAGE", SDS.psi("pf", A))).part(&SDS.info_type(), info)
}

fn determine(world: &mut World, peer: &mut Peer, criteria: &str, ext: &str) -> Response {
    let request = determination(peer, &(tag(SDS.criteria, criteria) + ext));
    peer.ask(world, &request)
}

fn send_to_group(world: &mut World, peer: &mut Peer, group: &str, payload: &[u8]) -> Response {
    let request = SDS.request(peer, &SDS.psi("pf", A), &SDS.uri("request-uri", group), "");
    peer.ask(world, &with_payload(request, payload))
}

#[test]
fn by_criteria_the_partner_is_asked_once_and_released_and_the_payload_passes_untouched() {
    let (mut world, mut ann) = (Scene::default().config(A, KEYS).start(), ann());
    let determined = determine(&mut world, &mut ann, HARBOUR_MEDICS, SECURE);
    assert_eq!(determined.status(), 200);
    assert_eq!(element(&determined, "preconfigured-group-id").unwrap(), "sip:k1@a.example");
    assert_eq!(element(&determined, SDS.criteria).unwrap(), HARBOUR_MEDICS);
    assert_eq!((reached(&mut world).len(), world.load(B).watches), (0, 0));

    // The members are those of the determination.
    world.move_to("eve", TOWN);
    world.move_to("gus", HARBOUR);
    let group = SDS.group(&determined);
    let accepted = send_to_group(&mut world, &mut ann, &group, SEALED);
    assert_eq!((accepted.status(), SDS.group(&accepted)), (202, group.clone()));
    for name in MEDICS {
        let got = world.expect(name, message);
        assert_eq!((&got.signalling[..], got.payload.as_deref()), (HEADER, Some(SEALED)));
        assert_eq!(got.group.unwrap().as_str(), group);
        assert_eq!(got.info.preconfigured_group_id, Some(id("k1").into()));
    }
    assert_eq!(reached(&mut world), NOBODY);
    let record = world.take_record();
    for marker in ["get-userlist-adhoc-group-data-comn-request", "release-notification-request"] {
        assert_eq!(record.iter().filter(|packet| packet.contains(marker)).count(), 1, "{marker}");
    }
    assert_all_is_forgotten(&mut world);
}

#[test]
fn by_list_the_proposed_keys_are_kept_in_one_system_and_across() {
    for names in [&["ben", "cat"][..], &["ben", "eve"], &["eve"]] {
        let (mut world, mut ann) = (Scene::default().config(A, KEYS).start(), ann());
        let ext = format!("{SECURE}{}", tag("preconfigured-group-id", "sip:k2@a.example"));
        let request = determination(&mut ann, &ext).part(LIST, list(names));
        let group = SDS.group(&ann.ask(&mut world, &request));
        assert_eq!(send_to_group(&mut world, &mut ann, &group, SEALED).status(), 202);
        let keyed = |event: &_| {
            message(event).filter(|got| got.info.preconfigured_group_id == Some(id("k2").into()))
        };
        assert_eq!(world.who(keyed), names);
        world.assert_nothing_is_left();
    }
}

#[test]
fn a_list_that_comes_after_the_message_still_gets_it() {
    let (mut world, mut ann) = (Scene::default().start(), ann());
    let partner = world.address(B);
    world.set_fate(move |packet| match packet.from == partner {
        true => Fate::Delay(seconds(2)),
        false => Fate::Deliver,
    });
    let determined = determine(&mut world, &mut ann, HARBOUR_MEDICS, "");
    assert_eq!(element(&determined, "preconfigured-group-id"), None);
    assert_eq!(send_to_group(&mut world, &mut ann, &SDS.group(&determined), HELLO).status(), 202);
    world.advance(seconds(10));
    assert_eq!(reached(&mut world), MEDICS);
    world.assert_nothing_is_left();
}

#[test]
fn an_unused_group_expires() {
    let (mut world, mut ann) = (Scene::default().start(), ann());
    let [used, unused] =
        [(); 2].map(|()| SDS.group(&determine(&mut world, &mut ann, HARBOUR_MEDICS, "")));
    world.advance(seconds(59));
    assert_eq!(send_to_group(&mut world, &mut ann, &used, HELLO).status(), 202);
    world.advance(seconds(1));
    assert_eq!(world.load(A).groups, 0);
    assert_refused(&send_to_group(&mut world, &mut ann, &unused, HELLO), 403, Some(240), "expired");
    assert_all_is_forgotten(&mut world);
}

#[test]
fn a_group_serves_one_message_of_the_user_who_had_it_determined() {
    let (mut world, mut ann) = (Scene::default().start(), ann());
    let group = SDS.group(&determine(&mut world, &mut ann, HARBOUR_MEDICS, ""));
    let dans = send_to_group(&mut world, &mut Peer::client(2, "dan"), &group, HELLO);
    assert_refused(&dans, 403, Some(240), "no such group");
    for _repeat in 0..2 {
        assert_eq!(send_to_group(&mut world, &mut ann, &group, HELLO).status(), 202);
    }
    let second = send_to_group(&mut world, &mut ann, &group, SEALED);
    assert_refused(&second, 403, Some(240), "no such group");
    assert_eq!([reached(&mut world), reached(&mut world)].concat(), MEDICS);
}

#[test]
fn a_determination_is_refused_without_the_right_without_keys_or_without_members() {
    let mut world = Scene::default().user("dan", "deny = ['initiate']").start();
    let dans = determine(&mut world, &mut Peer::client(2, "dan"), HARBOUR_MEDICS, "");
    assert_refused(&dans, 403, Some(238), "initiate");
    let mut ann = ann();
    let keyless = determine(&mut world, &mut ann, HARBOUR_MEDICS, SECURE);
    assert_refused(&keyless, 403, None, "needs a preconfigured group");
    assert_refused(&determine(&mut world, &mut ann, "role=pilot", ""), 403, Some(240), "");
    assert_all_is_forgotten(&mut world);
}
