//! SIP over TLS between two agents: who gets a connection, and what a connection may carry.

use muster_net::tls::{ClientAuth, Settings, Tls};
use muster_sip::TlsPeer;
use tokio::{io::AsyncWriteExt, net::TcpListener};

use super::{node::*, pki::*, *};

const OK: &str = "200 OK";
const UNREACHABLE: &str = "unreachable";

pub(crate) fn asking(client_auth: ClientAuth) -> Options {
    Options { client_auth, ..Options::default() }
}

pub(crate) fn node(ca: &Authority, names: &[&str]) -> Node {
    Node::secure(&ca.member(names), Options::default())
}

#[tokio::test]
async fn a_connection_is_reused_both_ways_and_each_request_has_its_senders_names() {
    let ca = Authority::new();
    let (mut a, mut b) = (node(&ca, &["a.example"]), node(&ca, &["b.example", "127.0.0.1"]));
    assert_eq!(a.message(&format!("sips:b@{}", b.address)).await, OK);
    assert_eq!(a.message_via(b.address, "b.example").await, OK);
    let (first, second) = (b.request().await, b.request().await);
    assert_eq!((first.flow, first.flow.transport), (second.flow, Transport::Tls));
    assert_eq!(first.request.peer_names().iter().collect::<Vec<_>>(), ["a.example"]);

    assert_eq!(b.message_via(first.flow.remote, "a.example").await, OK);
    assert_eq!(a.names().await, ["b.example", "127.0.0.1"]);
}

#[tokio::test]
async fn a_connection_carries_nothing_for_a_name_that_it_was_not_verified_for() {
    let ca = Authority::new();
    let (mut a, mut b) = (node(&ca, &["a.example"]), node(&ca, &["b.example"]));
    // While the first handshake is under way, and after it.
    a.send(a.fixed(b.address, "b.example"));
    let mut outcomes = [a.message_via(b.address, "c.example").await, a.outcome().await];
    outcomes.sort();
    assert_eq!(outcomes, [OK, UNREACHABLE]);
    assert_eq!(a.message_via(b.address, "c.example").await, UNREACHABLE);
    let first = b.request().await;
    assert_eq!(first.request.uri().host(), "b.example");

    assert_eq!(b.message_via(first.flow.remote, "c.example").await, UNREACHABLE);
    assert!(a.requests.is_empty() && b.requests.is_empty());
}

#[tokio::test]
async fn a_client_without_a_certificate_is_reached_only_as_the_peer_that_was_seen() {
    let ca = Authority::new();
    let mut server = node(&ca, &["b.example"]);
    let listeners = [any_port(Transport::Udp, V4)];
    let sockets = Sockets::bind_with_tls(&listeners, Options::default(), Some(ca.believer(None)));
    let mut client = Node::start(sockets.unwrap(), 200);
    assert_eq!(client.message_via(server.address, "b.example").await, OK);
    let seen = server.request().await;
    assert!(seen.request.peer_names().is_empty());

    let contact = format!("sips:a@{}", seen.flow.remote);
    assert_eq!(server.message(&contact).await, UNREACHABLE);
    server.send(target(&contact).seen_on(seen.flow));
    assert_eq!(server.outcome().await, OK);
}

#[tokio::test]
async fn a_request_fails_at_once_if_the_server_refuses_our_certificate() {
    let (ca, other) = (Authority::new(), Authority::new());
    let b = Node::secure(&ca.member(&["b.example"]), asking(ClientAuth::Required));
    let mut a = Node::secure(&ca.believer(Some(other.issue(&["a.example"]))), Options::default());
    assert_eq!(a.message_via(b.address, "b.example").await, UNREACHABLE);
    assert!(b.requests.is_empty());
}

