//! Clients at addresses that are not trusted.

use muster_client::{Event, SessionKind};
use muster_sip::Response;
use muster_tests::{A, B, Draft, HARBOUR, Peer, Scene, World, id};
use ring::digest::{SHA256, digest};

use super::{
    BYSTANDER, assert_bystander_is_left_alone,
    issuer::claims,
    outsider,
    tokens::{AUTH, KEY, publish, with_token},
};
use crate::{literal::*, steps::*};

/// Dan has no password.
pub(super) fn scene() -> Scene {
    let with_password = |scene: Scene, name| scene.user(name, &format!("password = '{name}-pw'"));
    ["ann", "ben", "cat"].into_iter().fold(Scene::default(), with_password)
}

/// `request` once more, with the answer of RFC 7616 to `challenge` and that nonce count.
fn answering(
    request: Draft,
    challenge: &Response,
    (name, password): (&str, &str),
    nc: u32,
) -> Draft {
    let header = challenge.get("WWW-Authenticate").expect("a challenge");
    let nonce = header.split_once("nonce=\"").unwrap().1.split('"').next().unwrap();
    let text = String::from_utf8_lossy(&request.bytes()).into_owned();
    let [method, uri] = [0, 1].map(|word| text.split(' ').nth(word).unwrap());
    let hash = |text: String| -> String {
        digest(&SHA256, text.as_bytes()).as_ref().iter().map(|it| format!("{it:02x}")).collect()
    };
    let (secret, asked) = (hash(format!("{name}:{A}:{password}")), hash(format!("{method}:{uri}")));
    let response = hash(format!("{secret}:{nonce}:{nc:08x}:c:auth:{asked}"));
    let value = format!(
        "Digest username=\"{name}\", realm=\"{A}\", nonce=\"{nonce}\", uri=\"{uri}\", \
         response=\"{response}\", algorithm=SHA-256, qop=auth, nc={nc:08x}, cnonce=\"c\""
    );
    request.header("Authorization", value)
}

/// Has a request challenged, and returns the next one with the answer of the user `name`.
#[track_caller]
fn proving(
    world: &mut World,
    peer: &mut Peer,
    name: &str,
    make: impl Fn(&mut Peer) -> Draft,
) -> Draft {
    let first = make(peer);
    let challenge = peer.ask(world, &first);
    assert_eq!(challenge.status(), 401, "{:?}", warnings(&challenge));
    answering(make(peer), &challenge, (name, &format!("{name}-pw")), 1)
}

#[track_caller]
pub(super) fn ask_as(
    world: &mut World,
    peer: &mut Peer,
    name: &str,
    make: impl Fn(&mut Peer) -> Draft,
) -> Response {
    let request = proving(world, peer, name, make);
    peer.ask(world, &request)
}

#[test]
fn direct_clients_do_the_whole_job() {
    let mut world = scene().servers();
    world.start_server(&scene().file(A).replace("127.0.1.0/24", "127.0.1.0/29"));
    world.log_on("eve", "eve");
    world.move_to("eve", HARBOUR);
    for name in ["ann", "ben"] {
        let password = format!("{name}-pw").as_str().into();
        world.start_client(name, name, |settings| settings.password = Some(password));
        assert_eq!(world.request(name, |client, now| client.register(now, &[])).status, 200);
        world.move_to(name, HARBOUR);
    }
    assert!(world.take_record().iter().any(|packet| packet.is("SIP/2.0 401")));

    assert_eq!(send_text(&mut world, "ann", &criteria(HARBOUR_MEDICS), "go").status, 202);
    assert_eq!(world.who(message), ["ben", "eve"]);
    let (call, _) = establish(&mut world, "ann", &SessionKind::Call, &criteria("role=medic"));
    assert_eq!(world.who(joined), ["ben", "eve"]);
    // Session refreshes are requests within the dialogs.
    world.advance(seconds(4000));
    assert_eq!(world.who(ended), [""; 0]);
    world.act("ann", |client, now| drop(client.leave(now, call)));
    let others = world.who(|event| matches!(event, Event::Ended { .. }).then_some(()));
    assert!(others.ends_with(&["ben".into(), "eve".into()]), "{others:?}");
    world.assert_nothing_is_left();
}

