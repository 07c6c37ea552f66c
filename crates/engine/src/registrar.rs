//! The built-in registrar (RFC 3261 §10.3), which also takes an S-CSCF's third-party REGISTER
//! (TS 24.229 §5.4.1.7). A binding serves both services, or those that its access token allows.

use std::{
    collections::BTreeSet,
    time::{Duration, Instant},
};

use muster_bodies::{Info, McId, Service, Warning};
use muster_directory::{Authorisation, BindError, Binding, User};
use muster_sip::{
    Address, Incoming, Message, Reply, Request, Scheme, ServerKey, StatusCode, Target, Transport,
    Uri, delta_seconds,
};
use muster_system::{Context, McRequest, Position, parts_of, refuse};

use crate::{
    access::{Access, TokenError},
    engine::Procedures,
    memory, publish, sender,
};

pub(crate) const DEFAULT_EXPIRES: u32 = 3600;

/// A REGISTER or PUBLISH that has taken effect, and its answer.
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
        // Other nodes let this registration expire while they cannot hear of it.
        if cx.journal.replica().is_some() && !cx.journal.is_committed(self.position) {
            save_again(procedures, cx, &self.user);
        }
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
    let (request, flow, access) = (&incoming.request, incoming.flow, &mut procedures.access);
    if !request.is_direct() && !sender::is_trusted(&procedures.trusted, flow) {
        return Err(sender::untrusted(flow));
    }
    let infos = infos_in(request)?;
    let service = infos.first().map_or(Service::Mcptt, |(service, _)| *service);
    let (impu, third_party) = registrant(access, cx, request, service)?;

    // Every Contact is checked before any is bound, so that a refusal changes nothing.
    let client_id = infos.iter().find_map(|(_, info)| info.client_id.as_deref());
    let mut bindings = Vec::new();
    for contact in request.addresses("Contact") {
        let expires = contact.params.get("expires").and_then(delta_seconds).or(request.expires());
        let expires = Duration::from_secs(expires.unwrap_or(DEFAULT_EXPIRES).into())
            .min(procedures.max_expires);
        let has_tls =
            || cx.sip.settings().listeners.iter().any(|it| it.transport == Transport::Tls);
        if contact.uri().scheme() == Scheme::Sips && !has_tls() {
            return Err(bad_request("this server has no TLS, so a Contact must be a sip: URI"));
        }
        let target = match third_party {
            true => {
                Target::new(impu.parse().map_err(bad_request)?).through([loose_route(&contact)?])
            }
            false => Target::new(sip_uri(&contact)?)
                .through(request.addresses("Path").map(|hop| hop.uri()).collect::<Vec<_>>()),
        };
        let client_id = client_id.map(Box::from).or_else(|| instance_of(&contact));
        bindings.push(Binding {
            key: key_of(cx, contact.uri().as_str(), &impu),
            target: if request.is_direct() { target.pinned_to(flow) } else { target.seen_on(flow) },
            expires: cx.now + expires,
            client_id: client_id.filter(|_| !third_party),
            call_id: request.call_id().into(),
            cseq: request.cseq(),
            authorisation: None,
        });
    }
    let remove_all = request.has("Contact", "*");
    if remove_all && (request.expires() != Some(0) || !bindings.is_empty()) {
        return Err(bad_request("Contact: * must stand alone, with Expires: 0"));
    }

    let (user, services) = match authorise(access, cx, &impu, &infos, &mut bindings) {
        Ok(authorised) => authorised,
        // TS 24.379 §7.3.2: this IMS client is no MC client, or has yet to show its token.
        Err(TokenError::Absent) if third_party && infos.is_empty() => (None, Vec::new()),
        Err(error) => return access.hold_or_refuse(incoming, service, error),
    };
    // An S-CSCF reads the time that it was granted from Expires.
    let granted = request.expires().filter(|_| third_party);
    let granted = granted.map(|asked| procedures.max_expires.as_secs().min(asked.into()));
    let ok = Reply::new(StatusCode::OK).with(|it| it.optional_header("Expires", granted));
    // The core's registration outlives a log-off by PUBLISH, and its refresh authorises nobody.
    let until = bindings.iter().map(|new| new.expires).fold(cx.now, Instant::max);
    let is_refresh = third_party && services.is_empty() && until > cx.now;
    let mut has_left =
        |user: &&User| is_refresh && procedures.publications.prolong_log_off(user.id(), until);
    let Some(user) = user.filter(|user| !has_left(user)) else {
        cx.sip.respond(cx.now, incoming.key, ok);
        return Ok(());
    };
    let id = user.id().clone();
    if remove_all {
        let ended = |old: &Binding| Binding { expires: cx.now, ..old.clone() };
        bindings.extend(user.bound_at(&impu).map(ended));
    }
    // Only a request that shows a token may end another device's binding.
    if services.is_empty() || bindings.iter().all(|binding| binding.expires <= cx.now) {
        let foreign = || user.bindings().iter().filter(|old| !access.may_use(incoming, old));
        bindings.retain(|new| new.expires > cx.now || !foreign().any(|old| ends(new, old)));
    }
    let touched = |old: &&Binding| bindings.iter().any(|new| new.key == old.key);
    // A node may have stored this very request, and died before it could answer.
    let latest = request.cseq().saturating_add(cx.journal.replica().is_some().into());
    let is_later = |old: &Binding| *old.call_id == *request.call_id() && old.cseq >= latest;
    if user.bindings().iter().filter(touched).any(is_later) {
        return Err(Reply::new(StatusCode::ServerInternalError)
            .warning("a later REGISTER of this Call-ID has been seen"));
    }

    // A client that is authorised anew, or after a restart, knows as little as a new one.
    let is_known = |new: &Binding| {
        let same_run = |old: &Binding| old.call_id == new.call_id && old.client_id == new.client_id;
        let old = user.bindings().iter().find(|old| old.key == new.key);
        let gains = |old: &Binding| services.iter().any(|&service| !old.serves(service));
        old.is_some_and(|old| services.is_empty() || same_run(old) && !gains(old))
    };
    let new = bindings.iter().filter(|binding| binding.expires > cx.now && !is_known(binding));
    let new: Vec<_> = new.map(|binding| binding.target.clone()).collect();

    rebind(cx, &id, bindings)
        .map_err(|error| refuse(service, Warning::TooManyAuthorisations, error))?;
    access.seat(cx, &impu, &id);
    procedures.publications.forget_log_off(cx, &id);
    let Some(user) = cx.directory.user(&id) else { return Ok(()) };
    tracing::debug!(user = %id, call_id = request.call_id(), clients = user.bindings().len(), "registered");
    let reply = with_bindings(ok, cx.now, request, user.bound_at(&impu));
    conclude(procedures, cx, (incoming.key, reply), id, new, services);
    Ok(())
}

