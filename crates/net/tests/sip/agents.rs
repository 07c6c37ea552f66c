//! The driver under an agent: the choice of transport, and the answer to a broken stream.

use std::time::Instant;

use muster_sip::{
    Agent, Content, Event, Method, Outcome, Outgoing, Reply, Settings, Target, Tokens,
    Transport::{Tcp, Udp},
    Via,
};
use tokio::{io::AsyncWriteExt, net::TcpSocket};

use super::*;

struct Node {
    sockets: Sockets,
    agent: Agent,
    /// Of each MESSAGE received: its transport, the one in its Via, and the size of its body.
    received: Vec<(Transport, String, usize)>,
}

impl Node {
    fn new(sockets: Sockets) -> Self {
        let settings =
            Settings::new("node.example", sockets.listeners().into(), &[Method::MESSAGE]);
        Self { sockets, agent: Agent::new(settings, Tokens::from_seed([1; 32])), received: vec![] }
    }

    /// Answers every MESSAGE, until a request of its own ends.
    async fn run(&mut self) -> Outcome {
        loop {
            while let Some(event) = self.agent.poll_event(Instant::now()) {
                match event {
                    Event::Outcome(_, outcome) => return outcome,
                    Event::Request(incoming) => {
                        let via = Via::parse(incoming.request.get("Via").unwrap()).unwrap();
                        let size = incoming.request.body().len();
                        self.received.push((incoming.flow.transport, via.transport.into(), size));
                        self.agent.respond(Instant::now(), incoming.key, Reply::new(200));
                    }
                    other => panic!("unexpected {other:?}"),
                }
            }
            while let Some(transmit) = self.agent.poll_transmit() {
                self.sockets.send(transmit);
            }
            self.sockets.flush();
            self.sockets.recv().await.deliver(Instant::now(), &mut self.agent);
        }
    }

    async fn send(&mut self, peer: &mut Self, size: usize) -> Outcome {
        let uri = format!("sip:b@{}", peer.sockets.listeners()[0].address);
        let outgoing = Outgoing {
            target: &Target::new(uri.parse().unwrap()),
            from: "sip:a@node.example",
            to: &uri,
            max_forwards: 70,
            content: Content::default().parts(&[("text/plain", &vec![b'x'; size])]),
        };
        self.agent.request(Instant::now(), Method::MESSAGE, &outgoing);
        tokio::select! {
            outcome = soon(self.run()) => outcome,
            outcome = peer.run() => panic!("unexpected {outcome}"),
        }
    }

    /// What a peer that writes `text` reads until the connection closes.
    async fn answer_to(&mut self, text: &str) -> String {
        let mut stream = TcpStream::connect(self.sockets.listeners()[1].address).await.unwrap();
        let exchange = async {
            stream.write_all(text.as_bytes()).await.unwrap();
            rest(&mut stream).await
        };
        tokio::select! {
            answer = soon(exchange) => answer,
            outcome = self.run() => panic!("unexpected {outcome}"),
        }
    }
}

/// A node without TCP, and the socket that keeps anyone else from listening on its port.
fn udp_only(ip: IpAddr) -> (Node, TcpSocket) {
    loop {
        let sockets = Sockets::bind(&[any_port(Udp, ip)], Options::default()).unwrap();
        let tcp = if ip.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }.unwrap();
        if tcp.bind(sockets.listeners()[0].address).is_ok() {
            return (Node::new(sockets), tcp);
        }
    }
}

fn options_request(cseq: u32, length: &str) -> String {
    format!(
        "OPTIONS sip:node.example SIP/2.0\r\nVia: SIP/2.0/TCP peer.example;branch=z9hG4bK{cseq}\r\n\
         From: <sip:a@peer.example>;tag=1\r\nTo: <sip:node.example>\r\nCall-ID: c\r\n\
         CSeq: {cseq} OPTIONS\r\nContent-Length: {length}\r\n\r\n"
    )
}

fn status_lines(text: &str) -> Vec<&str> {
    text.lines().filter(|line| line.starts_with("SIP/2.0")).collect()
}

#[tokio::test]
async fn a_large_request_moves_to_tcp_even_from_a_node_that_listens_only_on_udp() {
    for ip in LOOPBACKS {
        let ((mut a, _port), mut b) = (udp_only(ip), Node::new(bind(ip, Options::default()).0));
        for size in [100, 2000, 100_000] {
            assert_eq!(a.send(&mut b, size).await.status(), 200);
        }
        let expected =
            [(Udp, "UDP".into(), 100), (Tcp, "TCP".into(), 2000), (Tcp, "TCP".into(), 100_000)];
        assert_eq!(b.received, expected);
    }
}

#[tokio::test]
async fn a_large_request_falls_back_to_udp_if_it_fits_a_datagram() {
    for ip in LOOPBACKS {
        let (mut a, (mut b, _port)) = (Node::new(bind(ip, Options::default()).0), udp_only(ip));
        assert_eq!(a.send(&mut b, 2000).await.status(), 200);
        assert!(matches!(a.send(&mut b, 100_000).await, Outcome::Unreachable));
        assert_eq!(b.received, [(Udp, "UDP".into(), 2000)]);
    }
}

#[tokio::test]
async fn a_framing_error_is_answered_and_then_the_connection_closes() {
    for ip in LOOPBACKS {
        let mut node = Node::new(bind(ip, Options::default()).0);
        let text = [(1, "0"), (2, "-1"), (3, "0")].map(|(n, length)| options_request(n, length));
        let answer = node.answer_to(&text.concat()).await;
        assert_eq!(status_lines(&answer), ["SIP/2.0 200 OK", "SIP/2.0 400 Bad Request"]);
    }
}

#[tokio::test]
async fn a_peer_that_is_still_sending_too_large_a_message_gets_its_513() {
    let mut node = Node::new(bind(V4, Options::default()).0);
    let answer = node.answer_to(&(options_request(1, "5000000") + &"x".repeat(5_000_000))).await;
    assert_eq!(status_lines(&answer), ["SIP/2.0 513 Message Too Large"]);
    assert!(answer.contains("at most 4194304 bytes"), "{answer}");
}

#[tokio::test]
async fn too_large_a_header_block_gets_its_513_on_either_transport() {
    let mut node = Node::new(bind(V4, Options { max_header_size: 300, ..Options::default() }).0);
    let subject = format!("0\r\nSubject: {}", "x".repeat(300));
    let large = options_request(2, &subject).replace(";branch", ";rport;branch");
    // On a stream the refusal does not wait for the end of the block.
    let on_tcp = node.answer_to(&(options_request(1, "0") + large.trim_end())).await;
    assert_eq!(status_lines(&on_tcp), ["SIP/2.0 200 OK", "SIP/2.0 513 Message Too Large"]);

    let (peer, mut buffer) = (tokio::net::UdpSocket::bind((V4, 0)).await.unwrap(), [0; 2000]);
    peer.send_to(large.as_bytes(), node.sockets.listeners()[0].address).await.unwrap();
    let size = tokio::select! {
        size = soon(peer.recv(&mut buffer)) => size.unwrap(),
        outcome = node.run() => panic!("unexpected {outcome}"),
    };
    let on_udp = str::from_utf8(&buffer[..size]).unwrap();
    assert_eq!(status_lines(on_udp), ["SIP/2.0 513 Message Too Large"]);
    assert!(
        [&*on_tcp, on_udp].iter().all(|text| text.contains("block may have at most 300 bytes"))
    );
}
