//! One payload format of an audio stream.

use super::text::{Role, Stream, Writer};

/// The payload types that need no `rtpmap` (RFC 3551 §6).
const STATIC: [(u8, &str); 5] =
    [(0, "PCMU/8000"), (3, "GSM/8000"), (8, "PCMA/8000"), (9, "G722/8000"), (18, "G729/8000")];

/// A speech codec as SDP describes it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Codec {
    /// The number in RTP headers.
    pub payload_type: u8,
    /// Name, clock rate and perhaps channels, such as `AMR-WB/16000/1`.
    pub encoding: String,
    /// The value of its `fmtp` attribute.
    pub parameters: Option<String>,
}

impl Codec {
    /// AMR-WB, the codec of MCPTT, in its bandwidth-efficient format.
    pub fn amr_wb() -> Self {
        let parameters = Some("mode-change-capability=2;max-red=0".into());
        Self { payload_type: 97, encoding: "AMR-WB/16000/1".into(), parameters }
    }

    /// G.711 µ-law.
    pub fn pcmu() -> Self {
        Self { payload_type: 0, encoding: "PCMU/8000".into(), parameters: None }
    }

    /// The encoding name.
    pub fn name(&self) -> &str {
        self.encoding.split('/').next().unwrap_or_default()
    }

    /// The formats of a stream whose encoding is known, most preferred first.
    pub(super) fn all(stream: Stream<'_>) -> impl Iterator<Item = Self> {
        stream.formats().filter_map(move |format| {
            let payload_type = payload_type(format)?;
            Some(Self {
                payload_type,
                encoding: encoding(stream, format, payload_type)?.into(),
                parameters: stream.format_value("fmtp", format).map(String::from),
            })
        })
    }

    /// The number that `stream` has for this codec; our own, if it has several.
    pub(super) fn number_in(&self, stream: Stream<'_>, role: Role) -> Option<u8> {
        let fits = |format| {
            let number = payload_type(format)?;
            // An answer may leave out what the offer has said about a number.
            let implied = role == Role::Answer && number == self.payload_type;
            let same_encoding =
                encoding(stream, format, number).map_or(implied, |e| self.has_encoding(e));
            let parameters = stream.format_value("fmtp", format);
            let same_framing = (implied && parameters.is_none())
                || octet_aligned(parameters) == octet_aligned(self.parameters.as_deref());
            (same_encoding && same_framing).then_some(number)
        };
        stream.formats().filter_map(fits).min_by_key(|&number| number != self.payload_type)
    }

    /// What a peer must offer to match.
    pub(super) fn requirement(&self) -> String {
        let aligned = octet_aligned(self.parameters.as_deref());
        format!("{}{}", self.name(), if aligned { " with octet-align=1" } else { "" })
    }

    pub(super) fn write(&self, sdp: &mut Writer, port: u16, protocol: &str, payload_type: u8) {
        sdp.line(format_args!("m=audio {port} {protocol} {payload_type}\r\ni=speech"));
        sdp.line(format_args!("a=rtpmap:{payload_type} {}", self.encoding));
        if let Some(parameters) = &self.parameters {
            sdp.line(format_args!("a=fmtp:{payload_type} {parameters}"));
        }
    }

    fn has_encoding(&self, other: &str) -> bool {
        fn mono(encoding: &str) -> &str {
            encoding.strip_suffix("/1").unwrap_or(encoding)
        }
        mono(&self.encoding).eq_ignore_ascii_case(mono(other))
    }
}

/// Numbers from 64 to 95 would make speech look like RTCP (RFC 5761 §4).
fn payload_type(format: &str) -> Option<u8> {
    format.parse().ok().filter(|number| matches!(number, 0..64 | 96..128))
}

fn encoding<'a>(stream: Stream<'a>, format: &str, payload_type: u8) -> Option<&'a str> {
    let fixed = || STATIC.iter().find(|(number, _)| *number == payload_type).map(|(_, e)| *e);
    stream.format_value("rtpmap", format).or_else(fixed)
}

/// The two framings of AMR cannot be read as each other (RFC 4867 §8.3.1).
fn octet_aligned(parameters: Option<&str>) -> bool {
    let mut pairs = parameters.unwrap_or_default().split(';').filter_map(|p| p.split_once('='));
    pairs
        .any(|(name, value)| name.trim().eq_ignore_ascii_case("octet-align") && value.trim() == "1")
}
