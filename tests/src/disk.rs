//! A server's store, in memory: it outlives a crash, and a test can slow or break it.

use std::time::Duration;

use muster_engine::Engine;
use muster_store::{Sqlite, Store};
use muster_system::{Batch, Change, Position};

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
    /// The changes to users of a node's commits, until they are in the log.
    pub(crate) shared: Vec<(Position, Vec<Change>)>,
}

impl Disk {
    pub(crate) fn new(domain: &str, retention: Duration) -> Self {
        let store = Store::new(Sqlite::in_memory(domain).unwrap(), retention);
        Self { store, health: Health::Working, uncommitted: Vec::new(), shared: Vec::new() }
    }

    /// Takes the engine's changes. Returns whether the engine has been told anything.
    pub(crate) fn serve(&mut self, engine: &mut Engine, now: std::time::Instant) -> bool {
        let waiting = self.uncommitted.len();
        self.uncommitted.extend(engine.poll_batch());
        let result = match self.health {
            Health::Working if !self.uncommitted.is_empty() => {
                let changes = self.uncommitted.iter().flat_map(|batch| &batch.changes);
                let shared = Vec::from_iter(
                    changes.filter(|it| engine.node().is_some() && it.is_shared()).cloned(),
                );
                self.uncommitted.drain(..).for_each(|batch| self.store.add(batch));
                let position = self.store.commit().unwrap();
                self.shared.extend((!shared.is_empty()).then_some((position, shared)));
                Ok(position)
            }
            Health::Failing if self.uncommitted.len() > waiting => Err("the disk is full".into()),
            _ => return false,
        };
        engine.handle_commit(now, result);
        true
    }
}
