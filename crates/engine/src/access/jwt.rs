//! The checks on an access token (RFC 7519, RFC 8725).

use std::str::FromStr;

use jsonwebtoken::{Algorithm, Validation, decode, decode_header, errors::ErrorKind};
use muster_bodies::{AccessToken, McId, Service};
use muster_system::Date;
use serde_json::Value;

use super::{KeySet, token::TokenError};

/// How many seconds the issuer's clock may be ahead of ours.
const SKEW: f64 = 60.0;

/// What makes an access token valid.
#[derive(Clone, Debug)]
pub struct TokenSettings {
    /// The issuer's keys, until [`Engine::handle_keys`](crate::Engine::handle_keys) brings others.
    pub keys: KeySet,
    /// What it may be signed with.
    pub algorithms: Vec<TokenAlgorithm>,
    /// Its `iss`; empty for any or none.
    pub issuer: String,
    /// One of its `aud`; empty for any or none.
    pub audience: String,
    /// The word in its `scope` that allows each service, MCPTT first; empty if none is needed.
    pub scopes: [String; 2],
}

/// A signature algorithm with a public key.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TokenAlgorithm(Algorithm);

impl TokenAlgorithm {
    const ALL: [Algorithm; 9] = {
        use Algorithm::*;
        [RS256, RS384, RS512, PS256, PS384, PS512, ES256, ES384, EdDSA]
    };
}

impl FromStr for TokenAlgorithm {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let known = text.parse::<Algorithm>().ok().filter(|named| Self::ALL.contains(named));
        known.map(Self).ok_or_else(|| format!("expected one of {:?}", Self::ALL))
    }
}

impl TokenSettings {
    /// Every algorithm, the scopes of TS 33.180, and no keys yet.
    pub fn new(issuer: &str, audience: &str) -> Self {
        Self {
            keys: KeySet::default(),
            algorithms: TokenAlgorithm::ALL.map(TokenAlgorithm).into(),
            issuer: issuer.into(),
            audience: audience.into(),
            scopes: ["3gpp:mc:ptt_service".into(), "3gpp:mc:data_service".into()],
        }
    }

    /// The name of the claim that holds the user's ID in `service`.
    pub fn id_claim(service: Service) -> &'static str {
        match service {
            Service::Mcptt => "mcptt_id",
            Service::Mcdata => "mcdata_id",
        }
    }

    /// The ID that `token` vouches for in `service`.
    pub(super) fn verify(
        &self,
        keys: &KeySet,
        now: Date,
        token: &AccessToken,
        service: Service,
    ) -> Result<McId, TokenError> {
        let claims = self.open(keys, token.as_str().trim())?;
        let now = now.0 as f64 / 1000.0;
        if claims["exp"].as_f64().ok_or(TokenError::Claim("exp"))? <= now {
            return Err(TokenError::Expired);
        }
        if let Some(start) = claims.get("nbf")
            && start.as_f64().ok_or(TokenError::Claim("nbf"))? > now + SKEW
        {
            return Err(TokenError::Early);
        }
        if !self.issuer.is_empty() && claims["iss"].as_str() != Some(self.issuer.as_str()) {
            return Err(TokenError::Issuer);
        }
        if !self.audience.is_empty() && !texts(&claims["aud"]).any(|it| it == self.audience) {
            return Err(TokenError::Audience);
        }
        let scope = self.scopes[service as usize].as_str();
        let mut granted = texts(&claims["scope"]).flat_map(|words| words.split(' '));
        if !scope.is_empty() && !granted.any(|word| word == scope) {
            return Err(TokenError::Scope(service));
        }
        let id = claims[Self::id_claim(service)].as_str().and_then(|id| id.parse().ok());
        id.ok_or(TokenError::NoId(service))
    }

    /// The claims, if one of `keys` has signed them.
    fn open(&self, keys: &KeySet, token: &str) -> Result<Value, TokenError> {
        let header = decode_header(token).map_err(|_| TokenError::Malformed)?;
        if !self.algorithms.contains(&TokenAlgorithm(header.alg)) {
            return Err(TokenError::Algorithm);
        }
        // The library would check the times on the system's clock.
        let mut signature_only = Validation::new(header.alg);
        (signature_only.validate_exp, signature_only.validate_aud) = (false, false);
        signature_only.required_spec_claims.clear();

        let mut failure = if keys.is_empty() { TokenError::NoKeys } else { TokenError::UnknownKey };
        for key in keys.candidates(&header) {
            match decode::<Value>(token, &key.public, &signature_only).map_err(|it| it.into_kind())
            {
                Ok(opened) => return Ok(opened.claims),
                Err(ErrorKind::InvalidSignature) if key.id.is_some() && key.id == header.kid => {
                    failure = TokenError::Signature;
                }
                Err(ErrorKind::InvalidSignature) => {}
                Err(_) => return Err(TokenError::Malformed),
            }
        }
        Err(failure)
    }
}

/// A claim that is one string or a list of them.
fn texts(claim: &Value) -> impl Iterator<Item = &str> {
    claim.as_array().into_iter().flatten().chain([claim]).filter_map(Value::as_str)
}
