//! A new configuration for a running engine. The users are compared in steps, so that many of them
//! stall nothing, and then all that differs is changed at once.

use std::{collections::BTreeMap, time::Instant};

use muster_bodies::McId;
use muster_directory::{Directory, User, UserError, UserProfile};
use muster_sip::Password;
use muster_system::{Change, Context};

use super::Procedures;
use crate::{Engine, Settings, memory};

/// How many users one step looks at.
const STEP: usize = 500;

/// A new configuration on its way into an [`Engine`].
#[derive(Debug)]
pub struct Reload {
    /// How many users it has added, once it is done.
    pub added: usize,
    /// How many it has changed.
    pub changed: usize,
    /// How many it has removed.
    pub removed: usize,
    settings: Settings,
    wanted: Directory,
    stage: Stage,
    /// Who must go, without a profile, and who is new or different.
    differences: BTreeMap<McId, Option<UserProfile>>,
}

/// Whose users are being compared with the other's, from this place on.
#[derive(Clone, Copy, Debug)]
enum Stage {
    Present(usize),
    Wanted(usize),
}

impl Reload {
    /// Of `settings`, the partners, the policy, the trusted addresses and the passwords are taken.
    /// The domain, the PSIs and the SIP settings must be those that the engine has.
    pub fn new(settings: Settings, wanted: Directory) -> Self {
        let (stage, differences) = (Stage::Present(0), BTreeMap::new());
        Self { added: 0, changed: 0, removed: 0, settings, wanted, stage, differences }
    }

    /// A user who was added at run time, and stays, may hold an IMPU that the file gives to another.
    fn check(&self, present: &Directory) -> Result<(), UserError> {
        let mut owners = self.profiles().filter_map(|it| present.user_by_impu(&it.impu));
        match owners.find(|owner| !self.differences.contains_key(owner.id())) {
            Some(it) => {
                Err(UserError::DuplicateImpu { impu: it.impu().into(), owner: it.id().clone() })
            }
            None => Ok(()),
        }
    }

    fn profiles(&self) -> impl Iterator<Item = &UserProfile> {
        self.differences.values().flatten()
    }
}

impl Engine {
    /// Takes the next step of a reload, and says whether that was the last. Only the last changes
    /// anything, and one that fails does not.
    pub fn reload(&mut self, now: Instant, reload: &mut Reload) -> Result<bool, UserError> {
        let (present, wanted) = (&self.directory, &reload.wanted);
        match reload.stage {
            Stage::Present(first) => {
                let (mut users, next) = step(present, first);
                users.retain(|user| !user.is_provisioned() && wanted.user(user.id()).is_none());
                reload.differences.extend(users.iter().map(|user| (user.id().clone(), None)));
                reload.stage = next.map_or(Stage::Wanted(0), Stage::Present);
            }
            Stage::Wanted(first) => {
                let (users, next) = step(wanted, first);
                for profile in users.into_iter().map(User::profile) {
                    let known = present.user(&profile.id).filter(|user| !user.is_provisioned());
                    let known = known.map(|user| self.procedures.publications.configured(user));
                    if known.as_ref() != Some(&profile) {
                        reload.differences.insert(profile.id.clone(), Some(profile));
                    }
                }
                let Some(next) = next else { return self.finish(now, reload).map(|()| true) };
                reload.stage = Stage::Wanted(next);
            }
        }
        Ok(false)
    }

    fn finish(&mut self, now: Instant, reload: &mut Reload) -> Result<(), UserError> {
        reload.check(&self.directory)?;
        self.system.take_over(reload.settings.system.clone());
        self.run(now, |procedures, cx| {
            procedures.take_settings(cx, &reload.settings);
            cx.directory.redefine(now, &reload.wanted);
            let result = procedures.take_users(cx, reload);
            // A label and the attributes that it names may change together, and then nobody moves.
            cx.directory.drop_undone_matches();
            result
        })
    }
}

impl Procedures {
    fn take_settings(&mut self, cx: &mut Context<'_>, settings: &Settings) {
        self.trusted = settings.trusted.clone();
        self.max_expires = settings.max_expires;
        self.take_passwords(cx, settings.auth.passwords.clone());
        self.gate.reconfigure(settings);
        self.locations.settings = settings.location.clone();
        self.sessions.reconfigure(&settings.sessions);
        self.short_data.reconfigure(&settings.short_data);
        self.inquiries.reconfigure(&settings.interconnect);
        self.watches.reconfigure(cx, &settings.interconnect);
        self.peers.watch(cx);
    }

    /// A client that came in by a password is logged off when that password ends.
    fn take_passwords(&mut self, cx: &mut Context<'_>, passwords: BTreeMap<McId, Password>) {
        for (user, old) in std::mem::replace(&mut self.access.settings.passwords, passwords) {
            if self.access.settings.passwords.get(&user) != Some(&old) {
                let clients = cx.directory.user(&user).into_iter().flat_map(User::bindings);
                let direct = clients.filter(|client| client.target.is_pinned());
                for key in Vec::from_iter(direct.map(|client| client.key.clone())) {
                    memory::unbind(cx, &user, &key);
                    memory::save_bindings(cx, &user);
                }
            }
        }
    }

    fn take_users(&mut self, cx: &mut Context<'_>, reload: &mut Reload) -> Result<(), UserError> {
        // Those who go or get another IMPU first make way, since their IMPU may pass to another.
        for (id, wanted) in &reload.differences {
            match (cx.directory.user(id).map(|it| self.publications.configured(it)), wanted) {
                (Some(_), None) => {
                    self.remove_user(cx, id)?;
                    reload.removed += 1;
                }
                (Some(known), Some(wanted)) if known.impu != wanted.impu => {
                    let impu = format!("between IMPUs: {id}");
                    cx.directory.change_user(cx.now, UserProfile { impu, ..known })?;
                }
                _ => {}
            }
        }
        for profile in std::mem::take(&mut reload.differences).into_values().flatten() {
            if cx.directory.adopt_user(&profile.id) {
                cx.journal.record(Change::User(profile.id.clone(), None));
            }
            if cx.directory.user(&profile.id).is_some() {
                self.change_user(cx, profile)?;
                reload.changed += 1;
            } else {
                cx.directory.add_user(profile)?;
                reload.added += 1;
            }
        }
        Ok(())
    }
}

/// Some users, and the place of the next.
fn step(directory: &Directory, first: usize) -> (Vec<&User>, Option<usize>) {
    let mut users = directory.users_from(first);
    let some = users.by_ref().take(STEP).map(|(_, user)| user).collect();
    (some, users.next().map(|(place, _)| place))
}
