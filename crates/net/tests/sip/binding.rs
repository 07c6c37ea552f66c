//! Opening and closing the listeners.

use muster_sip::Transport::{Tcp, Udp};
use tokio::net::TcpListener;

use super::*;

#[tokio::test]
async fn udp_and_tcp_share_a_free_port_on_each_address() {
    let [v4, v6] = LOOPBACKS;
    let wanted = [(Tcp, v4), (Udp, v6), (Udp, v4), (Tcp, v6), (Udp, v4)];
    let sockets =
        Sockets::bind(&wanted.map(|(t, ip)| any_port(t, ip)), Options::default()).unwrap();
    let bound = sockets.listeners();
    assert_eq!(bound.iter().map(|l| (l.transport, l.address.ip())).collect::<Vec<_>>(), wanted);
    assert!(bound.iter().all(|listener| listener.address.port() != 0));
    assert_eq!((bound[0].address, bound[1].address), (bound[2].address, bound[3].address));
    assert_ne!(bound[4].address, bound[2].address);
}

#[tokio::test]
async fn an_address_in_use_is_named_with_the_cause() {
    let (first, _) = bind(V4, Options::default());
    for (&listener, name) in first.listeners().iter().zip(["udp", "tcp"]) {
        let error = Sockets::bind(&[listener], Options::default()).unwrap_err();
        assert_eq!(error.cause.kind(), std::io::ErrorKind::AddrInUse);
        let expected = format!("cannot listen on {name}:{}: {}", listener.address, error.cause);
        assert_eq!(error.to_string(), expected);
    }
}

#[tokio::test]
async fn the_wildcard_address_is_refused_because_no_peer_could_answer_to_it() {
    let wildcard = any_port(Udp, Ipv4Addr::UNSPECIFIED.into());
    let error = Sockets::bind(&[wildcard], Options::default()).unwrap_err();
    assert!(error.to_string().starts_with("cannot listen on udp:0.0.0.0:0: name one address"));
}

#[tokio::test]
async fn closing_writes_what_is_queued_and_frees_the_port() {
    // An address of its own, so that no other test is given the port in between.
    let (mut sockets, local) = bind([127, 0, 0, 61].into(), Options::default());
    let listeners = sockets.listeners().to_vec();
    let peer = TcpListener::bind((V4, 0)).await.unwrap();
    sockets.send(transmit(Tcp, local, peer.local_addr().unwrap(), "last words"));
    let read = async { rest(&mut peer.accept().await.unwrap().0).await };
    assert_eq!(soon(async { tokio::join!(sockets.close(), read) }).await.1, "last words");
    assert_eq!(Sockets::bind(&listeners, Options::default()).unwrap().listeners(), listeners);
}
