//! Service authorisation, settings and log-off by PUBLISH (TS 24.379 §7.3.3 to §7.3.5,
//! TS 24.282 §7.3, RFC 3903).

use std::{
    net::SocketAddr,
    time::{Duration, Instant},
};

use muster_bodies::{Info, McId, PocSettings, Warning, media_type};
use muster_directory::{Authorisation, Binding, User};
use muster_sip::{Incoming, Reply, Request, StatusCode, Target, Token, Uri, Via};
use muster_system::{Context, McRequest, Publication, bad_body, refuse};

use crate::{
    access::TokenError,
    engine::Procedures,
    memory,
    registrar::{self, DEFAULT_EXPIRES, bad_request},
    sender,
};

const MIN_EXPIRES: u32 = 60;

/// Takes a PUBLISH of `poc-settings` from a source whose word on the public identity counts.
pub(crate) fn handle_publish(
    procedures: &mut Procedures,
    cx: &mut Context<'_>,
    request: &McRequest,
) -> Result<(), Reply> {
    let (publish, info) = (&request.incoming.request, &request.info);
    let impu = publisher(procedures, cx, request)?;
    let present = procedures.access.user_at(cx.directory, &impu).map(|user| user.id().clone());
    let known = present.as_ref().map_or(&[][..], |user| procedures.publications.of(user));
    let former = matching(publish, &impu, known)?.cloned();
    let expires = publish.expires().unwrap_or(DEFAULT_EXPIRES);
    if (1..MIN_EXPIRES).contains(&expires) {
        return Err(Reply::new(StatusCode::IntervalTooBrief)
            .warning(format_args!("Expires must be at least {MIN_EXPIRES}, or 0 to log off"))
            .header("Min-Expires", MIN_EXPIRES));
    }
    let mut publication = read(cx, request, impu, former)?;
    let service = publication.service;

    // Leaving takes no token, and an expired one must not prevent it.
    let authorises = info.access_token.is_some() && expires > 0;
    let user = if authorises {
        match procedures.access.authorise(cx, &publication.impu, service, info) {
            Ok(user) => user,
            Err(error) => {
                return procedures.access.hold_or_refuse(&request.incoming, service, error);
            }
        }
    } else {
        present.ok_or_else(|| unauthorised(procedures, info, &publication))?
    };
    if info.request_uri.as_ref().is_some_and(|named| *named != user) {
        let cause = "users publish only their own settings";
        return Err(refuse(service, Warning::AuthorisationFailed, cause));
    }

    let mut others = procedures.publications.of(&user).to_vec();
    others.retain(|other| !is_same_client(other, &publication) || other.service != service);
    let mut clients = cx
        .directory
        .user(&user)
        .map(|user| clients_of(user, &request.incoming, &publication, &others))
        .unwrap_or_default();
    if !authorises {
        clients.retain(|client| client.serves(service));
        if clients.is_empty() {
            return Err(unauthorised(procedures, info, &publication));
        }
    }
    procedures.gate.count(cx.now, &user)?;
    let ok = Reply::new(StatusCode::OK).header("SIP-ETag", publication.tag);
    if expires == 0 {
        log_off(procedures, cx, &user, &publication, others, clients);
        cx.sip.respond(cx.now, request.incoming.key, ok.header("Expires", 0));
        return Ok(());
    }

    if clients.is_empty() {
        clients.push(new_client(cx, &request.incoming, &publication)?);
    }
    // Where the publication is all that binds the client, it is a registration and lasts like one.
    let limit = clients.iter().any(is_published).then_some(procedures.max_expires);
    let granted = Duration::from_secs(expires.into()).min(limit.unwrap_or(Duration::MAX));
    publication.expires = cx.journal.date(cx.now + granted);
    for client in &mut clients {
        if is_published(client) {
            let sharing = others.iter().filter(|other| shares(client, other, &publication));
            let ends = sharing.map(|other| cx.journal.clock.instant(other.expires));
            client.expires = ends.fold(cx.now + granted, Instant::max);
        }
        if procedures.access.demands_tokens() {
            let impu = publication.impu.as_str().into();
            let none = || Box::new(Authorisation { impu, services: Vec::new() });
            let services = &mut client.authorisation.get_or_insert_with(none).services;
            services.retain(|&other| other != service);
            services.push(service);
        }
        cx.directory
            .bind(cx.now, &user, client.clone())
            .map_err(|error| refuse(service, Warning::TooManyAuthorisations, error))?;
    }
    procedures.access.seat(cx, &publication.impu, &user);

    let bindings = cx.directory.user(&user).map(User::bindings).unwrap_or_default();
    let multiple_devices = others.iter().any(|other| other.service == service)
        || bindings.iter().filter(|client| client.serves(service)).count() > 1;
    let mut ok = ok.header("Expires", granted.as_secs());
    if authorises && multiple_devices {
        let info = Info { multiple_devices, ..Info::default() }.write(service);
        ok = ok.with(|content| content.parts(&[(service.info_type(), &info)]));
    }
    others.push(publication);
    procedures.publications.set(cx, &user, others);
    let is_new = authorises && publish.get("SIP-If-Match").is_none();
    let new = clients.into_iter().filter(|_| is_new).map(|client| client.target).collect();
    registrar::conclude(procedures, cx, (request.incoming.key, ok), user, new, vec![service]);
    Ok(())
}

