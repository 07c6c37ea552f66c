//! The SIP core through which the server's own requests leave.

use muster_sip::{Flow, Listener, Scheme, Transport, Uri};

use super::{Fault, file};

/// `sip.core` as a Route. `orig` asks an S-CSCF to treat a request as one that starts in its
/// network (TS 24.229 §5.7.3); other proxies ignore it.
pub(super) fn route(sip: &file::Sip, listeners: &[Listener]) -> Result<Option<Uri>, Fault> {
    let Some(key) = &sip.core else { return Ok(None) };
    let core = &key.get_ref().0.0;
    check(core, listeners).map_err(|cause| Fault::at(key, cause))?;
    let missing = ["lr", "orig"].into_iter().filter(|name| core.params().get(name).is_none());
    let route = missing.fold(core.to_string(), |route, name| format!("{route};{name}"));
    route.parse().map(Some).map_err(|error| Fault::at(key, error))
}

fn check(core: &Uri, listeners: &[Listener]) -> Result<(), &'static str> {
    let named = core.params().get("transport").map_or(Some(Transport::Udp), Transport::from_name);
    let named = named.ok_or("the transport must be udp, tcp or tls")?;
    let transport = if core.scheme() == Scheme::Sips { Transport::Tls } else { named };
    let Some(ip) = core.ip() else { return Ok(()) };
    let address = (ip, core.port().unwrap_or(transport.default_port())).into();
    if listeners.iter().any(|listener| listener.address == address) {
        return Err("this is one of the server's own addresses");
    }
    let flow = Flow::towards(address, transport, listeners);
    flow.map(drop).ok_or("sip.listen has no listener of this IP version and transport to send from")
}
