//! Makes here the changes to users that other nodes have made.

use muster_bodies::McId;
use muster_directory::{Binding, User};
use muster_system::{Change, Context, Position, SavedBinding};

use crate::{engine::Procedures, memory};

impl Procedures {
    pub(super) fn handle_shared(
        &mut self,
        cx: &mut Context<'_>,
        own: Option<Position>,
        changes: Vec<Change>,
    ) {
        let Some(replica) = cx.journal.replica_mut() else { return };
        let (current, outdated): (Vec<_>, Vec<_>) =
            changes.into_iter().partition(|change| replica.is_current(change, own));
        self.muted(cx, |procedures, cx| {
            current.into_iter().for_each(|change| procedures.follow(cx, change));
        });
        for change in outdated.into_iter().filter(|_| own.is_none()) {
            if let Change::Bindings(user, theirs) = change {
                self.merge_bindings(cx, &user, theirs);
            }
        }
    }

    /// Lets bindings, locations and settings expire, which each node does by itself.
    pub(crate) fn expire_by_itself(&mut self, cx: &mut Context<'_>) {
        let deadlines = [cx.directory.next_deadline(), self.publications.next_deadline()];
        if deadlines.into_iter().flatten().any(|deadline| deadline <= cx.now) {
            self.muted(cx, |procedures, cx| {
                cx.directory.handle_timeout(cx.now);
                procedures.publications.handle_timeout(cx);
            });
        }
    }

    /// Does `act` and all that follows from it, and stores none of what that changes of users.
    pub(crate) fn muted<T>(
        &mut self,
        cx: &mut Context<'_>,
        act: impl FnOnce(&mut Self, &mut Context<'_>) -> T,
    ) -> T {
        cx.journal.replica_mut().into_iter().for_each(|replica| replica.is_muted = true);
        let result = act(self, cx);
        self.settle(cx);
        cx.journal.replica_mut().into_iter().for_each(|replica| replica.is_muted = false);
        result
    }

    /// What fails here is about a user whom this node's configuration lacks, or defines otherwise.
    pub(crate) fn follow(&mut self, cx: &mut Context<'_>, change: Change) {
        let now = cx.now;
        let is_provisioned = |user: &McId| cx.directory.user(user).map(User::is_provisioned);
        match change {
            Change::User(user, profile) => {
                let result = match (profile, is_provisioned(&user)) {
                    (Some(profile), None) => memory::provision(cx, *profile),
                    (Some(profile), Some(true)) => self.change_user(cx, *profile),
                    (None, Some(true)) => self.remove_user(cx, &user).map_err(Into::into),
                    _ => Ok(()),
                };
                if let Err(cause) = result {
                    tracing::warn!(%user, %cause, "a stored user gives way to the configuration");
                }
            }
            Change::Bindings(user, saved) => self.follow_bindings(cx, &user, saved),
            Change::Publications(user, Some(all)) => {
                self.publications.restore(cx, &user, all, now + self.max_expires);
            }
            Change::Publications(user, None) => self.publications.set(cx, &user, Vec::new()),
            Change::Aliases(user, service, aliases) => {
                let _ = cx.directory.copy_aliases(now, &user, service, &aliases);
            }
            Change::Point(ref user, report) => {
                match report {
                    Some((point, date)) => {
                        memory::restore_location(cx, user, date, Some(point), None)
                    }
                    None => _ = cx.directory.clear_point(now, user),
                }
                cx.journal.record(change);
            }
            Change::Cell(ref user, ref report) => {
                match report {
                    Some((cell, date)) => {
                        memory::restore_location(cx, user, *date, None, Some(cell))
                    }
                    None => _ = cx.directory.clear_cell(now, user),
                }
                cx.journal.record(change);
            }
            _ => {}
        }
    }

    /// New bindings come before removals, so that a user who moves is not logged off in between.
    fn follow_bindings(&mut self, cx: &mut Context<'_>, user: &McId, saved: Vec<SavedBinding>) {
        let before = cx.directory.user(user).map(User::bindings).unwrap_or_default().to_vec();
        let mut wanted = Vec::from_iter(saved.into_iter().map(|it| memory::binding(cx, it)));
        wanted.retain(|binding| binding.expires > cx.now);
        let is_known = |new: &Binding| before.iter().any(|old| is_same_run(old, new));
        let has_new_client = !wanted.iter().all(is_known);
        let is_stale = |old: &&Binding| !wanted.iter().any(|new| new.key == old.key);
        let stale = Vec::from_iter(before.iter().filter(is_stale));

        wanted.retain(|binding| !self.access.restore(cx, user, binding.clone()));
        stale.into_iter().for_each(|old| memory::unbind(cx, user, &old.key));
        // These may have found no room until now.
        wanted.into_iter().for_each(|binding| _ = self.access.restore(cx, user, binding));
        memory::save_bindings(cx, user);
        self.short_data.handle_registration(cx, user, has_new_client);
    }

    /// Two clients of one user may register at two nodes at once, and neither may be lost.
    fn merge_bindings(&mut self, cx: &mut Context<'_>, user: &McId, mut theirs: Vec<SavedBinding>) {
        let ours = cx.directory.user(user).map(User::bindings).unwrap_or_default();
        theirs.retain(|saved| {
            cx.journal.clock.instant(saved.expires) > cx.now
                && ours.iter().all(|known| *known.key != saved.key)
                && cx.journal.replica().is_some_and(|replica| !replica.has_ended(user, &saved.key))
        });
        for saved in theirs {
            let binding = memory::binding(cx, saved);
            if self.access.restore(cx, user, binding) {
                memory::save_bindings(cx, user);
                self.short_data.handle_registration(cx, user, true);
            }
        }
    }
}

fn is_same_run(one: &Binding, other: &Binding) -> bool {
    one.key == other.key && one.call_id == other.call_id
}
