//! Overwrites secrets and payloads in place, so that every length in the message stays right.
//!
//! It needs no valid message, and what it cannot look into it overwrites whole.

use base64::{Engine, engine::general_purpose::STANDARD};
use memchr::{memchr, memmem};
use muster_bodies::media_type;
use muster_sip::split_params;

use crate::scan::{self, CONTENT_TYPE, Name, ends_with, starts_with};

const MASK: u8 = b'*';
const MAX_DEPTH: usize = 8;
const CREDENTIALS: Name = &["Authorization", "Proxy-Authorization"];
/// Longer than the lifetime and the MKI beside an SRTP key, and shorter than any such key.
const MAX_WORD: usize = 15;
/// SDP lines whose value is a key after its first word.
const KEYS: [&str; 3] = ["a=key-mgmt:", "a=crypto:", "k="];

/// What is to be overwritten.
#[derive(Clone, Copy, Debug)]
pub(super) struct Hidden {
    pub(super) secrets: bool,
    pub(super) payloads: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Kind {
    Sip,
    /// XML or SDP: signalling, in which a secret may stand.
    Document,
    Keys,
    Signalling,
    DataPayload,
    /// Whatever else a user sends counts as a payload.
    Other,
}

impl Hidden {
    pub(super) fn mask(self, message: &mut [u8]) {
        if self.secrets || self.payloads {
            self.message(message, 0);
        }
    }

    fn message(self, message: &mut [u8], depth: usize) {
        let blank = message.len() - message.trim_ascii_start().len();
        self.entity(&mut message[blank..], depth);
    }

    fn entity(self, entity: &mut [u8], depth: usize) {
        let (head, body) = entity.split_at_mut(scan::head_length(entity));
        if self.secrets {
            // Without its blank line a body is part of the head.
            text_secrets(head);
        }
        if body.is_empty() {
            return;
        }
        let [content_type] = scan::pick(head, [CONTENT_TYPE]);
        if depth == MAX_DEPTH {
            return body.fill(MASK);
        }
        if starts_with(content_type, "multipart/") {
            let params = split_params(str::from_utf8(content_type).unwrap_or_default()).1;
            return self.multipart(body, &params.text("boundary").unwrap_or_default(), depth);
        }
        let kind = Kind::of(content_type);
        if !self.secrets && matches!(kind, Kind::Document | Kind::Keys) {
            return;
        }
        let is = |value: &[u8], name: &str| value.eq_ignore_ascii_case(name.as_bytes());
        let is_plain = |value: &[u8]| {
            ["", "identity", "binary", "8bit", "7bit"].iter().any(|name| is(value, name))
        };
        match scan::pick(head, [&["Content-Encoding", "e"], &["Content-Transfer-Encoding"]]) {
            [coding, transfer] if is_plain(coding) && is_plain(transfer) => {
                self.part(kind, body, depth);
            }
            [coding, transfer] if is_plain(coding) && is(transfer, "base64") => {
                without(body, u8::is_ascii_whitespace, |text| match STANDARD.decode(&text) {
                    Ok(mut octets) => {
                        self.part(kind, &mut octets, depth);
                        text.copy_from_slice(STANDARD.encode(octets).as_bytes());
                    }
                    Err(_) => text.fill(MASK),
                });
            }
            _ => body.fill(MASK),
        }
    }

    /// RFC 2046 §5.1.1. A body that is cut short ends its last part.
    fn multipart(self, body: &mut [u8], boundary: &str, depth: usize) {
        let finder = memmem::Finder::new(boundary);
        let (mut start, mut searched) = (0, 0);
        // The first delimiter shows how this sender ends lines.
        let mut line_end: Option<&[u8]> = None;
        while let Some(found) = finder.find(&body[searched..]).filter(|_| !boundary.is_empty()) {
            let at = searched + found;
            searched = at + 1;
            let Some(before) = body[..at].strip_suffix(b"--") else { continue };
            let (rest, is_last) = match &body[at + boundary.len()..] {
                [b'-', b'-', rest @ ..] => (rest, true),
                rest => (rest, false),
            };
            let padding = rest.iter().take_while(|byte| matches!(byte, b' ' | b'\t')).count();
            let ending: &[u8] = match rest[padding..] {
                [b'\r', b'\n', ..] => b"\r\n",
                [b'\n', ..] => b"\n",
                [] => b"",
                _ => continue,
            };
            let end = match before.strip_suffix(line_end.unwrap_or(b"\n")) {
                Some(content) => content.len().max(start),
                None if before.is_empty() => 0,
                None => continue,
            };
            let next = body.len() - rest.len() + padding + ending.len();
            match line_end {
                Some(_) => self.entity(&mut body[start..end], depth + 1),
                None => mask_words(&mut body[..end]),
            }
            if is_last {
                return mask_words(&mut body[next..]);
            }
            (start, searched, line_end) = (next, next, line_end.or(Some(ending)));
        }
        match line_end {
            Some(_) => self.entity(&mut body[start..], depth + 1),
            None => body.fill(MASK),
        }
    }