/// Stores the user's bindings, and answers the request that changed them. `new` are the clients
/// that were not known before, and `services` what they are authorised for.
pub(crate) fn conclude(
    procedures: &mut Procedures,
    cx: &mut Context<'_>,
    (request, reply): (ServerKey, Reply),
    user: McId,
    new: Vec<Target>,
    services: Vec<Service>,
) {
    memory::save_bindings(cx, &user);
    let is_node = cx.journal.replica().is_some();
    let is_first = cx.directory.user(&user).is_some_and(|it| it.bindings().len() == new.len());
    // An expiry is not stored, so the rows may be those of an earlier registration.
    if is_node && is_first {
        save_again(procedures, cx, &user);
    }
    // A new client is told that it is registered only once a crash cannot undo that, and any client
    // only once the other nodes know.
    let position =
        if new.is_empty() && !is_node { Position::default() } else { cx.journal.hurry(cx.now) };
    let registration = Registration { position, request, reply, user, new, services };
    match registration.may_complete(cx) {
        true => registration.complete(procedures, cx),
        false => procedures.registrations.push_back(registration),
    }
}

fn save_again(procedures: &mut Procedures, cx: &mut Context<'_>, user: &McId) {
    memory::save_again(cx, user);
    procedures.publications.save_again(cx, user);
}

/// What a refresh replaces. One S-CSCF may serve a user at several identities.
pub(crate) fn key_of(cx: &Context<'_>, contact: &str, impu: &str) -> Box<str> {
    match cx.directory.user_by_impu(impu) {
        Some(_) => contact.into(),
        None => format!("{contact} {impu}").into(),
    }
}

/// The public identity in To, and whether someone else registers it. Some clients put the server
/// in To. Only a token can say who is at an identity that is nobody's own.
fn registrant(
    access: &Access,
    cx: &Context<'_>,
    request: &Request,
    service: Service,
) -> Result<(String, bool), Reply> {
    let to = request.to().uri();
    if to.scheme() == Scheme::Other {
        return Err(bad_request("To must be a sip: or tel: URI"));
    }
    let (identity, from) = (to.identity(), request.from().uri().identity());
    let is_known = |impu: &String| access.user_at(cx.directory, impu).is_some();
    let is_server = || {
        cx.system.psis().service_of(&identity).is_some()
            || to.ip().is_some()
            || to.user().is_empty()
    };
    let registrant = if !is_known(&identity) && is_server() {
        sender::claims(request).iter().map(Uri::identity).find(is_known).map(|impu| (impu, false))
    } else {
        (is_known(&identity) || access.demands_tokens())
            .then(|| (identity.clone(), from != identity))
    };
    if request.is_direct() && registrant.as_ref().is_none_or(|(impu, _)| *impu != from) {
        return Err(Reply::new(StatusCode::Forbidden)
            .warning("a client that connects directly registers only itself"));
    }
    registrant.ok_or_else(|| {
        refuse(service, Warning::UserUnknown, format_args!("{identity} is no user of this system"))
    })
}

