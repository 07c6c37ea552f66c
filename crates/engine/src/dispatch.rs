//! Tells requests apart (TS 24.379 §6.3.1, TS 24.282 §6.3.1) and hands each to its procedure.

use muster_bodies::{Kind, McId, Service, Warning, media_type};
use muster_directory::Right;
use muster_interconnect::{Forwarding, RemoteSession};
use muster_sds::{Onward, ShortData};
use muster_session::Sessions;
use muster_sip::{Incoming, Method, Parts, Reply, Request, StatusCode, split_params};
use muster_system::{Context, McRequest, PartnerId, Sender, parts_of, shutting_down};

use crate::{access, cluster::Searches, engine::Procedures, publish, registrar, sender};

/// The bodies that make sense here besides a service's info and location.
const KNOWN_TYPES: [&str; 6] = [
    media_type::SDP,
    media_type::RESOURCE_LISTS,
    media_type::MCDATA_SIGNALLING,
    media_type::MCDATA_PAYLOAD,
    media_type::PIDF,
    media_type::POC_SETTINGS,
];

/// What a Request-URI names.
#[derive(Debug)]
pub(crate) enum Addressee {
    Function,
    Session,
    RemoteSession(RemoteSession),
}

impl Procedures {
    pub(crate) fn dispatch(
        &mut self,
        cx: &mut Context<'_>,
        mut incoming: Incoming,
    ) -> Result<(), Reply> {
        if self.shutting_down {
            return Err(shutting_down());
        }
        if self.handle_handover(cx, &incoming) {
            return Ok(());
        }
        if incoming.request.is_routed() {
            return self.dispatch_admitted(cx, incoming);
        }
        sender::check_source(self, cx, &mut incoming).map_err(Reply::stateless)?;
        if incoming.flow.transport.is_reliable() && !incoming.request.is_direct() {
            self.peers.note_request(cx, None, incoming.flow.remote.ip());
        }
        self.dispatch_admitted(cx, incoming)
    }

    /// Goes on with a request whose source has been checked.
    pub(crate) fn dispatch_admitted(
        &mut self,
        cx: &mut Context<'_>,
        incoming: Incoming,
    ) -> Result<(), Reply> {
        if incoming.request.method() == Method::REGISTER {
            self.gate.limits.check_parts(&incoming.request.parts().unwrap_or_default())?;
            return registrar::handle_register(self, cx, &incoming);
        }
        let (mut request, addressee) = self.read(cx, incoming)?;
        // This is how a client becomes known, so it need not be known yet.
        if self.is_service_publish(&request) {
            self.gate.limits.check_parts(&request.parts)?;
            return publish::handle_publish(self, cx, &request);
        }
        let sender = sender::identify(self, cx, &request)?;
        if !request.incoming.request.is_routed() {
            let verdict =
                self.admit(cx, &request, &sender, !matches!(addressee, Addressee::Function));
            // The next node may hand it back, and it must not count as merged then.
            verdict.map_err(|it| if self.searches.is_some() { it.stateless() } else { it })?;
            if self.searches.as_ref().is_some_and(Searches::has_others)
                && self.keeps(cx, &request, &addressee, &sender) == Some(false)
            {
                self.search(cx, request, &sender);
                return Ok(());
            }
        }
        match sender {
            Sender::User(user) => self.dispatch_from_user(cx, &request, addressee, &user),
            Sender::Partner(partner) => {
                self.peers.note_request(cx, Some(partner), request.incoming.flow.remote.ip());
                if let Some(name) = &cx.system.partner(partner).tls_name {
                    request.incoming.request.mark_certified(name);
                }
                self.dispatch_from_partner(cx, &request, &addressee, partner)
            }
        }
    }

    /// What a request is, what it is addressed to, and who has sent it.
    pub(crate) fn classify(
        &self,
        cx: &Context<'_>,
        incoming: Incoming,
    ) -> Result<(McRequest, Addressee, Sender), Reply> {
        let (request, addressee) = self.read(cx, incoming)?;
        let sender = sender::identify(self, cx, &request)?;
        Ok((request, addressee, sender))
    }

