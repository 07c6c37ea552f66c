//! An HTTP exchange as letters between nodes: a line of JSON, and then a piece of the body.

use bytes::Bytes;
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug)]
pub(super) struct Letter {
    /// The asker's number for the exchange.
    pub(super) exchange: u64,
    pub(super) head: Head,
    pub(super) body: Bytes,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) enum Head {
    Request {
        method: String,
        target: String,
    },
    /// With the whole body, unless that is a stream of events.
    Response {
        status: u16,
        headers: Vec<(String, String)>,
    },
    Events,
    /// The asker has stopped listening.
    Stop,
}

impl Letter {
    pub(super) fn write(&self) -> Vec<u8> {
        let line = serde_json::json!([self.exchange, self.head]).to_string();
        [line.as_bytes(), b"\n", &self.body].concat()
    }

    pub(super) fn read(octets: Vec<u8>) -> Option<Self> {
        let mut body = Bytes::from(octets);
        let line = body.split_to(memchr::memchr(b'\n', &body)? + 1);
        let (exchange, head) = serde_json::from_slice(&line).ok()?;
        Some(Self { exchange, head, body })
    }
}