#[test]
fn without_the_password_an_outsider_is_nobody() {
    let mut world = scene().start();
    for name in ["dan", "zoe", "sip:mcptt-pf@a.example"] {
        let mut peer = outsider(1, "dan");
        peer.identity = id(name).to_string();
        let as_pf = SDS.request(
            &mut peer,
            &SDS.psi("pf", A),
            &SDS.uri("calling-user-id", "sip:ann@a.example"),
            "",
        );
        for request in [peer.register(), as_pf.part(LIST, list(&["ben"]))] {
            let request =
                request.set("Call-ID", name).set("P-Asserted-Identity", "<sip:ann@a.example>");
            assert_refused(&peer.ask(&mut world, &request), 403, None, "not a trusted address");
        }
    }
    let mut ann = outsider(2, "ann");
    let request = SDS.by_list(&mut ann, &["ben"]);
    let challenge = ann.ask(&mut world, &request);
    let offered: Vec<_> = challenge.all("WWW-Authenticate").collect();
    assert!(offered.len() == 1 && offered[0].contains("algorithm=SHA-256"), "{offered:?}");
    for wrong in [("ann", "guess"), ("ann", ""), ("cat", "cat-pw"), ("cat", "ann-pw")] {
        let request = answering(SDS.by_list(&mut ann, &["ben"]), &challenge, wrong, 1);
        assert_refused(&ann.ask(&mut world, &request), 403, None, "password is wrong");
    }
    let request = answering(SDS.by_list(&mut ann, &["ben"]), &challenge, ("ann", "ann-pw"), 1);
    let weak = request.get("Authorization").unwrap().replace("SHA-256", "MD5");
    assert_refused(
        &ann.ask(&mut world, &request.set("Authorization", weak)),
        403,
        None,
        "algorithm",
    );
    assert!(reached(&mut world).is_empty());

    for (count, name) in (1..).zip(["ann", "ann@a.example", "sip:ann@a.example"]) {
        let request = answering(ann.register(), &challenge, (name, "ann-pw"), count);
        assert_eq!(ann.ask(&mut world, &request).status(), 200);
    }
}

#[test]
fn an_overheard_answer_is_worth_nothing() {
    let (mut world, mut ann) = (scene().start(), outsider(1, "ann"));
    let request = proving(&mut world, &mut ann, "ann", |ann| SDS.by_list(ann, &["ben"]));
    let overheard = request.get("Authorization").unwrap().to_owned();
    let replay = |world: &mut World, peer: &mut Peer| {
        let replay = SDS.by_list(peer, &["cat"]).header("Authorization", &overheard);
        warnings(&peer.ask(world, &replay)).concat()
    };
    assert_eq!(replay(&mut world, &mut outsider(2, "ann")), "the nonce is no longer valid");
    assert_eq!(ann.ask(&mut world, &request).status(), 202);
    assert_eq!(replay(&mut world, &mut ann), "the nonce count has been used before");
    world.advance(seconds(300));
    assert_eq!(replay(&mut world, &mut ann), "the nonce is no longer valid");
    world.start_server(&scene().file(A));
    assert_eq!(replay(&mut world, &mut ann), "the nonce is no longer valid");
    assert_eq!(reached(&mut world), ["ben"]);
}

