//! Service authorisation, settings and log-off by PUBLISH.

use muster_sip::Response;
use muster_tests::{A, B, Draft, Peer, Scene, World, id};

use crate::{application_server::third_party, literal::*, steps::*};

const SETTINGS: &str = "application/poc-settings+xml";
const FOREVER: u32 = u32::MAX;

fn settings(client: &str, mode: &str) -> String {
    format!(
        "<poc-settings xmlns='urn:oma:params:xml:ns:poc:poc-settings'><entity id='{client}'>\
         <am-settings><answer-mode>{mode}</answer-mode></am-settings></entity></poc-settings>"
    )
}

fn bare(form: Form, peer: &mut Peer, expires: u32) -> Draft {
    let request = peer.request("PUBLISH", form.psi("pf", A)).header("Event", "poc-settings");
    request.header("Expires", expires)
}

/// The PUBLISH with which the client `client` presents `token`, and asks to ring.
pub(crate) fn authorising(form: Form, peer: &mut Peer, client: &str, token: &str) -> Draft {
    let text = |name, value| {
        tag(&format!("{}-{name}", form.service), &tag(&format!("{}String", form.service), value))
    };
    let info = form.info(&(text("access-token", token) + &text("client-id", client)), "");
    bare(form, peer, FOREVER)
        .part(&form.info_type(), info)
        .part(SETTINGS, settings(client, "manual"))
}

/// A PUBLISH without a body, about the publication that `ok` confirmed.
pub(crate) fn following(form: Form, peer: &mut Peer, ok: &Response, expires: u32) -> Draft {
    bare(form, peer, expires).header("SIP-If-Match", ok.get("SIP-ETag").unwrap())
}

#[track_caller]
pub(crate) fn accepted(
    world: &mut World,
    peer: &mut Peer,
    make: impl FnOnce(&mut Peer) -> Draft,
) -> Response {
    let request = make(peer);
    let ok = peer.ask(world, &request);
    assert_eq!(ok.status(), 200, "{:?}", warnings(&ok));
    ok
}

fn scene() -> Scene {
    Scene::default().config(A, "[location]\nconfigure = 'never'").partner(A, B, "ask = false")
}

/// Ann is logged on, and a core has registered ben for a day.
fn start(scene: &Scene) -> (World, Peer) {
    let (mut world, mut core) = (scene.servers(), Peer::client(3, "ben"));
    world.log_on("ann", "ann");
    accepted(&mut world, &mut core, |it| third_party(it, "ben").header("Expires", 86_400));
    (world, core)
}

fn clients(world: &mut World) -> usize {
    world.engine(A, |engine, _| engine.directory().user(&id("ben")).unwrap().bindings().len())
}

/// The Answer-Mode with which ben is invited when the core calls him for ann.
#[track_caller]
fn answer_mode(world: &mut World, core: &mut Peer) -> String {
    let invite = CALL.by_list(core, &["ben"]).set("P-Asserted-Identity", "<sip:ann@a.example>");
    core.send(world, &invite);
    let invitation = core.expect(world, "INVITE");
    core.send(world, &core.response(&invitation, 200).part(SDP, sdp(core)));
    let accepted = core.outcome(world, &invite).unwrap();
    CALL.finish(world, core, &accepted);
    core.accept(world, "BYE");
    world.advance(seconds(1));
    invitation.get("Answer-Mode").unwrap().into()
}

#[test]
fn settings_are_published_refreshed_modified_and_expire() {
    let (mut world, mut core) = start(&scene());
    let first = accepted(&mut world, &mut core, |it| authorising(CALL, it, "urn:uuid:1", "t"));
    assert_eq!((first.expires(), first.body().len()), (Some(FOREVER), 0));
    assert_eq!(answer_mode(&mut world, &mut core), "Manual");

    let refreshed = accepted(&mut world, &mut core, |it| following(CALL, it, &first, 600));
    assert_eq!(refreshed.expires(), Some(600));
    assert_eq!(answer_mode(&mut world, &mut core), "Manual");
    let stale = following(CALL, &mut core, &first, 600);
    assert_refused(&core.ask(&mut world, &stale), 412, None, "no publication has this entity tag");

    let mut last = refreshed;
    for (mode, told) in [("automatic", "Auto"), ("manual", "Manual")] {
        last = accepted(&mut world, &mut core, |it| {
            following(CALL, it, &last, 600).part(SETTINGS, settings("urn:uuid:1", mode))
        });
        assert_eq!(answer_mode(&mut world, &mut core), told);
    }
    world.advance(seconds(600));
    assert_eq!(answer_mode(&mut world, &mut core), "Auto");
    let late = following(CALL, &mut core, &last, 600);
    assert_eq!(core.ask(&mut world, &late).status(), 412);
    world.assert_nothing_is_left();
}

