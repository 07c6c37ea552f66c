//! The session identity that our users see for a partner's session (TS 24.379 §4.5).
//!
//! It holds the partner's own identity, encoded. So a user can rejoin or subscribe long after
//! leaving, and yet we keep nothing for a group whose end we may never hear of.

use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use muster_bodies::{Icsi, Service, Warning};
use muster_sip::{Common, Contact, Reply, Uri};
use muster_system::{McRequest, PartnerId, System};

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
        let decoded = URL_SAFE_NO_PAD.decode(uri.user().strip_prefix(PREFIX)?).ok()?;
        let (&service, rest) = decoded.split_first()?;
        let service = *Service::ALL.get(usize::from(service))?;
        let (domain, uri) = str::from_utf8(rest).ok()?.split_once(' ')?;
        Some(Self { partner: system.partner_for(Some(domain))?, service, uri: uri.parse().ok()? })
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
    pub(crate) fn contact(&self, system: &System, icsi: Icsi) -> Contact {
        let plain = format!(
            "{}{} {}",
            char::from(self.service as u8),
            system.partner(self.partner).domain,
            self.uri
        );
        Contact {
            user: [PREFIX, &URL_SAFE_NO_PAD.encode(plain)].concat().into(),
            params: [icsi.contact_params(), ";isfocus"].concat().into(),
        }
    }
}
