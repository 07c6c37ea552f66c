//! The binary MCData messages (TS 24.282 clause 15).

mod element;
mod notification;
mod payload;
mod signalling;

use bytes::Bytes;

pub use element::ExtendedApplication;
pub use notification::{Disposition, Notification};
pub use payload::{ContentType, DataPayload, Payload};
pub use signalling::{DispositionRequest, Signalling, SignallingKind};

use crate::BodyError;

const SDS_SIGNALLING_PAYLOAD: u8 = 0x01;
const FD_SIGNALLING_PAYLOAD: u8 = 0x02;
const DATA_PAYLOAD: u8 = 0x03;
const SDS_NOTIFICATION: u8 = 0x05;
const FD_NOTIFICATION: u8 = 0x06;
/// The bits of the first octet that say authenticated and protected; the rest is the type.
const SECURITY_BITS: u8 = 0xc0;

/// The content of an mcdata-signalling or mcdata-payload part.
///
/// An identifier does not reveal the length of its information element, so decoding stops at the
/// first unknown one. The octets from there on are kept as `undecoded` and written back last.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum DataMessage {
    /// SDS SIGNALLING PAYLOAD or FD SIGNALLING PAYLOAD.
    Signalling(Signalling),
    /// DATA PAYLOAD.
    Payload(DataPayload),
    /// SDS NOTIFICATION or FD NOTIFICATION.
    Notification(Notification),
    /// All the octets of an encrypted or signed message (TS 33.180), which can only be relayed.
    Protected(Bytes),
}

impl DataMessage {
    /// Reads a message. Its variable parts are slices of `message`.
    pub fn parse(message: &Bytes) -> Result<Self, BodyError> {
        match *message.first().ok_or(BodyError::Truncated)? {
            first if first & SECURITY_BITS != 0 => Ok(Self::Protected(message.clone())),
            SDS_SIGNALLING_PAYLOAD | FD_SIGNALLING_PAYLOAD => {
                Signalling::parse(message).map(Self::Signalling)
            }
            DATA_PAYLOAD => DataPayload::parse(message).map(Self::Payload),
            SDS_NOTIFICATION | FD_NOTIFICATION => {
                Notification::parse(message).map(Self::Notification)
            }
            other => Err(BodyError::MessageType(other)),
        }
    }

    /// The octets. Fails only if a value is too large for its field, which no parsed one is.
    pub fn write(&self) -> Result<Bytes, BodyError> {
        match self {
            Self::Signalling(signalling) => signalling.write(),
            Self::Payload(payload) => payload.write(),
            Self::Notification(notification) => notification.write(),
            Self::Protected(octets) => Ok(octets.clone()),
        }
    }

    /// For a DATA PAYLOAD, the size that limits apply to. A protected one counts whole.
    pub fn payload_size(&self) -> Option<usize> {
        match self {
            Self::Payload(payload) => Some(payload.size()),
            Self::Protected(octets) if octets.first()? & !SECURITY_BITS == DATA_PAYLOAD => {
                Some(octets.len())
            }
            _ => None,
        }
    }
}
