//! Where messages come from and go to (RFC 3261 §18).

use std::{fmt, net::SocketAddr, sync::Arc};

use bytes::Bytes;

use crate::{Scheme, Uri};

pub(crate) const DEFAULT_PORT: u16 = 5060;

/// A transport protocol.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Transport {
    /// Datagrams, which transactions retransmit.
    Udp,
    /// A stream.
    Tcp,
}

impl Transport {
    /// Reads `udp` or `tcp` in any case.
    pub fn from_name(name: &str) -> Option<Self> {
        [Self::Udp, Self::Tcp].into_iter().find(|known| known.name().eq_ignore_ascii_case(name))
    }

    /// The name in a Via header.
    pub fn name(self) -> &'static str {
        match self {
            Self::Udp => "UDP",
            Self::Tcp => "TCP",
        }
    }

    /// Whether it is a stream, on which nothing is lost.
    pub fn is_reliable(self) -> bool {
        self != Self::Udp
    }
}

/// An address on which we receive, and from which we send.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Listener {
    /// The protocol.
    pub transport: Transport,
    /// The bound address.
    pub address: SocketAddr,
}

impl fmt::Display for Listener {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.transport.name().to_ascii_lowercase(), self.address)
    }
}

/// The two ends of a path.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Flow {
    /// The protocol.
    pub transport: Transport,
    /// Our listening address, also for a connection that we opened from another port.
    pub local: SocketAddr,
    /// The peer's address.
    pub remote: SocketAddr,
}

impl Flow {
    /// The flow to `remote` from the listener that fits best, if any has its address family.
    pub fn towards(
        remote: SocketAddr,
        transport: Transport,
        listeners: &[Listener],
    ) -> Option<Self> {
        let usable = listeners.iter().filter(|listener| {
            listener.address.is_ipv4() == remote.is_ipv4()
                // A connection needs only an address to start from, a datagram needs a socket.
                && (listener.transport == transport || transport.is_reliable())
        });
        let local = usable
            .min_by_key(|listener| {
                let loopback = listener.address.ip().is_loopback();
                (loopback != remote.ip().is_loopback(), listener.transport != transport)
            })?
            .address;
        Some(Self { transport, local, remote })
    }
}

/// A message for the driver to send. One that cannot be sent goes back to
/// [`Agent::handle_undelivered`](crate::Agent::handle_undelivered).
#[derive(Clone, Debug)]
pub struct Transmit {
    /// The path to use.
    pub flow: Flow,
    /// Where to connect if the flow is a stream that is not open.
    pub dial: SocketAddr,
    /// The whole message.
    pub bytes: Bytes,
}

/// How to reach a peer: the Request-URI, the route set, and a path that is known to lead there.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Target {
    /// The Request-URI.
    pub uri: Uri,
    /// The proxies to pass, first hop first.
    pub route: Arc<[Uri]>,
    path: Path,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Path {
    Unknown,
    Seen(Flow),
    Fixed(Flow),
}

impl Target {
    /// A peer that is reached at the address in its URI.
    pub fn new(uri: Uri) -> Self {
        Self { uri, route: Arc::default(), path: Path::Unknown }
    }

    /// Passes these proxies first.
    pub fn through(self, route: impl Into<Arc<[Uri]>>) -> Self {
        Self { route: route.into(), ..self }
    }

    /// Remembers where the peer's message came from. That connection is reused, and that address
    /// stands in for a next hop that is a host name.
    pub fn seen_on(self, flow: Flow) -> Self {
        Self { path: Path::Seen(flow), ..self }
    }

    /// Sends on `flow` whatever the URIs say, as to an outbound proxy (RFC 3261 §8.1.2).
    pub fn fixed_to(self, flow: Flow) -> Self {
        Self { path: Path::Fixed(flow), ..self }
    }

    /// The flow that is known to lead to the peer.
    pub fn flow(&self) -> Option<Flow> {
        match self.path {
            Path::Unknown => None,
            Path::Seen(flow) | Path::Fixed(flow) => Some(flow),
        }
    }

