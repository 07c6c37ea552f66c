//! The five MESSAGEs of the user list exchange (TS 24.379 §17.3.6, §17.4.6; TS 24.282 §24.3.6,
//! §24.4.6). The group ID in `request-uri` is all that ties them together.

use muster_bodies::{GroupId, Icsi, Info, Kind, ResourceList, media_type};
use muster_sip::{ClientKey, Method, Outgoing};
use muster_system::{Context, PartnerId, Role};

/// One message of the exchange.
#[derive(Debug)]
pub(crate) struct Note<'a> {
    pub(crate) kind: Kind,
    pub(crate) group: &'a GroupId,
    pub(crate) criteria: Option<&'a str>,
    pub(crate) list: Option<&'a ResourceList>,
}

impl Note<'_> {
    pub(crate) fn send(self, cx: &mut Context<'_>, partner: PartnerId, icsi: Icsi) -> ClientKey {
        let service = icsi.service();
        let (ours, theirs) = match self.kind {
            Kind::GetUserlist | Kind::ReleaseNotification => {
                (Role::Controlling, Role::Participating)
            }
            _ => (Role::Participating, Role::Controlling),
        };
        let info = Info {
            kind: Some(self.kind),
            request_uri: Some(self.group.clone().into()),
            criteria: self.criteria.map(String::from),
            ..Info::default()
        };
        let (info, list) = (info.write(service), self.list.map(|list| list.write(service)));
        let mut parts = vec![(service.info_type(), &info[..])];
        parts.extend(list.as_deref().map(|list| (media_type::RESOURCE_LISTS, list)));

        let target = cx.system.partner(partner).target(service, theirs);
        let outgoing = Outgoing {
            target,
            from: cx.system.psis().get(service, ours).as_str(),
            to: target.uri.as_str(),
            max_forwards: 70,
            content: cx.system.headers(icsi, ours).parts(&parts),
        };
        cx.sip.request(cx.now, Method::MESSAGE, &outgoing)
    }
}
