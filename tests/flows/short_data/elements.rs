//! The information elements of the stage-2 request, and the NOTEs of its tables.

use super::post::*;

const EMERGENCY: &str = "<adhoc-emergency-ind>true</adhoc-emergency-ind>";
const PERIL: &str = "<imminentperil-ind>true</imminentperil-ind>";
const ALERT: &str = "<alert-ind><mcdataBoolean>true</mcdataBoolean></alert-ind>";
/// One recipient in each system.
const PAIR: [&str; 2] = ["ben", "eve"];

fn privileged() -> World {
    Scene::default()
        .user("ann", "grant = ['emergency', 'imminent-peril', 'alert']")
        .user("cat", "grant = ['emergency']")
        .start()
}

fn send(world: &mut World, peer: &mut Peer, params: &str, ext: &str) -> Response {
    let request = sds(peer, &PAIR, params, ext);
    peer.ask(world, &request)
}

#[test]
fn emergency_alert_and_imminent_peril_reach_both_systems_with_their_priority() {
    for (params, ext, indicators, priority) in [
        ("", "", [None; 3], None),
        ("", EMERGENCY, [Some(true), None, None], Some("mcpttp.15")),
        (ALERT, EMERGENCY, [Some(true), Some(true), None], Some("mcpttp.15")),
        ("", PERIL, [None, None, Some(true)], Some("mcpttp.14")),
    ] {
        let mut world = privileged();
        assert_eq!(send(&mut world, &mut ann(), params, ext).status(), 202);
        for name in PAIR {
            let Message { info, resource_priority, .. } = world.expect(name, message);
            assert_eq!([info.emergency, info.alert, info.imminent_peril], indicators);
            assert_eq!(resource_priority.as_deref(), priority);
        }
        world.assert_nothing_is_left();
    }
}

#[test]
fn emergency_excludes_imminent_peril_and_an_alert_needs_an_emergency() {
    let (mut world, mut ann) = (privileged(), ann());
    let both = send(&mut world, &mut ann, "", &[EMERGENCY, PERIL].concat());
    assert_refused(&both, 403, Some(150), "exclude each other");
    for ext in ["", PERIL] {
        let alert = send(&mut world, &mut ann, ALERT, ext);
        assert_refused(&alert, 403, Some(150), "needs the emergency indicator");
    }
    assert_eq!(reached(&mut world), NOBODY);
}

#[test]
fn each_indicator_needs_its_right_and_an_alert_without_it_does_not_stop_the_emergency() {
    let (mut world, mut dan) = (privileged(), Peer::client(2, "dan"));
    for (ext, number, name) in
        [(EMERGENCY, 233, "adhoc-emergency-ind"), (PERIL, 236, "imminentperil-ind")]
    {
        let refusal = send(&mut world, &mut dan, "", ext);
        assert_refused(&refusal, 403, Some(number), "lacks the right");
        assert_eq!(element(&refusal, name).unwrap(), "false");
    }
    assert_eq!(reached(&mut world), NOBODY);
    assert_eq!(send(&mut world, &mut Peer::client(3, "cat"), ALERT, EMERGENCY).status(), 202);
    let info = world.expect("eve", message).info;
    assert_eq!((info.emergency, info.alert), (Some(true), None));
}

#[test]
fn the_senders_alias_is_passed_on_only_while_it_is_active() {
    let mut world = Scene::default().user("ann", "aliases = ['sip:desk@a.example']").start();
    let desk = ["sip:desk@a.example".parse().unwrap()];
    let options = Options { alias: desk.first().cloned(), ..Options::default() };
    for active in [&desk[..], &[]] {
        world.request("ann", |client, now| client.set_aliases(now, Service::Mcdata, active, false));
        world.request("ann", |client, now| {
            client.send_message(now, &listed(&PAIR), &options, "hi").unwrap()
        });
        for name in PAIR {
            assert_eq!(world.expect(name, message).info.functional_alias.as_ref(), active.first());
        }
    }
}

#[test]
fn reply_id_application_ids_location_and_metadata_are_relayed_and_the_list_is_not() {
    let elements = b"\x21the-earlier-one-\x22\x07\x7d\0\x04\x01map\x7e\0\x03\xff\0\xfe\
                     \x51\0\x11sip:ann@a.example\x53\0\x03k=v";
    let (mut world, mut ann) = (Scene::default().start(), ann());
    let place = "<location-info xmlns='urn:3gpp:ns:mcdataLocationInfo:1.0'/>";
    let location_type = Service::Mcdata.location_type();
    let request = with_elements(SDS.by_list(&mut ann, &PAIR), elements).part(location_type, place);
    let group = SDS.group(&ann.ask(&mut world, &request));
    let record = world.take_record();
    for name in PAIR {
        let got = &sent_to(&world, &record, name, "MESSAGE")[0];
        assert_eq!(got.parts().unwrap().get(SIGNALLING).unwrap(), &[HEADER, elements].concat());
        assert_eq!(part(got, location_type), place);
        assert_eq!(part_types(got), [&*SDS.info_type(), SIGNALLING, PAYLOAD, location_type]);
        assert_eq!(SDS.read(got, "request-uri").unwrap(), id(name).as_str());
        assert_eq!(SDS.read(got, "calling-user-id").unwrap(), "sip:ann@a.example");
        assert_eq!(SDS.group(got), group);
    }
}

#[test]
fn a_proposed_group_id_is_used_if_it_is_acceptable_and_replaced_if_not() {
    for (proposed, is_used) in [("sip:fire-7@a.example", true), ("sip:fire-7@b.example", false)] {
        let mut world = Scene::default().start();
        let group = SDS.group(&send(&mut world, &mut ann(), &SDS.uri("request-uri", proposed), ""));
        assert_eq!(group == proposed, is_used, "{group}");
        assert_eq!(world.expect("eve", message).group.unwrap().as_str(), group);
    }
}

#[test]
fn a_list_and_criteria_exclude_each_other() {
    let mut world = Scene::default().start();
    let both = send(&mut world, &mut ann(), "", &tag(SDS.criteria, HARBOUR_MEDICS));
    assert_refused(&both, 403, Some(240), "criteria");
    assert_eq!(reached(&mut world), NOBODY);
}

#[test]
fn the_size_limit_holds_for_clear_and_protected_payloads() {
    let mut world = Scene::default().config(A, "[short_data]\nmax_payload = 5").start();
    let mut ann = ann();
    for payload in [&b"\x03\x01\x78\0\x07\x01hello!"[..], b"\x43a long ciphertext"] {
        let request = with_payload(SDS.by_list(&mut ann, &PAIR), payload);
        assert_refused(&ann.ask(&mut world, &request), 403, Some(203), "the limit is 5");
    }
    assert_eq!(write_to(&mut world, &mut ann, &PAIR).status(), 202);
    assert_eq!([reached(&mut world), reached(&mut world)].concat(), PAIR);
}