#[test]
fn a_direct_client_is_itself_whatever_it_claims() {
    let (mut world, mut ann) = (scene().start(), outsider(1, "ann"));
    for claim in ["sip:dan@a.example", "sip:mcdata-pf@a.example", "sip:mcdata-pf@b.example"] {
        let accepted = ask_as(&mut world, &mut ann, "ann", |ann| {
            let caller = SDS.uri("calling-user-id", "sip:dan@a.example");
            let request = SDS.request(ann, &SDS.psi("pf", A), &caller, "");
            let headers = ["P-Asserted-Identity", "P-Preferred-Identity", "P-Served-User"];
            let forge = |request: Draft, name| request.set(name, format_args!("<{claim}>"));
            headers.into_iter().fold(request, forge).part(LIST, list(&["ben", claim]))
        });
        assert_eq!(accepted.status(), 202);
        assert_eq!(world.expect("ben", message).sender, Some(id("ann")));
    }
    let signed = |name: &'static str| {
        move |ann: &mut Peer| {
            let signalling = [HEADER, b"\x51\0\x11", id(name).as_str().as_bytes()].concat();
            SDS.by_list(ann, &["cat"]).without(SIGNALLING).part(SIGNALLING, signalling)
        }
    };
    assert_refused(&ask_as(&mut world, &mut ann, "ann", signed("dan")), 403, None, "another user");
    assert_eq!(ask_as(&mut world, &mut ann, "ann", signed("ann")).status(), 202);
}

#[test]
fn a_direct_client_registers_nobody_else() {
    let (mut world, mut ann) = (scene().config(A, AUTH).servers(), outsider(1, "ann"));
    publish(&mut world, &[KEY.public()]);
    let [own, bens] = ["ann", "ben"].map(|name| KEY.token(&claims(name)));
    for to in ["<sip:ben@a.example>", "<sip:handset@ims.example>"] {
        let for_another = |ann: &mut Peer| with_token(ann.register().set("To", to), &BOTH, &bens);
        assert_refused(&ask_as(&mut world, &mut ann, "ann", for_another), 403, None, "only itself");
    }
    let register = |world: &mut World, peer: &mut Peer, token: &str| {
        ask_as(world, peer, "ann", |ann| with_token(ann.register(), &BOTH, token))
    };
    assert_refused(&register(&mut world, &mut ann, &bens), 403, Some(101), "another user");
    assert_eq!(register(&mut world, &mut ann, &own).status(), 200);

    // The password alone does not take over the binding.
    let (contact, mut thief) = (ann.contact(), outsider(2, "ann"));
    let refresh = |peer: &mut Peer| peer.register().set("Contact", &contact);
    assert_eq!(ask_as(&mut world, &mut thief, "ann", refresh).status(), 403);
    assert_eq!(ask_as(&mut world, &mut ann, "ann", refresh).status(), 200);
}

/// Points every header that steers requests at the bystander.
fn misleading(message: Draft) -> Draft {
    let hop = format!("<sip:{BYSTANDER};lr>");
    let message = message.set("Contact", format_args!("<sip:victim@{BYSTANDER}>;isfocus"));
    ["Path", "Record-Route"].into_iter().fold(message, |message, name| message.set(name, &hop))
}

