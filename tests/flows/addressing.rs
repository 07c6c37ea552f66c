//! Whom a call or message reaches, under which group ID, and what each hop carries.

use muster_sip::Request;
use muster_tests::{A, B, C, Scene, World, id};

use crate::{literal::*, steps::*};

/// The request for eve on its three hops: to ben for comparison, to her system, and to her.
fn hops(form: Form, world: &mut World) -> [Request; 3] {
    let record = world.take_record();
    ["ben", B, "eve"].map(|name| {
        let mut requests = sent_to(world, &record, name, form.method);
        let recipient = id(if name == B { "eve" } else { name }).to_string();
        requests.retain(|request| form.read(request, "request-uri").as_ref() == Some(&recipient));
        assert_eq!(requests.len(), 1, "requests to {name}");
        requests.remove(0)
    })
}

#[test]
fn a_list_reaches_each_user_once_in_either_system() {
    for form in BOTH {
        let (mut world, mut ann) = (Scene::default().start(), ann());
        let names = ["ben", "eve", "ann", "sip:ben@A.EXAMPLE", "zoe", "eve", "sip:zoe@b.example"];
        let request = form.by_list(&mut ann, &names);
        assert_eq!(form.run(&mut world, &mut ann, &request), ["ben", "eve"]);
        assert!(reached(&mut world).is_empty());
        assert!(!world.take_record().iter().any(|packet| packet.contains("get-userlist")));

        let request = form.by_list(&mut ann, &["cat", "dan"]);
        assert_eq!(form.run(&mut world, &mut ann, &request), ["cat", "dan"]);
        assert!(world.take_record().iter().all(|packet| packet.to != world.address(B)));
        world.assert_nothing_is_left();
    }
}

#[test]
fn criteria_reach_exactly_those_who_match() {
    let scene = Scene::default()
        .config(A, "[labels]\ncrew = 'role=officer'\nours = 'role=medic'")
        .config(B, "[labels]\ncrew = 'role=medic,area=harbour'")
        .user("fay", "deny = ['participate']");
    for form in BOTH {
        let (mut world, mut ann) = (scene.start(), ann());
        for (criteria, expected) in [
            (" Role = MEDIC|officer , area=Harbour", &["ben", "dan", "eve", "hal"][..]),
            ("role!=medic", &["dan", "hal"]),
            ("circle=53.58 9.98 100", &["cat", "gus"]),
            ("polygon=53.57 9.9;53.59 9.9;53.58 10.1", &["cat", "gus"]),
            ("role=medic,near=500", &["ben", "eve"]),
            ("role=medic,system=b.example", &["eve", "gus"]),
            ("crew", &["dan", "eve"]),
            ("ours,area=harbour", &["ben"]),
        ] {
            let request = form.by_criteria(&mut ann, criteria);
            assert_eq!(form.run(&mut world, &mut ann, &request), expected, "{criteria}");
        }
        world.assert_nothing_is_left();
    }
}

#[test]
fn partners_get_the_text_as_written_but_a_circle_for_near() {
    for form in BOTH {
        let (mut world, mut ann) = (Scene::default().start(), ann());
        let request = form.by_criteria(&mut ann, "Role = Medic,near=500");
        form.run(&mut world, &mut ann, &request);
        let record = world.take_record();
        let asked = element(&sent_to(&world, &record, B, "MESSAGE")[0], form.criteria).unwrap();
        let circle = asked.strip_prefix("Role = Medic,circle=").expect(&asked).split(' ');
        let rounded: Vec<_> =
            circle.map(|it| format!("{:.4}", it.parse::<f64>().unwrap())).collect();
        assert_eq!(rounded, ["53.5300", "9.9800", "500.0000"]);

        let mut lost = Scene::default().servers();
        lost.log_on("ann", "ann");
        let refusal = crate::literal::ann().ask(&mut lost, &request);
        assert_refused(&refusal, 403, Some(form.pick(187, 240)), "location is not known");
        world.assert_nothing_is_left();
        lost.assert_nothing_is_left();
    }
}

