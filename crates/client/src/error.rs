//! Why a client cannot do what it is asked, or read what it is sent.

use muster_bodies::BodyError;
use muster_media::{SdpError, msrp::Failure};

/// Why a client cannot do what it is asked, or read what it is sent.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[allow(missing_docs, reason = "the error texts say it")]
pub enum Error {
    #[error("{0:?} is not a SIP domain")]
    Domain(String),
    #[error("the session has ended")]
    Ended,
    #[error("the session is not an open invitation")]
    NotInvited,
    #[error("the session is not answered")]
    NotJoined,
    #[error("another change of the session is under way")]
    Busy,
    #[error("the session carries no speech")]
    NoSpeech,
    #[error("short data cannot be sent in this session")]
    NoShortData,
    #[error("the session has no file that waits to be received")]
    NoFile,
    #[error("the client runs no MSRP")]
    NoMsrp,
    #[error("the call has no floor control")]
    NoFloor,
    #[error("the speech does not fit an RTP packet")]
    Rtp,
    #[error("the message has no {0}")]
    Missing(&'static str),
    #[error(transparent)]
    Multipart(#[from] muster_sip::BodyError),
    #[error(transparent)]
    Body(#[from] BodyError),
    #[error(transparent)]
    Sdp(#[from] SdpError),
    #[error(transparent)]
    Msrp(#[from] Failure),
}