#[test]
fn nothing_that_a_direct_client_says_sends_a_request_to_a_third_party() {
    let (mut world, mut cat) = (scene().start(), outsider(1, "cat"));
    world.request("cat", |client, now| client.unregister(now));
    assert_eq!(ask_as(&mut world, &mut cat, "cat", |cat| misleading(cat.register())).status(), 200);
    world.start_server(&scene().file(A));

    // As a recipient: the MESSAGE, the INVITE, and the ACK and BYE that its answer steers.
    let (mut ann, to_cat) = (ann(), ["cat"]);
    let request = SDS.by_list(&mut ann, &to_cat);
    ann.ask(&mut world, &request);
    cat.accept(&mut world, "MESSAGE");
    let request = CALL.by_list(&mut ann, &to_cat);
    ann.send(&mut world, &request);
    let invite = cat.expect(&mut world, "INVITE");
    cat.send(&mut world, &misleading(cat.response(&invite, 200)).part(SDP, sdp(&cat)));
    cat.expect(&mut world, "ACK");
    let ok = ann.outcome(&mut world, &request).unwrap();
    CALL.finish(&mut world, &mut ann, &ok);
    cat.accept(&mut world, "BYE");

    // As a caller and subscriber, through a target refresh and a restart.
    let ok = ask_as(&mut world, &mut cat, "cat", |cat| {
        misleading(CALL.by_list(cat, &["ben"]))
            .header("Route", format_args!("<sip:{BYSTANDER};lr>"))
    });
    let session = ok.addresses("Contact").next().unwrap().uri();
    let subscribed = ask_as(&mut world, &mut cat, "cat", |cat| {
        misleading(cat.request("SUBSCRIBE", &session)).header("Event", "conference")
    });
    cat.accept(&mut world, "NOTIFY");
    let refresh = misleading(cat.within(&subscribed, "SUBSCRIBE")).header("Event", "conference");
    assert_eq!(cat.ask(&mut world, &refresh).status(), 200);
    cat.accept(&mut world, "NOTIFY");
    let update = misleading(cat.within(&ok, "UPDATE"));
    assert_eq!(cat.ask(&mut world, &update).status(), 200);
    world.advance(seconds(1));
    world.start_server(&scene().file(A));
    cat.accept(&mut world, "BYE");
    assert_bystander_is_left_alone(&mut world);
}

#[test]
fn a_restart_drops_a_direct_client_whose_password_is_gone() {
    let (mut world, mut ann) = (scene().servers(), outsider(1, "ann"));
    ask_as(&mut world, &mut ann, "ann", Peer::register);
    for (scene, bound) in [(scene(), 1), (Scene::default(), 0)] {
        world.start_server(&scene.file(A));
        assert_eq!(world.engine(A, |engine, _| engine.directory().bound_count()), bound);
    }
}

#[test]
fn a_partner_hears_no_claim_of_a_direct_client() {
    let (mut world, mut ann) = (scene().without(B).start(), outsider(1, "ann"));
    let (mut partner, forged) =
        (CALL.partner("cf", B, A), CALL.uri("calling-user-id", "sip:dan@a.example"));
    let call = proving(&mut world, &mut ann, "ann", |ann| {
        let params = CALL.uri("request-uri", "sip:alert@b.example") + &forged;
        (CALL.request(
            ann,
            &CALL.psi("pf", A),
            &params,
            &tag("adhoc-grp-emg-alert-grp-ind", "true"),
        ))
        .header("Referred-By", "<sip:dan@a.example>")
        .part(&SDS.info_type(), SDS.info(&SDS.uri("calling-user-id", "sip:dan@a.example"), ""))
    });
    ann.send(&mut world, &call);
    let invite = partner.expect(&mut world, "INVITE");
    assert_eq!(CALL.read(&invite, "calling-user-id").unwrap(), "sip:ann@a.example");
    partner.send(&mut world, &partner.response(&invite, 200).part(SDP, sdp(&partner)));
    let ok = ann.outcome(&mut world, &call).unwrap();
    let again = ann.within(&ok, "INVITE").part(SDP, sdp(&ann));
    let again = again.part(&CALL.info_type(), CALL.info(&forged, ""));
    assert_refused(&ann.ask(&mut world, &again), 403, None, "names another user");
    assert!(!world.take_record().iter().any(|it| it.to == partner.address && it.contains("dan@")));
}