    fn part(self, kind: Kind, body: &mut [u8], depth: usize) {
        match kind {
            Kind::Sip => self.message(body, depth + 1),
            Kind::Signalling | Kind::DataPayload if self.payloads => data(kind, body),
            Kind::Other if self.payloads => body.fill(MASK),
            Kind::Keys if self.secrets => body.fill(MASK),
            // UTF-16 and UTF-32 spell ASCII with zeros in between.
            Kind::Document | Kind::Other if self.secrets => {
                without(body, |&byte| byte == 0, text_secrets);
            }
            _ => {}
        }
    }
}

impl Kind {
    fn of(content_type: &[u8]) -> Self {
        let name = &content_type[..memchr(b';', content_type).unwrap_or(content_type.len())];
        let name = name.trim_ascii_end();
        let is = |known: &str| name.eq_ignore_ascii_case(known.as_bytes());
        match name {
            _ if ends_with(name, "xml") || is(media_type::SDP) => Self::Document,
            _ if is(media_type::MCDATA_SIGNALLING) => Self::Signalling,
            _ if is(media_type::MCDATA_PAYLOAD) => Self::DataPayload,
            _ if is("application/mikey") => Self::Keys,
            _ if starts_with(name, "message/sip") => Self::Sip,
            _ => Self::Other,
        }
    }
}

/// Lets `change` work on the bytes that are no gaps, as if they stood together.
fn without(bytes: &mut [u8], is_gap: fn(&u8) -> bool, change: impl FnOnce(&mut [u8])) {
    let mut dense: Vec<u8> = bytes.iter().copied().filter(|byte| !is_gap(byte)).collect();
    change(&mut dense);
    bytes.iter_mut().filter(|byte| !is_gap(byte)).zip(dense).for_each(|(byte, new)| *byte = new);
}

fn mask_words(text: &mut [u8]) {
    text.iter_mut().filter(|byte| !byte.is_ascii_whitespace()).for_each(|byte| *byte = MASK);
}

/// An MCData message (TS 24.282 §15) keeps its type, its IDs and the frame of each element.
fn data(kind: Kind, message: &mut [u8]) {
    let is_signalling = kind == Kind::Signalling;
    let mut at = match message.first() {
        Some(1 | 2) if is_signalling => 38,
        Some(5 | 6) if is_signalling => return,
        Some(3) => 2,
        // Of a protected message only the type can be told from the content.
        first => {
            let has_type = first.is_some_and(|first| matches!(first & 0x3f, 1..=6));
            return message[usize::from(has_type)..].fill(MASK);
        }
    };
    while let Some(element) = message.get_mut(at..).filter(|rest| !rest.is_empty()) {
        let whole = |high, low| 3 + usize::from(u16::from_be_bytes([high, low]));
        let (kept, length) = match *element {
            [0x21, ..] if is_signalling => (17, 17),
            [0x22, ..] if is_signalling => (2, 2),
            [0x80..=0xaf, ..] if is_signalling => (1, 1),
            [0x51 | 0x7d | 0x7e, high, low, ..] if is_signalling => (usize::MAX, whole(high, low)),
            // A payload, with its content type.
            [0x78, high, low, ..] => (4, whole(high, low)),
            // Application metadata, a file's metadata, and ciphertext.
            [0x53 | 0x79 | 0x7a, high, low, ..] => (3, whole(high, low)),
            _ => (0, element.len()),
        };
        let end = length.min(element.len());
        element[kept.min(end)..end].fill(MASK);
        at += length;
    }
}

fn text_secrets(text: &mut [u8]) {
    for field in scan::fields(text).collect::<Vec<_>>() {
        let field = &mut text[field];
        if let Some(value) = scan::value(field, CREDENTIALS).map(<[u8]>::trim_ascii) {
            let scheme = ["Digest ", "Bearer "].into_iter().find(|it| starts_with(value, it));
            let end = field.trim_ascii_end().len();
            let start = end - value.len() + scheme.map_or(0, str::len);
            mask_words(&mut field[start..end]);
        }
    }
    for line in text.split_mut(|&byte| byte == b'\n') {
        let indent = line.len() - line.trim_ascii_start().len();
        if let Some(name) = KEYS.iter().find(|name| starts_with(&line[indent..], name)) {
            key(&mut line[indent + name.len()..]);
        }
    }
    access_tokens(text);
}

/// Keeps what says which kind of key it is.
fn key(value: &mut [u8]) {
    let start = memchr(b':', value).or_else(|| memchr(b' ', value.trim_ascii_end()));
    let (kind, key) = value.split_at_mut(start.map_or(0, |at| at + 1));
    if !ends_with(kind, "inline:") {
        return mask_words(key);
    }
    // Wireshark takes an SRTP key apart (RFC 4568 §6.1), so it stays base64 of the same length.
    for field in key.split_mut(|byte| b"|:; \r".contains(byte)).filter(|it| it.len() > MAX_WORD) {
        field.iter_mut().filter(|byte| **byte != b'=').for_each(|byte| *byte = b'x');
    }
}

/// Masks all text inside each element whose name ends in `access-token`, whatever its prefix.
fn access_tokens(xml: &mut [u8]) {
    let (mut at, mut depth) = (0, 0_usize);
    while at < xml.len() {
        let rest = &mut xml[at..];
        let until = |end: &str| {
            let found = memmem::find(rest, end.as_bytes());
            found.map_or((rest.len(), rest.len()), |found| (found, found + end.len()))
        };
        // The text to mask, and the length of the whole piece.
        let (start, (end, length)) = match *rest {
            _ if depth > 0 && rest.starts_with(b"<![CDATA[") => (9, until("]]>")),
            _ if depth > 0 && rest.starts_with(b"<!--") => (4, until("-->")),
            [b'<', b'/', ..] if depth > 0 => {
                depth -= 1;
                (0, (0, until(">").1))
            }
            [b'<', ..] if depth > 0 || is_token_tag(rest) => match tag_length(rest) {
                Some(length) => {
                    depth += usize::from(!matches!(rest[..length], [.., b'/' | b'?', b'>']));
                    (0, (0, length))
                }
                None => return mask_words(rest),
            },
            _ => {
                let length = memchr(b'<', &rest[1..]).map_or(rest.len(), |next| next + 1);
                (0, (if depth > 0 { length } else { 0 }, length))
            }
        };
        mask_words(&mut rest[start.min(end)..end]);
        at += length;
    }
}

fn is_token_tag(tag: &[u8]) -> bool {
    let ends_name = |byte: &u8| byte.is_ascii_whitespace() || b"<>/".contains(byte);
    ends_with(tag[1..].split(ends_name).next().unwrap_or_default(), "access-token")
}

fn tag_length(tag: &[u8]) -> Option<usize> {
    let mut quote = None;
    let end = tag.iter().position(|&byte| {
        match quote {
            None if matches!(byte, b'"' | b'\'') => quote = Some(byte),
            Some(open) if open == byte => quote = None,
            _ => {}
        }
        byte == b'>' && quote.is_none()
    });
    end.map(|end| end + 1)
}

#[cfg(test)]
mod tests {
    use super::*;

