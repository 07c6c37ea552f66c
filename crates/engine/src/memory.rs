//! What the engine has stored of its users and dialogs, and how it takes all that up again.

use std::collections::BTreeSet;

use muster_bodies::{GroupId, Icsi, McId, Point, Service};
use muster_directory::{Binding, LocationError, UserError, UserProfile};
use muster_sip::Content;
use muster_system::{Change, Context, Date, GroupEvent, Happening, Replica, SavedBinding};

use crate::engine::Procedures;

const RESTARTED: &str = "the server restarted";
const NODE_FAILED: &str = "the server node failed";

/// What a restart has to settle once the whole store has been read.
#[derive(Debug, Default)]
pub(crate) struct Leftovers {
    questions: Vec<(GroupId, String, Icsi)>,
    dialogs: Vec<Change>,
    /// Users whose stored state no longer holds, such as those removed from the configuration.
    outdated: BTreeSet<McId>,
    is_of_node: bool,
}

impl Leftovers {
    /// For the rows of another node, which is gone.
    pub(crate) fn of_node() -> Self {
        Self { is_of_node: true, ..Self::default() }
    }

    fn cause(&self) -> &'static str {
        if self.is_of_node { NODE_FAILED } else { RESTARTED }
    }
}

impl Procedures {
    /// Takes one stored row. Whatever the configuration no longer allows is dropped.
    pub(crate) fn restore(
        &mut self,
        cx: &mut Context<'_>,
        leftovers: &mut Leftovers,
        change: Change,
    ) {
        let is_bound =
            |cx: &Context<'_>, user| cx.directory.user(user).is_some_and(|user| user.is_bound());
        match change {
            _ if change.is_shared() && cx.journal.replica().is_some() => {
                self.follow(cx, change);
                cx.journal.replica_mut().map(Replica::take_shown);
            }
            Change::User(id, Some(profile)) => {
                if let Err(cause) = cx.directory.provision_user(*profile) {
                    tracing::warn!(user = %id, %cause, "a stored user gives way to the configuration");
                }
            }
            Change::Bindings(user, saved) => {
                for saved in saved {
                    let binding = binding(cx, saved);
                    if binding.expires <= cx.now || !self.access.restore(cx, &user, binding) {
                        leftovers.outdated.insert(user.clone());
                    }
                }
            }
            Change::Publications(user, Some(all)) => {
                let latest = cx.now + self.max_expires;
                self.publications.restore(cx, &user, all, latest);
            }
            Change::Aliases(user, service, aliases) => {
                // One that the user may no longer hold does not take the others with it.
                let mut held = Vec::new();
                for alias in aliases {
                    held.push(alias);
                    if cx.directory.set_aliases(cx.now, &user, service, &held, false).is_err() {
                        held.pop();
                        leftovers.outdated.insert(user.clone());
                    }
                }
            }
            Change::Point(user, _) | Change::Cell(user, _) if !is_bound(cx, &user) => {
                leftovers.outdated.extend([user])
            }
            Change::Point(user, Some((point, date))) => {
                restore_location(cx, &user, date, Some(point), None)
            }
            Change::Cell(user, Some((cell, date))) => {
                restore_location(cx, &user, date, None, Some(&cell))
            }
            Change::Dialog(..) => leftovers.dialogs.push(change),
            Change::Question(group, partner, Some(icsi)) => {
                leftovers.questions.push((group, partner, icsi))
            }
            Change::Watch(group, partner, _, Some(saved)) => {
                self.watches.restore(cx, group, partner, *saved)
            }
            Change::LiveGroup(group, Some(service)) if !cx.group_ids.contains(&group) => {
                cx.journal.record(Change::LiveGroup(group.clone(), None));
                cx.journal.record_event(
                    cx.now,
                    GroupEvent {
                        group,
                        service,
                        what: Happening::Lost,
                        user: None,
                        cause: leftovers.cause().into(),
                    },
                );
            }
            Change::Message(serial, saved) => self.short_data.restore_message(cx, serial, *saved),
            Change::Content(serial, Some(content)) => {
                self.short_data.restore_content(cx, serial, *content)
            }
            Change::Recipient(serial, user, saved) => {
                self.short_data.restore_recipient(cx, serial, &user, saved)
            }
            _ => {}
        }
    }

