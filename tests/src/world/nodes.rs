//! Systems of several nodes. The world plays PostgreSQL: it keeps the log, and names the heirs.

use std::{cell::RefCell, collections::BTreeMap, net::IpAddr, rc::Rc};

use muster::config::Config;
use muster_bodies::Service;
use muster_system::{Change, Membership, Node, NodeId, Position, Serial, Tidings};

use super::World;
use crate::{disk::Disk, node};

#[derive(Debug, Default)]
pub(super) struct Cluster {
    log: Vec<(NodeId, Position, Vec<Change>)>,
    members: BTreeMap<String, Member>,
    joined: u8,
}

#[derive(Debug)]
struct Member {
    node: Node,
    /// How much of the log it has been told.
    told: usize,
    is_deaf: bool,
}

impl World {
    /// Starts a node called `name`. All nodes of a world are one system.
    pub fn start_node(&mut self, name: &str, file: &str) {
        let config = Config::parse("the scene", file).unwrap_or_else(|error| panic!("{error}"));
        self.cluster.joined += 1;
        let (slot, listeners) = (self.cluster.joined, config.engine.sip.listeners.clone());
        let (id, address) = (NodeId(slot.into()), listeners[0].address.ip());
        let membership = Membership { id, slot, last_serial: Serial(0), secret: [9; 32] };
        let disk = Disk::new(&config.engine.system.domain, config.store.retention);
        let disk = Rc::new(RefCell::new(disk));
        self.disks.insert(name.into(), disk.clone());
        self.names.insert(name.into(), address);
        let start = (self.tokens.fork(), self.clock, Some(membership));
        self.nodes.insert(address, node::Node::server(self.now, config, start, disk));
        let member =
            Member { node: Node { id, listeners, tls_name: None }, told: 0, is_deaf: false };
        self.cluster.members.insert(name.into(), member);
        self.call_the_roll();
    }

    /// Gives `heir` what the node `gone` has stored, and tells every node that it is gone.
    pub fn bequeath(&mut self, gone: &str, heir: &str) {
        self.cluster.members.remove(gone);
        let mut changes = Vec::new();
        let loaded =
            self.disks[gone].borrow_mut().store.load(self.clock.date(self.now), |change| {
                changes.extend(Some(change).filter(|it| !it.is_shared()));
            });
        loaded.unwrap();
        self.engine(heir, |engine, now| engine.handle_tidings(now, Tidings::Bequest(changes)));
        self.call_the_roll();
    }

    /// Keeps the log from a node, or lets it catch up.
    pub fn set_deaf(&mut self, name: &str, is_deaf: bool) {
        self.cluster.members.get_mut(name).unwrap().is_deaf = is_deaf;
        self.settle(self.names[name]);
    }

    /// Puts what has been committed into the log, and tells one node of it. Returns where that is.
    pub(super) fn spread_the_log(&mut self) -> Option<IpAddr> {
        let Cluster { log, members, .. } = &mut self.cluster;
        for (name, member) in &*members {
            let committed = std::mem::take(&mut self.disks[name].borrow_mut().shared);
            log.extend(committed.into_iter().map(|(at, all)| (member.node.id, at, latest(all))));
        }
        let (name, member) = members.iter_mut().find(|(name, member)| {
            !member.is_deaf
                && member.told < log.len()
                && self.nodes.contains_key(&self.names[*name])
        })?;
        let (writer, position, changes) = log[member.told].clone();
        member.told += 1;
        let (own, name, now) =
            ((writer == member.node.id).then_some(position), name.clone(), self.now);
        self.server(&name).engine.handle_tidings(now, Tidings::Shared { own, changes });
        Some(self.names[&name])
    }

    fn call_the_roll(&mut self) {
        let all = Vec::from_iter(
            self.cluster.members.iter().map(|(name, it)| (name.clone(), it.node.clone())),
        );
        for (name, own) in &all {
            let others =
                all.iter().map(|(_, node)| node.clone()).filter(|node| node != own).collect();
            self.engine(name, |engine, now| engine.handle_tidings(now, Tidings::Nodes(others)));
        }
    }
}

/// The last change to each row, in the order of the tables.
fn latest(changes: Vec<Change>) -> Vec<Change> {
    let keyed = |change: Change| {
        let key = match &change {
            Change::User(user, _) => (0, user.clone(), false),
            Change::Bindings(user, _) => (1, user.clone(), false),
            Change::Publications(user, _) => (2, user.clone(), false),
            Change::Aliases(user, service, _) => (3, user.clone(), *service == Service::Mcptt),
            Change::Point(user, _) => (4, user.clone(), false),
            Change::Cell(user, _) => (5, user.clone(), false),
            other => panic!("{other:?} is not shared"),
        };
        (key, change)
    };
    let mut rows = BTreeMap::new();
    rows.extend(changes.into_iter().map(keyed));
    rows.into_values().collect()
}
