//! How many connections each address has, so that one host cannot take them all.

use std::{
    collections::HashMap,
    fmt,
    net::{IpAddr, SocketAddr},
};

pub(super) struct Census {
    pub(super) is_exempt: Box<dyn Fn(IpAddr) -> bool + Send + Sync>,
    counts: HashMap<IpAddr, usize>,
}

impl Census {
    /// Whether `peer` may have one more. If not, the log says so.
    pub(super) fn admits(&self, peer: SocketAddr, limit: usize) -> bool {
        let count = self.counts.get(&peer.ip()).copied().unwrap_or(0);
        let admits = count < limit || (self.is_exempt)(peer.ip());
        if !admits {
            tracing::info!(%peer, limit, "too many connections from one address");
        }
        admits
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
