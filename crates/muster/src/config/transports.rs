//! How peers are found and reached: `[tls]`, `[dns]`, `[probe]`, and the URIs of next hops.

use std::{
    net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr},
    path::Path,
    str::FromStr,
};

use muster_media::{DataSettings, MsrpTls};
use muster_net::{
    dns,
    sip::Options,
    tls::{self, ClientAuth, Identity, Tls},
};
use muster_sip::{DnsSettings, Flow, Listener, Scheme, Transport, Uri};
use muster_system::Partner;
use toml::Spanned;

use super::{
    Fault,
    file::{self, ClientCertificates, File},
    set,
    values::{Listen, Text},
};

const DNS_PORT: u16 = 53;

/// The `sip:` or `sips:` URI of a next hop.
#[derive(Clone, Debug)]
pub(super) struct Hop(pub(super) Uri);

/// A domain name or an IP address, as in a URI.
#[derive(Clone, Debug)]
pub(super) struct Host(pub(super) String);

/// An address, with a port unless that is 53.
#[derive(Clone, Copy, Debug)]
pub(super) struct NameServer(SocketAddr);

impl FromStr for Hop {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let is_sip = |uri: &Uri| matches!(uri.scheme(), Scheme::Sip | Scheme::Sips);
        let uri = text.parse::<Uri>().ok().filter(|uri| is_sip(uri) && uri.headers().is_empty());
        uri.map(Self).ok_or("expected a sip: or sips: URI")
    }
}

impl FromStr for Host {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let uri = format!("sip:{text}").parse::<Uri>().ok();
        uri.filter(|uri| uri.host() == text && !text.contains('*'))
            .map(|_| Self(text.to_ascii_lowercase()))
            .ok_or("expected a host name such as \"sip.a.example\"")
    }
}

impl FromStr for NameServer {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let address =
            text.parse().or_else(|_| text.parse().map(|ip: IpAddr| (ip, DNS_PORT).into()));
        address
            .map(Self)
            .map_err(|_| "expected an address such as \"192.0.2.53\" or \"[::1]:5353\"")
    }
}

/// Reads the certificates, if `[tls]` names any, and checks that the listeners have what they need.
pub(super) fn tls(
    file: &File,
    folder: &Path,
    sip: &mut muster_sip::Settings,
    transport: &mut Options,
) -> Result<Option<Tls>, Fault> {
    let table = &file.tls;
    sip.tls_name = table.name.as_ref().map(|name| name.0.0.clone());
    if let Some(choice) = &table.client_certificates {
        transport.client_auth = match choice.get_ref() {
            ClientCertificates::Off => ClientAuth::Off,
            ClientCertificates::Optional => ClientAuth::Optional,
            ClientCertificates::Required => ClientAuth::Required,
        };
    }
    let path = |key: &Spanned<String>| folder.join(key.get_ref());
    let identity = match (&table.certificate, &table.key) {
        (None, Some(key)) => return Err(Fault::at(key, "tls.certificate is missing")),
        (chain, key) => chain
            .as_ref()
            .map(|chain| Identity { chain: path(chain), key: path(key.as_ref().unwrap_or(chain)) }),
    };
    let authorities = table.authorities.iter().flatten().map(path).collect();
    let mut settings = tls::Settings { identity, authorities, ..tls::Settings::default() };
    set(&mut settings.handshake_timeout, table.handshake_timeout);
    check_needs(file, &settings, transport.client_auth)?;

    let mut files = (table.certificate.iter().chain(&table.key))
        .chain(table.authorities.iter().flatten())
        .peekable();
    if files.peek().is_none() {
        return Ok(None);
    }
    Tls::load(settings).map(Some).map_err(|error| match files.find(|key| path(key) == error.path) {
        Some(key) => Fault::at(key, error),
        None => Fault::anywhere(error),
    })
}

