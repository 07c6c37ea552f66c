//! A new configuration for a running engine, taken in steps so that many users stall nothing.

use std::time::Instant;

use muster_bodies::McId;
use muster_directory::{Directory, User, UserError};
use muster_system::Change;

use crate::{Engine, Settings};

/// How many users one step looks at.
const STEP: usize = 500;

/// A new configuration on its way into an [`Engine`].
#[derive(Debug)]
pub struct Reload {
    /// How many users have been added so far.
    pub added: usize,
    /// How many have been changed.
    pub changed: usize,
    /// How many have been removed.
    pub removed: usize,
    settings: Settings,
    directory: Directory,
    stage: Stage,
}

/// Each goes through a directory's users, from this place on.
#[derive(Clone, Copy, Debug)]
enum Stage {
    Checking(usize),
    Removing(usize),
    Adding(usize),
}

impl Reload {
    /// Of `settings`, the partners, the policy, the trusted addresses and the passwords are taken.
    /// The domain, the PSIs and the listeners must be those that the engine has.
    pub fn new(settings: Settings, directory: Directory) -> Self {
        Self { added: 0, changed: 0, removed: 0, settings, directory, stage: Stage::Checking(0) }
    }
}

impl Engine {
    /// Takes the next step of a reload, and says whether that was the last. A conflict with the
    /// users who were added at run time is found before anything is changed.
    pub fn reload(&mut self, now: Instant, reload: &mut Reload) -> Result<bool, UserError> {
        let wanted = &reload.directory;
        reload.stage = match reload.stage {
            Stage::Checking(first) => {
                let (users, next) = step(&self.directory, first);
                let mut staying =
                    users.iter().filter(|it| it.is_provisioned() && wanted.user(it.id()).is_none());
                if let Some(owner) = staying.find(|it| wanted.user_by_impu(it.impu()).is_some()) {
                    let (impu, owner) = (owner.impu().into(), owner.id().clone());
                    return Err(UserError::DuplicateImpu { impu, owner });
                }
                if next.is_none() {
                    self.take_settings(now, &reload.settings, wanted);
                }
                next.map_or(Stage::Removing(0), Stage::Checking)
            }
            Stage::Removing(first) => {
                let (users, next) = step(&self.directory, first);
                // One whose IMPU passes to another user must make way, and is added anew.
                let goes = |user: &&User| match wanted.user(user.id()) {
                    Some(_) => {
                        wanted.user_by_impu(user.impu()).is_some_and(|it| it.id() != user.id())
                    }
                    None => !user.is_provisioned(),
                };
                let gone: Vec<McId> =
                    users.into_iter().filter(goes).map(|it| it.id().clone()).collect();
                reload.removed += gone.len();
                gone.iter().try_for_each(|user| self.remove_user(now, user))?;
                next.map_or(Stage::Adding(0), Stage::Removing)
            }
            Stage::Adding(first) => {
                let (users, next) = step(wanted, first);
                for user in users {
                    let is_new = self.directory.user(user.id()).is_none();
                    let is_changed = self.take_user(now, user)?;
                    reload.added += usize::from(is_new);
                    reload.changed += usize::from(is_changed);
                }
                let Some(next) = next else { return Ok(true) };
                Stage::Adding(next)
            }
        };
        Ok(false)
    }

    fn take_settings(&mut self, now: Instant, settings: &Settings, directory: &Directory) {
        self.system.take_over(settings.system.clone());
        self.run(now, |procedures, cx| {
            procedures.trusted = settings.trusted.clone();
            procedures.max_expires = settings.max_expires;
            procedures.access.settings.passwords = settings.auth.passwords.clone();
            procedures.gate.reconfigure(settings);
            procedures.locations.settings = settings.location.clone();
            procedures.sessions.reconfigure(&settings.sessions);
            procedures.short_data.reconfigure(&settings.short_data);
            procedures.inquiries.reconfigure(&settings.interconnect);
            // Before the areas, so that no partner hears of someone whom it may no longer see.
            procedures.watches.reconfigure(cx, &settings.interconnect);
            cx.directory.redefine(now, directory);
            procedures.peers.watch(cx);
        });
    }

    /// Says whether a user who was there has changed.
    fn take_user(&mut self, now: Instant, user: &User) -> Result<bool, UserError> {
        let (id, profile) = (user.id(), user.profile());
        if self.directory.adopt_user(id) {
            self.journal.record(Change::User(id.clone(), None));
        }
        match self.directory.user(id).map(|known| self.procedures.publications.configured(known)) {
            None => self.directory.add_user(profile).map(|()| false),
            Some(known) if known == profile => Ok(false),
            Some(_) => self.change_user(now, profile).map(|()| true),
        }
    }
}

/// Some users, and the place of the next.
fn step(directory: &Directory, first: usize) -> (Vec<&User>, Option<usize>) {
    let mut users = directory.users_from(first);
    let some = users.by_ref().take(STEP).map(|(_, user)| user).collect();
    (some, users.next().map(|(place, _)| place))
}
