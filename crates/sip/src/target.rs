//! How a peer is reached: the next hop, and whether it must be TLS (RFC 3261 §8.1.2, RFC 5630).

use std::{net::SocketAddr, sync::Arc};

use crate::{Flow, Listener, Scheme, Transport, Uri, locator::Name, transport::Way};

/// How to reach a peer: the Request-URI, the route set, and a path that is known to lead there.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Target {
    /// The Request-URI.
    pub uri: Uri,
    /// The proxies to pass, first hop first.
    pub route: Arc<[Uri]>,
    path: Path,
    /// What the next hop must prove on TLS, if not the host in its URI.
    tls_name: Option<Arc<str>>,
    /// Whether that name is the peer's own, wherever it is.
    is_certified: bool,
}

#[derive(Clone, Debug, PartialEq, Eq)]
enum Path {
    Unknown,
    Seen(Flow),
    Fixed(Flow),
    Pinned(Flow),
    ByWayOf(Uri),
}

impl Target {
    /// A peer that is reached at the address in its URI.
    pub fn new(uri: Uri) -> Self {
        Self {
            uri,
            route: Arc::default(),
            path: Path::Unknown,
            tls_name: None,
            is_certified: false,
        }
    }

    /// Passes these proxies first.
    pub fn through(self, route: impl Into<Arc<[Uri]>>) -> Self {
        Self { route: route.into(), ..self }
    }

    /// Remembers where the peer's message came from. That connection is reused, and that address
    /// stands in for a next hop that is a host name and does not resolve. A peer that was
    /// seen on TLS is reached by nothing else.
    pub fn seen_on(self, flow: Flow) -> Self {
        Self { path: Path::Seen(flow), ..self }
    }

    /// Sends on `flow` whatever the URIs say, as to an outbound proxy (RFC 3261 §8.1.2).
    pub fn fixed_to(self, flow: Flow) -> Self {
        Self { path: Path::Fixed(flow), ..self }
    }

    /// Sends nothing but to the peer on `flow`, whose word on addresses is not taken. Unlike with
    /// [`Target::fixed_to`], that holds for every dialog that a request to it begins.
    pub fn pinned_to(self, flow: Flow) -> Self {
        Self { path: Path::Pinned(flow), ..self }
    }

    /// Whether it is [pinned](Target::pinned_to).
    pub fn is_pinned(&self) -> bool {
        matches!(self.path, Path::Pinned(_))
    }

    /// Whether a request on `flow` comes from where this peer is, and no less securely.
    pub(crate) fn sends_on(&self, flow: Flow) -> bool {
        let is_there = match self.path {
            Path::Pinned(pinned) => pinned.remote == flow.remote,
            _ => [self.flow().map(|seen| seen.remote.ip()), self.next_hop().ip()]
                .contains(&Some(flow.remote.ip())),
        };
        is_there && (flow.is_secure() || !self.flow().is_some_and(|seen| seen.is_secure()))
    }

    /// Sends to wherever `proxy` leads, which may be a name, whatever the other URIs say. It adds
    /// no Route header; [`Target::through`] does.
    pub fn by_way_of(self, proxy: Uri) -> Self {
        Self { path: Path::ByWayOf(proxy), ..self }
    }

    /// On TLS, has the next hop prove `host` instead of the host in its URI.
    pub fn verified_as(self, host: &str) -> Self {
        Self { tls_name: Some(host.into()), ..self }
    }

    /// Like [`Target::verified_as`], for a peer that is known by `name` alone. It is reached without
    /// the outbound proxy, and must prove the name in its dialogs too, unless they have a route set.
    pub fn certified_as(self, name: &str) -> Self {
        Self { is_certified: true, ..self.verified_as(name) }
    }

    /// The name that it is [certified](Target::certified_as) under.
    pub(crate) fn certified_name(&self) -> Option<&str> {
        self.tls_name.as_deref().filter(|_| self.is_certified)
    }

    /// A loose route to the server that it is sent to by TLS, where no Route names that.
    pub(crate) fn secure_hop(&self) -> Option<Uri> {
        let server = match &self.path {
            _ if !self.route.is_empty() || !self.needs_tls() => return None,
            Path::Fixed(flow) => flow.remote.to_string(),
            Path::ByWayOf(hop) => match hop.port() {
                Some(port) => format!("{}:{port}", hop.host()),
                None => hop.host().to_owned(),
            },
            _ => return None,
        };
        format!("sips:{server};lr").parse().ok()
    }

    /// The flow that is known to lead to the peer.
    pub fn flow(&self) -> Option<Flow> {
        match self.path {
            Path::Unknown | Path::ByWayOf(_) => None,
            Path::Seen(flow) | Path::Fixed(flow) | Path::Pinned(flow) => Some(flow),
        }
    }

    /// The same peer as seen from `listeners`, which may have changed since the target was saved.
    pub fn seen_from(self, listeners: &[Listener]) -> Self {
        let is_ours = |flow: &Flow| listeners.iter().any(|listener| listener.address == flow.local);
        match self.flow().filter(|flow| !is_ours(flow)) {
            Some(old) => {
                let flow = Flow::towards(old.remote, old.transport, listeners);
                if self.is_pinned() {
                    return self.pinned_to(flow.unwrap_or(old));
                }
                // To forget that it was TLS would let a plain transport take its place.
                let flow = flow.or(Some(old).filter(Flow::is_secure));
                Self { path: flow.map_or(Path::Unknown, Path::Seen), ..self }
            }
            None => self,
        }
    }

    /// Whether the Request-URI or the first route is `sips:`, so our Contact must be (§8.1.1.8).
    pub(crate) fn is_sips(&self) -> bool {
        self.uri.scheme() == Scheme::Sips || self.first().scheme() == Scheme::Sips
    }

