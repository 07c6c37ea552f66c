//! Bare sockets in a user's place, for what SIPp cannot see: binary parts, transports and silence.

use std::{
    io::{ErrorKind, Read, Write},
    net::{SocketAddr, TcpListener, UdpSocket},
    thread,
    time::{Duration, Instant},
};

use crate::process::PATIENCE;

pub(crate) fn udp(address: SocketAddr) -> UdpSocket {
    let socket = UdpSocket::bind(address).unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    socket
}

/// Takes one request and answers 200.
pub(crate) fn take_datagram(socket: &UdpSocket) -> Vec<u8> {
    let mut request = vec![0; 65_535];
    let (length, server) = socket.recv_from(&mut request).unwrap();
    request.truncate(length);
    socket.send_to(&response(&request, "200 OK"), server).unwrap();
    request
}

/// Takes one multipart request on a new connection and answers 200.
pub(crate) fn take_from_stream(listener: &TcpListener) -> Vec<u8> {
    listener.set_nonblocking(true).unwrap();
    let deadline = Instant::now() + PATIENCE;
    let mut stream = loop {
        match listener.accept() {
            Ok((stream, _)) => break stream,
            Err(error) => assert!(Instant::now() < deadline, "no connection came: {error}"),
        }
        thread::sleep(Duration::from_millis(5));
    };
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    let mut request = Vec::new();
    while !request.ends_with(b"--\r\n") {
        let mut byte = [0];
        stream.read_exact(&mut byte).unwrap();
        request.extend(byte);
    }
    stream.write_all(&response(&request, "200 OK")).unwrap();
    request
}

/// The datagrams that have come and were not taken.
pub(crate) fn drain(socket: &UdpSocket) -> Vec<Vec<u8>> {
    socket.set_nonblocking(true).unwrap();
    let mut buffer = [0; 65_535];
    let next = || match socket.recv(&mut buffer) {
        Err(error) if error.kind() == ErrorKind::WouldBlock => None,
        length => Some(buffer[..length.unwrap()].to_vec()),
    };
    std::iter::from_fn(next).collect()
}

/// A party that the server must leave alone.
pub(crate) struct Bystander(UdpSocket, TcpListener);

impl Bystander {
    pub(crate) fn at(address: SocketAddr) -> Self {
        Self(udp(address), TcpListener::bind(address).unwrap())
    }

    #[track_caller]
    pub(crate) fn assert_undisturbed(self) {
        self.1.set_nonblocking(true).unwrap();
        assert_eq!(self.1.accept().err().map(|error| error.kind()), Some(ErrorKind::WouldBlock));
        assert_eq!(drain(&self.0).first().map(|bytes| String::from_utf8_lossy(bytes)), None);
    }
}

pub(crate) fn response(request: &[u8], status: &str) -> Vec<u8> {
    let request = String::from_utf8_lossy(request);
    let is_copied = |line: &&str| {
        ["Via:", "From:", "To:", "Call-ID:", "CSeq:"].iter().any(|name| line.starts_with(name))
    };
    let headers: String = request.split_inclusive('\n').filter(is_copied).collect();
    format!("SIP/2.0 {status}\r\n{headers}Content-Length: 0\r\n\r\n").into()
}
