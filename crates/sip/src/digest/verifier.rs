//! The side that challenges.

use std::{
    net::SocketAddr,
    time::{Duration, Instant},
};

use subtle::ConstantTimeEq;

use super::{Algorithm, Fields, Password, Proof, nonces::Nonces};
use crate::{Incoming, Quoted, Reply, StatusCode, Tokens, Uri};

/// How a [`Verifier`] behaves.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct DigestSettings {
    /// The realm of our challenges.
    pub realm: String,
    /// What we offer and accept, best first. Some clients read only the first challenge.
    pub algorithms: Vec<Algorithm>,
    /// How long a nonce may be used.
    pub nonce_lifetime: Duration,
    /// The most nonces whose counts are remembered. Beyond that the oldest turn stale.
    pub max_nonces: usize,
}

impl DigestSettings {
    /// SHA-256 alone, and nonces that last five minutes.
    pub fn new(realm: &str) -> Self {
        Self {
            realm: realm.into(),
            algorithms: vec![Algorithm::Sha256],
            nonce_lifetime: Duration::from_secs(300),
            max_nonces: 100_000,
        }
    }
}

/// Why a request proves nothing. No text repeats what the client sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[allow(missing_docs, reason = "the error texts say it")]
pub enum DigestError {
    #[error("digest authentication is required")]
    Absent,
    #[error("the Authorization header has no valid {0}")]
    Malformed(&'static str),
    #[error("the digest algorithm is not one that was offered")]
    Algorithm,
    #[error("the digest was computed for another Request-URI")]
    OtherUri,
    #[error("the user name or password is wrong")]
    Wrong,
    #[error("the nonce is no longer valid")]
    Stale,
    #[error("the nonce count has been used before")]
    Replayed,
}

/// Challenges requests and checks their answers, always with `qop=auth`.
#[derive(Debug)]
pub struct Verifier {
    settings: DigestSettings,
    nonces: Nonces,
}

impl Verifier {
    /// A verifier with a key of its own, so the nonces of any other are stale to it.
    pub fn new(now: Instant, settings: DigestSettings, tokens: &mut Tokens) -> Self {
        let nonces = Nonces::new(now, settings.nonce_lifetime, settings.max_nonces, tokens);
        Self { settings, nonces }
    }

    /// Returns the user name that the request proves. Call it once for each request: a second
    /// call is a replay.
    pub fn verify<'p>(
        &mut self,
        now: Instant,
        Incoming { request, flow, .. }: &Incoming,
        password_of: impl FnOnce(&str) -> Option<&'p Password>,
    ) -> Result<String, DigestError> {
        let fields = (request.all("Authorization").filter_map(Fields::of))
            .find(|fields| fields.get("realm").is_some_and(|realm| realm == self.settings.realm))
            // TS 24.229 §5.1.1.2: an IMS client's first REGISTER has the header, with no answer.
            .filter(|fields| fields.get("nonce").is_some_and(|nonce| !nonce.is_empty()))
            .ok_or(DigestError::Absent)?;
        let field = |name| fields.get(name).ok_or(DigestError::Malformed(name));
        let algorithm = fields.algorithm().filter(|used| self.settings.algorithms.contains(used));
        let algorithm = algorithm.ok_or(DigestError::Algorithm)?;
        if field("qop")? != "auth" {
            return Err(DigestError::Malformed("qop"));
        }
        let (username, uri, nonce) = (field("username")?, field("uri")?, field("nonce")?);
        let (nc, cnonce, response) = (field("nc")?, field("cnonce")?, field("response")?);
        let count = u32::from_str_radix(&nc, 16).ok().filter(|&count| count > 0);
        let count = count.ok_or(DigestError::Malformed("nc"))?;
        if uri != request.uri().as_str() && !is_address(&uri, flow.local) {
            return Err(DigestError::OtherUri);
        }

        let proof = Proof {
            algorithm,
            username: &username,
            realm: &self.settings.realm,
            method: request.method_name(),
            uri: &uri,
            nonce: &nonce,
            counted: Some((&nc, &cnonce)),
        };
        // An unknown user costs the same work and gets the same answer as a wrong password.
        let password = password_of(&username);
        let expected = proof.response(password.unwrap_or(&Password::default()));
        let matches = expected.as_bytes().ct_eq(response.to_ascii_lowercase().as_bytes());
        if !bool::from(matches) || password.is_none() {
            return Err(DigestError::Wrong);
        }
        self.nonces.redeem(now, flow.remote.ip(), &nonce, count)?;
        Ok(username.into_owned())
    }

    /// The response to a request that failed: a challenge where one can help, else 400 or 403.
    pub fn refusal(&mut self, now: Instant, incoming: &Incoming, error: DigestError) -> Reply {
        let stale = match error {
            DigestError::Absent => "",
            // RFC 7616 §3.3: the password was right, so the client need not ask for it again.
            DigestError::Stale | DigestError::Replayed => ", stale=true",
            DigestError::Malformed(_) | DigestError::OtherUri => {
                return Reply::new(StatusCode::BadRequest).warning(error);
            }
            DigestError::Algorithm | DigestError::Wrong => {
                return Reply::new(StatusCode::Forbidden).warning(error);
            }
        };
        let realm = Quoted(&self.settings.realm);
        let nonce = self.nonces.issue(now, incoming.flow.remote.ip());
        let reply = Reply::new(StatusCode::Unauthorized).warning(error);
        self.settings.algorithms.iter().map(|offered| offered.name()).fold(reply, |reply, name| {
            let fields = format_args!("realm={realm}, nonce=\"{nonce}\", algorithm={name}");
            reply.header("WWW-Authenticate", format_args!("Digest {fields}, qop=\"auth\"{stale}"))
        })
    }
}

/// RFC 3261 §22.4 lets the two URIs differ, and SIPp by default names the server's address.
fn is_address(uri: &str, address: SocketAddr) -> bool {
    uri.parse::<Uri>().is_ok_and(|uri| {
        uri.user().is_empty()
            && uri.ip() == Some(address.ip())
            && uri.port().is_none_or(|port| port == address.port())
    })
}
