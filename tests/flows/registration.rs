//! The registrar, who is believed, and location reports.

use muster_client::{Answering, Event};
use muster_sip::{Request, Response};
use muster_tests::{A, B, Draft, Peer, Scene, World};

use crate::{literal::*, steps::*};

/// The servers, with ann logged on, and a client of ben that has not registered.
fn start(scene: Scene) -> (World, Peer) {
    let mut world = scene.servers();
    world.log_on("ann", "ann");
    (world, Peer::client(2, "ben"))
}

fn register(world: &mut World, peer: &mut Peer, edit: impl FnOnce(Draft) -> Draft) -> Response {
    let request = edit(peer.register());
    peer.ask(world, &request)
}

fn contacts(response: &Response) -> Vec<&str> {
    assert_eq!(response.status(), 200);
    response.all("Contact").collect()
}

fn as_scscf(request: Draft) -> Draft {
    request.set("To", "<sip:ben@a.example>").header("Expires", 720)
}

fn is_medic_found(world: &mut World, more: &str) -> bool {
    send_text(world, "ann", &criteria(&format!("role=medic{more}")), "hello").status == 202
}

#[track_caller]
fn message_at(world: &mut World, peer: &mut Peer) -> Request {
    assert!(is_medic_found(world, ""));
    peer.accept(world, "MESSAGE")
}

#[test]
fn a_plain_register_binds_the_user_at_its_contact() {
    let (mut world, mut ben) = start(Scene::default());
    assert!(!is_medic_found(&mut world, ""));
    let ok = register(&mut world, &mut ben, |same| same);
    assert_eq!(contacts(&ok), ["<sip:peer@127.0.1.2:5060>;expires=3600"]);
    let message = message_at(&mut world, &mut ben);
    assert_eq!(message.uri().as_str(), "sip:peer@127.0.1.2:5060");
    assert_eq!(message.get("To"), Some("<sip:ben@a.example>"));
    world.assert_nothing_is_left();
}

#[test]
fn a_binding_expires_unless_it_is_refreshed() {
    let (mut world, mut ben) = start(Scene::default());
    for _ in 0..2 {
        register(&mut world, &mut ben, |request| request.header("Expires", 100));
        world.advance(seconds(99));
        message_at(&mut world, &mut ben);
    }
    let query = register(&mut world, &mut ben, |request| request.without("Contact"));
    assert_eq!(contacts(&query), ["<sip:peer@127.0.1.2:5060>;expires=1"]);
    world.advance(seconds(1));
    assert!(!is_medic_found(&mut world, ""));
    world.assert_nothing_is_left();
}

#[test]
fn no_more_time_is_granted_than_configured() {
    let (mut world, _) = start(Scene::default().config(A, "max_expires = '10m'"));
    let mut scscf = Peer::client(3, "scscf");
    let ok = register(&mut world, &mut scscf, as_scscf);
    assert_eq!(contacts(&ok), ["<sip:peer@127.0.1.3:5060>;expires=600"]);
    assert_eq!(ok.expires(), Some(600));
    world.assert_nothing_is_left();
}

#[test]
fn expiry_zero_removes_one_contact_and_a_star_all() {
    let (mut world, mut ben) = start(Scene::default());
    let three = "<sip:1@127.0.1.2>, <sip:2@127.0.1.2>;expires=60, <sip:3@127.0.1.2>";
    let ok = register(&mut world, &mut ben, |request| request.set("Contact", three));
    assert_eq!(contacts(&ok).len(), 3);
    let ok = register(&mut world, &mut ben, |it| it.set("Contact", "<sip:1@127.0.1.2>;expires=0"));
    assert_eq!(contacts(&ok), ["<sip:2@127.0.1.2>;expires=60", "<sip:3@127.0.1.2>;expires=3600"]);

    let refusal = register(&mut world, &mut ben, |request| request.set("Contact", "*"));
    assert_refused(&refusal, 400, None, "Expires: 0");
    let ok = register(&mut world, &mut ben, |it| it.set("Contact", "*").header("Expires", 0));
    assert!(contacts(&ok).is_empty());
    assert!(!is_medic_found(&mut world, ""));
    world.assert_nothing_is_left();
}