    const ALL: Hidden = Hidden { secrets: true, payloads: true };
    const XML: &str = "application/vnd.3gpp.mcptt-info+xml";

    fn masked(hidden: Hidden, message: &[u8]) -> Vec<u8> {
        let mut message = message.to_vec();
        hidden.mask(&mut message);
        message
    }

    #[track_caller]
    fn check(content_type: &str, body: impl AsRef<[u8]>, expected: impl AsRef<[u8]>) {
        let head = format!("MESSAGE sip:a@b SIP/2.0\r\nContent-Type: {content_type}\r\n\r\n");
        let [message, expected] =
            [body.as_ref(), expected.as_ref()].map(|body| [head.as_bytes(), body].concat());
        let shown = |bytes: &[u8]| bytes.escape_ascii().to_string();
        assert_eq!(shown(&masked(ALL, &message)), shown(&expected));
        assert_eq!(masked(Hidden { secrets: false, payloads: false }, &message), message);
        // A trace masks in two steps.
        let stored = masked(Hidden { secrets: false, payloads: true }, &message);
        assert_eq!(masked(Hidden { secrets: true, payloads: false }, &stored), expected);
        // No cut makes it panic.
        (0..message.len()).for_each(|length| drop(masked(ALL, &message[..length])));
    }

    #[test]
    fn a_token_is_masked_however_the_xml_spells_it() {
        for (before, after) in [
            ("<mcptt-access-token>", "</mcptt-access-token><b>kept</b>"),
            ("<p:mcdata-access-token a='/>'\n><p:s> ", " </p:s></p:mcdata-access-token>kept"),
            ("<mcptt-access-token><s><![CDATA[", "]]></s></mcptt-access-token>kept"),
            ("<mcptt-access-token><e/><!--", "--></mcptt-access-token>kept"),
            ("<!-- <mcptt-access-token>", "</mcptt-access-token> --><b>kept</b>"),
            ("<mcptt-access-token/><b>kept</b><mcptt-access-token>", ""),
        ] {
            check(XML, format!("{before}se&#99;ret{after}"), format!("{before}**********{after}"));
        }
    }

