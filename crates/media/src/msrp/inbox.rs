//! Puts the chunks that arrive in one session together (RFC 4975 §7.3.1).

use std::{collections::VecDeque, sync::Arc};

use muster_bodies::media_type::MCDATA_SIGNALLING;
use muster_sip::split_params;

use super::{
    Budget, Failure, Lease, Storage,
    head::{Flag, Head},
    pace::Pace,
    ranges::Ranges,
};

/// The most messages of one session whose chunks may be interleaved.
const MAX_UNFINISHED: usize = 16;
/// How many ended messages are remembered for the sake of chunks that are still on their way.
const MAX_SETTLED: usize = 32;

/// What a session does with the messages that its peer sends.
#[derive(Clone, Debug, Default)]
pub enum Intake {
    /// That is not known yet, so they stay in the connection.
    #[default]
    Wait,
    /// They are refused with 403 and this comment.
    Refuse(&'static str),
    /// They are gathered in memory.
    Messages {
        /// The most bytes of one. Those that are unfinished may have twice that together.
        limit: u64,
    },
    /// The first is a file, and others are refused.
    File {
        /// Where it goes.
        storage: Arc<dyn Storage>,
        /// The size that was declared.
        size: Option<u64>,
        /// The most bytes that it may have.
        limit: u64,
    },
}

#[derive(Debug, Default)]
pub(super) struct Inbox {
    pub(super) intake: Intake,
    pub(super) pace: Pace,
    unfinished: Vec<Assembly>,
    /// Message-IDs, with the answer that their further chunks get.
    settled: VecDeque<(String, Result<(), Failure>)>,
}

/// One message, as far as it has arrived.
#[derive(Debug)]
pub(super) struct Assembly {
    /// That of its first chunk.
    pub(super) head: Box<Head>,
    pub(super) ranges: Ranges,
    pub(super) place: Place,
    limit: u64,
    total: Option<u64>,
    has_last_chunk: bool,
}

#[derive(Debug)]
pub(super) enum Place {
    Memory(Vec<u8>, Lease),
    File(Arc<dyn Storage>),
}

/// What is done with the body of a chunk.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Use {
    Keep,
    Skip,
    /// It has no Content-Type, so it only binds or keeps alive the connection.
    ExpectNone,
    Wait,
}

impl Inbox {
    /// Takes the head of a SEND.
    pub(super) fn begin(&mut self, head: &Head, memory: &Budget) -> Result<Use, Failure> {
        let id = &head.message_id;
        if self.find(id).is_none() {
            let Some(content_type) = &head.content_type else { return Ok(Use::ExpectNone) };
            if let Some((_, answer)) = self.settled.iter().find(|(settled, _)| settled == id) {
                return answer.clone().map(|()| Use::Skip);
            }
            let (place, total, limit) = match &self.intake {
                _ if id.is_empty() => return Err(Failure::malformed("Message-ID is missing")),
                Intake::Wait => return Ok(Use::Wait),
                Intake::Refuse(comment) => return Err(Failure::Forbidden(comment)),
                Intake::Messages { .. } if self.unfinished.len() == MAX_UNFINISHED => {
                    return Err(Failure::Busy);
                }
                Intake::Messages { limit } => (Place::Memory(vec![], memory.lease()), None, *limit),
                // It repeats what the INVITE has said of the file.
                Intake::File { .. }
                    if split_params(content_type).0.eq_ignore_ascii_case(MCDATA_SIGNALLING) =>
                {
                    return Ok(Use::Skip);
                }
                Intake::File { storage, size, limit } => {
                    let file = (Place::File(storage.clone()), *size, *limit);
                    self.intake = Intake::Refuse("the session is for one file");
                    file
                }
            };
            let (head, ranges) = (Box::new(head.clone()), Ranges::default());
            let assembly = Assembly { head, ranges, place, limit, total, has_last_chunk: false };
            self.unfinished.push(assembly);
        }
        if let Some((assembly, total)) = self.find(id).zip(head.total) {
            assembly.declare(total)?;
        }
        Ok(Use::Keep)
    }

