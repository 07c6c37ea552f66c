//! From the bytes of a file that a person saved to its text.

use std::str::FromStr;

use encoding_rs::{DecoderResult, Encoding, UTF_8, UTF_16BE, UTF_16LE};

/// The encoding of files that are not in Unicode, such as `windows-1252`.
#[derive(Clone, Copy, Debug)]
pub(super) struct CodePage(&'static Encoding);

/// Where a file stops being text in the encoding that it was taken to have.
#[derive(Debug, thiserror::Error)]
#[error("this line is not {encoding}")]
pub(super) struct Undecodable {
    pub(super) line: usize,
    encoding: &'static str,
}

/// Reads UTF-8 and UTF-16, with or without a byte-order mark. One code page cannot be told from
/// another, and a wrong guess would change names, so anything else must be named.
pub(super) fn decode(bytes: &[u8], code_page: Option<CodePage>) -> Result<String, Undecodable> {
    let marked = match bytes {
        [1..=127, 0, ..] => Some(UTF_16LE),
        [0, 1..=127, ..] => Some(UTF_16BE),
        _ => Encoding::for_bom(bytes).map(|(encoding, _)| encoding),
    };
    match (decode_as(marked.unwrap_or(UTF_8), bytes), marked, code_page) {
        (Err(_), None, Some(CodePage(encoding))) => decode_as(encoding, bytes),
        (decoded, ..) => decoded,
    }
}

fn decode_as(encoding: &'static Encoding, bytes: &[u8]) -> Result<String, Undecodable> {
    let mut decoder = encoding.new_decoder_without_bom_handling();
    let room = decoder.max_utf8_buffer_length_without_replacement(bytes.len());
    let mut text = String::with_capacity(room.unwrap_or_default());
    match decoder.decode_to_string_without_replacement(bytes, &mut text, true).0 {
        DecoderResult::InputEmpty => Ok(text),
        _ => Err(Undecodable {
            line: text.replace("\r\n", "\n").split(['\r', '\n']).count(),
            encoding: encoding.name(),
        }),
    }
}

impl FromStr for CodePage {
    type Err = &'static str;

    fn from_str(name: &str) -> Result<Self, Self::Err> {
        let encoding = Encoding::for_label_no_replacement(name.as_bytes());
        encoding.map(Self).ok_or("expected the name of an encoding, such as \"windows-1252\"")
    }
}