/// Whether a PUBLISH made this binding, and no REGISTER has taken it over.
pub(crate) fn is_published(binding: &Binding) -> bool {
    binding.call_id.is_empty()
}

/// The sender's public identity. Only a token can say who is at one that is nobody's own.
fn publisher(
    procedures: &Procedures,
    cx: &Context<'_>,
    request: &McRequest,
) -> Result<String, Reply> {
    let access = &procedures.access;
    let claims =
        Vec::from_iter(sender::claims(&request.incoming.request).iter().map(Uri::identity));
    let known = claims.iter().find(|impu| access.user_at(cx.directory, impu).is_some());
    known.or(claims.first().filter(|_| access.demands_tokens())).cloned().ok_or_else(|| {
        let cause = format_args!("{} is no user of this system", claims.join(" or "));
        request.refuse(Warning::UserUnknown, cause)
    })
}

/// The publication that SIP-If-Match names, if there is that header.
fn matching<'a>(
    publish: &Request,
    impu: &str,
    known: &'a [Publication],
) -> Result<Option<&'a Publication>, Reply> {
    let mut tags = publish.list("SIP-If-Match");
    let Some(tag) = tags.next().map(Token::parse) else { return Ok(None) };
    if tags.next().is_some() {
        return Err(bad_request("SIP-If-Match takes one entity tag"));
    }
    let found = known.iter().find(|it| Some(it.tag) == tag && it.impu == impu);
    found.map(Some).ok_or_else(|| {
        Reply::new(StatusCode::ConditionalRequestFailed)
            .warning("no publication has this entity tag; publish anew without SIP-If-Match")
    })
}

/// What the request makes of the `former` publication, under a new tag.
fn read(
    cx: &mut Context<'_>,
    request: &McRequest,
    impu: String,
    former: Option<Publication>,
) -> Result<Publication, Reply> {
    let (service, info) = (request.service, &request.info);
    let settings = request.parts.get(media_type::POC_SETTINGS).map(|it| PocSettings::parse(it));
    let settings = settings
        .transpose()
        .map_err(|error| bad_body(service, media_type::POC_SETTINGS, &error))?;
    let (tag, expires) = (cx.sip.tokens().token(), cx.journal.date(cx.now));
    match (former, settings) {
        (Some(former), None) => Ok(Publication { tag, ..former }),
        (Some(former), Some(PocSettings { answer_mode, .. })) => {
            Ok(Publication { tag, answer_mode, ..former })
        }
        (None, None) if info.access_token.is_none() => Err(bad_request(format_args!(
            "a PUBLISH needs SIP-If-Match, an access token or an {} body",
            media_type::POC_SETTINGS
        ))),
        (None, settings) => {
            let PocSettings { client_id, answer_mode } = settings.unwrap_or_default();
            let client_id = info.client_id.clone().or(client_id);
            Ok(Publication { service, impu, client_id, tag, expires, answer_mode })
        }
    }
}

fn unauthorised(procedures: &Procedures, info: &Info, publication: &Publication) -> Reply {
    let Publication { service, impu, .. } = publication;
    // Settings alone name their user; anything else was meant to authorise.
    if procedures.access.demands_tokens() && info.request_uri.is_none() {
        return TokenError::Absent.refusal(*service);
    }
    refuse(*service, Warning::UserUnknown, format_args!("{impu} is not authorised for {service}"))
}

fn is_same_client(one: &Publication, other: &Publication) -> bool {
    one.impu == other.impu && one.client_id == other.client_id
}

/// Whether `other` rests on `client` as `own` does. A binding without a client ID is the core's,
/// and stands for every client at its identity.
fn shares(client: &Binding, other: &Publication, own: &Publication) -> bool {
    is_same_client(other, own) || other.impu == own.impu && client.client_id.is_none()
}

