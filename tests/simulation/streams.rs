//! The TCP connections of MSRP. They keep order, wait out a short partition, and can be reset.

use std::{
    collections::{BTreeMap, VecDeque},
    time::{Duration, Instant},
};

use bytes::Bytes;
use muster_media::msrp::{Action, ConnectionId, Endpoint};

use crate::{
    network::{Due, Network},
    setting::{Host, host_at},
};

const RETRANSMISSION: Duration = Duration::from_secs(2);
/// How long TCP tries before it tells the sender that the connection is gone.
const PATIENCE: Duration = Duration::from_secs(60);

/// One end of a connection. The other end's number differs in the lowest bit.
pub(crate) type Side = usize;

#[derive(Default)]
pub(crate) struct Streams {
    ends: Vec<End>,
    open: BTreeMap<(Host, ConnectionId), Side>,
}

struct End {
    host: Host,
    /// Absent before it is accepted, and once it is closed.
    id: Option<ConnectionId>,
    /// What is on its way here, and when it arrives.
    coming: VecDeque<(Instant, Segment)>,
}

enum Segment {
    Open,
    Accepted,
    Data(Bytes),
    Close,
}

impl Streams {
    pub(crate) fn host(&self, side: Side) -> Host {
        self.ends[side].host
    }

    /// Does the next thing that an endpoint wants, if any. `wrote` hears of what it sends.
    pub(crate) fn serve<K: Copy + Ord>(
        &mut self,
        network: &mut Network,
        host: Host,
        endpoint: &mut Endpoint<K>,
        mut wrote: impl FnMut(Host, &Bytes),
    ) -> bool {
        let Some(action) = endpoint.poll_action() else { return false };
        match action {
            Action::Connect(id, address) => {
                let side = self.ends.len();
                for (host, id) in [(host, Some(id)), (host_at(address), None)] {
                    self.ends.push(End { host, id, coming: VecDeque::new() });
                }
                self.open.insert((host, id), side);
                self.send(network, side ^ 1, Segment::Open);
            }
            Action::Wake(id) => {
                let Some(&side) = self.open.get(&(host, id)) else { return true };
                loop {
                    let mut bytes = Vec::new();
                    endpoint.poll_bytes(network.now, id, &mut bytes);
                    if bytes.is_empty() {
                        break;
                    }
                    let bytes = Bytes::from(bytes);
                    wrote(self.host(side ^ 1), &bytes);
                    self.send(network, side ^ 1, Segment::Data(bytes));
                }
                if self.ends[side].coming.front().is_some_and(|(due, _)| *due <= network.now) {
                    network.at(network.now, Due::Stream(side));
                }
            }
            Action::Close(id) => {
                if let Some(&side) = self.open.get(&(host, id)) {
                    self.forget(side);
                    self.send(network, side ^ 1, Segment::Close);
                }
            }
        }
        true
    }

    /// Hands over the next segment that has arrived. A host that is down has no endpoint.
    pub(crate) fn deliver<K: Copy + Ord>(
        &mut self,
        network: &mut Network,
        side: Side,
        endpoint: Option<&mut Endpoint<K>>,
    ) {
        let (now, peer, end) = (network.now, self.host(side ^ 1), &mut self.ends[side]);
        let Some(&(due, _)) = end.coming.front().filter(|(due, _)| *due <= now) else { return };
        let Some(endpoint) = endpoint.filter(|_| !network.is_cut(peer, end.host)) else {
            if now < due + PATIENCE {
                return network.after(RETRANSMISSION, Due::Stream(side));
            }
            let has_closed = matches!(end.coming.back(), Some((_, Segment::Close)));
            end.coming.clear();
            if !has_closed {
                self.send(network, side ^ 1, Segment::Close);
            }
            return;
        };
        if end.id.is_some_and(|id| !endpoint.wants_bytes(id)) {
            return;
        }
        let Some((_, segment)) = end.coming.pop_front() else { return };
        if let Some((next, _)) = end.coming.front() {
            network.at(*next, Due::Stream(side));
        }
        match (segment, end.id) {
            (Segment::Open, _) => {
                let id = *end.id.insert(endpoint.handle_accepted(now));
                self.open.insert((end.host, id), side);
                self.send(network, side ^ 1, Segment::Accepted);
            }
            (Segment::Accepted, Some(id)) => endpoint.handle_connected(now, id),
            (Segment::Data(bytes), Some(id)) => endpoint.handle_bytes(id, &bytes),
            (Segment::Close, Some(id)) => {
                endpoint.handle_closed(id);
                self.forget(side);
            }
            (Segment::Accepted | Segment::Data(_), None) => {
                self.send(network, side ^ 1, Segment::Close)
            }
            (Segment::Close, None) => {}
        }
    }

    /// Breaks some connection for both ends, with all that is on its way. Returns those ends.
    pub(crate) fn reset_any(&mut self, network: &mut Network) -> Option<[Host; 2]> {
        let side = network.dice.any(self.open.values().copied())?;
        Some([side, side ^ 1].map(|side| {
            self.ends[side].coming.clear();
            self.send(network, side, Segment::Close);
            self.host(side)
        }))
    }

    /// A host loses its power, so its peers are told nothing.
    pub(crate) fn forget_host(&mut self, host: Host) {
        for side in 0..self.ends.len() {
            if self.host(side) == host {
                self.forget(side);
            }
        }
    }

    fn forget(&mut self, side: Side) {
        let end = &mut self.ends[side];
        end.id.take().map(|id| self.open.remove(&(end.host, id)));
    }

    fn send(&mut self, network: &mut Network, to: Side, segment: Segment) {
        let (coming, due) = (&mut self.ends[to].coming, network.now + network.delay());
        if coming.is_empty() {
            network.at(due, Due::Stream(to));
        }
        coming.push_back((due, segment));
    }
}
