//! Partners that are found by name, and that die and come back.

use std::{net::IpAddr, time::Duration};

use muster_engine::PeerStatus;
use muster_sip::{Answer, Flow, Health, Record, RecordKind, Transport};
use muster_tests::{Packet, address_of};

use crate::short_data::post::*;

const T1: Duration = Duration::from_millis(500);

fn probing() -> Scene {
    Scene::default().partner(A, B, "probe = true")
}

fn status(world: &mut World) -> PeerStatus {
    world.engine(A, |engine, _| engine.peers().remove(0))
}

fn probes(world: &mut World) -> Vec<Packet> {
    world.take_record().into_iter().filter(|packet| packet.is("OPTIONS")).collect()
}

fn cut_off(world: &mut World) {
    let b = address_of(B);
    world.set_fate(move |it| if it.to == b || it.from == b { Fate::Lose } else { Fate::Deliver });
}

/// Answers A's questions: every name has these addresses for a day, and no other record.
fn resolve(world: &mut World, addresses: &[IpAddr]) {
    world.engine(A, |engine, now| {
        while let Some(query) = engine.poll_query() {
            let found = addresses.iter().filter(|_| query.kind == RecordKind::A);
            let answer =
                Answer::Records(found.copied().map(Record::Address).collect(), seconds(86_400));
            engine.handle_sip(now, |agent| agent.handle_answer(now, query, answer));
        }
    });
}

/// Runs `scene` with A's partner at a name that has these addresses.
fn named(scene: &Scene, addresses: &[IpAddr]) -> World {
    let mut world = scene.start();
    world.start_server(
        &scene.file(A).replace(&format!("sip:{}", address_of(B)), "sip:sip.b.example"),
    );
    resolve(&mut world, addresses);
    world
}

#[test]
fn a_partner_on_loopback_is_not_probed_unless_the_file_says_so() {
    let mut world = Scene::default().without(B).start();
    world.advance(seconds(600));
    assert_eq!((probes(&mut world).len(), status(&mut world).health), (0, Health::Unknown));
}

#[test]
fn only_silence_brings_a_probe_and_its_round_trip_is_measured() {
    let mut world = probing().start();
    for _ in 0..4 {
        world.advance(seconds(50));
        assert_eq!(send_text(&mut world, "ann", &listed(&["eve"]), "hi").status, 202);
    }
    assert!(probes(&mut world).is_empty());
    let first = status(&mut world);
    assert_eq!(
        (first.health, first.round_trip, first.heard),
        (Health::Up, None, Some(world.now()))
    );

    world.set_fate(|_| Fate::Delay(Duration::from_millis(15)));
    world.advance(seconds(61));
    let [probe] = &probes(&mut world)[..] else { panic!("not one probe") };
    assert!(probe.is("OPTIONS sip:b.example SIP/2.0\r\n") && probe.contains("Max-Forwards: 0\r\n"));
    let later = status(&mut world);
    assert_eq!((later.since, later.round_trip), (first.since, Some(Duration::from_millis(30))));
}

#[test]
fn any_answer_shows_life_and_none_shows_death() {
    let (mut world, mut partner) = (probing().without(B).start(), SDS.partner("pf", B, A));
    world.advance(seconds(60));
    for status_code in [200, 404, 405, 483, 503] {
        let probe = partner.expect(&mut world, "OPTIONS");
        partner.answer(&mut world, &probe, status_code);
        world.advance(seconds(60));
        assert_eq!(status(&mut world).health, Health::Up, "{status_code}");
    }
    world.advance(seconds(4));
    let dead = status(&mut world);
    assert_eq!((dead.health, dead.since), (Health::Down, world.now()));
    assert_eq!((dead.partner.as_deref(), dead.cause), (Some(B), Some("no answer to OPTIONS")));
}

#[test]
fn a_call_does_not_wait_for_a_dead_partner() {
    let (mut world, mut ann) = (probing().start(), ann());
    cut_off(&mut world);
    world.advance(seconds(64));
    let by_criteria = CALL.by_criteria(&mut ann, "system=b.example");
    for request in [by_criteria, CALL.by_list(&mut ann, &["eve"])] {
        ann.send(&mut world, &request);
        world.advance(T1);
        assert!(ann.outcome(&mut world, &request).expect("a final response").status() >= 400);
    }
}

#[test]
fn a_partner_that_is_back_before_its_next_probe_gets_the_call() {
    let mut world = probing().start();
    cut_off(&mut world);
    world.advance(seconds(70));
    assert_eq!(status(&mut world).health, Health::Down);
    world.set_fate(|_| Fate::Deliver);
    establish(&mut world, "ann", &SessionKind::Call, &criteria("system=b.example,role=officer"));
    assert_eq!((reached(&mut world), status(&mut world).health), (vec!["hal".into()], Health::Up));
}

