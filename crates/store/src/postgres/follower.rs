//! Gives the engine, in order, what the other nodes have written and what they have left behind.

use std::{
    collections::BTreeMap,
    sync::{Arc, atomic::Ordering::Relaxed},
};

use muster_system::{Change, Node, NodeId, Position, Tidings};
use tokio::sync::mpsc;

use super::{
    PAGE, PATIENCE,
    bequest::{self, Rest},
    cluster::{Roll, Shared},
    line::{Line, Result},
    log,
};
use crate::{Select, StoreError, Table, decode};

/// The most changes to users in one step of the engine.
const STEP: usize = 1000;

pub(super) struct Follower {
    shared: Arc<Shared>,
    line: Line,
    engine: mpsc::Sender<Tidings>,
    nodes: Vec<Node>,
    bequests: BTreeMap<NodeId, Rest>,
}

impl Follower {
    pub(super) fn new(shared: Arc<Shared>, line: Line, engine: mpsc::Sender<Tidings>) -> Self {
        Self { shared, line, engine, nodes: Vec::new(), bequests: BTreeMap::new() }
    }

    /// Each beat wakes it, so whatever fails is tried again, and nothing rests on a notification.
    pub(super) async fn run(mut self) {
        let mut last_cause = String::new();
        loop {
            self.shared.wake_follower.notified().await;
            if !self.shared.is_serving.load(Relaxed) {
                continue;
            }
            let cause = self.catch_up().await.err().map(|it| it.to_string()).unwrap_or_default();
            if !cause.is_empty() && cause != last_cause {
                tracing::warn!(cause, "cannot follow the other nodes");
            }
            last_cause = cause;
        }
    }

    async fn catch_up(&mut self) -> Result<()> {
        let Roll { nodes, inherited } = self.shared.roll.borrow().clone();
        if nodes != self.nodes {
            self.nodes.clone_from(&nodes);
            tracing::info!(others = nodes.len(), "the nodes have changed");
            self.tell(Tidings::Nodes(nodes)).await?;
        }
        while self.read_log().await? {}
        if self.shared.wants_all.swap(false, Relaxed) {
            self.read_all().await.inspect_err(|_| self.shared.wants_all.store(true, Relaxed))?;
        }
        for node in inherited {
            self.take_over(node).await?;
        }
        Ok(())
    }

    /// Returns whether there may be more.
    async fn read_log(&self) -> Result<bool> {
        let (own, mut last) = (self.shared.id, self.shared.applied.load(Relaxed));
        let entries =
            self.line.run(PATIENCE, |it| async move { log::after(&it, last).await }).await?;
        let is_awaited = entries.iter().any(|entry| entry.is_awaited && entry.node != own);
        let is_full = entries.len() == log::PAGE;
        for entry in entries {
            self.share((entry.node == own).then_some(entry.position), entry.changes).await?;
            self.shared.wants_all.fetch_or(entry.number != last + 1, Relaxed);
            last = entry.number;
            self.shared.applied.store(last, Relaxed);
        }
        if is_awaited {
            self.execute(format!("SELECT pg_notify(current_schema(), 'applied {own} {last}')"))
                .await?;
        }
        Ok(is_full)
    }

    async fn read_all(&self) -> Result<()> {
        for table in Table::ALL.into_iter().filter(|table| table.is_shared()) {
            let mut next = Some(Select::new(table, PAGE));
            while let Some(select) = next {
                let page = self.line.page(&select, "true").await?;
                let changes = page.iter().filter_map(|row| decode::change(table, row));
                self.share(None, changes.collect()).await?;
                next = select.after_page(&page);
            }
        }
        Ok(())
    }

    /// One portion in each turn, so that the log is read in between.
    async fn take_over(&mut self, node: NodeId) -> Result<()> {
        let rest = self.bequests.get(&node).cloned().unwrap_or_default();
        if matches!(rest, Rest::Nothing) {
            return Ok(());
        }
        let (changes, rest) = bequest::read(&self.line, node, rest).await?;
        if !changes.is_empty() {
            self.tell(Tidings::Bequest(changes)).await?;
        }
        if matches!(rest, Rest::Nothing) {
            let settle = format!("UPDATE nodes SET is_settled = true WHERE node = {node}");
            self.execute(format!("{settle}; SELECT pg_notify(current_schema(), 'nodes')")).await?;
        }
        self.bequests.insert(node, rest);
        self.shared.wake_follower.notify_one();
        Ok(())
    }

    async fn share(&self, own: Option<Position>, changes: Vec<Change>) -> Result<()> {
        let mut rest = changes.into_iter();
        while rest.len() > 0 {
            self.tell(Tidings::Shared { own, changes: rest.by_ref().take(STEP).collect() }).await?;
        }
        Ok(())
    }

    async fn tell(&self, tidings: Tidings) -> Result<()> {
        self.engine
            .send(tidings)
            .await
            .map_err(|_| StoreError::Database("the node has stopped".into()))
    }

    async fn execute(&self, sql: String) -> Result<()> {
        self.line.run(PATIENCE, |it| async move { Ok(it.batch_execute(&sql).await?) }).await
    }
}
