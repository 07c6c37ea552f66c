//! How many connections each address has, so that neither one host nor many strangers take them all.

use std::{
    collections::HashMap,
    fmt,
    net::{IpAddr, SocketAddr},
};

use super::Options;

/// One in this many places is kept for exempt addresses and for the connections that we open.
const KEPT: usize = 10;

pub(super) struct Census {
    pub(super) is_exempt: Box<dyn Fn(IpAddr) -> bool + Send + Sync>,
    counts: HashMap<IpAddr, usize>,
}

impl Census {
    /// Whether `peer`, which is not exempt, may add one to `total`. If not, the log says so.
    pub(super) fn admits(&self, peer: SocketAddr, total: usize, options: &Options) -> bool {
        let limit = options.max_connections_per_address;
        if self.counts.get(&peer.ip()).is_some_and(|&count| count >= limit) {
            tracing::info!(%peer, limit, "too many connections from one address");
            return false;
        }
        let limit = (options.max_connections - options.max_connections.div_ceil(KEPT)).max(1);
        if total >= limit {
            tracing::info!(%peer, limit, "the last connections are kept for cores and partners");
        }
        total < limit
    }

    pub(super) fn add(&mut self, address: IpAddr) {
        *self.counts.entry(address).or_default() += 1;
    }

    pub(super) fn remove(&mut self, address: IpAddr) {
        match self.counts.get_mut(&address) {
            Some(count @ 2..) => *count -= 1,
            _ => drop(self.counts.remove(&address)),
        }
    }
}

impl Default for Census {
    fn default() -> Self {
        Self { is_exempt: Box::new(|_| false), counts: HashMap::new() }
    }
}

impl fmt::Debug for Census {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.counts.fmt(f)
    }
}
