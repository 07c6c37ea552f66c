//! From a query to the users who may match it.

use std::{
    borrow::Cow,
    collections::{BTreeMap, HashMap},
    ops::Bound,
    sync::Arc,
};

use muster_bodies::Service;
use roaring::{MultiOps, RoaringBitmap};

use super::{attributes::Attributes, grid::Grid};
use crate::{AliasPattern, Place, criteria::Condition, user::UserNumber};

#[derive(Debug, Default)]
pub(crate) struct UserIndex {
    pub(crate) bound: RoaringBitmap,
    pub(crate) attributes: Attributes,
    pub(crate) grid: Grid,
    cells: HashMap<Arc<str>, RoaringBitmap>,
    /// Sorted, so that a pattern reads only the aliases that start as it does.
    aliases: BTreeMap<(Service, String), RoaringBitmap>,
}

impl UserIndex {
    /// Every bound user who meets the conditions, and as few others as is cheap.
    /// All of them meet each [`Condition::Attribute`] in the slice.
    pub(crate) fn candidates(&self, conditions: &[Condition]) -> Cow<'_, RoaringBitmap> {
        self.narrow_by_all(conditions, &self.bound)
    }

    /// Returns the copy of the name that all users in the cell share.
    pub(crate) fn enter_cell(&mut self, user: UserNumber, cell: Arc<str>) -> Arc<str> {
        let entry = self.cells.entry(cell);
        let shared = entry.key().clone();
        entry.or_default().insert(user);
        shared
    }

    pub(crate) fn leave_cell(&mut self, user: UserNumber, cell: &str) {
        if self.cells.get_mut(cell).is_some_and(|users| users.remove(user) && users.is_empty()) {
            self.cells.remove(cell);
        }
    }

    pub(crate) fn holders(&self, service: Service, key: String) -> Option<&RoaringBitmap> {
        self.aliases.get(&(service, key))
    }

    pub(crate) fn add_holder(&mut self, user: UserNumber, service: Service, key: String) {
        self.aliases.entry((service, key)).or_default().insert(user);
    }

    pub(crate) fn remove_holder(&mut self, user: UserNumber, service: Service, key: String) {
        let key = (service, key);
        if self.aliases.get_mut(&key).is_some_and(|users| users.remove(user) && users.is_empty()) {
            self.aliases.remove(&key);
        }
    }

    fn narrow_by_all<'a>(
        &self,
        conditions: &[Condition],
        users: &'a RoaringBitmap,
    ) -> Cow<'a, RoaringBitmap> {
        // Bitmaps first: the fewer users they leave, the less of the grid is worth reading.
        let mut ordered: Vec<_> = conditions.iter().collect();
        ordered.sort_by_key(|condition| match condition {
            Condition::Place { .. } => 3,
            Condition::Labels(_) => 2,
            Condition::Attribute { negated: true, .. } | Condition::Alias { .. } => 1,
            _ => 0,
        });
        ordered.into_iter().fold(Cow::Borrowed(users), |users, condition| {
            self.narrow(condition, &users).map_or(users, Cow::Owned)
        })
    }

    /// Those of `users` who may meet the condition, or `None` if the index is of no help.
    fn narrow(&self, condition: &Condition, users: &RoaringBitmap) -> Option<RoaringBitmap> {
        let (negated, named) = match condition {
            _ if users.is_empty() => return None,
            Condition::Fixed(true) | Condition::Place { negated: true, .. } => return None,
            Condition::Fixed(false) => (false, RoaringBitmap::new()),
            Condition::Attribute { negated, tags } => {
                (*negated, among(users, tags.iter().filter_map(|tag| self.attributes.bound(tag))))
            }
            Condition::Alias { negated, service, patterns } => {
                let holders = patterns.iter().flat_map(|pattern| self.matching(*service, pattern));
                (*negated, among(users, holders))
            }
            Condition::Cell { negated, cells } => {
                (*negated, among(users, cells.iter().filter_map(|cell| self.cells.get(cell))))
            }
            Condition::Place { negated: false, places } => {
                (false, self.grid.among(users, places.iter().flat_map(Place::bounds)))
            }
            Condition::Labels(labels) => {
                let each = labels.iter().map(|label| self.narrow_by_all(label, users).into_owned());
                (false, each.union())
            }
        };
        Some(if negated { users - named } else { named })
    }

    fn matching(
        &self,
        service: Service,
        pattern: &AliasPattern,
    ) -> impl Iterator<Item = &RoaringBitmap> {
        let first = (service, pattern.prefix().to_owned());
        (self.aliases.range((Bound::Included(first), Bound::Unbounded)))
            .take_while(move |((of, key), _)| *of == service && key.starts_with(pattern.prefix()))
            .filter(|((_, key), _)| pattern.matches_key(key))
            .map(|(_, holders)| holders)
    }
}

/// Those of `users` who are in one of the sets.
fn among<'a>(
    users: &RoaringBitmap,
    sets: impl Iterator<Item = &'a RoaringBitmap>,
) -> RoaringBitmap {
    sets.map(|set| set & users).union()
}
