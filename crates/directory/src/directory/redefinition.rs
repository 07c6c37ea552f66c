//! New definitions for a directory that is in use.

use std::time::Instant;

use crate::{
    Cause, Criteria, Directory, WatchId,
    index::{Signature, Trigger},
};

impl Directory {
    /// Takes the settings, areas, labels and alias rules of `other`. Standing queries follow.
    /// Whoever holds an alias keeps it, whatever its new limit.
    pub fn redefine(&mut self, now: Instant, other: &Self) {
        self.handle_timeout(now);
        (self.settings, self.alias_rules) = (other.settings.clone(), other.alias_rules.clone());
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
    pub fn adopt_user(&mut self, id: &muster_bodies::McId) -> bool {
        let number = self.users.number(id);
        number.is_ok_and(|number| std::mem::take(&mut self.users[number].is_provisioned))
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