/// The user at `impu`, and the services that this REGISTER authorises. Where tokens are demanded,
/// each of `bindings` gets those services and what the binding that it continues had.
fn authorise<'a>(
    access: &mut Access,
    cx: &'a Context<'_>,
    impu: &str,
    infos: &[(Service, Info)],
    bindings: &mut [Binding],
) -> Result<(Option<&'a User>, Vec<Service>), TokenError> {
    let present = access.user_at(cx.directory, impu);
    // Leaving takes no token, and an expired one must not prevent it.
    if !access.demands_tokens() || bindings.iter().all(|binding| binding.expires <= cx.now) {
        return Ok((present, infos.iter().map(|(service, _)| *service).collect()));
    }
    let (user, proved) = match access.authorise_all(cx, impu, infos)? {
        Some(proof) => (cx.directory.user(&proof.user), proof.services),
        None => (present, Vec::new()),
    };
    for new in bindings.iter_mut().filter(|binding| binding.expires > cx.now) {
        let former = user.and_then(|user| user.bound_at(impu).find(|old| continues(new, old)));
        let is_allowed = |service: &Service| {
            proved.contains(service) || former.is_some_and(|it| it.serves(*service))
        };
        let services: Vec<_> = Service::ALL.into_iter().filter(is_allowed).collect();
        if services.is_empty() {
            return Err(TokenError::Absent);
        }
        new.authorisation = Some(Box::new(Authorisation { impu: impu.into(), services }));
    }
    Ok((user, proved))
}

/// Whether `new` is the client that `old` was, perhaps behind another S-CSCF. A direct client is
/// known by its address, since anyone with the password can write its Contact.
fn continues(new: &Binding, old: &Binding) -> bool {
    let address = |binding: &Binding| binding.target.flow().map(|flow| flow.remote.ip());
    old.target.uri == new.target.uri && (!new.target.is_pinned() || address(new) == address(old))
}

/// Applies all the Contacts of a REGISTER or none.
/// New bindings come before removals, so that a user who moves is not logged off in between.
fn rebind(cx: &mut Context<'_>, id: &McId, mut wanted: Vec<Binding>) -> Result<(), BindError> {
    let before = cx.directory.user(id).map(User::bindings).unwrap_or_default().to_vec();
    let removed: Vec<_> = wanted.extract_if(.., |binding| binding.expires <= cx.now).collect();
    let is_leaving = |old: &&Binding| {
        !wanted.iter().any(|new| new.key == old.key)
            && (removed.iter().any(|gone| ends(gone, old))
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
            memory::unbind(cx, id, &old.key);
        }
    }
    for mut binding in refreshed {
        // A refresh may come without a body.
        let known = former(&binding).and_then(|old| old.client_id.clone());
        binding.client_id = binding.client_id.or(known);
        cx.directory.bind(cx.now, id, binding)?;
    }
    for old in leaving {
        memory::unbind(cx, id, &old.key);
    }
    Ok(())
}

/// A client that was bound by its PUBLISH goes with the registration of its identity too.
fn ends(gone: &Binding, old: &Binding) -> bool {
    gone.key == old.key || publish::is_published(old) && gone.target.uri == old.target.uri
}

/// Whether a client has moved, or a public identity has passed to another S-CSCF.
fn replaces(new: &Binding, old: &Binding) -> bool {
    (old.client_id.is_some() && old.client_id == new.client_id) || old.target.uri == new.target.uri
}

fn with_bindings<'a>(
    reply: Reply,
    now: Instant,
    request: &Request,
    bindings: impl Iterator<Item = &'a Binding>,
) -> Reply {
    let reply = reply.with(|content| match request.has("Supported", "path") {
        true => content.copy_headers(request, &["Path"]),
        false => content,
    });
    bindings.fold(reply, |reply, binding| {
        let contact = binding.key.split(' ').next().unwrap_or_default();
        let expires = binding.expires.saturating_duration_since(now).as_secs();
        reply.header("Contact", format_args!("<{contact}>;expires={expires}"))
    })
}

/// The info bodies of a REGISTER, or of the REGISTER that it encloses.
fn infos_in(request: &Request) -> Result<Vec<(Service, Info)>, Reply> {
    let parts = parts_of(request)?;
    let enclosed = parts.iter().filter(|part| part.is("message/sip")).find_map(|part| {
        match Message::parse(part.body.clone()) {
            Ok(Message::Request(register)) => register.parts().ok(),
            _ => None,
        }
    });
    let parts = enclosed.unwrap_or(parts);
    let services = Service::ALL.into_iter().filter(|it| parts.get(it.info_type()).is_some());
    services.map(|service| Ok((service, McRequest::info_in(&parts, service)?))).collect()
}

pub(crate) fn sip_uri(contact: &Address<'_>) -> Result<Uri, Reply> {
    Some(contact.uri())
        .filter(|uri| matches!(uri.scheme(), Scheme::Sip | Scheme::Sips))
        .ok_or_else(|| bad_request("a Contact must be a sip: or sips: URI"))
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

pub(crate) fn bad_request(cause: impl std::fmt::Display) -> Reply {
    Reply::new(StatusCode::BadRequest).warning(cause)
}
