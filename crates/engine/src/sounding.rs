//! Probes that go through the core to a partner. Those of the SIP agent end at the next hop.

use std::time::{Duration, Instant};

use muster_bodies::Service;
use muster_sip::{ClientKey, Content, Health, Method, Outcome, Outgoing};
use muster_system::{Context, PartnerId, Role};

/// How soon a partner that is down is asked again.
const RETRY: Duration = Duration::from_secs(10);

#[derive(Debug)]
pub(crate) struct Sounding {
    pub(crate) health: Health,
    pub(crate) since: Instant,
    pub(crate) heard: Option<Instant>,
    partner: PartnerId,
    interval: Duration,
    state: State,
}

#[derive(Clone, Copy, Debug)]
enum State {
    Due(Instant),
    Sent(ClientKey, Instant),
}

impl Sounding {
    pub(crate) fn new(now: Instant, partner: PartnerId, interval: Duration) -> Self {
        let state = State::Due(now + interval);
        Self { health: Health::Unknown, since: now, heard: None, partner, interval, state }
    }

    pub(crate) fn deadline(&self) -> Option<Instant> {
        match self.state {
            State::Due(due) => Some(due),
            State::Sent(..) => None,
        }
    }

    pub(crate) fn handle_timeout(&mut self, cx: &mut Context<'_>) {
        if self.deadline().is_some_and(|due| due <= cx.now) {
            let target =
                cx.system.partner(self.partner).target(Service::Mcptt, Role::Participating);
            let from = cx.system.psis().get(Service::Mcptt, Role::Controlling).as_str();
            let content =
                Content::default().header("P-Asserted-Identity", format_args!("<{from}>"));
            let probe =
                Outgoing { target, from, to: target.uri.as_str(), max_forwards: 70, content };
            self.state = State::Sent(cx.sip.request(cx.now, Method::OPTIONS, &probe), cx.now);
        }
    }

    pub(crate) fn awaits(&self, key: ClientKey) -> bool {
        matches!(self.state, State::Sent(sent, _) if sent == key)
    }

    /// Says whether the partner is back.
    pub(crate) fn handle_outcome(&mut self, cx: &Context<'_>, outcome: &Outcome) -> bool {
        let is_outweighed = matches!(self.state, State::Sent(_, at) if self.heard >= Some(at));
        self.state = State::Due(cx.now + self.interval.min(RETRY));
        // What a proxy says of a next hop that it cannot reach (RFC 3261 §16.7); 477 is Kamailio's.
        if !matches!(outcome.status(), 408 | 477 | 500 | 503 | 504) {
            return self.note_life(cx);
        }
        if !is_outweighed && self.health != Health::Down {
            (self.health, self.since) = (Health::Down, cx.now);
            let partner = &cx.system.partner(self.partner).domain;
            tracing::warn!(partner, cause = %outcome, "a partner behind the core is down");
        }
        false
    }

    /// Says whether the partner is back.
    pub(crate) fn note_life(&mut self, cx: &Context<'_>) -> bool {
        self.heard = Some(cx.now);
        if let State::Due(due) = &mut self.state {
            *due = cx.now + self.interval;
        }
        let was = std::mem::replace(&mut self.health, Health::Up);
        if was != Health::Up {
            self.since = cx.now;
        }
        if was == Health::Down {
            let partner = &cx.system.partner(self.partner).domain;
            tracing::info!(partner, "a partner behind the core is back");
        }
        was == Health::Down
    }
}
