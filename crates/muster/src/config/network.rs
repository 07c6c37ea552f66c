//! Addresses and identities: ours, and our partners'.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use muster_bodies::{McId, Service};
use muster_directory::Rights;
use muster_media::Addresses;
use muster_net::sip::Options;
use muster_sip::{Listener, Transport};
use muster_system::{Partner, Psis, Role, System};

use super::{
    Fault,
    file::{self, File, ServiceName},
    set, transports,
};

const SIP_PORT: u16 = 5060;
const ADMIN_PORT: u16 = 8080;

pub(super) fn listeners(sip: &file::Sip) -> Result<Vec<Listener>, Fault> {
    let Some(listen) = &sip.listen else {
        let address = (Ipv4Addr::LOCALHOST, SIP_PORT).into();
        return Ok([Transport::Udp, Transport::Tcp]
            .map(|transport| Listener { transport, address })
            .into());
    };
    let listeners: Vec<Listener> = listen.get_ref().iter().map(|entry| entry.0.0).collect();
    match (1..listeners.len()).find(|&index| listeners[..index].contains(&listeners[index])) {
        Some(index) => Err(Fault::at(listen, format_args!("{} is listed twice", listeners[index]))),
        None if listeners.is_empty() => Err(Fault::at(listen, "at least one listener is needed")),
        None => Ok(listeners),
    }
}

pub(super) fn system(file: &File, listeners: &[Listener]) -> Result<System, Fault> {
    let domain = file.system.domain.as_ref();
    let domain = &domain
        .ok_or_else(|| Fault::anywhere("system.domain is missing; every other key has a default"))?
        .0
        .0;
    let mut system = System::new(domain.clone(), psis(domain, file.system.psi.as_ref())?);
    for entry in &file.partner {
        let partner = partner(entry, listeners)?;
        if partner.domain == system.domain
            || system.partners().any(|(_, other)| other.domain == partner.domain)
        {
            return Err(Fault::at(&entry.domain, "this system or another partner has that domain"));
        }
        system.add_partner(partner);
    }
    Ok(system)
}

/// Sets what `[sip]` says in the engine, and returns what it says of the transports.
pub(super) fn apply(sip: &file::Sip, engine: &mut muster_engine::Settings) -> Options {
    engine.trusted = match &sip.trusted {
        Some(trusted) => trusted.iter().map(|network| network.0.0).collect(),
        None => [IpAddr::V4(Ipv4Addr::LOCALHOST), IpAddr::V6(Ipv6Addr::LOCALHOST)]
            .map(Into::into)
            .into(),
    };
    set(&mut engine.sip.udp_limit, sip.udp_limit);
    set(&mut engine.sip.max_transactions, sip.max_transactions);
    set(&mut engine.max_expires, sip.max_expires);
    let mut options = Options::default();
    set(&mut options.max_message_size, sip.max_message_size);
    set(&mut options.max_connections, sip.max_connections);
    set(&mut options.keep_alive, sip.keep_alive);
    options
}

pub(super) fn media(file: &File, listeners: &[Listener]) -> Result<Addresses, Fault> {
    let media = &file.media;
    let address = media.address.as_ref().map(|address| address.get_ref().0);
    let mut addresses = Addresses::new(address.unwrap_or(first_address(listeners)));
    set(&mut addresses.advertised, media.advertise.as_ref().map(|address| address.get_ref().0));
    if let Some(named) =
        media.advertise.as_ref().or(media.address.as_ref()).filter(|_| !addresses.can_advertise())
    {
        return Err(Fault::at(
            named,
            "clients need one address, of the bound one's IP version, in media.advertise",
        ));
    }
    set(&mut addresses.msrp_port, file.msrp.port);
    addresses.msrp_port_is_fixed = file.msrp.port.is_some();
    addresses.msrp_tls_port = file.msrp.tls_port.map(Into::into);
    if let Some(ports) = &media.ports {
        let [first, last] = ports.get_ref()[..] else {
            return Err(Fault::at(ports, "expected [first, last]"));
        };
        addresses.ports = first.get()..=last.get();
        if addresses.rtp_ports().next().is_none() {
            return Err(Fault::at(
                ports,
                "the range has no room for a call, which takes a block of four ports",
            ));
        }
    }
    Ok(addresses)
}

/// By default on loopback, and on the SIP address if that is loopback: two lab systems then differ.
pub(super) fn admin(admin: &file::Admin, listeners: &[Listener]) -> SocketAddr {
    let address = Some(first_address(listeners))
        .filter(IpAddr::is_loopback)
        .unwrap_or(Ipv4Addr::LOCALHOST.into());
    admin.listen.as_ref().map_or((address, ADMIN_PORT).into(), |listen| listen.0)
}

fn first_address(listeners: &[Listener]) -> IpAddr {
    listeners.first().map_or(Ipv4Addr::LOCALHOST.into(), |listener| listener.address.ip())
}

fn psis(domain: &str, chosen: Option<&file::Psis>) -> Result<Psis, Fault> {
    let mut psis = Psis::at(domain).map_err(Fault::anywhere)?;
    let Some(chosen) = chosen else { return Ok(psis) };
    for (service, role, uri) in [
        (Service::Mcptt, Role::Participating, &chosen.mcptt_pf),
        (Service::Mcptt, Role::Controlling, &chosen.mcptt_cf),
        (Service::Mcdata, Role::Participating, &chosen.mcdata_pf),
        (Service::Mcdata, Role::Controlling, &chosen.mcdata_cf),
    ] {
        uri.iter().for_each(|uri| psis.set(service, role, uri.0.0.clone()));
    }
    Ok(psis)
}

fn partner(entry: &file::Partner, listeners: &[Listener]) -> Result<Partner, Fault> {
    let (domain, route) = (&entry.domain.get_ref().0.0, &entry.route.get_ref().0.0);
    let flow =
        transports::flow_to(route, listeners).map_err(|cause| Fault::at(&entry.route, cause))?;
    let proxy = route.params().get("lr").map(|_| route.clone());
    let partner = Partner::new(domain.clone(), psis(domain, entry.psi.as_ref())?, flow, proxy);
    let mut partner = transports::partner(entry, partner);

    let policy = &mut partner.policy;
    let service = |name: &ServiceName| {
        if *name == ServiceName::Mcptt { Service::Mcptt } else { Service::Mcdata }
    };
    set(
        &mut policy.services,
        entry.services.as_ref().map(|names| names.iter().map(service).collect::<Vec<_>>()),
    );
    set(&mut policy.ask, entry.ask);
    set(&mut policy.answer, entry.answer);
    set(&mut policy.bundle, entry.bundle);
    policy.expose = entry.expose.as_ref().map(|criteria| criteria.get_ref().0.clone());
    for (user, rights) in &entry.grant {
        let id = user.get_ref().parse::<McId>().map_err(|error| Fault::at(user, error))?;
        if !id.domain().is_some_and(|own| own == domain || own.ends_with(&format!(".{domain}"))) {
            return Err(Fault::at(user, format_args!("this is no user of {domain}")));
        }
        policy
            .grants
            .insert(id, rights.iter().fold(Rights::default(), |all, right| all.with(right.0)));
    }
    Ok(partner)
}