    fn read(&self, cx: &Context<'_>, incoming: Incoming) -> Result<(McRequest, Addressee), Reply> {
        let parts = read_body(&incoming.request)?;
        let (addressee, service) = self.addressee(cx, &incoming.request)?;
        let has_body_of = |service: &Service| {
            parts.get(service.info_type()).or_else(|| parts.get(service.location_type())).is_some()
        };
        // The body says best which service is meant: several functions may share one PSI.
        let service = service.into_iter().chain(Service::ALL).find(has_body_of).or(service);
        Ok((McRequest::read(incoming, parts, service.unwrap_or(Service::Mcptt))?, addressee))
    }

    fn is_service_publish(&self, request: &McRequest) -> bool {
        let Incoming { request: publish, flow, .. } = &request.incoming;
        publish.method() == Method::PUBLISH
            && event_package(request) == "poc-settings"
            && (publish.is_direct() || sender::is_trusted(&self.trusted, *flow))
    }

    fn dispatch_from_user(
        &mut self,
        cx: &mut Context<'_>,
        request: &McRequest,
        addressee: Addressee,
        user: &McId,
    ) -> Result<(), Reply> {
        let (info, method) = (&request.info, request.incoming.request.method());
        let to_session = !matches!(addressee, Addressee::Function);
        if info.kind.is_some() || info.adhoc_alert.is_some() {
            self.locations.handle_enclosed(cx, request, user);
        }
        // A request about a running group goes to the system that controls it.
        let forwarding = |cx: &Context<'_>| match addressee {
            Addressee::Session => Ok(None),
            Addressee::Function => Forwarding::prepare(cx, request, user, None),
            Addressee::RemoteSession(session) => {
                Forwarding::prepare(cx, request, user, Some(session))
            }
        };
        match (method, event_package(request).as_str()) {
            (Method::INVITE, _) if !to_session && !starts_session(request) => {
                Err(unsupported(request))
            }
            (Method::INVITE, _) if to_session || info.on_alert_group => match forwarding(cx)? {
                Some(forwarding) => {
                    cx.check_right(
                        request.service,
                        user,
                        Right::Participate,
                        Warning::NotAllowedToParticipate,
                    )?;
                    if !to_session {
                        cx.check_policy(request, user)?;
                        cx.check_right(
                            request.service,
                            user,
                            Right::Initiate,
                            Warning::NotAuthorisedToInitiate,
                        )?;
                        self.access.border.note_call(user, request);
                    }
                    self.call_relay.forward(cx, request, &forwarding)
                }
                None if to_session => self.sessions.handle_rejoin(cx, request, user),
                None => self.sessions.handle_invite(cx, request, user),
            },
            (Method::INVITE, _) => self.sessions.handle_invite(cx, request, user),

            (Method::MESSAGE, _) if ShortData::is_report(request) => {
                if let Onward::To(partner) = self.short_data.handle_own_report(cx, request, user)? {
                    let forwarding = Forwarding::towards(cx, request, user, partner, None)?;
                    self.message_relay.forward(cx, request, &forwarding);
                }
                Ok(())
            }
            (Method::MESSAGE, _) if info.kind == Some(Kind::Determination) => {
                self.short_data.handle_determination(cx, request, user)
            }
            (Method::MESSAGE, _) if info.kind == Some(Kind::Sds) => {
                self.short_data.handle_message(cx, request, user)
            }
            (Method::MESSAGE, _) if info.adhoc_alert == Some(true) => {
                self.sessions.handle_alert(cx, request, user)
            }
            (Method::MESSAGE, _) if info.adhoc_alert == Some(false) => match forwarding(cx)? {
                Some(forwarding) => {
                    self.message_relay.forward(cx, request, &forwarding);
                    Ok(())
                }
                None => self.sessions.handle_alert(cx, request, user),
            },
            (Method::MESSAGE, _) => match request.parts.get(request.service.location_type()) {
                Some(body)
                    if info.kind.is_none()
                        && request.parts.get(media_type::MCDATA_PAYLOAD).is_none() =>
                {
                    self.locations.handle_message(cx, request, body, user)
                }
                _ => Err(unsupported(request)),
            },

            (Method::SUBSCRIBE, "conference") => match forwarding(cx)? {
                Some(forwarding) => self.subscription_relay.forward(cx, request, &forwarding),
                None => self.sessions.handle_subscribe(cx, request, user),
            },
            (Method::SUBSCRIBE, "presence") => self.aliases.handle_subscribe(cx, request, user),
            (Method::PUBLISH, "presence") => self.aliases.handle_publish(cx, request, user),
            (_, package) => Err(bad_event(package)),
        }
    }

    fn dispatch_from_partner(
        &mut self,
        cx: &mut Context<'_>,
        request: &McRequest,
        addressee: &Addressee,
        partner: PartnerId,
    ) -> Result<(), Reply> {
        let info = &request.info;
        let caller = |cx: &Context<'_>| sender::partner_user(cx, request, partner);
        let delivery = |cx: &Context<'_>| {
            self.access.border.check_delivery(cx, &self.short_data, request, partner)
        };
        // Its controlling function names a recipient and a group; its participating function, our group.
        let for_our_user = info.calling_group_id.is_some() && info.request_uri.is_some();
        match (request.incoming.request.method(), addressee, &info.kind) {
            (_, Addressee::RemoteSession(_), _) => {
                Err(Reply::new(StatusCode::NotFound).warning("no such session"))
            }
            (Method::INVITE, Addressee::Session, _) => {
                self.sessions.handle_rejoin(cx, request, &caller(cx)?)
            }
            (Method::INVITE, ..) if !starts_session(request) => Err(unsupported(request)),
            // The end of an alert passes the exposure filter, which an invitation must not.
            (Method::INVITE, ..) if info.adhoc_alert == Some(false) => {
                Err(Reply::new(StatusCode::Forbidden).warning("an INVITE cannot cancel an alert"))
            }
            (Method::INVITE, ..) if request.parts.get(media_type::BUNDLE).is_some() => {
                delivery(cx)?;
                self.bundles.deliver(cx, request, partner)
            }
            (Method::INVITE, ..) if info.on_alert_group && !for_our_user => {
                self.sessions.handle_invite(cx, request, &caller(cx)?)
            }
            (Method::INVITE, ..) => {
                delivery(cx)?;
                self.call_relay.deliver(cx, request, partner)
            }

            (Method::MESSAGE, _, Some(Kind::GetUserlist)) => {
                access::check_group(cx, request.group().as_ref(), partner)?;
                self.watches.handle_get_userlist(cx, request, partner)
            }
            (Method::MESSAGE, _, Some(Kind::ReleaseNotification)) => {
                self.watches.handle_release(cx, request, partner);
                Ok(())
            }
            (
                Method::MESSAGE,
                _,
                Some(Kind::Userlist | Kind::AddParticipants | Kind::RemoveParticipants),
            ) => self.inquiries.handle_list(cx, request, partner),
            (Method::MESSAGE, ..) if info.adhoc_alert == Some(false) && !for_our_user => {
                self.sessions.handle_alert(cx, request, &caller(cx)?)
            }
            (Method::MESSAGE, ..)
                if ShortData::is_report(request)
                    && request.parts.get(media_type::RESOURCE_LISTS).is_some() =>
            {
                self.short_data.handle_foreign_report(cx, request, &caller(cx)?)
            }
            (Method::MESSAGE, _, kind)
                if *kind == Some(Kind::Sds) || ShortData::is_report(request) =>
            {
                delivery(cx)?;
                self.short_data.handle_relayed(cx, request, partner)
            }
            (Method::MESSAGE, ..) if info.adhoc_alert.is_some() => {
                delivery(cx)?;
                self.message_relay.deliver(cx, request, partner)
            }
            (Method::MESSAGE, ..) => Err(unsupported(request)),

            (Method::SUBSCRIBE, ..) if event_package(request) == "conference" => {
                self.sessions.handle_subscribe(cx, request, &caller(cx)?)
            }
            _ => Err(bad_event(&event_package(request))),
        }
    }

    /// A PSI counts under our domain, or under an address of ours as SIPp writes it.
    fn addressee(
        &self,
        cx: &Context<'_>,
        request: &Request,
    ) -> Result<(Addressee, Option<Service>), Reply> {
        let (uri, psis) = (request.uri(), cx.system.psis());
        let is_our_address = || {
            cx.sip
                .settings()
                .listeners
                .iter()
                .any(|listener| Some(listener.address.ip()) == uri.ip())
        };
        // One that is routed has passed this test at another node.
        let by_address = || {
            psis.service_of_user(&uri.user()).filter(|_| is_our_address() || request.is_routed())
        };
        if let Some(service) = psis.service_of(&uri.identity()).or_else(by_address) {
            Ok((Addressee::Function, Some(service)))
        } else if Sessions::is_identity(uri) {
            Ok((Addressee::Session, self.sessions.service_of(uri)))
        } else if let Some(session) =
            RemoteSession::behind(cx.system, uri).filter(|it| it.is_called(cx, uri))
        {
            let service = session.service;
            Ok((Addressee::RemoteSession(session), Some(service)))
        } else {
            Err(Reply::new(StatusCode::NotFound)
                .warning(format_args!("{} is no service identity of this system", uri.identity())))
        }
    }
}

