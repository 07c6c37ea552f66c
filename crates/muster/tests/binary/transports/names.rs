//! RFC 3263 against a name server that the test runs on loopback.

use std::{net::UdpSocket, sync::mpsc, thread};

use hickory_resolver::proto::{
    op::{Message, OpCode},
    rr::{
        Name, RData, Record,
        rdata::{NAPTR, SRV},
    },
};

use super::*;
use crate::{assert_has, phone};

fn name(text: &str) -> Name {
    Name::from_ascii(format!("{text}.")).unwrap()
}

/// Answers each datagram until none has come for a while, and yields a note on each.
fn serve(
    socket: UdpSocket,
    answer: impl Fn(&[u8]) -> (Vec<u8>, String) + Send + 'static,
) -> mpsc::Receiver<String> {
    let (notes, noted) = mpsc::channel();
    thread::spawn(move || {
        let mut buffer = [0; 8192];
        while let Ok((size, client)) = socket.recv_from(&mut buffer) {
            let (response, note) = answer(&buffer[..size]);
            let _ = notes.send(note);
            socket.send_to(&response, client).unwrap();
        }
    });
    noted
}

/// The key that names a server of `zone`, and the names that it is asked about.
fn name_server(zone: Vec<(String, RData)>) -> (String, mpsc::Receiver<String>) {
    let socket = phone::udp(([127, 0, 0, 1], 0).into());
    let key = format!("dns.name_servers = ['{}']\n", socket.local_addr().unwrap());
    let answer = move |bytes: &[u8]| {
        let request = Message::from_vec(bytes).unwrap();
        let query = request.queries[0].clone();
        let records =
            zone.iter().map(|(owner, data)| Record::from_rdata(name(owner), 300, data.clone()));
        let mut response = Message::response(request.metadata.id, OpCode::Query);
        response.add_answers(
            records.filter(|it| it.name == query.name && it.record_type() == query.query_type),
        );
        let asked = query.name.to_string();
        response.add_query(query);
        (response.to_vec().unwrap(), asked)
    };
    (key, serve(socket, answer))
}

#[test]
fn a_partner_is_found_past_a_503_and_a_silence_and_is_believed_where_it_is_found() {
    let [a, b] = ["a.example", "b.example"].map(System::new);
    let [busy, silent] = [(); 2].map(|()| free_ports(own_address()));
    let [flags, service, regexp] = ["S", "SIP+D2U", ""].map(|text| text.as_bytes().into());
    let naptr = NAPTR::new(1, 1, flags, service, regexp, name("servers.test"));
    let mut zone = vec![("b.test".into(), RData::NAPTR(naptr))];
    for (priority, server) in (1..).zip([busy, silent, b.sip]) {
        let host = format!("host{priority}.test");
        let srv = SRV::new(priority, 1, server.port(), name(&host));
        zone.extend([("servers.test".into(), RData::SRV(srv)), (host, server.ip().into())]);
    }
    let (name_server, asked) = name_server(zone);
    let refuse =
        |request: &[u8]| (phone::response(request, "503 Service Unavailable"), String::new());
    let (refused, silent_socket) = (serve(phone::udp(busy), refuse), phone::udp(silent));

    let a_keys = "partner = [{ domain = 'b.example', route = 'sip:b.test' }]\n\
                  probe.timeout = 1\ninterconnect.wait = 20";
    let mut primary = a.start("udp", &format!("{name_server}{a_keys}"));
    fs::write(b.folder.path().join("hosts"), format!("{} a.test\n", a.sip.ip())).unwrap();
    let route = format!("sip:a.test:{}", a.sip.port());
    let b_keys = format!(
        "dns.hosts_file = 'hosts'\npartner = [{{ domain = 'a.example', route = '{route}' }}, \
         {{ domain = 'c.example', route = 'sip:a.test', ask = false, sources = [] }}]"
    );
    let _partner = b.start("udp", &format!("{name_server}{b_keys}"));

    let ben = registered(b.client("ben", &[], &["wait message text=hello"]));
    succeeds(a.client("ann", &[], &["send role=medic hello"]));
    succeeds(ben);
    assert_has(&primary.wait_for("a peer is down"), &silent.to_string());
    assert!(refused.try_recv().is_ok());
    let unanswered = phone::drain(&silent_socket);
    assert!(unanswered[0].starts_with(b"MESSAGE sip:mcdata-pf@b.example "));
    assert!(
        unanswered.iter().any(|request| request.starts_with(b"OPTIONS sip:b.test SIP/2.0\r\n"))
    );
    let asked: Vec<_> = asked.try_iter().collect();
    assert!(asked.contains(&"b.test.".into()) && !asked.concat().contains("a.test"), "{asked:?}");
}

#[test]
fn a_partner_that_refuses_connections_is_down_until_it_starts() {
    let [a, b] = ["a.example", "b.example"].map(System::new);
    let route = format!("sip:{};transport=tcp", b.sip);
    let keys = format!(
        "probe.interval = '100ms'\npartner = [{{ domain = 'b.example', route = '{route}', probe = true }}]"
    );
    let mut primary = a.start("tcp", &keys);
    assert_has(&primary.wait_for("a peer is down"), "no connection can be made");
    let _partner = b.start("tcp", "");
    assert_has(&primary.wait_for("a peer is up again"), &b.sip.to_string());
}
