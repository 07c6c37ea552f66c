//! The side that subscribes (RFC 6665 §4.1).

use std::time::{Duration, Instant};

use super::{
    Agent, Incoming, Owner, SubscriptionEvent, SubscriptionKey, Usage,
    notifier::{Role, Subscription},
};
use crate::{
    Contact, Content, Flow, Method, Outcome, Outgoing, Reply, StatusCode, delta_seconds,
    dialog::Dialog, split_params, syntax::is_token,
};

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
        let dialog = Dialog::proposed(&outgoing, &mut self.core.tokens);
        let (tag, role) = (dialog.local_tag, Role::Subscriber { accepted: false });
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
        let Some(Subscription { dialog, role: Role::Subscriber { accepted }, .. }) =
            self.subscriptions.get_mut(key)
        else {
            return;
        };
        let is_first = !std::mem::replace(accepted, true);
        match (outcome, flow) {
            (Outcome::Response(response), Some(flow)) if response.status() < 300 => {
                if !dialog.is_established() {
                    *dialog = dialog.answered_by(&response, flow);
                }
                self.expire_after(now, key, response.expires().unwrap_or(0));
                if is_first {
                    self.report(key, SubscriptionEvent::Accepted(response));
                }
            }
            (outcome, _) if is_first => {
                self.report(key, SubscriptionEvent::Refused(outcome));
                self.remove_subscription(key);
            }
            _ => self.lose_subscription(key),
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
        } else if let Some(expires) = params.get("expires").and_then(delta_seconds) {
            self.expire_after(now, key, expires);
        }
        self.report(key, SubscriptionEvent::Notified { notify, terminated });
    }

    /// Leaves time for the last NOTIFY, as timer N does.
    fn expire_after(&mut self, now: Instant, key: SubscriptionKey, expires: u32) {
        let wait = Duration::from_secs(expires.into()) + self.core.settings.timing.timeout();
        self.expire_at(key, Some(now + wait));
    }

    fn send_subscribe(
        &mut self,
        now: Instant,
        key: SubscriptionKey,
        content: Content,
        expires: u32,
    ) {
        let Some(subscription) = self.subscriptions.get_mut(key) else { return };
        let content = content.header("Event", &subscription.event).header("Expires", expires);
        let envelope = subscription.dialog.next(Method::SUBSCRIBE, Some(&subscription.contact));
        self.core.send(now, Some(Owner::Subscribe(key)), &envelope, &content);
    }
}