#[test]
fn a_register_that_was_overtaken_changes_nothing() {
    let (mut world, mut ben) = start(Scene::default());
    let removal = ben.register().set("Call-ID", "same").header("Expires", 0);
    register(&mut world, &mut ben, |request| request.set("Call-ID", "same"));
    assert_refused(&ben.ask(&mut world, &removal), 500, None, "a later REGISTER");
    message_at(&mut world, &mut ben);
    world.assert_nothing_is_left();
}

#[test]
fn a_register_over_the_limit_of_clients_changes_nothing() {
    let (mut world, mut ben) = start(Scene::default().config(A, "max_clients = 2"));
    register(&mut world, &mut ben, |same| same);
    let two_more = "<sip:1@127.0.1.2>, <sip:2@127.0.1.2>";
    let refusal = register(&mut world, &mut ben, |request| request.set("Contact", two_more));
    assert_refused(&refusal, 486, Some(164), "at most 2 clients");
    let query = register(&mut world, &mut ben, |request| request.without("Contact"));
    assert_eq!(contacts(&query), ["<sip:peer@127.0.1.2:5060>;expires=3600"]);

    let swap = format!("{two_more}, {};expires=0", ben.contact());
    let ok = register(&mut world, &mut ben, |request| request.set("Contact", swap));
    assert_eq!(contacts(&ok), ["<sip:1@127.0.1.2>;expires=3600", "<sip:2@127.0.1.2>;expires=3600"]);
    world.assert_nothing_is_left();
}

#[test]
fn a_client_that_changes_its_contact_stays_in_its_call() {
    let instance = "+sip.instance=\"<urn:uuid:1>\"";
    let by_removal = "<sip:old@127.0.1.2>;expires=0, <sip:new@127.0.1.2>".to_owned();
    for change in [by_removal, format!("<sip:new@127.0.1.2>;{instance}")] {
        let (mut world, mut ben) = start(Scene::default());
        let old = format!("<sip:old@127.0.1.2>;{instance}");
        register(&mut world, &mut ben, |request| request.set("Contact", old));
        let mut ann = ann();
        let call = CALL.by_criteria(&mut ann, "role=medic");
        ann.send(&mut world, &call);
        let invite = ben.expect(&mut world, "INVITE");
        ben.send(&mut world, &ben.response(&invite, 200).part(SDP, sdp(&ben)));
        let accepted = ann.outcome(&mut world, &call).unwrap();

        let ok = register(&mut world, &mut ben, |request| request.set("Contact", change));
        assert_eq!(contacts(&ok), ["<sip:new@127.0.1.2>;expires=3600"]);
        assert!(ben.requests(&mut world, "BYE").is_empty());
        CALL.finish(&mut world, &mut ann, &accepted);
        ben.accept(&mut world, "BYE");
        world.assert_nothing_is_left();
    }
}

#[test]
fn a_client_is_told_what_to_report_once_for_each_authorisation() {
    let (mut world, mut ben) = start(Scene::default());
    let info = CALL.info(&tag("mcptt-client-id", &tag("mcpttString", "urn:uuid:1")), "");
    for (call_id, authorises, told) in
        [("a", false, 0), ("a", true, 1), ("a", true, 0), ("a", false, 0), ("restarted", true, 1)]
    {
        register(&mut world, &mut ben, |request| match authorises {
            true => request.set("Call-ID", call_id).part(&CALL.info_type(), &info),
            false => request.set("Call-ID", call_id),
        });
        let messages = ben.requests(&mut world, "MESSAGE");
        let configurations = messages.iter().filter_map(|it| element(it, "Configuration"));
        assert_eq!(configurations.count(), told);
    }
    world.assert_nothing_is_left();
}