    pub(crate) fn asks_for_tls(uri: &Uri) -> bool {
        uri.scheme() == Scheme::Sips
            || uri.params().get("transport").is_some_and(|name| name.eq_ignore_ascii_case("tls"))
    }

    /// Whether nothing but TLS will do: a URI asks for it, or the peer is known to use it.
    pub(crate) fn needs_tls(&self) -> bool {
        self.uri.scheme() == Scheme::Sips
            || Self::asks_for_tls(self.first())
            || matches!(&self.path, Path::ByWayOf(proxy) if Self::asks_for_tls(proxy))
            || self.flow().is_some_and(|flow| flow.is_secure())
    }

    /// The way as far as it is known without a name server.
    pub(crate) fn resolve(&self, listeners: &[Listener]) -> Option<Way> {
        let (hop, secure) = (self.next_hop(), self.needs_tls());
        let host = self.host_to_prove();
        let known = self.flow().filter(|flow| flow.is_secure() == secure);
        if self.is_pinned() {
            // Once its connection has closed, the peer may be called at its own address.
            let dial = |flow: Flow| {
                let is_own = flow.transport.is_reliable() && hop.ip() == Some(flow.remote.ip());
                let port = hop.port().unwrap_or(flow.transport.default_port());
                if is_own { SocketAddr::new(flow.remote.ip(), port) } else { flow.remote }
            };
            return known.map(|flow| Way::back(hop.host(), flow, dial(flow)));
        }
        if let Path::Fixed(_) = self.path {
            return known.map(|flow| Way::to(host, flow, flow.remote));
        }
        let named = self.named_transport()?;
        let transport = if secure { Some(Transport::Tls) } else { named };
        let Some(ip) = hop.ip() else {
            let dial = |flow: Flow| (flow.remote.ip(), hop.port().unwrap_or(flow.remote.port()));
            return known.map(|flow| Way::back(host, flow, dial(flow).into()));
        };
        let chosen = transport.unwrap_or(Transport::Udp);
        let port = hop.port().unwrap_or(chosen.default_port());
        let address = SocketAddr::new(ip.to_canonical(), port);
        Some(match known.filter(|flow| flow.remote.ip() == address.ip()) {
            Some(flow) if transport.is_none_or(|named| named == flow.transport) => {
                let remote = if flow.transport.is_reliable() { flow.remote } else { address };
                Way::back(host, Flow { remote, ..flow }, address)
            }
            _ => Way::to(host, Flow::towards(address, chosen, listeners)?, address),
        })
    }

    /// What to look up, if the next hop is a domain name.
    pub(crate) fn name(&self) -> Option<Name> {
        let hop = self.next_hop();
        if matches!(self.path, Path::Fixed(_) | Path::Pinned(_))
            || hop.host().is_empty()
            || hop.ip().is_some()
        {
            return None;
        }
        let secure = self.needs_tls();
        let transport =
            self.named_transport()?.map(|named| if secure { Transport::Tls } else { named });
        Some(Name {
            host: hop.host().to_ascii_lowercase().into(),
            port: hop.port(),
            transport,
            secure,
        })
    }

    /// The ways to the addresses that [`Target::name`] stands for. The server on which the peer
    /// was seen comes first, since it may hold the dialog or the registration.
    pub(crate) fn ways(&self, addresses: &[Listener], listeners: &[Listener]) -> Vec<Way> {
        let host = self.host_to_prove();
        let way = |to: &Listener| {
            Some(Way::to(host, Flow::towards(to.address, to.transport, listeners)?, to.address))
        };
        let mut ways: Vec<Way> = addresses.iter().filter_map(way).collect();
        let Some(seen) = self.flow() else { return ways };
        let is_free = self.named_transport() == Some(None);
        let is_same = |way: &Way| (way.flow.transport, way.dial) == (seen.transport, seen.remote);
        let is_connected = |way: &Way| {
            seen.transport.is_reliable()
                && way.dial.ip() == seen.remote.ip()
                && (way.flow.transport == seen.transport || is_free && !way.flow.is_secure())
        };
        if let Some(at) =
            ways.iter().position(is_same).or_else(|| ways.iter().position(is_connected))
        {
            let dial = ways[at].dial;
            if ways[at].flow.transport == seen.transport {
                ways.remove(at);
            }
            ways.insert(0, Way::to(host, seen, dial));
        }
        ways
    }

    /// The host and port to which a request is handed.
    pub(crate) fn next_hop(&self) -> &Uri {
        match &self.path {
            Path::ByWayOf(proxy) => proxy,
            _ => self.first(),
        }
    }

    fn host_to_prove(&self) -> &str {
        self.tls_name.as_deref().unwrap_or_else(|| self.next_hop().host())
    }

    fn first(&self) -> &Uri {
        self.route.first().unwrap_or(&self.uri)
    }

    /// The next hop's `transport` parameter, if it has one; `None` for a transport that we lack.
    fn named_transport(&self) -> Option<Option<Transport>> {
        match self.next_hop().params().get("transport") {
            Some(name) => Transport::from_name(name).map(Some),
            None => Some(None),
        }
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
        target.resolve(&listeners).map(|way| (way.flow, way.dial.to_string()))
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

    #[test]
    fn a_peer_that_was_saved_on_tls_stays_on_it_when_the_listener_is_gone() {
        let listeners = [Listener { transport: Udp, address: "127.0.0.1:5060".parse().unwrap() }];
        let seen = flow(Transport::Tls, "127.0.0.1:5061", "127.0.0.2:40000");
        let target = Target::new("sip:a@127.0.0.3".parse().unwrap()).seen_on(seen);
        assert_eq!(target.seen_from(&listeners).resolve(&listeners), None);
    }
}
