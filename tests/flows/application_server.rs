//! The server behind an IMS core (TS 24.229 §5.7), which the tests play in literal SIP.

use muster_sip::{Request, Response};
use muster_tests::{A, B, Draft, Peer, Scene, World};

use crate::{literal::*, steps::*};

const CORE: &str = "core = 'sip:127.0.1.3:5060'";
const ORIG: &str = "<sip:127.0.1.3:5060;lr;orig>";
const VECTOR: &str = "P-Charging-Vector";

/// The core, speaking for ann.
fn core() -> Peer {
    Peer::client(3, "ann")
}

/// The third-party REGISTER of `user`.
pub(crate) fn third_party(core: &mut Peer, user: &str) -> Draft {
    (core.register().without("P-Asserted-Identity"))
        .set("From", "<sip:scscf.a.example>;tag=1")
        .set("To", format_args!("<sip:{user}@a.example>"))
        .set("Contact", format_args!("<sip:{}>", core.address))
}

/// A alone, with ann and ben registered through the core, behind which B is too.
fn behind_core() -> (World, Peer) {
    let scene = Scene::default().without(B).config(A, CORE);
    let (mut world, mut core) = (scene.partner(A, B, "sources = ['127.0.1.3']").servers(), core());
    for user in ["ann", "ben"] {
        let register = third_party(&mut core, user);
        assert_eq!(core.ask(&mut world, &register).status(), 200);
    }
    (world, core)
}

fn routes(request: &Request) -> Vec<&str> {
    request.list("Route").collect()
}

fn vector_in(response: &Response) -> Option<&str> {
    response.get(VECTOR)
}

#[test]
fn requests_to_users_and_partners_leave_through_the_core() {
    for form in BOTH {
        let (mut world, mut core) = behind_core();
        let mut cat = Peer::client(4, "cat");
        let register = cat.register().header("Path", "<sip:flow-7@127.0.1.3;lr;ob>");
        cat.ask(&mut world, &register);
        let request = form.by_list(&mut core, &["ben", "cat", "eve"]);
        core.send(&mut world, &request);

        let mut sent = core.requests(&mut world, form.method);
        sent.sort_by_key(|request| request.uri().to_string());
        let ways: Vec<_> = sent.iter().map(|it| (it.uri().as_str(), routes(it))).collect();
        let partner = form.psi("pf", B);
        let expected = [
            ("sip:ben@a.example", vec![ORIG]),
            (&*partner, vec![ORIG]),
            ("sip:peer@127.0.1.4:5060", vec![ORIG, "<sip:flow-7@127.0.1.3;lr;ob>"]),
        ];
        assert_eq!(ways, expected);
        form.assert_sent_by(&sent[0], &form.psi("pf", A));
        form.assert_sent_by(&sent[1], &form.psi("cf", A));
        let from_a = world.take_record().into_iter().filter(|it| it.from == world.address(A));
        assert!(from_a.filter(|it| !it.is("SIP/2.0")).all(|it| it.to == core.address));
    }
}

#[test]
fn a_subscription_and_a_question_to_a_partner_leave_through_the_core() {
    let (mut world, mut core) = behind_core();
    let request = SDS.by_criteria(&mut core, "role=medic,system=b.example");
    core.send(&mut world, &request);
    let question = core.accept(&mut world, "MESSAGE");
    assert_eq!((question.uri().as_str(), routes(&question)), (&*SDS.psi("pf", B), vec![ORIG]));

    let info = CALL.info(&CALL.uri("request-uri", "sip:fire-7@b.example"), "");
    let subscribe = core.request("SUBSCRIBE", CALL.psi("pf", A)).header("Event", "conference");
    let subscribe = subscribe.header(VECTOR, "icid-value=s1").part(&CALL.info_type(), info);
    core.send(&mut world, &subscribe);
    let relayed = core.expect(&mut world, "SUBSCRIBE");
    assert_eq!(routes(&relayed), [ORIG]);
    assert_eq!(relayed.get(VECTOR), Some("icid-value=s1;orig-ioi=a.example"));
}