/// RFC 3261 §8.2.3. Among parts that we know, one that we do not is left alone.
fn read_body(request: &Request) -> Result<Parts, Reply> {
    let known = || {
        let of_services = Service::ALL
            .into_iter()
            .flat_map(|service| [service.info_type(), service.location_type()]);
        of_services.chain(KNOWN_TYPES)
    };
    let parts = parts_of(request)?;
    if let Some(part) = parts.iter().find(|part| !part.optional)
        && !known().any(|media_type| parts.get(media_type).is_some())
    {
        return Err(Reply::new(StatusCode::UnsupportedMediaType)
            .warning(format_args!("a body of type {} is not understood", part.media_type))
            .header("Accept", known().chain(["multipart/mixed"]).collect::<Vec<_>>().join(", ")));
    }
    if request.method() == Method::INVITE && !request.accepts(media_type::SDP) {
        return Err(
            Reply::new(StatusCode::NotAcceptable).warning("Accept must allow application/sdp")
        );
    }
    Ok(parts)
}

fn starts_session(request: &McRequest) -> bool {
    matches!(request.info.kind, Some(Kind::AdhocCall | Kind::SdsSession | Kind::FdSession))
}

fn event_package(request: &McRequest) -> String {
    split_params(request.incoming.request.get("Event").unwrap_or_default()).0.to_ascii_lowercase()
}

fn bad_event(package: &str) -> Reply {
    Reply::new(StatusCode::BadEvent)
        .warning(format_args!("the event package '{package}' is not offered for this request"))
        .header("Allow-Events", "conference, presence, poc-settings")
}

/// Says which of the marks that tell requests apart is missing or strange.
fn unsupported(request: &McRequest) -> Reply {
    let service = request.service;
    if let Err(missing) = request.require(service.info_type()) {
        return missing;
    }
    let method = request.incoming.request.method_name();
    let forbidden = Reply::new(StatusCode::Forbidden);
    match &request.info.kind {
        Some(kind) => forbidden.warning(format_args!(
            "{method} of type '{}' is not offered to this sender",
            kind.name(service)
        )),
        None => forbidden.warning(format_args!(
            "the info body does not say which ad hoc procedure the {method} is for"
        )),
    }
}
