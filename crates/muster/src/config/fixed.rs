//! The keys that a running server does not read again.

use std::collections::BTreeMap;

use serde::Deserialize;
use toml::{
    Value,
    de::{DeTable, ValueDeserializer},
};

/// The tables and keys that a reload takes.
const RELOADED: [&str; 17] = [
    "alias",
    "area",
    "files",
    "groups",
    "interconnect",
    "labels",
    "location",
    "mcdata",
    "mcptt",
    "partner",
    "priority",
    "release",
    "short_data",
    "sip.max_clients",
    "sip.max_expires",
    "sip.trusted",
    "user",
];

/// What a file says of every other key. Has no `Debug` for the values, since some are secret.
#[derive(Clone, Default)]
pub(crate) struct Fixed(BTreeMap<String, Option<Value>>);

impl Fixed {
    pub(super) fn of(file: &DeTable<'_>) -> Self {
        let mut fixed = BTreeMap::new();
        for (table, keys) in file.iter().filter(|(name, _)| !RELOADED.contains(&&**name.get_ref()))
        {
            for (key, value) in keys.get_ref().as_table().into_iter().flatten() {
                let value = Value::deserialize(ValueDeserializer::from(value.clone())).ok();
                fixed.insert(format!("{}.{}", table.get_ref(), key.get_ref()), value);
            }
        }
        fixed.retain(|key, _| !RELOADED.contains(&key.as_str()));
        Self(fixed)
    }

    /// The keys that `other` sets differently, or not at all.
    pub(crate) fn changes<'a>(&'a self, other: &'a Self) -> Vec<&'a str> {
        let added = other.0.keys().filter(|key| !self.0.contains_key(*key));
        let changed = self.0.keys().filter(|key| self.0.get(*key) != other.0.get(*key));
        changed.chain(added).map(String::as_str).collect()
    }
}

impl std::fmt::Debug for Fixed {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_set().entries(self.0.keys()).finish()
    }
}
