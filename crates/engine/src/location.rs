//! Location management (TS 24.379 §13, TS 24.282 §17): configuration, reports and requests.

use std::{
    collections::{BTreeMap, VecDeque},
    time::{Duration, Instant},
};

use bytes::Bytes;
use muster_bodies::{Info, LocationInfo, LocationReport, LocationRequest, McId, Service, Warning};
use muster_directory::Right;
use muster_sip::{Method, Reply, StatusCode, Target, Token};
use muster_system::{Context, McRequest, Route, bad_body};

use crate::{LocationSettings, SendConfiguration, memory};

/// How long a user has to answer a request for their location.
const REQUEST_LIFETIME: Duration = Duration::from_secs(60);
const MAX_REQUESTS: usize = 10_000;

#[derive(Debug)]
pub(crate) struct Locations {
    pub(crate) settings: LocationSettings,
    /// By the user who is asked, and the ID that we gave the request.
    requests: BTreeMap<(McId, Token), Asker>,
    /// All have one lifetime, so they expire in this order.
    expiries: VecDeque<(Instant, (McId, Token))>,
}

#[derive(Debug)]
struct Asker {
    user: McId,
    service: Service,
    request_id: String,
}

impl Locations {
    pub(crate) fn new(settings: LocationSettings) -> Self {
        Self { settings, requests: BTreeMap::new(), expiries: VecDeque::new() }
    }

    /// Tells a new client what to report, for the services that it was `authorised` for.
    pub(crate) fn configure(
        &self,
        cx: &mut Context<'_>,
        user: &McId,
        client: &Target,
        authorised: &[Service],
    ) {
        let services = match self.settings.send {
            SendConfiguration::Never => &[][..],
            SendConfiguration::Always if authorised.is_empty() => &Service::ALL,
            _ => authorised,
        };
        let document = LocationInfo {
            configuration: Some(self.settings.configuration.clone()),
            ..LocationInfo::default()
        };
        services.iter().for_each(|&service| send(cx, service, user, Some(client), &document));
    }

    pub(crate) fn handle_message(
        &mut self,
        cx: &mut Context<'_>,
        request: &McRequest,
        body: &Bytes,
        user: &McId,
    ) -> Result<(), Reply> {
        let service = request.service;
        match LocationInfo::parse(service, body)
            .map_err(|error| bad_body(service, service.location_type(), &error))?
        {
            LocationInfo { report: Some(report), .. } => self.handle_report(cx, report, user)?,
            LocationInfo { request: Some(asked), .. } => {
                self.handle_request(cx, request, asked, user)?
            }
            _ => {
                return Err(Reply::new(StatusCode::BadRequest)
                    .warning("the location body has no Report or Request"));
            }
        }
        cx.sip.respond(cx.now, request.incoming.key, Reply::new(StatusCode::OK));
        Ok(())
    }

    /// Takes the report that a call, message or alert may carry, so that `near` starts from there.
    /// One that cannot be read does not stop the request.
    pub(crate) fn handle_enclosed(
        &mut self,
        cx: &mut Context<'_>,
        request: &McRequest,
        user: &McId,
    ) {
        let body = request.parts.get(request.service.location_type());
        if let Some(report) =
            body.and_then(|body| LocationInfo::parse(request.service, body).ok()?.report)
        {
            let _ = self.handle_report(cx, report, user);
        }
    }

    /// Whether the report in `request` answers a request of ours. `None` if it answers none at all.
    pub(crate) fn has_asked_for(&self, request: &McRequest, user: &McId) -> Option<bool> {
        const ATTRIBUTE: &[u8] = b"ReportID";
        // Most reports have no ID, and need not be read twice.
        let has_id = |body: &&Bytes| body.windows(ATTRIBUTE.len()).any(|word| word == ATTRIBUTE);
        let body = request.parts.get(request.service.location_type()).filter(has_id)?;
        let id = LocationInfo::parse(request.service, body).ok()?.report?.report_id?;
        Some(self.requests.contains_key(&(user.clone(), Token::parse(&id)?)))
    }