#[test]
fn only_the_named_system_is_asked() {
    for form in BOTH {
        let (mut world, mut ann) = (Scene::default().with(C).start(), ann());
        for (system, expected) in [(A, &["ben", "cat"][..]), (C, &["ivy"])] {
            let request = form.by_criteria(&mut ann, &format!("role=medic,system={system}"));
            assert_eq!(form.run(&mut world, &mut ann, &request), expected);
        }
        assert!(world.take_record().iter().all(|packet| packet.to != world.address(B)));
        world.assert_nothing_is_left();
    }
}

#[test]
fn a_proposed_group_id_is_kept_only_if_it_is_ours_and_free() {
    for form in BOTH {
        let (mut world, mut ann) = (Scene::default().start(), ann());
        let mut propose = |world: &mut World, form: Form, id: &str| {
            let request =
                form.request(&mut ann, &form.psi("pf", A), &form.uri("request-uri", id), "");
            ann.ask(world, &request.part(LIST, list(&["ben"])))
        };
        let running = propose(&mut world, CALL, "sip:busy@a.example");
        let mut answers = Vec::new();
        for id in ["sip:free@a.example", "sip:busy@a.example", "sip:free@b.example"] {
            answers.push(propose(&mut world, form, id));
        }
        for id in ["sip:ben@a.example", "sip:mcptt-cf@a.example"] {
            answers.push(propose(&mut world, form, id));
        }
        let mut groups: Vec<_> = answers.iter().map(|answer| form.group(answer)).collect();
        assert_eq!(groups.remove(0), "sip:free@a.example");
        assert!(groups.iter().all(|id| id.starts_with("sip:adhoc-") && id.ends_with("@a.example")));
        assert!(groups.windows(2).all(|pair| pair[0] != pair[1]));
        answers.iter().for_each(|answer| form.finish(&mut world, &mut ann, answer));
        CALL.finish(&mut world, &mut ann, &running);
        world.assert_nothing_is_left();
    }
}

#[test]
fn each_hop_names_servers_in_headers_and_users_in_the_body() {
    for (form, by_list) in [(CALL, true), (CALL, false), (SDS, true), (SDS, false)] {
        let (mut world, mut ann) = (Scene::default().start(), ann());
        let secret = |name| {
            tag(
                &format!("{}-{name}", form.service),
                &tag(&format!("{}String", form.service), "secret"),
            )
        };
        let params = form.uri("calling-user-id", "sip:dan@a.example")
            + &secret("client-id")
            + &secret("access-token");
        let unheld = tag(&format!("{}URI", form.service), "sip:chief@a.example");
        let criteria = if by_list { String::new() } else { tag(form.criteria, HARBOUR_MEDICS) };
        let ext = tag("functional-alias-URI", &unheld) + &criteria;
        let request = form.request(&mut ann, &form.psi("pf", A), &params, &ext);
        let request = if by_list { request.part(LIST, list(&["ben", "eve"])) } else { request };
        let accepted = ann.ask(&mut world, &request);

        let client = |name| format!("sip:{name}@{}", world.address(name));
        let expected = [
            (client("ben"), form.psi("pf", A), 69),
            (form.psi("pf", B), form.psi("cf", A), 69),
            (client("eve"), form.psi("pf", B), 68),
        ];
        let info = form.info_type();
        for (hop, (uri, sender, hops_left)) in hops(form, &mut world).iter().zip(expected) {
            assert_eq!((hop.uri().as_str(), hop.max_forwards()), (&*uri, hops_left));
            form.assert_sent_by(hop, &sender);
            assert_eq!(
                part_types(hop),
                form.pick(vec![SDP, &info], vec![&info, SIGNALLING, PAYLOAD])
            );
            assert_eq!(element(hop, form.kind.0).as_deref(), Some(form.kind.1));
            assert_eq!(form.read(hop, "calling-user-id").as_deref(), Some("sip:ann@a.example"));
            assert_eq!(form.group(hop), form.group(&accepted));
            let criteria = (form == CALL && !by_list).then_some(HARBOUR_MEDICS);
            assert_eq!(element(hop, form.criteria).as_deref(), criteria);
            assert!(["secret", "chief"].iter().all(|word| !part(hop, &info).contains(word)));
        }
        form.finish(&mut world, &mut ann, &accepted);
        world.assert_nothing_is_left();
    }
}

