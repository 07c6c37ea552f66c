//! What a user may do.

use std::{fmt, str::FromStr};

/// One permission of a user profile (TS 24.484), the same for both services.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Right {
    /// Start an ad hoc group.
    Initiate,
    /// Take part in an ad hoc group.
    Participate,
    /// Send messages and files.
    TransmitData,
    /// Start an emergency group.
    Emergency,
    /// Start an imminent peril group.
    ImminentPeril,
    /// Start a broadcast group.
    Broadcast,
    /// Raise an ad hoc emergency alert.
    Alert,
    /// Cancel an ad hoc emergency alert.
    CancelAlert,
    /// Change the participants of other people's groups.
    ModifyAny,
    /// See the participants of other people's groups.
    WatchAny,
    /// Release other people's groups.
    ReleaseAny,
    /// Take a functional alias from its holder.
    TakeOverAlias,
    /// Ask for another user's location.
    RequestLocation,
}

/// A name that is no [`Right`].
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("unknown right {0:?}; the rights are {all}", all = Right::ALL.map(Right::name).join(", "))]
pub struct UnknownRight(String);

/// A set of rights. By default a user may initiate, participate and transmit data.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Rights(u16);

impl Right {
    /// Every right.
    pub const ALL: [Self; 13] = [
        Self::Initiate,
        Self::Participate,
        Self::TransmitData,
        Self::Emergency,
        Self::ImminentPeril,
        Self::Broadcast,
        Self::Alert,
        Self::CancelAlert,
        Self::ModifyAny,
        Self::WatchAny,
        Self::ReleaseAny,
        Self::TakeOverAlias,
        Self::RequestLocation,
    ];

    /// The name in the configuration.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Initiate => "initiate",
            Self::Participate => "participate",
            Self::TransmitData => "transmit-data",
            Self::Emergency => "emergency",
            Self::ImminentPeril => "imminent-peril",
            Self::Broadcast => "broadcast",
            Self::Alert => "alert",
            Self::CancelAlert => "cancel-alert",
            Self::ModifyAny => "modify-any",
            Self::WatchAny => "watch-any",
            Self::ReleaseAny => "release-any",
            Self::TakeOverAlias => "take-over-alias",
            Self::RequestLocation => "request-location",
        }
    }

    const fn bit(self) -> u16 {
        1 << self as u16
    }
}

impl FromStr for Right {
    type Err = UnknownRight;

    fn from_str(name: &str) -> Result<Self, UnknownRight> {
        let right = Self::ALL.into_iter().find(|right| right.name() == name);
        right.ok_or_else(|| UnknownRight(name.to_owned()))
    }
}

impl fmt::Display for Right {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl Rights {
    /// No right at all.
    pub const NONE: Self = Self(0);

    /// Whether `right` is in the set.
    pub const fn has(self, right: Right) -> bool {
        self.0 & right.bit() != 0
    }

    /// The set with `right` granted.
    #[must_use]
    pub const fn with(self, right: Right) -> Self {
        Self(self.0 | right.bit())
    }

    /// The set with `right` withdrawn.
    #[must_use]
    pub const fn without(self, right: Right) -> Self {
        Self(self.0 & !right.bit())
    }

    /// The rights in the set.
    pub fn iter(self) -> impl Iterator<Item = Right> {
        Right::ALL.into_iter().filter(move |&right| self.has(right))
    }
}

impl Default for Rights {
    fn default() -> Self {
        Self::from_iter([Right::Initiate, Right::Participate, Right::TransmitData])
    }
}

impl FromIterator<Right> for Rights {
    fn from_iter<I: IntoIterator<Item = Right>>(rights: I) -> Self {
        rights.into_iter().fold(Self::NONE, Self::with)
    }
}

impl fmt::Debug for Rights {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_set().entries(self.iter()).finish()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_right_has_its_own_name_and_is_granted_alone() {
        for right in Right::ALL {
            assert_eq!(right.name().parse(), Ok(right));
            assert_eq!(Vec::from_iter(Rights::NONE.with(right).iter()), [right]);
            assert_eq!(Rights::from_iter(Right::ALL).without(right).iter().count(), 12);
        }
    }

    #[test]
    fn a_user_may_start_join_and_send_by_default() {
        assert_eq!(format!("{:?}", Rights::default()), "{Initiate, Participate, TransmitData}");
    }

    #[test]
    fn an_unknown_right_is_answered_with_the_known_ones() {
        let error = "root".parse::<Right>().unwrap_err().to_string();
        assert!(error.starts_with(r#"unknown right "root"; the rights are initiate, participate"#));
    }
}
