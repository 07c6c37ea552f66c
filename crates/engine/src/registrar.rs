//! The built-in registrar (RFC 3261 §10.3), which also takes an S-CSCF's third-party REGISTER
//! (TS 24.229 §5.4.1.7). A binding serves both services.

use std::time::{Duration, Instant};

use muster_bodies::{McId, Service, Warning};
use muster_directory::{BindError, Binding, Bound, User};
use muster_sip::{
    Address, Incoming, Message, Reply, Request, Scheme, StatusCode, Target, Uri, delta_seconds,
};
use muster_system::{Context, McRequest, parts_of, refuse};

use crate::{engine::Procedures, sender};

const DEFAULT_EXPIRES: u32 = 3600;

/// What the client's own REGISTER says about MC services.
#[derive(Debug, Default)]
struct Authorisation {
    services: Vec<Service>,
    client_id: Option<Box<str>>,
}

pub(crate) fn handle_register(
    procedures: &mut Procedures,
    cx: &mut Context<'_>,
    incoming: &Incoming,
) -> Result<(), Reply> {
    let (request, flow) = (&incoming.request, incoming.flow);
    if !sender::is_trusted(&procedures.trusted, flow) {
        return Err(sender::untrusted(flow));
    }
    let authorisation = Authorisation::read(request)?;
    let service = authorisation.services.first().copied().unwrap_or(Service::Mcptt);
    let (user, third_party) = registrant(cx, request, service)?;
    let (id, impu) = (user.id().clone(), user.impu().parse::<Uri>().map_err(bad_request)?);

    // Every Contact is checked before any is bound, so that a refusal changes nothing.
    let mut bindings = Vec::new();
    for contact in request.addresses("Contact") {
        let expires = contact.params.get("expires").and_then(delta_seconds).or(request.expires());
        let expires = Duration::from_secs(expires.unwrap_or(DEFAULT_EXPIRES).into())
            .min(procedures.max_expires);
        let target = match third_party {
            true => Target::new(impu.clone()).through([loose_route(&contact)?]),
            false => Target::new(sip_uri(&contact)?)
                .through(request.addresses("Path").map(|hop| hop.uri()).collect::<Vec<_>>()),
        };
        let client_id = authorisation.client_id.clone().or_else(|| instance_of(&contact));
        bindings.push(Binding {
            key: contact.uri().as_str().into(),
            target: target.seen_on(flow),
            expires: cx.now + expires,
            client_id: client_id.filter(|_| !third_party),
            call_id: request.call_id().into(),
            cseq: request.cseq(),
        });
    }
    let remove_all = request.has("Contact", "*");
    if remove_all && (request.expires() != Some(0) || !bindings.is_empty()) {
        return Err(bad_request("Contact: * must stand alone, with Expires: 0"));
    }
    let touched = |old: &&Binding| remove_all || bindings.iter().any(|new| new.key == old.key);
    if user
        .bindings()
        .iter()
        .filter(touched)
        .any(|old| *old.call_id == *request.call_id() && old.cseq >= request.cseq())
    {
        return Err(Reply::new(StatusCode::ServerInternalError)
            .warning("a later REGISTER of this Call-ID has been seen"));
    }

    if remove_all {
        cx.directory.unbind_all(cx.now, &id);
    }
    let mut new = Vec::new();
    for binding in bindings {
        let target = binding.target.clone();
        match bind(cx, &id, binding) {
            Ok(Some(Bound::New)) => new.push(target),
            Ok(_) => {}
            Err(error) => return Err(refuse(service, Warning::TooManyAuthorisations, error)),
        }
    }
    let Some(user) = cx.directory.user(&id) else { return Ok(()) };
    tracing::debug!(user = %id, call_id = request.call_id(), clients = user.bindings().len(), "registered");
    cx.sip.respond(cx.now, incoming.key, accepted(cx.now, request, user, third_party));
    new.iter().for_each(|target| {
        procedures.locations.configure(cx, &id, target, &authorisation.services)
    });
    Ok(())
}

