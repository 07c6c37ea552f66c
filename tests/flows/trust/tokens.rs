//! `auth.mode = "token"`.

use muster_engine::KeySet;
use muster_sip::Response;
use muster_tests::{A, Draft, Peer, Scene, World, logged};
use serde_json::{Value, json};

use super::issuer::{Key, NOW, Openssl, claims, encode, jwt};
use crate::{literal::*, steps::message};

/// No driver runs, so the URL is never fetched: the tests hand the keys over.
pub(super) const AUTH: &str =
    "[auth]\nmode = 'token'\nissuer = 'https://idms.example'\njwks = 'http://localhost/keys'";
pub(super) const KEY: Key = Key(1);
const HANDSET: &str = "sip:handset-7@ims.example";

fn scene() -> Scene {
    Scene::default().config(A, AUTH).partner(A, "b.example", "ask = false")
}

fn start(scene: &Scene) -> World {
    let mut world = scene.servers();
    publish(&mut world, &[KEY.public()]);
    world
}

pub(super) fn publish(world: &mut World, keys: &[Value]) {
    let keys = KeySet::parse(json!({ "keys": keys }).to_string().as_bytes()).unwrap();
    world.engine(A, |engine, now| engine.handle_keys(now, Some(keys)));
}

fn wants_keys(world: &mut World) -> bool {
    world.engine(A, |engine, _| engine.poll_key_request())
}

fn fail_fetch(world: &mut World) {
    world.engine(A, |engine, now| engine.handle_keys(now, None));
}

pub(super) fn with_token(register: Draft, forms: &[Form], token: &str) -> Draft {
    forms.iter().fold(register, |register, form| {
        let value = tag(&format!("{}String", form.service), token);
        let element = tag(&format!("{}-access-token", form.service), &value);
        register.part(&form.info_type(), form.info(&element, ""))
    })
}

/// Any fetch that the token causes fails.
fn present(world: &mut World, peer: &mut Peer, token: &str) -> Response {
    let register = with_token(peer.register(), &BOTH, token);
    peer.send(world, &register);
    fail_fetch(world);
    peer.outcome(world, &register).unwrap()
}

/// Once a fetch is allowed again; it brings `keys`.
fn present_anew(world: &mut World, peer: &mut Peer, token: &str, keys: &[Value]) -> Response {
    world.advance(seconds(10));
    publish(world, keys);
    let register = with_token(peer.register(), &BOTH, token);
    peer.send(world, &register);
    publish(world, keys);
    peer.outcome(world, &register).unwrap()
}

fn log_on(world: &mut World, name: &str) {
    let token = muster_bodies::AccessToken::new(KEY.token(&claims(name)));
    world.start_client(name, name, |settings| settings.access_token = Some(token));
    let services = muster_bodies::Service::ALL;
    assert_eq!(world.request(name, |client, now| client.register(now, &services)).status, 200);
}

fn clients(world: &mut World, name: &str) -> usize {
    let user = muster_tests::id(name);
    world.engine(A, |engine, _| engine.directory().user(&user).unwrap().bindings().len())
}

fn handset(impu: &str) -> Peer {
    Peer::new(ann().address, muster_tests::address_of(A), impu)
}

/// What an S-CSCF sends when `impu` registers, with the client's own REGISTER if that has a token.
fn third_party(core: &mut Peer, impu: &str, token: Option<&str>) -> Draft {
    let outer = core.register().set("To", format_args!("<{impu}>"));
    let outer = outer.set("From", "<sip:scscf.ims.example>;tag=1").without("P-Asserted-Identity");
    token.into_iter().fold(outer, |outer, token| {
        outer.part("message/sip", with_token(handset(impu).register(), &BOTH, token).bytes())
    })
}

fn edited(name: &str, value: Value) -> Value {
    let mut claims = claims("ann");
    claims[name] = value;
    claims.as_object_mut().unwrap().retain(|_, value| !value.is_null());
    claims
}

