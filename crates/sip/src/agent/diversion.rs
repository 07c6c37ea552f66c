//! Requests that another agent answers in this one's place.

use std::{
    collections::{HashMap, VecDeque},
    sync::Arc,
    time::Instant,
};

use super::{Agent, Incoming};
use crate::{ClientKey, Flow, Request, ServerKey, Tokens};

/// A retransmission, ACK or CANCEL of a request that was [diverted](Agent::divert).
#[derive(Debug)]
pub struct Sequel {
    /// What the application said of where that request went.
    pub label: i64,
    /// Where this one came from. Nothing has been checked of that.
    pub flow: Flow,
    /// The message.
    pub request: Request,
}

#[derive(Debug, Default)]
pub(super) struct Diversions {
    /// By Call-ID, From tag and CSeq number.
    labels: HashMap<Arc<str>, i64>,
    /// All have one lifetime, so they expire in this order.
    expiries: VecDeque<(Instant, Arc<str>)>,
    sequels: VecDeque<Sequel>,
}

impl Agent {
    /// Ends a request's transaction without an answer. What follows it comes as a [`Sequel`].
    pub fn divert(&mut self, now: Instant, incoming: &Incoming, label: i64) {
        self.core.servers.forget(incoming.key);
        let identity = Arc::<str>::from(identity(&incoming.request));
        // An INVITE may ring for one time-out, and its failure be repeated for another.
        let expiry = now + self.core.settings.timing.timeout() * 2;
        self.diversions.labels.insert(identity.clone(), label);
        self.diversions.expiries.push_back((expiry, identity));
    }

    /// Whether a request still waits for its final response.
    pub fn is_open(&self, key: ServerKey) -> bool {
        self.core.servers.is_open(key)
    }

    /// The next request that belongs to a diverted one.
    pub fn poll_sequel(&mut self) -> Option<Sequel> {
        self.diversions.sequels.pop_front()
    }

    /// Takes a request that has come on `flow` by another way than the transports.
    pub fn handle_diverted(&mut self, now: Instant, flow: Flow, request: Request) {
        self.diversions.labels.remove(&*identity(&request));
        self.handle_request(now, flow, request.within(&self.core.settings));
    }

    /// Stops sending a request of [`Agent::request`]. It has no outcome.
    pub fn withdraw(&mut self, key: ClientKey) {
        self.core.clients.abandon(key);
    }

    /// Has every agent with this key make the same [signatures](Agent::seal).
    pub fn share_seal(&mut self, key: [u8; 32]) {
        self.core.sealer = Some(Tokens::from_seed(key));
    }
}

impl Diversions {
    /// Sets a sequel aside, and returns any other request.
    pub(super) fn unless_sequel(&mut self, flow: Flow, request: Request) -> Option<Request> {
        let label = (!self.labels.is_empty()).then(|| self.labels.get(&*identity(&request)));
        let Some(&label) = label.flatten() else { return Some(request) };
        self.sequels.push_back(Sequel { label, flow, request });
        None
    }

    pub(super) fn handle_timeout(&mut self, now: Instant) {
        while let Some((_, identity)) = self.expiries.pop_front_if(|(expiry, _)| *expiry <= now) {
            self.labels.remove(&identity);
        }
    }

    pub(super) fn next_deadline(&self) -> Option<Instant> {
        self.expiries.front().map(|(expiry, _)| *expiry)
    }

    pub(super) fn len(&self) -> usize {
        self.expiries.len()
    }
}

fn identity(request: &Request) -> String {
    format!("{}\n{}\n{}", request.call_id(), request.from_tag(), request.cseq())
}
