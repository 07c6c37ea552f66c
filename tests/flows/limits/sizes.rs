//! What a request may hold, and how many one party may send: at each limit, and one past it.

use muster_tests::B;

use super::*;

const LOCATION: &str = "application/vnd.3gpp.mcptt-location-info+xml";
const DTD: &str = "<!DOCTYPE a [<!ENTITY e 'x'>]><a>&e;</a>";

/// Checks both services, with the key lowered and raised. `request` makes one of the given size.
#[track_caller]
fn assert_limit(
    key: &str,
    limits: [usize; 2],
    (status, numbers, cause): (u16, Option<[u16; 2]>, &str),
    request: impl Fn(Form, &mut Peer, usize) -> Draft,
) {
    for (form, limit) in BOTH.into_iter().flat_map(|form| limits.map(|limit| (form, limit))) {
        let keys = format!("[limits]\n{key} = {limit}\n");
        let (mut world, mut ann) = (scene(&keys).start(), ann());
        let [within, beyond] = [limit, limit + 1].map(|size| request(form, &mut ann, size));
        assert_eq!(form.run(&mut world, &mut ann, &within), ["ben"], "{keys}");
        let number = numbers.map(|[mcptt, mcdata]| form.pick(mcptt, mcdata));
        let cause = cause.replace('#', &limit.to_string());
        assert_refused(&ann.ask(&mut world, &beyond), status, number, &cause);
        assert!(reached(&mut world).is_empty());
    }
}

fn nested(depth: usize) -> String {
    "<a>".repeat(depth) + &"</a>".repeat(depth)
}

#[test]
fn headers() {
    assert_limit(
        "max_headers",
        [20, 1500],
        (513, None, "at most # headers"),
        |form, ann, count| {
            let request = fresh(form, ann, "ben", NORMAL);
            let bytes = request.bytes();
            let lines = String::from_utf8_lossy(&bytes).lines().position(str::is_empty).unwrap();
            (lines - 1..count).fold(request, |request, _| request.header("X", "y"))
        },
    );
}

#[test]
fn body_parts() {
    assert_limit("max_body_parts", [5, 300], (400, None, "at most # parts"), |form, ann, count| {
        let request = fresh(form, ann, "ben", NORMAL);
        (form.pick(3, 4)..count).fold(request, |request, _| request.part("a/b", "c"))
    });
}

#[test]
fn xml_depth() {
    let refusal = (400, None, "more than # levels of nesting");
    // The root, its parameters and `anyExt` are the first three.
    assert_limit("max_xml_depth", [6, 127], refusal, |form, ann, depth| {
        fresh(form, ann, "ben", &nested(depth - 3))
    });
}

#[test]
fn list_length() {
    let refusal = (400, None, "more than # list entries");
    assert_limit("max_list_length", [1, 50], refusal, |form, ann, length| {
        form.by_list(ann, &vec!["ben"; length])
    });
}

#[test]
fn criteria_length() {
    let refusal = (403, Some([187, 240]), "at most # bytes");
    assert_limit("max_criteria_length", [60, 9000], refusal, |form, ann, length| {
        form.by_criteria(ann, &format!("{:x<length$}", "system=a.example,area=harbour,role=medic|"))
    });
}

#[test]
fn polygon_points() {
    let refusal = (403, Some([187, 240]), "at most # points");
    assert_limit("max_polygon_points", [3, 510], refusal, |form, ann, count| {
        let corner = |index: usize| {
            let (sin, cos) = (std::f64::consts::TAU * index as f64 / count as f64).sin_cos();
            format!("{:.4} {:.4}", 53.53 + 0.03 * sin, 9.98 + 0.03 * cos)
        };
        let corners = Vec::from_iter((0..count).map(corner)).join(";");
        form.by_criteria(ann, &format!("system=a.example,role=medic,polygon={corners}"))
    });
}

#[test]
fn a_partner_is_held_to_the_limits_on_criteria_and_watches() {
    let keys = "[limits]\nmax_criteria_length = 10\n[interconnect]\nmax_watches = 2";
    let (mut world, mut partner) = (scene(keys).without(B).start(), CALL.partner("cf", B, A));
    let mut ask = |group, criteria| {
        let request = question(&mut partner, group, criteria);
        partner.ask(&mut world, &request)
    };
    assert_refused(&ask(1, "role=doctor"), 403, Some(187), "at most 10 bytes");
    assert_eq!([1, 2, 2].map(|group| ask(group, "role=medic").status()), [200; 3]);
    assert_refused(&ask(3, "role=medic"), 500, None, "a partner may have 2");
}

/// Get userlist for a group of system B.
pub(super) fn question(partner: &mut Peer, group: u8, criteria: &str) -> Draft {
    let kind = tag("req-type", &tag("mcpttString", "get-userlist-adhoc-group-call-request"));
    let group = CALL.uri("request-uri", &format!("sip:group-{group}@{B}"));
    let info = CALL.info(&group, &(kind + &tag(CALL.criteria, criteria)));
    CALL.tagged(partner.request("MESSAGE", CALL.psi("pf", A))).part(&CALL.info_type(), info)
}

#[test]
fn a_user_s_requests_are_counted_by_the_second_and_apart_from_emergencies() {
    let (mut world, mut ann) = (scene("[limits]\nmax_requests_per_user = 3").start(), ann());
    let mut dan = Peer::client(2, "dan");
    for _ in 0..2 {
        world.advance(seconds(1));
        for indicator in [NORMAL, EMERGENCY] {
            let statuses = [(); 3].map(|()| attempt(&mut world, SDS, &mut ann, indicator).status());
            assert_eq!(statuses, [202; 3]);
            let (refusals, lines) = muster_tests::logged(|| {
                BOTH.map(|form| attempt(&mut world, form, &mut ann, indicator))
            });
            for refusal in refusals {
                assert_refused(&refusal, 500, None, "ann@a.example may send at most 3 requests");
                assert_eq!(refusal.get("Retry-After"), Some("1"));
            }
            assert_eq!(lines.len(), 1, "{lines:#?}");
        }
        assert_eq!(attempt(&mut world, SDS, &mut dan, NORMAL).status(), 202);
    }
}