#[test]
fn what_waits_for_a_dead_partner_goes_as_soon_as_it_is_heard_from() {
    let mut world = probing().start();
    cut_off(&mut world);
    world.advance(seconds(64));
    assert_eq!(send_text(&mut world, "ann", &listed(&["hal"]), "kept").status, 202);
    establish(&mut world, "ann", &SessionKind::Call, &criteria(HARBOUR_MEDICS));
    world.advance(seconds(400));
    assert_eq!(reached(&mut world), ["ben"]);

    world.set_fate(|_| Fate::Deliver);
    let mut neighbour = Peer::new(address_of(B), address_of(A), "sip:b.example");
    let sign_of_life = neighbour.request("OPTIONS", "sip:a.example");
    neighbour.send(&mut world, &sign_of_life);
    world.advance(Duration::ZERO);
    assert_eq!(texts(&mut world, "hal"), ["kept"]);
    assert_eq!(reached(&mut world), ["eve", "fay"]);
}

#[test]
fn a_silent_address_is_left_within_seconds_and_then_skipped() {
    let silent = IpAddr::from([127, 0, 0, 99]);
    let mut world = named(&probing(), &[silent, address_of(B).ip()]);
    send_text(&mut world, "ann", &listed(&["eve"]), "first");
    world.advance(seconds(4));
    assert!(texts(&mut world, "eve").is_empty());
    world.advance(seconds(1));
    assert_eq!(texts(&mut world, "eve"), ["first"]);

    // By now only the probes remember that it failed.
    world.advance(seconds(600));
    world.take_record();
    send_text(&mut world, "ann", &listed(&["eve"]), "second");
    assert_eq!(texts(&mut world, "eve"), ["second"]);
    assert!(world.take_record().iter().all(|packet| packet.to.ip() != silent));
    let partner = status(&mut world);
    let each: Vec<_> = partner.addresses.iter().map(|address| address.health).collect();
    assert_eq!((partner.health, each), (Health::Up, vec![Health::Up, Health::Down]));
}

#[test]
fn a_partner_is_believed_where_its_name_leads_unless_sources_are_given() {
    let (here, elsewhere) = (address_of(B).ip(), IpAddr::from([127, 0, 0, 99]));
    let is_believed = |world: &mut World| {
        send_text(world, "eve", &listed(&["ben"]), "hi");
        !texts(world, "ben").is_empty()
    };
    let mut world = named(&Scene::default(), &[here]);
    for (addresses, expected) in
        [(&[here][..], true), (&[elsewhere], false), (&[], false), (&[here], true)]
    {
        world.advance(seconds(3600));
        resolve(&mut world, addresses);
        ["ben", "eve"].iter().for_each(|name| world.log_on(name, name));
        assert_eq!(is_believed(&mut world), expected, "{addresses:?}");
        assert_eq!(status(&mut world).cause.is_some(), addresses.is_empty());
    }
    let fixed = Scene::default().partner(A, B, "sources = ['127.0.0.99']");
    assert!(!is_believed(&mut named(&fixed, &[here])));
}

#[test]
fn a_contact_with_a_name_is_reached_where_that_leads() {
    let mut world = Scene::default().config(A, "[dns]\nname_servers = ['127.0.0.53']").start();
    let (mut registrant, mut phone) = (Peer::client(2, "ben"), Peer::client(3, "ben"));
    let register = registrant.register().set("Contact", "<sip:ben@phone.a.example>");
    assert_eq!(registrant.ask(&mut world, &register).status(), 200);
    send_text(&mut world, "ann", &listed(&["ben"]), "hi");
    resolve(&mut world, &[phone.address.ip()]);
    assert_eq!(phone.expect(&mut world, "MESSAGE").uri().as_str(), "sip:ben@phone.a.example");
    assert!(registrant.requests(&mut world, "MESSAGE").is_empty());
}

#[test]
fn a_server_that_shuts_down_waits_for_no_probe() {
    let mut world = probing().without(B).start();
    world.advance(seconds(61));
    assert!(!world.engine(A, |engine, _| engine.is_quiet()));
    world.engine(A, |engine, now| engine.shut_down(now));
    assert!(world.engine(A, |engine, _| engine.is_quiet()));
}

#[test]
fn an_invitation_that_a_dead_partner_answers_late_is_cancelled_or_ended() {
    for (late, ending) in [(180, "CANCEL"), (200, "BYE")] {
        let (mut world, mut ann) = (probing().without(B).start(), ann());
        let mut partner = CALL.partner("pf", B, A);
        world.advance(seconds(64));
        let request = CALL.by_list(&mut ann, &["eve"]);
        ann.send(&mut world, &request);
        world.advance(T1);
        assert!(ann.outcome(&mut world, &request).unwrap().status() >= 400);
        let invite = partner.expect(&mut world, "INVITE");
        partner.answer(&mut world, &invite, late);
        assert_eq!(partner.expect(&mut world, ending).call_id(), invite.call_id());
        assert_eq!(partner.requests(&mut world, "ACK").len(), usize::from(late == 200));
    }
}

