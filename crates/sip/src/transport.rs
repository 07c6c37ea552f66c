//! Where messages come from and go to (RFC 3261 §18).

use std::{fmt, net::SocketAddr, str::FromStr, sync::Arc};

use bytes::Bytes;

use crate::SyntaxError;

/// A transport protocol.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Transport {
    /// Datagrams, which transactions retransmit.
    Udp,
    /// A stream.
    Tcp,
    /// A stream that is encrypted, to a peer that is verified.
    Tls,
}

impl Transport {
    /// Reads `udp`, `tcp` or `tls` in any case.
    pub fn from_name(name: &str) -> Option<Self> {
        [Self::Udp, Self::Tcp, Self::Tls]
            .into_iter()
            .find(|known| known.name().eq_ignore_ascii_case(name))
    }

    /// The name in a Via header.
    pub fn name(self) -> &'static str {
        match self {
            Self::Udp => "UDP",
            Self::Tcp => "TCP",
            Self::Tls => "TLS",
        }
    }

    /// The port where none is written (RFC 3261 §19.1.2).
    pub fn default_port(self) -> u16 {
        if self == Self::Tls { 5061 } else { 5060 }
    }

    /// What a `sip:` URI needs in order to name this transport: nothing, or a parameter.
    pub fn uri_param(self) -> &'static str {
        match self {
            Self::Udp => "",
            Self::Tcp => ";transport=tcp",
            Self::Tls => ";transport=tls",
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

impl Listener {
    /// TCP needs only an address to start from. A datagram needs a socket, and a peer that we
    /// reach by TLS must be able to answer by TLS.
    pub(crate) fn can_send(&self, transport: Transport) -> bool {
        self.transport == transport
            || (self.transport, transport) == (Transport::Udp, Transport::Tcp)
    }
}

impl fmt::Display for Listener {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.transport.name().to_ascii_lowercase(), self.address)
    }
}

/// Reads what `Display` writes, such as `udp:127.0.0.1:5060`.
impl FromStr for Listener {
    type Err = SyntaxError;

    fn from_str(text: &str) -> Result<Self, SyntaxError> {
        let listener = text.split_once(':').and_then(|(name, address)| {
            Some(Self { transport: Transport::from_name(name)?, address: address.parse().ok()? })
        });
        listener.ok_or(SyntaxError("expected a transport, an address and a port"))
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
            listener.address.is_ipv4() == remote.is_ipv4() && listener.can_send(transport)
        });
        let local = usable
            .min_by_key(|listener| {
                let loopback = listener.address.ip().is_loopback();
                (loopback != remote.ip().is_loopback(), listener.transport != transport)
            })?
            .address;
        Some(Self { transport, local, remote })
    }

    /// Whether it is TLS.
    pub fn is_secure(&self) -> bool {
        self.transport == Transport::Tls
    }
}

/// A message for the driver to send. One that cannot be sent goes back to
/// [`Agent::handle_undelivered`](crate::Agent::handle_undelivered).
#[derive(Clone)]
pub struct Transmit {
    /// The path to use.
    pub flow: Flow,
    /// Where to connect if the flow is a stream that is not open.
    pub dial: SocketAddr,
    /// Present on TLS, and only there.
    pub tls: Option<TlsPeer>,
    /// The whole message.
    pub bytes: Bytes,
}

/// Who must be at the other end of a TLS connection.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TlsPeer {
    /// The host for which its certificate must be valid (RFC 5922 §7.3).
    pub name: Arc<str>,
    /// Whether the message goes back to the peer that was seen on the flow. That one connection
    /// will then do without a certificate, which most clients lack.
    pub was_seen: bool,
}

/// Where a server listens.
pub(crate) type Destination = (Transport, SocketAddr);

/// A [`Transmit`] without its bytes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Way {
    pub(crate) flow: Flow,
    pub(crate) dial: SocketAddr,
    tls: Option<TlsPeer>,
}

impl Way {
    /// To whoever proves to be `host`.
    pub(crate) fn to(host: &str, flow: Flow, dial: SocketAddr) -> Self {
        Self::new(host, flow, dial, false)
    }

    /// Back to the peer that was seen on `flow`; once that is closed, to `host`.
    pub(crate) fn back(host: &str, flow: Flow, dial: SocketAddr) -> Self {
        Self::new(host, flow, dial, true)
    }

    pub(crate) fn of(sent: &Transmit) -> Self {
        Self { flow: sent.flow, dial: sent.dial, tls: sent.tls.clone() }
    }

    pub(crate) fn destination(&self) -> Destination {
        (self.flow.transport, self.dial)
    }

    pub(crate) fn carry(self, bytes: impl Into<Bytes>) -> Transmit {
        Transmit { flow: self.flow, dial: self.dial, tls: self.tls, bytes: bytes.into() }
    }

    fn new(host: &str, flow: Flow, dial: SocketAddr, was_seen: bool) -> Self {
        let name = || if host.is_empty() { dial.ip().to_string().into() } else { host.into() };
        Self { flow, dial, tls: flow.is_secure().then(|| TlsPeer { name: name(), was_seen }) }
    }
}