#[test]
fn groups_of_one_user() {
    let (mut world, mut ann) = (scene("[groups]\nmax_groups_per_user = 2").start(), ann());
    let [first, second, third] = [(); 3].map(|()| attempt(&mut world, CALL, &mut ann, NORMAL));
    assert_refused(&third, 486, Some(103), "at most 2 groups");
    assert_eq!(attempt(&mut world, CALL, &mut Peer::client(2, "dan"), NORMAL).status(), 200);
    [first, second].iter().for_each(|call| CALL.finish(&mut world, &mut ann, call));
    assert_eq!(attempt(&mut world, CALL, &mut ann, NORMAL).status(), 200);
}

#[test]
fn a_dtd_or_an_entity_is_refused_in_a_part_that_would_only_be_relayed_or_ignored() {
    let (mut world, mut ann) = (scene("").without(B).start(), ann());
    let mut partner = SDS.partner("cf", B, A);
    let call = attempt(&mut world, CALL, &mut ann, NORMAL);
    assert_eq!(reached(&mut world), ["ben"]);
    for (body, cause) in [(DTD, "a DTD is not allowed"), ("<a>&e;</a>", "unknown XML entity 'e'")] {
        for kind in [LOCATION, "text/XML"] {
            let enclosed = ann.register().part(kind, body).bytes();
            for request in [
                fresh(CALL, &mut ann, "ben", NORMAL).part(kind, body),
                fresh(SDS, &mut ann, "ben", NORMAL).part(kind, body),
                ann.within(&call, "INVITE").part(SDP, sdp(&ann)).part(kind, body),
                ann.register().part(kind, body),
                ann.register().part("message/sip", &enclosed),
            ] {
                assert_refused(
                    &ann.ask(&mut world, &request),
                    400,
                    None,
                    &format!("{kind}: {cause}"),
                );
            }
            let params = SDS.uri("request-uri", "sip:ben@a.example");
            let relayed =
                SDS.request(&mut partner, &SDS.psi("pf", A), &params, "").part(kind, body);
            assert_refused(&partner.ask(&mut world, &relayed), 400, None, cause);
        }
    }
    assert!(reached(&mut world).is_empty());
    let bye = ann.within(&call, "BYE").part(LOCATION, DTD);
    assert_eq!(ann.ask(&mut world, &bye).status(), 200);
}

#[test]
fn a_response_that_is_relayed_loses_a_body_with_a_dtd() {
    let (mut world, mut ann) = (scene("").without(B).start(), ann());
    let mut partner = CALL.partner("cf", B, A);
    for (body, relayed) in [("<a/>", "<a/>"), (DTD, "")] {
        let group = CALL.uri("request-uri", "sip:alert@b.example");
        let info = CALL.info(&group, &tag("adhoc-alert-ind", "false"));
        let cancel =
            CALL.tagged(ann.request("MESSAGE", CALL.psi("pf", A))).part(&CALL.info_type(), info);
        ann.send(&mut world, &cancel);
        let forwarded = partner.expect(&mut world, "MESSAGE");
        partner.send(&mut world, &partner.response(&forwarded, 403).part(&CALL.info_type(), body));
        let answer = ann.outcome(&mut world, &cancel).unwrap();
        assert_eq!((answer.status(), &answer.body()[..]), (403, relayed.as_bytes()));
    }
}

/// Raises an alert, and returns the call on its group and its cancellation.
pub(super) fn alert(world: &mut World, ann: &mut Peer) -> [Draft; 2] {
    let (psi, group) = (CALL.psi("pf", A), CALL.uri("request-uri", "sip:alert@a.example"));
    let [raise, cancel] = ["true", "false"].map(|value| {
        let ext =
            tag("adhoc-alert-ind", value) + &tag(CALL.criteria, "system=a.example,role=medic");
        CALL.tagged(ann.request("MESSAGE", &psi)).part(&CALL.info_type(), CALL.info(&group, &ext))
    });
    assert_eq!(ann.ask(world, &raise).status(), 200);
    [CALL.request(ann, &psi, &group, &tag("adhoc-grp-emg-alert-grp-ind", "true")), cancel]
}

#[test]
fn publishing_counts_and_a_user_s_normal_requests_do_not_keep_them_from_an_alert_s_group() {
    let (mut world, mut ann) = (scene("[limits]\nmax_requests_per_user = 3").start(), ann());
    world.advance(seconds(1));
    let [call, cancel] = alert(&mut world, &mut ann);
    let statuses = [(); 4].map(|()| {
        let settings = "<poc-settings xmlns='urn:oma:params:xml:ns:poc:poc-settings'/>";
        let publish = ann.request("PUBLISH", CALL.psi("pf", A)).header("Event", "poc-settings");
        ann.ask(&mut world, &publish.part("application/poc-settings+xml", settings)).status()
    });
    assert_eq!(statuses, [200, 200, 200, 500]);
    assert_refused(&attempt(&mut world, SDS, &mut ann, NORMAL), 500, None, "at most 3 requests");

    let ok = ann.ask(&mut world, &call);
    assert_eq!(ok.status(), 200);
    let session = ok.addresses("Contact").next().unwrap().uri();
    let rejoin = CALL.request(&mut ann, session.as_str(), "", "");
    assert_eq!([rejoin, cancel].map(|it| ann.ask(&mut world, &it).status()), [200, 200]);
}
