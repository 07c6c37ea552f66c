//! The built-in registrar (RFC 3261 §10.3), which also takes an S-CSCF's third-party REGISTER
//! (TS 24.229 §5.4.1.7). A binding serves both services.

use std::{
    collections::BTreeSet,
    time::{Duration, Instant},
};

use muster_bodies::{McId, Service, Warning};
use muster_directory::{BindError, Binding, User};
use muster_sip::{
    Address, Incoming, Message, Reply, Request, Scheme, ServerKey, StatusCode, Target, Uri,
    delta_seconds,
};
use muster_system::{Context, McRequest, Position, parts_of, refuse};

use crate::{engine::Procedures, memory, sender};

const DEFAULT_EXPIRES: u32 = 3600;

/// What the client's own REGISTER says about MC services.
#[derive(Debug, Default)]
struct Authorisation {
    services: Vec<Service>,
    client_id: Option<Box<str>>,
}

/// A REGISTER that has taken effect, and its answer.
#[derive(Debug)]
pub(crate) struct Registration {
    position: Position,
    request: ServerKey,
    reply: Reply,
    user: McId,
    /// The clients that were not known before, and the services that they are authorised for.
    new: Vec<Target>,
    services: Vec<Service>,
}

impl Registration {
    /// A failing store holds up no registration, since calls go on without it.
    pub(crate) fn may_complete(&self, cx: &Context<'_>) -> bool {
        cx.journal.is_committed(self.position) || cx.journal.failure().is_some()
    }

    pub(crate) fn complete(self, procedures: &mut Procedures, cx: &mut Context<'_>) {
        cx.sip.respond(cx.now, self.request, self.reply);
        self.new.iter().for_each(|target| {
            procedures.locations.configure(cx, &self.user, target, &self.services)
        });
        procedures.short_data.handle_registration(cx, &self.user, !self.new.is_empty());
    }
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

    // A client that is authorised anew, or after a restart, knows as little as a new one.
    let is_known = |new: &Binding| {
        let same_run = |old: &Binding| old.call_id == new.call_id && old.client_id == new.client_id;
        let old = user.bindings().iter().find(|old| old.key == new.key);
        old.is_some_and(|old| authorisation.services.is_empty() || same_run(old))
    };
    let new = bindings.iter().filter(|binding| binding.expires > cx.now && !is_known(binding));
    let new: Vec<_> = new.map(|binding| binding.target.clone()).collect();

    if remove_all {
        cx.directory.unbind_all(cx.now, &id);
    }
    rebind(cx, &id, bindings)
        .map_err(|error| refuse(service, Warning::TooManyAuthorisations, error))?;
    let Some(user) = cx.directory.user(&id) else { return Ok(()) };
    tracing::debug!(user = %id, call_id = request.call_id(), clients = user.bindings().len(), "registered");
    // An S-CSCF reads the time that it was granted from Expires.
    let granted = request.expires().filter(|_| third_party);
    let granted = granted.map(|asked| procedures.max_expires.as_secs().min(asked.into()));
    let reply = accepted(cx.now, request, user).with(|it| it.optional_header("Expires", granted));
    memory::save_bindings(cx, &id);
    // A new client is told that it is registered only once a crash cannot undo that.
    let position = if new.is_empty() { Position::default() } else { cx.journal.hurry(cx.now) };
    let registration = Registration {
        position,
        request: incoming.key,
        reply,
        user: id,
        new,
        services: authorisation.services,
    };
    match registration.may_complete(cx) {
        true => registration.complete(procedures, cx),
        false => procedures.registrations.push_back(registration),
    }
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

/// Applies all the Contacts of a REGISTER or none.
/// New bindings come before removals, so that a user who moves is not logged off in between.
fn rebind(cx: &mut Context<'_>, id: &McId, mut wanted: Vec<Binding>) -> Result<(), BindError> {
    let before = cx.directory.user(id).map(User::bindings).unwrap_or_default().to_vec();
    let removed: Vec<_> = wanted.extract_if(.., |binding| binding.expires <= cx.now).collect();
    let is_leaving = |old: &&Binding| {
        !wanted.iter().any(|new| new.key == old.key)
            && (removed.iter().any(|gone| gone.key == old.key)
                || wanted.iter().any(|new| replaces(new, old)))
    };
    let mut leaving: Vec<_> = before.iter().filter(is_leaving).collect();
    let former = |binding: &Binding| before.iter().find(|old| old.key == binding.key);
    let (mut new, refreshed): (Vec<_>, Vec<_>) =
        wanted.into_iter().partition(|binding| former(binding).is_none());
    let mut keys = BTreeSet::new();
    new.retain(|binding| keys.insert(binding.key.clone()));

    let afterwards = before.len() - leaving.len() + new.len();
    for (index, binding) in new.iter().enumerate() {
        while let Err(error) = cx.directory.bind(cx.now, id, binding.clone()) {
            let fits = matches!(error, BindError::TooManyClients(limit) if afterwards <= limit);
            let Some(old) = leaving.pop().filter(|_| fits) else {
                for added in &new[..index] {
                    cx.directory.unbind(cx.now, id, &added.key);
                }
                return Err(error);
            };
            cx.directory.unbind(cx.now, id, &old.key);
        }
    }
    for mut binding in refreshed {
        // A refresh may come without a body.
        let known = former(&binding).and_then(|old| old.client_id.clone());
        binding.client_id = binding.client_id.or(known);
        cx.directory.bind(cx.now, id, binding)?;
    }
    for old in leaving {
        cx.directory.unbind(cx.now, id, &old.key);
    }
    Ok(())
}

/// Whether a client has moved, or a public identity has passed to another S-CSCF.
fn replaces(new: &Binding, old: &Binding) -> bool {
    (old.client_id.is_some() && old.client_id == new.client_id) || old.target.uri == new.target.uri
}

fn accepted(now: Instant, request: &Request, user: &User) -> Reply {
    let reply = Reply::new(StatusCode::OK).with(|content| match request.has("Supported", "path") {
        true => content.copy_headers(request, &["Path"]),
        false => content,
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
