//! What must go by TLS does, whatever a name server, a core or a peer's SDP says.

use std::{process::Command, time::Duration};

use muster::config::Config;
use muster_sip::{Answer, Flow, PeerNames, Record, RecordKind, Transmit, Transport};
use muster_tests::{A, B, Draft, Peer, Scene, World, address_of};
use tempfile::TempDir;

use crate::literal::*;

const ROUTE: &str = "sips:127.0.0.12:5061";
const CERTIFIED: &str = "tls_name = 'mc.b.example'";

/// A alone with a TLS listener and an authority, its file changed by `edit`.
fn serve(config: &str, partner: &str, edit: impl FnOnce(String) -> String) -> World {
    let folder = TempDir::new().unwrap();
    let arguments = "req -x509 -newkey ed25519 -nodes -subj /CN=a -keyout key.pem -out a.pem";
    let made = Command::new("openssl").args(arguments.split(' ')).current_dir(&folder).output();
    assert!(made.unwrap().status.success());
    let [chain, key] = ["a.pem", "key.pem"].map(|name| folder.path().join(name));
    let file = (Scene::default().without(B).config(A, config).partner(A, B, partner).file(A))
        .replace("'tcp:", "'tls:127.0.0.11:5061', 'tcp:")
        .replace("sip:127.0.0.12:5060", ROUTE);
    let mut world = World::default();
    world.start_server(&edit(format!(
        "{file}[tls]\ncertificate = {chain:?}\nkey = {key:?}\nauthorities = [{chain:?}]\n"
    )));
    world
}

/// The same with ben logged on, and B reached by TLS.
pub(crate) fn start(partner: &str) -> World {
    let mut world = serve("", partner, |file| file);
    world.log_on("ben", "ben");
    world
}

fn register(world: &mut World, mut peer: Peer) -> Peer {
    let register = peer.register();
    assert_eq!(peer.ask(world, &register).status(), 200);
    peer
}

/// Hands A a message as from B on TLS.
fn from_partner(world: &mut World, message: &Draft) {
    let [local, remote] = [A, B].map(|domain| (address_of(domain).ip(), 5061).into());
    let flow = Flow { transport: Transport::Tls, local, remote };
    let names = PeerNames::from_iter(["mc.b.example"]);
    world.engine(A, |engine, now| {
        engine.handle_sip(now, |it| it.handle_certified(now, flow, names, message.bytes()));
    });
}

/// What B's controlling function sends to invite ben to a session of this `kind`.
fn invitation(form: Form, kind: &str, partner: &mut Peer, offer: &str) -> Draft {
    let params = tag(form.kind.0, kind)
        + &form.uri("request-uri", "sip:ben@a.example")
        + &form.uri("calling-user-id", "sip:eve@b.example")
        + &form.uri("calling-group-id", "sip:g@b.example");
    (form.tagged(partner.request("INVITE", form.psi("pf", A))))
        .set("Contact", format_args!("{};isfocus", partner.contact()))
        .part(&form.info_type(), form.info(&params, ""))
        .part(SDP, offer)
}

/// Answers A's questions about b.test, which has TLS at .2, UDP at .3 and itself at .4, but fails
/// those that start with `failing`. Returns the addresses that the partner then has.
fn resolve(world: &mut World, failing: &[&str]) -> Vec<String> {
    world.engine(A, |engine, now| {
        while let Some(query) = engine.poll_query() {
            let srv = |port, host: &str| {
                vec![Record::Srv { priority: 1, weight: 1, port, target: host.into() }]
            };
            let host = |last: u8| vec![Record::Address([127, 0, 9, last].into())];
            let records = match (&*query.name, query.kind) {
                ("_sips._tcp.b.test", RecordKind::Srv) => srv(5061, "secure."),
                ("_sip._udp.b.test", RecordKind::Srv) => srv(5060, "plain."),
                ("secure.", RecordKind::A) => host(2),
                ("plain.", RecordKind::A) => host(3),
                ("b.test", RecordKind::A) => host(4),
                _ => Vec::new(),
            };
            let answer = match failing.iter().any(|start| query.name.starts_with(start)) {
                true => Answer::Failed,
                false => Answer::Records(records, Duration::from_secs(5)),
            };
            engine.handle_sip(now, |agent| agent.handle_answer(now, query, answer));
        }
        engine.peers()[0].addresses.iter().map(|it| it.address.to_string()).collect()
    })
}

#[test]
fn a_failed_query_moves_no_partner_off_tls() {
    let mut world = serve("", "", |file| file.replace(ROUTE, "sip:b.test"));
    assert_eq!(resolve(&mut world, &["_sips"]), [""; 0]);
    for failing in [&[][..], &["_sips"], &["_sip"], &["b.test", "_sips"]] {
        world.advance(seconds(5));
        assert_eq!(resolve(&mut world, failing), ["tls:127.0.9.2:5061"], "{failing:?}");
    }
}

#[test]
fn without_authorities_tls_is_not_chosen_and_a_failed_query_keeps_the_known_server() {
    let edit = |file: String| file.replace(ROUTE, "sip:b.test").replace("authorities", "#");
    let mut world = serve("", "", edit);
    for (failing, host) in [(&["_sip"][..], 4), (&[], 3), (&["_sip"], 3)] {
        assert_eq!(resolve(&mut world, failing), [format!("udp:127.0.9.{host}:5060")]);
        world.advance(seconds(5));
    }
}

