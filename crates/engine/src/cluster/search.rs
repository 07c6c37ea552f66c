//! Offers a request to the other nodes in turn, until one keeps what it is about.
//!
//! That needs no table of who keeps what, so it is never out of date and works without the store.

use std::{
    collections::{BTreeMap, HashMap},
    time::{Duration, Instant},
};

use muster_bodies::GroupId;
use muster_sip::{ClientKey, Incoming, Outcome, Reply, Sequel, StatusCode, TimerQueue};
use muster_system::{Context, McRequest, Node, NodeId, Sender, shutting_down};

use super::{handover, keeper};
use crate::engine::Procedures;

/// Long enough for a dead node to be found out, and its groups and messages to get an heir.
const PATIENCE: Duration = Duration::from_secs(4);
/// For how long a node is left out after that.
const SILENCE: Duration = Duration::from_secs(10);

#[derive(Debug)]
pub(crate) struct Searches {
    pub(crate) own: NodeId,
    nodes: Vec<Node>,
    silent_until: HashMap<NodeId, Instant>,
    /// By the handover that is out. Each holds a transaction, so their limit is that one.
    open: BTreeMap<ClientKey, Search>,
    pub(crate) timers: TimerQueue<ClientKey>,
}

#[derive(Debug)]
struct Search {
    incoming: Incoming,
    /// The last is the one that is being asked.
    asked: Vec<NodeId>,
    /// Held meanwhile, so that of two nodes which are proposed one ID at once neither gives it out.
    proposed: Option<GroupId>,
    deadline: Option<Instant>,
}

impl Searches {
    pub(crate) fn new(own: NodeId) -> Self {
        let (nodes, silent_until, open, timers) = Default::default();
        Self { own, nodes, silent_until, open, timers }
    }

    pub(crate) fn has_others(&self) -> bool {
        !self.nodes.is_empty()
    }

    pub(crate) fn shut_down(&mut self, cx: &mut Context<'_>) {
        for key in Vec::from_iter(self.open.keys().copied()) {
            if let Some(search) = self.take(cx, key) {
                search.proposed.inspect(|group| cx.group_ids.release(group));
                cx.sip.respond(cx.now, search.incoming.key, shutting_down());
            }
        }
    }

    /// A request whose node has gone is served anew.
    pub(crate) fn handle_sequel(
        &self,
        cx: &mut Context<'_>,
        Sequel { label, flow, request }: Sequel,
    ) {
        match self.nodes.iter().find(|node| node.id == NodeId(label)) {
            Some(node) => _ = handover::send(cx, node, flow, &request),
            None => cx.sip.handle_diverted(cx.now, flow, request),
        }
    }

    /// Gives the search back if nobody is left to ask.
    fn ask_next(&mut self, cx: &mut Context<'_>, mut search: Search) -> Option<Search> {
        self.silent_until.retain(|_, until| *until > cx.now);
        for node in &self.nodes {
            if search.asked.contains(&node.id) || self.silent_until.contains_key(&node.id) {
                continue;
            }
            search.asked.push(node.id);
            let Incoming { flow, request, .. } = &search.incoming;
            if let Some(key) = handover::send(cx, node, *flow, request) {
                self.timers.set(key, &mut search.deadline, Some(cx.now + PATIENCE));
                self.open.insert(key, search);
                return None;
            }
        }
        Some(search)
    }

    fn take(&mut self, cx: &mut Context<'_>, key: ClientKey) -> Option<Search> {
        let mut search = self.open.remove(&key)?;
        self.timers.set(key, &mut search.deadline, None);
        cx.sip.withdraw(key);
        Some(search)
    }
}

