//! Speech sent on an early grant, kept for the first listener.
//!
//! It is played at the pace it was spoken: a jitter buffer would drop most of a sudden flood,
//! and those who answer a moment after the first listener lose only that moment.

use std::{
    collections::VecDeque,
    time::{Duration, Instant},
};

use crate::{LegId, settings::after};

#[derive(Debug)]
pub(super) struct SpeechBuffer {
    pub(super) talker: LegId,
    /// Each packet with the time it came.
    packets: VecDeque<(Instant, Box<[u8]>)>,
    /// How many more bytes it may hold.
    room: usize,
    /// How long it waits for a listener after the last packet.
    patience: Duration,
    /// How far the listeners are behind the talker, once there are any.
    delay: Option<Duration>,
}

impl SpeechBuffer {
    pub(super) fn new(talker: LegId, room: usize, patience: Duration) -> Self {
        Self { talker, packets: VecDeque::new(), room, patience, delay: None }
    }

    /// Drops the packet if there is no room: the start of a message matters most.
    pub(super) fn push(&mut self, now: Instant, packet: &[u8]) {
        if let Some(room) = self.room.checked_sub(packet.len()) {
            self.room = room;
            self.packets.push_back((now, packet.into()));
        }
    }

    pub(super) fn is_empty(&self) -> bool {
        self.packets.is_empty()
    }

    pub(super) fn is_playing(&self) -> bool {
        self.delay.is_some()
    }

    pub(super) fn play(&mut self, now: Instant) {
        self.delay = self.packets.front().map(|(came, _)| now.saturating_duration_since(*came));
    }

    /// The next packet to send. Forgets everything if no listener has come in time.
    pub(super) fn pop_due(&mut self, now: Instant) -> Option<Box<[u8]>> {
        self.next_deadline().filter(|&deadline| deadline <= now)?;
        if !self.is_playing() {
            self.packets.clear();
        }
        let (_, packet) = self.packets.pop_front()?;
        self.room += packet.len();
        Some(packet)
    }

    pub(super) fn next_deadline(&self) -> Option<Instant> {
        match self.delay {
            Some(delay) => self.packets.front().map(|(came, _)| *came + delay),
            None => self.packets.back().map(|(came, _)| after(*came, self.patience)),
        }
    }
}
