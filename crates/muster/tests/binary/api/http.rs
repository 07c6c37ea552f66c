//! HTTP/1.1 on a bare socket, so that a test decides every byte.

use std::{
    io::{BufRead, BufReader, Read, Write},
    net::{SocketAddr, TcpStream},
};

use serde_json::Value;

use crate::process::PATIENCE;

#[derive(Debug)]
pub(super) struct Answer {
    pub(super) status: u16,
    /// In lower case.
    pub(super) head: String,
    pub(super) json: Value,
}

/// An open event stream.
pub(super) struct Events(BufReader<TcpStream>);

pub(super) fn connect(server: SocketAddr) -> TcpStream {
    let stream = TcpStream::connect(server).unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    stream
}

/// Sends `request` as it is, and reads one answer.
pub(super) fn exchange(stream: &mut TcpStream, request: &str) -> Answer {
    stream.write_all(request.as_bytes()).unwrap();
    let mut reader = BufReader::new(stream);
    let head = read_head(&mut reader);
    let length = head.lines().find_map(|line| line.strip_prefix("content-length: "));
    let mut body = vec![0; length.map_or(0, |length| length.parse().unwrap())];
    reader.read_exact(&mut body).unwrap();
    let json = serde_json::from_slice(&body).unwrap_or_default();
    Answer { status: head[9..12].parse().unwrap(), head, json }
}

impl Answer {
    /// The detail of what must be an RFC 9457 problem with this status.
    #[track_caller]
    pub(super) fn problem(&self, status: u16) -> &str {
        assert_eq!((self.status, &self.json["status"]), (status, &status.into()), "{self:?}");
        assert!(self.head.contains("content-type: application/problem+json\r\n"), "{self:?}");
        assert!(self.json["type"] == "about:blank" && self.json["title"].is_string(), "{self:?}");
        self.json["detail"].as_str().unwrap()
    }
}

impl Events {
    /// HTTP/1.0 spares the test chunks.
    pub(super) fn open(server: SocketAddr, query: &str, headers: &str) -> Self {
        let mut stream = connect(server);
        write!(stream, "GET /api/v1/events{query} HTTP/1.0\r\nHost: {server}\r\n{headers}\r\n")
            .unwrap();
        let mut events = Self(BufReader::new(stream));
        let head = read_head(&mut events.0);
        assert!(head.contains(" 200 ") && head.contains("text/event-stream"), "{head}");
        assert_eq!(events.next().0, "ready");
        events
    }

    pub(super) fn next(&mut self) -> (String, Value) {
        let mut lines = (&mut self.0).lines().map(Result::unwrap);
        let name = lines.find_map(|line| Some(line.strip_prefix("event: ")?.to_owned())).unwrap();
        (name, lines.next().unwrap().strip_prefix("data: ").unwrap().parse().unwrap())
    }

    /// Passes over events until one of this name has all the fields of `wanted`.
    #[track_caller]
    pub(super) fn expect(&mut self, name: &str, wanted: Value) -> Value {
        let deadline = std::time::Instant::now() + PATIENCE;
        loop {
            assert!(std::time::Instant::now() < deadline, "no {name} with {wanted}");
            let (found, data) = self.next();
            if found == name && wanted.as_object().unwrap().iter().all(|(key, it)| data[key] == *it)
            {
                return data;
            }
        }
    }
}

fn read_head(reader: &mut impl BufRead) -> String {
    let mut head = String::new();
    while !head.ends_with("\r\n\r\n") {
        assert!(reader.read_line(&mut head).unwrap() > 0, "the connection ended after {head:?}");
    }
    head.to_lowercase()
}
