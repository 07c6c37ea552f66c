//! What an operator may see and change while the engine runs.

use std::time::Instant;

use muster_bodies::{GroupId, McId, Point};
use muster_directory::{LocationError, Right, UnknownUser, User, UserError, UserProfile};
use muster_interconnect::Watches;
use muster_session::Sessions;
use muster_system::{Change, Clock, Context, Position, System};

use super::Engine;
use crate::memory;

impl Engine {
    /// This system and its partners.
    pub fn system(&self) -> &System {
        &self.system
    }

    /// What turns its instants into dates.
    pub fn clock(&self) -> Clock {
        self.journal.clock
    }

    /// The groups that this system controls.
    pub fn sessions(&self) -> &Sessions {
        &self.procedures.sessions
    }

    /// The criteria that it evaluates for partners.
    pub fn watches(&self) -> &Watches {
        &self.procedures.watches
    }

    /// Has every change so far stored at once, and returns the position that says it is done.
    pub fn hurry_store(&mut self, now: Instant) -> Position {
        self.journal.hurry(now)
    }

    /// Gives a user a new profile, with effect on running groups. One who is in the configuration
    /// is as before after a restart.
    pub fn change_user(&mut self, now: Instant, profile: UserProfile) -> Result<(), UserError> {
        self.run(now, |procedures, cx| procedures.change_user(cx, profile))
    }

    /// Logs a user off, drops them from our groups and forgets them. One who is in the
    /// configuration is back after a restart.
    pub fn remove_user(&mut self, now: Instant, user: &McId) -> Result<(), UnknownUser> {
        self.run(now, |procedures, cx| procedures.remove_user(cx, user))
    }

    /// Sets where a user is, as their own report would.
    pub fn set_location(
        &mut self,
        now: Instant,
        user: &McId,
        point: Option<Point>,
        cell: Option<&str>,
    ) -> Result<(), LocationError> {
        self.run(now, |_, cx| memory::report_location(cx, user, point, cell))
    }

    /// Forgets where a user is.
    pub fn clear_location(&mut self, now: Instant, user: &McId) -> Result<(), UnknownUser> {
        self.run(now, |_, cx| {
            cx.directory.clear_location(now, user)?;
            memory::erase_location(cx, user);
            Ok(())
        })
    }

    /// Ends a group's call and alert. Returns whether there was such a group.
    pub fn release_group(&mut self, now: Instant, group: &GroupId) -> bool {
        self.run(now, |procedures, cx| procedures.sessions.release(cx, group))
    }
}

impl super::Procedures {
    pub(crate) fn change_user(
        &mut self,
        cx: &mut Context<'_>,
        profile: UserProfile,
    ) -> Result<(), UserError> {
        let (id, may_participate) = (profile.id.clone(), profile.rights.has(Right::Participate));
        let could = cx.directory.user(&id).map(|user| user.rights().has(Right::Participate));
        cx.directory.change_user(cx.now, profile.clone())?;
        self.publications.handle_profile(cx, &id);
        if cx.directory.user(&id).is_some_and(User::is_provisioned) {
            cx.journal.record(Change::User(id.clone(), Some(Box::new(profile))));
        }
        if could != Some(may_participate) {
            let barred = (!may_participate).then_some("lost the right to participate");
            self.admissions.push_back((id, barred));
        }
        Ok(())
    }

    pub(crate) fn remove_user(
        &mut self,
        cx: &mut Context<'_>,
        user: &McId,
    ) -> Result<(), UnknownUser> {
        cx.directory.remove_user(cx.now, user)?;
        cx.journal.record(Change::User(user.clone(), None));
        self.admissions.push_back((user.clone(), Some("user removed")));
        Ok(())
    }
}