#[test]
fn a_log_off_outlasts_the_cores_refreshes_and_a_restart() {
    for form in BOTH {
        let (mut world, mut core) = start(&scene());
        let ok = accepted(&mut world, &mut core, |it| authorising(form, it, "urn:uuid:1", "t"));
        world.start_server(&scene().file(A));
        assert_eq!(answer_mode(&mut world, &mut core), form.pick("Manual", "Auto"));
        let gone = accepted(&mut world, &mut core, |it| following(form, it, &ok, 0));
        assert_eq!((gone.expires(), clients(&mut world)), (Some(0), 0));
        let request = form.by_list(&mut core, &["ann"]);
        assert_refused(&core.ask(&mut world, &request), 404, Some(141), "not registered");

        world.advance(seconds(1));
        world.start_server(&scene().file(A));
        for (expires, bound) in [(600, 0), (0, 0), (600, 1)] {
            accepted(&mut world, &mut core, |it| third_party(it, "ben").header("Expires", expires));
            assert_eq!(clients(&mut world), bound);
        }
        assert_eq!(answer_mode(&mut world, &mut core), "Auto");
        world.assert_nothing_is_left();
    }
}

#[test]
fn a_user_stays_until_the_last_client_has_logged_off_from_the_last_service() {
    let (mut world, mut core) = start(&scene());
    let all =
        [(CALL, "urn:uuid:1"), (SDS, "urn:uuid:1"), (SDS, "urn:uuid:2")].map(|(form, client)| {
            (form, accepted(&mut world, &mut core, |it| authorising(form, it, client, "t")))
        });
    let told = all.each_ref().map(|(_, ok)| element(ok, "multiple-devices-ind"));
    assert_eq!(told, [None, None, Some("true".into())]);
    for ((form, ok), bound) in all.iter().zip([1, 1, 0]) {
        accepted(&mut world, &mut core, |it| following(*form, it, ok, 0));
        assert_eq!(clients(&mut world), bound);
    }
}

#[test]
fn a_publish_alone_binds_a_client_at_its_contact_or_through_the_core() {
    for form in BOTH {
        let scene = Scene::default().config(A, "max_expires = 900\nmax_clients = 1");
        let (mut world, mut ben) = (scene.servers(), Peer::client(2, "ben"));
        let ok = accepted(&mut world, &mut ben, |it| authorising(form, it, "urn:uuid:1", "t"));
        assert_eq!(ok.expires(), Some(900));
        let configuration = ben.accept(&mut world, "MESSAGE");
        assert_eq!(configuration.uri().as_str(), "sip:peer@127.0.1.2:5060");
        assert!(
            part(&configuration, &form.info_type().replace("-info", "-location-info"))
                .contains("<Configuration")
        );
        let mut core = Peer::client(3, "ben");
        let second = authorising(form, &mut core, "urn:uuid:2", "t");
        assert_refused(&core.ask(&mut world, &second), 486, Some(form.pick(164, 228)), "at most 1");

        world.advance(seconds(800));
        accepted(&mut world, &mut ben, |it| following(form, it, &ok, 200));
        for (wait, bound) in [(199, 1), (1, 0)] {
            world.advance(seconds(wait));
            assert_eq!(clients(&mut world), bound);
        }

        let via = "SIP/2.0/UDP 127.0.1.7;branch=z9hG4bK7";
        accepted(&mut world, &mut core, |it| authorising(form, it, "1", "t").header("Via", via));
        let configuration = core.accept(&mut world, "MESSAGE");
        assert_eq!(configuration.uri().as_str(), "sip:ben@a.example");
        assert_eq!(configuration.get("Route"), Some("<sip:127.0.1.3:5060;lr>"));
        accepted(&mut world, &mut core, |it| {
            third_party(it, "ben").set("Contact", "<sip:scscf@127.0.1.3>").header("Expires", 0)
        });
        assert_eq!(clients(&mut world), 0);
        world.assert_nothing_is_left();
    }
}

#[test]
fn a_log_off_ends_the_call_and_an_authorisation_brings_what_waits() {
    let (mut world, mut core) = start(&scene());
    let ok = accepted(&mut world, &mut core, |it| authorising(CALL, it, "urn:uuid:1", "t"));
    establish_with(&mut world, &mut core);
    accepted(&mut world, &mut core, |it| following(CALL, it, &ok, 0));
    core.accept(&mut world, "BYE");

    let to = muster_client::Addressees::List(vec![id("ben")]);
    assert_eq!(send_text(&mut world, "ann", &to, "hello").status, 202);
    assert!(core.requests(&mut world, "MESSAGE").is_empty());
    accepted(&mut world, &mut core, |it| authorising(SDS, it, "urn:uuid:1", "t"));
    assert!(part(&core.accept(&mut world, "MESSAGE"), PAYLOAD).ends_with("hello"));
}