#[test]
fn the_cores_markers_return_within_their_dialog_and_reach_no_other() {
    let (mut world, mut core) = behind_core();
    let recorded = ["<sip:mo@127.0.1.3;lr;ftag=1;did=a.b>", "<sip:7V/Eq+y@127.0.1.5;lr;ob>"];
    let invite = (CALL.by_list(&mut core, &["ben"]))
        .header("Route", "<sip:127.0.0.11;lr>, <sip:iscmark@127.0.1.3;lr;s=1;h=0;d=0;a=73>")
        .header("Route", "<sip:odi_7V/Eqy//9X@127.0.1.3;lr;orig;service=scscf>")
        .header("Record-Route", recorded.join(", "));
    core.send(&mut world, &invite);
    let leg = core.expect(&mut world, "INVITE");
    assert_eq!((routes(&leg), leg.get("Record-Route")), (vec![ORIG], None));

    let terminating = ["<sip:term@127.0.1.5;lr>", "<sip:mt@127.0.1.3;lr;did=c.d>"];
    let answer = core.response(&leg, 200).header("Record-Route", terminating.join(", "));
    core.send(&mut world, &answer.part(SDP, sdp(&core)));
    assert_eq!(routes(&core.expect(&mut world, "ACK")), [terminating[1], terminating[0]]);
    let accepted = core.outcome(&mut world, &invite).unwrap();
    assert_eq!(accepted.list("Record-Route").collect::<Vec<_>>(), recorded);

    world.engine(A, |engine, now| engine.shut_down(now));
    let byes = core.requests(&mut world, "BYE");
    let way = |call_id| routes(byes.iter().find(|bye| bye.call_id() == call_id).unwrap());
    assert_eq!(way(accepted.call_id()), recorded);
    assert_eq!(way(leg.call_id()), [terminating[1], terminating[0]]);
}

#[test]
fn the_served_user_is_the_sender_only_where_the_core_originates() {
    let (mut world, mut core) = (Scene::default().start(), core());
    for (served, sender) in [
        ("<sip:dan@a.example>;sescase=orig;regstate=reg", "dan"),
        ("\"Dan, D.\" <sip:dan@A.example>; SESCASE=Orig", "dan"),
        ("<sip:dan@a.example>;sescase=term;regstate=reg", "ann"),
        ("<sip:dan@a.example>", "ann"),
        ("<sip:001010000000001@a.example>;sescase=orig", "ann"),
    ] {
        let request = SDS.by_list(&mut core, &["ben"]).header("P-Served-User", served);
        core.ask(&mut world, &request);
        assert_eq!(world.expect("ben", message).sender, Some(muster_tests::id(sender)), "{served}");
        world.advance(seconds(600));
    }
    let mut partner = SDS.partner("pf", B, A);
    let served = "<sip:dan@a.example>;sescase=orig";
    let mut world = Scene::default().without(B).start();
    let request = SDS.by_list(&mut partner, &["ben"]).header("P-Served-User", served);
    assert!(partner.ask(&mut world, &request).status() >= 400);
    assert!(reached(&mut world).is_empty());
}

#[test]
fn any_of_several_asserted_identities_names_the_user() {
    let scene = Scene::default().user("dan", "impu = 'tel:+4940123'");
    let (mut world, mut core) = (scene.servers(), core());
    world.log_on("ben", "ben");
    let register = third_party(&mut core, "dan").set("To", "<tel:+49-40-123>");
    assert_eq!(core.ask(&mut world, &register).status(), 200);
    let (sip, tel) = ("\"Doe, D.\" <sip:00101@ims.example>", "<tel:+49-40-123;cpc=ordinary>");
    for headers in [vec![format!("{sip}, {tel}")], vec![tel.into(), sip.into()]] {
        let request = SDS.by_list(&mut core, &["ben"]).without("P-Asserted-Identity");
        let request =
            headers.iter().fold(request, |it, value| it.header("P-Asserted-Identity", value));
        assert_eq!(core.ask(&mut world, &request).status(), 202);
        assert_eq!(world.expect("ben", message).sender.unwrap().as_str(), "sip:dan@a.example");
        world.advance(seconds(600));
    }
}

#[test]
fn the_charging_identifier_is_kept_on_every_hop_and_each_network_names_itself() {
    for form in BOTH {
        let (mut world, mut core) = (Scene::default().start(), core());
        let vector =
            "icid-value=\"Ay/1=;x\"; icid-generated-at=127.0.1.3; orig-ioi=visited.example";
        let request = form.by_list(&mut core, &["ben", "eve"]).header(VECTOR, vector);
        let accepted = core.ask(&mut world, &request);
        let ours = "icid-value=\"Ay/1=;x\";orig-ioi=visited.example;term-ioi=a.example";
        assert_eq!(vector_in(&accepted), Some(ours));
        let record = world.take_record();
        for (name, network) in [("ben", A), (B, A), ("eve", B)] {
            let expected = format!("icid-value=\"Ay/1=;x\";orig-ioi={network}");
            assert_eq!(
                sent_to(&world, &record, name, form.method)[0].get(VECTOR),
                Some(&*expected)
            );
        }
        form.finish(&mut world, &mut core, &accepted);
        world.assert_nothing_is_left();
    }
}