#[test]
fn a_token_with_any_fault_binds_nobody() {
    let (mut world, mut ann, good) = (start(&scene()), ann(), claims("ann"));
    let changed = |name, value| KEY.token(&edited(name, value));
    let (bens, anns) = (KEY.token(&claims("ben")), KEY.token(&good));
    let spliced = [anns.rsplit_once('.').unwrap().0, bens.rsplit_once('.').unwrap().1].join(".");
    let hmac = |signed: &[u8]| {
        let key = ring::hmac::Key::new(ring::hmac::HMAC_SHA256, b"shared");
        ring::hmac::sign(&key, signed).as_ref().to_vec()
    };
    publish(&mut world, &[KEY.public(), json!({ "kty": "oct", "k": encode("shared") })]);
    let critical = json!({ "alg": "EdDSA", "crit": ["x"], "x": 1 });
    for (token, cause) in [
        ("opaque".into(), "no signed JWT"),
        (jwt(&json!({ "alg": "none" }), &good, |_| Vec::new()), "no signed JWT"),
        (KEY.token_with(&critical, &good), "no signed JWT"),
        (jwt(&json!({ "alg": "HS256" }), &good, hmac), "algorithm is not allowed"),
        (spliced, "signature is wrong"),
        (Key(2).token_with(&json!({ "alg": "EdDSA", "kid": "1" }), &good), "signature is wrong"),
        (changed("exp", NOW.into()), "has expired"),
        (changed("exp", Value::Null), "no valid exp"),
        (changed("nbf", (NOW + 61).into()), "not valid yet"),
        (changed("iss", "https://idms.example/".into()), "another issuer"),
        (changed("iss", Value::Null), "another issuer"),
        (changed("aud", "b.example".into()), "another audience"),
        (changed("aud", Value::Null), "another audience"),
        (changed("scope", "3gpp:mc:ptt_service_x".into()), "scope does not allow"),
        (changed("scope", Value::Null), "scope does not allow"),
        (changed("mcdata_id", "sip:ben@a.example".into()), "another user"),
        (bens, "another user"),
        (KEY.token(&claims("eve")), "no user of this system"),
    ] {
        let (refusal, log) = logged(|| present(&mut world, &mut ann, &token));
        assert_refused(&refusal, 403, Some(101), cause);
        assert!(!log.concat().contains(token.split('.').nth(1).unwrap_or(&token)), "{log:?}");
    }
    let with_own_key = json!({ "alg": "EdDSA", "jwk": Key(2).public() });
    for token in [Key(2).token(&good), Key(2).token_with(&with_own_key, &good)] {
        let refusal = present_anew(&mut world, &mut ann, &token, &[KEY.public()]);
        assert_refused(&refusal, 403, Some(101), "no known key");
    }
    let bare = ann.register();
    assert_refused(&ann.ask(&mut world, &bare), 403, Some(101), "there is no access token");
    assert_eq!([clients(&mut world, "ann"), clients(&mut world, "ben")], [0, 0]);
    let request = SDS.by_list(&mut ann, &["ben"]);
    assert_refused(&ann.ask(&mut world, &request), 404, Some(141), "is not registered");

    assert_eq!(
        present(&mut world, &mut ann, &changed("nbf", (NOW + 20 + 60).into())).status(),
        200
    );
    assert_eq!(clients(&mut world, "ann"), 1);
}

#[test]
fn tokens_that_openssl_signs_pass_with_every_algorithm_that_is_allowed() {
    let (mut world, mut ann) = (start(&scene()), ann());
    let mut strict = start(&scene().config(A, "algorithms = ['ES384']"));
    for (kind, algorithms) in [
        ("RSA", &["RS256", "RS384", "RS512", "PS256", "PS384", "PS512"][..]),
        ("P-256", &["ES256"]),
        ("P-384", &["ES384"]),
        ("Ed25519", &["EdDSA"]),
    ] {
        let key = Openssl::new(kind);
        let mut for_encryption = key.public.clone();
        for_encryption["use"] = "enc".into();
        publish(&mut strict, std::slice::from_ref(&key.public));
        for &algorithm in algorithms {
            let token = key.token(algorithm, &claims("ann"));
            let keys = [KEY.public(), for_encryption.clone()];
            let status = present_anew(&mut world, &mut ann, &token, &keys).status();
            assert_eq!(status, 403, "{algorithm}");
            let keys = [KEY.public(), key.public.clone()];
            publish(&mut world, &keys);
            assert_eq!(present(&mut world, &mut ann, &token).status(), 200, "{algorithm}");

            let mut parts: Vec<_> = token.split('.').map(String::from).collect();
            parts[1] = encode(edited("exp", (NOW + 9999).into()).to_string());
            assert_eq!(present_anew(&mut world, &mut ann, &parts.join("."), &keys).status(), 403);
            let status = present(&mut strict, &mut ann, &token).status();
            assert_eq!(status, if algorithm == "ES384" { 200 } else { 403 }, "{algorithm}");
        }
    }
}