fn check_needs(file: &File, tls: &tls::Settings, client_auth: ClientAuth) -> Result<(), Fault> {
    let is_tls = |listen: &&Spanned<Vec<Text<Listen>>>| {
        listen.get_ref().iter().any(|entry| entry.0.0.transport == Transport::Tls)
    };
    if let Some(listen) = file.sip.listen.as_ref().filter(is_tls).filter(|_| tls.identity.is_none())
    {
        return Err(Fault::at(listen, "a tls: listener needs tls.certificate"));
    }
    let mut names = file.partner.iter().filter_map(|partner| partner.tls_name.as_ref());
    if let Some(name) = names.next().filter(|_| client_auth == ClientAuth::Off) {
        return Err(Fault::at(
            name,
            "with tls.client_certificates off, no partner can prove a name",
        ));
    }
    let mut certified = file.partner.iter().filter(|partner| partner.tls_name.is_some());
    if let Some(partner) = certified.find(|partner| !is_secure(&partner.route.get_ref().0.0)) {
        return Err(Fault::at(&partner.route, "a partner with tls_name needs a sips: route"));
    }
    if !tls.authorities.is_empty() {
        return Ok(());
    }
    if let Some(route) = hops(file).find(|route| is_secure(&route.get_ref().0.0)) {
        return Err(Fault::at(route, "a server is verified by tls.authorities, which is missing"));
    }
    match file.tls.client_certificates.as_ref().filter(|_| client_auth == ClientAuth::Required) {
        Some(key) => {
            Err(Fault::at(key, "clients are verified by tls.authorities, which is missing"))
        }
        None => Ok(()),
    }
}

/// Sets up the lookup of names. A lab that is all on loopback, and whose file names no host, asks
/// no name server: none could lead it anywhere else.
pub(super) fn dns(
    file: &File,
    folder: &Path,
    sip: &mut muster_sip::Settings,
) -> Result<Option<dns::Settings>, Fault> {
    let file::Dns { name_servers, hosts_file, timeout } = &file.dns;
    let mut settings = dns::Settings::default();
    if let Some(servers) = name_servers {
        settings.name_servers.extend(servers.get_ref().iter().map(|server| server.0.0));
        if settings.name_servers.is_empty() {
            return Err(Fault::at(servers, "name one at least, or leave the key out"));
        }
    }
    if let Some(key) = hosts_file {
        let path = settings.hosts_file.insert(folder.join(key.get_ref()));
        std::fs::read(&path).map_err(|cause| {
            Fault::at(key, format_args!("cannot use {}: {cause}", path.display()))
        })?;
    }
    set(&mut settings.timeout, *timeout);
    let is_wanted = settings != dns::Settings::default()
        || sip.listeners.iter().any(|listener| !listener.address.ip().is_loopback())
        || hops(file).any(|route| route.get_ref().0.0.ip().is_none());
    sip.dns = is_wanted.then(|| DnsSettings {
        // NAPTR, SRV and addresses are asked in turn.
        timeout: 4 * settings.timeout,
        // Without an authority no server could be verified.
        may_choose_tls: file.tls.authorities.iter().flatten().next().is_some(),
        ..Default::default()
    });
    Ok(is_wanted.then_some(settings))
}

/// Sets what `[msrp]` says of TLS, which needs a certificate.
pub(super) fn msrp(file: &File, data: &mut DataSettings) -> Result<(), Fault> {
    let demand = file.msrp.require_tls.as_ref().filter(|key| *key.get_ref());
    data.tls = match (demand, &file.tls.certificate) {
        (Some(key), None) => return Err(Fault::at(key, "MSRP over TLS needs tls.certificate")),
        (Some(_), Some(_)) => MsrpTls::Required,
        (None, Some(_)) => MsrpTls::Optional,
        (None, None) => MsrpTls::Off,
    };
    data.tls_name = file.msrp.tls_name.as_ref().map(|name| name.0.0.clone());
    Ok(())
}

