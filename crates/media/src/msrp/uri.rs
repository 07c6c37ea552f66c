//! MSRP URIs (RFC 4975 §6), and which of them we connect to.

use std::net::{IpAddr, SocketAddr};

use crate::plane::is_unicast;

const DEFAULT_PORT: u16 = 2855;

pub(super) fn last_uri(path: &str) -> &str {
    path.split_ascii_whitespace().next_back().unwrap_or_default()
}

/// The session-id of a path's last URI, or nothing.
///
/// It alone names a session, so a peer may have reached us by any address.
pub(super) fn session_in(path: &str) -> &str {
    let id = last_uri(path).split_once("://").and_then(|(_, rest)| rest.split_once('/'));
    id.and_then(|(_, id)| id.split(';').next()).unwrap_or_default()
}

/// Our host and port in a URI.
pub(crate) fn authority(address: SocketAddr, name: Option<&str>) -> String {
    name.map_or_else(|| address.to_string(), |name| format!("{name}:{}", address.port()))
}

/// The host of a URI, if that is `msrps` exactly when `secure`.
pub(crate) fn host_in(uri: &str, secure: bool) -> Option<&str> {
    Some(host_and_port(uri, secure)?.0)
}

fn host_and_port(uri: &str, secure: bool) -> Option<(&str, u16)> {
    let scheme = if secure { "msrps" } else { "msrp" };
    let (_, rest) = uri.split_once("://").filter(|(s, _)| s.eq_ignore_ascii_case(scheme))?;
    let authority = rest.split(['/', ';']).next()?.rsplit('@').next()?;
    match authority.rsplit_once(':').filter(|(_, port)| !port.ends_with(']')) {
        Some((name, port)) => Some((name, port.parse().ok()?)),
        None => Some((authority, DEFAULT_PORT)),
    }
}

/// Where such a URI leads. `host` stands in for a host name.
pub(crate) fn address_in(uri: &str, secure: bool, host: Option<IpAddr>) -> Option<SocketAddr> {
    let (name, port) = host_and_port(uri, secure)?;
    let ip = name.trim_matches(['[', ']']).parse().ok().or(host)?;
    Some(SocketAddr::new(ip.to_canonical(), port))
}

/// Whether an endpoint at `local` may be told to connect to `to`. What only this machine or its
/// link can reach is not opened to peers elsewhere.
pub(super) fn may_connect(local: SocketAddr, to: SocketAddr) -> bool {
    let is_link_local = |ip| match ip {
        IpAddr::V4(ip) => ip.is_link_local(),
        IpAddr::V6(ip) => ip.is_unicast_link_local(),
    };
    let (ours, theirs) = (local.ip(), to.ip());
    is_unicast(theirs)
        && to.port() != 0
        && to != local
        && theirs.is_ipv4() == ours.is_ipv4()
        && (!theirs.is_loopback() || ours.is_loopback())
        && (!is_link_local(theirs) || is_link_local(ours))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_uri_gives_its_address_and_session() {
        let host = "192.0.2.7".parse().ok();
        for (uri, address, session) in [
            ("msrp://192.0.2.1:7000/a/B+=;tcp", Some("192.0.2.1:7000"), "a/B+="),
            ("MSRP://ann@[2001:db8::1]:9/s;tcp;x=y", Some("[2001:db8::1]:9"), "s"),
            ("msrp://[2001:db8::1]/s;tcp", Some("[2001:db8::1]:2855"), "s"),
            ("msrp://host.example:81;tcp", Some("192.0.2.7:81"), ""),
            ("msrp://192.0.2.1:70000/s;tcp", None, "s"),
            ("msrps://192.0.2.1:7000/s;tcp", None, "s"),
        ] {
            assert_eq!(address_in(uri, false, host), address.map(|a| a.parse().unwrap()), "{uri}");
            assert_eq!(session_in(uri), session);
        }
    }

    #[test]
    fn a_peer_cannot_aim_us_at_ourselves_or_our_link() {
        let may = |local: &str, to: &str| may_connect(local.parse().unwrap(), to.parse().unwrap());
        assert!(may("192.0.2.1:2855", "198.51.100.1:7000"));
        assert!(may("127.0.0.1:2855", "127.0.0.1:7000"));
        for to in ["192.0.2.1:2855", "127.0.0.1:7000", "169.254.7.7:7000", "0.0.0.0:7000"] {
            assert!(!may("192.0.2.1:2855", to), "{to}");
        }
        assert!(!may("192.0.2.1:2855", "[2001:db8::1]:7000"));
        assert!(!may("[2001:db8::2]:2855", "[fe80::7]:7000"));
    }
}