impl Procedures {
    /// Looks for the node that keeps what `request` is about. If none does, it is served here.
    pub(crate) fn search(&mut self, cx: &mut Context<'_>, request: McRequest, sender: &Sender) {
        let proposed = keeper::proposed_group(cx, &request, sender);
        proposed.iter().for_each(|group| cx.group_ids.reclaim(group));
        let mut incoming = request.incoming;
        incoming.request.mark_routed();
        self.go_on(cx, Search { incoming, asked: Vec::new(), proposed, deadline: None });
    }

    /// Answers `outer` and returns true, if it is another node's handover.
    pub(crate) fn handle_handover(&mut self, cx: &mut Context<'_>, outer: &Incoming) -> bool {
        let inner = self.searches.as_ref().and_then(|it| handover::open(cx, it.own, outer));
        let Some(inner) = inner else { return false };
        let is_kept = |(request, addressee, sender)| self.keeps(cx, &request, &addressee, &sender);
        let is_ours = !inner.request.is_routed()
            || self.classify(cx, inner.clone()).ok().and_then(is_kept) == Some(true);
        let verdict = if is_ours { handover::TAKEN } else { handover::UNKNOWN };
        let reply = Reply::new(StatusCode::OK).header(handover::HEADER, verdict);
        cx.sip.respond(cx.now, outer.key, reply);
        if is_ours {
            cx.sip.handle_diverted(cx.now, inner.flow, inner.request);
        }
        true
    }

    /// Takes the end of a request, if it was a handover. A node that fails is waited for, since
    /// its heir may be the one to ask.
    pub(crate) fn handle_verdict(
        &mut self,
        cx: &mut Context<'_>,
        key: ClientKey,
        outcome: &Outcome,
    ) -> bool {
        let verdict = self.searches.as_mut().and_then(|searches| {
            let is_taken = handover::verdict(outcome.response()?)?;
            Some((searches.take(cx, key)?, is_taken))
        });
        match verdict {
            Some((search, true)) => {
                search.proposed.inspect(|group| cx.group_ids.release(group));
                search.asked.last().inspect(|node| cx.sip.divert(cx.now, &search.incoming, node.0));
            }
            Some((search, false)) => self.go_on(cx, search),
            None => return false,
        }
        true
    }

    pub(crate) fn handle_search_timeout(&mut self, cx: &mut Context<'_>) {
        while let Some(searches) = &mut self.searches
            && let Some(key) = searches.timers.pop_due(cx.now)
            && let Some(search) = searches.take(cx, key)
        {
            if let Some(&node) = search.asked.last()
                && searches.silent_until.insert(node, cx.now + SILENCE).is_none()
            {
                tracing::warn!(%node, "a node does not answer");
            }
            self.go_on(cx, search);
        }
    }

    /// A search that waits for a node which has gone starts again: any other may be its heir.
    pub(super) fn handle_nodes(&mut self, cx: &mut Context<'_>, nodes: Vec<Node>) {
        let Some(searches) = &mut self.searches else { return };
        let is_there = |id: &NodeId| nodes.iter().any(|node| node.id == *id);
        let stuck = searches.open.iter().filter(|(_, it)| !it.asked.last().is_some_and(is_there));
        let stuck = Vec::from_iter(stuck.map(|(key, _)| *key));
        searches.nodes = nodes;
        for search in Vec::from_iter(stuck.into_iter().filter_map(|key| searches.take(cx, key))) {
            self.go_on(cx, Search { asked: Vec::new(), ..search });
        }
    }

    fn go_on(&mut self, cx: &mut Context<'_>, search: Search) {
        // It has been cancelled.
        if !cx.sip.is_open(search.incoming.key) {
            return search.proposed.iter().for_each(|group| cx.group_ids.release(group));
        }
        let Some(search) = self.searches.as_mut().and_then(|it| it.ask_next(cx, search)) else {
            return;
        };
        search.proposed.inspect(|group| cx.group_ids.release(group));
        let key = search.incoming.key;
        self.dispatch_admitted(cx, search.incoming)
            .unwrap_or_else(|refusal| cx.sip.respond(cx.now, key, refusal));
    }
}
