//! Wildcard patterns over functional aliases.

use std::{fmt, str::FromStr, sync::Arc};

use muster_bodies::{Alias, IdError};

use crate::criteria::fold;

/// A functional alias in which `*` stands for any run of characters. Letter case is ignored.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct AliasPattern(Arc<str>);

/// Why a pattern can match no alias.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("not an alias or a pattern for one: {0}")]
pub struct PatternError(IdError);

impl AliasPattern {
    /// Whether the pattern covers the whole alias.
    pub fn matches(&self, alias: &Alias) -> bool {
        self.matches_key(&alias_key(alias))
    }

    pub(crate) fn matches_key(&self, key: &str) -> bool {
        let Some((prefix, wild)) = self.0.split_once('*') else { return *self.0 == *key };
        let (inner, suffix) = wild.rsplit_once('*').unwrap_or(("", wild));
        let middle = key.strip_prefix(prefix).and_then(|rest| rest.strip_suffix(suffix));
        // Taking each piece at its first place leaves the most for the next: no backtracking.
        let after = |rest, piece| str::split_once(rest, piece).map(|(_, after)| after);
        middle.and_then(|middle| inner.split('*').try_fold(middle, after)).is_some()
    }

    /// What every matching key starts with.
    pub(crate) fn prefix(&self) -> &str {
        self.0.split_once('*').map_or(&self.0, |(prefix, _)| prefix)
    }
}

impl FromStr for AliasPattern {
    type Err = PatternError;

    fn from_str(text: &str) -> Result<Self, PatternError> {
        let pattern = fold(text);
        let Some((prefix, _)) = pattern.split_once('*') else {
            return Ok(Self(alias_key(&text.parse().map_err(PatternError)?).into()));
        };
        let fits = |scheme: &str| prefix.starts_with(scheme) || scheme.starts_with(prefix);
        if !["sip:", "sips:", "tel:"].into_iter().any(fits) {
            return Err(PatternError(IdError::Scheme));
        }
        match pattern.chars().find(|&c| !c.is_ascii_graphic() || "<>\"".contains(c)) {
            Some(c) => Err(PatternError(IdError::Character(c))),
            None => Ok(Self(pattern.into())),
        }
    }
}

impl fmt::Display for AliasPattern {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}

/// The spelling in which aliases are compared.
///
/// Criteria ignore letter case. If holder limits did not, `sip:Driver@…` would get round the limit
/// on `sip:driver@…` and be called in its place.
pub(crate) fn alias_key(alias: &Alias) -> String {
    alias.as_str().to_ascii_lowercase()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_star_stands_for_any_run_of_characters() {
        let alias = "sip:Driver.17@rail.example".parse().unwrap();
        for (pattern, expected) in [
            ("*", true),
            ("**", true),
            (" SIP:driver.17@RAIL.example;user=phone ", true),
            ("sip:driver.*@rail.example", true),
            ("sip:driver.17*@rail.example*", true),
            ("*r*r*r*", true),
            ("*r*r*r*r*", false),
            ("*17*driver*", false),
            ("sip:driver.17@rail.ex", false),
            ("sip:driver.*@rail", false),
            ("sip:driver.17*17@rail.example", false),
            ("sip:*example*example", false),
        ] {
            let pattern: AliasPattern = pattern.parse().unwrap();
            assert_eq!(pattern.matches(&alias), expected, "{pattern}");
        }
    }
}
