//! The SIP driver on real loopback sockets.
#![cfg(test)]

mod agents;
mod binding;
mod datagrams;
mod digest;
mod foreign;
mod handshakes;
mod locating;
mod node;
mod pki;
mod streams;
mod tls;

use std::{
    net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr},
    time::Duration,
};

use bytes::Bytes;
use muster_net::sip::{Input, Options, Sockets};
use muster_sip::{Flow, Listener, Transmit, Transport};
use tokio::{
    io::AsyncReadExt,
    net::{TcpSocket, TcpStream},
};

const V4: IpAddr = IpAddr::V4(Ipv4Addr::LOCALHOST);
const LOOPBACKS: [IpAddr; 2] = [V4, IpAddr::V6(Ipv6Addr::LOCALHOST)];
const SHORT: Duration = Duration::from_millis(50);

fn any_port(transport: Transport, ip: IpAddr) -> Listener {
    Listener { transport, address: (ip, 0).into() }
}

/// A port that is ours and refuses connections until it is made to listen.
fn reserved(ip: IpAddr) -> (TcpSocket, SocketAddr) {
    let socket = if ip.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }.unwrap();
    socket.bind((ip, 0).into()).unwrap();
    let address = socket.local_addr().unwrap();
    (socket, address)
}

/// UDP and TCP on one free port.
fn bind(ip: IpAddr, options: Options) -> (Sockets, SocketAddr) {
    let listeners = [any_port(Transport::Udp, ip), any_port(Transport::Tcp, ip)];
    let sockets = Sockets::bind(&listeners, options).unwrap();
    let address = sockets.listeners()[0].address;
    (sockets, address)
}

fn transmit(
    transport: Transport,
    local: SocketAddr,
    remote: SocketAddr,
    bytes: impl Into<Bytes>,
) -> Transmit {
    Transmit {
        flow: Flow { transport, local, remote },
        dial: remote,
        tls: None,
        bytes: bytes.into(),
    }
}

/// The least that a stream takes for a message.
fn framed(body: &str) -> String {
    format!("MESSAGE sip:a@b SIP/2.0\r\nContent-Length: {}\r\n\r\n{body}", body.len())
}

/// Fails a test that would otherwise hang.
async fn soon<T>(future: impl Future<Output = T>) -> T {
    tokio::time::timeout(Duration::from_secs(20), future).await.expect("it never happened")
}

/// Runs `future` while the sockets are served and have nothing to report.
async fn quietly<T>(sockets: &mut Sockets, future: impl Future<Output = T>) -> T {
    tokio::select! {
        input = sockets.recv() => panic!("unexpected {input:?}"),
        output = soon(future) => output,
    }
}

async fn message(sockets: &mut Sockets) -> (Flow, Bytes) {
    match soon(sockets.recv()).await {
        Input::Message(flow, bytes) => (flow, bytes),
        other => panic!("expected a message, got {other:?}"),
    }
}

async fn undelivered(sockets: &mut Sockets) -> Transmit {
    match soon(sockets.recv()).await {
        Input::Undelivered(transmit) => transmit,
        other => panic!("expected a message back, got {other:?}"),
    }
}

async fn expect(stream: &mut TcpStream, expected: &str) {
    let mut bytes = vec![0; expected.len()];
    soon(stream.read_exact(&mut bytes)).await.unwrap();
    assert_eq!(String::from_utf8_lossy(&bytes), expected);
}

/// Everything up to an orderly close.
async fn rest(stream: &mut TcpStream) -> String {
    let mut text = String::new();
    soon(stream.read_to_string(&mut text)).await.unwrap();
    text
}