    #[test]
    fn a_token_is_masked_in_utf_16_and_base64() {
        let xml = |token| format!("\u{feff}<mcptt-access-token>{token}</mcptt-access-token>");
        for order in [u16::to_le_bytes, u16::to_be_bytes] {
            let wide = |token| xml(token).encode_utf16().flat_map(order).collect::<Vec<_>>();
            check(XML, wide("secret"), wide("******"));
        }
        let lines = |token| {
            let text = STANDARD.encode(xml(token));
            format!("{}\r\n{}\r\n", &text[..34], &text[34..])
        };
        let content_type = format!("{XML}\r\nContent-Transfer-Encoding: BASE64");
        check(&content_type, lines("secret"), lines("******"));
    }

    #[test]
    fn a_third_party_register_is_masked_inside_its_enclosed_request() {
        let body = |digest, bearer, token| {
            format!(
                "--o\r\nContent-Type: message/sip\r\n\r\nREGISTER sip:b SIP/2.0\r\n\
                 authorization : Digest {digest}\r\nProxy-Authorization: Bearer {bearer}\r\n\
                 c: multipart/mixed; boundary=\"i\"\r\nTo: kept\r\n\r\n\
                 --i\nContent-Type: {XML}\n\n<mcptt-access-token>{token}</mcptt-access-token>\n--i--\n\
                 \r\n--o--\r\n"
            )
        };
        let expected = body("****\r\n ***", "***", "******");
        check("multipart/mixed;boundary=o", body("a=1,\r\n b=2", "abc", "secret"), expected);
    }

    #[test]
    fn keys_are_masked_in_sdp_and_mikey() {
        let sdp = |key, srtp: &str| {
            format!(
                "v=0\r\nk=clear:{key}\r\na=key-mgmt:mikey {key}\r\na=sendrecv\r\n\
                 a=crypto:1 AES_CM_128_HMAC_SHA1_80 inline:{0}|2^20|1:4;inline:{0}==\r\n",
                srtp.repeat(10)
            )
        };
        check("application/sdp", sdp("AQA=", "A+/9"), sdp("****", "xxxx"));
        check("application/mikey", b"\x01\x1a\x05", "***");
    }

    #[test]
    fn a_payload_keeps_its_frame_and_nothing_else() {
        let payload = "Application/VND.3gpp.mcdata-payload; x=1";
        let two = b"\x03\x02\x78\x00\x03\x01hi\x78\x00\x04\x02\r\n\0more";
        check(payload, two, b"\x03\x02\x78\x00\x03\x01**\x78\x00\x04\x02*******");
        check(payload, b"\x03\x01\x7a\x00\x02hi", b"\x03\x01\x7a\x00\x02**");
        check(payload, b"\x83signed", b"\x83******");
        check(payload, "not MCData", "**********");
        let file = |url: &[u8]| {
            [&[2; 38][..], b"\x22\x07\x91\x78\x00\x04\x04", url, b"\x51\x00\x07sip:a@b"].concat()
        };
        check(media_type::MCDATA_SIGNALLING, file(b"url"), file(b"***"));
    }

    #[test]
    fn what_cannot_be_looked_into_is_masked_whole() {
        for content_type in [
            "text/plain",
            "",
            "multipart/mixed",
            "multipart/mixed;boundary=other",
            "a/b+xml\r\nContent-Encoding: gzip",
            "a/b+xml\r\nContent-Transfer-Encoding: quoted-printable",
        ] {
            check(content_type, "--b\r\n\r\nhi", "*********");
        }
    }

    #[test]
    fn only_a_whole_line_ends_a_payload() {
        let body = |text| format!("--b\r\n\r\n{text}\r\n--b\r\nc: a/xml\r\n\r\n<kept/>\r\n--b--");
        let (text, stars) = ("1--b\r\n--bb\r\n2\n--b\r\n3", "*".repeat(20));
        check("multipart/mixed;boundary=b", body(text), body(&stars));
    }
}
