//! Who has the floor in each call, for onlookers. It goes past the engine, which has no use for it.

use std::{
    collections::HashMap,
    sync::{Arc, Mutex, PoisonError},
};

use muster_media::{GroupKey, Talking};
use tokio::sync::broadcast;

/// How many changes an onlooker may be behind.
const BACKLOG: usize = 1024;

/// Who has the floor in each call, readable from any thread.
#[derive(Clone, Debug)]
pub struct Talkers {
    current: Arc<Mutex<HashMap<GroupKey, Talking>>>,
    changes: broadcast::Sender<(GroupKey, Talking)>,
}

impl Default for Talkers {
    fn default() -> Self {
        Self { current: Arc::default(), changes: broadcast::Sender::new(BACKLOG) }
    }
}

impl Talkers {
    /// Those of one group.
    pub fn of(&self, group: GroupKey) -> Talking {
        let current = self.current.lock().unwrap_or_else(PoisonError::into_inner);
        current.get(&group).cloned().unwrap_or_default()
    }

    /// Every change from now on.
    pub fn changes(&self) -> broadcast::Receiver<(GroupKey, Talking)> {
        self.changes.subscribe()
    }

    pub(super) fn set(&self, group: GroupKey, talking: Talking) {
        let mut current = self.current.lock().unwrap_or_else(PoisonError::into_inner);
        let former = match talking.is_empty() {
            true => current.remove(&group),
            false => current.insert(group, talking.clone()),
        };
        drop(current);
        if former.unwrap_or_default() != talking {
            let _nobody_listens = self.changes.send((group, talking));
        }
    }
}
