//! What the media plane's news means for a call.

use muster_bodies::Warning;
use muster_media::{Event, Refusal};

use super::{Call, Ending};

impl Call {
    pub(crate) fn handle_media(&mut self, event: Event) {
        match event {
            Event::Opened { local, .. } => self.local = Some(local),
            Event::Refused { reason: reason @ Refusal::FileTooLarge { .. }, .. } => {
                self.release(Ending::Undetermined(Warning::FileTooLarge, reason.to_string()));
            }
            Event::Refused { reason, .. } => self.release(Ending::NoMedia(reason.to_string())),
            Event::Inactive { .. } => self.release(Ending::HangTime),
            Event::BroadcastEnded { .. } => self.release(Ending::BroadcastOver),
            Event::Delivered { user, .. } => {
                tracing::info!(group = %self.group, %user, "transmission succeeded");
            }
            Event::LegFailed { user, cause, .. } => {
                tracing::info!(group = %self.group, %user, %cause, "transmission failed");
            }
            Event::Broken { cause, .. } => {
                self.release(Ending::NoMedia(format!("transmission failed: {cause}")));
            }
            Event::Drained { .. } => self.release(Ending::InitiatorLeft),
        }
    }
}
