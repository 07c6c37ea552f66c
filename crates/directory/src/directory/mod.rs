//! The directory: its state, its timers and its output. Each kind of input has a file of its own.

mod aliases;
mod bindings;
mod inspection;
mod locations;
mod queries;
mod redefinition;
mod users;

use std::{
    collections::{HashMap, VecDeque},
    time::Instant,
};

use muster_sip::TimerQueue;
use slotmap::SlotMap;

pub use aliases::{AliasError, AliasOutcome, AliasRule};
pub use bindings::{BindError, Bound};
pub use inspection::Matcher;
pub use locations::{Location, LocationError, MAX_CELL_LENGTH};
use queries::Watch;
pub use queries::{Query, TooManyWatches, WatchId};
pub use users::{UnknownUser, UserError};

use crate::{
    Cause, ConfigError, Criteria, Event, Place, Settings,
    criteria::Vocabulary,
    index::{UserIndex, WatchIndex},
    table::UserTable,
    user::UserNumber,
};

/// The users of one system, and the standing queries about them.
///
/// After any call that takes `&mut self`, drain [`poll_event`](Self::poll_event) and read
/// [`next_deadline`](Self::next_deadline) again. Each such call that is told the time first
/// handles the timers that are due, so its outcome does not depend on how punctual the caller is.
#[derive(Debug)]
pub struct Directory {
    settings: Settings,
    vocabulary: Vocabulary,
    alias_rules: HashMap<String, AliasRule>,
    users: UserTable,
    user_index: UserIndex,
    watches: SlotMap<WatchId, Watch>,
    watch_index: WatchIndex,
    timers: TimerQueue<UserNumber>,
    events: VecDeque<Event>,
}

impl Directory {
    /// A directory with these named areas and labels, and no users.
    pub fn new(
        settings: Settings,
        areas: impl IntoIterator<Item = (String, Place)>,
        labels: impl IntoIterator<Item = (String, Criteria)>,
    ) -> Result<Self, ConfigError> {
        settings.check()?;
        Ok(Self {
            vocabulary: Vocabulary::new(&settings.domain, areas, labels)?,
            settings,
            alias_rules: HashMap::new(),
            users: UserTable::default(),
            user_index: UserIndex::default(),
            watches: SlotMap::default(),
            watch_index: WatchIndex::default(),
            timers: TimerQueue::default(),
            events: VecDeque::new(),
        })
    }

    /// Ends the bindings that have expired and forgets the locations that are too old.
    pub fn handle_timeout(&mut self, now: Instant) {
        while let Some(number) = self.timers.pop_due(now) {
            self.users[number].timer = None;
            self.drop_bindings(number, Cause::Expired, |binding| binding.expires <= now);
            self.drop_stale_location(now, number);
            self.set_timer(number);
        }
    }

    /// When to call [`handle_timeout`](Self::handle_timeout), which may then find nothing to do.
    pub fn next_deadline(&self) -> Option<Instant> {
        self.timers.next_deadline()
    }

    /// The next change, oldest first.
    pub fn poll_event(&mut self) -> Option<Event> {
        std::iter::from_fn(|| self.events.pop_front()).find(|event| match event {
            Event::Match { watch, .. } => self.watches.contains_key(*watch),
            _ => true,
        })
    }

    /// A timer that is too early is left to fire, which spares the queue every report and refresh.
    fn set_timer(&mut self, number: UserNumber) {
        let user = &mut self.users[number];
        let deadline = user.next_deadline().map(|due| user.timer.map_or(due, |set| set.min(due)));
        self.timers.set(number, &mut user.timer, deadline);
    }
}
