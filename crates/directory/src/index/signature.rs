//! A one-word summary of a set of attribute values (a Bloom filter).
//!
//! Most watches on a place want some other role than that of the user who walks in. Comparing
//! signatures passes over them without reading them.

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};

use crate::criteria::{Condition, Tag};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct Signature(u64);

impl Signature {
    pub(crate) fn of(tags: &[Tag]) -> Self {
        Self(tags.iter().fold(0, |all, tag| all | bit(tag)))
    }

    /// What the signature of every user who meets the conditions covers.
    pub(crate) fn needed_for(conditions: &[Condition]) -> Self {
        let needed = |condition: &Condition| match condition {
            Condition::Attribute { negated: false, tags } => common(tags.iter().map(bit)),
            Condition::Labels(labels) => common(labels.iter().map(|l| Self::needed_for(l).0)),
            _ => 0,
        };
        Self(conditions.iter().fold(0, |all, condition| all | needed(condition)))
    }

    /// One of its bits, if it has any. Whoever covers the whole covers that.
    pub(super) fn lead(self) -> Self {
        Self(self.0 & self.0.wrapping_neg())
    }

    pub(super) fn covers(self, needed: Self) -> bool {
        self.0 & needed.0 == needed.0
    }
}

fn bit(tag: &Tag) -> u64 {
    1 << (BuildHasherDefault::<DefaultHasher>::new().hash_one(tag) % 64)
}

fn common(alternatives: impl Iterator<Item = u64>) -> u64 {
    alternatives.fold(u64::MAX, |all, bits| all & bits)
}
