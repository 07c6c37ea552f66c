//! Datagrams that wait for the driver, in buffers that are used again and again.

use std::{collections::VecDeque, net::SocketAddr, ops::Range};

/// One datagram for one or more receivers.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Transmit<'a> {
    /// Our port that it leaves from.
    pub port: u16,
    /// Who gets it. An address that several legs share appears once for each.
    pub to: &'a [SocketAddr],
    /// What they get.
    pub payload: &'a [u8],
}

#[derive(Debug, Default)]
pub(crate) struct Outbox {
    waiting: VecDeque<Waiting>,
    addresses: Vec<SocketAddr>,
    payloads: Vec<u8>,
}

#[derive(Debug)]
struct Waiting {
    port: u16,
    to: Range<usize>,
    payload: Range<usize>,
}

impl Outbox {
    /// Queues what `write` appends, unless it is for nobody.
    pub(crate) fn push(
        &mut self,
        port: u16,
        to: impl IntoIterator<Item = SocketAddr>,
        write: impl FnOnce(&mut Vec<u8>),
    ) {
        if self.waiting.is_empty() {
            self.addresses.clear();
            self.payloads.clear();
        }
        let (first_address, first_byte) = (self.addresses.len(), self.payloads.len());
        self.addresses.extend(to);
        let to = first_address..self.addresses.len();
        if !to.is_empty() {
            write(&mut self.payloads);
            self.waiting.push_back(Waiting { port, to, payload: first_byte..self.payloads.len() });
        }
    }

    pub(super) fn pop(&mut self) -> Option<Transmit<'_>> {
        let Waiting { port, to, payload } = self.waiting.pop_front()?;
        Some(Transmit { port, to: &self.addresses[to], payload: &self.payloads[payload] })
    }
}
