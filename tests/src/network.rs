//! Packets, and the network that carries, delays or loses them.

use std::{collections::BTreeMap, fmt, net::SocketAddr, time::Instant};

use bytes::Bytes;
use muster_sip::{Message, Transport};

/// A datagram, or one message of a stream.
#[derive(Clone, Debug)]
pub struct Packet {
    /// When it was sent.
    pub sent: Instant,
    /// The protocol.
    pub transport: Transport,
    /// The sender's listening address.
    pub from: SocketAddr,
    /// The receiver's.
    pub to: SocketAddr,
    /// The content.
    pub bytes: Bytes,
}

/// What the network does with a packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fate {
    /// It arrives at once.
    Deliver,
    /// It arrives this much later.
    Delay(std::time::Duration),
    /// It never arrives.
    Lose,
}

pub(crate) struct Network {
    pub(crate) fate: Box<dyn FnMut(&Packet) -> Fate>,
    pub(crate) record: Vec<Packet>,
    /// By time of arrival, then order of sending.
    in_flight: BTreeMap<(Instant, u64), Packet>,
    sent: u64,
}

impl Packet {
    /// The SIP message, if it is one.
    pub fn sip(&self) -> Option<Message> {
        Message::parse(self.bytes.clone()).ok()
    }

    /// The content as text.
    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.bytes).into_owned()
    }

    /// Whether the first line starts with `start`, such as `INVITE` or `SIP/2.0 200`.
    pub fn is(&self, start: &str) -> bool {
        self.bytes.starts_with(start.as_bytes())
    }

    /// Whether `text` occurs in it.
    pub fn contains(&self, text: &str) -> bool {
        self.bytes.windows(text.len()).any(|window| window == text.as_bytes())
    }
}

impl fmt::Display for Packet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:>17} -> {:<17} ", self.from.to_string(), self.to.to_string())?;
        let Some(message) = self.sip() else { return write!(f, "{} bytes", self.bytes.len()) };
        write!(f, "{} ({})", message.start_line(), message.get("CSeq").unwrap_or_default())?;
        message
            .all("Warning")
            .chain(message.all("Reason"))
            .try_for_each(|cause| write!(f, " {cause}"))
    }
}

impl Network {
    pub(crate) fn new() -> Self {
        Self {
            fate: Box::new(|_| Fate::Deliver),
            record: Vec::new(),
            in_flight: BTreeMap::new(),
            sent: 0,
        }
    }

    pub(crate) fn send(&mut self, packet: Packet) {
        self.record.push(packet.clone());
        self.sent += 1;
        let arrival = match (self.fate)(&packet) {
            Fate::Deliver => packet.sent,
            Fate::Delay(delay) => packet.sent + delay,
            Fate::Lose => return,
        };
        self.in_flight.insert((arrival, self.sent), packet);
    }

    pub(crate) fn next_arrival(&self) -> Option<Instant> {
        self.in_flight.first_key_value().map(|((arrival, _), _)| *arrival)
    }

    pub(crate) fn pop_arrived(&mut self, now: Instant) -> Option<Packet> {
        self.in_flight
            .first_entry()
            .filter(|entry| entry.key().0 <= now)
            .map(|entry| entry.remove())
    }
}

impl fmt::Debug for Network {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.record.iter().try_for_each(|packet| writeln!(f, "{packet}"))
    }
}
