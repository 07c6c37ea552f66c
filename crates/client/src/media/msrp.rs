//! The SDP of a data session (RFC 4975 §8, RFC 6135, RFC 5547).

use std::net::{IpAddr, SocketAddr};

use bytes::Bytes;
use muster_bodies::media_type::{MCDATA_FILE, MCDATA_PAYLOAD, MCDATA_SIGNALLING};
use muster_media::{FileSelector, Fingerprint, MediaKind};
use muster_sip::{Token, Tokens};

/// The port of an end that takes no connections (RFC 4145 §4.1).
const DISCARD: u16 = 9;

/// Our end of one MSRP session.
#[derive(Clone, Copy, Debug)]
pub(crate) struct MsrpEnd {
    pub(crate) id: Token,
    kind: MediaKind,
    address: SocketAddr,
    origin: u32,
    pub(crate) uses_tls: bool,
    certificate: Option<Fingerprint>,
}

/// What an offer is for.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Purpose<'a> {
    /// To take part: to send and receive short data, or to receive a file.
    Join,
    SendMessage,
    SendFile(&'a FileSelector),
}

/// What our URIs name, given the port that we listen on.
pub(crate) fn msrp_address(address: IpAddr, port: Option<u16>) -> SocketAddr {
    SocketAddr::new(address, port.unwrap_or(DISCARD))
}

impl MsrpEnd {
    pub(crate) fn new(kind: MediaKind, address: SocketAddr, tokens: &mut Tokens) -> Self {
        Self {
            origin: tokens.number() as u32,
            id: tokens.token(),
            kind,
            address,
            uses_tls: false,
            certificate: None,
        }
    }

    /// Over TLS we only connect, since few clients have a certificate to take connections with.
    pub(crate) fn over_tls(mut self, certificate: Option<Fingerprint>) -> Self {
        self.address.set_port(DISCARD);
        Self { uses_tls: true, certificate, ..self }
    }

    pub(crate) fn offer(&self, purpose: Purpose<'_>, tokens: &mut Tokens) -> Bytes {
        let (direction, rest) = match purpose {
            Purpose::SendFile(file) => {
                let id = tokens.token();
                ("sendonly", format!("a=file-selector:{file}\r\na=file-transfer-id:{id}\r\n"))
            }
            Purpose::SendMessage => ("sendonly", String::new()),
            Purpose::Join if self.kind == MediaKind::File => ("recvonly", String::new()),
            Purpose::Join => ("sendrecv", String::new()),
        };
        (self.describe(direction, if self.uses_tls { "active" } else { "actpass" }) + &rest).into()
    }

    pub(crate) fn answer(&self, offer: &[u8], is_one_way: bool, connects: bool) -> Bytes {
        let direction = if is_one_way { "recvonly" } else { "sendrecv" };
        let mut sdp = self.describe(direction, if connects { "active" } else { "passive" });
        // RFC 5547 §8.3.
        let repeated = ["a=file-selector:", "a=file-transfer-id:", "a=file-range:"];
        for line in String::from_utf8_lossy(offer).split(['\r', '\n']) {
            if repeated.iter().any(|start| line.starts_with(start)) {
                sdp.extend([line, "\r\n"]);
            }
        }
        sdp.into()
    }

    fn describe(&self, direction: &str, setup: &str) -> String {
        let Self { id, kind, address, origin, uses_tls, certificate } = *self;
        let (protocol, scheme) =
            if uses_tls { ("TCP/TLS/MSRP", "msrps") } else { ("TCP/MSRP", "msrp") };
        let fingerprint =
            certificate.map(|it| format!("a=fingerprint:{it}\r\n")).unwrap_or_default();
        let (ip, port) = (address.ip(), address.port());
        let family = if ip.is_ipv4() { "IP4" } else { "IP6" };
        let content = if kind == MediaKind::File { MCDATA_FILE } else { MCDATA_PAYLOAD };
        format!(
            "v=0\r\no=- {origin} 1 IN {family} {ip}\r\ns=-\r\nc=IN {family} {ip}\r\nt=0 0\r\n\
             m=message {port} {protocol} *\r\na={direction}\r\na=setup:{setup}\r\n\
             a=path:{scheme}://{address}/{id};tcp\r\n{fingerprint}\
             a=accept-types:{MCDATA_SIGNALLING} {content}\r\n"
        )
    }
}
