//! Keeps a node's copy of the users equal to every other's. Of two changes to one row the one that
//! is stored last wins, so a node passes over what the others wrote while its own is on its way.

use std::collections::HashMap;

use muster_bodies::{McId, Service};

use crate::{Change, Position};

/// The part of a node's journal that is about rows which all nodes share.
#[derive(Debug, Default)]
pub struct Replica {
    /// While this is set, changes to shared rows are only shown. Every node makes them by itself,
    /// and one that is behind would undo what is newer.
    pub is_muted: bool,
    pub(crate) slot: u8,
    /// Our changes that have not come back from the store.
    pending: HashMap<(McId, Fact), Position>,
    /// The bindings that those changes end.
    ended: HashMap<McId, Vec<Box<str>>>,
    shown: Vec<Change>,
}

/// A shared row of one user.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
enum Fact {
    Profile,
    Bindings,
    Publications,
    Aliases(Service),
    Point,
    Cell,
}

impl Change {
    /// Whether every node keeps a copy of its row.
    pub fn is_shared(&self) -> bool {
        self.fact().is_some()
    }

    fn fact(&self) -> Option<(&McId, Fact)> {
        Some(match self {
            Self::User(user, _) => (user, Fact::Profile),
            Self::Bindings(user, _) => (user, Fact::Bindings),
            Self::Publications(user, _) => (user, Fact::Publications),
            Self::Aliases(user, service, _) => (user, Fact::Aliases(*service)),
            Self::Point(user, _) => (user, Fact::Point),
            Self::Cell(user, _) => (user, Fact::Cell),
            _ => return None,
        })
    }
}

impl Replica {
    /// Takes a change that has been stored, and says whether it is news that still holds.
    pub fn is_current(&mut self, change: &Change, own: Option<Position>) -> bool {
        let Some(key) = change.fact().map(|(user, fact)| (user.clone(), fact)) else {
            return false;
        };
        let Some(&position) = self.pending.get(&key) else { return true };
        if own >= Some(position) {
            self.pending.remove(&key);
            if key.1 == Fact::Bindings {
                self.ended.remove(&key.0);
            }
        }
        false
    }

    /// Notes that a binding has been ended here.
    pub fn note_end(&mut self, user: &McId, key: &str) {
        if !self.is_muted {
            self.ended.entry(user.clone()).or_default().push(key.into());
        }
    }

    /// Whether a change of ours that is still on its way ends this binding.
    pub fn has_ended(&self, user: &McId, key: &str) -> bool {
        self.ended.get(user).is_some_and(|keys| keys.iter().any(|ended| **ended == *key))
    }

    /// Takes the changes that were made while it was muted.
    pub fn take_shown(&mut self) -> Vec<Change> {
        std::mem::take(&mut self.shown)
    }

    /// Returns the change, which would end at `position`, if it is to be stored.
    pub(crate) fn screen(&mut self, change: Change, position: Position) -> Option<Change> {
        match change.fact() {
            Some(_) if self.is_muted => {
                self.shown.push(change);
                return None;
            }
            Some((user, fact)) => _ = self.pending.insert((user.clone(), fact), position),
            None => {}
        }
        Some(change)
    }
}
