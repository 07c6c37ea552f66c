//! Which requests are about something that only one node keeps.

use muster_bodies::{GroupId, Kind, McId, media_type};
use muster_sds::ShortData;
use muster_sip::Method;
use muster_system::{Context, McRequest, PartnerId, Sender};

use crate::{dispatch::Addressee, engine::Procedures};

impl Procedures {
    /// Whether what `request` is about is kept here. `None` if any node can serve it.
    pub(crate) fn keeps(
        &self,
        cx: &Context<'_>,
        request: &McRequest,
        addressee: &Addressee,
        sender: &Sender,
    ) -> Option<bool> {
        match (addressee, sender) {
            (Addressee::RemoteSession(_), _) => None,
            (Addressee::Session, _) => {
                Some(self.sessions.service_of(request.incoming.request.uri()).is_some())
            }
            (Addressee::Function, Sender::User(user)) => self.keeps_for_user(cx, request, user),
            (Addressee::Function, Sender::Partner(partner)) => {
                self.keeps_for_partner(cx, request, *partner)
            }
        }
    }

    fn keeps_for_user(&self, cx: &Context<'_>, request: &McRequest, user: &McId) -> Option<bool> {
        let info = &request.info;
        match request.incoming.request.method() {
            // Its outcome is told to the user's subscription.
            Method::PUBLISH => Some(self.aliases.is_watched(user, request.service)),
            Method::MESSAGE if ShortData::is_report(request) => {
                self.short_data.knows_subject(request, user)
            }
            Method::MESSAGE if info.kind.is_none() && info.adhoc_alert.is_none() => {
                self.locations.has_asked_for(request, user)
            }
            _ => Some(cx.group_ids.contains(&own_group(cx, request)?)),
        }
    }

    fn keeps_for_partner(
        &self,
        cx: &Context<'_>,
        request: &McRequest,
        partner: PartnerId,
    ) -> Option<bool> {
        let (info, has_list) = (&request.info, request.parts.get(media_type::RESOURCE_LISTS));
        match info.kind {
            Some(Kind::GetUserlist | Kind::ReleaseNotification) => {
                Some(self.watches.serves(partner, request.service, &request.group()?))
            }
            Some(Kind::Userlist | Kind::AddParticipants | Kind::RemoveParticipants) => {
                Some(self.inquiries.asks_for(&request.group()?))
            }
            _ if ShortData::is_report(request) && has_list.is_some() => {
                self.short_data.knows_subject(request, info.calling_user_id.as_ref()?)
            }
            // It may name one of our users because of what that user did at another node.
            _ if info.calling_group_id.is_some() && info.request_uri.is_some() => {
                let border = &self.access.border;
                Some(border.check_delivery(cx, &self.short_data, request, partner).is_ok())
            }
            _ => Some(cx.group_ids.contains(&own_group(cx, request)?)),
        }
    }
}

/// The ID that `request` proposes for a new group, which no two nodes may give out.
pub(super) fn proposed_group(
    cx: &Context<'_>,
    request: &McRequest,
    sender: &Sender,
) -> Option<GroupId> {
    let names_users =
        request.info.criteria.is_some() || request.parts.get(media_type::RESOURCE_LISTS).is_some();
    let is_about_old = request.info.on_alert_group || ShortData::is_report(request);
    own_group(cx, request)
        .filter(|_| matches!(sender, Sender::User(_)) && names_users && !is_about_old)
}

fn own_group(cx: &Context<'_>, request: &McRequest) -> Option<GroupId> {
    request.group().filter(|group| {
        group.domain() == Some(&cx.system.domain)
            && cx.directory.user(&group.clone().into()).is_none()
    })
}
