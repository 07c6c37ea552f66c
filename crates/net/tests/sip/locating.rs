//! RFC 3263 against a name server that the test runs on loopback.

use hickory_resolver::proto::{
    op::{Message, OpCode, ResponseCode},
    rr::{
        Name, RData, Record, RecordType,
        rdata::{CNAME, NAPTR, SRV},
    },
};
use muster_net::dns::{Resolver, Settings};
use tokio::{net::UdpSocket, sync::mpsc};

use super::{node::*, pki::Authority, *};

const OK: &str = "200 OK";
const PATIENT: Duration = Duration::from_secs(600);

fn name(text: &str) -> Name {
    Name::from_ascii(format!("{text}.")).unwrap()
}

fn record(owner: &str, data: RData) -> Record {
    Record::from_rdata(name(owner), 300, data)
}

fn host(owner: &str, ip: IpAddr) -> Record {
    record(owner, ip.into())
}

fn srv(owner: &str, priority: u16, server: SocketAddr) -> Record {
    record(owner, RData::SRV(SRV::new(priority, 1, server.port(), name("host.test"))))
}

fn naptr(order: u16, service: &str, next: &str) -> Record {
    let [flags, service, regexp] = ["S", service, ""].map(|text| text.as_bytes().into());
    record("b.test", RData::NAPTR(NAPTR::new(order, 1, flags, service, regexp, name(next))))
}

/// Makes `sockets` ask a server of `zone` that never answers for `slow.test`. Yields the questions.
async fn serve(
    zone: Vec<Record>,
    sockets: &mut Sockets,
    timeout: Duration,
) -> mpsc::UnboundedReceiver<String> {
    let socket = UdpSocket::bind((V4, 0)).await.unwrap();
    let name_servers = vec![socket.local_addr().unwrap()];
    let settings = Settings { name_servers, timeout, ..Settings::default() };
    sockets.resolve_with(Resolver::new(&settings).unwrap());
    let (log, asked) = mpsc::unbounded_channel();
    tokio::spawn(async move {
        let mut buffer = [0; 4096];
        while let Ok((size, client)) = socket.recv_from(&mut buffer).await {
            let request = Message::from_vec(&buffer[..size]).unwrap();
            let query = request.queries[0].clone();
            let (owner, kind) = (query.name.clone(), query.query_type);
            let _ = log.send(format!("{owner} {kind}"));
            let mut response = Message::response(request.metadata.id, OpCode::Query);
            let owned = zone.iter().filter(|record| record.name == owner);
            if owned.clone().count() == 0 {
                response.metadata.response_code = ResponseCode::NXDomain;
            }
            let wanted = owned.filter(|it| [kind, RecordType::CNAME].contains(&it.record_type()));
            response.add_query(query).add_answers(wanted.cloned());
            if owner != name("slow.test") {
                socket.send_to(&response.to_vec().unwrap(), client).await.unwrap();
            }
        }
    });
    asked
}

fn plain(ip: IpAddr, status: u16) -> Node {
    Node::start(bind(ip, Options::default()).0, status)
}

#[tokio::test]
async fn a_request_follows_naptr_and_srv_past_a_closed_port_and_a_503_and_then_avoids_both() {
    let ((_port, closed), busy, mut good) = (reserved(V4), plain(V4, 503), plain(V4, 200));
    let zone = vec![
        naptr(20, "SIP+D2U", "datagrams.test"),
        naptr(10, "SIP+D2T", "streams.test"),
        srv("streams.test", 2, busy.address),
        srv("streams.test", 1, closed),
        srv("datagrams.test", 1, good.address),
        host("host.test", V4),
    ];
    let mut sockets = bind(V4, Options::default()).0;
    let mut asked = serve(zone, &mut sockets, PATIENT).await;
    let mut a = Node::start(sockets, 200);
    for _ in 0..2 {
        assert_eq!(a.message("sip:b@b.test").await, OK);
        assert_eq!(good.request().await.flow.transport, Transport::Udp);
    }
    assert_eq!(busy.requests.len(), 1);
    let mut asked: Vec<_> = std::iter::from_fn(|| asked.try_recv().ok()).collect();
    asked.sort();
    asked.dedup();
    assert_eq!(
        asked,
        ["b.test. NAPTR", "datagrams.test. SRV", "host.test. A", "streams.test. SRV"]
    );
}

#[tokio::test]
async fn a_host_is_found_through_an_alias_in_either_address_family() {
    for ip in LOOPBACKS {
        let (mut sockets, b) = (bind(ip, Options::default()).0, plain(ip, 200));
        let alias = record("b.test", RData::CNAME(CNAME(name("host.test"))));
        let mut asked = serve(vec![alias, host("host.test", ip)], &mut sockets, PATIENT).await;
        let uri = format!("sip:b@b.test:{}", b.address.port());
        assert_eq!(Node::start(sockets, 200).message(&uri).await, OK);
        let question = if ip.is_ipv4() { "b.test. A" } else { "b.test. AAAA" };
        assert_eq!(asked.try_recv().unwrap(), question);
    }
}

#[tokio::test]
async fn a_server_that_proves_only_its_srv_target_is_passed_over() {
    let ca = Authority::new();
    let (wrong, right) = (tls::node(&ca, &["host.test"]), tls::node(&ca, &["sip:b.test"]));
    let zone = vec![
        srv("_sips._tcp.b.test", 1, wrong.address),
        srv("_sips._tcp.b.test", 2, right.address),
        host("host.test", V4),
    ];
    let mut sockets = secure_sockets(&ca.member(&["a.test"]), Options::default());
    serve(zone, &mut sockets, PATIENT).await;
    assert_eq!(Node::start(sockets, 200).message("sips:b@b.test").await, OK);
    assert_eq!((wrong.requests.len(), right.requests.len()), (0, 1));
}

#[tokio::test]
async fn a_query_that_hangs_delays_no_other_name() {
    let (mut sockets, b) = (bind(V4, Options::default()).0, plain(V4, 200));
    let mut asked = serve(vec![host("b.test", V4)], &mut sockets, PATIENT).await;
    let mut a = Node::start(sockets, 200);
    a.send(target("sip:b@slow.test"));
    assert_eq!(soon(asked.recv()).await.unwrap(), "slow.test. NAPTR");
    assert_eq!(a.message(&format!("sip:b@b.test:{}", b.address.port())).await, OK);
}

#[tokio::test]
async fn the_seen_address_stands_in_for_a_name_that_is_unknown_unanswered_or_malformed() {
    let ((mut sockets, local), b) = (bind(V4, Options::default()), plain(V4, 200));
    serve(Vec::new(), &mut sockets, SHORT).await;
    let mut a = Node::start(sockets, 200);
    let seen = Flow { transport: Transport::Udp, local, remote: b.address };
    for host in ["unknown.test", "slow.test", "a..test", &"x".repeat(300)] {
        let uri = format!("sip:b@{host}");
        assert_eq!(a.message(&uri).await, "unreachable");
        a.send(target(&uri).seen_on(seen));
        assert_eq!(a.outcome().await, OK);
    }
}

#[tokio::test]
async fn sockets_without_a_resolver_fail_every_query() {
    assert_eq!(plain(V4, 200).message("sip:b@b.test").await, "unreachable");
}
