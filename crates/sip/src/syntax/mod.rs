//! The grammar of header values (RFC 3261 §25). Values borrow from the message they stand in.

mod address;
mod params;
mod uri;
mod via;
mod vocabulary;

pub use address::Address;
pub(crate) use params::unquote;
pub use params::{Params, Quoted, split_params};
pub(crate) use uri::is_uri_byte;
pub use uri::{Scheme, Uri};
pub use via::Via;
pub(crate) use vocabulary::reason_phrase;
pub use vocabulary::{Method, StatusCode};

use std::{
    net::{IpAddr, Ipv6Addr},
    ops::Range,
};

use nom::{
    IResult, Parser,
    branch::alt,
    bytes::complete::take_while1,
    character::complete::{char, space0, u16 as port},
    combinator::{opt, recognize},
    sequence::{delimited, preceded},
};

/// What is wrong with a header value or URI.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct SyntaxError(pub(crate) &'static str);

type Parsed<'a, T> = IResult<&'a str, T, ()>;

/// Whether each octet may stand in a token.
const TOKEN_OCTETS: [bool; 256] = {
    let (mut table, mut octet) = ([false; 256], 0_u8);
    while octet.is_ascii() {
        table[octet as usize] = octet.is_ascii_alphanumeric()
            || matches!(
                octet,
                b'-' | b'.' | b'!' | b'%' | b'*' | b'_' | b'+' | b'`' | b'\'' | b'~'
            );
        octet += 1;
    }
    table
};

/// The length of the token that `text` starts with.
pub(crate) fn token_length(text: &str) -> usize {
    text.bytes().position(|octet| !TOKEN_OCTETS[usize::from(octet)]).unwrap_or(text.len())
}

pub(crate) fn is_token(text: &str) -> bool {
    !text.is_empty() && token_length(text) == text.len()
}

/// `str::split_once` for an ASCII character, which takes long to set up for text this short.
pub(crate) fn cut(text: &str, separator: u8) -> Option<(&str, &str)> {
    let at = text.bytes().position(|octet| octet == separator)?;
    Some((&text[..at], &text[at + 1..]))
}

fn token(input: &str) -> Parsed<'_, &str> {
    let (token, rest) = input.split_at(token_length(input));
    if token.is_empty() { Err(nom::Err::Error(())) } else { Ok((rest, token)) }
}

fn separator<'a>(c: char) -> impl Parser<&'a str, Output = char, Error = ()> {
    delimited(space0, char(c), space0)
}

fn host_port(input: &str) -> Parsed<'_, (&str, Option<u16>)> {
    let ipv6 = take_while1(|c: char| c.is_ascii_hexdigit() || c == ':' || c == '.');
    let name = take_while1(|c: char| c.is_ascii_alphanumeric() || matches!(c, '-' | '.' | '_'));
    let host = alt((recognize((char('['), ipv6, char(']'))), name));
    (host, opt(preceded(separator(':'), port))).parse(input)
}

/// The address that a host names, with or without brackets.
pub(crate) fn ip_address(host: &str) -> Option<IpAddr> {
    let bare = host.trim_start_matches('[').trim_end_matches(']');
    // RFC 5118 §4.10: RFC 3261's grammar allows a third colon before an embedded IPv4 address.
    let tolerant = || bare.replacen(":::", "::", 1).parse::<Ipv6Addr>().ok().map(IpAddr::V6);
    bare.parse().ok().or_else(|| bare.contains(":::").then(tolerant)?)
}

/// Splits at each `separator` outside quotes and angle brackets, and trims the pieces.
pub(crate) fn split(text: &str, separator: u8) -> impl Iterator<Item = &str> {
    let mut rest = Some(text);
    std::iter::from_fn(move || {
        let text = rest?;
        let end = find_unquoted(text, separator);
        rest = end.map(|end| &text[end + 1..]);
        Some(text[..end.unwrap_or(text.len())].trim_ascii())
    })
}

fn find_unquoted(text: &str, wanted: u8) -> Option<usize> {
    let first = memchr::memchr3(wanted, b'"', b'<', text.as_bytes())?;
    if text.as_bytes()[first] == wanted {
        return Some(first);
    }
    memchr::memchr(wanted, text.as_bytes())?;
    let (mut quoted, mut escaped, mut bracketed) = (false, false, false);
    text.bytes().position(|byte| {
        match byte {
            _ if escaped => escaped = false,
            b'\\' if quoted => escaped = true,
            b'"' if !bracketed => quoted = !quoted,
            _ if quoted => {}
            b'>' => bracketed = false,
            _ if bracketed => {}
            _ if byte == wanted => return true,
            b'<' => bracketed = true,
            _ => {}
        }
        false
    })
}

/// Where a piece lies in the text that owns it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Span(u32, u32);

impl Span {
    /// `piece` must be a slice of `whole`, or empty.
    pub(crate) fn of(piece: &str, whole: &str) -> Self {
        if piece.is_empty() {
            return Self::default();
        }
        let start = piece.as_ptr().addr() - whole.as_ptr().addr();
        Self(start as u32, (start + piece.len()) as u32)
    }

    pub(crate) fn range(self) -> Range<usize> {
        self.0 as usize..self.1 as usize
    }

    pub(crate) fn within(self, whole: &str) -> &str {
        &whole[self.range()]
    }
}
