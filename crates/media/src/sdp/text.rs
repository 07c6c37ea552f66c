//! Reading and writing the parts of SDP that every kind of media has.

use std::{
    fmt::{self, Write},
    net::{IpAddr, SocketAddr},
};

use bytes::Bytes;
use sdp_types::{Attribute, Media, Session};

use super::SdpError;

pub(super) const MAX_LENGTH: usize = 16 * 1024;
pub(super) const MAX_SECTIONS: usize = 16;

/// Which half of the exchange a description is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Role {
    Offer,
    Answer,
}

/// What we make of an m-line.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Section {
    /// The audio or message stream.
    Main,
    Floor,
    /// A stream that is not used, with the line that says so in an answer.
    Rejected(String),
}

/// What the writer of a description will do on a stream.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Direction {
    pub(crate) sends: bool,
    pub(crate) receives: bool,
}

impl Direction {
    pub(super) const BOTH: Self = Self { sends: true, receives: true };
    const NAMES: [(&str, Self); 4] = [
        ("sendrecv", Self::BOTH),
        ("sendonly", Self { sends: true, receives: false }),
        ("recvonly", Self { sends: false, receives: true }),
        ("inactive", Self { sends: false, receives: false }),
    ];

    /// What the other end does.
    pub(super) fn reversed(self) -> Self {
        Self { sends: self.receives, receives: self.sends }
    }

    fn find(attributes: &[Attribute]) -> Option<Self> {
        let present = |name| values(attributes, name).next().is_some();
        Self::NAMES.into_iter().find(|(name, _)| present(name)).map(|(_, direction)| direction)
    }
}

impl fmt::Display for Direction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let name = Self::NAMES.iter().find(|(_, direction)| direction == self);
        f.write_str(name.map_or("", |(name, _)| name))
    }
}

/// A received session description.
pub(super) struct Description(Session);

impl Description {
    pub(super) fn parse(text: &[u8]) -> Result<Self, SdpError> {
        if text.len() > MAX_LENGTH {
            return Err(SdpError::TooLarge);
        }
        let text = text.trim_ascii();
        // Values are passed on to other users, for whom a lone CR could start a line.
        let stray = |pair: &[u8]| match pair {
            b"\r\n" | [b'\n' | b'\t', _] => false,
            _ => pair[0].is_ascii_control(),
        };
        if text.windows(2).any(stray) || text.last().is_some_and(u8::is_ascii_control) {
            return Err(SdpError::Malformed("it holds a control character".into()));
        }
        let session = Session::parse(text)?;
        if session.medias.len() > MAX_SECTIONS {
            return Err(SdpError::TooLarge);
        }
        Ok(Self(session))
    }

    /// The streams of this media type, those with a port first.
    pub(super) fn streams(&self, media: &str) -> impl Iterator<Item = Stream<'_>> {
        let all = self.0.medias.iter().enumerate();
        let all = all.filter(move |(_, line)| line.media.eq_ignore_ascii_case(media));
        let open = all.clone().filter(|(_, line)| line.port != 0);
        open.chain(all.filter(|(_, line)| line.port == 0)).map(|(index, line)| Stream {
            session: &self.0,
            index,
            line,
        })
    }

    /// Every m-line, rejected unless it is `main` or `floor` and has a port (RFC 3264 §6, §8.2).
    pub(super) fn sections(&self, main: Stream<'_>, floor: Option<Stream<'_>>) -> Vec<Section> {
        let section = |(index, line): (usize, &Media)| match line.port {
            1.. if index == main.index => Section::Main,
            1.. if floor.is_some_and(|floor| index == floor.index) => Section::Floor,
            _ => Section::Rejected(format!("m={} 0 {} {}\r\n", line.media, line.proto, line.fmt)),
        };
        self.0.medias.iter().enumerate().map(section).collect()
    }
}

/// One m-line with what it inherits from the session.
#[derive(Clone, Copy)]
pub(super) struct Stream<'a> {
    session: &'a Session,
    index: usize,
    line: &'a Media,
}

