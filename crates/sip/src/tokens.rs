//! Unguessable tokens for branches, tags, Call-IDs and session identities.

use std::fmt;

use hmac::{Hmac, KeyInit, Mac};
use rand_chacha::{
    ChaCha12Rng,
    rand_core::{RngCore, SeedableRng},
};
use sha2::Sha256;

/// A source of random values. The same seed gives the same values, so a test replays exactly.
#[derive(Debug)]
pub struct Tokens(Box<ChaCha12Rng>);

impl Tokens {
    /// A source that is as secret as `seed`.
    pub fn from_seed(seed: [u8; 32]) -> Self {
        Self(Box::new(ChaCha12Rng::from_seed(seed)))
    }

    /// An independent source, for another owner.
    pub fn fork(&mut self) -> Self {
        let mut seed = [0; 32];
        self.0.fill_bytes(&mut seed);
        Self::from_seed(seed)
    }

    /// A random number.
    pub fn number(&mut self) -> u64 {
        self.0.next_u64()
    }

    /// A token of 80 random bits.
    pub fn token(&mut self) -> Token {
        let mut bytes = [0; Token::LENGTH];
        self.0.fill_bytes(&mut bytes);
        Token::of(bytes)
    }

    /// A token that depends on `text` and the seed alone, and tells nothing of the seed.
    pub(crate) fn seal(&self, text: &[u8]) -> Token {
        let mut key = [0; 64];
        key[..32].copy_from_slice(&self.0.get_seed());
        let signature = Hmac::<Sha256>::new(&key.into()).chain_update(text).finalize().into_bytes();
        Token::of(std::array::from_fn(|index| signature[index]))
    }
}

/// Sixteen lower-case letters and digits.
#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Token([u8; Self::LENGTH]);

impl Token {
    const LENGTH: usize = 16;

    fn of(bytes: [u8; Self::LENGTH]) -> Self {
        const ALPHABET: &[u8; 32] = b"0123456789abcdefghjkmnpqrstvwxyz";
        Self(bytes.map(|byte| ALPHABET[usize::from(byte % 32)]))
    }

    /// Reads a token back from the wire, where a peer may have changed its case.
    pub fn parse(text: &str) -> Option<Self> {
        let bytes: [u8; Self::LENGTH] = text.as_bytes().try_into().ok()?;
        let valid = bytes.iter().all(u8::is_ascii_alphanumeric);
        valid.then(|| Self(bytes.map(|byte| byte.to_ascii_lowercase())))
    }

    /// The text.
    pub fn as_str(&self) -> &str {
        // Both constructors admit ASCII only.
        str::from_utf8(&self.0).unwrap_or_default()
    }
}

impl fmt::Display for Token {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.as_str())
    }
}

impl fmt::Debug for Token {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.as_str())
    }
}
