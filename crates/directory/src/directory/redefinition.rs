//! New definitions for a directory that is in use.

use std::{
    collections::HashMap,
    time::{Duration, Instant},
};

use muster_bodies::McId;

use crate::{
    Cause, Criteria, Directory, Event, WatchId,
    index::{Signature, Trigger},
    user::UserNumber,
};

impl Directory {
    /// Takes the settings, areas, labels and alias rules of `other`. Standing queries follow.
    /// Whoever holds an alias keeps it, whatever its new limit.
    pub fn redefine(&mut self, now: Instant, other: &Self) {
        self.handle_timeout(now);
        let max_age = self.settings.location_max_age;
        (self.settings, self.alias_rules) = (other.settings.clone(), other.alias_rules.clone());
        if self.settings.location_max_age != max_age {
            self.redate_locations(now, max_age);
        }
        if self.vocabulary != other.vocabulary {
            self.vocabulary = other.vocabulary.clone();
            Vec::from_iter(self.watches.keys()).into_iter().for_each(|id| self.rewatch(now, id));
        }
    }

    /// Gives a standing query another filter.
    pub fn refilter(&mut self, now: Instant, id: WatchId, filter: Option<&Criteria>) {
        self.handle_timeout(now);
        if let Some(watch) =
            self.watches.get_mut(id).filter(|it| it.query.filter.as_ref() != filter)
        {
            watch.query.filter = filter.cloned();
            self.rewatch(now, id);
        }
    }

    /// Makes a user who was added at run time one of the configuration.
    pub fn adopt_user(&mut self, id: &McId) -> bool {
        let number = self.users.number(id);
        number.is_ok_and(|number| std::mem::take(&mut self.users[number].is_provisioned))
    }

    /// Leaves of each user's comings and goings in a standing query only the net result.
    pub fn drop_undone_matches(&mut self) {
        let mut standing = HashMap::new();
        for (index, event) in self.events.iter().enumerate() {
            // They alternate, so each second one undoes the one before it.
            if let Event::Match { watch, user, .. } = event
                && standing.remove(&(*watch, user.clone())).is_none()
            {
                standing.insert((*watch, user.clone()), index);
            }
        }
        let mut indexes = 0..;
        self.events.retain(|event| match (event, indexes.next()) {
            (Event::Match { watch, user, .. }, index) => {
                standing.get(&(*watch, user.clone())).copied() == index
            }
            _ => true,
        });
    }

    /// A location keeps its age, and so goes stale at another time.
    fn redate_locations(&mut self, now: Instant, old_max_age: Duration) {
        let max_age = self.settings.location_max_age;
        for number in Vec::from_iter(self.users_from(0).map(|(number, _)| number as UserNumber)) {
            let user = &mut self.users[number];
            let position = user.position.as_mut().map(|it| &mut it.until);
            for until in position.into_iter().chain(user.cell.as_mut().map(|it| &mut it.until)) {
                *until = (*until + max_age).checked_sub(old_max_age).unwrap_or(now);
            }
            user.lapsed = None;
            self.set_timer(number);
        }
        self.handle_timeout(now);
    }

    fn rewatch(&mut self, now: Instant, id: WatchId) {
        let conditions = self.vocabulary.resolve(&self.watches[id].query);
        let affected = self.matching(now, &conditions) | &self.watches[id].members;
        let watch = &mut self.watches[id];
        self.watch_index.remove(id, &watch.triggers);
        watch.triggers = Trigger::all_for(&conditions, &self.user_index.attributes);
        self.watch_index.insert(id, Signature::needed_for(&conditions), &watch.triggers);
        watch.conditions = conditions;
        affected.into_iter().for_each(|user| self.judge(now, user, id, Cause::Redefined));
    }
}
