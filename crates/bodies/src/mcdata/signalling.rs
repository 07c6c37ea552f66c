//! SDS SIGNALLING PAYLOAD and FD SIGNALLING PAYLOAD.

use bytes::Bytes;
use nom::number::complete::be_u8;
use uuid::Uuid;

use super::{FD_SIGNALLING_PAYLOAD, Payload, SDS_SIGNALLING_PAYLOAD, element::*};
use crate::{BodyError, McId};

const SDS_ELEMENTS: &[u8] = &[
    IN_REPLY_TO,
    APPLICATION,
    SDS_DISPOSITION_REQUEST,
    EXTENDED_APPLICATION,
    LOCATION,
    SENDER,
    APPLICATION_METADATA,
];
const FD_ELEMENTS: &[u8] = &[
    IN_REPLY_TO,
    APPLICATION,
    FD_DISPOSITION_REQUEST,
    MANDATORY_DOWNLOAD,
    PAYLOAD,
    METADATA,
    EXTENDED_APPLICATION,
    LOCATION,
    SENDER,
    APPLICATION_METADATA,
];

/// What accompanies a short message or a file.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Signalling {
    /// Message or file, with what only that has.
    pub kind: SignallingKind,
    /// When it was sent, in seconds since 1970.
    pub time: u64,
    /// The thread it belongs to.
    pub conversation_id: Uuid,
    /// Its own identity.
    pub message_id: Uuid,
    /// The message it answers.
    pub in_reply_to: Option<Uuid>,
    /// The application it is for, if not for the user.
    pub application_id: Option<u8>,
    /// The same, by name.
    pub extended_application_id: Option<ExtendedApplication>,
    /// Where the sender is; opaque.
    pub location: Option<Bytes>,
    /// Who sent it.
    pub sender: Option<McId>,
    /// The application metadata container; opaque.
    pub application_metadata: Option<Bytes>,
    /// The octets from the first unknown information element on.
    pub undecoded: Bytes,
}

/// What is being sent.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum SignallingKind {
    /// A short message.
    Sds {
        /// The notifications that the sender wants.
        disposition: Option<DispositionRequest>,
    },
    /// A file.
    Fd {
        /// The sender wants to know when a download is complete.
        completion_report: bool,
        /// The recipient's client downloads without asking its user.
        mandatory_download: bool,
        /// The file's URL; absent on the media plane.
        payload: Option<Payload>,
        /// The file's description in RFC 5547 syntax; absent on the media plane.
        metadata: Option<Bytes>,
    },
}

/// The notifications that the sender of a short message wants.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum DispositionRequest {
    /// When it has arrived.
    Delivery = 1,
    /// When it has been shown.
    Read = 2,
    /// Both.
    DeliveryAndRead = 3,
}

impl Signalling {
    /// A message with none of the optional elements that SDS and FD share.
    pub fn new(kind: SignallingKind, time: u64, conversation_id: Uuid, message_id: Uuid) -> Self {
        Self {
            kind,
            time,
            conversation_id,
            message_id,
            in_reply_to: None,
            application_id: None,
            extended_application_id: None,
            location: None,
            sender: None,
            application_metadata: None,
            undecoded: Bytes::new(),
        }
    }

    /// The octets, as [`DataMessage::write`](super::DataMessage::write) gives them.
    pub fn write(&self) -> Result<Bytes, BodyError> {
        let mut out = Vec::with_capacity(128);
        out.push(match self.kind {
            SignallingKind::Sds { .. } => SDS_SIGNALLING_PAYLOAD,
            SignallingKind::Fd { .. } => FD_SIGNALLING_PAYLOAD,
        });
        put_time_and_ids(&mut out, self.time, [self.conversation_id, self.message_id])?;
        if let Some(id) = self.in_reply_to {
            out.push(IN_REPLY_TO);
            out.extend(id.as_bytes());
        }
        out.extend(self.application_id.iter().flat_map(|&id| [APPLICATION, id]));
        self.kind.write(&mut out)?;
        self.extended_application_id.iter().try_for_each(|id| id.write(&mut out))?;
        put_optional(&mut out, "the location", LOCATION, self.location.as_deref())?;
        put_sender(&mut out, self.sender.as_ref())?;
        let metadata = self.application_metadata.as_deref();
        put_optional(&mut out, "the application metadata", APPLICATION_METADATA, metadata)?;
        out.extend_from_slice(&self.undecoded);
        Ok(out.into())
    }

