//! Who a peer is by its certificate.

use std::{borrow::Cow, sync::Arc};

use crate::syntax::ip_address;

/// The domain names and addresses for which a peer's certificate was verified. Cheap to clone.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct PeerNames(Option<Arc<[Box<str>]>>);

impl PeerNames {
    /// Whether `host` is one of them. A wildcard or a suffix matches nothing (RFC 5922 §7.2).
    pub fn contains(&self, host: &str) -> bool {
        let host = canonical(host);
        self.iter().any(|name| name.eq_ignore_ascii_case(&host))
    }

    /// Each in lower case, and an IPv6 address without brackets.
    pub fn iter(&self) -> impl Iterator<Item = &str> {
        self.0.iter().flat_map(|names| names.iter()).map(|name| &**name)
    }

    /// Whether the peer proved no name.
    pub fn is_empty(&self) -> bool {
        self.0.is_none()
    }
}

impl<S: AsRef<str>> FromIterator<S> for PeerNames {
    fn from_iter<I: IntoIterator<Item = S>>(hosts: I) -> Self {
        let name = |host: S| canonical(host.as_ref()).to_ascii_lowercase().into();
        let names: Arc<[Box<str>]> = hosts.into_iter().map(name).collect();
        Self((!names.is_empty()).then_some(names))
    }
}

fn canonical(host: &str) -> Cow<'_, str> {
    match ip_address(host) {
        Some(ip) => ip.to_canonical().to_string().into(),
        None => host.strip_suffix('.').unwrap_or(host).into(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_whole_name_matches_in_any_spelling() {
        let names = PeerNames::from_iter(["B.example", "*.c.example", "::1"]);
        assert!(["b.EXAMPLE.", "[0::1]"].iter().all(|host| names.contains(host)));
        assert!(!["x.b.example", "example", "x.c.example", ""].iter().any(|h| names.contains(h)));
    }
}
