//! The user's sessions, under the numbers that commands and events call them by.

use muster_client::{Group, MediaKind, SessionKey};

use super::{
    Failure, Result,
    audio::Recording,
    report::{Kind, Report},
};

/// How many sessions that are over can still be rejoined.
const MAX_OVER: usize = 100;

#[derive(Debug, Default)]
pub(super) struct Sessions {
    /// Oldest first.
    all: Vec<Session>,
    last_number: u64,
}

#[derive(Debug)]
pub(super) struct Session {
    pub(super) number: u64,
    pub(super) key: SessionKey,
    pub(super) state: State,
    pub(super) group: Group,
    /// The last word on the floor, which the server may repeat.
    pub(super) floor: Option<Report>,
    pub(super) recording: Option<Recording>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum State {
    Ringing,
    Joined,
    Over,
}

impl Sessions {
    /// Notes the state of a session. One that takes up a group that is over keeps its number.
    pub(super) fn enter(&mut self, key: SessionKey, state: State, group: &Group) -> &mut Session {
        let is_over = |session: &Session| session.state == State::Over;
        let known = self.all.iter().position(|session| session.key == key).or_else(|| {
            self.all
                .iter()
                .position(|old| is_over(old) && group.id.is_some() && old.group.id == group.id)
        });
        let number = known.map(|index| self.all.remove(index).number).unwrap_or_else(|| {
            self.last_number += 1;
            self.last_number
        });
        let mut excess =
            self.all.iter().filter(|old| is_over(old)).count().saturating_sub(MAX_OVER);
        self.all.retain(|old| {
            let goes = excess > 0 && is_over(old);
            excess -= usize::from(goes);
            !goes
        });
        let group = group.clone();
        self.all.push_mut(Session { number, key, state, group, floor: None, recording: None })
    }

    pub(super) fn by_key(&mut self, key: SessionKey) -> Option<&mut Session> {
        self.all.iter_mut().find(|session| session.key == key)
    }

    /// The session of that number, or else the latest, in one of these states.
    ///
    /// A file that happens to come in must not catch a command, so unless it rings it needs its number.
    pub(super) fn choose(&mut self, number: Option<u64>, states: &[State]) -> Result<&mut Session> {
        let fits = |session: &&mut Session| {
            let is_obvious =
                session.group.kind != MediaKind::File || session.state == State::Ringing;
            states.contains(&session.state)
                && number.map_or(is_obvious, |number| number == session.number)
        };
        let states = Vec::from_iter(states.iter().map(|state| state.name())).join(" or ");
        self.all.iter_mut().rfind(fits).ok_or_else(|| none_fits(number, &states))
    }

    /// Likewise, among the joined sessions of one kind.
    pub(super) fn joined(&mut self, number: Option<u64>, kind: MediaKind) -> Result<&mut Session> {
        let fits = |session: &&mut Session| {
            (session.state, session.group.kind) == (State::Joined, kind)
                && number.is_none_or(|number| number == session.number)
        };
        self.all
            .iter_mut()
            .rfind(fits)
            .ok_or_else(|| none_fits(number, &format!("a joined {}", kind_name(kind))))
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = &Session> {
        self.all.iter()
    }
}

impl Session {
    pub(super) fn report(&self, kind: Kind) -> Report {
        Report::new(kind).with("session", self.number)
    }
}

impl State {
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Ringing => "ringing",
            Self::Joined => "joined",
            Self::Over => "over",
        }
    }
}

pub(super) fn kind_name(kind: MediaKind) -> &'static str {
    match kind {
        MediaKind::Voice => "call",
        MediaKind::Sds => "sds",
        MediaKind::File => "file",
    }
}

fn none_fits(number: Option<u64>, wanted: &str) -> Failure {
    Failure::Local(match number {
        Some(number) => format!("session {number} is not {wanted}"),
        None => format!("no session is {wanted}"),
    })
}
