//! TCP: reuse, dialling, keep-alives, limits, and peers that are slow or gone.

use muster_sip::Transport::Tcp;
use tokio::{io::AsyncWriteExt, net::TcpListener};

use super::*;

async fn listening(ip: IpAddr) -> (TcpListener, SocketAddr) {
    let (socket, address) = reserved(ip);
    (socket.listen(16).unwrap(), address)
}

/// A connection that the sockets have accepted, with its flow.
async fn connected(sockets: &mut Sockets) -> (TcpStream, Flow) {
    let mut stream = TcpStream::connect(sockets.listeners()[1].address).await.unwrap();
    stream.write_all(framed("hello").as_bytes()).await.unwrap();
    (stream, message(sockets).await.0)
}

fn on(flow: Flow, bytes: impl Into<Bytes>) -> Transmit {
    transmit(Tcp, flow.local, flow.remote, bytes)
}

#[tokio::test]
async fn an_accepted_connection_is_cut_into_messages_and_carries_ours_back() {
    for ip in LOOPBACKS {
        let (mut sockets, local) = bind(ip, Options::default());
        let (mut stream, flow) = connected(&mut sockets).await;
        assert_eq!(flow, Flow { transport: Tcp, local, remote: stream.local_addr().unwrap() });
        let (one, two) = (framed("one"), framed("two"));
        stream.write_all([&one, &two[..30]].concat().as_bytes()).await.unwrap();
        assert_eq!(message(&mut sockets).await, (flow, one.into()));
        stream.write_all(&two.as_bytes()[30..]).await.unwrap();
        assert_eq!(message(&mut sockets).await, (flow, two.into()));

        let (_closed, dial) = reserved(ip);
        sockets.send(Transmit { dial, ..on(flow, "back") });
        quietly(&mut sockets, expect(&mut stream, "back")).await;
    }
}

#[tokio::test]
async fn one_connection_is_opened_from_the_listeners_address_and_used_both_ways() {
    for (ours, theirs) in [([127, 0, 0, 62].into(), V4), (LOOPBACKS[1], LOOPBACKS[1])] {
        let (mut sockets, local) = bind(ours, Options::default());
        let (peer, remote) = listening(theirs).await;
        sockets.send(transmit(Tcp, local, remote, "one "));
        sockets.send(transmit(Tcp, local, remote, "two"));
        let (mut stream, source) = soon(peer.accept()).await.unwrap();
        assert_eq!(source.ip(), ours);
        expect(&mut stream, "one two").await;
        stream.write_all(framed("").as_bytes()).await.unwrap();
        let (flow, _) = message(&mut sockets).await;
        assert_eq!(flow, Flow { transport: Tcp, local, remote });
        sockets.send(on(flow, "three"));
        expect(&mut stream, "three").await;
    }
}

#[tokio::test]
async fn after_the_peer_has_closed_messages_go_to_the_dial_address() {
    let (mut sockets, _) = bind(V4, Options::default());
    let (mut first, flow) = connected(&mut sockets).await;
    first.shutdown().await.unwrap();
    assert_eq!(rest(&mut first).await, "");
    let (peer, dial) = listening(V4).await;
    sockets.send(Transmit { dial, ..on(flow, "one") });
    let (mut second, _) = soon(peer.accept()).await.unwrap();
    expect(&mut second, "one").await;
    sockets.send(Transmit { dial, ..on(flow, "two") });
    quietly(&mut sockets, expect(&mut second, "two")).await;
}

#[tokio::test]
async fn a_refused_connection_gives_every_message_back_and_is_tried_again() {
    for ip in LOOPBACKS {
        let ((mut sockets, local), (peer, remote)) = (bind(ip, Options::default()), reserved(ip));
        (0..200).for_each(|n| sockets.send(transmit(Tcp, local, remote, n.to_string())));
        for n in 0..200 {
            assert_eq!(undelivered(&mut sockets).await.bytes, n.to_string());
        }
        let peer = peer.listen(1).unwrap();
        sockets.send(transmit(Tcp, local, remote, "again"));
        expect(&mut soon(peer.accept()).await.unwrap().0, "again").await;
    }
}

#[tokio::test]
#[cfg(target_os = "linux")]
async fn a_connection_that_is_not_accepted_in_time_gives_its_message_back() {
    let (mut sockets, local) = bind(V4, Options { connect_timeout: SHORT, ..Options::default() });
    // Linux ignores a SYN while the backlog is full.
    let (peer, remote) = reserved(V4);
    let _peer = peer.listen(0).unwrap();
    let _waiting = TcpStream::connect(remote).await.unwrap();
    let start = std::time::Instant::now();
    sockets.send(transmit(Tcp, local, remote, "late"));
    assert_eq!(undelivered(&mut sockets).await.bytes, "late");
    assert!(start.elapsed() >= SHORT);
}