/// The user in To, and whether someone else registers them. Some clients put the server in To.
fn registrant<'a>(
    cx: &'a Context<'_>,
    request: &Request,
    service: Service,
) -> Result<(&'a User, bool), Reply> {
    let to = request.to().uri();
    if to.scheme() == Scheme::Other {
        return Err(bad_request("To must be a sip: or tel: URI"));
    }
    let (directory, identity) = (&*cx.directory, to.identity());
    if let Some(user) = directory.user_by_impu(&identity) {
        return Ok((user, request.from().uri().identity() != identity));
    }
    let is_server = cx.system.psis().service_of(&identity).is_some()
        || to.ip().is_some()
        || to.user().is_empty();
    let claimed =
        sender::claims(request).iter().find_map(|claim| directory.user_by_impu(&claim.identity()));
    claimed.filter(|_| is_server).map(|user| (user, false)).ok_or_else(|| {
        refuse(service, Warning::UserUnknown, format_args!("{identity} is no user of this system"))
    })
}

/// Binds, or with no time left unbinds. A client that has moved loses its former binding.
fn bind(cx: &mut Context<'_>, id: &McId, binding: Binding) -> Result<Option<Bound>, BindError> {
    if binding.expires <= cx.now {
        cx.directory.unbind(cx.now, id, &binding.key);
        return Ok(None);
    }
    let existing = cx.directory.user(id).map(User::bindings).unwrap_or_default();
    let moved = |old: &&Binding| {
        old.client_id.is_some() && old.client_id == binding.client_id && old.key != binding.key
    };
    let former = existing.iter().find(moved).map(|old| old.key.clone());
    // A refresh may come without a body.
    let known =
        existing.iter().find(|old| old.key == binding.key).and_then(|old| old.client_id.clone());
    let binding = Binding { client_id: binding.client_id.or(known), ..binding };
    // The new binding comes first, so that the user is never logged off in between.
    let bound = cx.directory.bind(cx.now, id, binding.clone());
    match former {
        Some(key) if cx.directory.unbind(cx.now, id, &key) && bound.is_err() => {
            cx.directory.bind(cx.now, id, binding).map(Some)
        }
        _ => bound.map(Some),
    }
}

fn accepted(now: Instant, request: &Request, user: &User, third_party: bool) -> Reply {
    let reply = Reply::new(StatusCode::OK).with(|content| match request.has("Supported", "path") {
        true => content.copy_headers(request, &["Path"]),
        false => content,
    });
    let reply = reply.with(|content| {
        content.optional_header("Expires", request.expires().filter(|_| third_party))
    });
    user.bindings().iter().fold(reply, |reply, binding| {
        let expires = binding.expires.saturating_duration_since(now).as_secs();
        reply.header("Contact", format_args!("<{}>;expires={expires}", binding.key))
    })
}

impl Authorisation {
    /// Reads the info bodies of a REGISTER, or of the REGISTER that it encloses.
    fn read(request: &Request) -> Result<Self, Reply> {
        let mut parts = parts_of(request)?;
        let enclosed =
            parts.iter().filter(|part| part.is("message/sip")).find_map(
                |part| match Message::parse(part.body.clone()) {
                    Ok(Message::Request(register)) => register.parts().ok(),
                    _ => None,
                },
            );
        parts = enclosed.unwrap_or(parts);
        let mut authorisation = Self::default();
        for service in
            Service::ALL.into_iter().filter(|service| parts.get(service.info_type()).is_some())
        {
            let client_id = McRequest::info_in(&parts, service)?.client_id.map(Box::from);
            authorisation.client_id = authorisation.client_id.or(client_id);
            authorisation.services.push(service);
        }
        Ok(authorisation)
    }
}

fn sip_uri(contact: &Address<'_>) -> Result<Uri, Reply> {
    Some(contact.uri())
        .filter(|uri| uri.scheme() == Scheme::Sip)
        .ok_or_else(|| bad_request("a Contact must be a sip: URI"))
}

/// The S-CSCF's Contact, as a Route to the user.
fn loose_route(contact: &Address<'_>) -> Result<Uri, Reply> {
    let uri = sip_uri(contact)?;
    match uri.params().get("lr") {
        Some(_) => Ok(uri),
        None => format!("{};lr", uri.without_headers()).parse().map_err(bad_request),
    }
}

fn instance_of(contact: &Address<'_>) -> Option<Box<str>> {
    contact.params.text("+sip.instance").map(|instance| instance.trim_matches(['<', '>']).into())
}

fn bad_request(cause: impl std::fmt::Display) -> Reply {
    Reply::new(StatusCode::BadRequest).warning(cause)
}
