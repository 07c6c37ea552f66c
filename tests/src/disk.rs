//! A server's store, in memory: it outlives a crash, and a test can slow or break it.

use std::time::Duration;

use muster_engine::Engine;
use muster_store::{Sqlite, Store};
use muster_system::Batch;

/// How a store behaves.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Health {
    /// It commits at once.
    Working,
    /// It says nothing, and a crash loses what it was given meanwhile.
    Stalled,
    /// It refuses every commit.
    Failing,
}

#[derive(Debug)]
pub(crate) struct Disk {
    pub(crate) store: Store,
    pub(crate) health: Health,
    pub(crate) uncommitted: Vec<Batch>,
}

impl Disk {
    pub(crate) fn new(domain: &str, retention: Duration) -> Self {
        let store = Store::new(Sqlite::in_memory(domain).unwrap(), retention);
        Self { store, health: Health::Working, uncommitted: Vec::new() }
    }

    /// Takes the engine's changes. Returns whether the engine has been told anything.
    pub(crate) fn serve(&mut self, engine: &mut Engine, now: std::time::Instant) -> bool {
        let waiting = self.uncommitted.len();
        self.uncommitted.extend(engine.poll_batch());
        let result = match self.health {
            Health::Working if !self.uncommitted.is_empty() => {
                self.uncommitted.drain(..).for_each(|batch| self.store.add(batch));
                Ok(self.store.commit().unwrap())
            }
            Health::Failing if self.uncommitted.len() > waiting => Err("the disk is full".into()),
            _ => return false,
        };
        engine.handle_commit(now, result);
        true
    }
}
