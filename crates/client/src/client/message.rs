//! Everything that travels in a MESSAGE: short data, alerts and locations.

use std::time::Instant;

use bytes::Bytes;
use muster_bodies::{
    DataMessage, DataPayload, GroupId, Icsi, Info, Kind, LocationInfo, LocationReport,
    LocationRequest, McId, Service, SignallingKind,
    media_type::{MCDATA_PAYLOAD, MCDATA_SIGNALLING},
};
use muster_sip::{Content, Incoming, Method, Reply};

use super::{Client, content, info_of, resource_priority, service_of};
use crate::{Addressees, Error, Event, Message, Options, RequestKey};

impl Client {
    /// Sends a text as a standalone short message. Fails if it exceeds a payload's size.
    pub fn send_message(
        &mut self,
        now: Instant,
        to: &Addressees,
        options: &Options,
        text: &str,
    ) -> Result<RequestKey, Error> {
        let payload = DataPayload::text(text).write()?;
        let signalling = self.signalling(now, SignallingKind::Sds { disposition: None })?;
        Ok(self.send_data(now, to, options, signalling, payload))
    }

    /// Sends a standalone short message whose two binary parts are exactly these.
    pub fn send_data(
        &mut self,
        now: Instant,
        to: &Addressees,
        options: &Options,
        signalling: Bytes,
        payload: Bytes,
    ) -> RequestKey {
        let service = Service::Mcdata;
        let mut info = Info { kind: Some(Kind::Sds), ..options.info() };
        let list = to.write(service, &mut info);
        let data = [(MCDATA_SIGNALLING, signalling), (MCDATA_PAYLOAD, payload)];
        let parts = [self.info_part(service, info)].into_iter().chain(list).chain(data);
        let content = content(Icsi::McdataSds, parts)
            .optional_header("Resource-Priority", options.resource_priority.as_ref());
        self.request(now, service, Method::MESSAGE, content)
    }

    /// Raises an ad hoc emergency alert. Its group comes in an [`Event::AlertReceipt`].
    pub fn alert(
        &mut self,
        now: Instant,
        service: Service,
        criteria: &str,
        options: &Options,
    ) -> RequestKey {
        let criteria = Some(criteria.to_owned());
        let info = Info { adhoc_alert: Some(true), criteria, ..options.info() };
        let content = content(service.icsi(), [self.info_part(service, info)])
            .optional_header("Resource-Priority", options.resource_priority.as_ref());
        self.request(now, service, Method::MESSAGE, content)
    }

    /// Cancels an ad hoc emergency alert.
    pub fn cancel_alert(&mut self, now: Instant, service: Service, group: &GroupId) -> RequestKey {
        let request_uri = Some(group.clone().into());
        let info = Info { adhoc_alert: Some(false), request_uri, ..Info::default() };
        let content = content(service.icsi(), [self.info_part(service, info)]);
        self.request(now, service, Method::MESSAGE, content)
    }

    /// Notes where the user is, for when the server asks.
    pub fn set_location(&mut self, location: LocationReport) {
        self.location = location;
    }

    /// Notes where the user is, and tells the server.
    pub fn report_location(
        &mut self,
        now: Instant,
        service: Service,
        location: LocationReport,
    ) -> RequestKey {
        self.set_location(location.clone());
        self.request(now, service, Method::MESSAGE, report_content(service, location))
    }

    /// Asks where another user is. The answer is an [`Event::Location`].
    pub fn request_location(&mut self, now: Instant, service: Service, user: &McId) -> RequestKey {
        let id = self.agent.tokens().token().to_string();
        let request = Some(LocationRequest { id, target: Some(user.clone()) });
        let content = location_content(service, &LocationInfo { request, ..Default::default() });
        self.request(now, service, Method::MESSAGE, content)
    }

    pub(super) fn handle_message_request(
        &mut self,
        now: Instant,
        incoming: &Incoming,
    ) -> Result<(), Error> {
        let parts = incoming.request.parts()?;
        let service = service_of(&parts)?;
        let info = info_of(service, &parts)?.unwrap_or_default();
        let location = parts.get(service.location_type());
        let location = location.map(|body| LocationInfo::parse(service, body)).transpose()?;
        let (sender, group) = (info.calling_user_id.clone(), info.calling_group_id.clone());

        if let Some(signalling) = parts.get(MCDATA_SIGNALLING) {
            let payload = parts.get(MCDATA_PAYLOAD);
            self.events.push_back(Event::Message(Message {
                sender,
                group,
                text: payload.and_then(text_of),
                signalling: signalling.clone(),
                payload: payload.cloned(),
                info,
                resource_priority: resource_priority(&incoming.request),
            }));
        } else if info.adhoc_alert_received {
            self.events.push_back(Event::AlertReceipt { service, group, info });
        } else if let Some(active) = info.adhoc_alert {
            self.events.push_back(Event::Alert { service, active, sender, group, info });
        } else if location.is_none() {
            return Err(Error::Missing("data, alert or location"));
        }
        self.agent.respond(now, incoming.key, Reply::new(200));
        self.handle_location(now, service, location.unwrap_or_default());
        Ok(())
    }

    fn handle_location(&mut self, now: Instant, service: Service, location: LocationInfo) {
        if let Some(configuration) = location.configuration {
            self.events.push_back(Event::LocationConfigured { service, configuration });
        }
        if let Some(report) = location.report {
            self.events.push_back(Event::Location { service, report });
        }
        if let Some(request) = location.request {
            let report_id = Some(request.id.clone());
            let report = LocationReport { report_id, ..self.location.clone() };
            self.send(self.function(service), report_content(service, report), |agent, report| {
                agent.request(now, Method::MESSAGE, &report)
            });
            self.events.push_back(Event::LocationRequested { service, request });
        }
    }
}

fn report_content(service: Service, report: LocationReport) -> Content {
    location_content(service, &LocationInfo { report: Some(report), ..Default::default() })
}

fn location_content(service: Service, location: &LocationInfo) -> Content {
    content(service.icsi(), [(service.location_type(), location.write(service))])
}

fn text_of(payload: &Bytes) -> Option<String> {
    match DataMessage::parse(payload) {
        Ok(DataMessage::Payload(payload)) => payload.as_text().map(String::from),
        _ => None,
    }
}