    /// Takes a piece of a chunk. Returns how many bytes the message has before its first gap.
    pub(super) fn write(&mut self, id: &str, offset: u64, bytes: &[u8]) -> Result<u64, Failure> {
        let held: u64 = self.unfinished.iter().map(|assembly| assembly.ranges.end()).sum();
        let assembly = self.find(id).ok_or(Failure::Silence)?;
        let (prefix, end) = (assembly.ranges.prefix(), offset.saturating_add(bytes.len() as u64));
        assembly.check_room(end)?;
        match &mut assembly.place {
            Place::Memory(buffer, lease) => {
                let held = held + end.saturating_sub(assembly.ranges.end());
                if held / 2 > assembly.limit || !lease.grow_to(end) {
                    return Err(Failure::Busy);
                }
                // The lease shows that these fit in memory.
                let (offset, end) = (offset as usize, end as usize);
                buffer.resize(buffer.len().max(end), 0);
                buffer[offset..end].copy_from_slice(bytes);
            }
            // What may have been passed on already is not changed, so all get the same file.
            Place::File(storage) if end > prefix => {
                let known = prefix.saturating_sub(offset);
                storage.write_at(offset + known, &bytes[known as usize..])?;
            }
            Place::File(_) => {}
        }
        match assembly.ranges.insert(offset..end) {
            true => Ok(assembly.ranges.prefix()),
            false => Err(Failure::Busy),
        }
    }

    /// Takes the end of a chunk, which is at `offset`. Returns the message if it is whole now.
    pub(super) fn end(
        &mut self,
        id: &str,
        offset: u64,
        flag: Flag,
    ) -> Result<Option<Assembly>, Failure> {
        let assembly = self.find(id).ok_or(Failure::Silence)?;
        match flag {
            Flag::Aborted => return Err(Failure::Aborted),
            Flag::Last => {
                assembly.declare(offset)?;
                assembly.has_last_chunk = true;
            }
            Flag::More => {}
        }
        if !assembly.has_last_chunk || assembly.total != Some(assembly.ranges.prefix()) {
            return Ok(None);
        }
        Ok(match assembly.place {
            Place::File(_) => self.settle(id, Ok(())),
            Place::Memory(..) => self.remove(id),
        })
    }

    /// Ends a message if it is unfinished, and keeps the answer for its further chunks.
    pub(super) fn settle(&mut self, id: &str, answer: Result<(), Failure>) -> Option<Assembly> {
        if !id.is_empty() && !self.settled.iter().any(|(settled, _)| settled == id) {
            self.settled.truncate(MAX_SETTLED - 1);
            self.settled.push_front((id.into(), answer));
        }
        self.remove(id)
    }

    pub(super) fn is_idle(&self) -> bool {
        self.unfinished.is_empty()
    }

    /// The oldest unfinished message in memory. Whether a file is late is for the owner to say.
    pub(super) fn oldest_in_memory(&self) -> Option<&str> {
        let in_memory = |assembly: &&Assembly| matches!(assembly.place, Place::Memory(..));
        self.unfinished.iter().find(in_memory).map(|assembly| &*assembly.head.message_id)
    }

    fn find(&mut self, id: &str) -> Option<&mut Assembly> {
        self.unfinished.iter_mut().find(|assembly| assembly.head.message_id == id)
    }

    fn remove(&mut self, id: &str) -> Option<Assembly> {
        self.unfinished.extract_if(.., |assembly| assembly.head.message_id == id).next()
    }
}

impl Assembly {
    /// Takes a statement of the message's size, which must agree with all that is known.
    fn declare(&mut self, total: u64) -> Result<(), Failure> {
        self.check_room(total)?;
        match *self.total.get_or_insert(total) {
            declared if total < declared => Err(Failure::Short { declared }),
            declared => self.check_room(self.ranges.end().max(declared)),
        }
    }

    fn check_room(&self, size: u64) -> Result<(), Failure> {
        match self.total {
            Some(declared) if size > declared => Err(Failure::Overlong { declared }),
            _ if size > self.limit => Err(Failure::TooLarge { limit: self.limit }),
            _ => Ok(()),
        }
    }
}