#[test]
fn every_client_of_a_user_gets_a_message_and_the_first_to_answer_gets_the_call() {
    for (user, other) in [("ben", "ben 2"), ("eve", "eve 2")] {
        let (mut world, mut ann) = (Scene::default().start(), ann());
        world.log_on(other, user);
        let message = SDS.by_list(&mut ann, &[user]);
        assert_eq!(SDS.run(&mut world, &mut ann, &message), [user, other]);

        for name in [user, other] {
            world.act(name, |client, _| client.set_answering(Answering::Ring));
        }
        let call = CALL.by_list(&mut ann, &[user]);
        ann.send(&mut world, &call);
        let session = world.expect(other, |event| match event {
            Event::Invited { session, .. } => Some(*session),
            _ => None,
        });
        world.act(other, |client, now| client.accept(now, session)).unwrap();
        assert_eq!(world.who(joined), [other]);
        assert_eq!(world.who(ended), [user]);
        let accepted = ann.outcome(&mut world, &call).unwrap();
        CALL.finish(&mut world, &mut ann, &accepted);
        world.assert_nothing_is_left();
    }
}

#[test]
fn requests_follow_the_path_of_the_register() {
    let (mut world, mut edge) = start(Scene::default());
    let path = ["<sip:edge@127.0.1.2;lr>", "<sip:access@127.0.1.4;lr>"];
    let ok = register(&mut world, &mut edge, |request| {
        let request = request.set("Contact", "<sip:ben@127.0.1.5>").header("Supported", "path");
        request.header("Path", path.join(", "))
    });
    assert_eq!(ok.list("Path").collect::<Vec<_>>(), path);
    let message = message_at(&mut world, &mut edge);
    assert_eq!(message.uri().as_str(), "sip:ben@127.0.1.5");
    assert_eq!(message.list("Route").collect::<Vec<_>>(), path);
    world.assert_nothing_is_left();
}

#[test]
fn a_user_registered_by_a_third_party_is_reached_through_the_latest_one() {
    let (mut world, _) = start(Scene::default());
    let [mut first, mut second] = [3, 4].map(|host| Peer::client(host, "scscf"));
    assert_eq!(register(&mut world, &mut first, as_scscf).expires(), Some(720));
    let message = message_at(&mut world, &mut first);
    assert_eq!(message.uri().as_str(), "sip:ben@a.example");
    assert_eq!(message.get("Route"), Some("<sip:peer@127.0.1.3:5060;lr>"));

    register(&mut world, &mut second, as_scscf);
    message_at(&mut world, &mut second);
    assert!(first.requests(&mut world, "MESSAGE").is_empty());
    register(&mut world, &mut first, |request| as_scscf(request).set("Expires", 0));
    message_at(&mut world, &mut second);
    register(&mut world, &mut second, |request| as_scscf(request).set("Expires", 0));
    assert!(!is_medic_found(&mut world, ""));
    world.assert_nothing_is_left();
}

#[test]
fn the_registrar_refuses_strangers_and_unusable_addresses() {
    let (mut world, mut ben) = start(Scene::default());
    let refusal = register(&mut world, &mut Peer::client(3, "zoe"), |same| same);
    assert_refused(&refusal, 404, Some(141), "sip:zoe@a.example is no user");
    let refusal = register(&mut world, &mut ben, |request| request.set("To", "<urn:x:1>"));
    assert_refused(&refusal, 400, None, "To must be");
    let refusal = register(&mut world, &mut ben, |request| request.set("Contact", "<tel:+1>"));
    assert_refused(&refusal, 400, None, "Contact must be");
    world.assert_nothing_is_left();
}

#[test]
fn an_untrusted_address_is_not_believed() {
    let (mut world, mut stranger) = (Scene::default().without(B).start(), ann());
    stranger.address = "127.0.2.1:5060".parse().unwrap();
    let requests = BOTH.map(|form| form.by_list(&mut stranger, &["ben"]));
    for request in requests.into_iter().chain([stranger.register()]) {
        assert_refused(&stranger.ask(&mut world, &request), 403, None, "not a trusted address");
    }
    let mut partner = CALL.partner("pf", B, A);
    partner.identity = ann().identity;
    assert_refused(&register(&mut world, &mut partner, |it| it), 403, None, "not a trusted");
    for form in BOTH {
        let request = form.by_list(&mut partner, &["ben"]);
        assert_eq!(partner.ask(&mut world, &request).status(), 403);
    }
    assert!(reached(&mut world).is_empty());
    world.assert_nothing_is_left();
}