    pub(super) fn parse(message: &Bytes) -> Result<Self, BodyError> {
        let (rest, (first, (time, conversation, id))) = run((be_u8, time_and_ids), message)?;
        let (kind, known) = match first {
            SDS_SIGNALLING_PAYLOAD => (SignallingKind::Sds { disposition: None }, SDS_ELEMENTS),
            _ => (SignallingKind::fd(false, false), FD_ELEMENTS),
        };
        let mut signalling = Self::new(kind, time, conversation, id);
        signalling.undecoded = read_elements(message, rest, known, |e| signalling.read(e))?;
        Ok(signalling)
    }

    fn read(&mut self, element: Element) -> Result<(), BodyError> {
        match element.iei {
            IN_REPLY_TO => self.in_reply_to = Some(element.uuid()?),
            APPLICATION => self.application_id = Some(element.number()?),
            EXTENDED_APPLICATION => {
                self.extended_application_id = Some(ExtendedApplication::parse(element.value)?);
            }
            LOCATION => self.location = Some(element.value),
            SENDER => self.sender = Some(element.sender()?),
            APPLICATION_METADATA => self.application_metadata = Some(element.value),
            _ => self.kind.read(element)?,
        }
        Ok(())
    }
}

impl SignallingKind {
    /// A file on the media plane, where the session description says the rest.
    pub fn fd(completion_report: bool, mandatory_download: bool) -> Self {
        Self::Fd { completion_report, mandatory_download, payload: None, metadata: None }
    }

    fn read(&mut self, element: Element) -> Result<(), BodyError> {
        let flag = |field| match element.number()? {
            1 => Ok(true),
            value => Err(BodyError::Reserved { field, value }),
        };
        match self {
            Self::Sds { disposition } => {
                *disposition = Some(DispositionRequest::from_number(element.number()?)?);
            }
            Self::Fd { completion_report, mandatory_download, payload, metadata } => {
                match element.iei {
                    FD_DISPOSITION_REQUEST => *completion_report = flag("FD disposition request")?,
                    MANDATORY_DOWNLOAD => *mandatory_download = flag("mandatory download")?,
                    PAYLOAD => *payload = Some(Payload::parse(element.value)?),
                    _ => *metadata = Some(element.value),
                }
            }
        }
        Ok(())
    }

    fn write(&self, out: &mut Vec<u8>) -> Result<(), BodyError> {
        match self {
            Self::Sds { disposition } => {
                out.extend(disposition.map(|request| SDS_DISPOSITION_REQUEST | request as u8));
                Ok(())
            }
            Self::Fd { completion_report, mandatory_download, payload, metadata } => {
                out.extend(completion_report.then_some(FD_DISPOSITION_REQUEST | 1));
                out.extend(mandatory_download.then_some(MANDATORY_DOWNLOAD | 1));
                payload.iter().try_for_each(|payload| payload.write(out))?;
                put_optional(out, "the file's metadata", METADATA, metadata.as_deref())
            }
        }
    }
}

impl DispositionRequest {
    fn from_number(value: u8) -> Result<Self, BodyError> {
        let all = [Self::Delivery, Self::Read, Self::DeliveryAndRead];
        let found = all.into_iter().find(|&request| request as u8 == value);
        found.ok_or(BodyError::Reserved { field: "SDS disposition request", value })
    }
}
