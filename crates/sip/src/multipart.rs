//! Bodies of one or several parts (RFC 2046 §5.1, RFC 5621). Parts are bytes and stay as they are.

use std::{
    borrow::Cow,
    hash::{DefaultHasher, Hash, Hasher},
    sync::LazyLock,
};

use base64::Engine;
use bytes::Bytes;
use bytestring::ByteString;
use memchr::memmem::{self, Finder};

use crate::{Head, content::one_line, head::find_blank_line, split_params};

pub(crate) const DEFAULT_MAX_PARTS: usize = 256;
const MAX_DEPTH: usize = 3;

/// The parts of a body, with nested multiparts flattened.
#[derive(Clone, Debug, Default)]
pub struct Parts(Vec<Part>);

/// One part of a body.
#[derive(Clone)]
pub struct Part {
    /// The media type without parameters, as written.
    pub media_type: ByteString,
    /// The octets.
    pub body: Bytes,
    /// Whether a receiver that does not know the type may ignore it (RFC 3261 §20.11).
    pub optional: bool,
}

/// Why a body cannot be taken apart.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[allow(missing_docs, reason = "the error texts say it")]
pub enum BodyError {
    #[error("the body has no Content-Type")]
    NoType,
    #[error("the multipart Content-Type has no boundary")]
    NoBoundary,
    #[error("the multipart body does not end with its closing boundary")]
    Unclosed,
    #[error("a body may have at most {limit} parts")]
    TooManyParts { limit: usize },
    #[error("the parts of a body may be nested at most {MAX_DEPTH} deep")]
    TooDeep,
    #[error("a part is not the base64 that it claims to be")]
    Base64,
    #[error("the body's encoding is not supported")]
    Encoding,
}

impl Parts {
    /// Takes apart a body that did not come in a SIP message.
    pub fn read(content_type: &str, body: Bytes) -> Result<Self, BodyError> {
        let head = Head::parse(["Content-Type: ", content_type].concat().into(), false);
        Self::of(&head, body, DEFAULT_MAX_PARTS)
    }

    /// The first part of `media_type`.
    pub fn get(&self, media_type: &str) -> Option<&Bytes> {
        self.iter().find(|part| part.is(media_type)).map(|part| &part.body)
    }

    /// Every part, in order.
    pub fn iter(&self) -> impl Iterator<Item = &Part> {
        self.0.iter()
    }

    pub(crate) fn of(head: &Head, body: Bytes, limit: usize) -> Result<Self, BodyError> {
        let mut parts = Self::default();
        if body.is_empty() {
            return Ok(parts);
        }
        head.get("Content-Type").ok_or(BodyError::NoType)?;
        if head.list("Content-Encoding").any(|coding| !coding.eq_ignore_ascii_case("identity")) {
            return Err(BodyError::Encoding);
        }
        parts.add(head, body, limit, 0)?;
        Ok(parts)
    }

    fn add(
        &mut self,
        head: &Head,
        body: Bytes,
        limit: usize,
        depth: usize,
    ) -> Result<(), BodyError> {
        if self.0.len() == limit {
            return Err(BodyError::TooManyParts { limit });
        }
        if depth > MAX_DEPTH {
            return Err(BodyError::TooDeep);
        }
        let (media_type, params) = split_params(head.get("Content-Type").unwrap_or_default());
        if media_type.get(..10).is_some_and(|start| start.eq_ignore_ascii_case("multipart/")) {
            let boundary = params.text("boundary").filter(|boundary| !boundary.is_empty());
            for entity in entities(&body, &boundary.ok_or(BodyError::NoBoundary)?)? {
                let (head_end, body_start) = match entity[..] {
                    [b'\r', b'\n', ..] => (0, 2),
                    [b'\n', ..] => (0, 1),
                    _ => find_blank_line(&entity).unwrap_or((entity.len(), entity.len())),
                };
                let head = Head::parse(entity.slice(..head_end), false);
                self.add(&head, entity.slice(body_start..), limit, depth + 1)?;
            }
            return Ok(());
        }
        let handling =
            head.get("Content-Disposition").and_then(|v| split_params(v).1.get("handling"));
        self.0.push(Part {
            media_type: match media_type {
                "" => ByteString::from_static("text/plain"),
                named => head.text().slice_ref(named),
            },
            body: decoded(head, body)?,
            optional: handling.is_some_and(|handling| handling.eq_ignore_ascii_case("optional")),
        });
        Ok(())
    }
}

impl Part {
    /// Whether the part is of `media_type`.
    pub fn is(&self, media_type: &str) -> bool {
        self.media_type.eq_ignore_ascii_case(media_type)
    }
}

fn decoded(head: &Head, body: Bytes) -> Result<Bytes, BodyError> {
    match head.get("Content-Transfer-Encoding").map(str::to_ascii_lowercase).as_deref() {
        None | Some("binary" | "8bit" | "7bit") => Ok(body),
        Some("base64") => {
            let text: Vec<u8> = body.iter().copied().filter(|c| !c.is_ascii_whitespace()).collect();
            let octets = base64::engine::general_purpose::STANDARD.decode(text);
            octets.map(Bytes::from).map_err(|_| BodyError::Base64)
        }
        Some(_) => Err(BodyError::Encoding),
    }
}

