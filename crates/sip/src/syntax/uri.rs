//! `sip:`, `sips:` and `tel:` URIs (RFC 3261 §19.1, RFC 3966); other schemes stay opaque.

use std::{borrow::Cow, fmt, net::IpAddr, str::FromStr, sync::Arc};

use super::{Params, Span, SyntaxError, cut, host_port, ip_address};

/// The scheme of a URI.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scheme {
    /// `sip:`
    Sip,
    /// `sips:`
    Sips,
    /// `tel:`
    Tel,
    /// Anything else.
    Other,
}

/// A URI that owns its text, so it outlives the message it came in. Cheap to clone.
#[derive(Clone, PartialEq, Eq)]
pub struct Uri {
    text: Arc<str>,
    layout: Layout,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Layout {
    scheme: Scheme,
    user: Span,
    host: Span,
    port: Option<u16>,
    params: Span,
    headers: Span,
}

impl Uri {
    pub(super) fn laid_out(text: &str, layout: Layout) -> Self {
        Self { text: text.into(), layout }
    }

    /// The text as written.
    pub fn as_str(&self) -> &str {
        &self.text
    }

    /// The scheme.
    pub fn scheme(&self) -> Scheme {
        self.layout.scheme
    }

    /// The user part or telephone number with its escapes decoded; empty if there is none.
    pub fn user(&self) -> Cow<'_, str> {
        decode(self.layout.user.within(&self.text), |_| true)
    }

    /// The host as written; empty unless this is a SIP URI.
    pub fn host(&self) -> &str {
        self.layout.host.within(&self.text)
    }

    /// The host, if it is an IP address.
    pub fn ip(&self) -> Option<IpAddr> {
        ip_address(self.host())
    }

    /// The port, if one is written.
    pub fn port(&self) -> Option<u16> {
        self.layout.port
    }

    /// The URI's own parameters.
    pub fn params(&self) -> Params<'_> {
        Params(self.layout.params.within(&self.text))
    }

    /// The `?name=value` headers; empty if there are none.
    pub fn headers(&self) -> &str {
        self.layout.headers.within(&self.text)
    }

    /// The text without headers, which no Request-URI may carry (RFC 3261 §19.1.1).
    pub fn without_headers(&self) -> &str {
        &self.text[..self.text.len() - self.headers().len()]
    }

    /// Whom the URI names, in one spelling: `sip:user@host` or `tel:digits` (RFC 3261 §10.3 step 5).
    pub fn identity(&self) -> String {
        let user = self.layout.user.within(&self.text);
        match self.scheme() {
            Scheme::Other => self.text.to_string(),
            Scheme::Tel => format!("tel:{}", user.replace(['-', '.', '(', ')'], "")),
            Scheme::Sip | Scheme::Sips => {
                let user = decode(user, |c| c.is_ascii_alphanumeric() || b"-_.!~*'()".contains(&c));
                let at = if user.is_empty() { "" } else { "@" };
                let mut identity = ["sip:", &user, at, self.host()].concat();
                let host = identity.len() - self.host().len();
                identity[host..].make_ascii_lowercase();
                identity
            }
        }
    }
}

