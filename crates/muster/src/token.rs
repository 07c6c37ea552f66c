//! `muster token`: stands in for an identity management server in a lab.

use std::{
    fs,
    io::{self, ErrorKind, Write},
    os::unix::fs::OpenOptionsExt,
    path::{Path, PathBuf},
    time::{Duration, SystemTime},
};

use base64::{
    Engine,
    engine::general_purpose::{STANDARD, URL_SAFE_NO_PAD},
};
use clap::{Args, ValueEnum};
use muster_bodies::{McId, Service};
use muster_engine::TokenSettings;
use ring::{
    digest::{SHA256, digest},
    rand::SystemRandom,
    signature::{ECDSA_P256_SHA256_FIXED_SIGNING as ES256, EcdsaKeyPair, KeyPair},
};
use serde_json::{Value, json};

use crate::Result;

#[derive(Debug, Args)]
#[command(after_help = "Examples:\n  muster token ann@a.example")]
pub(crate) struct Arguments {
    /// Whom the token is for, such as ann@a.example
    #[arg(value_parser = crate::radio::identity::<McId>)]
    user: McId,
    /// The private key, P-256 in PKCS #8; made if it is absent
    #[arg(long, value_name = "FILE", default_value = "token-key.pem")]
    key: PathBuf,
    /// The public keys for auth.jwks; this key is added if it is not among them
    #[arg(long, value_name = "FILE", default_value = "jwks.json")]
    jwks: PathBuf,
    /// What auth.issuer says
    #[arg(long, default_value = "muster-lab")]
    issuer: String,
    /// What auth.audience says [default: the user's domain]
    #[arg(long)]
    audience: Option<String>,
    /// How long the token is valid
    #[arg(long, value_name = "TIME", default_value = "12h", value_parser = humantime::parse_duration)]
    lifetime: Duration,
    /// The only service that it allows [default: both]
    #[arg(long)]
    service: Option<Only>,
}

#[derive(Clone, Copy, Debug, ValueEnum)]
enum Only {
    Mcptt,
    Mcdata,
}

/// Prints a token.
pub(crate) fn run(arguments: &Arguments) -> Result<()> {
    let Arguments { key, jwks, .. } = arguments;
    let claims = arguments.claims()?;
    let pair = key_pair(key).map_err(|cause| format!("{}: {cause}", key.display()))?;
    let id = publish(&pair, jwks).map_err(|cause| format!("{}: {cause}", jwks.display()))?;
    let header = json!({ "alg": "ES256", "typ": "JWT", "kid": id });
    let signed = [header, claims].map(|part| URL_SAFE_NO_PAD.encode(part.to_string())).join(".");
    let signature = pair.sign(&SystemRandom::new(), signed.as_bytes()).map_err(|_| NO_RANDOM)?;
    Ok(writeln!(io::stdout(), "{signed}.{}", URL_SAFE_NO_PAD.encode(signature))?)
}

const NO_RANDOM: &str = "the operating system gave no random numbers";

impl Arguments {
    fn claims(&self) -> Result<Value> {
        let audience = self.audience.as_deref().or(self.user.domain());
        let audience = audience.ok_or("this ID has no domain; give --audience")?;
        let services: &[Service] = match self.service {
            Some(Only::Mcptt) => &[Service::Mcptt],
            Some(Only::Mcdata) => &[Service::Mcdata],
            None => &Service::ALL,
        };
        let usual = TokenSettings::new(&self.issuer, audience);
        let scopes = services.iter().map(|&service| usual.scopes[service as usize].as_str());
        let now = SystemTime::UNIX_EPOCH.elapsed()?;
        let mut claims = json!({
            "iss": usual.issuer,
            "aud": usual.audience,
            "sub": self.user.as_str(),
            "iat": now.as_secs(),
            "exp": now.saturating_add(self.lifetime).as_secs(),
            "scope": Vec::from_iter(scopes).join(" "),
        });
        for &service in services {
            claims[TokenSettings::id_claim(service)] = self.user.as_str().into();
        }
        Ok(claims)
    }
}

fn key_pair(path: &Path) -> Result<EcdsaKeyPair> {
    let random = SystemRandom::new();
    if !path.try_exists()? {
        let der = EcdsaKeyPair::generate_pkcs8(&ES256, &random).map_err(|_| NO_RANDOM)?;
        let lines = Vec::from_iter(der.as_ref().chunks(48).map(|line| STANDARD.encode(line)));
        let pem = ["-----BEGIN PRIVATE KEY-----", &lines.join("\n"), "-----END PRIVATE KEY-----\n"];
        let mut file = fs::File::options().write(true).create_new(true).mode(0o600).open(path)?;
        file.write_all(pem.join("\n").as_bytes())?;
    }
    let pem = fs::read_to_string(path)?;
    let der = STANDARD.decode(String::from_iter(pem.lines().filter(|it| !it.starts_with('-'))));
    let pair = der.ok().and_then(|der| EcdsaKeyPair::from_pkcs8(&ES256, &der, &random).ok());
    Ok(pair.ok_or("it holds no unencrypted P-256 key in PKCS #8 PEM form")?)
}

/// Makes sure that the JWKS has the public key, and returns its ID: its thumbprint (RFC 7638).
fn publish(pair: &EcdsaKeyPair, path: &Path) -> Result<String> {
    let (x, y) = pair.public_key().as_ref()[1..].split_at(32);
    let (x, y) = (URL_SAFE_NO_PAD.encode(x), URL_SAFE_NO_PAD.encode(y));
    let mut key = json!({ "crv": "P-256", "kty": "EC", "x": x, "y": y });
    let id = URL_SAFE_NO_PAD.encode(digest(&SHA256, key.to_string().as_bytes()));
    (key["kid"], key["use"], key["alg"]) = (id.as_str().into(), "sig".into(), "ES256".into());

    let mut document: Value = match fs::read(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => json!({ "keys": [] }),
        json => serde_json::from_slice(&json?).unwrap_or_default(),
    };
    let keys = document.get_mut("keys").and_then(Value::as_array_mut);
    let keys = keys.ok_or(muster_engine::KeySetError::Form)?;
    if !keys.iter().any(|known| known["kid"] == key["kid"]) {
        keys.push(key);
        // A server that reads it meanwhile sees the old file or the new one.
        let draft = path.with_added_extension("new");
        fs::write(&draft, format!("{document:#}\n"))?;
        fs::rename(draft, path)?;
    }
    Ok(id)
}
