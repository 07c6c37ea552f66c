//! The latest SIP messages, in chunks. A full chunk never changes again, so a reader shares it
//! without a lock, and the oldest is used anew.

use std::{
    collections::VecDeque,
    sync::{Arc, OnceLock},
    time::Duration,
};

use muster_bodies::GroupId;
use muster_sip::Flow;

use super::links::Links;

const MAX_CHUNK: usize = 256 << 10;
/// What a message takes besides its bytes.
const OVERHEAD: usize = size_of::<Entry>() + size_of::<Links>();

/// Which way a message went.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Way {
    In,
    Out,
    /// It was on its way out, and could not be written.
    Back,
}

/// When and where a message passed.
#[derive(Clone, Copy, Debug)]
pub(super) struct Passage {
    /// Since 1970.
    pub(super) at: Duration,
    pub(super) flow: Flow,
    pub(super) way: Way,
}

#[derive(Clone, Debug)]
pub(super) struct Entry {
    pub(super) passage: Passage,
    /// Exceeds what is held if the message was too large for the ring.
    pub(super) size: usize,
    /// The group that this request formed.
    pub(super) formed: Option<GroupId>,
    end: usize,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Chunk {
    /// The number of its first message.
    first: u64,
    bytes: Vec<u8>,
    entries: Vec<Entry>,
    /// Worked out by the first reader.
    links: OnceLock<Vec<Links>>,
}

/// One message of a chunk.
#[derive(Clone, Copy, Debug)]
pub(super) struct Held<'a> {
    pub(super) number: u64,
    pub(super) entry: &'a Entry,
    pub(super) bytes: &'a [u8],
}

#[derive(Debug)]
pub(super) struct Ring {
    memory: usize,
    full: VecDeque<Arc<Chunk>>,
    full_size: usize,
    open: Chunk,
}

impl Ring {
    pub(super) fn new(memory: usize) -> Self {
        let open = Chunk { first: 1, ..Chunk::default() };
        Self { memory, full: VecDeque::new(), full_size: 0, open }
    }

    /// Copies a message, and lends the copy.
    pub(super) fn push(&mut self, passage: Passage, message: &[u8]) -> &mut [u8] {
        let kept = &message[..message.len().min(self.memory / 2)];
        if self.open.used() + kept.len() + OVERHEAD > self.open.bytes.capacity() {
            self.turn(kept.len() + OVERHEAD);
        }
        let Chunk { bytes, entries, .. } = &mut self.open;
        let start = bytes.len();
        bytes.extend_from_slice(kept);
        entries.push(Entry { passage, size: message.len(), formed: None, end: bytes.len() });
        &mut bytes[start..]
    }

    /// Notes that the latest message formed `group`.
    pub(super) fn note_group(&mut self, group: GroupId) {
        if let Some(entry) = self.open.entries.last_mut() {
            entry.formed = Some(group);
        }
    }

    pub(super) fn chunks(&self) -> Vec<Arc<Chunk>> {
        self.full.iter().cloned().chain([Arc::new(self.open.clone())]).collect()
    }

    pub(super) fn size(&self) -> usize {
        self.full_size + self.open.used()
    }

    /// When the oldest message passed.
    pub(super) fn oldest(&self) -> Option<Duration> {
        Some(self.full.front().map_or(&self.open, |chunk| chunk).entries.first()?.passage.at)
    }

    /// Opens a chunk with room for `needed` bytes.
    #[cold]
    fn turn(&mut self, needed: usize) {
        let capacity = (self.memory / 8).min(MAX_CHUNK).max(needed);
        let full = std::mem::take(&mut self.open);
        let first = full.first + full.entries.len() as u64;
        if !full.entries.is_empty() {
            self.full_size += full.bytes.capacity();
            self.full.push_back(Arc::new(full));
        }
        while self.full_size + capacity > self.memory
            && let Some(oldest) = self.full.pop_front()
        {
            self.full_size -= oldest.bytes.capacity();
            if let Some(free) = Arc::into_inner(oldest).filter(|it| it.bytes.capacity() == capacity)
            {
                self.open = Chunk { links: OnceLock::new(), ..free };
            }
        }
        self.open.first = first;
        self.open.entries.clear();
        self.open.bytes.clear();
        self.open.bytes.reserve_exact(capacity);
    }
}

impl Chunk {
    /// Each message with what ties it to a group. The first call reads them all.
    pub(super) fn linked(&self) -> impl Iterator<Item = (Held<'_>, &Links)> {
        self.messages().zip(self.links.get_or_init(|| self.messages().map(Links::of).collect()))
    }

    fn messages(&self) -> impl Iterator<Item = Held<'_>> {
        let mut start = 0;
        (self.first..).zip(&self.entries).map(move |(number, entry)| {
            let bytes = &self.bytes[std::mem::replace(&mut start, entry.end)..entry.end];
            Held { number, entry, bytes }
        })
    }

    fn used(&self) -> usize {
        self.bytes.len() + self.entries.len() * OVERHEAD
    }
}

#[cfg(test)]
mod tests {
    use muster_sip::Transport;

    use super::*;

    #[test]
    fn the_newest_messages_are_held_within_the_limit_and_a_reader_keeps_its_view() {
        let address = "127.0.0.1:5060".parse().unwrap();
        let flow = Flow { transport: Transport::Udp, local: address, remote: address };
        let passage = Passage { at: Duration::ZERO, flow, way: Way::In };
        let size = |number: u64| if number.is_multiple_of(400) { 70_000 } else { number % 900 };
        let (mut ring, mut views) = (Ring::new(65_536), Vec::new());
        for number in 1..=1000 {
            ring.push(passage, &vec![number as u8; size(number) as usize]);
            assert!(ring.size() <= 65_536);
            views.extend(number.is_multiple_of(200).then(|| (number, ring.chunks())));
        }
        for (last, chunks) in views {
            let held: Vec<_> = chunks.iter().flat_map(|chunk| chunk.messages()).collect();
            assert!(held.len() > 20);
            for (held, number) in held.iter().rev().zip((1..=last).rev()) {
                assert_eq!((held.number, held.entry.size as u64), (number, size(number)));
                assert_eq!(held.bytes, vec![number as u8; held.entry.size.min(32_768)]);
            }
        }
    }
}
