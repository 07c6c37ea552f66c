//! The side that subscribes (RFC 6665 §4.1).

use std::time::{Duration, Instant};

use super::{
    Agent, Incoming, Owner, SubscriptionEvent, SubscriptionKey, Usage,
    notifier::{Role, Subscription, is_fatal},
};
use crate::{
    Contact, Content, Flow, Method, Outcome, Outgoing, Reply, StatusCode, delta_seconds,
    dialog::Dialog, split_params, syntax::is_token,
};

#[derive(Debug, Default)]
pub(super) struct Subscriber {
    accepted: bool,
    /// The seconds that our last SUBSCRIBE asked for; the notifier may only shorten them.
    asked: u32,
    /// Whether a NOTIFY has come since that SUBSCRIBE.
    notified: bool,
    expiry: Option<Instant>,
}

impl Subscriber {
    fn grant(&mut self, now: Instant, seconds: Option<u32>) -> Instant {
        let seconds = seconds.map_or(self.asked, |granted| granted.min(self.asked));
        *self.expiry.insert(now + Duration::from_secs(seconds.into()))
    }
}

impl Agent {
    /// Subscribes to the package `event` for `expires` seconds; 0 fetches its state once.
    pub fn subscribe(
        &mut self,
        now: Instant,
        contact: Contact,
        outgoing: Outgoing<'_>,
        event: &str,
        expires: u32,
    ) -> SubscriptionKey {
        let dialog = Dialog::proposed(&outgoing, &self.core.settings, &mut self.core.tokens);
        let (tag, role) = (dialog.local_tag, Role::Subscriber(Subscriber::default()));
        let subscription =
            Subscription { dialog, contact, event: event.into(), deadline: None, role };
        let key = self.subscriptions.insert(subscription);
        self.dialogs.insert(tag, Usage::Subscription(key));
        self.send_subscribe(now, key, outgoing.content, expires);
        key
    }

    /// Refreshes a subscription, or with 0 ends it; the last NOTIFY still comes.
    pub fn resubscribe(&mut self, now: Instant, key: SubscriptionKey, expires: u32) {
        match self.subscriptions.get(key).map(|subscription| subscription.dialog.is_established()) {
            Some(true) => self.send_subscribe(now, key, Content::default(), expires),
            // Without a dialog there is nothing to send; a NOTIFY will get 481, which ends it.
            Some(false) if expires == 0 => self.lose_subscription(key),
            _ => {}
        }
    }

    pub(super) fn handle_subscribe_outcome(
        &mut self,
        now: Instant,
        key: SubscriptionKey,
        outcome: Outcome,
        flow: Option<Flow>,
    ) {
        let Some(Subscription { dialog, role: Role::Subscriber(subscriber), .. }) =
            self.subscriptions.get_mut(key)
        else {
            return;
        };
        let is_first = !std::mem::replace(&mut subscriber.accepted, true);
        match (outcome, flow) {
            (Outcome::Response(response), Some(flow)) if response.status() < 300 => {
                if !dialog.is_established() {
                    *dialog = dialog.answered_by(&response, flow);
                } else if !is_first {
                    dialog.refresh_target(&response, None);
                }
                let expiry = subscriber.grant(now, response.expires());
                // Timer N (§4.1.2.4): without a NOTIFY there is no subscription.
                let from = if subscriber.notified { expiry } else { now };
                self.await_notify(key, from);
                if is_first {
                    self.report(key, SubscriptionEvent::Accepted(response));
                }
            }
            (outcome, _) if is_first => {
                self.report(key, SubscriptionEvent::Refused(outcome));
                self.remove_subscription(key);
            }
            // §4.1.2.2: after any other failure it lasts as long as it was granted before.
            (outcome, _) if is_fatal(&outcome) || subscriber.asked == 0 => {
                self.lose_subscription(key)
            }
            _ => {}
        }
    }

    pub(super) fn handle_notify(&mut self, now: Instant, key: SubscriptionKey, incoming: Incoming) {
        self.core.respond(now, incoming.key, Reply::new(StatusCode::OK));
        let notify = incoming.request;
        let (state, params) = split_params(notify.get("Subscription-State").unwrap_or_default());
        let reason = params.get("reason").filter(|reason| is_token(reason)).unwrap_or_default();
        let terminated = state.eq_ignore_ascii_case("terminated").then(|| reason.to_owned());
        if terminated.is_some() {
            self.remove_subscription(key);
        } else if let Some(Subscription { role: Role::Subscriber(subscriber), .. }) =
            self.subscriptions.get_mut(key)
        {
            let expires = params.get("expires").and_then(delta_seconds);
            let known = subscriber.expiry.filter(|_| expires.is_none());
            let expiry = known.unwrap_or_else(|| subscriber.grant(now, expires));
            subscriber.notified = true;
            self.await_notify(key, expiry);
        }
        self.report(key, SubscriptionEvent::Notified { notify, terminated });
    }

    /// Gives the subscription up unless the NOTIFY that is due at `due` comes within 64·T1.
    fn await_notify(&mut self, key: SubscriptionKey, due: Instant) {
        self.expire_at(key, Some(due + self.core.settings.timing.timeout()));
    }

    fn send_subscribe(
        &mut self,
        now: Instant,
        key: SubscriptionKey,
        content: Content,
        expires: u32,
    ) {
        let Some(subscription) = self.subscriptions.get_mut(key) else { return };
        let Role::Subscriber(subscriber) = &mut subscription.role else { return };
        (subscriber.asked, subscriber.notified) = (expires, false);
        let content = content.header("Event", &subscription.event).header("Expires", expires);
        let envelope = subscription.dialog.next(Method::SUBSCRIBE, Some(&subscription.contact));
        self.core.send(now, Some(Owner::Subscribe(key)), &envelope, &content);
    }
}
