//! The engine as one node of several. `docs/cluster.md` describes the whole.

mod following;
mod handover;
mod keeper;
mod search;

pub(crate) use search::Searches;

use muster_system::{Context, Tidings};

use crate::{engine::Procedures, memory::Leftovers};

impl Procedures {
    pub(crate) fn handle_tidings(&mut self, cx: &mut Context<'_>, tidings: Tidings) {
        match tidings {
            Tidings::Nodes(nodes) => self.handle_nodes(cx, nodes),
            Tidings::Shared { own, changes } => self.handle_shared(cx, own, changes),
            Tidings::Bequest(changes) => {
                let mut leftovers = Leftovers::of_node();
                changes.into_iter().for_each(|change| self.restore(cx, &mut leftovers, change));
                self.resume(cx, leftovers);
            }
        }
    }
}