#[test]
fn a_core_is_told_of_a_secure_route_and_a_certified_partner_is_reached_without_it() {
    let core = "<sips:127.0.1.3;lr;orig>";
    for (route, keys, to, routes) in [
        (ROUTE, "", "127.0.1.3:5061", &[core, "<sips:127.0.0.12:5061;lr>"][..]),
        ("sips:b.test", "", "127.0.1.3:5061", &[core, "<sips:b.test;lr>"]),
        ("sips:127.0.1.3", "", "127.0.1.3:5061", &[core]),
        (ROUTE, CERTIFIED, "127.0.0.12:5061", &[]),
    ] {
        let mut world = serve("core = 'sips:127.0.1.3'", keys, |file| file.replace(ROUTE, route));
        let mut ann = register(&mut world, ann());
        let request = SDS.by_list(&mut ann, &["eve"]);
        ann.send(&mut world, &request);
        let sent = world.take_record().into_iter().find(|it| it.is("MESSAGE sip:mcdata-pf@b"));
        let sent = sent.unwrap();
        assert_eq!((sent.transport, &*sent.to.to_string()), (Transport::Tls, to));
        assert_eq!(sent.sip().unwrap().list("Route").collect::<Vec<_>>(), routes);
    }
}

#[test]
fn a_certificate_name_needs_a_secure_route() {
    let file = Scene::default().partner(A, B, CERTIFIED).file(A);
    let error = Config::parse("the scene", &file).err().unwrap().to_string();
    assert!(error.contains("a partner with tls_name needs a sips: route"), "{error}");
}

/// The name that B must prove for the BYE which it gets when A shuts down.
fn name_for_bye(world: &mut World) -> String {
    let is_bye = |it: &Transmit| it.bytes.starts_with(b"BYE") && it.dial.ip() == address_of(B).ip();
    world.engine(A, |engine, now| {
        engine.shut_down(now);
        let bye = std::iter::from_fn(|| engine.poll_transmit()).find(is_bye).unwrap();
        bye.tls.unwrap().name.to_string()
    })
}

#[test]
fn a_certified_partner_proves_its_name_within_a_dialog_whoever_began_it() {
    let mut partner = CALL.partner("cf", B, A);
    partner.address.set_port(5061);
    for (proxy, name) in [(None, "mc.b.example"), (Some("<sips:127.0.0.12;lr>"), "127.0.0.12")] {
        let routed =
            |draft: Draft| proxy.into_iter().fold(draft, |it, hop| it.header("Record-Route", hop));
        let mut world = start(CERTIFIED);
        let mut ann = register(&mut world, ann());
        let request = CALL.by_list(&mut ann, &["eve"]);
        ann.send(&mut world, &request);
        let invite = partner.expect(&mut world, "INVITE");
        from_partner(&mut world, &routed(partner.response(&invite, 200)).part(SDP, sdp(&partner)));
        assert_eq!(ann.outcome(&mut world, &request).unwrap().status(), 200);
        assert_eq!(name_for_bye(&mut world), name);

        let (mut world, offer) = (start(CERTIFIED), sdp(&partner));
        let invite = routed(invitation(CALL, "adhoc", &mut partner, &offer));
        from_partner(&mut world, &invite);
        let ok = world.receive(partner.address).pop().unwrap().sip().unwrap();
        assert!(ok.start_line().starts_with("SIP/2.0 200"), "{}", ok.start_line());
        let ack = partner.within(&ok, "ACK").set("CSeq", format_args!("{} ACK", ok.cseq()));
        from_partner(&mut world, &ack);
        assert_eq!(name_for_bye(&mut world), name);
        partner = Peer::new(partner.address, address_of(A), &partner.identity);
    }
}

#[test]
fn a_partners_data_session_passes_only_over_tls_if_that_is_required() {
    let stream = |protocol, scheme| {
        format!(
            "m=message 7000 {protocol} *\r\na=path:{scheme}://127.0.0.12:7000/s;tcp\r\na=accept-types:*\r\n"
        )
    };
    let head = "v=0\r\no=- 1 1 IN IP4 127.0.0.12\r\ns=-\r\nc=IN IP4 127.0.0.12\r\nt=0 0\r\n";
    let plain = format!("{head}{}", stream("TCP/MSRP", "msrp"));
    let secure = format!("{head}{}", stream("TCP/TLS/MSRP", "msrps"));
    let either = secure.clone() + &stream("TCP/MSRP", "msrp");
    let config = "[location]\nconfigure = 'never'\n[msrp]\nrequire_tls = true";
    let mut world = serve(config, "", |file| file.replace(ROUTE, "sip:127.0.0.12"));
    let mut ben = register(&mut world, Peer::client(2, "ben"));
    let mut partner = SDS.partner("cf", B, A);
    for offer in [&plain, &either] {
        let invite = invitation(SDS, "adhoc-group-sds-session", &mut partner, offer);
        assert_refused(&partner.ask(&mut world, &invite), 488, None, "TCP/TLS/MSRP");
    }

    let invite = invitation(SDS, "adhoc-group-sds-session", &mut partner, &secure);
    partner.send(&mut world, &invite);
    let relayed = ben.expect(&mut world, "INVITE");
    ben.send(&mut world, &ben.response(&relayed, 200).part(SDP, &secure));
    let ok = partner.outcome(&mut world, &invite).unwrap();
    let change = partner.within(&ok, "INVITE").part(SDP, &plain);
    assert_refused(&partner.ask(&mut world, &change), 488, None, "TCP/TLS/MSRP");

    let session = relayed.addresses("Contact").next().unwrap().uri();
    let info = SDS.info(&tag(SDS.kind.0, "adhoc-group-sds-session"), "");
    let rejoin = SDS.tagged(ben.request("INVITE", session)).part(&SDS.info_type(), info);
    assert_refused(&ben.ask(&mut world, &rejoin.part(SDP, &plain)), 488, None, "TCP/TLS/MSRP");
}