#[test]
fn a_password_gives_no_share_in_what_another_device_s_token_has_gained() {
    let (mut world, mut thief) = (scene().config(A, AUTH).servers(), outsider(1, "ann"));
    publish(&mut world, &[KEY.public()]);
    let (mut handset, token) = (ann(), KEY.token(&claims("ann")));
    let register = with_token(handset.register(), &BOTH, &token);
    assert_eq!(handset.ask(&mut world, &register).status(), 200);
    let write = |peer: &mut Peer| SDS.by_list(peer, &["ben"]);
    let call = |peer: &mut Peer| CALL.by_list(peer, &["ben"]);
    for refusal in
        [ask_as(&mut world, &mut thief, "ann", write), ask_as(&mut world, &mut thief, "ann", call)]
    {
        assert_refused(&refusal, 404, Some(141), "is not authorised");
    }
    for contact in ["*".into(), handset.contact()] {
        let leave = |peer: &mut Peer| peer.register().set("Contact", &contact).header("Expires", 0);
        assert_eq!(ask_as(&mut world, &mut thief, "ann", leave).status(), 200);
        assert_eq!(world.engine(A, |engine, _| engine.directory().bound_count()), 1);
    }
    for (form, status) in [(CALL, 404), (SDS, 202)] {
        let register = |peer: &mut Peer| with_token(peer.register(), &[form], &token);
        assert_eq!(ask_as(&mut world, &mut thief, "ann", register).status(), 200);
        assert_eq!(ask_as(&mut world, &mut thief, "ann", write).status(), status);
    }
}

#[test]
fn an_outsider_is_answered_once_and_leaves_no_state_and_a_short_log_line() {
    let (mut world, mut ann) = (scene().without(B).start(), ann());
    let call = CALL.by_list(&mut ann, &["ben"]);
    let ok = ann.ask(&mut world, &call);
    world.advance(seconds(1));
    let held = |world: &mut World| world.engine(A, |engine, _| engine.load().transactions);
    let (mut dan, mut cat, psi) = (outsider(1, "dan"), outsider(1, "cat"), CALL.psi("pf", A));
    let requests = [
        (CALL.by_list(&mut dan, &["ben"]), 403),
        (CALL.by_list(&mut cat, &["ben"]), 401),
        (dan.register(), 403),
        (dan.request("OPTIONS", &psi), 200),
        (dan.request("BYE", &psi), 481),
        (dan.request("CANCEL", &psi), 481),
        (dan.request("DANCE", &psi), 501),
        (dan.request("INVITE", &psi).header("Require", "x"), 420),
        (dan.request("INVITE", &psi).set("To", "<sip:x@a.example>;tag=1"), 481),
        (dan.within(&ok, "INVITE"), 403),
    ];
    let (before, count) = (held(&mut world), requests.len());
    world.take_record();
    for (number, (request, _)) in requests.iter().enumerate() {
        let request = request.clone().set("Call-ID", format!("{number:x<900}"));
        let ((), lines) = muster_tests::logged(|| dan.send(&mut world, &request));
        assert!(lines.iter().all(|line| line.len() < 500), "{lines:?}");
        assert_eq!(held(&mut world), before, "request {number}");
    }
    world.advance(seconds(40));
    let record = world.take_record();
    let answers = Vec::from_iter(record.iter().filter(|packet| packet.to == dan.address));
    assert_eq!(answers.len(), count);
    for (answer, (_, status)) in answers.iter().zip(requests) {
        assert!(answer.is(&format!("SIP/2.0 {status}")), "{}", answer.text());
    }
}

#[test]
fn a_direct_client_neither_sets_nor_learns_a_charging_identifier() {
    const VECTOR: &str = "P-Charging-Vector";
    let (mut world, mut ann, mut dan) =
        (scene().servers(), outsider(1, "ann"), Peer::client(4, "dan"));
    assert_eq!(ask_as(&mut world, &mut ann, "ann", Peer::register).status(), 200);
    let register = dan.register();
    dan.ask(&mut world, &register);

    let forged = |it: &mut Peer| SDS.by_list(it, &["dan"]).header(VECTOR, "icid-value=forged");
    assert_eq!(ask_as(&mut world, &mut ann, "ann", forged).status(), 202);
    assert_eq!(dan.accept(&mut world, "MESSAGE").get(VECTOR), None);
    let request = SDS.by_list(&mut dan, &["ann"]).header(VECTOR, "icid-value=inner");
    assert_eq!(dan.ask(&mut world, &request).status(), 202);
    assert_eq!(ann.accept(&mut world, "MESSAGE").get(VECTOR), None);
}
