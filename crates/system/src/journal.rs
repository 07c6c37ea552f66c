//! The changes that the procedures want stored, and how far the store has got with them.

use std::time::{Duration, Instant};

use muster_sip::{Reply, StatusCode};

use crate::{Change, Clock, Date, Replica};

/// A store that keeps an acknowledgement waiting for this long counts as failing.
const PATIENCE: Duration = Duration::from_secs(5);
/// It is counted in ticks, so that a long step of the engine's, or a pause, is not the store's fault.
const TICK: Duration = Duration::from_secs(1);

/// Changes on their way to the store. They are stored in order, a batch at a time or not at all.
#[derive(Debug)]
pub struct Journal {
    /// Converts the instants of the procedures to the dates of the store.
    pub clock: Clock,
    changes: Vec<Change>,
    urgent: bool,
    /// The last position that someone waits for, and the last tick or progress.
    awaited: Option<(Position, Instant)>,
    /// For how many ticks' time the store has made no progress.
    silence: Duration,
    recorded: Position,
    committed: Position,
    failure: Option<String>,
    last_serial: i64,
    /// Present on a node.
    replica: Option<Replica>,
}

/// A place in the journal: the number of changes up to there.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Position(pub u64);

/// Names a stored row. Serials rise, across restarts too, so they give the order of events.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Serial(pub i64);

/// The changes of one or more steps, to be committed together.
#[derive(Debug)]
pub struct Batch {
    /// The changes, in order.
    pub changes: Vec<Change>,
    /// What to report once they are committed.
    pub position: Position,
    /// Whether someone waits for that.
    pub urgent: bool,
}

impl Journal {
    /// An empty journal.
    pub fn new(clock: Clock) -> Self {
        let (recorded, committed) = Default::default();
        Self {
            clock,
            changes: Vec::new(),
            urgent: false,
            awaited: None,
            silence: Duration::ZERO,
            recorded,
            committed,
            failure: None,
            last_serial: 0,
            replica: None,
        }
    }

    /// Makes it the journal of a node, whose serials end in `slot`.
    pub fn share(&mut self, slot: u8) {
        self.replica.get_or_insert_default().slot = slot;
    }

    /// What a node knows of the rows that it shares.
    pub fn replica(&self) -> Option<&Replica> {
        self.replica.as_ref()
    }

    /// The same, to change it.
    pub fn replica_mut(&mut self) -> Option<&mut Replica> {
        self.replica.as_mut()
    }

    /// Has a change stored soon.
    pub fn record(&mut self, mut change: Change) {
        if let Some(replica) = &mut self.replica {
            let Some(stored) = replica.screen(change, Position(self.recorded.0 + 1)) else {
                return;
            };
            change = stored;
            // Other nodes act on these, and an heir can end only the calls that it finds.
            self.urgent |= matches!(
                change,
                Change::Aliases(..) | Change::Publications(..) | Change::Dialog(_, Some(_))
            );
        }
        self.changes.push(change);
        self.recorded.0 += 1;
    }

    /// Has everything so far stored at once.
    pub fn expedite(&mut self) {
        self.urgent = true;
    }

    /// Has everything so far stored at once, and returns the position to wait for.
    pub fn hurry(&mut self, now: Instant) -> Position {
        self.expedite();
        self.await_commit(now)
    }

    /// Returns the position to wait for, and leaves the store to take its usual time.
    pub fn await_commit(&mut self, now: Instant) -> Position {
        self.awaited = Some((self.recorded, self.awaited.map_or(now, |(_, since)| since)));
        self.recorded
    }

    /// Whether everything up to `position` would survive a crash.
    pub fn is_committed(&self, position: Position) -> bool {
        position <= self.committed
    }

    /// The refusal for a request that cannot be accepted without the store, while the store fails.
    pub fn check_store(&self) -> Result<(), Reply> {
        match &self.failure {
            // The cause may name files, so it goes to the log and /healthz only.
            Some(_) => Err(Reply::new(StatusCode::ServerInternalError)
                .warning("the store is failing")
                .header("Retry-After", 5)),
            None => Ok(()),
        }
    }

    /// Why the store fails, if it does.
    pub fn failure(&self) -> Option<&str> {
        self.failure.as_deref()
    }

    /// How many changes the store has yet to commit.
    pub fn backlog(&self) -> usize {
        self.recorded.0.saturating_sub(self.committed.0).try_into().unwrap_or(usize::MAX)
    }

    /// The date at `instant`.
    pub fn date(&self, instant: Instant) -> Date {
        self.clock.date(instant)
    }

    /// A serial above every earlier one. The date is in its upper bits.
    pub fn serial(&mut self, now: Instant) -> Serial {
        self.last_serial = (self.last_serial + 1).max(self.date(now).0 << 16);
        if let Some(replica) = &self.replica {
            self.last_serial += i64::from(replica.slot.wrapping_sub(self.last_serial as u8));
        }
        Serial(self.last_serial)
    }

    /// Keeps new serials above a stored one, even if the system's clock has been set back.
    pub fn skip_past(&mut self, serial: Serial) {
        self.last_serial = self.last_serial.max(serial.0);
    }

    /// Takes what has been recorded since the last call.
    pub fn poll_batch(&mut self) -> Option<Batch> {
        let urgent = std::mem::take(&mut self.urgent);
        let changes = std::mem::take(&mut self.changes);
        (urgent || !changes.is_empty()).then_some(Batch {
            changes,
            position: self.recorded,
            urgent,
        })
    }

    /// Takes the store's word: how far it has committed, or why it cannot.
    pub fn handle_commit(&mut self, now: Instant, result: Result<Position, String>) {
        self.failure = result.map(|position| self.committed = self.committed.max(position)).err();
        self.silence = Duration::ZERO;
        self.awaited = self
            .awaited
            .filter(|(position, _)| *position > self.committed)
            .map(|(position, _)| (position, now));
    }

    /// When the store's silence is next counted.
    pub fn next_deadline(&self) -> Option<Instant> {
        self.awaited.filter(|_| self.failure.is_none()).map(|(_, since)| since + TICK)
    }

    /// Returns whether the store has just begun to count as failing.
    pub fn handle_timeout(&mut self, now: Instant) -> bool {
        if self.next_deadline().is_none_or(|deadline| deadline > now) {
            return false;
        }
        self.awaited = self.awaited.map(|(position, _)| (position, now));
        self.silence += TICK;
        let is_overdue = self.silence >= PATIENCE;
        if is_overdue {
            let cause = self.failure.insert(format!("nothing has been committed for {PATIENCE:?}"));
            tracing::error!(cause, "the store cannot be written");
        }
        is_overdue
    }
}
