//! What it takes to be one node of several, and to stop without ending a call.

use std::time::Instant;

use muster_system::{Change, Membership, NodeId, Replica, Tidings};

use super::Engine;
use crate::cluster::Searches;

impl Engine {
    /// Makes it a node. This comes before [`Engine::restore`], which is then given only users' rows.
    pub fn join(&mut self, membership: Membership) {
        self.journal.share(membership.slot);
        self.journal.skip_past(membership.last_serial);
        self.sip.share_seal(membership.secret);
        self.procedures.searches = Some(Searches::new(membership.id));
    }

    /// Its name, if it is a node.
    pub fn node(&self) -> Option<NodeId> {
        self.procedures.searches.as_ref().map(|searches| searches.own)
    }

    /// Takes news of the other nodes.
    pub fn handle_tidings(&mut self, now: Instant, tidings: Tidings) {
        self.run(now, |procedures, cx| procedures.handle_tidings(cx, tidings));
    }

    /// The changes to users that are in no batch, since they are not this node's to store. A node
    /// must be asked whenever it is asked for a batch.
    pub fn take_unstored(&mut self) -> Vec<Change> {
        self.journal.replica_mut().map(Replica::take_shown).unwrap_or_default()
    }

    /// Refuses new work and OPTIONS from now on. What is running goes on.
    pub fn drain(&mut self) {
        self.procedures.is_draining = true;
        self.sip.decline_options();
    }

    /// Whether it has been told to drain.
    pub fn is_draining(&self) -> bool {
        self.procedures.is_draining
    }

    /// Whether some call, session or alert would end with this server.
    pub fn has_calls(&self) -> bool {
        let procedures = &self.procedures;
        procedures.sessions.count() + procedures.call_relay.count() + procedures.bundles.count() > 0
    }
}
