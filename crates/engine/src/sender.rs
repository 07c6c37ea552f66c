//! Who is believed to have sent a request.

use ipnet::IpNet;
use muster_bodies::{McId, Warning};
use muster_directory::User;
use muster_sip::{Flow, Reply, Request, StatusCode, Uri};
use muster_system::{Context, McRequest, PartnerId, Sender};

/// Refuses a source that is neither trusted nor a partner's, before its body is even read.
pub(crate) fn check_source(cx: &Context<'_>, trusted: &[IpNet], flow: Flow) -> Result<(), Reply> {
    let is_partner =
        || cx.system.partners().any(|(_, partner)| partner.sends_from(flow.remote.ip()));
    if is_trusted(trusted, flow) || is_partner() { Ok(()) } else { Err(untrusted(flow)) }
}

pub(crate) fn is_trusted(trusted: &[IpNet], flow: Flow) -> bool {
    trusted.iter().any(|network| network.contains(&flow.remote.ip()))
}

pub(crate) fn untrusted(flow: Flow) -> Reply {
    Reply::new(StatusCode::Forbidden)
        .warning(format_args!("{} is not a trusted address", flow.remote.ip()))
}

/// The identities that a request claims: P-Asserted-Identity, else From.
pub(crate) fn claims(request: &Request) -> Vec<Uri> {
    let mut claims: Vec<Uri> =
        request.addresses("P-Asserted-Identity").map(|address| address.uri()).collect();
    if claims.is_empty() {
        claims.push(request.from().uri());
    }
    claims
}

/// A core and a partner may share an address, so the claim picks the party and the address must
/// then bear it out.
pub(crate) fn identify(
    cx: &Context<'_>,
    trusted: &[IpNet],
    request: &McRequest,
) -> Result<Sender, Reply> {
    let (flow, claims) = (request.incoming.flow, claims(&request.incoming.request));
    let is_trusted = is_trusted(trusted, flow);
    if is_trusted
        && let Some(user) = claims.iter().find_map(|claim| claimed_user(cx, request, claim))
    {
        return match user.is_bound() {
            true => Ok(Sender::User(user.id().clone())),
            false => Err(request
                .refuse(Warning::UserUnknown, format_args!("{} is not registered", user.id()))),
        };
    }

    let mut at_address =
        cx.system.partners().filter(|(_, partner)| partner.sends_from(flow.remote.ip()));
    let partner = match claims.iter().find_map(|claim| claimed_partner(cx, claim)) {
        Some(id) if cx.system.partner(id).sends_from(flow.remote.ip()) => Some(id),
        Some(id) => {
            let cause = format!(
                "{} is not an address of {}",
                flow.remote.ip(),
                cx.system.partner(id).domain
            );
            return Err(Reply::new(StatusCode::Forbidden).warning(cause));
        }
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
        None if is_trusted => Err(request
            .refuse(Warning::UserUnknown, format_args!("{} is no user of this system", claims[0]))),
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
    user.ok_or_else(|| {
        Reply::new(StatusCode::Forbidden)
            .warning("a partner must name one of its own users as the caller")
    })
}

/// A trusted peer may also play our participating function, and name the user in the body.
fn claimed_user<'a>(cx: &'a Context<'_>, request: &McRequest, claim: &Uri) -> Option<&'a User> {
    let identity = claim.identity();
    cx.directory.user_by_impu(&identity).or_else(|| {
        cx.system.psis().service_of(&identity)?;
        cx.directory.user(request.info.calling_user_id.as_ref()?)
    })
}

fn claimed_partner(cx: &Context<'_>, claim: &Uri) -> Option<PartnerId> {
    let identity = claim.identity();
    let by_psi =
        cx.system.partners().find(|(_, partner)| partner.psis().service_of(&identity).is_some());
    by_psi
        .map(|(id, _)| id)
        .or_else(|| cx.system.partner_for(Some(&claim.host().to_ascii_lowercase())))
}