#[test]
fn one_lost_datagram_loses_no_request_to_a_partner_that_counts_as_dead() {
    let (mut world, mut ann) = (probing().without(B).start(), ann());
    let mut partner = CALL.partner("pf", B, A);
    let request = CALL.by_list(&mut ann, &["eve"]);
    ann.send(&mut world, &request);
    let invite = partner.expect(&mut world, "INVITE");
    partner.send(&mut world, &partner.response(&invite, 200).part(SDP, sdp(&partner)));
    let accepted = ann.outcome(&mut world, &request).unwrap();
    world.advance(seconds(64));
    assert_eq!(status(&mut world).health, Health::Down);

    CALL.finish(&mut world, &mut ann, &accepted);
    send_text(&mut world, "ann", &listed(&["eve"]), "hi");
    world.advance(3 * T1);
    let sent = world.receive(partner.address);
    for method in ["BYE", "MESSAGE"] {
        let first = sent.iter().find(|it| it.is(method)).expect(method);
        assert_eq!(sent.iter().filter(|it| it.bytes == first.bytes).count(), 3, "{method}");
    }
}

#[test]
fn a_dead_partner_is_probed_again_after_ten_seconds() {
    let mut world = probing().start();
    cut_off(&mut world);
    world.advance(seconds(64));
    world.set_fate(|_| Fate::Deliver);
    for (wait, health) in [(9, Health::Down), (1, Health::Up)] {
        world.advance(seconds(wait));
        assert_eq!(status(&mut world).health, health);
    }
}

fn behind_core(is_probed: bool) -> World {
    let keys = format!("core = 'sip:127.0.1.3'\n[probe]\ncore = {is_probed}");
    probing().without(B).config(A, &keys).servers()
}

#[test]
fn a_core_that_is_not_to_be_probed_is_not_probed_for_a_partner_behind_it() {
    for is_probed in [false, true] {
        let mut world = behind_core(is_probed);
        world.advance(seconds(60));
        // One is for the core itself, and one goes through it.
        assert_eq!(probes(&mut world).len(), 2 * usize::from(is_probed));
    }
}

/// The core answers for itself, and with `beyond` for the partner. Returns the partner's health.
fn answer_probes(world: &mut World, core: &mut Peer, beyond: u16) -> Health {
    for probe in core.requests(world, "OPTIONS") {
        let is_for_partner = probe.max_forwards() > 0;
        assert!(!is_for_partner || probe.uri().as_str() == "sip:mcptt-pf@b.example");
        core.answer(world, &probe, if is_for_partner { beyond } else { 200 });
    }
    let peers = world.engine(A, |engine, _| engine.peers());
    assert_eq!(peers[0].health, Health::Up);
    peers[1].health
}

#[test]
fn a_dead_partner_behind_a_live_core_is_known_and_not_waited_for() {
    let (mut world, mut core) = (behind_core(true), Peer::client(3, "ann"));
    world.advance(seconds(60));
    assert_eq!(answer_probes(&mut world, &mut core, 408), Health::Down);

    let register = core.register();
    assert_eq!(core.ask(&mut world, &register).status(), 200);
    let call = CALL.by_criteria(&mut core, "role=medic");
    assert_eq!(core.ask(&mut world, &call).status(), 403);

    world.advance(seconds(10));
    assert_eq!(answer_probes(&mut world, &mut core, 405), Health::Up);
    let call = CALL.by_criteria(&mut core, "role=medic");
    core.send(&mut world, &call);
    assert!(core.outcome(&mut world, &call).is_none(), "a partner that lives is waited for");
}

#[test]
fn a_request_from_any_tcp_port_of_the_core_shows_life() {
    let (mut world, mut core) = (behind_core(true), Peer::client(3, "ben"));
    world.advance(seconds(64));
    assert_eq!(status(&mut world).health, Health::Down);
    let remote = (core.address.ip(), 40_000).into();
    let flow = Flow { transport: Transport::Tcp, local: address_of(A), remote };
    let register = core.register().bytes();
    world.engine(A, |engine, now| {
        engine.handle_sip(now, |it| it.handle_message(now, flow, register))
    });
    assert_eq!(status(&mut world).health, Health::Up);
}

#[test]
fn a_probe_that_cannot_be_sent_does_not_outweigh_what_was_heard_since() {
    let (mut world, mut partner) = (probing().without(B).servers(), SDS.partner("pf", B, A));
    world.advance(seconds(59));
    let flow = Flow { transport: Transport::Udp, local: address_of(A), remote: address_of(B) };
    let sign_of_life = partner.request("OPTIONS", "sip:a.example").bytes();
    world.engine(A, |engine, now| {
        let now = now + seconds(1);
        engine.handle_timeout(now);
        let probe = engine.poll_transmit().unwrap();
        engine.handle_sip(now, |it| it.handle_message(now, flow, sign_of_life));
        engine.handle_sip(now, |it| it.handle_undelivered(now, probe));
        assert_eq!(engine.peers()[0].health, Health::Up);
    });
}