    /// Goes on with the messages, and ends the groups that died: partners first, then participants.
    pub(crate) fn resume(&mut self, cx: &mut Context<'_>, leftovers: Leftovers) {
        let bye = Content::default().reason(503, leftovers.cause());
        for user in &leftovers.outdated {
            save_presence(cx, user);
        }
        self.short_data.resume(cx);
        for (group, partner, icsi) in leftovers.questions {
            if !self.short_data.owns(&group) && !self.inquiries.asks_for(&group) {
                self.inquiries.release_orphan(cx, group, partner, icsi);
            }
        }
        for change in leftovers.dialogs {
            if let Change::Dialog(tag, Some(mut dialog)) = change {
                dialog.target = dialog.target.seen_from(&cx.sip.settings().listeners);
                cx.sip.end_saved_dialog(cx.now, tag, &dialog, &bye);
                cx.journal.record(Change::Dialog(tag, None));
            }
        }
    }
}

/// A stored binding, as this server reaches it.
pub(crate) fn binding(cx: &Context<'_>, saved: SavedBinding) -> Binding {
    let SavedBinding { key, target, expires, client_id, call_id, cseq, authorisation } = saved;
    Binding {
        key: key.into(),
        target: target.seen_from(&cx.sip.settings().listeners),
        expires: cx.journal.clock.instant(expires),
        client_id: client_id.map(Into::into),
        call_id: call_id.into(),
        cseq,
        authorisation,
    }
}

/// Ends a binding. [`save_bindings`] must follow.
pub(crate) fn unbind(cx: &mut Context<'_>, user: &McId, key: &str) {
    cx.directory.unbind(cx.now, user, key);
    cx.journal.replica_mut().into_iter().for_each(|replica| replica.note_end(user, key));
}

pub(crate) fn save_bindings(cx: &mut Context<'_>, user: &McId) {
    let bindings = cx.directory.user(user).into_iter().flat_map(|user| user.bindings());
    let saved = bindings.map(|binding| SavedBinding {
        key: binding.key.to_string(),
        target: binding.target.clone(),
        expires: cx.journal.date(binding.expires),
        client_id: binding.client_id.as_deref().map(String::from),
        call_id: binding.call_id.to_string(),
        cseq: binding.cseq,
        authorisation: binding.authorisation.clone(),
    });
    cx.journal.record(Change::Bindings(user.clone(), saved.collect()));
}

pub(crate) fn save_aliases(cx: &mut Context<'_>, user: &McId, service: Service) {
    let aliases = cx.directory.user(user).into_iter().flat_map(|user| user.aliases(service));
    cx.journal.record(Change::Aliases(user.clone(), service, aliases.cloned().collect()));
}

/// Stores a user's bindings and aliases, and erases the location of one who has no client left.
pub(crate) fn save_presence(cx: &mut Context<'_>, user: &McId) {
    save_bindings(cx, user);
    Service::ALL.into_iter().for_each(|service| save_aliases(cx, user, service));
    if !cx.directory.user(user).is_some_and(|user| user.is_bound()) {
        erase_location(cx, user);
    }
}

/// Stores a user's aliases though they have not changed, and that no location is known, if none is.
pub(crate) fn save_again(cx: &mut Context<'_>, user: &McId) {
    Service::ALL.into_iter().for_each(|service| save_aliases(cx, user, service));
    if cx.directory.location(cx.now, user).is_none() {
        erase_location(cx, user);
    }
}

/// Tells the directory and the store where a user is.
pub(crate) fn report_location(
    cx: &mut Context<'_>,
    user: &McId,
    point: Option<Point>,
    cell: Option<&str>,
) -> Result<(), LocationError> {
    cx.directory.report_location(cx.now, user, point, cell)?;
    let date = cx.journal.date(cx.now);
    if let Some(point) = point {
        cx.journal.record(Change::Point(user.clone(), Some((point, date))));
    }
    if let Some(cell) = cell {
        cx.journal.record(Change::Cell(user.clone(), Some((cell.into(), date))));
    }
    Ok(())
}

/// Tells the directory of a stored report. It keeps its age, so it goes stale when it would have.
pub(crate) fn restore_location(
    cx: &mut Context<'_>,
    user: &McId,
    date: Date,
    point: Option<Point>,
    cell: Option<&str>,
) {
    let then = cx.journal.clock.instant(date).min(cx.now);
    let _ = cx.directory.report_location(then, user, point, cell);
}

pub(crate) fn erase_location(cx: &mut Context<'_>, user: &McId) {
    cx.journal.record(Change::Point(user.clone(), None));
    cx.journal.record(Change::Cell(user.clone(), None));
}

/// Adds a user who is not in the configuration, and stays across restarts.
pub(crate) fn provision(cx: &mut Context<'_>, profile: UserProfile) -> Result<(), UserError> {
    cx.directory.provision_user(profile.clone())?;
    cx.journal.record(Change::User(profile.id.clone(), Some(Box::new(profile))));
    Ok(())
}
