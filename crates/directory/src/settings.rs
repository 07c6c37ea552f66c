//! What a directory is configured with.

use std::time::Duration;

use muster_bodies::Alias;

use crate::{Fault, MAX_LABEL_DEPTH, MAX_LABEL_TERMS};

/// The longest that [`Settings::location_max_age`] may be: a year.
pub const MAX_LOCATION_AGE: Duration = Duration::from_secs(365 * 24 * 60 * 60);

/// The settings of a [`Directory`](crate::Directory).
#[derive(Clone, Debug, PartialEq)]
pub struct Settings {
    /// This system's name in `system=` terms.
    pub domain: String,
    /// How long a reported point or cell counts. Default: 10 minutes.
    pub location_max_age: Duration,
    /// How many metres past the edge of a place a user keeps matching a watch. Default: 25.
    pub leave_margin: f64,
    /// The most bindings of one user. Default: 8.
    pub max_clients: usize,
    /// The most active aliases of one user in one service. Default: 16.
    pub max_aliases: usize,
    /// The most standing queries. Default: 100,000.
    pub max_watches: usize,
}

/// Why a directory cannot be set up.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum ConfigError {
    /// The leave margin is negative or no number.
    #[error("the leave margin is 0 or more metres, not {0}")]
    LeaveMargin(f64),
    /// The age at which a location is stale is zero or over [`MAX_LOCATION_AGE`].
    #[error("the maximum age of a location is more than zero and at most a year")]
    LocationMaxAge,
    /// Criteria could not name this area.
    #[error("area {0:?}: {1}")]
    AreaName(String, Fault),
    /// Criteria could not name this label.
    #[error("label {0:?}: {1}")]
    LabelName(String, Fault),
    /// Two areas share a name.
    #[error("area {0:?} is defined twice")]
    DuplicateArea(String),
    /// Two labels share a name.
    #[error("label {0:?} is defined twice")]
    DuplicateLabel(String),
    /// Two rules are for one alias.
    #[error("alias {0} is defined twice")]
    DuplicateAlias(Alias),
    /// Each of these labels uses the next, and the last is the first again.
    #[error("a label is defined by itself: {}", .0.join(" -> "))]
    LabelCycle(Vec<String>),
    /// A label is over [`MAX_LABEL_DEPTH`] or [`MAX_LABEL_TERMS`].
    #[error(
        "label {0:?} nests more than {MAX_LABEL_DEPTH} deep or comes to over {MAX_LABEL_TERMS} terms"
    )]
    LabelTooLarge(String),
}

impl Settings {
    /// The defaults for the system of this domain.
    pub fn new(domain: impl Into<String>) -> Self {
        Self {
            domain: domain.into(),
            location_max_age: Duration::from_secs(600),
            leave_margin: 25.0,
            max_clients: 8,
            max_aliases: 16,
            max_watches: 100_000,
        }
    }

    pub(crate) fn check(&self) -> Result<(), ConfigError> {
        if !(0.0..f64::INFINITY).contains(&self.leave_margin) {
            return Err(ConfigError::LeaveMargin(self.leave_margin));
        }
        if self.location_max_age.is_zero() || self.location_max_age > MAX_LOCATION_AGE {
            return Err(ConfigError::LocationMaxAge);
        }
        Ok(())
    }
}
