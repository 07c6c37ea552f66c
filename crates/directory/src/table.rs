//! Users by number, by ID and by IMPU.

use std::{
    collections::HashMap,
    ops::{Index, IndexMut},
    sync::Arc,
};

use muster_bodies::McId;
use slab::Slab;

use crate::{UnknownUser, User, user::UserNumber};

/// Numbers are small and dense, which keeps the bitmaps so. A removed user's number is reused.
#[derive(Debug, Default)]
pub(crate) struct UserTable {
    users: Slab<User>,
    by_id: HashMap<McId, UserNumber>,
    by_impu: HashMap<Arc<str>, UserNumber>,
}

impl UserTable {
    /// Adds a user whose ID and IMPU are both new.
    pub(crate) fn insert(&mut self, user: User) {
        // Memory runs out long before the numbers do.
        let number = self.users.vacant_key() as UserNumber;
        self.by_id.insert(user.id.clone(), number);
        self.by_impu.insert(user.impu.clone(), number);
        self.users.insert(user);
    }

    pub(crate) fn remove(&mut self, number: UserNumber) -> User {
        let user = self.users.remove(number as usize);
        self.by_id.remove(&user.id);
        self.by_impu.remove(&user.impu);
        user
    }

    pub(crate) fn number(&self, id: &McId) -> Result<UserNumber, UnknownUser> {
        self.by_id.get(id).copied().ok_or_else(|| UnknownUser(id.clone()))
    }

    pub(crate) fn by_id(&self, id: &McId) -> Option<&User> {
        self.by_id.get(id).map(|&number| &self[number])
    }

    pub(crate) fn by_impu(&self, impu: &str) -> Option<&User> {
        self.by_impu.get(impu).map(|&number| &self[number])
    }

    pub(crate) fn iter(&self) -> impl ExactSizeIterator<Item = &User> {
        self.users.iter().map(|(_, user)| user)
    }
}

impl Index<UserNumber> for UserTable {
    type Output = User;

    fn index(&self, number: UserNumber) -> &User {
        &self.users[number as usize]
    }
}

impl IndexMut<UserNumber> for UserTable {
    fn index_mut(&mut self, number: UserNumber) -> &mut User {
        &mut self.users[number as usize]
    }
}
