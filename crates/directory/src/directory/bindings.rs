//! The clients of users: binding, refresh, log-off and expiry.

use std::time::Instant;

use muster_bodies::McId;

use crate::{Binding, Cause, Directory, Event, UnknownUser, index::Trigger, user::UserNumber};

/// What [`Directory::bind`] did.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Bound {
    /// It added a client.
    New,
    /// It replaced the binding with the same key.
    Refreshed,
}

/// Why a client cannot be bound.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum BindError {
    /// There is no such user.
    #[error(transparent)]
    UnknownUser(#[from] UnknownUser),
    /// The user already has this many clients, which is the limit.
    #[error("a user has at most {0} clients")]
    TooManyClients(usize),
}

impl Directory {
    /// Binds a client to a user, or refreshes the binding with the same key.
    pub fn bind(&mut self, now: Instant, id: &McId, binding: Binding) -> Result<Bound, BindError> {
        self.handle_timeout(now);
        let number = self.users.number(id)?;
        let bindings = &mut self.users[number].bindings;
        let bound = match bindings.iter().position(|old| old.key == binding.key) {
            Some(index) => {
                bindings[index] = binding;
                Bound::Refreshed
            }
            None if bindings.len() >= self.settings.max_clients => {
                return Err(BindError::TooManyClients(self.settings.max_clients));
            }
            None => {
                // Most users have one client, and a plain push would make room for four.
                bindings.reserve_exact(1);
                bindings.push(binding);
                Bound::New
            }
        };
        if self.user_index.bound.insert(number) {
            self.log_on(now, number);
        }
        self.set_timer(number);
        Ok(bound)
    }

    /// Ends the binding with this key, and says whether there was one.
    ///
    /// With the last binding go the user's aliases and location, however it ends.
    pub fn unbind(&mut self, now: Instant, id: &McId, key: &str) -> bool {
        self.unbind_where(now, id, |binding| *binding.key == *key)
    }

    /// Ends all of a user's bindings, and says whether there were any.
    pub fn unbind_all(&mut self, now: Instant, id: &McId) -> bool {
        self.unbind_where(now, id, |_| true)
    }

    /// How many users have a client.
    pub fn bound_count(&self) -> usize {
        self.user_index.bound.len() as usize
    }

    pub(super) fn drop_bindings(
        &mut self,
        number: UserNumber,
        cause: Cause,
        ends: impl Fn(&Binding) -> bool,
    ) -> bool {
        let bindings = &mut self.users[number].bindings;
        let dropped = bindings.extract_if(.., |binding| ends(binding)).count() > 0;
        bindings.shrink_to_fit();
        if dropped && bindings.is_empty() {
            self.log_off(number, cause);
        }
        dropped
    }

    fn unbind_where(&mut self, now: Instant, id: &McId, ends: impl Fn(&Binding) -> bool) -> bool {
        self.handle_timeout(now);
        let Ok(number) = self.users.number(id) else { return false };
        let dropped = self.drop_bindings(number, Cause::LoggedOff, ends);
        self.set_timer(number);
        dropped
    }

    fn log_on(&mut self, now: Instant, number: UserNumber) {
        let user = &self.users[number];
        self.user_index.attributes.set_bound(number, &user.tags, true);

        let mut triggers = self.watch_index.for_move(user.signature, None, user.position(now));
        triggers.extend(Trigger::for_cells(None, user.cell(now)));
        triggers.extend(user.tags.iter().cloned().map(Trigger::RegisteredWith));
        triggers.push(Trigger::Registered);
        self.review(now, number, &triggers, Cause::Registered);
    }

    fn log_off(&mut self, number: UserNumber, cause: Cause) {
        self.user_index.bound.remove(number);
        self.user_index.attributes.set_bound(number, &self.users[number].tags, false);
        self.leave_watches(number, cause);
        self.end_aliases(number);
        self.forget_location(number);
        self.events.push_back(Event::Unbound { user: self.users[number].id.clone() });
    }
}