/// What stands between the delimiters. A delimiter is a whole line, and owns the line end before it.
fn entities(body: &Bytes, boundary: &str) -> Result<Vec<Bytes>, BodyError> {
    let delimiter = ["--", boundary].concat();
    let mut entities = Vec::with_capacity(4);
    let mut start = None;
    // The first delimiter shows how this sender ends lines; only that counts before the others.
    let mut line_end: &[u8] = b"\n";
    for at in memmem::find_iter(body, &delimiter) {
        let rest = &body[at + delimiter.len()..];
        let closing = rest.starts_with(b"--");
        let rest = if closing { &rest[2..] } else { rest };
        let padding = rest.iter().take_while(|byte| matches!(byte, b' ' | b'\t')).count();
        let ending: &[u8] = match rest[padding..] {
            [b'\r', b'\n', ..] => b"\r\n",
            [b'\n', ..] => b"\n",
            [] if closing => b"",
            _ => continue,
        };
        if at > 0 && !body[..at].ends_with(line_end) {
            continue;
        }
        match start {
            Some(start) => entities.push(body.slice(start..(at - line_end.len()).max(start))),
            None => line_end = ending,
        }
        if closing {
            return Ok(entities);
        }
        start = Some(body.len() - rest.len() + padding + ending.len());
    }
    Err(BodyError::Unclosed)
}

/// Joins `parts`, each a media type and its octets. Returns the Content-Type and the body.
pub(crate) fn write(parts: &[(&str, &[u8])]) -> (String, Vec<u8>) {
    static USUAL: LazyLock<Finder<'_>> = LazyLock::new(|| Finder::new("--muster"));
    let (mut boundary, mut delimiter) = (Cow::Borrowed("muster"), Cow::Borrowed(&*USUAL));
    while parts.iter().any(|(_, body)| delimiter.find(body).is_some()) {
        // Derived from the content, so that no content can hold a long run of our candidates.
        let mut hasher = DefaultHasher::new();
        (parts, &boundary).hash(&mut hasher);
        boundary = format!("{:016x}", hasher.finish()).into();
        delimiter = Cow::Owned(Finder::new(&format!("--{boundary}")).into_owned());
    }
    let size = parts.iter().map(|(media_type, body)| media_type.len() + body.len() + 64).sum();
    let mut out = Vec::with_capacity(size);
    for (media_type, body) in parts {
        for piece in ["--", &boundary, "\r\nContent-Type: ", &one_line(media_type), "\r\n\r\n"] {
            out.extend_from_slice(piece.as_bytes());
        }
        out.extend_from_slice(body);
        out.extend_from_slice(b"\r\n");
    }
    for piece in ["--", &boundary, "--\r\n"] {
        out.extend_from_slice(piece.as_bytes());
    }
    (["multipart/mixed;boundary=", &boundary].concat(), out)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(content_type: &str, body: &[u8]) -> Result<Vec<(String, Vec<u8>)>, BodyError> {
        let head = Head::parse(format!("Content-Type: {content_type}").into(), false);
        let parts = Parts::of(&head, Bytes::copy_from_slice(body), DEFAULT_MAX_PARTS)?;
        Ok(parts.iter().map(|part| (part.media_type.to_string(), part.body.to_vec())).collect())
    }

    #[test]
    fn binary_parts_come_back_byte_for_byte() {
        let every_octet: Vec<u8> = (0..=255).collect();
        for body in [&every_octet[..], b"", b"\r\n", b"\r", b"x\r\n--muster\r\n\r\n--muster--\r\n"]
        {
            let (content_type, bytes) = write(&[("a/b", body), ("c/d", b"end\n")]);
            let expected = [("a/b".into(), body.to_vec()), ("c/d".into(), b"end\n".to_vec())];
            assert_eq!(read(&content_type, &bytes).unwrap(), expected);
        }
    }

    #[test]
    fn only_a_whole_line_is_a_delimiter() {
        let body =
            b"\r\n--b \r\nc: a/b\r\nContent-Length: 3\r\n\r\n1--b\r\n--bb\r\n\n--b\r\n2\r\n--b--";
        let parts = read("Multipart/Mixed; boundary=\"b\"", body).unwrap();
        assert_eq!(parts, [("a/b".into(), b"1--b\r\n--bb\r\n\n--b\r\n2".to_vec())]);
    }

    #[test]
    fn nested_base64_and_bare_line_feeds_are_read() {
        let body = b"--o\nContent-Type: multipart/mixed;boundary=i\n\n--i\nContent-Type: a/b;x=y\n\
                     Content-Transfer-Encoding: BASE64\n\nAP\n8=\n--i--\n--o--\n";
        assert_eq!(
            read("multipart/mixed;boundary=o", body).unwrap(),
            [("a/b".into(), vec![0, 255])]
        );
    }

    #[test]
    fn a_part_without_headers_is_plain_text() {
        for body in [&b"--b\r\n\r\nhi\r\n--b--"[..], b"--b\n\nhi\n--b--"] {
            let parts = read("multipart/mixed;boundary=b", body).unwrap();
            assert_eq!(parts, [("text/plain".into(), b"hi".to_vec())]);
        }
    }

    #[test]
    fn a_broken_body_names_its_fault() {
        let content_type = "multipart/mixed;boundary=b";
        assert_eq!(read("multipart/mixed", b"x"), Err(BodyError::NoBoundary));
        assert_eq!(read(content_type, b"--b\r\n\r\ncut short"), Err(BodyError::Unclosed));
        let many = "--b\r\n\r\n\r\n".repeat(257) + "--b--";
        assert_eq!(
            read(content_type, many.as_bytes()),
            Err(BodyError::TooManyParts { limit: 256 })
        );
        let nest = |inner, n| {
            format!("--{n}\r\nc: multipart/mixed;boundary={}\r\n\r\n{inner}\r\n--{n}--", n - 1)
        };
        let deep = (1..=3).fold("--0\r\n\r\nx\r\n--0--".to_owned(), nest);
        assert_eq!(read("multipart/mixed;boundary=3", deep.as_bytes()), Err(BodyError::TooDeep));
    }
}
