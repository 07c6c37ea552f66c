//! Who is believed to have sent a request.

use ipnet::IpNet;
use muster_bodies::{McId, Warning};
use muster_directory::{Binding, User};
use muster_sip::{Address, Flow, Incoming, Reply, Request, StatusCode, Uri};
use muster_system::{Context, McRequest, Partner, PartnerId, Sender};

use crate::{access, engine::Procedures};

/// Refuses, before its body is even read, a request that is not from a trusted address, a partner,
/// or a user who proves a password. Such a user's request is marked as direct.
pub(crate) fn check_source(
    procedures: &mut Procedures,
    cx: &mut Context<'_>,
    incoming: &mut Incoming,
) -> Result<(), Reply> {
    if is_trusted(&procedures.trusted, incoming.flow) {
        return Ok(());
    }
    // A partner may name one of our users in From, and a client may share its address.
    let is_partner = |claim: &Uri| {
        claimed_partner(cx, claim).is_some_and(|id| is_from(cx.system.partner(id), incoming))
    };
    if claims(&incoming.request).iter().any(is_partner) {
        return Ok(());
    }
    let from = incoming.request.from().uri().identity();
    match procedures.access.challenge(cx, incoming, &from) {
        Some(verdict) => verdict.map(|()| incoming.request.mark_direct()),
        None if cx.system.partners().any(|(_, partner)| is_from(partner, incoming)) => Ok(()),
        None => Err(untrusted(incoming.flow)),
    }
}

pub(crate) fn is_from(partner: &Partner, incoming: &Incoming) -> bool {
    partner.is_sender(incoming.flow, incoming.request.peer_names())
}

pub(crate) fn is_trusted(trusted: &[IpNet], flow: Flow) -> bool {
    trusted.iter().any(|network| network.contains(&flow.remote.ip()))
}

pub(crate) fn untrusted(flow: Flow) -> Reply {
    Reply::new(StatusCode::Forbidden)
        .warning(format_args!("{} is not a trusted address", flow.remote.ip()))
}

/// The identities that a request claims: the user for whom the core originates it (RFC 5502), then
/// P-Asserted-Identity, else From. A direct client has proved its From, and nothing else.
pub(crate) fn claims(request: &Request) -> Vec<Uri> {
    let asserted = request.addresses("P-Asserted-Identity").filter(|_| !request.is_direct());
    let mut claims: Vec<Uri> = asserted.map(|address| address.uri()).collect();
    if claims.is_empty() {
        claims.push(request.from().uri());
    }
    let is_originating = |served: &Address<'_>| {
        served.params.get("sescase").is_some_and(|case| case.eq_ignore_ascii_case("orig"))
    };
    let served = request.addresses("P-Served-User").filter(|_| !request.is_direct());
    claims.splice(..0, served.filter(is_originating).take(1).map(|served| served.uri()));
    claims
}

/// A core and a partner may share an address, so the claim picks the party and the address must
/// then bear it out.
pub(crate) fn identify(
    procedures: &Procedures,
    cx: &Context<'_>,
    request: &McRequest,
) -> Result<Sender, Reply> {
    let incoming = &request.incoming;
    let (flow, claims) = (incoming.flow, claims(&incoming.request));
    let is_trusted = is_trusted(&procedures.trusted, flow);
    if (is_trusted || incoming.request.is_direct())
        && let Some(user) =
            claims.iter().find_map(|claim| claimed_user(procedures, cx, request, claim))
    {
        return user.map(Sender::User);
    }

    let mut at_address = cx.system.partners().filter(|(_, partner)| is_from(partner, incoming));
    let partner = match claims.iter().find_map(|claim| claimed_partner(cx, claim)) {
        Some(id) if is_from(cx.system.partner(id), incoming) => Some(id),
        Some(id) => return Err(impostor(cx.system.partner(id), incoming)),
        // Older releases put the caller's IMPU there, and then only the address tells.
        None => at_address
            .next()
            .filter(|_| !is_trusted && at_address.next().is_none())
            .map(|(id, _)| id),
    };
    match partner.map(|id| (id, cx.system.partner(id))) {
        Some((id, partner)) if partner.shares(request.service) => Ok(Sender::Partner(id)),
        Some((_, partner)) => {
            let cause = format_args!("{} is not shared with {}", request.service, partner.domain);
            Err(request.refuse(Warning::NotAuthorisedWithPartner, cause))
        }
        None if is_trusted => {
            let cause = format!("{} is no user of this system", claims[0].identity());
            Err(request.refuse(Warning::UserUnknown, cause))
        }
        None => Err(untrusted(flow)),
    }
}

/// The user for whom a partner's participating function speaks, who must be one of its own.
pub(crate) fn partner_user(
    cx: &Context<'_>,
    request: &McRequest,
    partner: PartnerId,
) -> Result<McId, Reply> {
    let user =
        request.info.calling_user_id.clone().filter(|user| cx.partner_of(user) == Some(partner));
    user.ok_or_else(foreign_caller)
}

/// The refusal of a partner's request in the name of someone it cannot speak for.
pub(crate) fn foreign_caller() -> Reply {
    Reply::new(StatusCode::Forbidden)
        .warning("a partner must name one of its own users as the caller")
}

/// The user whom `claim` names, if any. They must have a client there that may use the service.
fn claimed_user(
    procedures: &Procedures,
    cx: &Context<'_>,
    request: &McRequest,
    claim: &Uri,
) -> Option<Result<McId, Reply>> {
    let (identity, service) = (claim.identity(), request.service);
    let serves = |binding: &Binding| {
        binding.serves(service) && procedures.access.may_use(&request.incoming, binding)
    };
    let (user, is_served): (&User, _) = match procedures.access.user_at(cx.directory, &identity) {
        Some(user) => (user, user.bound_at(&identity).any(serves)),
        // A trusted peer may also play our participating function, and name the user in the body.
        None => {
            cx.system.psis().service_of(&identity)?;
            let user = cx.directory.user(request.info.calling_user_id.as_ref()?)?;
            (user, user.bindings().iter().any(serves))
        }
    };
    let id = user.id();
    let refuse = |cause| Err(request.refuse(Warning::UserUnknown, cause));
    Some(match (is_served, user.is_bound()) {
        (true, _) if request.incoming.request.is_direct() => {
            access::check_signalling(request, id).map(|()| id.clone())
        }
        (true, _) => Ok(id.clone()),
        (false, true) => refuse(format!("{id} is not authorised for {service} at {identity}")),
        (false, false) => refuse(format!("{id} is not registered")),
    })
}

fn impostor(partner: &Partner, incoming: &Incoming) -> Reply {
    let (forbidden, domain) = (Reply::new(StatusCode::Forbidden), &partner.domain);
    match partner.tls_name.as_ref().filter(|name| !incoming.request.peer_names().contains(name)) {
        Some(name) => forbidden.warning(format_args!(
            "{domain} is believed only over TLS with a certificate for {name}"
        )),
        None => forbidden
            .warning(format_args!("{} is not an address of {domain}", incoming.flow.remote.ip())),
    }
}

pub(crate) fn claimed_partner(cx: &Context<'_>, claim: &Uri) -> Option<PartnerId> {
    let identity = claim.identity();
    let by_psi =
        cx.system.partners().find(|(_, partner)| partner.psis().service_of(&identity).is_some());
    by_psi
        .map(|(id, _)| id)
        .or_else(|| cx.system.partner_for(Some(&claim.host().to_ascii_lowercase())))
}
