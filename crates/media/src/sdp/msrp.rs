//! The SDP of a data session: one MSRP stream (RFC 4975 §8, RFC 6135, RFC 5547).

use std::net::SocketAddr;

use super::{
    LegKey, Local, MediaKind, SdpError,
    text::{Description, Direction, Role, Section, Stream, Writer},
};

const FILE_ATTRIBUTES: [&str; 6] = [
    "file-selector",
    "file-transfer-id",
    "file-disposition",
    "file-date",
    "file-range",
    "file-description",
];

/// The other end of an MSRP session.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct MsrpPeer {
    /// Its `a=path`: the next hop first, the client last. Empty once it has closed the stream.
    pub path: Vec<String>,
    /// Whether it opens the connection. If not, we must.
    pub connects: bool,
    /// The media types that it accepts.
    pub accept_types: Vec<String>,
    direction: Direction,
    /// Its `file-transfer-id` line, which an answer repeats (RFC 5547 §8.3).
    transfer_id: String,
}

/// What the initiator means to send.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct MsrpProfile {
    pub(super) kind: MediaKind,
    pub(super) one_way: bool,
    pub(super) file_size: Option<u64>,
    /// The lines that describe the file to an invitee.
    offered_file: String,
    /// Those of them that belong in an answer too.
    answered_file: String,
}

impl MsrpPeer {
    /// Whether it will send messages.
    pub fn sends(&self) -> bool {
        self.direction.sends
    }

    /// Whether it wants messages.
    pub fn receives(&self) -> bool {
        self.direction.receives
    }

    pub(super) fn read(sdp: &Description, role: Role) -> Result<(Self, Vec<Section>), SdpError> {
        let stream = message(sdp)?;
        let words = |name| stream.values(name).flat_map(str::split_ascii_whitespace);
        let path = match (stream.is_open(), role) {
            (false, Role::Answer) => return Err(SdpError::NoMsrp),
            (false, Role::Offer) => Vec::new(),
            (true, _) if words("path").next().is_some() && words("path").all(is_msrp_uri) => {
                words("path").map(String::from).collect()
            }
            (true, _) => return Err(SdpError::Path),
        };
        // Unless `setup` says otherwise, the offerer connects (RFC 6135 §4.2).
        let setup_is = |value| words("setup").any(|word| word.eq_ignore_ascii_case(value));
        let peer = Self {
            path,
            connects: match role {
                Role::Offer => !setup_is("passive"),
                Role::Answer => setup_is("active"),
            },
            accept_types: words("accept-types").map(String::from).collect(),
            direction: stream.direction(),
            transfer_id: stream.copy(&["file-transfer-id"]),
        };
        Ok((peer, sdp.sections(stream, None)))
    }
}

impl MsrpProfile {
    pub(super) fn choose(offer: &Description, kind: MediaKind) -> Result<Self, SdpError> {
        let stream = message(offer)?;
        if !stream.is_open() {
            return Err(SdpError::NoMsrp);
        }
        if !stream.direction().sends {
            return Err(SdpError::Direction);
        }
        let is_file = kind == MediaKind::File;
        let file = |names| if is_file { stream.copy(names) } else { String::new() };
        Ok(Self {
            kind,
            one_way: is_file || !stream.direction().receives,
            file_size: stream.values("file-selector").find_map(size).filter(|_| is_file),
            offered_file: file(&FILE_ATTRIBUTES),
            answered_file: file(&["file-selector", "file-range"]),
        })
    }

    pub(super) fn offer(&self, sdp: &mut Writer, local: &Local, key: &LegKey) {
        let direction = Direction { sends: true, receives: !self.one_way };
        self.write(sdp, local, key, direction, "actpass");
        sdp.lines(&self.offered_file);
    }

    pub(super) fn answer(&self, sdp: &mut Writer, local: &Local, key: &LegKey, peer: &MsrpPeer) {
        let setup = if peer.connects { "passive" } else { "active" };
        self.write(sdp, local, key, peer.direction.reversed(), setup);
        if self.kind == MediaKind::File {
            sdp.lines(&self.answered_file);
            sdp.lines(&peer.transfer_id);
        }
    }

    fn write(&self, sdp: &mut Writer, local: &Local, key: &LegKey, way: Direction, setup: &str) {
        const TYPE: &str = "application/vnd.3gpp.mcdata";
        let content = if self.kind == MediaKind::File { "file" } else { "payload" };
        let authority = SocketAddr::new(local.address, local.port);
        sdp.line(format_args!("m=message {} TCP/MSRP *\r\na={way}\r\na=setup:{setup}", local.port));
        sdp.line(format_args!("a=path:msrp://{authority}/{};tcp", key.msrp_session));
        sdp.line(format_args!("a=accept-types:{TYPE}-signalling {TYPE}-{content}"));
    }
}

fn message(sdp: &Description) -> Result<Stream<'_>, SdpError> {
    sdp.streams("message").find(|stream| stream.has_protocol("TCP/MSRP")).ok_or(SdpError::NoMsrp)
}

fn is_msrp_uri(text: &str) -> bool {
    text.split_once("://").is_some_and(|(scheme, rest)| {
        ["msrp", "msrps"].iter().any(|known| scheme.eq_ignore_ascii_case(known))
            && rest.starts_with(|c| c != '/' && c != ';')
    })
}

/// The `size` of a file selector. Every second piece between quotes is a name, which may hold anything.
fn size(selector: &str) -> Option<u64> {
    let mut words = selector.split('"').step_by(2).flat_map(str::split_ascii_whitespace);
    words.find_map(|word| word.strip_prefix("size:")?.parse().ok())
}