#[test]
fn a_request_to_the_core_gets_an_identifier_of_its_own_if_its_cause_had_no_usable_one() {
    let mut made = Vec::new();
    let (mut world, mut core) = behind_core();
    let long = format!("icid-value={}", "x".repeat(2000));
    for vector in ["orig-ioi=x", "icid-value=", "icid-value=\"open", "icid-value=a b", &long] {
        let request = SDS.by_list(&mut core, &["ben"]).header(VECTOR, vector);
        assert_eq!(vector_in(&core.ask(&mut world, &request)), None);
        let sent = core.accept(&mut world, "MESSAGE");
        let icid = sent.get(VECTOR).and_then(|it| it.strip_suffix(";orig-ioi=a.example")).unwrap();
        assert_eq!(icid.strip_prefix("icid-value=").map(str::len), Some(16));
        assert!(!made.contains(&icid.to_owned()));
        made.push(icid.to_owned());
        world.advance(seconds(600));
    }
    let unknown = third_party(&mut core, "zoe").header(VECTOR, "ICID-value = 7");
    let refusal = core.ask(&mut world, &unknown);
    assert_eq!(vector_in(&refusal), Some("icid-value=7;term-ioi=a.example"));
}

#[test]
fn a_private_callers_public_identity_reaches_nobody() {
    let scene = Scene::default().user("ann", "impu = 'sip:00101@ims.example'");
    for form in BOTH {
        let (mut world, mut core) = (scene.servers(), Peer::client(3, "ann"));
        core.identity = "sip:00101@ims.example".into();
        let register = core.register();
        core.ask(&mut world, &register);
        ["ben", "eve"].iter().for_each(|name| world.log_on(name, name));
        let request = (form.by_list(&mut core, &["ben", "eve"]))
            .set("From", "\"Anonymous\" <sip:anonymous@anonymous.invalid>;tag=peer")
            .header("Privacy", "id;critical");
        assert_eq!(form.run(&mut world, &mut core, &request), ["ben", "eve"]);
        let mut others =
            world.take_record().into_iter().filter(|it| ![it.from, it.to].contains(&core.address));
        assert!(!others.any(|packet| packet.contains("00101@")));
        world.assert_nothing_is_left();
    }
}

#[test]
fn a_relay_withholds_the_referrer_or_refuses_privacy_that_it_cannot_give() {
    let (mut world, mut core) = behind_core();
    let join = |core: &mut Peer, privacy| {
        let group = CALL.uri("request-uri", "sip:fire-7@b.example");
        CALL.request(core, &CALL.psi("pf", A), &group, &tag("adhoc-grp-emg-alert-grp-ind", "true"))
            .header("Referred-By", "<sip:ann@a.example>")
            .header("Privacy", privacy)
    };
    for (privacy, referrer) in [("none", Some("<sip:ann@a.example>")), ("session; ID", None)] {
        let request = join(&mut core, privacy);
        core.send(&mut world, &request);
        let relayed = core.expect(&mut world, "INVITE");
        assert_eq!(relayed.uri().as_str(), CALL.psi("cf", B));
        assert_eq!(relayed.get("Referred-By"), referrer);
    }
    let request = join(&mut core, "session;critical");
    assert_refused(&core.ask(&mut world, &request), 500, None, "no session privacy");
}

#[test]
fn a_third_party_register_may_enclose_the_response_and_a_multipart_request() {
    let (mut world, mut core) = (Scene::default().servers(), core());
    let inner = BOTH.iter().fold(Peer::client(7, "ben").register(), |register, form| {
        register.part(&form.info_type(), form.info("", ""))
    });
    let response = "SIP/2.0 200 OK\r\nVia: SIP/2.0/UDP 127.0.1.7;branch=z9hG4bK1\r\n\
        From: <sip:ben@a.example>;tag=1\r\nTo: <sip:ben@a.example>\r\nCall-ID: 1\r\n\
        CSeq: 1 REGISTER\r\nContent-Length: 0\r\n\r\n";
    let register = (third_party(&mut core, "ben").header("Expires", 720))
        .header("P-Associated-URI", "<sip:ben@a.example, tel:+15550100>, <sip:00101@a.example>")
        .part("application/3gpp-ims+xml", "<ims-3gpp version='1'><service-info/></ims-3gpp>")
        .part("message/sip", response)
        .part("message/sip", inner.bytes());
    assert_eq!(core.ask(&mut world, &register).expires(), Some(720));
    let configurations = core.requests(&mut world, "MESSAGE");
    let services = configurations.iter().map(|it| it.get("P-Asserted-Service").unwrap());
    let services: Vec<_> = services.map(|urn| urn.rsplit('.').next().unwrap()).collect();
    assert_eq!(services, ["mcptt", "mcdata"]);
}