/// The bindings of the client that publishes: those under its ID, or else those that are not
/// known to be another's, and of these the one that it sends from, if any. A direct
/// client is known by its address too.
fn clients_of(
    user: &User,
    incoming: &Incoming,
    publication: &Publication,
    others: &[Publication],
) -> Vec<Binding> {
    let is_there = |client: &&Binding| {
        let address = client.target.flow().map(|flow| flow.remote.ip());
        !incoming.request.is_direct() || address == Some(incoming.flow.remote.ip())
    };
    let is_of = |client: &Binding, it: &Publication| {
        client.client_id.is_some() && client.client_id.as_deref() == it.client_id.as_deref()
    };
    let (own, mut rest): (Vec<_>, Vec<_>) = (user.bound_at(&publication.impu).filter(is_there))
        .cloned()
        .partition(|client| is_of(client, publication));
    rest.retain(|client| !others.iter().any(|other| is_of(client, other)));
    rest.retain(|client| !is_another_device(client, incoming, publication));
    let is_sender = |client: &Binding| client.target.flow() == Some(incoming.flow);
    if rest.iter().any(is_sender) {
        rest.retain(is_sender);
    }
    if own.is_empty() { rest } else { own }
}

/// Whether `client`, which does not have the publisher's ID, is plainly not the publisher: it is at
/// another address and Contact, and it has an ID of its own or no proxy stands before either.
fn is_another_device(client: &Binding, incoming: &Incoming, publication: &Publication) -> bool {
    let Incoming { request, flow, .. } = incoming;
    let is_elsewhere = client.target.flow().is_some_and(|it| it.remote.ip() != flow.remote.ip())
        && request.addresses("Contact").all(|contact| contact.uri() != client.target.uri);
    let is_straight = client.target.route.is_empty() && request.list("Via").count() == 1;
    publication.client_id.is_some() && is_elsewhere && (client.client_id.is_some() || is_straight)
}

/// The binding of a client that no REGISTER has told us of. It is reached at its Contact if the
/// PUBLISH came straight from it, and otherwise at its identity, through the last hop.
fn new_client(
    cx: &Context<'_>,
    Incoming { request, flow, .. }: &Incoming,
    publication: &Publication,
) -> Result<Binding, Reply> {
    let mut vias = request.list("Via");
    let via = vias.next().and_then(|via| Via::parse(via).ok());
    let contact = request.addresses("Contact").next().filter(|_| vias.next().is_none());
    let (address, target, client_id) = match contact {
        Some(contact) => {
            let uri = registrar::sip_uri(&contact)?;
            (uri.to_string(), Target::new(uri), publication.client_id.as_deref().map(Box::from))
        }
        None => {
            let port = match flow.transport.is_reliable() {
                true => via.and_then(|via| via.port).unwrap_or(flow.transport.default_port()),
                false => flow.remote.port(),
            };
            let hop = format!("sip:{}", SocketAddr::new(flow.remote.ip(), port));
            let route = format!("{hop}{};lr", flow.transport.uri_param());
            let route: Uri = route.parse().map_err(bad_request)?;
            let impu: Uri = publication.impu.parse().map_err(bad_request)?;
            (hop, Target::new(impu).through([route]), None)
        }
    };
    Ok(Binding {
        key: registrar::key_of(cx, &address, &publication.impu),
        target: if request.is_direct() { target.pinned_to(*flow) } else { target.seen_on(*flow) },
        expires: cx.now,
        client_id,
        call_id: Box::default(),
        cseq: 0,
        authorisation: None,
    })
}

/// Ends `publication`, and whatever of its `clients` none of the `others` needs.
fn log_off(
    procedures: &mut Procedures,
    cx: &mut Context<'_>,
    user: &McId,
    publication: &Publication,
    others: Vec<Publication>,
    clients: Vec<Binding>,
) {
    let service = publication.service;
    let registered_until = clients.iter().map(|client| client.expires).fold(cx.now, Instant::max);
    for mut client in clients {
        let sharing = Vec::from_iter(others.iter().filter(|it| shares(&client, it, publication)));
        if sharing.iter().any(|other| other.service == service) {
            continue;
        }
        // Without tokens a binding serves both services or none.
        let stays = client.authorisation.as_mut().map_or(!sharing.is_empty(), |authorised| {
            authorised.services.retain(|&other| other != service);
            !authorised.services.is_empty()
        });
        if stays {
            // It replaces itself, which no limit forbids.
            let _ = cx.directory.bind(cx.now, user, client);
        } else {
            memory::unbind(cx, user, &client.key);
        }
    }
    memory::save_bindings(cx, user);
    tracing::debug!(%user, %service, "logged off");
    let bindings = cx.directory.user(user).map(User::bindings).unwrap_or_default();
    if bindings.is_empty() {
        return procedures.publications.note_log_off(cx, user, registered_until);
    }
    let is_needed = |client: &Binding| {
        client.serves(service) && !others.iter().any(|other| shares(client, other, publication))
    };
    if !bindings.iter().any(is_needed) && !others.iter().any(|other| other.service == service) {
        // Giving up all aliases needs no right.
        let _ = cx.directory.set_aliases(cx.now, user, service, &[], false);
    }
    procedures.publications.set(cx, user, others);
}
