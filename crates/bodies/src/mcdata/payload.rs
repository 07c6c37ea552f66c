//! DATA PAYLOAD: the content of a short message.

use std::fmt;

use bytes::Bytes;
use nom::number::complete::be_u8;

use super::{DATA_PAYLOAD, element::*};
use crate::BodyError;

/// The IANA number of UTF-8, with which coded text may start.
const UTF_8: [u8; 2] = 106u16.to_be_bytes();

/// The content of a short message: 1 to 255 payloads, or their ciphertext.
#[derive(Clone, PartialEq, Eq)]
pub struct DataPayload {
    /// Exceeds the length of `payloads` where some are encrypted or undecoded.
    declared: usize,
    payloads: Vec<Payload>,
    secured: Option<Bytes>,
    undecoded: Bytes,
}

/// One piece of content, of at most 65,534 octets.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Payload {
    /// What the data is.
    pub content_type: ContentType,
    /// The data.
    pub data: Bytes,
}

/// What a payload holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum ContentType {
    /// Text.
    Text = 1,
    /// Anything.
    Binary,
    /// Hyperlinks.
    Hyperlinks,
    /// The URL of a file.
    FileUrl,
    /// A TS 23.032 point.
    Location,
    /// An enhanced status.
    EnhancedStatus,
    /// Data for an interworking system.
    Interworking,
    /// An altitude.
    Altitude,
    /// When a location was taken.
    LocationTimestamp,
    /// The IANA number of a character set in two octets, then text in it.
    CodedText,
}

impl DataPayload {
    /// A message of these payloads.
    pub fn new(payloads: Vec<Payload>) -> Self {
        Self { declared: payloads.len(), payloads, secured: None, undecoded: Bytes::new() }
    }

    /// A message of one text.
    pub fn text(text: &str) -> Self {
        let data = Bytes::copy_from_slice(text.as_bytes());
        Self::new(vec![Payload { content_type: ContentType::Text, data }])
    }

    /// A message of one payload with its security parameters (TS 33.180).
    pub fn secured(ciphertext: Bytes) -> Self {
        Self { declared: 1, secured: Some(ciphertext), ..Self::new(Vec::new()) }
    }

    /// The payloads that are in the clear.
    pub fn payloads(&self) -> &[Payload] {
        &self.payloads
    }

    /// The first payload that is UTF-8 text.
    pub fn as_text(&self) -> Option<&str> {
        self.payloads.iter().find_map(Payload::as_text)
    }

    /// The security parameters and ciphertext.
    pub fn as_secured(&self) -> Option<&Bytes> {
        self.secured.as_ref()
    }

    /// The size that limits apply to: the data of all payloads, without their content types.
    /// Ciphertext and undecoded octets count too, so that they are no way around a limit.
    pub fn size(&self) -> usize {
        let clear: usize = self.payloads.iter().map(|payload| payload.data.len()).sum();
        clear + self.secured.as_ref().map_or(0, Bytes::len) + self.undecoded.len()
    }

    /// The octets, as [`DataMessage::write`](super::DataMessage::write) gives them.
    pub fn write(&self) -> Result<Bytes, BodyError> {
        let count = u8::try_from(self.declared).ok().filter(|&count| count > 0);
        let mut out = Vec::with_capacity(self.size() + 2 + 4 * self.declared);
        out.extend([DATA_PAYLOAD, count.ok_or(BodyError::DoesNotFit("the number of payloads"))?]);
        put_optional(&mut out, "the ciphertext", SECURED_PAYLOAD, self.secured.as_deref())?;
        self.payloads.iter().try_for_each(|payload| payload.write(&mut out))?;
        out.extend_from_slice(&self.undecoded);
        Ok(out.into())
    }

    pub(super) fn parse(message: &Bytes) -> Result<Self, BodyError> {
        let (rest, (_, count)) = run((be_u8, be_u8), message)?;
        if count == 0 {
            return Err(BodyError::Reserved { field: "number of payloads", value: 0 });
        }
        let (mut payloads, mut secured) = (Vec::new(), None);
        let undecoded = read_elements(message, rest, &[SECURED_PAYLOAD, PAYLOAD], |element| {
            match element.iei {
                PAYLOAD => payloads.push(Payload::parse(element.value)?),
                _ => secured = Some(element.value),
            }
            Ok(())
        })?;
        let (declared, found) = (usize::from(count), payloads.len());
        let all_visible = secured.is_none() && undecoded.is_empty();
        if found > declared || (found < declared && all_visible) {
            return Err(BodyError::PayloadCount { declared, found });
        }
        Ok(Self { declared, payloads, secured, undecoded })
    }
}

/// Leaves out the content, which does not belong in a log.
impl fmt::Debug for DataPayload {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "DataPayload({} payloads, {} octets)", self.declared, self.size())
    }
}

impl Payload {
    /// The data, if it is text or coded text in UTF-8.
    pub fn as_text(&self) -> Option<&str> {
        match self.content_type {
            ContentType::Text => str::from_utf8(&self.data).ok(),
            ContentType::CodedText => str::from_utf8(self.data.strip_prefix(&UTF_8)?).ok(),
            _ => None,
        }
    }

    pub(super) fn parse(value: Bytes) -> Result<Self, BodyError> {
        let content_type = ContentType::from_number(*value.first().ok_or(BodyError::Truncated)?)?;
        Ok(Self { content_type, data: value.slice(1..) })
    }

    pub(super) fn write(&self, out: &mut Vec<u8>) -> Result<(), BodyError> {
        put_tlv(out, "a payload", PAYLOAD, &[&[self.content_type as u8], &self.data])
    }
}

impl ContentType {
    const ALL: [Self; 10] = [
        Self::Text,
        Self::Binary,
        Self::Hyperlinks,
        Self::FileUrl,
        Self::Location,
        Self::EnhancedStatus,
        Self::Interworking,
        Self::Altitude,
        Self::LocationTimestamp,
        Self::CodedText,
    ];

    fn from_number(value: u8) -> Result<Self, BodyError> {
        let found = Self::ALL.into_iter().find(|&content_type| content_type as u8 == value);
        found.ok_or(BodyError::Reserved { field: "payload content type", value })
    }
}
