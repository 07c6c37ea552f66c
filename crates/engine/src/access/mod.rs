//! What a sender must prove, and what it may then say. `docs/security.md` gives the rules.

mod border;
mod crypto;
mod dialogs;
mod direct;
mod guests;
mod jwt;
mod keys;
mod token;

pub(crate) use border::{check_group, check_signalling};
pub use jwt::{TokenAlgorithm, TokenSettings};
pub use keys::{KeySet, KeySetError};
pub(crate) use token::TokenError;

use std::collections::BTreeMap;

use muster_bodies::McId;
use muster_sip::{DigestSettings, Password, Verifier};

/// How users prove who they are.
#[derive(Clone, Debug)]
pub struct AuthSettings {
    /// The challenge to a client that connects directly.
    pub digest: DigestSettings,
    /// The users who may do that.
    pub passwords: BTreeMap<McId, Password>,
    /// Present if a client is bound only with an access token.
    pub tokens: Option<TokenSettings>,
}

impl AuthSettings {
    /// No passwords and no tokens: only trusted addresses are believed.
    pub fn new(realm: &str) -> Self {
        Self { digest: DigestSettings::new(realm), passwords: BTreeMap::new(), tokens: None }
    }
}

#[derive(Debug)]
pub(crate) struct Access {
    pub(crate) settings: AuthSettings,
    /// Made from `settings.digest` for the first challenge.
    verifier: Option<Verifier>,
    pub(crate) keys: keys::Keys,
    guests: guests::Guests,
    pub(crate) border: border::Border,
}

impl Access {
    pub(crate) fn new(settings: AuthSettings) -> Self {
        let (keys, guests, border) = Default::default();
        Self { settings, verifier: None, keys, guests, border }
    }
}
