//! What an operator may see of the groups, and do to them.

use std::{ops::Bound, time::Instant};

use muster_bodies::{GroupId, McId, Service};
use muster_media::GroupKey;
use muster_system::{Context, Priority, Selection};

use crate::{Sessions, call::Ending, group::Group};

/// A live group.
#[derive(Clone, Copy, Debug)]
pub struct GroupView<'a>(&'a Group);

/// The state of a group's call or data session.
#[derive(Clone, Copy, Debug)]
pub struct CallView {
    /// Its name in the media plane.
    pub media: GroupKey,
    /// How urgent it is.
    pub priority: Priority,
    /// Whether only the initiator talks.
    pub broadcast: bool,
    /// How many take part.
    pub joined: usize,
    /// How many are being invited.
    pub ringing: usize,
    /// How many wait for a place.
    pub waiting: usize,
}

/// Where a member of a call stands, if the call still has to do with them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Presence {
    /// Takes part.
    Joined,
    /// Is being invited.
    Ringing,
    /// Waits for a place.
    Waiting,
    /// Was not reached, and is invited again then.
    Retry(Instant),
}

impl<'a> GroupView<'a> {
    /// Its ID.
    pub fn id(self) -> &'a GroupId {
        &self.0.matching.group
    }

    /// Its service.
    pub fn service(self) -> Service {
        self.0.service
    }

    /// Who formed it.
    pub fn initiator(self) -> &'a McId {
        &self.0.founding.by
    }

    /// When it was formed.
    pub fn started(self) -> Instant {
        self.0.founding.at
    }

    /// Whether it was formed for an alert.
    pub fn began_as_alert(self) -> bool {
        self.0.founding.for_alert
    }

    /// Its criteria, unless it has a list.
    pub fn selection(self) -> Option<&'a Selection> {
        self.0.matching.selection()
    }

    /// Its call or data session, if it has one.
    pub fn call(self) -> Option<CallView> {
        self.0.call.as_ref().map(|call| call.view())
    }

    /// How many have its alert, if it has one.
    pub fn alerted(self) -> Option<usize> {
        self.0.alert.as_ref().map(|alert| alert.alerted.len())
    }

    /// Where one user stands in its call.
    pub fn presence(self, user: &McId) -> Option<Presence> {
        self.0.call.as_ref()?.presence(user)
    }

    /// The first `limit` members from `start` on, by ID, that its call still has to do with.
    pub fn members(self, start: Bound<&McId>, limit: usize) -> Vec<(McId, Presence)> {
        self.0.call.as_ref().map(|call| call.members(start, limit)).unwrap_or_default()
    }
}

impl Sessions {
    /// The groups from `start` on, by ID.
    pub fn groups_from(&self, start: Bound<&GroupId>) -> impl Iterator<Item = GroupView<'_>> {
        let keys = self.hub.by_id.range::<GroupId, _>((start, Bound::Unbounded));
        keys.filter_map(|(_, key)| self.groups.get(*key).map(GroupView))
    }

    /// The group with this ID.
    pub fn group(&self, id: &GroupId) -> Option<GroupView<'_>> {
        self.groups.get(*self.hub.by_id.get(id)?).map(GroupView)
    }

    /// The group that the media plane knows by this name.
    pub fn group_of_media(&self, media: GroupKey) -> Option<GroupView<'_>> {
        self.groups.get(*self.hub.by_media.get(&media)?).map(GroupView)
    }

    /// Ends a group's call and alert. Returns whether there was such a group.
    pub fn release(&mut self, cx: &mut Context<'_>, id: &GroupId) -> bool {
        let Some(&key) = self.hub.by_id.get(id) else { return false };
        self.step(cx, key, |group, step| group.release(step, Ending::Operator));
        true
    }

    /// Takes the news that a user may take part again or, for the reason `barred`, no longer.
    /// That is rare, so no index leads from a user to their groups.
    pub fn handle_admission(&mut self, cx: &mut Context<'_>, user: &McId, barred: Option<&str>) {
        let knows = |group: &Group| group.call.as_ref().is_some_and(|call| call.knows(user));
        let groups = self.groups.iter().filter(|(_, group)| knows(group));
        for key in groups.map(|(key, _)| key).collect::<Vec<_>>() {
            self.step(cx, key, |group, step| {
                group.call.as_mut().map(|call| call.handle_admission(step, user, barred))
            });
        }
    }
}
