//! Bad input, the log, and the validity of everything that the servers write.

use std::{collections::BTreeSet, process::Command};

use bytes::Bytes;
use muster_bodies::Service;
use muster_client::{Addressees, Options, SessionKey, SessionKind};
use muster_tests::{A, B, HARBOUR, Packet, Scene, TOWN, World, address_of, id, logged};
use rand_chacha::{
    ChaCha8Rng,
    rand_core::{RngCore, SeedableRng},
};

use crate::{literal::*, steps::*};

/// Runs most procedures once, and returns ann's call, which goes on.
fn busy_day(world: &mut World) -> SessionKey {
    world.start_client("dan 2", "dan", |_| ());
    world.request("dan 2", |client, now| client.register(now, &Service::ALL));
    let everyone = Addressees::List(["ben", "eve"].map(id).into());
    let medics = criteria(HARBOUR_MEDICS);
    for to in [&everyone, &medics, &criteria("role=<&'\">")] {
        send_text(world, "ann", to, "hello");
    }
    let emergency = Options { emergency: true, ..Options::default() };
    world
        .act("ann", |client, now| client.start(now, &SessionKind::Call, &medics, &emergency))
        .unwrap();
    let (listed, _) = establish(world, "ann", &SessionKind::Call, &everyone);
    world.act("ann", |client, now| client.release(now, listed)).unwrap();
    let (call, group) = establish(world, "ann", &SessionKind::Call, &medics);
    world.act("ann", |client, now| client.watch(now, &group, 0));
    world.move_to("gus", HARBOUR);
    world.move_to("gus", TOWN);
    world.act("ann", |client, now| client.add_users(now, call, &[id("hal")])).unwrap();
    call
}

#[test]
fn bad_input_costs_one_log_line_and_harms_no_other_group() {
    let (mut world, mut dan) = (Scene::default().start(), muster_tests::Peer::client(2, "dan"));
    let (call, group) = establish(&mut world, "ann", &SessionKind::Call, &criteria(HARBOUR_MEDICS));
    let mut requests = vec![
        dan.register().set("Contact", "*"),
        dan.request("REFER", CALL.psi("pf", A)),
        dan.request("BYE", &group.identity).set("To", "<sip:x@a.example>;tag=guess"),
        CALL.request(&mut dan, group.identity.as_str(), "", ""),
    ];
    for form in BOTH {
        requests.extend([
            form.by_criteria(&mut dan, "role=a&#10;forged line"),
            form.by_criteria(&mut dan, "&bomb;"),
            form.by_criteria(&mut dan, "role=medic").header("Content-Length", 1),
            form.by_criteria(&mut dan, "role=medic").header("Require", "magic"),
            form.by_list(&mut dan, &["ben"]).set("P-Asserted-Identity", "<sip:zoe@a.example>"),
        ]);
    }
    for request in requests {
        let (refusal, lines) = logged(|| {
            let refusal = dan.ask(&mut world, &request);
            // A retransmission is no news, unless it is too malformed to have a transaction.
            if refusal.status() != 400 {
                dan.send(&mut world, &request);
            }
            refusal
        });
        assert!(refusal.status() >= 400 && !warnings(&refusal).is_empty(), "{request:?}");
        assert_eq!(lines.len(), 1, "{lines:#?}");
        assert!(lines[0].contains(&format!("call_id=\"{}\"", refusal.call_id())), "{lines:?}");
    }
    world.act("ann", |client, _| client.request_floor(call, None)).unwrap();
    world.act("ann", |client, _| client.talk(call, b"go")).unwrap();
    assert_eq!(world.who(speech), ["ben", "eve", "fay"]);
    world.act("ann", |client, now| client.release(now, call)).unwrap();
    world.assert_nothing_is_left();
}

#[test]
fn the_log_ties_a_group_to_its_call_id() {
    for form in BOTH {
        let (mut world, mut ann) = (Scene::default().start(), ann());
        let request = form.by_criteria(&mut ann, HARBOUR_MEDICS);
        let (accepted, lines) = logged(|| {
            let accepted = ann.ask(&mut world, &request);
            form.finish(&mut world, &mut ann, &accepted);
            accepted
        });
        let group = format!("group={}", form.group(&accepted));
        assert!(lines.iter().all(|line| line.contains(&group)), "{lines:#?}");
        let call_id = format!("call_id=\"{}\"", accepted.call_id());
        assert!(lines[0].contains(&call_id), "{lines:#?}");
        assert!(
            lines
                .iter()
                .filter(|line| line.contains("call: released"))
                .all(|line| line.contains(&call_id)),
            "{lines:#?}"
        );
        world.assert_nothing_is_left();
    }
}

#[test]
fn the_log_says_who_missed_a_message_and_why() {
    let (mut world, mut ann) = (Scene::default().start(), ann());
    world.vanish("ben");
    let request = SDS.by_list(&mut ann, &["ben", "zoe", "cat"]);
    let (accepted, lines) = logged(|| {
        let accepted = ann.ask(&mut world, &request);
        world.outlast_what_is_stored();
        world.assert_nothing_is_left();
        accepted
    });
    let ids = format!("group={} call_id=\"{}\"", SDS.group(&accepted), accepted.call_id());
    for why in
        ["user=sip:zoe@a.example cause=is no user", "user=sip:ben@a.example cause=no response"]
    {
        assert!(lines.iter().any(|line| line.contains(&format!("{ids} {why}"))), "{lines:#?}");
    }
}

