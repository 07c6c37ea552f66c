//! The token issuer's public keys (RFC 7517), and when to ask for them again.

use std::time::{Duration, Instant};

use jsonwebtoken::{
    Algorithm, AlgorithmFamily, DecodingKey, Header,
    jwk::{Jwk, KeyAlgorithm, KeyOperations, PublicKeyUse},
};
use muster_sip::{Incoming, ServerKey};
use serde_json::Value;

/// A token that names no key is tried against each, on the engine's task.
const MAX_KEYS: usize = 64;
/// The least time between two fetches that tokens cause.
pub(super) const FETCH_INTERVAL: Duration = Duration::from_secs(10);
const MAX_WAITING: usize = 4096;

/// The keys of a JWKS that can verify a token.
#[derive(Clone, Debug, Default)]
pub struct KeySet(Vec<Key>);

/// Why a text is no JWKS. No cause quotes it, since a wrong file may hold a secret.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[allow(missing_docs, reason = "the error texts say it")]
pub enum KeySetError {
    #[error("it is no JSON object with a list of \"keys\"")]
    Form,
    #[error("it has more than {MAX_KEYS} signature keys")]
    TooMany,
}

#[derive(Clone, Debug)]
pub(super) struct Key {
    pub(super) id: Option<String>,
    algorithm: Option<KeyAlgorithm>,
    pub(super) public: DecodingKey,
}

impl KeySet {
    /// Reads a JWKS. Shared secrets, keys for encryption and unknown kinds are left out (§5).
    pub fn parse(json: &[u8]) -> Result<Self, KeySetError> {
        super::crypto::install();
        let document: Value = serde_json::from_slice(json).map_err(|_| KeySetError::Form)?;
        let listed = document["keys"].as_array().ok_or(KeySetError::Form)?;
        let keys: Vec<_> = listed.iter().filter_map(Key::read).collect();
        if keys.len() > MAX_KEYS { Err(KeySetError::TooMany) } else { Ok(Self(keys)) }
    }

    /// Whether no token can be verified.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The keys that may have signed a token with this header. Keys that the header itself brings
    /// or points to are never used.
    pub(super) fn candidates(&self, header: &Header) -> impl Iterator<Item = &Key> {
        self.0.iter().filter(|key| {
            key.serves(header.alg)
                && (key.id.is_none() || header.kid.is_none() || key.id == header.kid)
        })
    }
}

impl Key {
    fn read(json: &Value) -> Option<Self> {
        let jwk: Jwk = serde_json::from_value(json.clone()).ok()?;
        let public = DecodingKey::from_jwk(&jwk).ok()?;
        let common = jwk.common;
        let verifies = public.family() != AlgorithmFamily::Hmac
            && common.public_key_use.is_none_or(|purpose| purpose == PublicKeyUse::Signature)
            && common.key_operations.is_none_or(|all| all.contains(&KeyOperations::Verify));
        verifies.then_some(Self { id: common.key_id, algorithm: common.key_algorithm, public })
    }

    fn serves(&self, algorithm: Algorithm) -> bool {
        self.public.family() == algorithm.family()
            && self.algorithm.is_none_or(|only| only == KeyAlgorithm::from(algorithm))
    }
}

/// What has been fetched, and who waits for the next fetch.
#[derive(Debug, Default)]
pub(crate) struct Keys {
    pub(super) fetched: Option<KeySet>,
    last_wanted: Option<Instant>,
    /// The driver has not been told yet.
    is_wanted: bool,
    /// Present from the wish for a fetch until its result.
    waiting: Option<Vec<Incoming>>,
    /// The request that caused the last fetch, if that succeeded. Later ones may have newer keys.
    asker: Option<ServerKey>,
}

impl Keys {
    /// Asks for a fetch, unless that was done a moment ago.
    pub(super) fn want(&mut self, now: Instant) {
        if self.last_wanted.is_none_or(|last| now >= last + FETCH_INTERVAL) {
            (self.last_wanted, self.is_wanted) = (Some(now), true);
            self.waiting.get_or_insert_default();
        }
    }

    /// Keeps a request until the fetch that is under way ends. False if none is, or too many wait.
    pub(super) fn hold(&mut self, incoming: &Incoming) -> bool {
        let waiting = self.waiting.as_mut().filter(|waiting| waiting.len() < MAX_WAITING);
        waiting.map(|waiting| waiting.push(incoming.clone())).is_some()
    }

    pub(super) fn were_fetched_for(&self, incoming: &Incoming) -> bool {
        self.asker == Some(incoming.key)
    }

    pub(crate) fn poll_request(&mut self) -> bool {
        std::mem::take(&mut self.is_wanted)
    }

    /// Takes the end of a fetch, and returns the requests that waited for it.
    pub(crate) fn handle_fetch(&mut self, keys: Option<KeySet>) -> Vec<Incoming> {
        let waiting = self.waiting.take().unwrap_or_default();
        self.asker = waiting.first().map(|first| first.key).filter(|_| keys.is_some());
        self.fetched = keys.or(self.fetched.take());
        waiting
    }
}
