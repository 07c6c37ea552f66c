//! Whom and what a request may name, where its body reaches others as it came.

use std::collections::{HashMap, VecDeque};

use muster_bodies::{DataMessage, GroupId, McId, Notification, Service, media_type};
use muster_sds::ShortData;
use muster_sip::{Method, Part, Reply, StatusCode};
use muster_system::{Context, McRequest, PartnerId};

use crate::sender::foreign_caller;

/// How many of a user's calls to partners' alert groups are remembered.
const MAX_CALLS: usize = 8;

/// The partners' alert groups that each of our users has called, latest first. Their invitations
/// come back to us in that user's name.
#[derive(Debug, Default)]
pub(crate) struct Border(HashMap<McId, VecDeque<GroupId>>);

impl Border {
    pub(crate) fn note_call(&mut self, user: &McId, request: &McRequest) {
        let groups = self.0.entry(user.clone()).or_default();
        request.group().into_iter().for_each(|group| groups.push_front(group));
        groups.truncate(MAX_CALLS);
    }

    /// Checks what a partner's controlling function sends to one of our users.
    pub(crate) fn check_delivery(
        &self,
        cx: &Context<'_>,
        short_data: &ShortData,
        request: &McRequest,
        partner: PartnerId,
    ) -> Result<(), Reply> {
        let (info, parts) = (&request.info, &request.parts);
        let is_info = |part: &&Part| Service::ALL.iter().any(|it| part.is(it.info_type()));
        if parts.iter().filter(is_info).count() > 1 {
            return Err(Reply::new(StatusCode::BadRequest).warning("there are several info bodies"));
        }
        check_group(cx, info.calling_group_id.as_ref(), partner)?;

        // Members of any system report on a partner's data, and may be allowed to end its alert.
        let is_invite = request.incoming.request.method() == Method::INVITE;
        let ends_alert = info.adhoc_alert == Some(false) && parts.iter().all(|it| is_info(&it));
        let is_true = |report: &Notification| {
            let named = info.calling_user_id.iter().chain(&report.sender);
            named.filter(|user| cx.is_own_user(user)).all(|user| {
                let recipient = info.request_uri.as_ref();
                recipient.is_some_and(|to| short_data.has_forwarded(partner, user, to, report))
            })
        };
        let are_true = |reports: Vec<Notification>| reports.iter().all(is_true);
        if !is_invite && (ends_alert || bare_reports(request).is_some_and(are_true)) {
            return Ok(());
        }
        let has_called = |user: &McId| {
            let groups = self.0.get(user).zip(info.calling_group_id.as_ref());
            groups.is_some_and(|(groups, group)| groups.contains(group))
        };
        // Whoever was alerted may call the group. Of our own users we know whether they did.
        let may_name = |user: &McId| match cx.partner_of(user) {
            Some(home) => home == partner || is_invite && info.on_alert_group,
            None if cx.is_own_user(user) => is_invite && has_called(user),
            None => is_invite && info.on_alert_group,
        };
        let senders = McRequest::senders_in(parts);
        if info.calling_user_id.iter().cloned().chain(senders).all(|it| may_name(&it)) {
            return Ok(());
        }
        Err(foreign_caller())
    }
}

/// Refuses a group that is ours or another partner's. The form of a group ID is not standardised,
/// so one in a domain that we do not know counts as the partner's.
pub(crate) fn check_group(
    cx: &Context<'_>,
    group: Option<&GroupId>,
    partner: PartnerId,
) -> Result<(), Reply> {
    let domain = group.and_then(GroupId::domain);
    if cx.system.partner_for(domain).map_or(!cx.is_own_domain(domain), |home| home == partner) {
        return Ok(());
    }
    let domain = &cx.system.partner(partner).domain;
    Err(Reply::new(StatusCode::Forbidden)
        .warning(format_args!("{domain} does not control that group")))
}

/// Refuses a signalling part that names another than `user` as its sender. Unlike the info body,
/// that part is relayed octet for octet.
pub(crate) fn check_signalling(request: &McRequest, user: &McId) -> Result<(), Reply> {
    if McRequest::senders_in(&request.parts).any(|named| named != *user) {
        return Err(Reply::new(StatusCode::Forbidden)
            .warning("the signalling part names another user as its sender"));
    }
    Ok(())
}

/// The notifications in a request that has nothing else to say to its recipient.
fn bare_reports(request: &McRequest) -> Option<Vec<Notification>> {
    let info = &request.info;
    let indicators = [info.alert, info.emergency, info.imminent_peril];
    if !ShortData::is_report(request)
        || indicators.contains(&Some(true))
        || info.adhoc_alert.is_some()
    {
        return None;
    }
    let read = |part: &Part| match DataMessage::parse(&part.body) {
        Ok(DataMessage::Notification(it)) if part.is(media_type::MCDATA_SIGNALLING) => Some(it),
        _ => None,
    };
    request.parts.iter().filter(|part| !part.is(request.service.info_type())).map(read).collect()
}
