//! What a term means for one user.

use std::{sync::Arc, time::Instant};

use muster_bodies::Service;

use super::Tag;
use crate::{AliasPattern, Place, User};

/// One term, with its names resolved in this system.
#[derive(Debug)]
pub(crate) enum Condition {
    /// The same for everyone here: `system`, or a term that cannot be judged.
    Fixed(bool),
    Attribute {
        negated: bool,
        tags: Vec<Tag>,
    },
    Alias {
        negated: bool,
        service: Service,
        patterns: Vec<AliasPattern>,
    },
    Place {
        negated: bool,
        places: Vec<Place>,
    },
    Cell {
        negated: bool,
        cells: Vec<Arc<str>>,
    },
    /// All the conditions of one of these labels hold.
    Labels(Vec<Vec<Condition>>),
}

/// A user at a moment.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Subject<'a> {
    pub(crate) user: &'a User,
    pub(crate) now: Instant,
    /// How many metres the user may be on the wrong side of a place's edge.
    pub(crate) margin: Option<f64>,
}

impl Subject<'_> {
    pub(crate) fn meets_all(&self, conditions: &[Condition]) -> bool {
        conditions.iter().all(|condition| self.meets(condition))
    }

    pub(crate) fn meets(&self, condition: &Condition) -> bool {
        let Self { user, now, margin } = *self;
        match condition {
            Condition::Fixed(holds) => *holds,
            Condition::Attribute { negated, tags } => {
                tags.iter().any(|tag| user.tags.contains(tag)) != *negated
            }
            Condition::Alias { negated, service, patterns } => {
                let wanted = |alias| patterns.iter().any(|pattern| pattern.matches(alias));
                user.aliases(*service).any(wanted) != *negated
            }
            Condition::Place { negated, places } => user.position(now).is_some_and(|position| {
                let satisfies = |place: &Place| {
                    place.contains(position) != *negated
                        || margin.is_some_and(|metres| place.edge_within(metres, position))
                };
                if *negated { places.iter().all(satisfies) } else { places.iter().any(satisfies) }
            }),
            Condition::Cell { negated, cells } => {
                user.cell(now).is_some_and(|cell| cells.contains(cell) != *negated)
            }
            Condition::Labels(labels) => labels.iter().any(|label| self.meets_all(label)),
        }
    }
}
