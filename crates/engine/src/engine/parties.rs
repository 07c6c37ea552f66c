//! What a trace needs and cannot tell from the messages. Nothing here grants anything.

use std::net::IpAddr;

use muster_bodies::{GroupId, McId};
use muster_sip::Uri;

use super::Engine;

/// Who is at the other end of a dialog or transaction.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Party {
    /// One of our users, perhaps behind the core.
    User(McId),
    /// The partner with this domain.
    Partner(String),
    /// A trusted peer that speaks for no known user.
    Core,
    /// Anyone else.
    Unknown,
}

impl Engine {
    /// The group that was formed last, unless it has been taken before.
    pub fn take_new_group(&mut self) -> Option<GroupId> {
        self.group_ids.take_newest()
    }

    /// Who has one of `uris` at `address`. If we called, the address is our own choice; otherwise
    /// it must bear the claim out.
    pub fn party(&self, uris: &[Uri], address: IpAddr, we_called: bool) -> Party {
        let is_trusted = self.procedures.trusted.iter().any(|network| network.contains(&address));
        let identities: Vec<_> = uris.iter().map(Uri::identity).collect();
        let user = identities.iter().find_map(|identity| self.directory.user_by_impu(identity));
        if let Some(user) = user.filter(|_| is_trusted || we_called) {
            return Party::User(user.id().clone());
        }
        let partners = || self.system.partners().map(|(_, partner)| partner);
        let by_psi = partners().find(|partner| {
            identities.iter().any(|identity| partner.psis().service_of(identity).is_some())
        });
        let by_domain = || {
            let mut hosts = uris.iter().map(|uri| uri.host().to_ascii_lowercase());
            Some(self.system.partner(hosts.find_map(|host| self.system.partner_for(Some(&host)))?))
        };
        let by_address =
            || partners().find(|partner| partner.sends_from(address) && (we_called || !is_trusted));
        let named = by_psi.or_else(by_domain).filter(|it| we_called || it.sends_from(address));
        match named.or_else(by_address) {
            Some(partner) => Party::Partner(partner.domain.clone()),
            None if is_trusted => Party::Core,
            None => Party::Unknown,
        }
    }
}
