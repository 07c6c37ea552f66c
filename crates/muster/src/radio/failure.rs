//! Why a command fails, sorted by the exit status that it leads to.

use std::{fmt::Display, path::Path, process::ExitCode, time::Duration};

use muster_client::{AgentError, Outcome};

pub(super) type Result<T, E = Failure> = std::result::Result<T, E>;

#[derive(Debug, thiserror::Error)]
pub(super) enum Failure {
    /// The command cannot be carried out here, or not now.
    #[error("{0}")]
    Local(String),
    #[error("cannot use the terminal, input or output: {0}")]
    Console(std::io::Error),
    #[error("{0}")]
    Usage(String),
    #[error("{what} got {outcome}")]
    Refused { what: String, outcome: Outcome },
    /// The server says no by other means than a SIP status.
    #[error("{0}")]
    Denied(String),
    #[error("{0}")]
    TimedOut(String),
    /// Ctrl-C at the prompt, which ends only the command.
    #[error("stopped")]
    Cancelled,
    #[error("stopped by signal {0}")]
    Signal(u8),
}

impl Failure {
    pub(super) fn unless_success(what: &str, outcome: Outcome) -> Result<Outcome> {
        match outcome.is_success() {
            true => Ok(outcome),
            false => Err(Self::Refused { what: what.into(), outcome }),
        }
    }

    pub(super) fn no_answer(what: &str, patience: Duration) -> Self {
        Self::TimedOut(format!("{what} got no answer in {}", humantime::format_duration(patience)))
    }

    pub(super) fn of_file<E: Display>(path: &Path) -> impl Fn(E) -> Self {
        move |cause| Self::Local(format!("{}: {cause}", path.display()))
    }

    pub(super) fn exit_code(&self) -> ExitCode {
        ExitCode::from(match self {
            Self::Local(_) | Self::Console(_) | Self::Cancelled => 1,
            Self::Usage(_) => 2,
            // These also stand for a server that is silent or out of reach.
            Self::Refused { outcome: Outcome { status: 408 | 503, .. }, .. } => 4,
            Self::Refused { .. } | Self::Denied(_) => 3,
            Self::TimedOut(_) => 4,
            Self::Signal(number) => 128 + number,
        })
    }
}

impl From<AgentError> for Failure {
    fn from(error: AgentError) -> Self {
        Self::Local(error.to_string())
    }
}

impl From<muster_client::Error> for Failure {
    fn from(error: muster_client::Error) -> Self {
        Self::Local(error.to_string())
    }
}
