//! Keeps our participating function in the path of a user's subscription to a partner's session
//! (TS 24.379 §10.1.3.3).

use std::{
    collections::{BTreeMap, HashMap},
    time::{Duration, Instant},
};

use muster_sip::{
    Contact, Content, Incoming, Reply, SubscriptionEvent, SubscriptionKey, TimerQueue,
};
use muster_system::{Context, McRequest, Role};

use crate::{
    Forwarding,
    forwarding::{own_contact, relayed},
};

const MAX_RELAYS: usize = 100_000;
/// Ours is renewed halfway through this many seconds, which is how we notice a partner that has
/// lost it. A user's own may last for ever.
const LEASE: u32 = 3600;
const RENEWAL: Duration = Duration::from_secs(LEASE as u64 / 2);

/// The subscriptions that pass through this system.
#[derive(Debug, Default)]
pub struct SubscriptionRelay {
    /// By our subscription to the partner.
    relays: BTreeMap<SubscriptionKey, Relay>,
    /// From the user's subscription to ours.
    upstream: HashMap<SubscriptionKey, SubscriptionKey>,
    timers: TimerQueue<SubscriptionKey>,
}

#[derive(Debug)]
struct Relay {
    user: Downstream,
    contact: Contact,
    headers: Content,
    /// Whether the partner has been asked for its last NOTIFY.
    ending: bool,
    renewal: Option<Instant>,
}

#[derive(Debug)]
enum Downstream {
    /// The partner has not decided yet.
    Waiting(Box<Incoming>),
    Accepted(SubscriptionKey),
}

impl SubscriptionRelay {
    /// Hands our user's SUBSCRIBE to a partner.
    pub fn forward(
        &mut self,
        cx: &mut Context<'_>,
        request: &McRequest,
        forwarding: &Forwarding,
    ) -> Result<(), Reply> {
        if self.relays.len() >= MAX_RELAYS {
            return Err(Reply::new(500)
                .warning("too many subscriptions")
                .header("Retry-After", 30));
        }
        let subscribe = &request.incoming.request;
        let (event, expires) =
            (subscribe.get("Event").unwrap_or_default(), subscribe.expires().unwrap_or(3600));
        let contact = own_contact(forwarding.icsi);
        let key = cx.sip.subscribe(
            cx.now,
            contact.clone(),
            forwarding.outgoing(cx.system),
            event,
            expires.min(LEASE),
        );
        let user = Downstream::Waiting(Box::new(request.incoming.clone()));
        let headers = cx.system.headers(forwarding.icsi, Role::Participating);
        let mut relay = Relay { user, contact, headers, ending: expires == 0, renewal: None };
        self.timers.set(key, &mut relay.renewal, Some(cx.now + RENEWAL));
        self.relays.insert(key, relay);
        Ok(())
    }

    /// Whether a subscription is one side of a relay.
    pub fn owns(&self, key: SubscriptionKey) -> bool {
        self.relays.contains_key(&key) || self.upstream.contains_key(&key)
    }

    /// Does on the other side what happened on this one.
    pub fn handle_event(
        &mut self,
        cx: &mut Context<'_>,
        key: SubscriptionKey,
        event: SubscriptionEvent,
    ) {
        let ours = self.upstream.get(&key).copied().unwrap_or(key);
        let Some(relay) = self.relays.get_mut(&ours) else { return };
        match event {
            SubscriptionEvent::Ready => {}
            SubscriptionEvent::Refreshed(expires) => {
                cx.sip.resubscribe(cx.now, ours, expires.min(LEASE))
            }
            SubscriptionEvent::Expired => relay.unsubscribe(cx, ours),
            SubscriptionEvent::Accepted(_) => drop(self.upstream.insert(relay.accept(cx), ours)),
            SubscriptionEvent::Notified { notify, terminated } => {
                let (user, content) = (relay.accept(cx), relay.headers.clone().copy_body(&notify));
                self.upstream.insert(user, ours);
                match terminated {
                    Some(reason) => self.end(cx, ours, &reason, content),
                    None => cx.sip.notify(cx.now, user, content),
                }
            }
            SubscriptionEvent::Refused(outcome) => {
                if let Downstream::Waiting(incoming) = &relay.user {
                    cx.sip.respond(cx.now, incoming.key, relayed(&outcome));
                }
                self.end(cx, ours, "rejected", Content::default());
            }
            SubscriptionEvent::Gone => {
                relay.unsubscribe(cx, ours);
                self.end(cx, ours, "noresource", Content::default());
            }
        }
    }

    /// Renews our subscriptions that are due.
    pub fn handle_timeout(&mut self, cx: &mut Context<'_>) {
        while let Some(key) = self.timers.pop_due(cx.now) {
            if let Some(relay) = self.relays.get_mut(&key).filter(|relay| !relay.ending) {
                cx.sip.resubscribe(cx.now, key, LEASE);
                self.timers.set(key, &mut relay.renewal, Some(cx.now + RENEWAL));
            }
        }
    }

    /// When a renewal is next due.
    pub fn next_deadline(&self) -> Option<Instant> {
        self.timers.next_deadline()
    }

    /// Ends every subscription.
    pub fn shut_down(&mut self, cx: &mut Context<'_>) {
        while let Some((&key, relay)) = self.relays.iter_mut().next() {
            relay.unsubscribe(cx, key);
            self.end(cx, key, "noresource", Content::default());
        }
    }

    /// How many subscriptions pass through.
    pub fn count(&self) -> usize {
        self.relays.len().max(self.upstream.len())
    }

    fn end(&mut self, cx: &mut Context<'_>, ours: SubscriptionKey, reason: &str, content: Content) {
        let Some(mut relay) = self.relays.remove(&ours) else { return };
        self.timers.set(ours, &mut relay.renewal, None);
        match relay.user {
            Downstream::Accepted(user) => {
                self.upstream.remove(&user);
                cx.sip.terminate(cx.now, user, reason, content);
            }
            Downstream::Waiting(incoming) => {
                let reply = Reply::new(480).warning("the partner's subscription has ended");
                cx.sip.respond(cx.now, incoming.key, reply);
            }
        }
    }
}

impl Relay {
    /// The partner's 2xx or its first NOTIFY, whichever comes first, shows that it has accepted.
    fn accept(&mut self, cx: &mut Context<'_>) -> SubscriptionKey {
        let key = match &self.user {
            Downstream::Waiting(incoming) => {
                cx.sip.take_subscription(cx.now, incoming, self.contact.clone())
            }
            Downstream::Accepted(key) => *key,
        };
        self.user = Downstream::Accepted(key);
        key
    }

    fn unsubscribe(&mut self, cx: &mut Context<'_>, ours: SubscriptionKey) {
        if !std::mem::replace(&mut self.ending, true) {
            cx.sip.resubscribe(cx.now, ours, 0);
        }
    }
}
