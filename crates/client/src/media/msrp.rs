//! The SDP of a data session (RFC 4975 §8, RFC 6135, RFC 5547).

use std::net::{IpAddr, SocketAddr};

use bytes::Bytes;
use muster_bodies::media_type::{MCDATA_FILE, MCDATA_PAYLOAD, MCDATA_SIGNALLING};
use muster_media::{MediaKind, Profile, SdpError};
use muster_sip::Tokens;

use crate::File;

/// The port of an end that takes no connections (RFC 4145 §4.1).
const DISCARD: u16 = 9;

/// An offer. In a file distribution, whoever has no `file` to send receives.
pub(crate) fn msrp_offer(
    kind: MediaKind,
    file: Option<&File>,
    address: IpAddr,
    tokens: &mut Tokens,
) -> Bytes {
    let (direction, rest) = match file {
        Some(File { name, media_type, size }) => {
            let name = escaped(name, |c| !c.is_control() && !"\"%".contains(c));
            let media_type = escaped(media_type, |c| c.is_ascii_graphic() && c != '"');
            let selector = format!("name:\"{name}\" type:{media_type} size:{size}");
            let id = tokens.token();
            ("sendonly", format!("a=file-selector:{selector}\r\na=file-transfer-id:{id}\r\n"))
        }
        None if kind == MediaKind::File => ("recvonly", String::new()),
        None => ("sendrecv", String::new()),
    };
    (describe(kind, address, direction, "actpass", tokens) + &rest).into()
}

/// The answer to an invitation.
pub(crate) fn msrp_answer(
    kind: MediaKind,
    offer: &[u8],
    address: IpAddr,
    tokens: &mut Tokens,
) -> Result<Bytes, SdpError> {
    let (profile, _) = Profile::from_offer(kind, offer, &muster_media::Settings::default())?;
    let direction = if profile.is_one_way() { "recvonly" } else { "sendrecv" };
    let mut sdp = describe(kind, address, direction, "active", tokens);
    // RFC 5547 §8.3.
    for line in String::from_utf8_lossy(offer).split(['\r', '\n']) {
        if line.starts_with("a=file-selector:") || line.starts_with("a=file-transfer-id:") {
            sdp.extend([line, "\r\n"]);
        }
    }
    Ok(sdp.into())
}

fn describe(
    kind: MediaKind,
    address: IpAddr,
    direction: &str,
    setup: &str,
    tokens: &mut Tokens,
) -> String {
    let family = if address.is_ipv4() { "IP4" } else { "IP6" };
    let content = if kind == MediaKind::File { MCDATA_FILE } else { MCDATA_PAYLOAD };
    let (origin, id) = (tokens.number() as u32, tokens.token());
    let authority = SocketAddr::new(address, DISCARD);
    format!(
        "v=0\r\no=- {origin} 1 IN {family} {address}\r\ns=-\r\nc=IN {family} {address}\r\nt=0 0\r\n\
         m=message {DISCARD} TCP/MSRP *\r\na={direction}\r\na=setup:{setup}\r\n\
         a=path:msrp://{authority}/{id};tcp\r\na=accept-types:{MCDATA_SIGNALLING} {content}\r\n"
    )
}

/// Percent-encodes every character that is not `plain`.
fn escaped(text: &str, plain: impl Fn(char) -> bool) -> String {
    let mut out = String::new();
    for c in text.chars() {
        match plain(c) {
            true => out.push(c),
            false => out.extend(c.to_string().bytes().map(|byte| format!("%{byte:02X}"))),
        }
    }
    out
}
