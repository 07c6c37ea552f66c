//! The XML bodies, as the server understands them.

use muster_bodies::{
    AliasDocument, BodyError, Bundle, ConferenceInfo, Info, ListMethod, LocationInfo, PocSettings,
    ResourceList, Service, media_type,
};

use super::{DecodedPart, kind_in_words, xml};

/// `name` is the media type in lower case. One that we do not know is left as it is.
pub(super) fn explain(part: &mut DecodedPart, name: &str, body: &[u8]) -> Result<(), BodyError> {
    if name.ends_with("xml") {
        part.title = "XML".into();
        part.text = part.text.take().map(|text| xml::indent(&text).unwrap_or(text));
    }
    for service in Service::ALL {
        if name == service.info_type() {
            part.title = format!("{service} information");
            info(part, service, Info::parse(service, body)?);
        } else if name == service.location_type() {
            part.title = format!("{service} location");
            location(part, LocationInfo::parse(service, body)?);
        }
    }
    // These two have one media type for both services, and differ in a namespace.
    let is_mcdata = memchr::memmem::find(body, b"urn:3gpp:ns:mcdata").is_some();
    let service = if is_mcdata { Service::Mcdata } else { Service::Mcptt };
    match name {
        media_type::SDP => part.title = "Session description".into(),
        media_type::RESOURCE_LISTS => {
            part.title = "List of users".into();
            for entry in ResourceList::parse(body)?.entries {
                let name = match entry.method {
                    None => "User",
                    Some(ListMethod::Invite) => "Add",
                    Some(ListMethod::Bye) => "Remove",
                };
                let alias = entry.alias.map(|alias| format!(" as {alias}")).unwrap_or_default();
                part.field(name, format!("{}{alias}", entry.id));
            }
        }
        media_type::CONFERENCE_INFO => {
            part.title = "Participants".into();
            let conference = ConferenceInfo::parse(service, body)?;
            part.field("Group", conference.entity);
            part.field("Version", conference.version);
            part.flag("Complete", Some(conference.full));
            conference
                .users
                .iter()
                .for_each(|user| part.field(format!("{:?}", user.status), &user.id));
        }
        media_type::PIDF => {
            part.title = "Functional aliases".into();
            let document = AliasDocument::parse(service, body)?;
            part.field("User", document.user);
            for (alias, status) in document.aliases {
                part.field(status.map_or_else(|| "Alias".into(), |it| format!("{it:?}")), alias);
            }
        }
        media_type::POC_SETTINGS => {
            part.title = "Service settings".into();
            let mode = PocSettings::parse(body)?.answer_mode;
            part.optional("Answer mode", mode.map(|mode| format!("{mode:?}").to_lowercase()));
        }
        media_type::BUNDLE => {
            part.title = "Bundle".into();
            part.field("Changes", Bundle::parse(body)?.0.len());
        }
        _ => {}
    }
    Ok(())
}

fn info(part: &mut DecodedPart, service: Service, info: Info) {
    let kind = info.kind.map(|kind| match kind_in_words(&kind) {
        Some(words) => format!("{words} ({})", kind.name(service)),
        None => kind.name(service).into(),
    });
    part.optional("Request", kind);
    part.optional("For", info.request_uri);
    part.optional("Caller", info.calling_user_id);
    part.optional("Called party", info.called_party_id);
    part.optional("Group", info.calling_group_id);
    part.optional("Criteria", info.criteria);
    part.optional("Client", info.client_id);
    part.optional(
        "Access token",
        info.access_token.map(|it| format!("{} bytes", it.as_str().len())),
    );
    part.optional("Caller's alias", info.functional_alias);
    part.optional("Called alias", info.called_functional_alias);
    part.optional("Preconfigured group", info.preconfigured_group_id);
    part.optional("Requested priority", info.requested_priority);
    for (name, value) in [
        ("Emergency", info.emergency),
        ("Imminent peril", info.imminent_peril),
        ("Alert", info.alert),
        ("Ad hoc alert", info.adhoc_alert),
        ("Alert received", info.adhoc_alert_received.then_some(true)),
        ("On an alert's group", info.on_alert_group.then_some(true)),
        ("Broadcast", info.broadcast.then_some(true)),
        ("End-to-end security", info.end_to_end_security.then_some(true)),
        ("To aliases", info.call_to_functional_alias.then_some(true)),
        ("Result wanted", info.result_wanted.then_some(true)),
    ] {
        part.flag(name, value);
    }
    for (name, users) in [
        ("Required", info.required),
        ("Not acknowledged", info.non_acknowledged),
        ("Must report", info.must_report),
    ] {
        users.iter().for_each(|user| part.field(name, user));
    }
    info.results.iter().for_each(|(user, delivery)| part.field(format!("{delivery:?}"), user));
}

fn location(part: &mut DecodedPart, info: LocationInfo) {
    if let Some(report) = info.report {
        let point = report.point.map(|it| format!("{:.5}, {:.5}", it.latitude, it.longitude));
        part.optional("Point", point);
        part.optional("Cell", report.cell);
        part.optional("User", report.user);
        part.flag("Emergency", report.emergency.then_some(true));
    }
    if let Some(request) = info.request {
        part.field("Request", request.id);
        part.optional("User", request.target);
    }
    if let Some(configuration) = info.configuration {
        let time = humantime::format_duration;
        part.field("Minimum interval", time(configuration.minimum_interval));
        part.optional("Period", configuration.period.map(time));
        part.optional("Distance", configuration.distance.map(|metres| format!("{metres} m")));
    }
}
