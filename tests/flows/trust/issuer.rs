//! Access tokens made by no code of the product.

use std::{fs, process::Command};

use base64::{Engine, engine::general_purpose::URL_SAFE_NO_PAD};
use muster_tests::id;
use ring::signature::{Ed25519KeyPair, KeyPair};
use serde_json::{Value, json};
use tempfile::TempDir;

/// The date at which a world starts.
pub(super) const NOW: u64 = 1_800_000_000;

/// Claims that are valid for an hour in both services.
pub(super) fn claims(user: &str) -> Value {
    json!({
        "iss": "https://idms.example",
        "aud": ["other", "a.example"],
        "exp": NOW + 3600,
        "scope": "openid 3gpp:mc:ptt_service 3gpp:mc:data_service",
        "mcptt_id": id(user).as_str(),
        "mcdata_id": id(user).as_str(),
    })
}

pub(super) fn encode(bytes: impl AsRef<[u8]>) -> String {
    URL_SAFE_NO_PAD.encode(bytes)
}

pub(super) fn jwt(header: &Value, claims: &Value, sign: impl FnOnce(&[u8]) -> Vec<u8>) -> String {
    let signed = [header, claims].map(|part| encode(part.to_string())).join(".");
    format!("{signed}.{}", encode(sign(signed.as_bytes())))
}

/// An Ed25519 key, whose ID is its number.
#[derive(Clone, Copy)]
pub(super) struct Key(pub(super) u8);

impl Key {
    pub(super) fn public(self) -> Value {
        let x = encode(self.pair().public_key());
        json!({ "kty": "OKP", "crv": "Ed25519", "x": x, "kid": self.0.to_string() })
    }

    pub(super) fn token(self, claims: &Value) -> String {
        self.token_with(&json!({ "alg": "EdDSA", "kid": self.0.to_string() }), claims)
    }

    pub(super) fn token_with(self, header: &Value, claims: &Value) -> String {
        jwt(header, claims, |signed| self.pair().sign(signed).as_ref().into())
    }

    fn pair(self) -> Ed25519KeyPair {
        Ed25519KeyPair::from_seed_unchecked(&[self.0; 32]).unwrap()
    }
}

/// A key that OpenSSL makes and signs with.
pub(super) struct Openssl {
    folder: TempDir,
    pub(super) public: Value,
}

impl Openssl {
    /// `kind` is `RSA`, `Ed25519`, `P-256` or `P-384`.
    pub(super) fn new(kind: &str) -> Self {
        let mut key = Self { folder: TempDir::new().unwrap(), public: Value::Null };
        key.run(&match kind {
            "P-256" | "P-384" => format!("genpkey -algorithm EC -pkeyopt group:{kind} -out key"),
            _ => format!("genpkey -algorithm {kind} -out key"),
        });
        let der = key.run("pkey -in key -pubout -outform DER");
        let last = |count: usize| &der[der.len() - count..];
        key.public = match kind {
            // The modulus keeps the zero that DER puts before it, as some issuers' does.
            "RSA" => json!({ "kty": "RSA", "n": encode(&last(262)[..257]), "e": encode(last(3)) }),
            "Ed25519" => json!({ "kty": "OKP", "crv": kind, "x": encode(last(32)) }),
            _ => {
                let size = if kind == "P-256" { 32 } else { 48 };
                let (x, y) = last(2 * size).split_at(size);
                json!({ "kty": "EC", "crv": kind, "x": encode(x), "y": encode(y) })
            }
        };
        key
    }

    pub(super) fn token(&self, algorithm: &str, claims: &Value) -> String {
        jwt(&json!({ "alg": algorithm }), claims, |signed| {
            fs::write(self.folder.path().join("signed"), signed).unwrap();
            let (family, bits) = algorithm.split_at(2);
            let sign = |options| self.run(&format!("dgst -sha{bits} -sign key {options} signed"));
            match family {
                "RS" => sign(""),
                "PS" => sign("-sigopt rsa_padding_mode:pss -sigopt rsa_pss_saltlen:digest"),
                "ES" => side_by_side(&sign(""), bits.parse::<usize>().unwrap() / 8),
                _ => self.run("pkeyutl -sign -rawin -inkey key -in signed"),
            }
        })
    }

    fn run(&self, line: &str) -> Vec<u8> {
        let mut command = Command::new("openssl");
        let output = command.args(line.split_whitespace()).current_dir(&self.folder).output();
        let output = output.expect("OpenSSL is installed by scripts/test");
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
        output.stdout
    }
}

/// The two integers of a DER signature, each in `size` octets (RFC 7518 §3.4).
fn side_by_side(der: &[u8], size: usize) -> Vec<u8> {
    let (r, s) = der[4..].split_at(der[3].into());
    let fit = |number: &[u8]| [&vec![0; size][..], number].concat().split_off(number.len());
    [fit(r), fit(&s[2..])].concat()
}
