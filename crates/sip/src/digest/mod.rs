//! Digest authentication (RFC 3261 §22, RFC 7616, RFC 8760).

mod credentials;
mod nonces;
mod verifier;

pub(crate) use credentials::Authorization;
pub use credentials::Credentials;
pub use verifier::{DigestError, DigestSettings, Verifier};

use std::{borrow::Cow, fmt};

use md5::Md5;
use sha2::{Digest, Sha256};

use crate::syntax::{split, unquote};

/// A hash function for digest authentication.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Algorithm {
    /// `SHA-256`
    Sha256,
    /// `MD5`, for peers that know nothing else.
    Md5,
}

/// A password, which `Debug` does not show.
#[derive(Clone, Default, PartialEq, Eq)]
pub struct Password(Box<str>);

impl Algorithm {
    /// The name on the wire.
    pub fn name(self) -> &'static str {
        match self {
            Self::Sha256 => "SHA-256",
            Self::Md5 => "MD5",
        }
    }

    fn hash(self, pieces: &[&str]) -> String {
        let text = pieces.join(":");
        match self {
            Self::Sha256 => hex(&Sha256::digest(text)),
            Self::Md5 => hex(&Md5::digest(text)),
        }
    }
}

impl From<&str> for Password {
    fn from(text: &str) -> Self {
        Self(text.into())
    }
}

impl fmt::Debug for Password {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Password(..)")
    }
}

/// The parameters of a challenge, or of its answer.
#[derive(Clone, Copy)]
struct Fields<'a>(&'a str);

impl<'a> Fields<'a> {
    /// `None` for another scheme.
    fn of(header: &'a str) -> Option<Self> {
        let (scheme, fields) = header.split_once([' ', '\t'])?;
        scheme.eq_ignore_ascii_case("Digest").then_some(Self(fields))
    }

    fn get(self, name: &str) -> Option<Cow<'a, str>> {
        let mut fields = split(self.0, b',').filter_map(|field| field.split_once('='));
        let (_, value) = fields.find(|(found, _)| found.trim_ascii().eq_ignore_ascii_case(name))?;
        Some(unquote(value.trim_ascii()))
    }

    /// RFC 7616 §3.3: MD5 unless one is named. `None` for one that we lack.
    fn algorithm(self) -> Option<Algorithm> {
        let Some(name) = self.get("algorithm") else { return Some(Algorithm::Md5) };
        let known = [Algorithm::Sha256, Algorithm::Md5];
        known.into_iter().find(|known| known.name().eq_ignore_ascii_case(&name))
    }
}

/// What a `response` is computed from, besides the password.
struct Proof<'a> {
    algorithm: Algorithm,
    username: &'a str,
    realm: &'a str,
    method: &'a str,
    uri: &'a str,
    nonce: &'a str,
    /// `nc` and `cnonce`, with `qop=auth`.
    counted: Option<(&'a str, &'a str)>,
}

impl Proof<'_> {
    /// RFC 7616 §3.4.1, and RFC 2617 §3.2.2.1 without `qop`.
    fn response(&self, password: &Password) -> String {
        let secret = self.algorithm.hash(&[self.username, self.realm, &password.0]);
        let request = self.algorithm.hash(&[self.method, self.uri]);
        match self.counted {
            Some((nc, cnonce)) => {
                self.algorithm.hash(&[&secret, self.nonce, nc, cnonce, "auth", &request])
            }
            None => self.algorithm.hash(&[&secret, self.nonce, &request]),
        }
    }
}

fn hex(bytes: &[u8]) -> String {
    let digits = bytes.iter().flat_map(|byte| [byte >> 4, byte & 15]);
    digits.map(|digit| char::from(b"0123456789abcdef"[usize::from(digit)])).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_worked_examples_of_rfc_7616_come_out() {
        for (algorithm, response) in [
            (Algorithm::Md5, "8ca523f5e9506fed4657c9700eebdbec"),
            (Algorithm::Sha256, "753927fa0e85d155564e2e272a28d1802ca10daf4496794697cf8db5856cb6c1"),
        ] {
            let proof = Proof {
                algorithm,
                username: "Mufasa",
                realm: "http-auth@example.org",
                method: "GET",
                uri: "/dir/index.html",
                nonce: "7ypf/xlj9XXwfDPEoM4URrv/xwf94BcCAzFZH4GiTo0v",
                counted: Some(("00000001", "f2/wE4q74E6zIJEtWaHKaf5wv/H5QzzpXusqGemxURZJ")),
            };
            assert_eq!(proof.response(&"Circle of Life".into()), response);
        }
    }

    #[test]
    fn fields_are_read_in_any_case_and_commas_in_quotes_are_text() {
        let fields = Fields::of(r#"digest Realm = "a, nonce=\"b\"",NONCE=c"#).unwrap();
        assert_eq!(fields.get("realm").unwrap(), r#"a, nonce="b""#);
        assert_eq!(fields.get("nonce").unwrap(), "c");
        assert_eq!(fields.algorithm(), Some(Algorithm::Md5));
        assert!(Fields::of("Basic realm=a").is_none());
    }

    #[test]
    fn a_password_is_not_shown() {
        assert_eq!(format!("{:?}", Password::from("secret")), "Password(..)");
    }
}
