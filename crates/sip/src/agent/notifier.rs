//! Subscriptions (RFC 6665): their state, and the side that notifies.

use std::{
    collections::VecDeque,
    time::{Duration, Instant},
};

use super::{
    Agent, Event, Incoming, Owner, SubscriptionEvent, SubscriptionKey, Usage,
    screening::{no_dialog, not_in_this_dialog, out_of_order},
    subscriber::Subscriber,
};
use crate::{
    Contact, Content, Method, Outcome, Reply, Request, StatusCode, dialog::Dialog, split_params,
    writer,
};

/// A subscriber that falls further behind than this is told to subscribe anew.
const MAX_WAITING: usize = 64;
/// For a SUBSCRIBE without Expires (RFC 4575 §3.3, RFC 3856 §6.4).
const DEFAULT_EXPIRES: u32 = 3600;

#[derive(Debug)]
pub(super) struct Subscription {
    pub(super) dialog: Dialog,
    pub(super) contact: Contact,
    /// The Event header, which every NOTIFY repeats.
    pub(super) event: Box<str>,
    pub(super) deadline: Option<Instant>,
    pub(super) role: Role,
}

#[derive(Debug)]
pub(super) enum Role {
    Notifier(Notifier),
    Subscriber(Subscriber),
}

/// NOTIFYs go one at a time, so that they arrive in order.
#[derive(Debug, Default)]
pub(super) struct Notifier {
    in_flight: bool,
    waiting: VecDeque<Content>,
    /// The reason that the last of them gives.
    terminated: Option<Box<str>>,
}

impl Agent {
    /// Accepts a SUBSCRIBE for as long as it asks. The first NOTIFY is due at once; for a fetch,
    /// which is told by [`SubscriptionEvent::Expired`], that is the last one too.
    pub fn take_subscription(
        &mut self,
        now: Instant,
        incoming: &Incoming,
        contact: Contact,
    ) -> SubscriptionKey {
        let tag = self.core.servers.tag(incoming.key).unwrap_or(self.core.stateless_tag);
        let key = self.subscriptions.insert(Subscription {
            dialog: Dialog::answering(&incoming.request, incoming.flow, tag),
            contact,
            event: incoming.request.get("Event").unwrap_or_default().into(),
            deadline: None,
            role: Role::Notifier(Notifier::default()),
        });
        self.dialogs.insert(tag, Usage::Subscription(key));
        self.grant(now, key, incoming);
        key
    }

    /// Sends a NOTIFY after those before it, unless the subscription has expired.
    pub fn notify(&mut self, now: Instant, key: SubscriptionKey, content: Content) {
        if self.subscriptions.get(key).is_some_and(|subscription| subscription.deadline.is_some()) {
            self.enqueue(now, key, content, None);
        }
    }

    /// Sends the last NOTIFY. The key is dead at once.
    pub fn terminate(
        &mut self,
        now: Instant,
        key: SubscriptionKey,
        reason: &str,
        content: Content,
    ) {
        self.enqueue(now, key, content, Some(reason));
    }

    /// Whether a NOTIFY is unanswered, so that [`SubscriptionEvent::Ready`] is still to come.
    pub fn is_notifying(&self, key: SubscriptionKey) -> bool {
        let role = self.subscriptions.get(key).map(|subscription| &subscription.role);
        matches!(role, Some(Role::Notifier(notifier)) if notifier.in_flight)
    }

    pub(super) fn handle_subscription_request(
        &mut self,
        now: Instant,
        key: SubscriptionKey,
        incoming: Incoming,
    ) -> Result<(), Reply> {
        let request = &incoming.request;
        let subscription = self.subscriptions.get_mut(key).ok_or_else(no_dialog)?;
        let dialog = &mut subscription.dialog;
        let is_notify = request.method() == Method::NOTIFY;
        // RFC 6665 §4.1.3.
        if is_notify && !is_same_event(&subscription.event, request) {
            return Err(no_dialog());
        }
        if is_notify && !dialog.is_established() && dialog.call_id() == request.call_id() {
            *dialog = dialog.notified_by(request, incoming.flow);
        }
        if !dialog.matches(request) {
            return Err(no_dialog());
        }
        if !dialog.accept_cseq(request) {
            return Err(out_of_order());
        }
        match (&subscription.role, request.method()) {
            (Role::Subscriber(_), Method::NOTIFY) => {
                dialog.refresh_target(request, Some(incoming.flow));
                self.handle_notify(now, key, incoming);
            }
            (Role::Notifier(_), Method::SUBSCRIBE) if subscription.deadline.is_none() => {
                return Err(no_dialog());
            }
            // §4.5.2: a dialog holds one subscription.
            (Role::Notifier(_), Method::SUBSCRIBE)
                if !is_same_event(&subscription.event, request) =>
            {
                let cause = "this dialog belongs to another subscription";
                return Err(Reply::new(StatusCode::Forbidden).warning(cause));
            }
            (Role::Notifier(_), Method::SUBSCRIBE) => {
                dialog.refresh_target(request, Some(incoming.flow));
                if let expires @ 1.. = self.grant(now, key, &incoming) {
                    self.report(key, SubscriptionEvent::Refreshed(expires));
                }
            }
            _ => return Err(not_in_this_dialog(request)),
        }
        Ok(())
    }

