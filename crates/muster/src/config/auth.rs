//! How users prove who they are: `[auth]`, and their passwords.

use std::{fs, path::Path, time::Duration};

use muster_engine::{AuthSettings, KeySet, TokenSettings};
use muster_sip::{Algorithm, Password};
use serde::{Deserialize, Deserializer, de};
use toml::Spanned;

use super::{
    Fault,
    file::{self, AuthMode, File},
    set,
};
use crate::jwks::{Jwks, Location, Url};

const REFRESH: Duration = Duration::from_secs(300);
/// The keys whose values no error shows, and how far each may be misspelt.
const SECRET_KEYS: [(&str, usize); 3] = [("password", 2), ("token", 1), ("user_tokens", 2)];

/// A password. No error repeats it.
#[derive(Debug)]
pub(super) struct Secret(pub(super) Password);

#[derive(Clone, Copy, Debug, Deserialize)]
pub(super) enum DigestName {
    #[serde(rename = "SHA-256")]
    Sha256,
    #[serde(rename = "MD5")]
    Md5,
}

/// Fills in `settings`, and returns where the token issuer's keys are if tokens are demanded.
pub(super) fn apply(
    file: &File,
    folder: &Path,
    domain: &str,
    settings: &mut AuthSettings,
) -> Result<Option<Jwks>, Fault> {
    let auth = &file.auth;
    set(&mut settings.digest.realm, auth.realm.clone());
    set(&mut settings.digest.nonce_lifetime, auth.nonce_lifetime);
    let algorithm = |name: &DigestName| match name {
        DigestName::Sha256 => Algorithm::Sha256,
        DigestName::Md5 => Algorithm::Md5,
    };
    set(&mut settings.digest.algorithms, algorithms(&auth.digest, algorithm)?);

    let mode = auth.mode.as_ref().filter(|mode| *mode.get_ref() == AuthMode::Token);
    let Some(mode) = mode else { return Ok(None) };
    let (Some(jwks), Some(issuer)) = (&auth.jwks, &auth.issuer) else {
        return Err(Fault::at(mode, "tokens cannot be checked without auth.jwks and auth.issuer"));
    };
    let tokens = TokenSettings::new(issuer, auth.audience.as_deref().unwrap_or(domain));
    let tokens = settings.tokens.insert(tokens);
    set(&mut tokens.algorithms, algorithms(&auth.algorithms, |named| named.0)?);
    set(&mut tokens.scopes[0], auth.mcptt_scope.clone());
    set(&mut tokens.scopes[1], auth.mcdata_scope.clone());
    let location = locate(jwks.get_ref(), auth, folder, &mut tokens.keys);
    Ok(Some(Jwks {
        location: location.map_err(|cause| Fault::at(jwks, cause))?,
        refresh: auth.jwks_refresh.map_or(REFRESH, Duration::from),
    }))
}

fn algorithms<T, U>(
    key: &Option<Spanned<Vec<T>>>,
    convert: impl Fn(&T) -> U,
) -> Result<Option<Vec<U>>, Fault> {
    match key {
        Some(list) if list.get_ref().is_empty() => {
            Err(Fault::at(list, "at least one algorithm is needed"))
        }
        _ => Ok(key.as_ref().map(|list| list.get_ref().iter().map(convert).collect())),
    }
}

/// A file is read now, into `keys`. A URL is not fetched until the server runs.
fn locate(
    text: &str,
    auth: &file::Auth,
    folder: &Path,
    keys: &mut KeySet,
) -> Result<Location, String> {
    if text.contains("://") {
        let authorities = auth.jwks_authorities.as_ref().map(|path| folder.join(path));
        return Url::new(text, authorities).map(|url| Location::Url(Box::new(url)));
    }
    let path = folder.join(text);
    let json = fs::read(&path).map_err(|error| format!("cannot read it: {error}"))?;
    *keys = KeySet::parse(&json).map_err(|error| error.to_string())?;
    if keys.is_empty() {
        return Err("it has no public key for signatures".into());
    }
    Ok(Location::File(path))
}

impl<'de> Deserialize<'de> for Secret {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = String::deserialize(deserializer).ok().filter(|text| !text.is_empty());
        let secret = text.map(|text| Self(text.as_str().into()));
        secret
            .ok_or_else(|| de::Error::custom("expected a password in quotes, and not an empty one"))
    }
}

/// A line of the file with stars for whatever follows a key that holds a secret, even a misspelt
/// one. The columns stay.
pub(super) fn masked(line: &str) -> String {
    let is_word = |c: char| c.is_alphanumeric() || c == '_';
    let is_secret = |word: &str| {
        let word = word.to_lowercase();
        let is_near = |(key, slips)| strsim::damerau_levenshtein(&word, key) <= slips;
        word.starts_with("pass") || SECRET_KEYS.into_iter().any(is_near)
    };
    let starts = line.match_indices(['{', ',', '.']).map(|(at, _)| at + 1);
    let value = [0].into_iter().chain(starts).find_map(|start| {
        let key = line[start..].trim_start_matches([' ', '\t', '"', '\'']);
        let rest = key.trim_start_matches(is_word);
        let is_key = start == 0 || rest.trim_start_matches([' ', '"', '\'']).starts_with('=');
        (is_key && is_secret(&key[..key.len() - rest.len()]))
            .then(|| rest.trim_start_matches([' ', '\t', '=']))
    });
    // Under `[admin.user_tokens]` the key is a user. No other table gives one a string.
    let of_user = line.split_once('=').filter(|(key, _)| key.contains(':') && !key.contains('#'));
    let of_user = of_user.map(|(_, it)| it.trim_start()).filter(|it| it.starts_with(['"', '\'']));
    let of_database =
        line.split_once("postgres").and_then(|(_, url)| Some(url.split_once("://")?.1));
    let hidden = [value, of_user, of_database].into_iter().flatten().max_by_key(|it| it.len());
    let hidden = hidden.unwrap_or_default();
    let shown = line[..line.len() - hidden.len()].chars();
    shown.chain(hidden.chars().map(|_| '*')).collect()
}