#[test]
fn every_xml_body_on_the_wire_is_valid() {
    let mut world = Scene::default().start();
    let call = busy_day(&mut world);
    world.act("ann", |client, now| client.release(now, call)).unwrap();
    world.assert_nothing_is_left();
    let mut bodies = BTreeSet::new();
    for message in world.take_record().iter().filter_map(Packet::sip) {
        let parts = message.parts().unwrap();
        let xml = parts.iter().filter(|part| part.media_type.ends_with("+xml"));
        bodies.extend(xml.map(|part| (part.media_type.to_string(), part.body.clone())));
    }
    let kinds: BTreeSet<_> = bodies.iter().map(|(kind, _)| kind).collect();
    assert_eq!(kinds.len(), 6, "info and location of both services, list and roster: {kinds:?}");

    // The official schemas at hand are those of MCPTT.
    let official = shared("schemas/mcptt/all.xsd").map(|schema| (schema, false));
    for (schema, has_mcdata) in
        official.into_iter().chain([(workspace().join("xml-schemas/all.xsd"), true)])
    {
        let folder = tempfile::tempdir().unwrap();
        let mut xmllint = Command::new("xmllint");
        xmllint.args(["--nonet", "--noout", "--schema"]).arg(schema);
        let covered = bodies.iter().filter(|(kind, _)| has_mcdata || !kind.contains("mcdata"));
        for (index, (_, body)) in covered.enumerate() {
            let path = folder.path().join(format!("{index}.xml"));
            std::fs::write(&path, body).unwrap();
            xmllint.arg(path);
        }
        let verdict = xmllint.output().expect("xmllint is installed");
        assert!(verdict.status.success(), "{}", String::from_utf8_lossy(&verdict.stderr));
    }
}

/// A copy of `packet` with a few changes. Most stay well framed and count as new requests, so
/// that they get past the transaction layer.
fn mutated(packet: &Packet, donor: &Packet, random: &mut ChaCha8Rng) -> Bytes {
    let mut below = |limit: usize| random.next_u32() as usize % limit.max(1);
    let split = |packet: &Packet| {
        let body = packet.sip().unwrap().body().clone();
        [packet.bytes[..packet.bytes.len() - body.len()].to_vec(), body.to_vec()]
    };
    let ([head, body], donor, serial) = (split(packet), split(donor), below(1 << 30));
    let head = String::from_utf8(head).unwrap();
    let renewed = head.lines().filter_map(|line| match line.split_once(": ") {
        Some(("Content-Length", _)) => None,
        _ if packet.is("SIP/") => Some(line.to_owned()),
        Some(("CSeq", cseq)) => Some(format!("CSeq: {serial} {}", cseq.split_once(' ')?.1)),
        _ => Some(line.replace("z9hG4bK", &format!("z9hG4bK{serial}"))),
    });
    let head: String = renewed.filter(|line| !line.is_empty()).map(|line| line + "\r\n").collect();
    let mut halves = [head.into_bytes(), body];
    for _ in 0..=below(2) {
        let half = below(2);
        let (bytes, donor) = (&mut halves[half], &donor[half]);
        let at = below(bytes.len());
        let span = at..(at + below(12)).min(bytes.len());
        let from = below(donor.len());
        let insert = match below(4) {
            0 => Vec::new(),
            1 => vec![below(256) as u8],
            2 => ["0", "4294967296", "é", "\"", "<", ",", ";", "\r\n"][below(8)].into(),
            _ => donor[from..(from + below(60)).min(donor.len())].to_vec(),
        };
        bytes.splice(span, insert);
    }
    let [head, body] = halves;
    [head, format!("Content-Length: {}\r\n\r\n", body.len()).into(), body].concat().into()
}

#[test]
fn mutated_messages_cause_no_panic_and_leave_nothing_behind() {
    for seed in 0..8 {
        let mut world = Scene::default().start();
        let call = busy_day(&mut world);
        let mut record = world.take_record();
        record.retain(|packet| [A, B].map(address_of).contains(&packet.to));
        let mut random = ChaCha8Rng::seed_from_u64(seed);
        for round in 0..600 {
            let [packet, donor] =
                [(); 2].map(|()| &record[random.next_u32() as usize % record.len()]);
            world.send(packet.from, packet.to, mutated(packet, donor, &mut random));
            world.advance(seconds(u64::from(round % 10 == 0)));
        }
        let answers = world.take_record();
        for status in ["SIP/2.0 202", "SIP/2.0 400", "SIP/2.0 403"] {
            assert!(answers.iter().any(|packet| packet.is(status)), "seed {seed}: no {status}");
        }
        // The noise may have ended the call already, or left it to its session timer.
        let _ = world.act("ann", |client, now| client.release(now, call));
        world.advance(seconds(3700));
        world.assert_nothing_is_left();
    }
}
