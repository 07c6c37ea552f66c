//! UDP, and the turns that sockets and streams take.

use muster_sip::{
    Fault,
    Transport::{Tcp, Udp},
};
use tokio::{io::AsyncWriteExt, net::UdpSocket};

use super::*;

async fn peer(ip: IpAddr) -> (UdpSocket, SocketAddr) {
    let socket = UdpSocket::bind((ip, 0)).await.unwrap();
    let address = socket.local_addr().unwrap();
    (socket, address)
}

#[tokio::test]
async fn a_datagram_comes_with_its_flow_and_leaves_from_the_listener() {
    for ip in LOOPBACKS {
        let ((mut sockets, local), (peer, remote)) = (bind(ip, Options::default()), peer(ip).await);
        assert!(sockets.try_recv().is_none());
        peer.send_to(b"\0\xffin", local).await.unwrap();
        let (flow, bytes) = message(&mut sockets).await;
        assert_eq!((flow, &bytes[..]), (Flow { transport: Udp, local, remote }, &b"\0\xffin"[..]));

        sockets.send(transmit(Udp, local, remote, "out"));
        sockets.flush();
        let mut buffer = [0; 3];
        assert_eq!(soon(peer.recv_from(&mut buffer)).await.unwrap(), (3, local));
        assert_eq!(&buffer, b"out");
    }
}

#[tokio::test]
async fn a_datagram_that_cannot_be_sent_comes_back_and_the_next_goes_out() {
    for ip in LOOPBACKS {
        let ((mut sockets, local), (peer, remote)) = (bind(ip, Options::default()), peer(ip).await);
        sockets.send(transmit(Udp, remote, remote, "from an address that is not ours"));
        sockets.send(transmit(Udp, local, remote, vec![0; 70_000]));
        sockets.send(transmit(Udp, local, remote, "next"));
        assert_eq!(undelivered(&mut sockets).await.flow.local, remote);
        assert_eq!(undelivered(&mut sockets).await.bytes.len(), 70_000);
        assert_eq!(soon(peer.recv(&mut [0; 9])).await.unwrap(), 4);
    }
}

#[tokio::test]
async fn a_datagram_over_the_size_limit_is_malformed() {
    let (mut sockets, local) = bind(V4, Options { max_message_size: 100, ..Options::default() });
    let (peer, _) = peer(V4).await;
    peer.send_to(&[b'x'; 100], local).await.unwrap();
    peer.send_to(&[b'x'; 101], local).await.unwrap();
    assert_eq!(message(&mut sockets).await.1.len(), 100);
    let Input::Malformed(_, malformed) = soon(sockets.recv()).await else { panic!() };
    assert_eq!(malformed.fault, Fault::TooLarge { limit: 100 });
}

#[tokio::test]
async fn what_arrives_during_a_fan_out_is_kept_however_small_the_buffers() {
    let options =
        Options { udp_buffer_size: 100_000, max_queued_bytes: 99_000, ..Options::default() };
    let (mut sockets, local) = bind(V4, options);
    // Sent to ourselves, each datagram is its own immediate answer.
    (0..5000).for_each(|n| sockets.send(transmit(Udp, local, local, format!("{n:400}"))));
    sockets.flush();
    for n in 0..5000 {
        assert_eq!(message(&mut sockets).await.1, format!("{n:400}"));
    }
}

#[tokio::test]
async fn a_thousand_answers_at_once_fit_the_buffer() {
    let limit = std::fs::read_to_string("/proc/sys/net/core/rmem_max").unwrap_or_default();
    if limit.trim().parse().unwrap_or(0) < 1 << 20 {
        return println!("skipped: net.core.rmem_max is below 1 MiB");
    }
    let ((mut sockets, local), (peer, _)) = (bind(V4, Options::default()), peer(V4).await);
    for n in 0..1000 {
        peer.send_to(format!("{n:400}").as_bytes(), local).await.unwrap();
    }
    for n in 0..1000 {
        assert_eq!(message(&mut sockets).await.1, format!("{n:400}"));
    }
}

#[tokio::test]
async fn a_batch_is_drained_without_waiting_and_a_cancelled_wait_loses_nothing() {
    let ((mut sockets, local), (peer, _)) = (bind(V4, Options::default()), peer(V4).await);
    quietly(&mut sockets, tokio::task::yield_now()).await;
    for text in ["a", "b", "c"] {
        peer.send_to(text.as_bytes(), local).await.unwrap();
    }
    assert_eq!(message(&mut sockets).await.1, "a");
    for text in ["b", "c"] {
        assert!(matches!(sockets.try_recv(), Some(Input::Message(_, bytes)) if bytes == text));
    }
    assert!(sockets.try_recv().is_none());
}

#[tokio::test]
async fn an_endless_flood_starves_neither_another_socket_nor_a_stream() {
    let listeners = [Udp, Udp, Tcp].map(|transport| any_port(transport, V4));
    let mut sockets = Sockets::bind(&listeners, Options::default()).unwrap();
    let [flooded, calm, listening] = [0, 1, 2].map(|index| sockets.listeners()[index].address);
    let mut stream = TcpStream::connect(listening).await.unwrap();
    stream.write_all(framed("").as_bytes()).await.unwrap();
    (0..50).for_each(|_| sockets.send(transmit(Udp, flooded, flooded, "flood")));
    sockets.send(transmit(Udp, flooded, calm, "calm"));

    let mut others = Vec::new();
    for _ in 0..1_000_000 {
        match message(&mut sockets).await {
            (_, bytes) if bytes == "flood" => sockets.send(transmit(Udp, flooded, flooded, bytes)),
            (flow, _) => others.push((flow.transport, flow.local)),
        }
        if others.len() == 2 {
            break;
        }
    }
    others.sort();
    assert_eq!(others, [(Udp, calm), (Tcp, listening)]);
}