#[test]
fn each_invitation_has_a_focus_that_reveals_nobody_and_the_callers_codec() {
    let (mut world, mut ann) = (Scene::default().start(), ann());
    let request = CALL.by_list(&mut ann, &["ben", "eve"]);
    let accepted = ann.ask(&mut world, &request);
    let [local, between, foreign] = hops(CALL, &mut world);
    let group = CALL.group(&accepted);
    for (hop, system, mode) in
        [(&local, A, Some("Auto")), (&between, A, None), (&foreign, B, Some("Auto"))]
    {
        let (uri, tags) = hop.get("Contact").unwrap().split_once('>').unwrap();
        let icsi = "+g.3gpp.icsi-ref=\"urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt\"";
        assert_eq!(tags, format!(";+g.3gpp.mcptt;{icsi};isfocus"));
        assert!(uri.contains(&format!("@{}", world.address(system))), "{uri}");
        assert!(!uri.contains("ann@") && !uri.contains(&group[4..group.find('@').unwrap()]));
        assert!(hop.has("Supported", "timer"));
        assert_eq!(hop.get("Answer-Mode"), mode);
        for line in
            ["c=IN IP4 127.0.0.11", "a=rtpmap:104 AMR-WB/16000", "octet-align=1", "udp MCPTT"]
        {
            assert!(part(hop, SDP).contains(line), "{line}");
        }
    }
    CALL.finish(&mut world, &mut ann, &accepted);
    world.assert_nothing_is_left();
}

#[test]
fn binary_parts_arrive_octet_for_octet() {
    let imitation = b"\r\n--muster\r\nContent-Type: a/b\r\n\r\n\r\n--muster--\r\n--peer-7x\r\n";
    let data: Vec<u8> = (0..=255).chain(*imitation).collect();
    let length = (data.len() as u16 + 1).to_be_bytes();
    let clear = [b"\x03\x01\x78", &length[..], b"\x02", &data].concat();
    let protected = [b"\x43", &data[..]].concat();
    // An element that Muster does not know follows the mandatory fields.
    let signalling = [HEADER, b"\x6f", &data].concat();
    let (mut world, mut ann) = (Scene::default().start(), ann());
    for payload in [clear, protected] {
        let request =
            SDS.by_criteria(&mut ann, HARBOUR_MEDICS).without(SIGNALLING).without(PAYLOAD);
        let request = request.part(PAYLOAD, &payload).part(SIGNALLING, &signalling);
        assert_eq!(ann.ask(&mut world, &request).status(), 202);
        for name in ["ben", "eve", "fay"] {
            let got = world.expect(name, message);
            assert_eq!((&*got.signalling, got.payload.as_deref()), (&*signalling, Some(&*payload)));
        }
    }
    world.assert_nothing_is_left();
}

#[test]
fn a_message_is_accepted_whatever_its_recipients_do_and_is_sent_once() {
    let (mut world, mut ann) = (Scene::default().start(), ann());
    world.vanish("ben");
    world.vanish("eve");
    let request = SDS.by_criteria(&mut ann, HARBOUR_MEDICS);
    assert_eq!(SDS.run(&mut world, &mut ann, &request), ["fay"]);
    ann.send(&mut world, &request);
    world.outlast_what_is_stored();
    world.assert_nothing_is_left();
    assert!(reached(&mut world).is_empty());
    assert!(ann.outcome(&mut world, &request).is_none());
}
