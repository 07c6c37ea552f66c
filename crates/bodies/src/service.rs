//! The two mission-critical services.

use std::fmt;

/// A mission-critical service.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Service {
    /// Push to talk (TS 24.379).
    Mcptt,
    /// Short data and files (TS 24.282).
    Mcdata,
}

impl Service {
    /// Both services.
    pub const ALL: [Self; 2] = [Self::Mcptt, Self::Mcdata];
}

impl fmt::Display for Service {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Mcptt => "MCPTT",
            Self::Mcdata => "MCData",
        })
    }
}
