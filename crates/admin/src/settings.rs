//! What the admin port is configured with.

use std::{fmt, str::FromStr, time::Duration};

use muster_bodies::McId;
use muster_net::tls::Tls;
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;

use crate::Tiles;

/// Who gets in, and how much they may ask for.
#[derive(Clone, Debug)]
pub struct Settings {
    /// What opens the whole API. Without it, the API is served on loopback only.
    pub token: Option<Token>,
    /// What opens the history of one user's own messages.
    pub user_tokens: Vec<(McId, Token)>,
    /// With this the port speaks TLS, and nothing else.
    pub tls: Option<Tls>,
    /// The most connections. Half of them may be event streams.
    pub max_connections: usize,
    /// The largest request body, in bytes.
    pub max_body_size: usize,
    /// How long a request's head may take, or its body, or a reader to take anything.
    pub timeout: Duration,
    /// What the console's map shows instead of a grid.
    pub tiles: Option<Tiles>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            token: None,
            user_tokens: Vec::new(),
            tls: None,
            tiles: None,
            max_connections: 256,
            max_body_size: 64 * 1024,
            timeout: Duration::from_secs(10),
        }
    }
}

/// A bearer token. Only its digest is kept, so a comparison does not even show its length.
#[derive(Clone)]
pub struct Token([u8; 32]);

impl FromStr for Token {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_graphic()) {
            true => Ok(Self(Sha256::digest(text).into())),
            false => Err("a token is printable ASCII without spaces, and not empty"),
        }
    }
}

impl PartialEq for Token {
    fn eq(&self, other: &Self) -> bool {
        self.0.ct_eq(&other.0).into()
    }
}

impl fmt::Debug for Token {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Token(..)")
    }
}