#[test]
fn the_sender_is_the_asserted_identity_else_from() {
    let (mut world, mut core) = (Scene::default().start(), ann());
    let asserted = "<tel:+15550100>, <sip:dan@a.example>";
    let by_core = SDS.by_list(&mut core, &["ben"]).set("P-Asserted-Identity", asserted);
    let bare = SDS.by_list(&mut core, &["ben"]).without("P-Asserted-Identity");
    for (request, sender) in [(by_core, "sip:dan@a.example"), (bare, "sip:ann@a.example")] {
        core.ask(&mut world, &request);
        assert_eq!(world.expect("ben", message).sender.unwrap().as_str(), sender);
    }
    world.assert_nothing_is_left();
}

#[test]
fn a_report_in_either_document_places_the_user_until_it_is_too_old() {
    for form in BOTH {
        let (mut world, mut ben) = start(Scene::default().config(A, "[location]\nmax_age = '1m'"));
        register(&mut world, &mut ben, |same| same);
        let mut report = |world: &mut World, latitude: &str| {
            let [longitude, latitude] = [("longitude", "13484221"), ("latitude", latitude)]
                .map(|(name, value)| tag(name, &tag("threebytes", value)));
            let place = tag("CurrentLocation", &tag("CurrentCoordinate", &(longitude + &latitude)));
            let service = form.service;
            let request = ben.request("MESSAGE", form.psi("pf", A)).part(
                &format!("application/vnd.3gpp.{service}-location-info+xml"),
                format!(
                    "<location-info xmlns='urn:3gpp:ns:{service}LocationInfo:1.0'>\
                     <Report ReportType='NonEmergency'>{place}</Report></location-info>"
                ),
            );
            ben.ask(world, &request)
        };
        let south_west = ",circle=-33.45 -70.66 20";
        assert!(!is_medic_found(&mut world, south_west));
        assert_eq!(report(&mut world, "11506373").status(), 200);
        assert_refused(&report(&mut world, "16777216"), 400, None, "16777216");
        assert!(is_medic_found(&mut world, south_west));
        assert!(!is_medic_found(&mut world, ",circle=33.45 -70.66 20"));
        world.advance(seconds(61));
        assert!(!is_medic_found(&mut world, south_west));
        world.outlast_what_is_stored();
        world.assert_nothing_is_left();
    }
}

#[test]
fn a_message_and_a_call_work_over_ipv6() {
    let mut world = World::default();
    world.start_server(
        "system.domain = 'a.example'\n\
         sip = { listen = ['udp:[fd00::11]:5060'], trusted = ['fd00::/64'] }\n\
         user = [{ id = 'sip:ann@a.example' }, { id = 'sip:ben@a.example' }]",
    );
    let [mut ann, mut ben] = [(1, "ann"), (2, "ben")].map(|(host, name)| {
        let address = format!("[fd00::{host}]:5060").parse().unwrap();
        let mut peer = Peer::new(address, world.address(A), &format!("sip:{name}@a.example"));
        assert_eq!(register(&mut world, &mut peer, |same| same).status(), 200);
        peer
    });
    let message = SDS.request(&mut ann, "sip:mcdata-pf@[fd00::11]", "", "");
    assert_eq!(ann.ask(&mut world, &message.part(LIST, list(&["ben"]))).status(), 202);
    assert!(ben.accept(&mut world, "MESSAGE").get("Via").unwrap().contains(" [fd00::11]:5060;"));

    let call = CALL.by_list(&mut ann, &["ben"]);
    ann.send(&mut world, &call);
    let invite = ben.expect(&mut world, "INVITE");
    ben.send(&mut world, &ben.response(&invite, 200).part(SDP, sdp(&ben)));
    let accepted = ann.outcome(&mut world, &call).unwrap();
    for message in [&*invite, &*accepted] {
        assert!(part(message, SDP).contains("c=IN IP6 fd00::11\r\n"));
    }
    CALL.finish(&mut world, &mut ann, &accepted);
    ben.accept(&mut world, "BYE");
    world.assert_nothing_is_left();
}
