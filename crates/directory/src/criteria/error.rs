//! What can be wrong with criteria.

use super::{MAX_ALTERNATIVES, MAX_CRITERIA_LENGTH, MAX_TERMS};
use crate::{PatternError, PlaceError};

/// How many characters of a term an error repeats.
const EXCERPT_LENGTH: usize = 48;

/// Why criteria are refused. The text is one short line.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum CriteriaError {
    /// There is no term.
    #[error("the criteria are empty")]
    Empty,
    /// The text is longer than [`MAX_CRITERIA_LENGTH`].
    #[error("criteria have at most {MAX_CRITERIA_LENGTH} bytes")]
    TooLong,
    /// The text is longer than a limit that was set.
    #[error("criteria have at most {0} bytes")]
    LongerThan(usize),
    /// There are more than [`MAX_TERMS`].
    #[error("criteria have at most {MAX_TERMS} terms")]
    TooManyTerms,
    /// One term is wrong.
    #[error("term {number} ({excerpt}): {fault}")]
    Term {
        /// Which one, counted from 1.
        number: usize,
        /// How it begins, with spaces in place of control characters.
        excerpt: String,
        /// What is wrong with it.
        fault: Fault,
    },
}

/// What is wrong with a term, or with a name or value that criteria must be able to hold.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum Fault {
    /// A name is empty.
    #[error("a name is missing")]
    NoName,
    /// A value is empty.
    #[error("a value is missing")]
    NoValue,
    /// A name holds something other than letters, digits, spaces, `-`, `_` and `.`.
    #[error("{0:?} is not allowed in a name")]
    NameCharacter(char),
    /// A value holds `,`, `|`, `=` or a control character.
    #[error("{0:?} is not allowed in a value")]
    ValueCharacter(char),
    /// A word of the language stands where a label or an attribute is expected.
    #[error("{0} is a reserved word, used as {0}=value")]
    Reserved(&'static str),
    /// There are more than [`MAX_ALTERNATIVES`].
    #[error("a term has at most {MAX_ALTERNATIVES} alternatives")]
    TooManyAlternatives,
    /// A value is not of the form described.
    #[error("expected {0}")]
    Expected(&'static str),
    /// The numbers describe no place.
    #[error(transparent)]
    Place(#[from] PlaceError),
    /// The value can match no alias.
    #[error(transparent)]
    Alias(#[from] PatternError),
    /// `near` has nothing to be near to.
    #[error("the initiator's location is not known")]
    NoOrigin,
}

impl CriteriaError {
    pub(super) fn in_term(index: usize, term: &str, fault: Fault) -> Self {
        let mut chars = term.trim().chars().map(|c| if c.is_control() { ' ' } else { c });
        let mut excerpt: String = chars.by_ref().take(EXCERPT_LENGTH).collect();
        if chars.next().is_some() {
            excerpt.push_str("...");
        }
        Self::Term { number: index + 1, excerpt, fault }
    }
}
