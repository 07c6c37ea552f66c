//! Carries alerts, cancellations and receipts. Each user gets one MESSAGE about a group at a time,
//! so none overtakes another, and the newest is repeated until one of the user's clients takes it.

use std::{
    collections::{BTreeMap, HashMap, VecDeque},
    sync::Arc,
    time::{Duration, Instant},
};

use muster_bodies::{GroupId, McId};
use muster_sip::{ClientKey, Method, Outcome, TimerQueue};
use muster_system::{Announcement, Context, Route, is_passing};

use crate::backoff::Backoff;

const FIRST_RETRY: Duration = Duration::from_secs(1);
/// How long a cancellation is repeated. An alert is repeated until it is cancelled.
const CANCELLATION_LIFETIME: Duration = Duration::from_secs(600);
/// With this many waiting to be repeated, a further failure is final.
const MAX_RETRIES: usize = 1_000_000;

type Addressee = (GroupId, McId);

/// The deliveries under way. They outlive their group, whose last word is a cancellation.
#[derive(Debug, Default)]
pub(crate) struct Courier {
    deliveries: BTreeMap<Addressee, Delivery>,
    requests: HashMap<ClientKey, Addressee>,
    outcomes: VecDeque<(ClientKey, Outcome)>,
    timers: TimerQueue<Addressee>,
}

#[derive(Debug)]
struct Delivery {
    /// What is true for the user, and since when.
    newest: Arc<Announcement>,
    since: Instant,
    /// What was last sent, and to which clients it is still on its way.
    sent: Arc<Announcement>,
    requests: Vec<ClientKey>,
    /// Whether one of them has failed in a way that may pass.
    may_succeed: bool,
    backoff: Backoff,
    retry: Option<Instant>,
}

impl Courier {
    /// Sends `news` once the user's last message is settled. It replaces any that still waits.
    pub(crate) fn send(&mut self, cx: &mut Context<'_>, to: Addressee, news: &Arc<Announcement>) {
        let delivery = self.deliveries.entry(to.clone()).or_insert_with(|| Delivery {
            newest: news.clone(),
            since: cx.now,
            sent: news.clone(),
            requests: Vec::new(),
            may_succeed: false,
            backoff: Backoff::default(),
            retry: None,
        });
        (delivery.newest, delivery.since) = (news.clone(), cx.now);
        delivery.backoff = Backoff::default();
        if delivery.requests.is_empty() {
            self.transmit(cx, to);
        }
    }

    /// Takes the end of a request, if it is one of ours. [`Courier::flush`] acts on it.
    pub(crate) fn handle_outcome(&mut self, key: ClientKey, outcome: &Outcome) -> bool {
        let is_ours = self.requests.contains_key(&key);
        self.outcomes.extend(is_ours.then(|| (key, outcome.clone())));
        is_ours
    }

    pub(crate) fn flush(&mut self, cx: &mut Context<'_>) {
        while let Some((key, outcome)) = self.outcomes.pop_front() {
            if let Some(to) = self.requests.remove(&key) {
                self.settle(cx, to, key, &outcome);
            }
        }
    }

    pub(crate) fn handle_timeout(&mut self, cx: &mut Context<'_>) {
        while let Some(to) = self.timers.pop_due(cx.now) {
            self.transmit(cx, to);
        }
    }

    pub(crate) fn next_deadline(&self) -> Option<Instant> {
        self.timers.next_deadline()
    }

    pub(crate) fn entries(&self) -> usize {
        self.deliveries.len() + self.requests.len() + self.timers.len()
    }

    fn settle(&mut self, cx: &mut Context<'_>, to: Addressee, key: ClientKey, outcome: &Outcome) {
        let Some(delivery) = self.deliveries.get_mut(&to) else { return };
        delivery.requests.retain(|&other| other != key);
        delivery.may_succeed |= is_passing(outcome);
        if outcome.is_success() {
            // A client that is gone but still registered must not hold up the one in use.
            delivery.requests.drain(..).for_each(|other| drop(self.requests.remove(&other)));
        } else if !delivery.requests.is_empty() {
            return;
        }
        if !Arc::ptr_eq(&delivery.sent, &delivery.newest) {
            return self.transmit(cx, to);
        }
        if !outcome.is_success() {
            let is_worth_it = delivery.newest.info().adhoc_alert == Some(true)
                || cx.now < delivery.since + CANCELLATION_LIFETIME;
            let repeated = delivery.may_succeed && is_worth_it && self.timers.len() < MAX_RETRIES;
            tracing::warn!(group = %to.0, user = %to.1, cause = %outcome, repeated, "alert not delivered");
            if repeated {
                let retry = cx.now + delivery.backoff.next(FIRST_RETRY);
                return self.timers.set(to, &mut delivery.retry, Some(retry));
            }
        }
        self.deliveries.remove(&to);
    }

    fn transmit(&mut self, cx: &mut Context<'_>, to: Addressee) {
        let Some(delivery) = self.deliveries.get_mut(&to) else { return };
        self.timers.set(to.clone(), &mut delivery.retry, None);
        (delivery.sent, delivery.may_succeed) = (delivery.newest.clone(), false);
        let (news, (group, user)) = (&delivery.newest, &to);
        let route = match Route::to(cx.system, cx.directory, news.icsi().service(), user) {
            Ok(route) => route,
            Err(why) => {
                tracing::info!(%group, %user, cause = %why, "alert not delivered");
                return drop(self.deliveries.remove(&to));
            }
        };
        for request in news.requests(cx.system, route, (user, None), None, |same| same) {
            let key = cx.sip.request(cx.now, Method::MESSAGE, &request);
            delivery.requests.push(key);
            self.requests.insert(key, to.clone());
        }
    }
}
