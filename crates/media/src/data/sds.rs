//! Checks a message of an SDS session, and writes into it who really sent it.

use std::sync::Arc;

use muster_bodies::{DataMessage, McId, SignallingKind, Uuid};

use super::Shared;
use crate::msrp::{Content, Failure, Intake, sds_parts};

/// What a message may have besides its payload: signalling, and the headers of the parts.
const MAX_ENVELOPE: u64 = 64 * 1024;
/// The memory that a message takes in the queue of one leg.
const QUEUE_ENTRY: u64 = 32;

/// A message that is fit to be passed on.
#[derive(Debug)]
pub(super) struct Sds {
    /// Its Message ID, which for a notification is that of the message it is about.
    pub(super) id: Uuid,
    pub(super) is_notification: bool,
    content: Content,
}

impl Sds {
    pub(super) fn intake(cx: &Shared) -> Intake {
        Intake::Messages { limit: cx.settings.max_message_size.saturating_add(MAX_ENVELOPE) }
    }

    /// The payload stays as it is, so it may be encrypted. Parts of other types are left out.
    pub(super) fn read(
        cx: &mut Shared,
        sender: &McId,
        content_type: &str,
        body: &[u8],
    ) -> Result<Self, Failure> {
        let (signalling, payload) = sds_parts(content_type, body)?;
        let mut signalling = DataMessage::parse(&signalling).map_err(Failure::malformed)?;
        let (id, named_sender) = match (&mut signalling, &payload) {
            (DataMessage::Signalling(sds), Some(payload))
                if matches!(sds.kind, SignallingKind::Sds { .. }) =>
            {
                let size = DataMessage::parse(payload).map_err(Failure::malformed)?.payload_size();
                let size = size.ok_or(Failure::malformed("the payload is no DATA PAYLOAD"))? as u64;
                let limit = cx.settings.max_message_size;
                if size > limit {
                    return Err(Failure::PayloadTooLarge { size, limit });
                }
                (sds.message_id, &mut sds.sender)
            }
            (DataMessage::Notification(report), None) => (report.message_id, &mut report.sender),
            // Nothing else in MSRP names the sender, and this we can neither check nor correct.
            (DataMessage::Protected(_), _) => {
                return Err(Failure::Forbidden("protected signalling is not supported"));
            }
            _ => return Err(Failure::malformed("it is neither short data nor a notification")),
        };
        *named_sender = Some(sender.clone());
        let signalling = signalling.write().map_err(Failure::malformed)?;
        let content = Content::sds(id, &signalling, payload.as_deref(), cx.endpoint.token());
        Ok(Self { id, is_notification: payload.is_none(), content })
    }

    pub(super) fn cost(&self) -> u64 {
        self.content.cost()
    }

    /// The one copy that this many legs share, if there is memory for it.
    pub(super) fn share(self, cx: &Shared, legs: usize) -> Result<Arc<Content>, Failure> {
        let lease = cx.memory.lease();
        match lease.grow_to(self.cost() + QUEUE_ENTRY * legs as u64) {
            true => Ok(Arc::new(self.content.charged_to(lease))),
            false => Err(Failure::Busy),
        }
    }
}
