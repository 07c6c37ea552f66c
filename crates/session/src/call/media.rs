//! What the media plane's news means for a call.

use bytes::Bytes;
use muster_bodies::{DataMessage, McId, SignallingKind, Warning};
use muster_media::{Event, LegId, MediaKind, Refusal, msrp::Failure};
use muster_sip::{Content, Quoted};
use muster_system::Happening;

use super::{Call, Ending, roster::Absence};
use crate::hub::Step;

const SUCCEEDED: &str = "transmission succeeded";
pub(super) const FAILED: &str = "transmission failed";

impl Call {
    pub(crate) fn handle_media(&mut self, step: &mut Step<'_, '_>, event: Event) {
        match event {
            Event::Opened { local, .. } => self.local = Some(local),
            Event::Refused { reason: reason @ Refusal::FileTooLarge { .. }, .. } => {
                self.release(Ending::Undetermined(Warning::FileTooLarge, reason.to_string()));
            }
            Event::Refused { reason, .. } => self.release(Ending::NoMedia(reason.to_string())),
            Event::Inactive { .. } => self.release(Ending::HangTime),
            Event::BroadcastEnded { .. } => self.release(Ending::BroadcastOver),
            Event::Delivered { leg, user, .. } => self.end_transfer(step, leg, &user, None),
            Event::LegFailed { leg, user, cause, .. } => {
                self.end_transfer(step, leg, &user, Some(&cause))
            }
            Event::Broken { cause, .. } => self.release(Ending::Broken(cause.to_string())),
            Event::Drained { .. } => self.release(Ending::InitiatorLeft),
        }
    }

    /// Whether it is a session of short data, which a member can take up again at any point.
    pub(super) fn is_conversation(&self) -> bool {
        self.profile.kind() == MediaKind::Sds && !self.profile.is_one_way()
    }

    /// Ends a leg that has all its data, or will get no more (TS 24.282 §10.2.5).
    fn end_transfer(
        &mut self,
        step: &mut Step<'_, '_>,
        leg: LegId,
        user: &McId,
        failure: Option<&Failure>,
    ) {
        if self.roster.leg(user).is_none_or(|current| current.id != leg) {
            return;
        }
        // Criteria must not bring the same file again to someone who has it.
        let (absence, cause, goodbye) = match failure {
            None => {
                (Absence::ByChoice, SUCCEEDED.into(), Content::default().reason(200, SUCCEEDED))
            }
            Some(cause) => (
                match self.is_conversation() && is_lost_connection(cause) {
                    true => self.unreached(step, user),
                    false => Absence::Failed,
                },
                format!("{FAILED}: {cause}"),
                transmission_failed(step, &cause.to_string()),
            ),
        };
        let is_initiator = user == self.initiator();
        if let Some(call) = self.drop_leg(step, user, (!is_initiator).then_some(absence)) {
            tracing::info!(group = %self.group, call_id = step.cx.sip.call_id(call), %user, cause, "removed");
            self.note(Happening::Removed, Some(user), &cause);
            step.cx.sip.hang_up(step.cx.now, call, goodbye);
        }
        if is_initiator {
            self.handle_initiator_gone(step);
        }
    }
}

/// With 481 or 506 the peer says that it has lost the session, or holds a dead connection for it.
fn is_lost_connection(failure: &Failure) -> bool {
    matches!(
        failure,
        Failure::NotConnected
            | Failure::ConnectionLost
            | Failure::NoResponse
            | Failure::Refused { code: 481 | 506, .. }
    )
}

/// The Reason has a fixed text, so the cause goes in a Warning.
pub(super) fn transmission_failed(step: &Step<'_, '_>, cause: &str) -> Content {
    let warning = format_args!("399 {} {}", step.cx.system.domain, Quoted(cause));
    Content::default().reason(480, FAILED).header("Warning", warning)
}

/// An FD SIGNALLING PAYLOAD with the mandatory download element, unless it cannot be read.
pub(super) fn make_mandatory(part: &Bytes) -> Option<Bytes> {
    let DataMessage::Signalling(mut signalling) = DataMessage::parse(part).ok()? else {
        return None;
    };
    let SignallingKind::Fd { mandatory_download, .. } = &mut signalling.kind else { return None };
    *mandatory_download = true;
    signalling.write().ok()
}
