//! Decides whether a request is taken at all: overload, the room kept for emergencies, and each
//! user's share. `docs/limits.md` describes it.

mod lag;
mod room;
mod share;
mod work;

use std::time::{Duration, Instant};

use muster_media::Command;
use muster_sip::{Agent, Reply, StatusCode};
use muster_system::{Context, Journal, McRequest, Priority, Sender};

use crate::{Limits, Settings, engine::Procedures};
use lag::Lag;
use room::{Calls, Capacities, Table};
use share::{Share, Shares};
use work::Work;

/// How often the log says how much was refused.
const REPORT_INTERVAL: Duration = Duration::from_secs(5);

/// The most urgent new work that is being refused.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub enum Overload {
    /// Everything is taken.
    #[default]
    None,
    /// Normal requests.
    Normal,
    /// Those of imminent peril too.
    ImminentPeril,
    /// Even emergencies.
    Emergency,
}

impl Overload {
    /// The lowest level at which new work of `priority` is refused.
    fn refusing(priority: Priority) -> Self {
        match priority {
            Priority::Normal => Self::Normal,
            Priority::ImminentPeril => Self::ImminentPeril,
            Priority::Emergency => Self::Emergency,
        }
    }
}

#[derive(Debug)]
pub(crate) struct Gate {
    pub(crate) limits: Limits,
    capacities: Capacities,
    lag: Lag,
    calls: Calls,
    shares: Shares,
    pub(crate) refused: u64,
    /// When the log is next told, and what `refused` was the last time.
    report: Option<(Instant, u64)>,
}

impl Gate {
    pub(crate) fn new(settings: &Settings) -> Self {
        Self {
            limits: settings.limits,
            capacities: Capacities::of(settings),
            lag: Lag::default(),
            calls: Calls::default(),
            shares: Shares::default(),
            refused: 0,
            report: None,
        }
    }

    pub(crate) fn reconfigure(&mut self, settings: &Settings) {
        self.capacities = Capacities::of(settings);
    }

    pub(crate) fn handle_backlog(&mut self, now: Instant, wait: Duration, is_crowded: bool) {
        self.lag.handle_backlog(now, &self.limits, wait, is_crowded);
    }

    pub(crate) fn handle_media_command(&mut self, command: &Command) {
        self.calls.handle_command(command);
    }

    pub(crate) fn handle_timeout(&mut self, now: Instant) {
        self.lag.handle_timeout(now);
        if let Some((_, before)) = self.report.take_if(|(due, _)| *due <= now) {
            match self.refused - before {
                0 => tracing::info!("overload is over"),
                refused => {
                    tracing::warn!(refused, within = ?REPORT_INTERVAL, "overloaded");
                    self.report = Some((now + REPORT_INTERVAL, self.refused));
                }
            }
        }
    }

    pub(crate) fn next_deadline(&self) -> Option<Instant> {
        self.lag.next_deadline().into_iter().chain(self.report.map(|(due, _)| due)).min()
    }

    /// Retry-After is spread, so that those refused together do not come back together.
    fn refuse(&mut self, cx: &mut Context<'_>, cause: &dyn std::fmt::Display) -> Reply {
        if self.report.is_none() {
            tracing::warn!(%cause, "overloaded, so new work is refused");
            self.report = Some((cx.now + REPORT_INTERVAL, self.refused));
        }
        self.refused += 1;
        let seconds = 1 + cx.sip.tokens().number() % self.limits.retry_after.as_secs().max(1);
        Reply::new(StatusCode::ServiceUnavailable)
            .warning(format_args!("overloaded: {cause}"))
            .header("Retry-After", seconds)
            .shed()
    }
}

impl Procedures {
    /// Refuses a request that there is no time or room for, before any list or criteria is read,
    /// and then one whose XML is beyond the limits.
    pub(crate) fn admit(
        &mut self,
        cx: &mut Context<'_>,
        request: &McRequest,
        sender: &Sender,
        to_session: bool,
    ) -> Result<(), Reply> {
        let work = Work::of(cx, self, request, sender, to_session);
        if let Sender::User(user) = sender {
            let share = Share::of(request, work);
            self.gate.shares.take(cx.now, self.gate.limits.max_requests_per_user, user, share)?;
        }
        if let Some(Work { priority, tables }) = work {
            if self.is_draining {
                return Err(Reply::new(StatusCode::ServiceUnavailable)
                    .warning("the server is draining")
                    .shed());
            }
            let level = Overload::refusing(priority);
            let mut fills = Table::SHARED
                .iter()
                .chain(tables)
                .map(|&table| self.fill(cx.sip, cx.journal, table));
            if let Some(fill) = fills.find(|fill| fill.level(&self.gate.limits) >= level) {
                return Err(self.gate.refuse(cx, &fill));
            }
            if !self.gate.lag.admits(&self.gate.limits, level) {
                return Err(self.gate.refuse(cx, &"requests come faster than they can be served"));
            }
        }
        self.gate.limits.check_parts(&request.parts)
    }

    pub(crate) fn overload(&self, sip: &Agent, journal: &Journal) -> Overload {
        let levels =
            Table::ALL.map(|table| self.fill(sip, journal, table).level(&self.gate.limits));
        levels.into_iter().fold(self.gate.lag.level, Overload::max)
    }
}
