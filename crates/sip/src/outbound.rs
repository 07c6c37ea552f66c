//! The outbound proxy: the first hop of every request outside a dialog (RFC 3261 §8.1.2).

use std::{borrow::Cow, iter};

use crate::{Agent, Settings, Target, Transport, Uri};

impl Target {
    /// The way of a request that starts something. A peer that must be reached by TLS is never
    /// handed to a proxy that is reached without it, and a pinned or certified one to none.
    pub(crate) fn outbound(&self, settings: &Settings) -> Cow<'_, Self> {
        let Some(proxy) = &settings.outbound_proxy else { return Cow::Borrowed(self) };
        let is_plain = || !Self::asks_for_tls(proxy);
        let is_the_proxy = self.route.is_empty() && is_bare(&self.uri, proxy);
        let is_direct = self.is_pinned() || self.certified_name().is_some();
        if is_the_proxy || is_direct || self.needs_tls() && is_plain() {
            return Cow::Borrowed(self);
        }
        // Nothing else would ask for TLS beyond the proxy.
        let secure_hop = self.secure_hop();
        let further = self.route.iter().chain(&secure_hop).skip_while(|hop| is_bare(hop, proxy));
        let route: Vec<Uri> = iter::once(proxy).chain(further).cloned().collect();
        Cow::Owned(Self::new(self.uri.clone()).through(route))
    }
}

impl Agent {
    /// Whether the outbound proxy is put before `target`.
    pub fn is_behind_proxy(&self, target: &Target) -> bool {
        matches!(target.outbound(self.settings()), Cow::Owned(_))
    }
}

/// Whether `uri` names the proxy, and holds no marker that the proxy may want to see again.
fn is_bare(uri: &Uri, proxy: &Uri) -> bool {
    let usual = if Target::asks_for_tls(proxy) { Transport::Tls } else { Transport::Udp };
    let port = |uri: &Uri| uri.port().unwrap_or(usual.default_port());
    let is_routing =
        |name: &str| ["lr", "transport", "orig"].iter().any(|it| it.eq_ignore_ascii_case(name));
    uri.host().eq_ignore_ascii_case(proxy.host())
        && port(uri) == port(proxy)
        && (uri.user().is_empty() || uri.user() == proxy.user())
        && uri.params().iter().all(|(name, _)| is_routing(name))
}
