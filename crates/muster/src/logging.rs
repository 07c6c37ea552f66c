//! The log on standard error.

use std::{
    error::Error,
    io::{self, Write},
    time::SystemTime,
};

use tracing::level_filters::LevelFilter;

/// How the log is written.
#[derive(Clone, Copy, Debug, Default, clap::ValueEnum)]
pub(crate) enum LogFormat {
    /// A line for people
    #[default]
    Text,
    /// A JSON object on each line
    Json,
}

impl LogFormat {
    pub(crate) fn start(self, level: LevelFilter) {
        // A closed standard error must not stop the server, so failures to log are not reported.
        let logs = tracing_subscriber::fmt()
            .with_writer(io::stderr)
            .with_target(false)
            .log_internal_errors(false)
            .with_max_level(level);
        match self {
            Self::Text => logs.init(),
            Self::Json => logs.json().flatten_event(true).init(),
        }
    }

    /// Says why the program ends, at any level.
    pub(crate) fn report(self, error: &dyn Error) {
        let line = match self {
            Self::Text => format!("muster: {error}"),
            Self::Json => {
                let now = humantime::format_rfc3339_micros(SystemTime::now()).to_string();
                let message = error.to_string();
                serde_json::json!({"timestamp": now, "level": "ERROR", "message": message})
                    .to_string()
            }
        };
        let _ = writeln!(io::stderr(), "{line}");
    }
}
