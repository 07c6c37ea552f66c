//! Carries the engine's changes to the event streams.

use std::sync::Arc;

use muster_bodies::{GroupId, McId, Service};
use muster_system::{Batch, Change};
use tokio::sync::broadcast;

/// A reader may be this many parcels behind, each of at most [`PARCEL`] notices.
const BACKLOG: usize = 2048;
const PARCEL: usize = 64;

/// Copies the changes on their way to the store, while anyone listens.
#[derive(Clone, Debug)]
pub struct Feed(broadcast::Sender<Arc<[Notice]>>);

#[derive(Debug)]
pub(crate) enum Notice {
    Stored(Change),
    /// A user, and whether they were removed.
    User(McId, bool),
    /// A watch, and whether it stands. Its list of matches is not worth copying.
    Watch(String, GroupId, Service, bool),
}

impl Default for Feed {
    fn default() -> Self {
        Self(broadcast::Sender::new(BACKLOG))
    }
}

impl Feed {
    /// Tells the listeners, if there are any, what is in `batch`. Never waits for them.
    pub fn observe(&self, batch: &Batch) {
        self.show(&batch.changes);
    }

    /// The same for changes that are in no batch.
    pub fn show(&self, changes: &[Change]) {
        if self.0.receiver_count() == 0 {
            return;
        }
        let mut notices = changes.iter().filter_map(Notice::of).peekable();
        while notices.peek().is_some() {
            self.publish(notices.by_ref().take(PARCEL).collect());
        }
    }

    pub(crate) fn publish(&self, notices: Arc<[Notice]>) {
        let _nobody_listens = self.0.send(notices);
    }

    pub(crate) fn listen(&self) -> broadcast::Receiver<Arc<[Notice]>> {
        self.0.subscribe()
    }
}

impl Notice {
    fn of(change: &Change) -> Option<Self> {
        match change {
            Change::User(user, profile) => Some(Self::User(user.clone(), profile.is_none())),
            Change::Watch(group, partner, service, watch) => {
                Some(Self::Watch(partner.clone(), group.clone(), *service, watch.is_some()))
            }
            Change::Bindings(..)
            | Change::Aliases(..)
            | Change::Point(..)
            | Change::Cell(..)
            | Change::LiveGroup(..)
            | Change::GroupEvent(..)
            | Change::Message(..)
            | Change::Recipient(..)
            | Change::Report(..) => Some(Self::Stored(change.clone())),
            _ => None,
        }
    }
}
