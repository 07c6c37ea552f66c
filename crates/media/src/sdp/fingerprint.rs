//! How the ends of a TLS stream know each other: by the hash of a certificate in SDP (RFC 8122),
//! and else by the host in the MSRP URI (RFC 4975 §14.2).

use std::fmt;

use sha1::Sha1;
use sha2::{Digest, Sha256, Sha384, Sha512};

use super::SdpError;

/// The hash functions that we know, weakest first, with their sizes.
const HASHES: [(&str, usize); 4] =
    [("SHA-1", 20), ("SHA-256", 32), ("SHA-384", 48), ("SHA-512", 64)];

/// Our own certificate as SDP names it. It displays as the value of `a=fingerprint`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Fingerprint([u8; 32]);

/// A certificate that a peer has shown, under each of the hash functions.
#[derive(Debug)]
pub(crate) struct Shown([Vec<u8>; 4]);

/// The certificates that a peer's SDP allows it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Pins {
    hash: usize,
    digests: Vec<Vec<u8>>,
}

/// What the peer of a TLS stream must prove.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Proof {
    /// That it has one of these certificates, whoever has signed them.
    Pinned(Pins),
    /// That it is this host, if it takes the connection. If it makes the connection, the
    /// session-id is its only proof.
    Host(String),
}

impl Fingerprint {
    /// The fingerprint of a certificate in DER form.
    pub fn of(certificate: &[u8]) -> Self {
        Self(Sha256::digest(certificate).into())
    }
}

impl fmt::Display for Fingerprint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "SHA-256 {}", self.0.map(|byte| format!("{byte:02X}")).join(":"))
    }
}

impl Shown {
    pub(crate) fn new(certificate: &[u8]) -> Self {
        Self([
            Sha1::digest(certificate).to_vec(),
            Sha256::digest(certificate).to_vec(),
            Sha384::digest(certificate).to_vec(),
            Sha512::digest(certificate).to_vec(),
        ])
    }
}

impl Pins {
    /// Reads the values of `a=fingerprint`. Only those of the strongest hash count (§5.1).
    pub(super) fn read<'a>(
        values: impl Iterator<Item = &'a str>,
    ) -> Result<Option<Self>, SdpError> {
        let all: Vec<_> = values.map(digest_in).collect();
        let Some(hash) = all.iter().flatten().map(|(hash, _)| *hash).max() else {
            return if all.is_empty() { Ok(None) } else { Err(SdpError::Fingerprint) };
        };
        let strongest = all.into_iter().flatten().filter(|(other, _)| *other == hash);
        Ok(Some(Self { hash, digests: strongest.map(|(_, digest)| digest).collect() }))
    }

    /// Whether this certificate, in DER form, is one of them.
    pub fn allow(&self, certificate: &[u8]) -> bool {
        self.allow_shown(&Shown::new(certificate))
    }

    pub(crate) fn allow_shown(&self, shown: &Shown) -> bool {
        self.digests.contains(&shown.0[self.hash])
    }
}

fn digest_in(value: &str) -> Option<(usize, Vec<u8>)> {
    let (name, octets) = value.split_once([' ', '\t'])?;
    let hash = HASHES.iter().position(|(known, _)| known.eq_ignore_ascii_case(name))?;
    let octets = octets.trim().split(':').map(|octet| u8::from_str_radix(octet, 16).ok());
    let digest: Vec<u8> = octets.collect::<Option<_>>()?;
    (digest.len() == HASHES[hash].1).then_some((hash, digest))
}