impl Layout {
    pub(super) fn of(text: &str) -> Result<Self, SyntaxError> {
        // A fold, unlike `all`, is vectorised.
        if !text.bytes().fold(true, |all, byte| all & is_uri_byte(byte)) {
            return Err(SyntaxError("a URI with a space, bracket, quote or non-ASCII character"));
        }
        let is_scheme = |name: &str| {
            name.starts_with(|c: char| c.is_ascii_alphabetic())
                && name.bytes().all(|c| c.is_ascii_alphanumeric() || b"+-.".contains(&c))
        };
        let (name, rest) = cut(text, b':')
            .filter(|(name, rest)| is_scheme(name) && !rest.is_empty())
            .ok_or(SyntaxError("a URI without a scheme"))?;
        let scheme = [("sip", Scheme::Sip), ("sips", Scheme::Sips), ("tel", Scheme::Tel)]
            .into_iter()
            .find_map(|(known, scheme)| name.eq_ignore_ascii_case(known).then_some(scheme))
            .unwrap_or(Scheme::Other);

        let (mut user, mut host, mut port, mut params, mut headers) = ("", "", None, "", "");
        match scheme {
            Scheme::Other => {}
            Scheme::Tel => (user, params) = rest.split_at(rest.find(';').unwrap_or(rest.len())),
            Scheme::Sip | Scheme::Sips => {
                // A user part may hold `;` and `?`, but nothing after it holds a bare `@`.
                let (user_info, rest) = cut(rest, b'@').unwrap_or(("", rest));
                user = cut(user_info, b':').map_or(user_info, |(user, _)| user);
                let bad_host = SyntaxError("a URI with a malformed host or port");
                let tail;
                (tail, (host, port)) = host_port(rest).map_err(|_| bad_host)?;
                (params, headers) =
                    tail.split_at(tail.bytes().position(|it| it == b'?').unwrap_or(tail.len()));
                let bad_ipv6 = host.starts_with('[') && ip_address(host).is_none();
                if bad_ipv6 || !(params.is_empty() || params.starts_with(';')) {
                    return Err(bad_host);
                }
            }
        }
        let [user, host, params, headers] =
            [user, host, params, headers].map(|piece| Span::of(piece, text));
        Ok(Self { scheme, user, host, port, params, headers })
    }
}

/// Whether `byte` may stand unescaped in a URI without ending it.
pub(crate) fn is_uri_byte(byte: u8) -> bool {
    byte.is_ascii_graphic() & !matches!(byte, b'<' | b'>' | b'"')
}

/// Decodes, once, the escapes of the octets that `wanted` picks.
fn decode(text: &str, wanted: impl Fn(u8) -> bool) -> Cow<'_, str> {
    let Some((first, rest)) = cut(text, b'%') else { return text.into() };
    let mut decoded = first.as_bytes().to_vec();
    for piece in rest.split('%') {
        let digits = piece.get(..2).filter(|digits| digits.bytes().all(|c| c.is_ascii_hexdigit()));
        match digits.and_then(|digits| u8::from_str_radix(digits, 16).ok()) {
            Some(octet) if wanted(octet) => decoded.push(octet),
            Some(octet) => decoded.extend(format!("%{octet:02X}").bytes()),
            None => decoded.push(b'%'),
        }
        decoded.extend(&piece.as_bytes()[digits.map_or(0, str::len)..]);
    }
    String::from_utf8_lossy(&decoded).into_owned().into()
}

impl FromStr for Uri {
    type Err = SyntaxError;

    fn from_str(text: &str) -> Result<Self, SyntaxError> {
        Ok(Self::laid_out(text, Layout::of(text)?))
    }
}

impl fmt::Display for Uri {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}

impl fmt::Debug for Uri {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "<{self}>")
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn user_host_and_port_are_told_apart() {
        for (text, user, host, port) in [
            ("sip:alice.smith@host", "alice.smith", "host", None),
            ("sip:1234;phone-context=x@host:5070;lr", "1234;phone-context=x", "host", Some(5070)),
            ("SIPS:a%40b%2540:secret@[2001:db8::1]:1", "a@b%40", "[2001:db8::1]", Some(1)),
            ("sip:[2001:db8::10:5070]", "", "[2001:db8::10:5070]", None),
            ("sip:odi_a/b+c@192.0.2.1?Subject=x", "odi_a/b+c", "192.0.2.1", None),
            ("tel:+1-555-1234;ext=2", "+1-555-1234", "", None),
        ] {
            let uri: Uri = text.parse().unwrap();
            assert_eq!((&*uri.user(), uri.host(), uri.port()), (user, host, port), "{text}");
        }
    }

    #[test]
    fn one_identity_has_one_spelling() {
        let identity = |text: &str| text.parse::<Uri>().unwrap().identity();
        assert_eq!(identity("SIPS:%41n%2fn@A.Example:5061;user=phone"), "sip:An%2Fn@a.example");
        assert_eq!(identity("tel:+1-555-(123).4;ext=2"), "tel:+15551234");
    }

    #[test]
    fn malformed_uris_are_refused() {
        for text in ["", "ann", "sip:", "sip:a@", "sip:::1", "sip:[:::::]", "sip:a:70000", "sip:é"]
        {
            assert!(text.parse::<Uri>().is_err(), "{text}");
        }
    }
}
