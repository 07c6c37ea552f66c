//! Identities that travel in bodies: users, groups and functional aliases.
//!
//! Each is a `sip:`, `sips:` or `tel:` URI in one canonical spelling, so equal identities are equal
//! strings. They hold printable ASCII without `<`, `>` or `"`, which makes them safe in a header.

use std::{fmt, str::FromStr, sync::Arc};

/// The longest identity: a floor control field has one length octet (TS 24.380 §8.1.3).
const MAX_LENGTH: usize = 255;

/// Why a text is no identity.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum IdError {
    /// The scheme is missing or not one we know.
    #[error("an identity starts with sip:, sips: or tel:")]
    Scheme,
    /// It is longer than a floor control message can carry.
    #[error("an identity has at most {MAX_LENGTH} characters")]
    TooLong,
    /// A character must be percent-escaped, or an escape is incomplete.
    #[error("{0:?} is not allowed in an identity")]
    Character(char),
    /// The user part or the domain is empty or malformed.
    #[error("an identity has the form sip:user@domain or tel:number")]
    Form,
}

macro_rules! identity {
    ($(#[$doc:meta])* $name:ident) => {
        $(#[$doc])*
        #[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
        pub struct $name(Arc<str>);

        impl $name {
            /// The canonical text.
            pub fn as_str(&self) -> &str {
                &self.0
            }

            /// The lower-case domain; a `tel:` identity has none.
            pub fn domain(&self) -> Option<&str> {
                domain(&self.0)
            }
        }

        impl FromStr for $name {
            type Err = IdError;

            fn from_str(text: &str) -> Result<Self, IdError> {
                match is_plain(text) {
                    true => Ok(Self(text.into())),
                    false => canonical(text).map(|text| Self(text.into())),
                }
            }
        }

        impl AsRef<str> for $name {
            fn as_ref(&self) -> &str {
                &self.0
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.pad(&self.0)
            }
        }
    };
}

identity! {
    /// An MCPTT ID or MCData ID.
    McId
}
identity! {
    /// The ID of an ad hoc group or a preconfigured group.
    GroupId
}
identity! {
    /// A functional alias.
    Alias
}

// `request-uri` and list entries hold any of the three; the procedure says which is meant.
macro_rules! reread {
    ($($from:ident => $to:ident),*) => {$(
        impl From<$from> for $to {
            fn from(id: $from) -> Self {
                Self(id.0)
            }
        }
    )*};
}
reread!(McId => GroupId, GroupId => McId, McId => Alias, Alias => McId);

fn domain(id: &str) -> Option<&str> {
    let (_, host_port) = id.strip_prefix("sip")?.rsplit_once('@')?;
    host_port.split(':').next()
}

/// Whether it has the usual form, which is canonical as it stands.
fn is_plain(text: &str) -> bool {
    let is_word = |word: &[u8]| {
        let fits = |byte| matches!(byte, b'a'..=b'z' | b'0'..=b'9' | b'-' | b'.' | b'_');
        !word.is_empty() && word.iter().all(|&byte| fits(byte))
    };
    let Some(rest) = text.as_bytes().strip_prefix(b"sip:") else { return false };
    let at = rest.iter().position(|&byte| byte == b'@');
    text.len() <= MAX_LENGTH
        && at.is_some_and(|at| is_word(&rest[..at]) && is_word(&rest[at + 1..]))
}

/// Lower-cases scheme and host, drops SIP URI parameters and needless escapes (RFC 3261 §19.1.4).
fn canonical(text: &str) -> Result<String, IdError> {
    let (scheme, rest) = text.trim().split_once(':').ok_or(IdError::Scheme)?;
    let mut id = String::with_capacity(text.len());
    id.push_str(scheme);
    id.make_ascii_lowercase();
    id.push(':');
    match id.as_str() {
        "tel:" => push_user(&mut id, rest)?,
        "sip:" | "sips:" => {
            let (user, rest) = rest.split_once('@').ok_or(IdError::Form)?;
            push_user(&mut id, user)?;
            id.push('@');
            push_host(&mut id, rest.split([';', '?']).next().unwrap_or(rest))?;
        }
        _ => return Err(IdError::Scheme),
    }
    if id.len() > MAX_LENGTH { Err(IdError::TooLong) } else { Ok(id) }
}

fn push_user(id: &mut String, user: &str) -> Result<(), IdError> {
    let unreserved = |c: char| c.is_ascii_alphanumeric() || "-_.!~*'()".contains(c);
    if user.is_empty() {
        return Err(IdError::Form);
    }
    let mut chars = user.chars();
    while let Some(c) = chars.next() {
        if c == '%' {
            let mut digit = || chars.next().and_then(|c| c.to_digit(16));
            let (high, low) = digit().zip(digit()).ok_or(IdError::Character('%'))?;
            match char::from_u32(high * 16 + low).filter(|&c| unreserved(c)) {
                Some(plain) => id.push(plain),
                None => id.push_str(&format!("%{high:X}{low:X}")),
            }
        } else if unreserved(c) || "&=+$,;?/".contains(c) {
            id.push(c);
        } else {
            return Err(IdError::Character(c));
        }
    }
    Ok(())
}

fn push_host(id: &mut String, host_port: &str) -> Result<(), IdError> {
    let (host, port) = host_port.split_once(':').unwrap_or((host_port, "0"));
    if let Some(c) = host.chars().find(|&c| !c.is_ascii_alphanumeric() && !"-._".contains(c)) {
        return Err(IdError::Character(c));
    }
    if host.is_empty() || port.parse::<u16>().is_err() {
        return Err(IdError::Form);
    }
    id.extend(host_port.chars().map(|c| c.to_ascii_lowercase()));
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spellings_of_one_identity_are_equal() {
        for text in ["sip:Ann@a.example", " SIP:%41nn@A.Example;user=phone\n"] {
            let id: McId = text.parse().unwrap();
            assert_eq!((id.as_str(), id.domain()), ("sip:Ann@a.example", Some("a.example")));
        }
        assert_eq!("sip:a%2fb@x:5060".parse::<McId>().unwrap().as_str(), "sip:a%2Fb@x:5060");
        assert_eq!("tel:+15551234567".parse::<McId>().unwrap().domain(), None);
    }

    #[test]
    fn the_usual_form_is_read_as_any_other_would_be() {
        for byte in 0..=127_u8 {
            let c = char::from(byte);
            for text in [
                format!("sip:{c}@a"),
                format!("sip:a@{c}"),
                format!("sip:a{c}"),
                format!("sip:{c}a"),
            ] {
                assert_eq!(text.parse::<McId>().map(|id| id.to_string()), canonical(&text));
            }
        }
    }

    #[test]
    fn text_that_could_break_a_header_is_refused() {
        for (text, error) in [
            ("ann@a.example", IdError::Scheme),
            ("http://a.example", IdError::Scheme),
            ("sip:a.example", IdError::Form),
            ("sip:ann@a.example:x", IdError::Form),
            ("sip:a>b@a.example", IdError::Character('>')),
            ("sip:ann@a\r\nb", IdError::Character('\r')),
            ("sip:a%4@a.example", IdError::Character('%')),
            (&format!("sip:{}@a.example", "a".repeat(250)), IdError::TooLong),
        ] {
            assert_eq!(text.parse::<McId>(), Err(error), "{text}");
        }
    }
}
