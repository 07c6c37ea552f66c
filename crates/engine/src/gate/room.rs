//! The tables that new work fills, whose last places are kept for emergencies.

use std::{collections::HashSet, fmt};

use muster_media::{Command, GroupKey, MediaKind};
use muster_sip::Agent;
use muster_system::Journal;

use super::Overload;
use crate::{Limits, Settings, engine::Procedures};

#[derive(Clone, Copy, Debug)]
pub(super) enum Table {
    Transactions,
    Store,
    Groups,
    Calls,
    Messages,
}

impl Table {
    pub(super) const ALL: [Self; 5] =
        [Self::Transactions, Self::Store, Self::Groups, Self::Calls, Self::Messages];
    /// Those that all work fills.
    pub(super) const SHARED: [Self; 2] = [Self::Transactions, Self::Store];
}

/// The limits that the procedures keep themselves.
#[derive(Debug)]
pub(super) struct Capacities {
    groups: usize,
    messages: usize,
}

impl Capacities {
    pub(super) fn of(settings: &Settings) -> Self {
        Self { groups: settings.sessions.max_groups, messages: settings.short_data.max_messages }
    }
}

/// The groups that hold a block of media ports.
#[derive(Debug, Default)]
pub(super) struct Calls(HashSet<GroupKey>);

impl Calls {
    pub(super) fn handle_command(&mut self, command: &Command) {
        match command {
            Command::Open { group, profile, .. } | Command::OpenRelay { group, profile, .. }
                if profile.kind() == MediaKind::Voice =>
            {
                self.0.insert(*group);
            }
            Command::Close { group } => drop(self.0.remove(group)),
            _ => {}
        }
    }
}

/// How full a table is.
#[derive(Debug)]
pub(super) struct Fill {
    what: &'static str,
    used: usize,
    limit: usize,
}

impl Fill {
    /// Imminent peril may take half of the reserve. An emergency is refused only by the table itself.
    pub(super) fn level(&self, limits: &Limits) -> Overload {
        let reserve = self.limit.saturating_mul(limits.emergency_reserve.into()) / 100;
        let is_within = |last: usize| last > 0 && self.limit.saturating_sub(self.used) <= last;
        match (is_within(reserve.div_ceil(2)), is_within(reserve)) {
            (true, _) => Overload::ImminentPeril,
            (_, true) => Overload::Normal,
            _ => Overload::None,
        }
    }
}

impl fmt::Display for Fill {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { what, used, limit } = self;
        write!(
            f,
            "there are {used} of at most {limit} {what}, and the rest is kept for emergencies"
        )
    }
}

impl Procedures {
    pub(super) fn fill(&self, sip: &Agent, journal: &Journal, table: Table) -> Fill {
        let (limits, capacities) = (&self.gate.limits, &self.gate.capacities);
        let (what, used, limit) = match table {
            // The request in hand has its transaction already.
            Table::Transactions => (
                "transactions",
                sip.server_transactions().saturating_sub(1),
                sip.settings().max_transactions,
            ),
            // Calls go on without a store that has failed.
            Table::Store => (
                "unstored changes",
                journal.failure().map_or(journal.backlog(), |_| 0),
                limits.max_store_backlog,
            ),
            Table::Groups => ("groups", self.sessions.count(), capacities.groups),
            Table::Calls => ("calls on the media ports", self.gate.calls.0.len(), limits.max_calls),
            Table::Messages => {
                ("undelivered messages", self.short_data.undelivered(), capacities.messages)
            }
        };
        Fill { what, used, limit }
    }
}