impl<'a> Stream<'a> {
    pub(super) fn is_open(self) -> bool {
        self.line.port != 0
    }

    pub(super) fn has_protocol(self, protocol: &str) -> bool {
        self.line.proto.eq_ignore_ascii_case(protocol)
    }

    pub(super) fn formats(self) -> impl Iterator<Item = &'a str> {
        self.line.fmt.split_ascii_whitespace()
    }

    /// The values of an attribute: the stream's own, then the session's.
    pub(super) fn values(self, name: &str) -> impl Iterator<Item = &'a str> {
        values(&self.line.attributes, name).chain(values(&self.session.attributes, name))
    }

    /// The values of an attribute of which the stream's own replace the session's.
    pub(super) fn innermost(self, name: &str) -> impl Iterator<Item = &'a str> {
        let has_own = values(&self.line.attributes, name).next().is_some();
        values(if has_own { &self.line.attributes } else { &self.session.attributes }, name)
    }

    /// The value of an attribute such as `fmtp` for one format.
    pub(super) fn format_value(self, name: &str, format: &str) -> Option<&'a str> {
        self.values(name).find_map(|value| {
            let (first, rest) = value.split_once([' ', '\t'])?;
            first.eq_ignore_ascii_case(format).then_some(rest.trim_start())
        })
    }

    /// The attributes with these names, as lines to pass on.
    pub(super) fn copy(self, names: &[&str]) -> String {
        let lines = |name| self.values(name).map(move |value| format!("a={name}:{value}\r\n"));
        names.iter().copied().flat_map(lines).collect()
    }

    pub(super) fn direction(self) -> Direction {
        Direction::find(&self.line.attributes)
            .or_else(|| Direction::find(&self.session.attributes))
            .unwrap_or(Direction::BOTH)
    }

    /// Where the stream is. Port 0 and the unspecified address (RFC 3264 §8.4) are nowhere.
    pub(super) fn address(self) -> Result<Option<SocketAddr>, SdpError> {
        if !self.is_open() {
            return Ok(None);
        }
        let connection = self.line.connections.first().or(self.session.connection.as_ref());
        let text = &connection.ok_or(SdpError::Address)?.connection_address;
        // SIPp puts an IPv6 address in brackets.
        let ip: IpAddr = text.trim_matches(['[', ']']).parse().map_err(|_| SdpError::Address)?;
        match ip.to_canonical() {
            ip if ip.is_unspecified() => Ok(None),
            ip if crate::plane::is_unicast(ip) => Ok(Some(SocketAddr::new(ip, self.line.port))),
            _ => Err(SdpError::Address),
        }
    }
}

fn values<'a>(attributes: &'a [Attribute], name: &str) -> impl Iterator<Item = &'a str> {
    attributes
        .iter()
        .filter(move |attribute| attribute.attribute.trim_end().eq_ignore_ascii_case(name))
        .map(|attribute| attribute.value.as_deref().unwrap_or_default().trim())
}

/// A session description being written.
pub(super) struct Writer(String);

impl Writer {
    /// Starts with the session's own lines.
    pub(super) fn new(address: IpAddr, origin: u32, version: u32) -> Self {
        let family = if address.is_ipv4() { "IP4" } else { "IP6" };
        let mut sdp = Self(String::with_capacity(384));
        sdp.line(format_args!("v=0\r\no=- {origin} {version} IN {family} {address}\r\ns=-"));
        sdp.line(format_args!("c=IN {family} {address}\r\nt=0 0"));
        sdp
    }

    pub(super) fn line(&mut self, text: fmt::Arguments<'_>) {
        // A `String` takes whatever is written.
        let _ = self.0.write_fmt(text);
        self.0.push_str("\r\n");
    }

    /// Adds lines that have their line ends.
    pub(super) fn lines(&mut self, text: &str) {
        self.0.push_str(text);
    }

    pub(super) fn finish(self) -> Bytes {
        self.0.into()
    }
}
