//! The session identity that our users see for a partner's session (TS 24.379 §4.5).
//!
//! It holds the partner's own identity, encoded. So a user can rejoin or subscribe long after
//! leaving, and yet we keep nothing for a group whose end we may never hear of.
//! An identity that does not point into the partner's system is signed, or a user could have us send
//! a request to anyone whom a proxy on the way to the partner can reach.

use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use muster_bodies::{Icsi, Service, Warning};
use muster_sip::{Common, Contact, Reply, Uri};
use muster_system::{Context, McRequest, PartnerId, System};

const PREFIX: &str = "remote-";

/// A session in a partner system.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RemoteSession {
    /// Who controls it.
    pub partner: PartnerId,
    /// Its service.
    pub service: Service,
    /// Its identity there.
    pub uri: Uri,
}

impl RemoteSession {
    /// The session that `uri`, one of our mapped identities, stands for.
    pub fn behind(system: &System, uri: &Uri) -> Option<Self> {
        let user = uri.user();
        let decoded = URL_SAFE_NO_PAD.decode(user.strip_prefix(PREFIX)?.split('.').next()?).ok()?;
        let (&service, rest) = decoded.split_first()?;
        let service = *Service::ALL.get(usize::from(service))?;
        let (domain, uri) = str::from_utf8(rest).ok()?.split_once(' ')?;
        Some(Self { partner: system.partner_for(Some(domain))?, service, uri: uri.parse().ok()? })
    }

    /// Whether `uri` is what we would call this session. A signature does not outlive a restart.
    pub fn is_called(&self, cx: &Context<'_>, uri: &Uri) -> bool {
        self.is_at_partner(cx.system) || uri.user() == self.name(cx)
    }

    /// The session whose identity is the Contact of a partner's `message`.
    pub(crate) fn named_by(partner: PartnerId, service: Service, message: &Common) -> Option<Self> {
        Some(Self { partner, service, uri: message.addresses("Contact").next()?.uri() })
    }

    /// The session that a partner's INVITE is for.
    pub(crate) fn inviting(request: &McRequest, partner: PartnerId) -> Result<Self, Reply> {
        let invite = &request.incoming.request;
        let is_focus =
            invite.addresses("Contact").any(|contact| contact.params.get("isfocus").is_some());
        Self::named_by(partner, request.service, invite)
            .filter(|_| is_focus)
            .ok_or_else(|| request.refuse(Warning::IsfocusNotAssigned, "the Contact lacks isfocus"))
    }

    /// Our Contact towards a client in this session.
    pub(crate) fn contact(&self, cx: &Context<'_>, icsi: Icsi) -> Contact {
        let params = [icsi.contact_params(), ";isfocus"].concat();
        Contact { user: self.name(cx).into(), params: params.into() }
    }

    fn name(&self, cx: &Context<'_>) -> String {
        let domain = &cx.system.partner(self.partner).domain;
        let plain = format!("{}{domain} {}", char::from(self.service as u8), self.uri);
        let name = [PREFIX, &URL_SAFE_NO_PAD.encode(&plain)].concat();
        if self.is_at_partner(cx.system) { name } else { format!("{name}.{}", cx.sip.seal(&plain)) }
    }

    fn is_at_partner(&self, system: &System) -> bool {
        let domain = self.uri.host().to_ascii_lowercase();
        self.uri.params().get("maddr").is_none()
            && match self.uri.ip() {
                Some(address) => system.partner(self.partner).sends_from(address),
                None => system.partner_for(Some(&domain)) == Some(self.partner),
            }
    }
}
