//! From a change of one user to the watches that it may affect.

use std::{
    collections::{BTreeMap, HashMap},
    sync::Arc,
};

use muster_bodies::Service;
use rstar::{
    AABB, Envelope, RTree, RTreeObject, SelectionFunction,
    primitives::{GeomWithData, Rectangle},
};

use super::{Signature, attributes::Attributes};
use crate::{
    Place, WatchId,
    criteria::{Condition, Tag},
    geometry::Position,
};

/// A kind of change to a user. No condition changes its verdict without one.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Trigger {
    /// Gained or lost this attribute value.
    Tag(Tag),
    /// Gained or lost an alias whose key starts like this.
    Alias(Service, Box<str>),
    /// Entered or left this place, with a signature that covers this [lead](Signature::lead).
    Place(Signature, Place),
    /// Entered or left this cell.
    Cell(Arc<str>),
    /// Began or ceased to have a known position.
    AnyPlace,
    /// Began or ceased to have a known cell.
    AnyCell,
    /// Registered, and has this attribute value.
    RegisteredWith(Tag),
    /// Registered.
    Registered,
}

#[derive(Debug, Default)]
pub(crate) struct WatchIndex {
    watches: HashMap<Trigger, BTreeMap<WatchId, Signature>>,
    /// The bounds of each place in `watches`, once however many watches share it.
    /// There is a tree for each lead, so a move reads few places that are watched for other users.
    places: BTreeMap<Signature, RTree<Outline>>,
}

type Outline = GeomWithData<Rectangle<[f64; 2]>, Place>;

impl Trigger {
    /// The changes that can alter whether a user meets all these conditions.
    pub(crate) fn all_for(conditions: &[Condition], attributes: &Attributes) -> Box<[Self]> {
        let mut triggers = on_registration(conditions, attributes);
        on_change(conditions, Signature::needed_for(conditions).lead(), &mut triggers);
        triggers.into()
    }

    /// What gaining or losing the alias with this key sets off.
    pub(crate) fn for_alias(service: Service, key: &str) -> impl Iterator<Item = Self> {
        (0..=key.len()).filter_map(move |end| Some(Self::Alias(service, key.get(..end)?.into())))
    }

    /// What a change of serving cell sets off.
    pub(crate) fn for_cells(from: Option<&Arc<str>>, to: Option<&Arc<str>>) -> Vec<Self> {
        match (from, to) {
            (Some(from), Some(to)) => vec![Self::Cell(from.clone()), Self::Cell(to.clone())],
            (Some(cell), None) | (None, Some(cell)) => {
                vec![Self::Cell(cell.clone()), Self::AnyCell]
            }
            (None, None) => Vec::new(),
        }
    }
}

impl WatchIndex {
    pub(crate) fn insert(&mut self, watch: WatchId, needs: Signature, triggers: &[Trigger]) {
        for trigger in triggers {
            let watches = self.watches.entry(trigger.clone()).or_default();
            if let (Trigger::Place(lead, place), true) = (trigger, watches.is_empty()) {
                let tree = self.places.entry(*lead).or_default();
                outlines(place).for_each(|outline| tree.insert(outline));
            }
            watches.insert(watch, needs);
        }
    }

    pub(crate) fn remove(&mut self, watch: WatchId, triggers: &[Trigger]) {
        for trigger in triggers {
            let Some(watches) = self.watches.get_mut(trigger) else { continue };
            watches.remove(&watch);
            if !watches.is_empty() {
                continue;
            }
            self.watches.remove(trigger);
            if let Trigger::Place(lead, place) = trigger
                && let Some(tree) = self.places.get_mut(lead)
            {
                outlines(place).for_each(|outline| _ = tree.remove(&outline));
            }
        }
    }

    /// The watches that the trigger may affect for a user who has this signature now.
    pub(crate) fn watches(
        &self,
        trigger: &Trigger,
        user: Signature,
    ) -> impl Iterator<Item = WatchId> {
        // A user who has just lost a value must still be taken out of the watches that need it.
        let unfiltered = matches!(trigger, Trigger::Tag(_));
        (self.watches.get(trigger).into_iter().flatten())
            .filter(move |&(_, &needs)| unfiltered || user.covers(needs))
            .map(|(&watch, _)| watch)
    }

