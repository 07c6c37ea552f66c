//! Works out what a file holds, however it was saved.

use bytes::Bytes;
use muster_bodies::{Service, media_type};
use muster_sip::Parts;

use super::{Decoded, DecodedPart, Payloads, lossy, xml};
use crate::scan::{self, Name};

const CONTENT_LENGTH: Name = &["Content-Length", "l"];

/// Explains a SIP message, or an MCData, XML, SDP or multipart body, as it is or in hex.
/// `None` if it is none of these.
pub fn decode(file: &[u8]) -> Option<Decoded> {
    let file = without_mark(file);
    let bytes = Bytes::from(from_hex(&file).unwrap_or(file));
    let text = bytes.slice_ref(bytes.trim_ascii_start());
    let first_line = lossy(text.split(|&byte| byte == b'\n').next()?);
    let content_type = match (bytes.first()?, first_line.trim_end()) {
        (1..=6, _) => data_type(&bytes),
        (_, line) if line.starts_with("SIP/") || line.contains(" SIP/") => {
            return Some(message(&text));
        }
        (_, line) if line.starts_with('<') => xml_type(&text),
        (_, "v=0") => media_type::SDP,
        (_, line) if line.starts_with("--") => {
            return Some(body(&format!("multipart/mixed;boundary=\"{}\"", &line[2..]), text));
        }
        // With the bits that say it is protected. Text may start with such an octet too.
        (first, _) if matches!(first & 0x3f, 1..=6) && str::from_utf8(&bytes).is_err() => {
            data_type(&bytes)
        }
        _ => return None,
    };
    Some(body(content_type, text))
}

/// Saving changes the length of a body, so Content-Length only has to be plausible.
fn message(bytes: &Bytes) -> Decoded {
    let (head, body) = bytes.split_at(scan::head_length(bytes));
    let [declared] = scan::pick(head, [CONTENT_LENGTH]);
    let is_exact = |length| body.get(length..).is_some_and(|rest| rest.trim_ascii().is_empty());
    let Some(declared) = lossy(declared).parse().ok().filter(|&length| !is_exact(length)) else {
        return Decoded::message(bytes, Payloads::Kept);
    };
    let mut whole = bytes.to_vec();
    for field in scan::fields(head) {
        if scan::value(&head[field.clone()], CONTENT_LENGTH).is_some() {
            whole.drain(field);
        }
    }
    let mut decoded = Decoded::message(&whole.into(), Payloads::Kept);
    decoded.head = super::lines(lossy(head).trim_end());
    // Each line may have lost its CR, and the last one its whole end.
    let bare_ends = body.split(|&byte| byte == b'\n').filter(|line| !line.ends_with(b"\r")).count();
    if !(body.trim_ascii_end().len()..=body.len() + bare_ends + 1).contains(&declared) {
        let fault = format!("Content-Length is {declared} but the body has {} bytes", body.len());
        decoded.error = Some(fault);
    }
    decoded
}

fn body(content_type: &str, bytes: Bytes) -> Decoded {
    let mut decoded = Decoded::default();
    match Parts::read(content_type, bytes) {
        Ok(parts) => parts.iter().for_each(|part| {
            DecodedPart::add(&mut decoded.parts, &part.media_type, &part.body, Payloads::Kept, 0);
        }),
        Err(error) => decoded.error = Some(error.to_string()),
    }
    let titles: Vec<_> = decoded.parts.iter().map(|part| part.title.as_str()).collect();
    Decoded { summary: titles.join(", "), ..decoded }
}

fn data_type(message: &[u8]) -> &'static str {
    match message[0] & 0x3f {
        3 => media_type::MCDATA_PAYLOAD,
        _ => media_type::MCDATA_SIGNALLING,
    }
}

fn xml_type(document: &[u8]) -> &'static str {
    let is_mcdata = memchr::memmem::find(document, b"mcdataLocationInfo").is_some();
    match xml::root(document).as_deref() {
        Some("mcpttinfo") => Service::Mcptt.info_type(),
        Some("mcdatainfo") => Service::Mcdata.info_type(),
        Some("location-info") if is_mcdata => Service::Mcdata.location_type(),
        Some("location-info") => Service::Mcptt.location_type(),
        Some("resource-lists") => media_type::RESOURCE_LISTS,
        Some("conference-info") => media_type::CONFERENCE_INFO,
        Some("presence") => media_type::PIDF,
        Some("poc-settings") => media_type::POC_SETTINGS,
        Some("bundle") => media_type::BUNDLE,
        _ => "application/xml",
    }
}

/// Drops a byte-order mark, and turns UTF-16 into UTF-8.
fn without_mark(file: &[u8]) -> Vec<u8> {
    let wide = |units: &[u8], order: fn([u8; 2]) -> u16| {
        let units: Vec<_> = units.as_chunks().0.iter().copied().map(order).collect();
        String::from_utf16_lossy(&units).into()
    };
    match file {
        [0xff, 0xfe, units @ ..] => wide(units, u16::from_le_bytes),
        [0xfe, 0xff, units @ ..] => wide(units, u16::from_be_bytes),
        [0xef, 0xbb, 0xbf, rest @ ..] | rest => rest.into(),
    }
}

/// Reads pairs of hex digits, or the dump of `xxd`, `hexdump -C` or Wireshark.
fn from_hex(file: &[u8]) -> Option<Vec<u8>> {
    let text = str::from_utf8(file).ok()?.trim();
    // Nothing that we read starts with two zero octets, so they are an offset.
    let is_dump = text.starts_with("0000");
    let mut digits = String::new();
    for line in text.lines() {
        let (offset, rest) = line.split_once(' ').unwrap_or((line, ""));
        // The same octets as text follow after a wider gap than any between the digits.
        let gap = if offset.ends_with(':') { "  " } else { "   " };
        let octets = rest.trim_start().split('|').next()?.split(gap).next()?;
        let line = if is_dump { octets } else { line }.replace("0x", "").replace("\\x", "");
        let found = line.chars().filter(|c| !c.is_whitespace() && !":,".contains(*c));
        digits.extend(found.take(if is_dump { 32 } else { usize::MAX }));
    }
    let (pairs, []) = digits.as_bytes().as_chunks::<2>() else { return None };
    let digit = |byte: u8| char::from(byte).to_digit(16);
    pairs.iter().map(|&[high, low]| Some((digit(high)? << 4 | digit(low)?) as u8)).collect()
}
