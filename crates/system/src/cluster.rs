//! What the nodes of one system know of each other. `docs/cluster.md` describes them.

use std::fmt;

use muster_sip::Listener;

use crate::{Change, Position, Serial};

/// Names one run of a node. No other run ever has the same.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct NodeId(pub i64);

/// Another node.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Node {
    /// Its name.
    pub id: NodeId,
    /// Where it takes SIP.
    pub listeners: Vec<Listener>,
    /// The name in its certificate, if that is not its address.
    pub tls_name: Option<String>,
}

/// What a node is given when it joins.
#[derive(Clone, Copy)]
pub struct Membership {
    /// Its name.
    pub id: NodeId,
    /// The last octet of its serials, which no other running node has.
    pub slot: u8,
    /// The highest serial so far.
    pub last_serial: Serial,
    /// The key with which the nodes sign.
    pub secret: [u8; 32],
}

/// What the store tells a node, in order.
#[derive(Debug)]
pub enum Tidings {
    /// These are the other nodes now. What a missing one held has been bequeathed.
    Nodes(Vec<Node>),
    /// Changes to users, in the one order in which every node is told them.
    Shared {
        /// How far this node's journal had got, if they are its own.
        own: Option<Position>,
        /// The changes.
        changes: Vec<Change>,
    },
    /// Rows of a node that is gone, in the order of their tables. They are this node's now.
    Bequest(Vec<Change>),
}

impl fmt::Display for NodeId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// The secret stays out of logs.
impl fmt::Debug for Membership {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Membership").field("id", &self.id).finish_non_exhaustive()
    }
}
