//! The side that is challenged.

use std::fmt::{self, Write};

use super::{Fields, Password, Proof};
use crate::{Content, Quoted, Response, Tokens};

/// Each nonce is used once.
const COUNT: &str = "00000001";

/// A user name and its password.
#[derive(Clone, Debug)]
pub struct Credentials {
    /// The user name.
    pub username: String,
    /// The password.
    pub password: Password,
    /// The only realm to answer, if there is one.
    pub realm: Option<String>,
}

/// The header that answers a challenge. `Debug` does not show its value.
#[derive(Clone)]
pub(crate) struct Authorization {
    name: &'static str,
    value: String,
}

impl Credentials {
    /// Answers the first challenge in `response` that we can (RFC 8760 §2.4).
    pub(crate) fn answer(
        &self,
        response: &Response,
        uri: &str,
        tokens: &mut Tokens,
    ) -> Option<Authorization> {
        let (asked_in, name) = match response.status() {
            401 => ("WWW-Authenticate", "Authorization"),
            407 => ("Proxy-Authenticate", "Proxy-Authorization"),
            _ => return None,
        };
        let (method, cnonce) = (response.method().name(), tokens.token());
        let mut challenges = response.all(asked_in).filter_map(Fields::of);
        let value = challenges.find_map(|it| self.meet(it, method, uri, cnonce.as_str()))?;
        Some(Authorization { name, value })
    }

    fn meet(&self, challenge: Fields<'_>, method: &str, uri: &str, cnonce: &str) -> Option<String> {
        let (realm, nonce) = (challenge.get("realm")?, challenge.get("nonce")?);
        if self.realm.as_ref().is_some_and(|ours| *ours != realm) {
            return None;
        }
        let counted = match challenge.get("qop") {
            Some(offered) if offered.split(',').any(|qop| qop.trim_ascii() == "auth") => {
                Some((COUNT, cnonce))
            }
            Some(_) => return None,
            None => None,
        };
        let (algorithm, username) = (challenge.algorithm()?, &*self.username);
        let proof =
            Proof { algorithm, username, realm: &realm, method, uri, nonce: &nonce, counted };
        let mut value = format!(
            "Digest username={}, realm={}, nonce={}, uri={}, response=\"{}\", algorithm={}",
            Quoted(username),
            Quoted(&realm),
            Quoted(&nonce),
            Quoted(uri),
            proof.response(&self.password),
            algorithm.name(),
        );
        if counted.is_some() {
            let _ = write!(value, ", qop=auth, nc={COUNT}, cnonce=\"{cnonce}\"");
        }
        if let Some(opaque) = challenge.get("opaque") {
            let _ = write!(value, ", opaque={}", Quoted(&opaque));
        }
        Some(value)
    }
}

impl Authorization {
    pub(crate) fn add(header: Option<&Self>, content: Content) -> Content {
        header
            .into_iter()
            .fold(content, |content, Self { name, value }| content.header(name, value))
    }
}

impl fmt::Debug for Authorization {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name)
    }
}
