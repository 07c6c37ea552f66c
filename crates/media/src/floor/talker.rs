//! One holder of the floor, and the timers that watch it.

use std::time::{Duration, Instant};

use super::RevokeCause;
use crate::{FloorSettings, LegId, settings::after};

#[derive(Clone, Copy, Debug)]
pub(super) struct Talker {
    pub(super) leg: LegId,
    pub(super) priority: u8,
    pub(super) state: State,
    /// T1.
    end_of_media: Instant,
    /// Whether some of its speech waits in the speech buffer.
    pub(super) buffered: bool,
}

#[derive(Clone, Copy, Debug)]
pub(super) enum State {
    /// No speech has come yet. T20 may run.
    Granted { repeat: Option<Repeat> },
    /// T2 runs.
    Talking { stop_at: Instant },
    /// T3 and T8 run.
    Revoking { cause: RevokeCause, grace_ends: Instant, repeat_at: Instant },
    /// It has finished, but the others are still to hear the buffered end of its burst.
    Draining,
}

/// What a talker's timers ask for.
pub(super) enum Due {
    /// T20 or T8.
    Repeat,
    /// T2.
    StopTalking,
    /// T1 or T3.
    End,
}

/// A message that is sent again at a fixed gap, a limited number of times.
#[derive(Clone, Copy, Debug)]
pub(super) struct Repeat {
    pub(super) at: Instant,
    left: u8,
}

impl Repeat {
    /// Follows the first of `count` messages, sent `now`.
    pub(super) fn start(now: Instant, gap: Duration, count: u8) -> Option<Self> {
        (count > 1).then(|| Self { at: after(now, gap), left: count - 1 })
    }

    /// Whether the message is to be sent `now`.
    pub(super) fn fire(timer: &mut Option<Self>, now: Instant, gap: Duration) -> bool {
        let Some(due) = timer.filter(|timer| timer.at <= now) else { return false };
        *timer = Self::start(now, gap, due.left);
        true
    }
}

impl Talker {
    pub(super) fn new(
        now: Instant,
        leg: LegId,
        priority: u8,
        repeat: bool,
        settings: &FloorSettings,
    ) -> Self {
        let timer = Repeat::start(now, settings.granted_repeat, settings.granted_count);
        Self {
            leg,
            priority,
            state: State::Granted { repeat: timer.filter(|_| repeat) },
            end_of_media: after(now, settings.end_of_media),
            buffered: false,
        }
    }

    pub(super) fn may_speak(&self) -> bool {
        !matches!(self.state, State::Draining)
    }

    pub(super) fn revoked_for(&self) -> Option<RevokeCause> {
        match self.state {
            State::Revoking { cause, .. } => Some(cause),
            _ => None,
        }
    }

    pub(super) fn seconds_left(&self, now: Instant, settings: &FloorSettings) -> u16 {
        let left = match self.state {
            State::Talking { stop_at } => stop_at.saturating_duration_since(now),
            _ => settings.stop_talking,
        };
        left.as_millis().div_ceil(1000).try_into().unwrap_or(u16::MAX)
    }

    pub(super) fn handle_speech(&mut self, now: Instant, settings: &FloorSettings) {
        self.end_of_media = after(now, settings.end_of_media);
        if let State::Granted { .. } = self.state {
            self.state = State::Talking { stop_at: after(now, settings.stop_talking) };
        }
    }

    pub(super) fn handle_ack(&mut self) {
        if let State::Granted { repeat } = &mut self.state {
            *repeat = None;
        }
    }

    pub(super) fn revoke(&mut self, now: Instant, cause: RevokeCause, settings: &FloorSettings) {
        let grace_ends = after(now, settings.grace);
        self.state =
            State::Revoking { cause, grace_ends, repeat_at: after(now, settings.revoke_repeat) };
    }

    pub(super) fn next_deadline(&self) -> Option<Instant> {
        let own = match self.state {
            State::Granted { repeat } => repeat.map_or(self.end_of_media, |repeat| repeat.at),
            State::Talking { stop_at } => stop_at,
            State::Revoking { grace_ends, repeat_at, .. } => grace_ends.min(repeat_at),
            State::Draining => return None,
        };
        Some(own.min(self.end_of_media))
    }

    pub(super) fn poll_due(&mut self, now: Instant, settings: &FloorSettings) -> Option<Due> {
        match &mut self.state {
            State::Draining => None,
            _ if self.end_of_media <= now => Some(Due::End),
            State::Granted { repeat } => {
                Repeat::fire(repeat, now, settings.granted_repeat).then_some(Due::Repeat)
            }
            State::Talking { stop_at } => (*stop_at <= now).then_some(Due::StopTalking),
            State::Revoking { grace_ends, .. } if *grace_ends <= now => Some(Due::End),
            State::Revoking { repeat_at, .. } => (*repeat_at <= now).then(|| {
                *repeat_at = after(now, settings.revoke_repeat);
                Due::Repeat
            }),
        }
    }
}
