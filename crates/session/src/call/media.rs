//! What the media plane's news means for a call.

use muster_media::Event;

use super::{Call, Ending};

impl Call {
    pub(crate) fn handle_media(&mut self, event: Event) {
        match event {
            Event::Opened { local, .. } => self.local = Some(local),
            Event::Refused { reason, .. } => self.release(Ending::NoMedia(reason.to_string())),
            Event::Inactive { .. } => self.release(Ending::HangTime),
            Event::BroadcastEnded { .. } => self.release(Ending::BroadcastOver),
        }
    }
}
