//! Everything that travels in a MESSAGE: short data, alerts and locations.

use std::time::Instant;

use bytes::Bytes;
use muster_bodies::{
    ContentType, DataMessage, DataPayload, GroupId, Icsi, Info, Kind, LocationInfo, LocationReport,
    LocationRequest, McId, Payload, Service, SignallingKind, Uuid,
    media_type::{MCDATA_PAYLOAD, MCDATA_SIGNALLING},
};
use muster_sip::{Content, Incoming, Method, Reply};

use super::{Client, content, info_of, resource_priority, service_of};
use crate::{Addressees, Error, Event, Message, Options, RequestKey, SessionKey};

/// The most octets of one payload.
const MAX_PAYLOAD: usize = 65_534;

/// What came with short data.
#[derive(Debug)]
pub(super) struct Arrival {
    pub(super) session: Option<SessionKey>,
    pub(super) info: Box<Info>,
    pub(super) resource_priority: Option<String>,
}

impl Client {
    /// Sends a text as a standalone short message. Fails if it exceeds a payload's size.
    ///
    /// The notifications that `options` ask for come as [`Event::Disposition`].
    pub fn send_message(
        &mut self,
        now: Instant,
        to: &Addressees,
        options: &Options,
        text: &str,
    ) -> Result<RequestKey, Error> {
        let payload = DataPayload::text(text).write()?;
        let (_, signalling) = self.sds_signalling(now, options)?;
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

        let mut short_data = None;
        if parts.get(MCDATA_SIGNALLING).is_some() {
            let resource_priority = resource_priority(&incoming.request);
            short_data = Some(Arrival { session: None, info, resource_priority });
        } else if info.adhoc_alert_received {
            self.events.push_back(Event::AlertReceipt { service, group, info });
        } else if let Some(active) = info.adhoc_alert {
            self.events.push_back(Event::Alert { service, active, sender, group, info });
        } else if location.is_none() {
            return Err(Error::Missing("data, alert or location"));
        }
        self.agent.respond(now, incoming.key, Reply::new(200));
        if let Some(arrival) = short_data {
            // Aggregated notifications are one part each.
            for part in parts.iter().filter(|part| part.is(MCDATA_SIGNALLING)) {
                let payload = parts.get(MCDATA_PAYLOAD).cloned();
                self.handle_short_data(now, &arrival, part.body.clone(), payload);
            }
        }
        self.handle_location(now, service, location.unwrap_or_default());
        Ok(())
    }

    /// Takes a message or a notification from either plane.
    pub(super) fn handle_short_data(
        &mut self,
        now: Instant,
        Arrival { session, info, resource_priority }: &Arrival,
        signalling: Bytes,
        payload: Option<Bytes>,
    ) {
        let (session, group) = (*session, info.calling_group_id.clone());
        let caller = info.calling_user_id.clone();
        let named = match DataMessage::parse(&signalling) {
            Ok(DataMessage::Notification(notification)) => {
                let user = notification.sender.clone().or(caller);
                return self.events.push_back(Event::Disposition {
                    user,
                    group,
                    session,
                    notification,
                });
            }
            Ok(DataMessage::Signalling(signalling)) => signalling.sender,
            _ => None,
        };
        let message = Message {
            sender: caller.or(named),
            group,
            session,
            text: payload.as_ref().and_then(text_of),
            signalling,
            payload,
            info: info.clone(),
            resource_priority: resource_priority.clone(),
        };
        self.note_delivery(now, &message);
        self.events.push_back(Event::Message(message));
    }

    pub(super) fn sds_signalling(
        &mut self,
        now: Instant,
        options: &Options,
    ) -> Result<(Uuid, Bytes), Error> {
        self.signalling(now, SignallingKind::Sds { disposition: options.disposition }, options)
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

/// A text in as many payloads as it takes, each of them whole characters.
pub(super) fn text_payload(mut text: &str) -> Result<Bytes, Error> {
    let mut payloads = Vec::new();
    while payloads.is_empty() || !text.is_empty() {
        let (piece, rest) = text.split_at(text.floor_char_boundary(MAX_PAYLOAD));
        payloads.push(Payload { content_type: ContentType::Text, data: piece.to_owned().into() });
        text = rest;
    }
    Ok(DataPayload::new(payloads).write()?)
}

fn text_of(payload: &Bytes) -> Option<String> {
    let Ok(DataMessage::Payload(payload)) = DataMessage::parse(payload) else { return None };
    payload.as_text()?;
    Some(payload.payloads().iter().filter_map(Payload::as_text).collect())
}