    pub(super) fn handle_notify_outcome(
        &mut self,
        now: Instant,
        key: SubscriptionKey,
        outcome: &Outcome,
    ) {
        let Some(Subscription { role: Role::Notifier(notifier), .. }) =
            self.subscriptions.get_mut(key)
        else {
            return;
        };
        notifier.in_flight = false;
        if is_fatal(outcome) && notifier.terminated.is_some() {
            self.remove_subscription(key);
        } else if is_fatal(outcome) {
            self.lose_subscription(key);
        } else if notifier.waiting.is_empty() {
            self.report(key, SubscriptionEvent::Ready);
        } else {
            self.send_notify(now, key);
        }
    }

    pub(super) fn handle_subscription_timer(&mut self, key: SubscriptionKey) {
        let Some(subscription) = self.subscriptions.get_mut(key) else { return };
        subscription.deadline = None;
        match subscription.role {
            Role::Notifier(_) => self.report(key, SubscriptionEvent::Expired),
            Role::Subscriber(_) => self.lose_subscription(key),
        }
    }

    pub(super) fn expire_at(&mut self, key: SubscriptionKey, deadline: Option<Instant>) {
        if let Some(subscription) = self.subscriptions.get_mut(key) {
            self.timers.set(Usage::Subscription(key), &mut subscription.deadline, deadline);
        }
    }

    pub(super) fn report(&mut self, key: SubscriptionKey, event: SubscriptionEvent) {
        self.core.events.push_back(Event::Subscription(key, event));
    }

    pub(super) fn lose_subscription(&mut self, key: SubscriptionKey) {
        self.report(key, SubscriptionEvent::Gone);
        self.remove_subscription(key);
    }

    pub(super) fn remove_subscription(&mut self, key: SubscriptionKey) {
        self.expire_at(key, None);
        if let Some(subscription) = self.subscriptions.remove(key) {
            self.dialogs.remove(&subscription.dialog.local_tag);
        }
    }

    fn grant(&mut self, now: Instant, key: SubscriptionKey, incoming: &Incoming) -> u32 {
        let expires = incoming.request.expires().unwrap_or(DEFAULT_EXPIRES);
        let Incoming { request, flow, .. } = incoming;
        let contact = self.subscriptions.get(key).map(|subscription| {
            writer::answering_contact(&subscription.contact, request, *flow, &self.core.settings)
        });
        let reply = Reply::new(StatusCode::OK).header("Expires", expires).with(|content| {
            content
                .optional_header("Contact", contact)
                .copy_headers(&incoming.request, &["Record-Route"])
        });
        self.core.respond(now, incoming.key, reply);
        self.expire_at(key, (expires > 0).then(|| now + Duration::from_secs(expires.into())));
        if expires == 0 {
            self.report(key, SubscriptionEvent::Expired);
        }
        expires
    }

    fn enqueue(
        &mut self,
        now: Instant,
        key: SubscriptionKey,
        content: Content,
        reason: Option<&str>,
    ) {
        let Some(Subscription { role: Role::Notifier(notifier), .. }) =
            self.subscriptions.get_mut(key)
        else {
            return;
        };
        if notifier.terminated.is_some() {
            return;
        }
        if notifier.waiting.len() == MAX_WAITING && reason.is_none() {
            notifier.waiting.clear();
            self.report(key, SubscriptionEvent::Gone);
            return self.terminate(now, key, "deactivated", Content::default());
        }
        notifier.waiting.push_back(content);
        notifier.terminated = reason.map(Box::from);
        let idle = !notifier.in_flight;
        if reason.is_some() {
            self.expire_at(key, None);
        }
        if idle {
            self.send_notify(now, key);
        }
    }

    fn send_notify(&mut self, now: Instant, key: SubscriptionKey) {
        let Some(subscription) = self.subscriptions.get_mut(key) else { return };
        let Role::Notifier(notifier) = &mut subscription.role else { return };
        let Some(content) = notifier.waiting.pop_front() else { return };
        notifier.in_flight = true;
        let terminated = notifier.terminated.take_if(|_| notifier.waiting.is_empty());
        let state = match terminated.as_deref() {
            Some("") => "terminated".into(),
            Some(reason) => format!("terminated;reason={reason}"),
            None => {
                let left = subscription.deadline.unwrap_or(now).saturating_duration_since(now);
                format!("active;expires={}", left.as_secs().max(1))
            }
        };
        let content =
            content.header("Event", &subscription.event).header("Subscription-State", state);
        let envelope = subscription.dialog.next(Method::NOTIFY, Some(&subscription.contact));
        self.core.send(now, Some(Owner::Notify(key)), &envelope, &content);
        if terminated.is_some() {
            self.remove_subscription(key);
        }
    }
}

/// Whether a failed NOTIFY or refresh ends its subscription (RFC 6665 §4.1.2.2, §4.2.2).
pub(super) fn is_fatal(outcome: &Outcome) -> bool {
    outcome.response().is_none()
        || matches!(outcome.status(), 404 | 405 | 408 | 410 | 416 | 480..=485 | 489 | 501 | 604)
}

/// §8.2.1: the package and its `id` count. A request that names no event is taken to mean ours.
fn is_same_event(ours: &str, request: &Request) -> bool {
    let key = |event| {
        let (package, params) = split_params(event);
        (package, params.get("id"))
    };
    request.get("Event").is_none_or(|theirs| key(theirs) == key(ours))
}
