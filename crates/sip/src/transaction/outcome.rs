//! How a request ends.

use std::fmt;

use crate::Response;

/// How a request ended.
#[derive(Clone, Debug)]
pub enum Outcome {
    /// With a final response.
    Response(Response),
    /// Without one.
    Timeout,
    /// It could not be sent.
    Unreachable,
}

impl Outcome {
    /// The status, or what stands for it (RFC 3261 §8.1.3.1).
    pub fn status(&self) -> u16 {
        match self {
            Self::Response(response) => response.status(),
            Self::Timeout => 408,
            Self::Unreachable => 503,
        }
    }

    /// Whether the response is a 2xx.
    pub fn is_success(&self) -> bool {
        self.status() < 300
    }

    /// The response, if there was one.
    pub fn response(&self) -> Option<&Response> {
        match self {
            Self::Response(response) => Some(response),
            Self::Timeout | Self::Unreachable => None,
        }
    }
}

impl fmt::Display for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Response(response) => {
                write!(f, "{} {}", response.status(), response.reason().escape_debug())?;
                response.list("Warning").try_for_each(|warning| {
                    let text = warning.splitn(3, ' ').last().unwrap_or(warning).trim_matches('"');
                    write!(f, " ({})", text.replace(char::is_control, " "))
                })
            }
            Self::Timeout => f.write_str("no response"),
            Self::Unreachable => f.write_str("unreachable"),
        }
    }
}