#[tokio::test]
async fn a_plain_server_sees_no_sip_and_a_plain_client_is_not_heard() {
    let mut a = node(&Authority::new(), &["a.example"]);
    let plain = TcpListener::bind((V4, 0)).await.unwrap();
    a.send(a.fixed(plain.local_addr().unwrap(), "b.example"));
    let (mut stream, _) = soon(plain.accept()).await.unwrap();
    stream.write_all(b"SIP/2.0 400 Bad Request\r\n\r\n").await.unwrap();
    let mut seen = Vec::new();
    let _ = soon(stream.read_to_end(&mut seen)).await;
    assert!(seen[0] == 22 && !String::from_utf8_lossy(&seen).contains("MESSAGE"));
    assert_eq!(a.outcome().await, UNREACHABLE);

    let mut sockets = secure_sockets(&Authority::new().member(&[]), Options::default());
    let mut stream = TcpStream::connect(sockets.listeners()[0].address).await.unwrap();
    stream.write_all(framed("hello").as_bytes()).await.unwrap();
    let _closed = quietly(&mut sockets, stream.read_to_end(&mut seen)).await;
}

#[tokio::test]
async fn handshakes_that_hang_delay_nobody() {
    let ca = Authority::new();
    let patient = |name| {
        let settings = ca.settings(Some(ca.issue(&[name])));
        let tls = Tls::load(Settings { handshake_timeout: Duration::from_secs(600), ..settings });
        Node::secure(&tls.unwrap(), Options::default())
    };
    let (mut a, b) = (patient("a.example"), patient("b.example"));
    let _silent_client = TcpStream::connect(b.address).await.unwrap();
    let silent_server = TcpListener::bind((V4, 0)).await.unwrap();
    a.send(a.fixed(silent_server.local_addr().unwrap(), "b.example"));
    assert_eq!(a.message_via(b.address, "b.example").await, OK);
}

#[tokio::test]
async fn a_handshake_that_hangs_is_ended() {
    let ca = Authority::new();
    let settings = ca.settings(Some(ca.issue(&["a.example"])));
    let tls = Tls::load(Settings { handshake_timeout: SHORT, ..settings }).unwrap();
    let mut a = Node::secure(&tls, Options::default());
    assert_eq!(rest(&mut TcpStream::connect(a.address).await.unwrap()).await, "");
    let silent = TcpListener::bind((V4, 0)).await.unwrap();
    assert_eq!(a.message_via(silent.local_addr().unwrap(), "b.example").await, UNREACHABLE);
}

#[tokio::test]
async fn large_messages_pass_whole_and_in_order() {
    let tls = Authority::new().member(&["a.example"]);
    let [mut a, mut b] = [(); 2].map(|()| secure_sockets(&tls, Options::default()));
    let (local, remote) = (a.listeners()[0].address, b.listeners()[0].address);
    let texts = [3_000_000, 1, 70_000].map(|size| framed(&"x".repeat(size)));
    for text in &texts {
        let tls = Some(TlsPeer { name: "a.example".into(), was_seen: false });
        a.send(Transmit { tls, ..transmit(Transport::Tls, local, remote, text.clone()) });
    }
    for text in texts {
        assert!(matches!(soon(b.recv()).await, Input::Certified(_, _, bytes) if bytes == text));
    }
}

#[tokio::test]
async fn without_certificates_tls_is_neither_bound_nor_sent() {
    let listeners = [any_port(Transport::Tls, V4)];
    for tls in [None, Some(Authority::new().believer(None))] {
        let error = Sockets::bind_with_tls(&listeners, Options::default(), tls).unwrap_err();
        let text = "cannot listen on tls:127.0.0.1:0: TLS needs a certificate and its key";
        assert_eq!(error.to_string(), text);
    }
    let ((mut sockets, local), (_port, remote)) = (bind(V4, Options::default()), reserved(V4));
    let tls = Some(TlsPeer { name: "b.example".into(), was_seen: false });
    sockets.send(Transmit { tls, ..transmit(Transport::Tls, local, remote, "secret") });
    assert!(matches!(sockets.try_recv(), Some(Input::Undelivered(_))));
}