pub(super) fn probes(file: &File, engine: &mut muster_engine::Settings) {
    let (table, probes) = (&file.probe, &mut engine.probes);
    set(&mut probes.probing.interval, table.interval);
    set(&mut probes.probing.timeout, table.timeout);
    let by_default = file.sip.core.as_ref().map(|core| is_probed_by_default(&core.get_ref().0.0));
    set(&mut probes.core, table.core.or(by_default));
}

/// `sip.core` as a Route. `orig` asks an S-CSCF to treat a request as one that starts in its
/// network (TS 24.229 §5.7.3); other proxies ignore it.
pub(super) fn core(sip: &file::Sip, listeners: &[Listener]) -> Result<Option<Uri>, Fault> {
    let Some(key) = &sip.core else { return Ok(None) };
    let core = &key.get_ref().0.0;
    flow_to(core, listeners).map_err(|cause| Fault::at(key, cause))?;
    let missing = ["lr", "orig"].into_iter().filter(|name| core.params().get(name).is_none());
    let route = missing.fold(core.to_string(), |route, name| format!("{route};{name}"));
    route.parse().map(Some).map_err(|error| Fault::at(key, error))
}

/// Sets what a partner's entry says of the way to it, and of how it is known.
pub(super) fn partner(entry: &file::Partner, mut partner: Partner) -> Partner {
    let route = &entry.route.get_ref().0.0;
    if route.ip().is_none() {
        partner = partner.by_way_of(route.clone());
    }
    partner = match &entry.tls_name {
        Some(name) => partner.certified_as(&name.get_ref().0.0),
        None => partner.verified_as(route.host()),
    };
    if partner.tls_name.is_some() || entry.sources.is_some() {
        partner.sources = entry.sources.iter().flatten().map(|source| source.0.0).collect();
        partner.is_believed_at_route = false;
    }
    partner.is_probed = entry.probe.unwrap_or_else(|| is_probed_by_default(route));
    partner
}

/// The flow to a next hop. If that is a name, the remote address is unspecified.
pub(super) fn flow_to(hop: &Uri, listeners: &[Listener]) -> Result<Flow, &'static str> {
    let named = hop.params().get("transport").map_or(Some(Transport::Udp), Transport::from_name);
    let named = named.ok_or("the transport must be udp, tcp or tls")?;
    let transport = if is_secure(hop) { Transport::Tls } else { named };
    let port = hop.port().unwrap_or(transport.default_port());
    let flow = match hop.ip() {
        Some(ip) => Flow::towards((ip, port).into(), transport, listeners),
        None => {
            let is_free = transport == Transport::Udp && hop.params().get("transport").is_none();
            let others = listeners.iter().map(|listener| listener.transport).filter(|_| is_free);
            [transport].into_iter().chain(others).find_map(|transport| {
                let any = [IpAddr::V4(Ipv4Addr::UNSPECIFIED), IpAddr::V6(Ipv6Addr::UNSPECIFIED)];
                any.into_iter()
                    .find_map(|ip| Flow::towards((ip, port).into(), transport, listeners))
            })
        }
    };
    let flow =
        flow.ok_or("sip.listen has no listener of this IP version and transport to send from")?;
    if listeners.iter().any(|listener| listener.address == flow.remote) {
        return Err("this is one of the server's own addresses");
    }
    Ok(flow)
}

fn hops(file: &File) -> impl Iterator<Item = &Spanned<Text<Hop>>> {
    file.partner.iter().map(|partner| &partner.route).chain(&file.sip.core)
}

fn is_secure(hop: &Uri) -> bool {
    let named = hop.params().get("transport").and_then(Transport::from_name);
    hop.scheme() == Scheme::Sips || named == Some(Transport::Tls)
}

/// On loopback the peer is mostly SIPp, whose scenario fails on an OPTIONS that it does not expect.
fn is_probed_by_default(hop: &Uri) -> bool {
    !hop.ip().map_or(hop.host().eq_ignore_ascii_case("localhost"), |ip| ip.is_loopback())
}
