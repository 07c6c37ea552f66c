//! SDS NOTIFICATION and FD NOTIFICATION.

use bytes::Bytes;
use nom::number::complete::be_u8;
use uuid::Uuid;

use super::{FD_NOTIFICATION, SDS_NOTIFICATION, Signalling, element::*};
use crate::{BodyError, McId};

/// What became of a short message or a file at one recipient.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Notification {
    /// What happened.
    pub disposition: Disposition,
    /// When, in seconds since 1970.
    pub time: u64,
    /// That of the original message.
    pub conversation_id: Uuid,
    /// That of the original message.
    pub message_id: Uuid,
    /// That of the original message.
    pub application_id: Option<u8>,
    /// That of the original message.
    pub extended_application_id: Option<ExtendedApplication>,
    /// Who reports.
    pub sender: Option<McId>,
    /// The octets from the first unknown information element on.
    pub undecoded: Bytes,
}

/// What a notification reports. This also decides whether it is one for SDS or for FD.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Disposition {
    /// The message could not be given to the user or application.
    Undelivered,
    /// The message arrived.
    Delivered,
    /// The message was shown.
    Read,
    /// The message arrived and was shown.
    DeliveredAndRead,
    /// An interworking system lets no disposition through.
    PreventedBySystem,
    /// The recipient wants the file.
    FileAccepted,
    /// The recipient does not want the file.
    FileRejected,
    /// The recipient has the whole file.
    FileDownloaded,
    /// The recipient puts the download off.
    FileDeferred,
}

/// Each disposition with its message type and notification type, in the order of the variants.
const DISPOSITIONS: [(Disposition, [u8; 2]); 9] = [
    (Disposition::Undelivered, [SDS_NOTIFICATION, 1]),
    (Disposition::Delivered, [SDS_NOTIFICATION, 2]),
    (Disposition::Read, [SDS_NOTIFICATION, 3]),
    (Disposition::DeliveredAndRead, [SDS_NOTIFICATION, 4]),
    (Disposition::PreventedBySystem, [SDS_NOTIFICATION, 5]),
    (Disposition::FileAccepted, [FD_NOTIFICATION, 1]),
    (Disposition::FileRejected, [FD_NOTIFICATION, 2]),
    (Disposition::FileDownloaded, [FD_NOTIFICATION, 3]),
    (Disposition::FileDeferred, [FD_NOTIFICATION, 4]),
];

impl Notification {
    /// The report of `sender` about a message, whose identities it echoes.
    pub fn about(original: &Signalling, disposition: Disposition, time: u64, sender: McId) -> Self {
        Self {
            disposition,
            time,
            conversation_id: original.conversation_id,
            message_id: original.message_id,
            application_id: original.application_id,
            extended_application_id: original.extended_application_id.clone(),
            sender: Some(sender),
            undecoded: Bytes::new(),
        }
    }

    /// The octets, as [`DataMessage::write`](super::DataMessage::write) gives them.
    pub fn write(&self) -> Result<Bytes, BodyError> {
        let mut out = Vec::with_capacity(128);
        out.extend(self.disposition.octets());
        put_time_and_ids(&mut out, self.time, [self.conversation_id, self.message_id])?;
        out.extend(self.application_id.iter().flat_map(|&id| [APPLICATION, id]));
        self.extended_application_id.iter().try_for_each(|id| id.write(&mut out))?;
        put_sender(&mut out, self.sender.as_ref())?;
        out.extend_from_slice(&self.undecoded);
        Ok(out.into())
    }

    pub(super) fn parse(message: &Bytes) -> Result<Self, BodyError> {
        let (rest, (first, value, (time, conversation_id, message_id))) =
            run((be_u8, be_u8, time_and_ids), message)?;
        let &(disposition, _) = (DISPOSITIONS.iter().find(|row| row.1 == [first, value]))
            .ok_or(BodyError::Reserved { field: "notification type", value })?;
        let (mut application_id, mut extended_application_id, mut sender) = (None, None, None);
        let known = [APPLICATION, EXTENDED_APPLICATION, SENDER];
        let undecoded = read_elements(message, rest, &known, |element| {
            match element.iei {
                APPLICATION => application_id = Some(element.number()?),
                SENDER => sender = Some(element.sender()?),
                _ => extended_application_id = Some(ExtendedApplication::parse(element.value)?),
            }
            Ok(())
        })?;
        Ok(Self {
            disposition,
            time,
            conversation_id,
            message_id,
            application_id,
            extended_application_id,
            sender,
            undecoded,
        })
    }
}

impl Disposition {
    /// Whether it is about a file, and so travels under the FD service tags.
    pub fn is_fd(self) -> bool {
        self.octets()[0] == FD_NOTIFICATION
    }

    fn octets(self) -> [u8; 2] {
        DISPOSITIONS[self as usize].1
    }
}
