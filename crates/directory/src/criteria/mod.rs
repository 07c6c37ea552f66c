//! The criteria language, which `docs/criteria.md` describes.
//!
//! Text is parsed into terms, which mean the same in every system. A [`Vocabulary`] then resolves
//! each term to a [`Condition`] that can be tested on a user of this system.

mod condition;
mod error;
mod term;
mod verdict;
mod vocabulary;
mod words;

use std::{borrow::Cow, fmt, str::FromStr, sync::Arc};

use muster_bodies::Point;

pub(crate) use condition::{Condition, Subject};
pub use error::{CriteriaError, Fault};
use term::{Term, Test};
pub(crate) use verdict::Hearing;
pub use verdict::TermVerdict;
pub(crate) use vocabulary::Vocabulary;
pub use vocabulary::{MAX_LABEL_DEPTH, MAX_LABEL_TERMS};
pub(crate) use words::{Tag, fold};

/// The longest criteria by default, in bytes.
pub const MAX_CRITERIA_LENGTH: usize = 8192;
/// The most terms in one criteria.
pub const MAX_TERMS: usize = 32;
/// The most alternatives in one term.
pub const MAX_ALTERNATIVES: usize = 128;

/// How large criteria may be.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct CriteriaLimits {
    /// The longest text, in bytes.
    pub max_length: usize,
    /// The most corners of a polygon.
    pub max_polygon_points: usize,
}

impl Default for CriteriaLimits {
    fn default() -> Self {
        Self { max_length: MAX_CRITERIA_LENGTH, max_polygon_points: crate::MAX_POLYGON_POINTS }
    }
}

/// A description of users, such as `role=medic|doctor,area=harbour`.
///
/// Clones are cheap. Two criteria are equal when they are written alike.
#[derive(Clone)]
pub struct Criteria {
    text: Arc<str>,
    terms: Arc<[Term]>,
    limits: CriteriaLimits,
}

impl Criteria {
    /// Reads `text` with other limits than the default ones.
    pub fn parse_within(text: &str, limits: CriteriaLimits) -> Result<Self, CriteriaError> {
        if text.len() > limits.max_length {
            return Err(match limits.max_length {
                MAX_CRITERIA_LENGTH => CriteriaError::TooLong,
                limit => CriteriaError::LongerThan(limit),
            });
        }
        if text.trim().is_empty() {
            return Err(CriteriaError::Empty);
        }
        if text.split(',').count() > MAX_TERMS {
            return Err(CriteriaError::TooManyTerms);
        }
        let terms = text.split(',').enumerate().map(|(index, term)| {
            Term::parse(term, limits.max_polygon_points)
                .map_err(|fault| CriteriaError::in_term(index, term, fault))
        });
        Ok(Self { terms: terms.collect::<Result<_, _>>()?, text: text.into(), limits })
    }

    /// The text as it was written.
    pub fn as_str(&self) -> &str {
        &self.text
    }

    /// Replaces each `near` by the `circle` around `origin`, and leaves the rest as written.
    pub fn anchored(&self, origin: Option<Point>) -> Result<Self, CriteriaError> {
        if !self.terms.iter().any(|term| matches!(term.test, Test::Near(_))) {
            return Ok(self.clone());
        }
        let mut texts = Vec::new();
        for (index, (text, term)) in self.text.split(',').zip(&*self.terms).enumerate() {
            let Test::Near(radii) = &term.test else {
                texts.push(Cow::Borrowed(text));
                continue;
            };
            let Point { latitude, longitude } =
                origin.ok_or_else(|| CriteriaError::in_term(index, text, Fault::NoOrigin))?;
            // Six decimals are a decimetre, finer than any location report.
            let circle = |metres| format!("{latitude:.6} {longitude:.6} {metres}");
            let circles = radii.iter().map(circle).collect::<Vec<_>>().join("|");
            let operator = if term.negated { "!=" } else { "=" };
            texts.push(text.replacen(text.trim(), &format!("circle{operator}{circles}"), 1).into());
        }
        Self::parse_within(&texts.join(","), self.limits)
    }
}

impl FromStr for Criteria {
    type Err = CriteriaError;

    fn from_str(text: &str) -> Result<Self, CriteriaError> {
        Self::parse_within(text, CriteriaLimits::default())
    }
}

impl PartialEq for Criteria {
    fn eq(&self, other: &Self) -> bool {
        self.text == other.text
    }
}

impl Eq for Criteria {}

impl fmt::Display for Criteria {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.text)
    }
}

impl fmt::Debug for Criteria {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Criteria").field(&self.text).finish()
    }
}
