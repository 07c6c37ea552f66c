//! Users at public identities that are nobody's own, such as a shared handset's. The token says
//! who is there.

use std::collections::HashMap;

use muster_bodies::McId;
use muster_directory::{Binding, Directory, User};
use muster_system::Context;

use super::Access;
use crate::memory;

/// An entry counts only while its user has a binding at that identity.
#[derive(Debug, Default)]
pub(super) struct Guests {
    by_impu: HashMap<Box<str>, McId>,
    /// The size at which dead entries go: twice that after the last sweep.
    sweep_at: usize,
}

impl Access {
    /// The user who has this public identity, or who is authorised at it.
    pub(crate) fn user_at<'a>(&self, directory: &'a Directory, impu: &str) -> Option<&'a User> {
        let guest = || seated(directory, self.guests.by_impu.get(impu)?, impu);
        directory.user_by_impu(impu).or_else(guest)
    }

    /// Notes that `user` is now bound at `impu`, which ends the bindings of whoever was there.
    pub(crate) fn seat(&mut self, cx: &mut Context<'_>, impu: &str, user: &McId) {
        if cx.directory.user_by_impu(impu).is_some() {
            return;
        }
        let Guests { by_impu, sweep_at } = &mut self.guests;
        if let Some(former) = by_impu.insert(impu.into(), user.clone()).filter(|it| it != user) {
            let bindings = cx.directory.user(&former).into_iter().flat_map(|it| it.bound_at(impu));
            for key in Vec::from_iter(bindings.map(|binding| binding.key.clone())) {
                memory::unbind(cx, &former, &key);
            }
            memory::save_bindings(cx, &former);
        }
        if by_impu.len() > *sweep_at {
            by_impu.retain(|impu, id| seated(cx.directory, id, impu).is_some());
            *sweep_at = 2 * by_impu.len();
        }
    }

    /// Binds a stored client, unless it came in by a way that has been closed since.
    pub(crate) fn restore(
        &mut self,
        cx: &mut Context<'_>,
        user: &McId,
        mut binding: Binding,
    ) -> bool {
        let impu = binding.authorisation.as_ref().map(|it| it.impu.clone());
        let owner = impu.as_ref().and_then(|impu| cx.directory.user_by_impu(impu)).map(User::id);
        let is_authorised = match self.demands_tokens() {
            true => impu.is_some() && owner.is_none_or(|owner| owner == user),
            false => binding.authorisation.take().is_none() || owner == Some(user),
        };
        let is_bound = is_authorised
            && (!binding.target.is_pinned() || self.settings.passwords.contains_key(user))
            && cx.directory.bind(cx.now, user, binding).is_ok();
        impu.filter(|_| is_bound).into_iter().for_each(|impu| self.seat(cx, &impu, user));
        is_bound
    }
}

fn seated<'a>(directory: &'a Directory, id: &McId, impu: &str) -> Option<&'a User> {
    directory.user(id).filter(|user| user.bound_at(impu).next().is_some())
}