/// Ann calls the medics, and ben answers.
fn establish_with(world: &mut World, ben: &mut Peer) {
    let mut ann = ann();
    let invite = CALL.by_criteria(&mut ann, "role=medic");
    ann.send(world, &invite);
    let invitation = ben.expect(world, "INVITE");
    ben.send(world, &ben.response(&invitation, 200).part(SDP, sdp(ben)));
    assert_eq!(ann.outcome(world, &invite).unwrap().status(), 200);
}

#[test]
fn a_faulty_publish_is_told_why_and_changes_nothing() {
    for form in BOTH {
        let (mut world, mut core) = start(&scene().without(B));
        let ok = accepted(&mut world, &mut core, |it| authorising(form, it, "urn:uuid:1", "t"));
        let brief = following(form, &mut core, &ok, 59);
        let refusal = core.ask(&mut world, &brief);
        assert_refused(&refusal, 423, None, "at least 60");
        assert_eq!(refusal.get("Min-Expires"), Some("60"));

        let as_user = |request: Draft, name| {
            request.set("P-Asserted-Identity", format_args!("<{}>", id(name)))
        };
        let alone = |core: &mut Peer, user| {
            let info = form.info(&form.uri("request-uri", id(user).as_str()), "");
            bare(form, core, 600)
                .part(&form.info_type(), info)
                .part(SETTINGS, settings("1", "manual"))
        };
        let loud = settings("urn:uuid:1", "loud");
        for (request, status, number, cause) in [
            (bare(form, &mut core, 600), 400, None, "needs SIP-If-Match"),
            (
                following(form, &mut core, &ok, 0).header("SIP-If-Match", "x"),
                400,
                None,
                "one entity",
            ),
            (following(form, &mut core, &ok, 600).part(SETTINGS, loud), 400, None, "answer-mode"),
            (as_user(following(form, &mut core, &ok, 0), "ann"), 412, None, "entity tag"),
            (alone(&mut core, "ann"), 403, Some(101), "only their own"),
            (as_user(alone(&mut core, "cat"), "cat"), 404, Some(141), "not authorised"),
            (as_user(authorising(form, &mut core, "1", "t"), "zoe"), 404, Some(141), "no user"),
        ] {
            assert_refused(&core.ask(&mut world, &request), status, number, cause);
        }
        let mut partner = form.partner("pf", B, A);
        let request = as_user(following(form, &mut partner, &ok, 0), "ben");
        assert!(partner.ask(&mut world, &request).status() >= 400);

        accepted(&mut world, &mut core, |it| alone(it, "ben"));
        accepted(&mut world, &mut core, |it| following(form, it, &ok, 600));
        assert_eq!(clients(&mut world), 1);
    }
}

#[test]
fn a_second_device_that_only_publishes_leaves_the_first_one_bound() {
    for instance in ["", ";+sip.instance=\"<urn:uuid:1>\""] {
        let mut world = scene().servers();
        let (mut first, mut second) = (Peer::client(2, "ben"), Peer::client(4, "ben"));
        accepted(&mut world, &mut first, |it| {
            it.register().set("Contact", it.contact() + instance)
        });
        let ok = accepted(&mut world, &mut second, |it| authorising(CALL, it, "urn:uuid:2", "t"));
        assert_eq!(clients(&mut world), 2);
        accepted(&mut world, &mut second, |it| following(CALL, it, &ok, 0));
        world.log_on("ann", "ann");
        send_text(&mut world, "ann", &muster_client::Addressees::List(vec![id("ben")]), "hello");
        first.accept(&mut world, "MESSAGE");
        assert_eq!(clients(&mut world), 1);
    }
}

#[test]
fn a_log_off_lapses_with_the_registration_that_the_core_no_longer_refreshes() {
    for (waits, restarts) in [(&[600][..], false), (&[599, 599, 600], false), (&[599, 900], true)] {
        let scene = Scene::default().config(A, "max_expires = 900");
        let (mut world, mut core) = (scene.servers(), Peer::client(3, "ben"));
        let register = |it: &mut Peer| third_party(it, "ben").header("Expires", 600);
        accepted(&mut world, &mut core, register);
        let ok = accepted(&mut world, &mut core, |it| authorising(CALL, it, "urn:uuid:1", "t"));
        accepted(&mut world, &mut core, |it| following(CALL, it, &ok, 0));
        for &wait in waits {
            if restarts && wait == 900 {
                world.start_server(&scene.file(A));
            }
            world.advance(seconds(wait));
            accepted(&mut world, &mut core, register);
            assert_eq!(clients(&mut world), usize::from(wait >= 600), "{waits:?}");
        }
    }
}