    /// What a move sets off: the watched places that hold one end of it and not the other.
    pub(crate) fn for_move(
        &self,
        user: Signature,
        from: Option<&Position>,
        to: Option<&Position>,
    ) -> Vec<Trigger> {
        if from == to {
            return Vec::new();
        }
        let mut triggers = Vec::new();
        for (&lead, tree) in self.places.iter().filter(|(lead, _)| user.covers(**lead)) {
            let crossed = tree.locate_with_selection_function(Move { from, to });
            triggers.extend(crossed.map(|place| Trigger::Place(lead, place.data.clone())));
        }
        if from.is_some() != to.is_some() {
            triggers.push(Trigger::AnyPlace);
        }
        triggers
    }
}

/// Selects the places whose edge lies between two positions, in one walk of the tree.
struct Move<'a> {
    from: Option<&'a Position>,
    to: Option<&'a Position>,
}

impl SelectionFunction<Outline> for Move<'_> {
    fn should_unpack_parent(&self, bounds: &AABB<[f64; 2]>) -> bool {
        let holds = |at: &Position| {
            let point = at.point();
            bounds.contains_point(&[point.latitude, point.longitude])
        };
        self.from.is_some_and(holds) || self.to.is_some_and(holds)
    }

    fn should_unpack_leaf(&self, outline: &Outline) -> bool {
        let inside = |at| outline.data.contains(at);
        self.should_unpack_parent(&outline.envelope())
            && self.from.is_some_and(inside) != self.to.is_some_and(inside)
    }
}

fn outlines(place: &Place) -> impl Iterator<Item = Outline> {
    place.bounds().into_iter().map(|bounds| {
        let (south_west, north_east) = ([bounds.south, bounds.west], [bounds.north, bounds.east]);
        Outline::new(Rectangle::from_corners(south_west, north_east), place.clone())
    })
}

fn on_change(conditions: &[Condition], lead: Signature, triggers: &mut Vec<Trigger>) {
    for condition in conditions {
        match condition {
            Condition::Fixed(_) => {}
            Condition::Attribute { tags, .. } => {
                triggers.extend(tags.iter().cloned().map(Trigger::Tag));
            }
            Condition::Alias { service, patterns, .. } => {
                triggers
                    .extend(patterns.iter().map(|p| Trigger::Alias(*service, p.prefix().into())));
            }
            Condition::Place { negated, places } => {
                triggers.extend(places.iter().map(|place| Trigger::Place(lead, place.clone())));
                triggers.extend(negated.then_some(Trigger::AnyPlace));
            }
            Condition::Cell { negated, cells } => {
                triggers.extend(cells.iter().cloned().map(Trigger::Cell));
                triggers.extend(negated.then_some(Trigger::AnyCell));
            }
            Condition::Labels(labels) => {
                labels.iter().for_each(|label| on_change(label, lead, triggers))
            }
        }
    }
}

/// A newcomer must meet every condition, so it is enough to listen for the rarest.
fn on_registration(conditions: &[Condition], attributes: &Attributes) -> Vec<Trigger> {
    let listen_for = |condition: &Condition| match condition {
        Condition::Attribute { negated: false, tags } => {
            tags.iter().cloned().map(Trigger::RegisteredWith).collect()
        }
        Condition::Labels(labels) => {
            labels.iter().flat_map(|label| on_registration(label, attributes)).collect()
        }
        Condition::Fixed(true)
        | Condition::Attribute { negated: true, .. }
        | Condition::Alias { negated: true, .. } => vec![Trigger::Registered],
        // A newcomer holds no alias, and a location known beforehand counts as a move.
        Condition::Fixed(false)
        | Condition::Alias { negated: false, .. }
        | Condition::Place { .. }
        | Condition::Cell { .. } => Vec::new(),
    };
    let users = |trigger: &Trigger| match trigger {
        Trigger::RegisteredWith(tag) => attributes.count(tag) + 1,
        _ => usize::MAX,
    };
    (conditions.iter().map(listen_for))
        .min_by_key(|triggers| triggers.iter().map(users).fold(0, usize::saturating_add))
        .unwrap_or_else(|| vec![Trigger::Registered])
}
