//! Which identities a user of this system may have.

use muster_bodies::McId;
use muster_sip::{Scheme, Uri};

use crate::System;

/// Why identities cannot be those of one of our users.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[allow(missing_docs, reason = "the error texts say it")]
pub enum UnfitUser {
    #[error("the partner {0} serves this ID")]
    OfPartner(String),
    #[error("this ID needs an impu")]
    NoImpu,
    #[error("expected sip:user@domain or tel:number")]
    Impu,
    #[error("this identity is one of the server's own")]
    OfServer,
}

impl UnfitUser {
    /// The key that is at fault: `id` or `impu`.
    pub fn key(&self) -> &'static str {
        if *self == Self::Impu { "impu" } else { "id" }
    }
}

impl System {
    /// Checks the identities of a user, and returns the IMPU in its canonical spelling.
    pub fn check_user(&self, id: &McId, impu: Option<&str>) -> Result<String, UnfitUser> {
        if let Some(partner) = self.partner_for(id.domain()) {
            return Err(UnfitUser::OfPartner(self.partner(partner).domain.clone()));
        }
        let uri = impu.map_or(id.as_str(), str::trim).parse::<Uri>().ok();
        let uri = uri.filter(|uri| uri.scheme() != Scheme::Other && !uri.user().is_empty());
        let impu = uri.ok_or(impu.map_or(UnfitUser::NoImpu, |_| UnfitUser::Impu))?.identity();
        match self.psis().service_of(&impu) {
            Some(_) => Err(UnfitUser::OfServer),
            None => Ok(impu),
        }
    }
}
