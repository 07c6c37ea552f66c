//! Users by number, by ID and by IMPU.

use std::{
    hash::{BuildHasher, RandomState},
    ops::{Index, IndexMut},
};

use hashbrown::HashTable;
use muster_bodies::McId;
use slab::Slab;

use crate::{UnknownUser, User, UserProfile, user::UserNumber};

/// Numbers are small and dense, which keeps the bitmaps so. A removed user's number is reused.
#[derive(Debug, Default)]
pub(crate) struct UserTable {
    users: Slab<User>,
    by_id: Lookup,
    by_impu: Lookup,
}

impl UserTable {
    /// Adds a user whose ID and IMPU are both new.
    pub(crate) fn insert(&mut self, user: User) {
        // Memory runs out long before the numbers do.
        let number = self.users.vacant_key() as UserNumber;
        self.by_id.insert(user.id.as_str(), number);
        self.by_impu.insert(user.impu(), number);
        self.users.insert(user);
    }

    pub(crate) fn remove(&mut self, number: UserNumber) -> User {
        let user = self.users.remove(number as usize);
        self.by_id.remove(user.id.as_str(), number);
        self.by_impu.remove(user.impu(), number);
        user
    }

    /// Gives a user the profile's settings. Its IMPU is theirs already, or new.
    pub(crate) fn reconfigure(&mut self, number: UserNumber, profile: UserProfile) {
        let user = &mut self.users[number as usize];
        self.by_impu.remove(user.impu(), number);
        user.reconfigure(profile);
        self.by_impu.insert(user.impu(), number);
    }

    pub(crate) fn number(&self, id: &McId) -> Result<UserNumber, UnknownUser> {
        let number = self.by_id.find(id.as_str(), |number| self[number].id == *id);
        number.ok_or_else(|| UnknownUser(id.clone()))
    }

    pub(crate) fn by_id(&self, id: &McId) -> Option<&User> {
        self.number(id).ok().map(|number| &self[number])
    }

    pub(crate) fn by_impu(&self, impu: &str) -> Option<&User> {
        self.by_impu.find(impu, |number| self[number].impu() == impu).map(|number| &self[number])
    }

    pub(crate) fn iter_from(&self, first: usize) -> impl Iterator<Item = (usize, &User)> {
        (first..self.users.capacity()).filter_map(|place| Some((place, self.users.get(place)?)))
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

/// Numbers by a text that is kept in the user alone. An entry holds the text's hash, so the
/// table grows without reading a million users.
#[derive(Debug, Default)]
struct Lookup {
    entries: HashTable<(u32, UserNumber)>,
    hasher: RandomState,
}

impl Lookup {
    fn insert(&mut self, text: &str, number: UserNumber) {
        let hash = self.hash(text);
        self.entries.insert_unique(widen(hash), (hash, number), |&(hash, _)| widen(hash));
    }

    fn remove(&mut self, text: &str, number: UserNumber) {
        let hash = self.hash(text);
        if let Ok(entry) = self.entries.find_entry(widen(hash), |&entry| entry == (hash, number)) {
            entry.remove();
        }
    }

    fn find(&self, text: &str, has_text: impl Fn(UserNumber) -> bool) -> Option<UserNumber> {
        let hash = self.hash(text);
        let entry = self.entries.find(widen(hash), |entry| entry.0 == hash && has_text(entry.1));
        entry.map(|&(_, number)| number)
    }

    fn hash(&self, text: &str) -> u32 {
        self.hasher.hash_one(text) as u32
    }
}

/// The table uses both ends of a hash.
fn widen(hash: u32) -> u64 {
    u64::from(hash) << 32 | u64::from(hash)
}
