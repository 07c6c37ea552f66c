//! Adding, changing, removing and looking up users.

use std::time::Instant;

use muster_bodies::{Alias, AnswerMode, McId, Service};

use crate::{Cause, Directory, Fault, User, UserProfile, criteria::Tag, index::Trigger};

/// An ID that belongs to no user of this system.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0} is not a user of this system")]
pub struct UnknownUser(pub McId);

/// Why a user cannot be added or changed.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum UserError {
    /// There is no such user.
    #[error(transparent)]
    UnknownUser(#[from] UnknownUser),
    /// The ID is taken.
    #[error("user {0} is defined twice")]
    DuplicateId(McId),
    /// The IMPU is taken.
    #[error("the IMPU {impu:?} already belongs to {owner}")]
    DuplicateImpu {
        /// The IMPU.
        impu: String,
        /// The user who has it.
        owner: McId,
    },
    /// Criteria could not name this attribute, or one of its values.
    #[error("attribute {0:?}: {1}")]
    Attribute(String, Fault),
}

impl Directory {
    /// Adds a user, who matches nothing until a client is bound.
    pub fn add_user(&mut self, profile: UserProfile) -> Result<(), UserError> {
        if self.user(&profile.id).is_some() {
            return Err(UserError::DuplicateId(profile.id));
        }
        if let Some(owner) = self.user_by_impu(&profile.impu) {
            return Err(UserError::DuplicateImpu { impu: profile.impu, owner: owner.id.clone() });
        }
        let tags = self.user_index.attributes.acquire(tags(&profile.attributes)?);
        self.users.insert(User::new(profile, tags));
        Ok(())
    }

    /// Like [`add_user`](Self::add_user), for a user who is not in the configuration.
    pub fn provision_user(&mut self, profile: UserProfile) -> Result<(), UserError> {
        let id = profile.id.clone();
        self.add_user(profile)?;
        let number = self.users.number(&id)?;
        self.users[number].is_provisioned = true;
        Ok(())
    }

    /// Gives a user a new profile, whole or not at all. A new IMPU logs them off, and aliases that
    /// are no longer allowed end.
    pub fn change_user(&mut self, now: Instant, profile: UserProfile) -> Result<(), UserError> {
        self.handle_timeout(now);
        let (id, number) = (profile.id.clone(), self.users.number(&profile.id)?);
        tags(&profile.attributes)?;
        match self.user_by_impu(&profile.impu).map(|owner| owner.id.clone()) {
            Some(owner) if owner != id => {
                return Err(UserError::DuplicateImpu { impu: profile.impu, owner });
            }
            Some(_) => {}
            None => _ = self.unbind_all(now, &id),
        }
        for service in Service::ALL {
            let allowed = |alias: &&Alias| profile.aliases.iter().any(|it| it.matches(alias));
            let kept = Vec::from_iter(self.users[number].aliases(service).filter(allowed).cloned());
            // Keeping some of what is held cannot be refused.
            let _ = self.set_aliases(now, &id, service, &kept, false);
        }
        self.set_attributes(now, &id, &profile.attributes)?;
        self.users.reconfigure(number, profile);
        Ok(())
    }

    /// Replaces all of a user's attributes.
    pub fn set_attributes(
        &mut self,
        now: Instant,
        id: &McId,
        attributes: &[(String, Vec<String>)],
    ) -> Result<(), UserError> {
        self.handle_timeout(now);
        let number = self.users.number(id)?;
        let (user, index) = (&mut self.users[number], &mut self.user_index.attributes);
        let old = user.replace_tags(index.acquire(tags(attributes)?));
        index.set_bound(number, &old, false);
        index.set_bound(number, &user.tags, user.is_bound());
        index.release(&old);

        let lost = old.iter().filter(|tag| !user.tags.contains(tag));
        let gained = user.tags.iter().filter(|tag| !old.contains(tag));
        let triggers: Vec<_> = lost.chain(gained).cloned().map(Trigger::Tag).collect();
        self.review(now, number, &triggers, Cause::Attributes);
        Ok(())
    }

    /// Sets how a user's calls are answered, until it is set again.
    pub fn set_answer_mode(&mut self, id: &McId, mode: AnswerMode) -> Result<(), UnknownUser> {
        let number = self.users.number(id)?;
        self.users[number].answer_mode = mode;
        Ok(())
    }

    /// Logs a user off and forgets everything about them.
    pub fn remove_user(&mut self, now: Instant, id: &McId) -> Result<(), UnknownUser> {
        self.handle_timeout(now);
        let number = self.users.number(id)?;
        self.drop_bindings(number, Cause::Removed, |_| true);
        self.forget_location(number);
        self.set_timer(number);
        self.user_index.attributes.release(&self.users.remove(number).tags);
        Ok(())
    }

    /// The user with this MCPTT ID or MCData ID.
    pub fn user(&self, id: &McId) -> Option<&User> {
        self.users.by_id(id)
    }

    /// The user with this IMPU, given as a canonical `scheme:user@host`.
    pub fn user_by_impu(&self, impu: &str) -> Option<&User> {
        self.users.by_impu(impu)
    }

    /// Every user, bound or not.
    pub fn users(&self) -> impl ExactSizeIterator<Item = &User> {
        self.users.iter()
    }
}

fn tags(attributes: &[(String, Vec<String>)]) -> Result<Vec<Tag>, UserError> {
    let mut tags = Vec::new();
    for (name, values) in attributes {
        for value in values {
            tags.push(Tag::new(name, value).map_err(|e| UserError::Attribute(name.clone(), e))?);
        }
    }
    tags.sort_unstable();
    tags.dedup();
    Ok(tags)
}
