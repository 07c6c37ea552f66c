//! The checks on a call and on a standalone message, in their order.

use muster_sip::Response;
use muster_tests::{A, Draft, Peer, Scene};

use crate::literal::*;

/// A status, the number of the first Warning, and words of the cause.
type Refusal = (u16, Option<u16>, &'static str);

/// Sends a request with every one of `faults`, then without the first, and so on: each time the
/// first that is left must be the one refused.
fn assert_order(faults: &[(&str, Refusal)], ask: impl Fn(&dyn Fn(&str) -> bool) -> Response) {
    for (first, (_, (status, number, cause))) in faults.iter().enumerate() {
        let response = ask(&|wanted| faults[first..].iter().any(|(fault, _)| *fault == wanted));
        assert_refused(&response, *status, *number, cause);
    }
}

/// What the faults of policy, rights and recipients make of a scene and a request.
fn with_faults(form: Form, has: &dyn Fn(&str) -> bool, params: &str, ext: &str) -> (Scene, Draft) {
    let adhoc = ["barred", "unsupported"].into_iter().find(|it| has(it)).unwrap_or("allowed");
    let denied: Vec<_> = ["transmit-data", "initiate"].into_iter().filter(|it| has(it)).collect();
    let limit = if has("too many") { 1 } else { 2 };
    let scene = Scene::default()
        .config(A, &format!("[{}]\nadhoc = '{adhoc}'\nmax_participants = {limit}", form.service))
        .user("ann", &format!("deny = {denied:?}"));
    let ext = tag(form.criteria, "role=pilot") + ext;
    let mut request = form.request(&mut ann(), &form.psi("pf", A), params, &ext);
    if has("both") {
        request = request.part(LIST, list(&["ben", "cat"]));
    }
    if has("unknown") {
        request = request.set("P-Asserted-Identity", "<sip:zoe@a.example>");
    }
    (scene, request)
}

fn refusal_of(scene: &Scene, request: &Draft) -> Response {
    let mut world = scene.start();
    let response = ann().ask(&mut world, request);
    assert!(reached(&mut world).is_empty());
    world.assert_nothing_is_left();
    response
}

#[test]
fn a_message_is_checked_in_order() {
    let faults = [
        ("unknown", (404, Some(141), "sip:zoe@a.example is no user")),
        ("barred", (403, Some(237), "barred")),
        ("transmit-data", (403, Some(200), "lacks the right transmit-data")),
        ("too large", (403, Some(203), "has 5 bytes and the limit is 4")),
        ("incomplete", (403, Some(199), SIGNALLING)),
        ("initiate", (403, Some(238), "lacks the right initiate")),
        ("unsupported", (403, Some(239), "turned off")),
        ("too many", (403, Some(242), "2 users and the limit is 1")),
        ("both", (403, Some(240), "both a list and criteria")),
        ("nobody", (403, Some(240), "matches the criteria")),
    ];
    assert_order(&faults, |has| {
        let (scene, request) = with_faults(SDS, has, "", "");
        let limit = if has("too large") { 4 } else { 5 };
        let request = if has("incomplete") { request.without(SIGNALLING) } else { request };
        refusal_of(&scene.config(A, &format!("[short_data]\nmax_payload = {limit}")), &request)
    });
}

#[test]
fn a_call_is_checked_in_order() {
    let faults = [
        ("unknown", (404, Some(141), "sip:zoe@a.example is no user")),
        ("barred", (403, Some(184), "barred")),
        ("codec", (488, None, "no acceptable codec")),
        ("busy", (486, Some(103), "at most 1 groups")),
        ("initiate", (403, Some(185), "lacks the right initiate")),
        ("tags", (403, None, "Accept-Contact must have")),
        ("peril", (403, Some(150), "exclude each other")),
        ("emergency", (403, None, "lacks the right emergency")),
        ("priority", (403, None, "Resource-Priority claims")),
        ("unsupported", (403, Some(186), "turned off")),
        ("too many", (403, Some(189), "2 users and the limit is 1")),
        ("both", (403, Some(187), "both a list and criteria")),
        ("nobody", (403, Some(187), "matches the criteria")),
    ];
    assert_order(&faults, |has| {
        let peril = tag("imminentperil-ind", &tag("mcpttBoolean", &has("peril").to_string()));
        let emergency = tag("adhoc-emergency-ind", &has("emergency").to_string());
        let (scene, mut request) = with_faults(CALL, has, &peril, &emergency);
        if has("codec") {
            request = request.without(SDP).part(SDP, sdp(&ann()).replace("AMR-WB", "speex"));
        }
        if has("tags") {
            request = request.set("Accept-Contact", "*;+g.3gpp.mcptt;require;explicit");
        }
        if has("priority") {
            request = request.header("Resource-Priority", "mcpttp.15");
        }
        if !has("busy") {
            return refusal_of(&scene, &request);
        }
        // An alert is a group too, and the only kind that such a user can have running.
        let scene = scene.config(A, "[groups]\nmax_groups_per_user = 1\nalert_lifetime = '10s'");
        let mut world = scene.user("ann", "grant = ['alert']").start();
        world.request("ann", |client, now| {
            client.alert(now, muster_bodies::Service::Mcdata, "role=pilot", &Default::default())
        });
        let response = ann().ask(&mut world, &request);
        world.assert_nothing_is_left();
        response
    });
}

#[test]
fn a_sender_who_is_not_registered_is_unknown() {
    let (mut world, mut ann) = (Scene::default().servers(), ann());
    for form in BOTH {
        let request = form.by_list(&mut ann, &["ben"]);
        assert_refused(&ann.ask(&mut world, &request), 404, Some(141), "is not registered");
    }
    world.assert_nothing_is_left();
}

#[test]
fn recipients_that_cannot_be_determined_are_refused_with_the_cause() {
    let (mut world, mut ann) = (Scene::default().start(), ann());
    for form in BOTH {
        let (psi, undetermined) = (form.psi("pf", A), form.pick(187, 240));
        let aliases = form.request(&mut ann, &psi, "", &tag("call-to-functional-alias-ind", "1"));
        for (request, number, cause) in [
            (form.request(&mut ann, &psi, "", ""), undetermined, "neither a list nor criteria"),
            (form.by_list(&mut ann, &["ann"]), undetermined, "nobody but the sender"),
            (form.by_criteria(&mut ann, "role=dispatcher"), undetermined, "matches"),
            (form.by_criteria(&mut ann, "role=medic,circle=1"), undetermined, "term 2"),
            (form.by_criteria(&mut ann, "area=harbor"), undetermined, "harbor"),
            (aliases.part(LIST, list(&["driver"])), 145, "holds a listed alias"),
        ] {
            assert_refused(&ann.ask(&mut world, &request), 403, Some(number), cause);
        }
    }
    world.assert_nothing_is_left();
}

#[test]
fn criteria_that_match_too_many_refuse_a_message() {
    let scene = Scene::default().config(A, "[mcdata]\nmax_participants = 1");
    let refusal = refusal_of(&scene, &SDS.by_criteria(&mut ann(), "role=medic"));
    assert_refused(&refusal, 403, Some(242), "2 users match and the limit is 1");
}

#[test]
fn a_list_of_users_who_cannot_take_part_is_refused_with_the_cause() {
    let scene = Scene::default().user("ben", "deny = ['participate']");
    for (user, cause) in [("ben", "lacks the right to participate"), ("sip:x@z.example", "no user")]
    {
        assert_refused(
            &refusal_of(&scene, &SDS.by_list(&mut ann(), &[user])),
            403,
            Some(240),
            cause,
        );
        assert_refused(&refusal_of(&scene, &CALL.by_list(&mut ann(), &[user])), 480, None, cause);
    }
}

#[test]
fn each_part_of_a_message_must_be_there_and_be_what_it_claims() {
    let (mut world, mut ann) = (Scene::default().start(), ann());
    for missing in [&SDS.info_type(), SIGNALLING, PAYLOAD] {
        let request = SDS.by_list(&mut ann, &["ben"]).without(missing);
        assert_refused(&ann.ask(&mut world, &request), 403, Some(199), missing);
    }
    for (kind, content, cause) in [
        (SIGNALLING, &HEADER[..37], "cut short"),
        (SIGNALLING, HELLO, "no SDS SIGNALLING PAYLOAD"),
        (PAYLOAD, &HELLO[..8], "cut short"),
        (PAYLOAD, HEADER, "no DATA PAYLOAD"),
    ] {
        let request = SDS.by_list(&mut ann, &["ben"]).without(kind).part(kind, content);
        assert_refused(&ann.ask(&mut world, &request), 400, None, cause);
    }
    world.assert_nothing_is_left();
}

#[test]
fn what_sip_itself_refuses_names_its_cause() {
    let (mut world, mut ann) = (Scene::default().start(), ann());
    let mut assert = |request: &dyn Fn(&mut Peer) -> Draft, status, cause| {
        let request = request(&mut ann);
        let response = ann.ask(&mut world, &request);
        assert_refused(&response, status, None, cause);
        response
    };
    for form in BOTH {
        let plain = |ann: &mut Peer| ann.request(form.method, form.psi("pf", A)).part("a/b", "c");
        assert!(assert(&plain, 415, "a/b").has("Accept", &form.info_type()));
        assert(&|ann| form.by_list(ann, &["ben"]).set("Max-Forwards", 0), 483, "Max-Forwards");
        assert(&|ann| form.request(ann, "sip:other@a.example", "", ""), 404, "no service identity");
        assert(&|ann| form.by_criteria(ann, "<"), 400, "XML");
        assert(&|ann| form.by_criteria(ann, "role=medic").part(LIST, "<x/>"), 400, LIST);
    }
    assert(&|ann| CALL.by_list(ann, &["ben"]).header("Accept", "text/plain"), 406, SDP);
    assert(&|ann| CALL.by_list(ann, &["ben"]).without(SDP), 488, "no SDP offer");
    world.assert_nothing_is_left();
}

#[test]
fn encrypted_identities_are_refused_as_undecryptable() {
    for form in BOTH {
        let name = format!("{}-request-uri", form.service);
        let data = "<EncryptedData xmlns='http://www.w3.org/2001/04/xmlenc#'/>";
        let params = format!("<{name} type='Encrypted'>{data}</{name}>");
        let request = form.request(&mut ann(), &form.psi("pf", A), &params, "");
        assert_refused(&refusal_of(&Scene::default(), &request), 403, Some(140), "encrypted");
    }
}
