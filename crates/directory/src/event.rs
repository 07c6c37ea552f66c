//! What a directory tells its owner.

use std::fmt;

use muster_bodies::{McId, Service};

use crate::WatchId;

/// A change that others may have to act on.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Event {
    /// A user began or ceased to match a standing query.
    Match {
        /// The query.
        watch: WatchId,
        /// The user.
        user: McId,
        /// Whether the user matches now.
        matches: bool,
        /// What changed.
        cause: Cause,
    },
    /// A user's set of active aliases changed.
    Aliases {
        /// The user.
        user: McId,
        /// The service in which it changed.
        service: Service,
    },
    /// A user's last binding went. It follows the other events of that change.
    Unbound {
        /// The user.
        user: McId,
    },
}

/// Why a user began or ceased to match.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Cause {
    /// A location report.
    Moved,
    /// The last reported point or cell grew too old.
    LocationStale,
    /// The first client was bound.
    Registered,
    /// The last client logged off.
    LoggedOff,
    /// The last binding ran out.
    Expired,
    /// An alias was activated, deactivated or taken over.
    Alias,
    /// The user's attributes were changed.
    Attributes,
    /// The user was removed from the directory.
    Removed,
    /// An area, a label or a filter was given a new meaning.
    Redefined,
}

impl fmt::Display for Cause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Moved => "moved",
            Self::LocationStale => "location too old",
            Self::Registered => "registered",
            Self::LoggedOff => "logged off",
            Self::Expired => "registration expired",
            Self::Alias => "functional alias changed",
            Self::Attributes => "attributes changed",
            Self::Removed => "user removed",
            Self::Redefined => "configuration changed",
        })
    }
}