#[tokio::test]
async fn a_ping_gets_a_pong_and_an_accepted_connection_gets_no_ping() {
    let options = Options { keep_alive: Duration::from_millis(1), ..Options::default() };
    let (mut sockets, _) = bind(V4, options);
    let (mut stream, flow) = connected(&mut sockets).await;
    for _ in 0..3 {
        stream.write_all(b"\r\n\r\n").await.unwrap();
        quietly(&mut sockets, expect(&mut stream, "\r\n")).await;
        quietly(&mut sockets, tokio::time::sleep(options.keep_alive * 2)).await;
    }
    sockets.send(on(flow, "end"));
    expect(&mut stream, "end").await;
}

#[tokio::test]
async fn an_idle_connection_that_we_opened_is_pinged_and_pongs_get_no_answer() {
    let (mut sockets, local) = bind(V4, Options { keep_alive: SHORT, ..Options::default() });
    let (peer, remote) = listening(V4).await;
    sockets.send(transmit(Tcp, local, remote, "hello"));
    let (mut stream, _) = soon(peer.accept()).await.unwrap();
    expect(&mut stream, "hello").await;
    for _ in 0..3 {
        expect(&mut stream, "\r\n\r\n").await;
        stream.write_all(b"\r\n").await.unwrap();
    }
    stream.shutdown().await.unwrap();
    assert_eq!(rest(&mut stream).await.replace("\r\n\r\n", ""), "");
}

#[tokio::test]
async fn a_message_that_stalls_or_trickles_closes_its_connection_but_silence_does_not() {
    let (mut sockets, _) = bind(V4, Options { stall_timeout: SHORT, ..Options::default() });
    let (mut silent, flow) = connected(&mut sockets).await;
    let (mut stalled, _) = connected(&mut sockets).await;
    stalled.write_all(&framed("cut short").as_bytes()[..50]).await.unwrap();
    assert_eq!(quietly(&mut sockets, rest(&mut stalled)).await, "");

    let (mut trickling, _) = connected(&mut sockets).await;
    let until_closed = async {
        while trickling.write_all(b"x").await.is_ok() {
            tokio::time::sleep(SHORT / 10).await;
        }
    };
    quietly(&mut sockets, until_closed).await;
    sockets.send(on(flow, "still open"));
    expect(&mut silent, "still open").await;
}

#[tokio::test]
async fn large_messages_pass_whole_and_in_order_in_both_directions() {
    let ((mut a, local), (mut b, remote)) =
        (bind(V4, Options::default()), bind(V4, Options::default()));
    let messages = [4_000_000, 1, 70_000, 3_000_000].map(|size| framed(&"x".repeat(size)));
    messages.iter().for_each(|text| a.send(transmit(Tcp, local, remote, text.clone())));
    for text in &messages {
        let (flow, bytes) = message(&mut b).await;
        assert!(bytes == *text);
        b.send(on(flow, bytes));
    }
    for text in &messages {
        assert!(message(&mut a).await.1 == *text);
    }
}

#[tokio::test]
async fn a_peer_that_does_not_read_fills_only_its_own_queue() {
    let (mut sockets, _) = bind(V4, Options { max_queued_bytes: 40 << 20, ..Options::default() });
    let (_deaf, slow) = connected(&mut sockets).await;
    let (mut stream, fast) = connected(&mut sockets).await;
    let block = Bytes::from(vec![0; 1 << 20]);
    (0..41).for_each(|_| sockets.send(on(slow, block.clone())));
    assert_eq!(undelivered(&mut sockets).await.flow, slow);
    for _ in 0..10 {
        sockets.send(on(fast, "prompt"));
        quietly(&mut sockets, expect(&mut stream, "prompt")).await;
        stream.write_all(framed("").as_bytes()).await.unwrap();
        assert_eq!(message(&mut sockets).await.0, fast);
    }
}

#[tokio::test]
async fn each_message_to_a_stalled_peer_is_either_written_or_given_back() {
    let (mut sockets, _) = bind(V4, Options { stall_timeout: SHORT, ..Options::default() });
    let (mut deaf, flow) = connected(&mut sockets).await;
    (0..30).for_each(|n| sockets.send(on(flow, vec![n; 1 << 20])));
    let first_back = undelivered(&mut sockets).await.bytes[0];
    for n in first_back + 1..30 {
        assert_eq!(undelivered(&mut sockets).await.bytes[0], n);
    }
    assert_eq!(rest(&mut deaf).await.len() >> 20, usize::from(first_back));
}

