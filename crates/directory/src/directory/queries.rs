//! Queries, asked once or kept standing.

use std::{mem, time::Instant};

use muster_bodies::{McId, Point, Service};
use roaring::RoaringBitmap;

use crate::{
    Cause, Criteria, Directory, Event,
    criteria::{Condition, Subject},
    index::{Signature, Trigger},
    user::{Membership, UserNumber},
};

/// A question about the bound users of this system.
#[derive(Clone, Debug, PartialEq)]
pub struct Query {
    /// The service whose aliases count.
    pub service: Service,
    /// Who is wanted.
    pub criteria: Criteria,
    /// What must hold as well, such as the policy for the partner that asks.
    pub filter: Option<Criteria>,
    /// Where the initiator was on asking. Without it a `near` matches nobody.
    pub origin: Option<Point>,
}

slotmap::new_key_type! {
    /// Names a standing query. The ID of one that has ended names no other.
    pub struct WatchId;
}

/// The directory already keeps this many standing queries, which is the limit.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the limit of {0} standing criteria is reached")]
pub struct TooManyWatches(pub usize);

#[derive(Debug)]
pub(super) struct Watch {
    pub(super) query: Query,
    pub(super) conditions: Vec<Condition>,
    pub(super) triggers: Box<[Trigger]>,
    pub(super) members: RoaringBitmap,
}

impl Query {
    /// A query with no filter and no origin.
    pub fn new(service: Service, criteria: Criteria) -> Self {
        Self { service, criteria, filter: None, origin: None }
    }
}

impl Directory {
    /// The bound users who match, sorted by ID. Rights play no part.
    pub fn find(&self, now: Instant, query: &Query) -> Vec<McId> {
        self.sorted_ids(&self.matching(now, &self.vocabulary.resolve(query)))
    }

    /// Whether one user meets the criteria, bound or not.
    pub fn matches(&self, now: Instant, id: &McId, query: &Query) -> bool {
        let conditions = self.vocabulary.resolve(query);
        let meets = |user| Subject { user, now, margin: None }.meets_all(&conditions);
        self.user(id).is_some_and(meets)
    }

    /// Does a [`find`](Self::find), and from then on reports each change as an [`Event::Match`].
    pub fn watch(
        &mut self,
        now: Instant,
        query: Query,
    ) -> Result<(WatchId, Vec<McId>), TooManyWatches> {
        self.handle_timeout(now);
        if self.watches.len() >= self.settings.max_watches {
            return Err(TooManyWatches(self.settings.max_watches));
        }
        let conditions = self.vocabulary.resolve(&query);
        let triggers = Trigger::all_for(&conditions, &self.user_index.attributes);
        let members = self.matching(now, &conditions);
        let ids = self.sorted_ids(&members);

        let needs = Signature::needed_for(&conditions);
        let watch = self.watches.insert(Watch { query, conditions, triggers, members });
        self.watch_index.insert(watch, needs, &self.watches[watch].triggers);
        for number in &self.watches[watch].members {
            let user = &mut self.users[number];
            let (Ok(index) | Err(index)) = user.membership(watch);
            user.memberships.insert(index, Membership { watch, marginal: false });
        }
        Ok((watch, ids))
    }

    /// Ends a standing query, if it still stands. Its changes that have not been polled are dropped.
    pub fn unwatch(&mut self, watch: WatchId) {
        let Some(Watch { triggers, members, .. }) = self.watches.remove(watch) else { return };
        self.watch_index.remove(watch, &triggers);
        for number in members {
            let user = &mut self.users[number];
            if let Ok(index) = user.membership(watch) {
                user.memberships.remove(index);
            }
        }
    }

    /// How many queries stand.
    pub fn watch_count(&self) -> usize {
        self.watches.len()
    }

    /// False if a `system` term, as written or inside a label, rules that system out.
    pub fn involves(&self, criteria: &Criteria, domain: &str) -> bool {
        self.vocabulary.involves(criteria, domain)
    }

    /// Whether there is a `near` term, as written or inside a label.
    pub fn needs_origin(&self, criteria: &Criteria) -> bool {
        self.vocabulary.needs_origin(criteria)
    }

    /// The labels and areas that are not configured and the attributes that no user has, as
    /// written or inside a label; sorted and in lower case.
    pub fn unknown_names(&self, criteria: &Criteria) -> Vec<String> {
        self.vocabulary.unknown_names(criteria, |name| self.user_index.attributes.is_known(name))
    }

    /// Judges a changed user again in the watches that the change may affect.
    pub(super) fn review(
        &mut self,
        now: Instant,
        number: UserNumber,
        triggers: &[Trigger],
        cause: Cause,
    ) {
        let user = &self.users[number];
        if !user.is_bound() {
            return;
        }
        // Walking out of the margin crosses no edge, and so sets off no trigger.
        let marginal = user.memberships.iter().filter(|m| m.marginal).map(|m| m.watch);
        let triggered =
            triggers.iter().flat_map(|trigger| self.watch_index.watches(trigger, user.signature));
        let mut watches: Vec<_> = triggered.chain(marginal).collect();
        watches.sort_unstable();
        watches.dedup();
        for watch in watches {
            self.judge(now, number, watch, cause);
        }
    }

    pub(super) fn leave_watches(&mut self, number: UserNumber, cause: Cause) {
        for Membership { watch, .. } in mem::take(&mut self.users[number].memberships) {
            self.record(number, watch, false, cause);
        }
    }

    pub(super) fn judge(&mut self, now: Instant, number: UserNumber, watch: WatchId, cause: Cause) {
        let (user, conditions) = (&mut self.users[number], &self.watches[watch].conditions);
        let meets = |margin| Subject { user, now, margin }.meets_all(conditions);
        let outright = meets(None);
        match user.membership(watch) {
            Ok(index) if outright || meets(Some(self.settings.leave_margin)) => {
                user.memberships[index].marginal = !outright;
            }
            Ok(index) => {
                user.memberships.remove(index);
                self.record(number, watch, false, cause);
            }
            Err(index) if outright => {
                user.memberships.insert(index, Membership { watch, marginal: false });
                self.record(number, watch, true, cause);
            }
            Err(_) => {}
        }
    }

    fn record(&mut self, number: UserNumber, watch: WatchId, matches: bool, cause: Cause) {
        let members = &mut self.watches[watch].members;
        if matches {
            members.insert(number);
        } else {
            members.remove(number);
        }
        let user = self.users[number].id.clone();
        self.events.push_back(Event::Match { watch, user, matches, cause });
    }

    /// Reads as little of each user as it can: in a large table every read misses the cache.
    pub(super) fn matching(&self, now: Instant, conditions: &[Condition]) -> RoaringBitmap {
        let open: Vec<_> =
            conditions.iter().filter(|c| !matches!(c, Condition::Attribute { .. })).collect();
        let punctual = self.next_deadline().is_none_or(|due| now < due);
        let matches = |&number: &UserNumber| {
            let subject = Subject { user: &self.users[number], now, margin: None };
            open.iter().all(|condition| subject.meets(condition))
                && (punctual || subject.user.is_bound_at(now))
        };
        self.user_index.candidates(conditions).iter().filter(matches).collect()
    }

    fn sorted_ids(&self, users: &RoaringBitmap) -> Vec<McId> {
        let mut ids: Vec<_> = users.iter().map(|number| &self.users[number].id).collect();
        ids.sort_unstable();
        ids.into_iter().cloned().collect()
    }
}