#[test]
fn a_client_uses_and_gets_only_the_service_that_its_token_allows() {
    let (mut world, mut ann) = (start(&scene()), ann());
    log_on(&mut world, "ben");
    let token = KEY.token(&edited("scope", json!(["3gpp:mc:ptt_service"])));
    assert_eq!(present(&mut world, &mut ann, &token).status(), 200);
    let request = SDS.by_list(&mut ann, &["ben"]);
    assert_refused(&ann.ask(&mut world, &request), 404, Some(141), "not authorised for MCData");
    let request = CALL.by_list(&mut ann, &["ben"]);
    assert_eq!(CALL.run(&mut world, &mut ann, &request), ["ben"]);

    let to_ann = muster_client::Addressees::Criteria("role=dispatcher".into());
    crate::steps::send_text(&mut world, "ben", &to_ann, "for data users");
    let got_it = |ann: &mut Peer, world: &mut World| {
        ann.requests(world, "MESSAGE").iter().any(|it| part_types(it).contains(&PAYLOAD.into()))
    };
    assert!(!got_it(&mut ann, &mut world));
    assert_eq!(present(&mut world, &mut ann, &KEY.token(&claims("ann"))).status(), 200);
    assert!(got_it(&mut ann, &mut world));
}

#[test]
fn a_refresh_needs_no_token_but_a_new_client_does_and_an_expired_one_is_refused() {
    let (mut world, mut ann, token) = (start(&scene()), ann(), KEY.token(&claims("ann")));
    present(&mut world, &mut ann, &token);
    for _ in 0..2 {
        world.advance(seconds(3000));
        let refresh = ann.register();
        assert_eq!(ann.ask(&mut world, &refresh).status(), 200);
    }
    assert_refused(&present(&mut world, &mut ann, &token), 403, Some(101), "has expired");
    let other = ann.register().set("Contact", "<sip:other@127.0.1.1>");
    assert_refused(&ann.ask(&mut world, &other), 403, Some(101), "there is no access token");
    assert_eq!(clients(&mut world, "ann"), 1);

    let leave = with_token(ann.register().header("Expires", 0), &BOTH, &token);
    assert_eq!((ann.ask(&mut world, &leave).status(), clients(&mut world, "ann")), (200, 0));
    let back = ann.register();
    assert_eq!(ann.ask(&mut world, &back).status(), 403);
}

#[test]
fn a_third_party_register_binds_with_a_token_and_keeps_the_binding_without() {
    let (mut world, mut core, token) = (start(&scene()), ann(), KEY.token(&claims("ann")));
    for (token, bound) in [(None, 0), (Some(&*token), 1), (None, 1)] {
        let register = third_party(&mut core, "sip:ann@a.example", token);
        assert_eq!(core.ask(&mut world, &register).status(), 200);
        assert_eq!(clients(&mut world, "ann"), bound);
        world.advance(seconds(3000 * bound as u64));
    }
    assert_eq!(clients(&mut world, "ann"), 1);
}

#[test]
fn at_a_shared_handset_the_latest_token_says_who_is_there_even_after_a_restart() {
    let (mut world, mut core) = (start(&scene()), handset(HANDSET));
    log_on(&mut world, "ben");
    for name in ["ann", "cat"] {
        let register = third_party(&mut core, HANDSET, Some(&KEY.token(&claims(name))));
        let ok = core.ask(&mut world, &register);
        assert_eq!(ok.get("Contact"), Some("<sip:peer@127.0.1.1:5060>;expires=3600"));
        world.start_server(&scene().file(A));
        publish(&mut world, &[KEY.public()]);
        let request = SDS.by_list(&mut core, &["ben"]);
        assert_eq!(core.ask(&mut world, &request).status(), 202);
        assert_eq!(world.expect("ben", message).sender, Some(muster_tests::id(name)));
    }
    assert_eq!([clients(&mut world, "ann"), clients(&mut world, "cat")], [0, 1]);

    // Cat's own identity has shown no token.
    let mut own = Peer::client(2, "cat");
    let request = SDS.by_list(&mut own, &["ben"]);
    assert_refused(&own.ask(&mut world, &request), 404, Some(141), "not authorised");
    core.requests(&mut world, "MESSAGE");
    let to_cat = muster_client::Addressees::Criteria("role=medic".into());
    crate::steps::send_text(&mut world, "ben", &to_cat, "hello");
    let got = core.expect(&mut world, "MESSAGE");
    assert_eq!([got.uri().as_str(), got.to().uri().as_str()], [HANDSET; 2]);

    world.start_server(&Scene::default().file(A));
    assert_eq!([clients(&mut world, "ben"), clients(&mut world, "cat")], [1, 0]);
}

#[test]
fn a_restart_keeps_what_a_token_allowed_and_drops_a_client_that_showed_none() {
    let (mut world, mut ann) = (Scene::default().start(), ann());
    world.start_server(&scene().file(A));
    assert_eq!(clients(&mut world, "ben"), 0);
    publish(&mut world, &[KEY.public()]);
    present(&mut world, &mut ann, &KEY.token(&edited("mcdata_id", Value::Null)));

    world.start_server(&scene().file(A));
    let refresh = ann.register();
    assert_eq!(ann.ask(&mut world, &refresh).status(), 200);
    let request = SDS.by_list(&mut ann, &["ben"]);
    assert_refused(&ann.ask(&mut world, &request), 404, Some(141), "not authorised for MCData");
}