#[tokio::test]
async fn connections_over_the_limit_are_turned_away_until_one_closes() {
    let (mut sockets, local) = bind(V4, Options { max_connections: 1, ..Options::default() });
    let (mut first, _) = connected(&mut sockets).await;
    let mut second = TcpStream::connect(local).await.unwrap();
    assert_eq!(quietly(&mut sockets, rest(&mut second)).await, "");
    let (peer, remote) = listening(V4).await;
    sockets.send(transmit(Tcp, local, remote, "no room"));
    assert_eq!(undelivered(&mut sockets).await.bytes, "no room");

    first.shutdown().await.unwrap();
    quietly(&mut sockets, rest(&mut first)).await;
    sockets.send(transmit(Tcp, local, remote, "room"));
    expect(&mut soon(peer.accept()).await.unwrap().0, "room").await;
}

#[tokio::test]
async fn one_address_gets_its_share_of_connections_unless_it_is_exempt() {
    let options = Options { max_connections_per_address: 2, ..Options::default() };
    let (mut sockets, local) = bind(V4, options);
    let ((mut first, _), _second) = (connected(&mut sockets).await, connected(&mut sockets).await);
    let mut third = TcpStream::connect(local).await.unwrap();
    assert_eq!(quietly(&mut sockets, rest(&mut third)).await, "");

    let mut other = reserved([127, 0, 0, 63].into()).0.connect(local).await.unwrap();
    other.write_all(framed("").as_bytes()).await.unwrap();
    assert_eq!(message(&mut sockets).await.0.remote, other.local_addr().unwrap());

    first.shutdown().await.unwrap();
    quietly(&mut sockets, rest(&mut first)).await;
    let _in_its_place = connected(&mut sockets).await;
    sockets.exempt(|address| address == V4);
    connected(&mut sockets).await;
}

#[tokio::test]
async fn a_message_has_waited_since_it_was_read_and_not_since_those_before_it() {
    let (mut sockets, _) = bind(V4, Options::default());
    let (mut stream, _) = connected(&mut sockets).await;
    let sent = std::time::Instant::now();
    stream.write_all(framed("").repeat(300).as_bytes()).await.unwrap();
    message(&mut sockets).await;
    let first_taken = std::time::Instant::now();
    for _ in 1..300 {
        message(&mut sockets).await;
        assert!((sent..=first_taken).contains(&sockets.backlog().since.unwrap()));
    }
}

#[tokio::test]
async fn strangers_leave_the_last_connections_to_exempt_addresses_and_to_our_own() {
    const CORE: IpAddr = IpAddr::V4(Ipv4Addr::new(127, 0, 0, 63));
    let (mut sockets, local) = bind(V4, Options { max_connections: 20, ..Options::default() });
    sockets.exempt(|address| address == CORE);
    let mut strangers = Vec::new();
    for _ in 0..18 {
        strangers.push(connected(&mut sockets).await);
    }
    let mut late = TcpStream::connect(local).await.unwrap();
    assert_eq!(quietly(&mut sockets, rest(&mut late)).await, "");

    let mut core = reserved(CORE).0.connect(local).await.unwrap();
    core.write_all(framed("").as_bytes()).await.unwrap();
    assert_eq!(message(&mut sockets).await.0.remote, core.local_addr().unwrap());
    let (peer, remote) = listening(V4).await;
    sockets.send(transmit(Tcp, local, remote, "room"));
    expect(&mut soon(peer.accept()).await.unwrap().0, "room").await;
}

#[tokio::test]
async fn a_stranger_that_brings_no_message_is_closed_however_it_pings_and_a_core_is_not() {
    const CORE: IpAddr = IpAddr::V4(Ipv4Addr::new(127, 0, 0, 63));
    let (mut sockets, local) = bind(V4, Options { stall_timeout: SHORT, ..Options::default() });
    sockets.exempt(|address| address == CORE);
    let mut core = reserved(CORE).0.connect(local).await.unwrap();
    let mut silent = TcpStream::connect(local).await.unwrap();
    assert_eq!(quietly(&mut sockets, rest(&mut silent)).await, "");

    let mut pinging = TcpStream::connect(local).await.unwrap();
    let until_closed = async {
        while pinging.write_all(b"\r\n\r\n").await.is_ok() {
            tokio::time::sleep(SHORT / 10).await;
        }
    };
    quietly(&mut sockets, until_closed).await;
    core.write_all(framed("").as_bytes()).await.unwrap();
    assert_eq!(message(&mut sockets).await.0.remote, core.local_addr().unwrap());
}
