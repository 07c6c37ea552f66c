//! Why a call ends, as its participants and the log are told.

use std::fmt;

use muster_bodies::{Info, McId, Service, Warning};
use muster_sip::{Reply, StatusCode};
use muster_system::refuse;

/// The Reason text with which a user asks for a release for all (TS 24.379 §17.2.3.1.1).
pub(super) const USER_RELEASE: &str = "User requested release";

#[derive(Clone, Debug)]
pub(crate) enum Ending {
    /// There was nobody to invite, for this reason.
    Undetermined(Warning, String),
    /// Every invitation failed, the last for this reason.
    AllFailed {
        timed_out: bool,
        last: String,
    },
    RequiredMissing(Vec<McId>),
    NoMedia(String),
    /// The file or message of a one-way session will never be whole.
    Broken(String),
    Cancelled,
    NobodyJoined,
    UserRequest,
    Operator,
    InitiatorLeft,
    LastLeft,
    SecondLastLeft,
    TooFew,
    HangTime,
    MaxDuration,
    BroadcastOver,
    Shutdown,
}

impl Ending {
    /// The final response to an initiator who has had none yet.
    pub(super) fn refusal(&self, service: Service) -> Reply {
        let unavailable = Reply::new(StatusCode::TemporarilyUnavailable);
        match self {
            Self::Undetermined(warning, cause) => refuse(service, *warning, cause),
            Self::AllFailed { timed_out: true, .. } => {
                Reply::new(StatusCode::RequestTimeout).warning(self)
            }
            Self::RequiredMissing(users) => {
                let info =
                    Info { non_acknowledged: users.clone(), ..Info::default() }.write(service);
                unavailable
                    .warning(self)
                    .with(|content| content.parts(&[(service.info_type(), &info)]))
            }
            Self::NoMedia(_) => {
                Reply::new(StatusCode::ServerInternalError).warning(self).header("Retry-After", 5)
            }
            Self::Shutdown => Reply::new(StatusCode::ServiceUnavailable).warning(self),
            _ => unavailable.warning(self),
        }
    }
}

impl fmt::Display for Ending {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Undetermined(_, cause) | Self::NoMedia(cause) => cause,
            Self::AllFailed { last, .. } => return write!(f, "no invitee joined; {last}"),
            Self::RequiredMissing(_) => "a required participant did not acknowledge",
            Self::Broken(cause) => return write!(f, "{}: {cause}", super::media::FAILED),
            Self::Cancelled => "the initiator cancelled",
            Self::NobodyJoined => "no invitee joined",
            Self::UserRequest => USER_RELEASE,
            Self::Operator => "released by the operator",
            Self::InitiatorLeft => "the initiator left",
            Self::LastLeft => "the last participant left",
            Self::SecondLastLeft => "only one participant is left",
            Self::TooFew => "too few participants",
            Self::HangTime => "the hang time ran out",
            Self::MaxDuration => "the maximum duration ran out",
            Self::BroadcastOver => "the broadcast is over",
            Self::Shutdown => "the server is shutting down",
        })
    }
}
