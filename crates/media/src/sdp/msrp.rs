//! The SDP of a data session: one MSRP stream (RFC 4975 §8, RFC 6135, RFC 5547).

use std::net::SocketAddr;

use muster_bodies::media_type::{MCDATA_FILE, MCDATA_PAYLOAD, MCDATA_SIGNALLING};

use super::{
    FileSelector, LegKey, Local, MediaKind, Pins, Proof, SdpError,
    file::range_size,
    text::{Description, Direction, Role, Section, Stream, Writer},
};
use crate::{
    DataSettings, MsrpTls,
    msrp::{address_in, authority, host_in},
};

const PLAIN: &str = "TCP/MSRP";
const SECURE: &str = "TCP/TLS/MSRP";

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
    /// Whether its offer leaves it to us who connects.
    pub is_actpass: bool,
    /// Present if the stream is TLS.
    pub proof: Option<Proof>,
    /// Where its next hop takes connections.
    pub(crate) address: Option<SocketAddr>,
    direction: Direction,
    /// Its `file-transfer-id` line, which an answer repeats (RFC 5547 §8.3).
    transfer_id: String,
}

/// What the initiator means to send.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct MsrpProfile {
    pub(super) kind: MediaKind,
    pub(super) one_way: bool,
    pub(super) uses_tls: bool,
    tls_name: Option<String>,
    pub(super) file: Option<FileSelector>,
    pub(super) transfer_size: Option<u64>,
    /// The lines that describe the file to an invitee.
    offered_file: String,
    /// Those of them that belong in an answer too.
    answered_file: String,
}

impl MsrpPeer {
    /// Reads an offer.
    pub fn from_offer(sdp: &[u8]) -> Result<Self, SdpError> {
        Ok(Self::read(&Description::parse(sdp)?, Role::Offer, MsrpTls::Optional)?.0)
    }

    /// Reads an answer.
    pub fn from_answer(sdp: &[u8]) -> Result<Self, SdpError> {
        Ok(Self::read(&Description::parse(sdp)?, Role::Answer, MsrpTls::Optional)?.0)
    }

    /// Checks that an offer which others will answer leaves them no message stream without TLS.
    pub fn check_tls(sdp: &[u8]) -> Result<(), SdpError> {
        let sdp = Description::parse(sdp)?;
        let is_plain = sdp.streams("message").any(|it| it.is_open() && !it.has_protocol(SECURE));
        if is_plain { Err(SdpError::NoTls) } else { Ok(()) }
    }

    /// Whether it will send messages.
    pub fn sends(&self) -> bool {
        self.direction.sends
    }

    /// Whether it wants messages.
    pub fn receives(&self) -> bool {
        self.direction.receives
    }

    pub(super) fn read(
        sdp: &Description,
        role: Role,
        tls: MsrpTls,
    ) -> Result<(Self, Vec<Section>), SdpError> {
        let stream = message(sdp, tls)?;
        let words = |name| stream.values(name).flat_map(str::split_ascii_whitespace);
        let path: Vec<String> = match (stream.is_open(), role) {
            (false, Role::Answer) => return Err(SdpError::NoMsrp),
            (false, Role::Offer) => Vec::new(),
            (true, _) if words("path").next().is_some() && words("path").all(is_msrp_uri) => {
                words("path").map(String::from).collect()
            }
            (true, _) => return Err(SdpError::Path),
        };
        // Unless `setup` says otherwise, the offerer connects (RFC 6135 §4.2).
        let setup_is = |value| words("setup").any(|word| word.eq_ignore_ascii_case(value));
        // No name is resolved: the `c=` line stands in for one.
        let host = stream.address().ok().flatten().map(|address| address.ip());
        let uses_tls = stream.has_protocol(SECURE);
        let proof = match path.first().filter(|_| uses_tls) {
            Some(uri) => {
                let name = host_in(uri, true).ok_or(SdpError::NoTls)?;
                let pins = Pins::read(stream.innermost("fingerprint"))?;
                Some(pins.map_or_else(|| Proof::Host(name.into()), Proof::Pinned))
            }
            None => None,
        };
        let peer = Self {
            address: path.first().and_then(|uri| address_in(uri, uses_tls, host)),
            proof,
            is_actpass: setup_is("actpass"),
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
    pub(super) fn choose(
        offer: &Description,
        kind: MediaKind,
        settings: &DataSettings,
    ) -> Result<Self, SdpError> {
        let stream = message(offer, settings.tls)?;
        if !stream.is_open() {
            return Err(SdpError::NoMsrp);
        }
        if !stream.direction().sends {
            return Err(SdpError::Direction);
        }
        let is_file = kind == MediaKind::File;
        let file = |names| if is_file { stream.copy(names) } else { String::new() };
        let selector = stream.values("file-selector").next().unwrap_or_default();
        let selector = is_file.then(|| FileSelector::parse(selector));
        let size = selector.as_ref().and_then(|selector| selector.size);
        Ok(Self {
            kind,
            one_way: is_file || !stream.direction().receives,
            uses_tls: stream.has_protocol(SECURE),
            tls_name: settings.tls_name.clone(),
            file: selector,
            transfer_size: match stream.values("file-range").next() {
                Some(range) if is_file => range_size(range, size),
                _ => size,
            },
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
        let content = if self.kind == MediaKind::File { MCDATA_FILE } else { MCDATA_PAYLOAD };
        let (protocol, scheme) = if self.uses_tls { (SECURE, "msrps") } else { (PLAIN, "msrp") };
        let (port, name) = (local.port, self.tls_name.as_deref().filter(|_| self.uses_tls));
        let authority = authority(SocketAddr::new(local.address, port), name);
        sdp.line(format_args!("m=message {port} {protocol} *\r\na={way}\r\na=setup:{setup}"));
        sdp.line(format_args!("a=path:{scheme}://{authority}/{};tcp", key.msrp_session));
        if let Some(fingerprint) = local.fingerprint {
            sdp.line(format_args!("a=fingerprint:{fingerprint}"));
        }
        sdp.line(format_args!("a=accept-types:{MCDATA_SIGNALLING} {content}"));
    }
}

/// The stream to use. Where there is a choice, it is the one over TLS.
fn message(sdp: &Description, tls: MsrpTls) -> Result<Stream<'_>, SdpError> {
    let over = |protocol| sdp.streams("message").find(|stream| stream.has_protocol(protocol));
    let (plain, secure) = (over(PLAIN), over(SECURE));
    match tls {
        MsrpTls::Off => plain.ok_or(SdpError::NoMsrp),
        MsrpTls::Optional => {
            secure.filter(|stream| stream.is_open()).or(plain).or(secure).ok_or(SdpError::NoMsrp)
        }
        MsrpTls::Required => secure.ok_or(SdpError::NoTls),
    }
}

fn is_msrp_uri(text: &str) -> bool {
    text.split_once("://").is_some_and(|(scheme, rest)| {
        ["msrp", "msrps"].iter().any(|known| scheme.eq_ignore_ascii_case(known))
            && rest.starts_with(|c| c != '/' && c != ';')
    })
}