    /// The same peer as seen from `listeners`, which may have changed since the target was saved.
    pub fn seen_from(self, listeners: &[Listener]) -> Self {
        let is_ours = |flow: &Flow| listeners.iter().any(|listener| listener.address == flow.local);
        match self.flow().filter(|flow| !is_ours(flow)) {
            Some(old) => {
                let flow = Flow::towards(old.remote, old.transport, listeners);
                Self { path: flow.map_or(Path::Unknown, Path::Seen), ..self }
            }
            None => self,
        }
    }

    /// The flow for a request, and the address to dial if that flow is a closed stream.
    pub(crate) fn resolve(&self, listeners: &[Listener]) -> Option<(Flow, SocketAddr)> {
        let seen = match self.path {
            Path::Fixed(flow) => return Some((flow, flow.remote)),
            Path::Seen(flow) => Some(flow),
            Path::Unknown => None,
        };
        let hop = self.route.first().unwrap_or(&self.uri);
        if hop.scheme() == Scheme::Sips {
            return None;
        }
        let transport = match hop.params().get("transport") {
            Some(name) => Some(Transport::from_name(name)?),
            None => None,
        };
        let Some(ip) = hop.ip() else {
            let dial = |flow: Flow| (flow.remote.ip(), hop.port().unwrap_or(flow.remote.port()));
            return seen.map(|flow| (flow, dial(flow).into()));
        };
        let address = SocketAddr::new(ip.to_canonical(), hop.port().unwrap_or(DEFAULT_PORT));
        let flow = match seen.filter(|flow| flow.remote.ip() == address.ip()) {
            Some(flow) if transport.is_none_or(|named| named == flow.transport) => {
                if flow.transport.is_reliable() { flow } else { Flow { remote: address, ..flow } }
            }
            _ => Flow::towards(address, transport.unwrap_or(Transport::Udp), listeners)?,
        };
        Some((flow, address))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use Transport::{Tcp, Udp};

    fn flow(transport: Transport, local: &str, remote: &str) -> Flow {
        Flow { transport, local: local.parse().unwrap(), remote: remote.parse().unwrap() }
    }

    fn resolve(uri: &str, seen: Option<Flow>) -> Option<(Flow, String)> {
        let listeners = ["127.0.0.1:5060", "[::1]:5060"]
            .map(|address| Listener { transport: Udp, address: address.parse().unwrap() });
        let target = Target::new(uri.parse().unwrap());
        let target = seen.into_iter().fold(target, Target::seen_on);
        target.resolve(&listeners).map(|(flow, dial)| (flow, dial.to_string()))
    }

    #[test]
    fn the_uri_picks_address_family_port_and_transport() {
        let (found, _) = resolve("sip:a@[::1];transport=TCP", None).unwrap();
        assert_eq!(found, flow(Tcp, "[::1]:5060", "[::1]:5060"));
        let (found, _) = resolve("sip:a@127.0.0.2:5070", None).unwrap();
        assert_eq!(found, flow(Udp, "127.0.0.1:5060", "127.0.0.2:5070"));
    }

    #[test]
    fn the_peers_connection_is_reused_and_its_contact_is_the_fallback() {
        let seen = flow(Tcp, "127.0.0.1:5060", "127.0.0.2:40000");
        for uri in ["sip:a@127.0.0.2:5070", "sip:scscf.example:5070"] {
            assert_eq!(resolve(uri, Some(seen)), Some((seen, "127.0.0.2:5070".into())));
        }
    }

    #[test]
    fn a_secure_or_unknown_transport_is_never_replaced_by_a_plain_one() {
        for uri in ["sips:a@127.0.0.2", "sip:a@127.0.0.2;transport=tls", "sip:a@name.example"] {
            assert_eq!(resolve(uri, None), None, "{uri}");
        }
        let seen = flow(Udp, "127.0.0.1:5060", "127.0.0.2:5060");
        assert_eq!(resolve("sip:name.example;transport=tls", Some(seen)), None);
    }
}
