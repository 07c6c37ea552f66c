//! Which of our users have a relayed call in which partner's group.

use std::collections::HashMap;

use muster_bodies::{GroupId, McId};
use muster_system::PartnerId;

pub(crate) type Group = (PartnerId, GroupId);

/// Counts each user's calls, since a user may have several clients.
#[derive(Debug, Default)]
pub(crate) struct Members(HashMap<Group, HashMap<McId, usize>>);

impl Members {
    pub(crate) fn add(&mut self, group: &Group, user: &McId) {
        *self.0.entry(group.clone()).or_default().entry(user.clone()).or_default() += 1;
    }

    pub(crate) fn remove(&mut self, group: &Group, user: &McId) {
        let Some(users) = self.0.get_mut(group) else { return };
        match users.get_mut(user) {
            Some(calls @ 2..) => *calls -= 1,
            _ => drop(users.remove(user)),
        }
        if users.is_empty() {
            self.0.remove(group);
        }
    }

    pub(crate) fn has_any(&self, group: &Group) -> bool {
        self.0.contains_key(group)
    }

    pub(crate) fn has(&self, group: Option<&Group>, user: &McId) -> bool {
        group.and_then(|group| self.0.get(group)).is_some_and(|users| users.contains_key(user))
    }
}
