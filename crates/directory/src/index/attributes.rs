//! The attribute values in use: one copy of each, and the bound users who have it.

use std::collections::HashMap;

use roaring::RoaringBitmap;

use crate::{criteria::Tag, user::UserNumber};

#[derive(Debug, Default)]
pub(crate) struct Attributes {
    tags: HashMap<Tag, Usage>,
    /// How many different values each attribute has.
    names: HashMap<Box<str>, usize>,
}

#[derive(Debug, Default)]
struct Usage {
    users: usize,
    bound: RoaringBitmap,
}

impl Attributes {
    /// Counts one more user of each tag, and returns the copies that all users share.
    pub(crate) fn acquire(&mut self, tags: Vec<Tag>) -> Box<[Tag]> {
        let share = |tag| {
            let entry = self.tags.entry(tag);
            let shared: Tag = entry.key().clone();
            let usage = entry.or_default();
            if usage.users == 0 {
                *self.names.entry(shared.name().into()).or_default() += 1;
            }
            usage.users += 1;
            shared
        };
        tags.into_iter().map(share).collect()
    }

    /// Undoes [`Attributes::acquire`], and forgets what nobody has any more.
    pub(crate) fn release(&mut self, tags: &[Tag]) {
        for tag in tags {
            let Some(usage) = self.tags.get_mut(tag) else { continue };
            usage.users -= 1;
            if usage.users > 0 {
                continue;
            }
            self.tags.remove(tag);
            match self.names.get_mut(tag.name()) {
                Some(values @ 2..) => *values -= 1,
                _ => _ = self.names.remove(tag.name()),
            }
        }
    }

    pub(crate) fn set_bound(&mut self, user: UserNumber, tags: &[Tag], bound: bool) {
        for tag in tags {
            let Some(usage) = self.tags.get_mut(tag) else { continue };
            if bound {
                usage.bound.insert(user);
            } else {
                usage.bound.remove(user);
            }
        }
    }

    pub(crate) fn is_known(&self, name: &str) -> bool {
        self.names.contains_key(name)
    }

    /// How many users have the tag, bound or not.
    pub(super) fn count(&self, tag: &Tag) -> usize {
        self.tags.get(tag).map_or(0, |usage| usage.users)
    }

    pub(super) fn bound(&self, tag: &Tag) -> Option<&RoaringBitmap> {
        self.tags.get(tag).map(|usage| &usage.bound)
    }
}