    pub(crate) fn handle_timeout(&mut self, cx: &Context<'_>) {
        while let Some((_, key)) = self.expiries.pop_front_if(|(expiry, _)| *expiry <= cx.now) {
            if let Some(asker) = self.requests.remove(&key) {
                tracing::info!(user = %key.0, asker = %asker.user, "a location request got no report");
            }
        }
    }

    pub(crate) fn next_deadline(&self) -> Option<Instant> {
        self.expiries.front().map(|(expiry, _)| *expiry)
    }

    pub(crate) fn count(&self) -> usize {
        self.requests.len()
    }

    /// A report is always about its sender, whomever it names.
    fn handle_report(
        &mut self,
        cx: &mut Context<'_>,
        report: LocationReport,
        user: &McId,
    ) -> Result<(), Reply> {
        memory::report_location(cx, user, report.point, report.cell.as_deref())
            .map_err(|error| Reply::new(StatusCode::BadRequest).warning(error))?;
        let id = report.report_id.as_deref().and_then(Token::parse);
        if let Some(asker) = id.and_then(|id| self.requests.remove(&(user.clone(), id))) {
            let report = LocationReport {
                report_id: Some(asker.request_id),
                user: Some(user.clone()),
                ..report
            };
            send(
                cx,
                asker.service,
                &asker.user,
                None,
                &LocationInfo { report: Some(report), ..LocationInfo::default() },
            );
        }
        Ok(())
    }

    fn handle_request(
        &mut self,
        cx: &mut Context<'_>,
        request: &McRequest,
        asked: LocationRequest,
        user: &McId,
    ) -> Result<(), Reply> {
        let service = request.service;
        cx.check_right(
            service,
            user,
            Right::RequestLocation,
            Warning::NotAuthorisedToRequestLocation,
        )?;
        let listed =
            McRequest::list_in(&request.parts, service)?.and_then(|list| match &list.entries[..] {
                [only] => Some(only.id.clone()),
                _ => None,
            });
        let target = asked.target.or(listed).or_else(|| request.info.request_uri.clone());
        let target = target.ok_or_else(|| {
            request.refuse(Warning::InvalidLocationTarget, "the request must name one user")
        })?;
        if !cx.directory.user(&target).is_some_and(|target| target.is_bound()) {
            return Err(Reply::new(StatusCode::NotFound)
                .warning(format_args!("{target} is not registered in this system")));
        }
        if self.expiries.len() >= MAX_REQUESTS {
            let full =
                Reply::new(StatusCode::ServerInternalError).warning("too many location requests");
            return Err(full.header("Retry-After", REQUEST_LIFETIME.as_secs()));
        }
        let id = cx.sip.tokens().token();
        let onward = LocationRequest { id: id.to_string(), target: None };
        send(
            cx,
            service,
            &target,
            None,
            &LocationInfo { request: Some(onward), ..LocationInfo::default() },
        );
        self.requests.insert(
            (target.clone(), id),
            Asker { user: user.clone(), service, request_id: asked.id },
        );
        self.expiries.push_back((cx.now + REQUEST_LIFETIME, (target, id)));
        Ok(())
    }
}

/// Sends `document` to one client of a user, or to all.
fn send(
    cx: &mut Context<'_>,
    service: Service,
    user: &McId,
    only: Option<&Target>,
    document: &LocationInfo,
) {
    let Some(found) = cx.directory.user(user) else { return };
    let info = Info { request_uri: Some(user.clone()), ..Info::default() }.write(service);
    let parts =
        [(service.info_type(), &info[..]), (service.location_type(), &document.write(service))];
    let requests = Route::Local(found)
        .requests(cx.system, service.icsi(), 70, |content| content.parts(&parts));
    for request in
        requests.iter().filter(|request| only.is_none_or(|client| client == request.target))
    {
        cx.sip.request(cx.now, Method::MESSAGE, request);
    }
}
