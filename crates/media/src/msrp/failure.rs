//! Why a message or a session fails, and the status that says so.

use std::{borrow::Cow, io};

/// Why a message, a file or a whole session failed.
///
/// The text is one line, fit for an MSRP status or a Warning header.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[allow(missing_docs, reason = "the error texts say it")]
pub enum Failure {
    #[error("no MSRP connection was made in time")]
    NotConnected,
    #[error("the MSRP path names no address that may be connected to")]
    Unreachable,
    #[error("the MSRP connection was lost")]
    ConnectionLost,
    #[error("the MSRP stream is closed")]
    StreamClosed,
    #[error("the peer does not answer MSRP requests")]
    NoResponse,
    #[error("the peer answered {code} {comment}")]
    Refused { code: u16, comment: String },
    #[error("the receiver is too far behind")]
    TooSlow,
    #[error("the sender stopped sending")]
    Silence,
    #[error("the sender is slower than the limit of {min_rate} bytes a second")]
    Trickle { min_rate: u32 },
    #[error("the sender aborted the message")]
    Aborted,
    #[error("the session ended before the transfer was complete")]
    Ended,
    #[error("the message is larger than the limit of {limit} bytes")]
    TooLarge { limit: u64 },
    #[error("the payload has {size} bytes and the limit is {limit}")]
    PayloadTooLarge { size: u64, limit: u64 },
    #[error("there are more than the declared {declared} bytes")]
    Overlong { declared: u64 },
    #[error("the message ends before the declared {declared} bytes")]
    Short { declared: u64 },
    #[error("the file does not have the declared hash")]
    WrongHash,
    #[error("too much data is waiting")]
    Busy,
    #[error("{}", storage_fault(*.0))]
    Storage(io::ErrorKind),
    #[error("{0}")]
    Forbidden(&'static str),
    #[error("{0}")]
    Malformed(Cow<'static, str>),
    #[error("the media type is not accepted")]
    MediaType,
    #[error("no such session")]
    NoSession,
    #[error("the session is bound to another connection")]
    AlreadyBound,
    #[error("the method is unknown")]
    UnknownMethod,
}

impl Failure {
    /// A fault whose text may repeat what the peer sent.
    pub fn malformed(fault: impl ToString) -> Self {
        Self::Malformed(one_line(&fault.to_string()).into())
    }

    pub(super) fn refused(code: u16, comment: &str) -> Self {
        Self::Refused { code, comment: one_line(comment) }
    }

    /// RFC 4975 §10.
    pub(super) fn code(&self) -> u16 {
        match self {
            Self::Malformed(_) | Self::Short { .. } | Self::WrongHash => 400,
            Self::Silence | Self::Trickle { .. } => 408,
            Self::TooLarge { .. } | Self::Overlong { .. } | Self::Busy | Self::Storage(_) => 413,
            Self::MediaType => 415,
            Self::NoSession => 481,
            Self::UnknownMethod => 501,
            Self::AlreadyBound => 506,
            _ => 403,
        }
    }
}

impl From<io::Error> for Failure {
    fn from(error: io::Error) -> Self {
        Self::Storage(error.kind())
    }
}

fn storage_fault(kind: io::ErrorKind) -> Cow<'static, str> {
    match kind {
        io::ErrorKind::QuotaExceeded => "the space allowed for files is used up".into(),
        io::ErrorKind::StorageFull => "the disk is full".into(),
        other => format!("the file cannot be stored or read: {other}").into(),
    }
}

fn one_line(text: &str) -> String {
    const MAX_LENGTH: usize = 160;
    text.chars().filter(|c| !c.is_control()).take(MAX_LENGTH).collect()
}