#[test]
fn an_unknown_key_is_fetched_at_most_every_ten_seconds_and_a_withdrawn_one_stops_working() {
    let (mut world, mut ann) = (scene().servers(), ann());
    let [old, new, false_one] = [1, 2, 3].map(|number| Key(number).token(&claims("ann")));
    assert_refused(&present(&mut world, &mut ann, &old), 500, None, "no key of the token issuer");
    assert!(wants_keys(&mut world));
    publish(&mut world, &[KEY.public()]);

    world.advance(seconds(10));
    let register = with_token(ann.register(), &BOTH, &new);
    ann.send(&mut world, &register);
    assert!(wants_keys(&mut world) && ann.outcome(&mut world, &register).is_none());
    publish(&mut world, &[Key(2).public()]);
    assert_eq!(ann.outcome(&mut world, &register).unwrap().status(), 200);

    for (wait, token, is_fetched) in [(0, &old, false), (9, &false_one, false), (1, &old, true)] {
        world.advance(seconds(wait));
        let refusal = present(&mut world, &mut ann, token);
        assert_refused(&refusal, 500, None, "no known key");
        assert_eq!(refusal.get("Retry-After"), Some("10"));
        assert_eq!(wants_keys(&mut world), is_fetched);
    }
    // Those fetches failed.
    assert_eq!(present(&mut world, &mut ann, &new).status(), 200);
    let refusal = present_anew(&mut world, &mut ann, &old, &[Key(2).public()]);
    assert_refused(&refusal, 403, Some(101), "no known key");
}

#[test]
fn a_forged_key_does_not_get_a_new_one_refused_for_good() {
    let (mut world, mut ann, mut forger) = (start(&scene()), ann(), Peer::client(2, "ann"));
    let [new, forged] = [2, 3].map(|number| Key(number).token(&claims("ann")));
    let forged = with_token(forger.register(), &BOTH, &forged);
    forger.send(&mut world, &forged);
    // The issuer adds its key just after that fetch has read the old ones.
    let during = with_token(ann.register(), &BOTH, &new);
    ann.send(&mut world, &during);
    publish(&mut world, &[KEY.public()]);
    assert_eq!(forger.outcome(&mut world, &forged).unwrap().status(), 403);
    let after = ann.request("PUBLISH", CALL.psi("pf", A)).header("Event", "poc-settings");
    let after = ann.ask(&mut world, &with_token(after, &[CALL], &new));
    for refusal in [ann.outcome(&mut world, &during).unwrap(), after] {
        assert_eq!((refusal.status(), refusal.get("Retry-After")), (500, Some("10")));
    }
    assert_eq!(present_anew(&mut world, &mut ann, &new, &[Key(2).public()]).status(), 200);
}

#[test]
fn the_engine_s_debug_output_has_no_token_or_password() {
    let (mut world, mut ann) = (scene().user("ann", "password = 'hunter2'").servers(), ann());
    let token = KEY.token(&claims("ann"));
    let register =
        with_token(ann.register().header("Authorization", "Digest x=4711x"), &BOTH, &token);
    ann.send(&mut world, &register);
    let shown = world.engine(A, |engine, _| format!("{engine:?}"));
    assert!(shown.contains("waiting: Some([Incoming"), "the request is not held");
    for secret in [&token[..40], "hunter2", "4711x"] {
        assert!(!shown.contains(secret), "{secret}");
    }
}

#[test]
fn a_publish_authorises_only_with_the_sender_s_own_token() {
    let (mut world, mut ann) = (start(&scene()), ann());
    log_on(&mut world, "ben");
    for form in BOTH {
        let mut publish = |world: &mut World, claims: &Value| {
            let publish = ann.request("PUBLISH", form.psi("pf", A)).header("Event", "poc-settings");
            let publish = with_token(publish, &[form], &KEY.token(claims));
            let verdict = ann.ask(world, &publish);
            let request = form.by_list(&mut ann, &["ben"]);
            (verdict, ann.ask(world, &request).status())
        };
        for (claims, cause) in
            [(claims("ben"), "another user"), (edited("exp", 1.into()), "expired")]
        {
            let (refusal, use_of_service) = publish(&mut world, &claims);
            assert_refused(&refusal, 403, Some(101), cause);
            assert_eq!(use_of_service, 404);
        }
        let (ok, use_of_service) = publish(&mut world, &claims("ann"));
        assert_eq!((ok.status(), use_of_service), (200, form.accepted));
    }
}
