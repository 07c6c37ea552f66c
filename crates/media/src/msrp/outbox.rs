//! Cuts one session's messages into chunks, and follows them until they are answered.

use std::{collections::VecDeque, sync::Arc, time::Instant};

use memchr::memmem;
use muster_bodies::Uuid;
use muster_sip::{Token, Tokens};

use super::{
    Content, Extent, Failure,
    content::Body,
    head::Flag,
    writer::{self, Paths, Span},
};

/// The most bytes of a chunk, and so how long a response or another session waits for its turn.
const MAX_CHUNK: u64 = 32 * 1024;
/// The most chunks that may be unanswered.
const WINDOW: usize = 128;

/// Messages go out whole and in order, so a conversation is never shuffled.
#[derive(Debug)]
pub(super) struct Outbox {
    /// How much of the session's file may be sent.
    pub(super) extent: Extent,
    /// Whether the connection is ours and has yet to be bound by an empty SEND (RFC 4975 §5.4).
    pub(super) must_bind: bool,
    waiting: VecDeque<(Arc<Content>, Instant)>,
    begun: VecDeque<Message>,
    unanswered: VecDeque<Chunk>,
    /// The cost of what is waiting or begun.
    backlog: u64,
}

#[derive(Debug)]
struct Message {
    content: Arc<Content>,
    queued_at: Instant,
    id: Token,
    sent: u64,
    is_all_sent: bool,
}

#[derive(Debug)]
struct Chunk {
    transaction: Token,
    /// Absent from the SEND that binds.
    message: Option<Token>,
    end: u64,
}

/// What a response means.
#[derive(Debug)]
pub(super) enum Answered {
    Binding,
    Part {
        label: Uuid,
        message: Token,
        end: u64,
    },
    Whole {
        label: Uuid,
        message: Token,
    },
    /// Its message has failed already.
    Stale,
}

impl Outbox {
    pub(super) fn new() -> Self {
        Self {
            extent: Extent::Partial(0),
            must_bind: false,
            waiting: VecDeque::new(),
            begun: VecDeque::new(),
            unanswered: VecDeque::new(),
            backlog: 0,
        }
    }

    pub(super) fn push(&mut self, now: Instant, content: Arc<Content>) {
        self.backlog += content.cost();
        self.waiting.push_back((content, now));
    }

    /// The cost of all that is not confirmed, and since when the oldest of it has waited.
    pub(super) fn backlog(&self) -> Option<(u64, Instant)> {
        let begun = self.begun.front().map(|message| message.queued_at);
        Some((self.backlog, begun.or(self.waiting.front().map(|(_, since)| *since))?))
    }

    pub(super) fn can_write(&self) -> bool {
        let next = match self.begun.iter().find(|message| !message.is_all_sent) {
            Some(message) => Some((&message.content, message.sent)),
            None => self.waiting.front().map(|(content, _)| (content, 0)),
        };
        let has_bytes = next.is_some_and(|(content, sent)| match self.extent_of(content) {
            Extent::Partial(available) => sent < available,
            Extent::Whole(_) => true,
        });
        self.must_bind || (has_bytes && self.unanswered.len() < WINDOW)
    }

    /// Whether it is the peer that holds things up, if anything does.
    pub(super) fn awaits_peer(&self) -> bool {
        !self.unanswered.is_empty() || self.can_write()
    }

    /// Appends the next chunk, given that [`Outbox::can_write`], and returns its transaction.
    pub(super) fn write(
        &mut self,
        out: &mut Vec<u8>,
        paths: Paths<'_>,
        tokens: &mut Tokens,
        scratch: &mut Vec<u8>,
    ) -> Result<Token, Failure> {
        let mut transaction = tokens.token();
        if std::mem::take(&mut self.must_bind) {
            let id = tokens.token();
            let span = Span { message_id: id.as_str(), offset: 0, length: 0, total: Some(0) };
            writer::send(out, transaction, paths, span, None, Flag::Last);
            self.unanswered.push_back(Chunk { transaction, message: None, end: 0 });
            return Ok(transaction);
        }
        let index = self.begun.iter().position(|message| !message.is_all_sent);
        let index = index.unwrap_or_else(|| {
            let (id, sent, is_all_sent) = (tokens.token(), 0, false);
            let next = self.waiting.pop_front();
            self.begun.extend(next.map(|(content, queued_at)| Message {
                content,
                queued_at,
                id,
                sent,
                is_all_sent,
            }));
            self.begun.len() - 1
        });
        let extent = self.extent_of(&self.begun[index].content);
        let Message { content, id, sent, is_all_sent, .. } = &mut self.begun[index];
        let (Extent::Partial(available) | Extent::Whole(available)) = extent;
        let (offset, end) = (*sent, available.min(*sent + MAX_CHUNK));
        let (bytes, total) = match &content.body {
            Body::Memory { bytes, .. } => (&bytes[offset as usize..end as usize], Some(available)),
            Body::File { storage, size } => {
                scratch.resize((end - offset) as usize, 0);
                storage.read_at(offset, scratch)?;
                (&scratch[..], size.or((extent == Extent::Whole(available)).then_some(available)))
            }
        };
        // RFC 4975 §7.1: the end line must not occur in the body.
        while memmem::find(bytes, transaction.as_str().as_bytes()).is_some() {
            transaction = tokens.token();
        }
        (*sent, *is_all_sent) = (end, extent == Extent::Whole(end));
        let span = Span { message_id: id.as_str(), offset, length: end - offset, total };
        let flag = if *is_all_sent { Flag::Last } else { Flag::More };
        writer::send(out, transaction, paths, span, Some((&content.media_type, bytes)), flag);
        self.unanswered.push_back(Chunk { transaction, message: Some(*id), end });
        Ok(transaction)
    }

    /// Takes the response to one of our chunks.
    pub(super) fn answer(&mut self, transaction: Token) -> Answered {
        let index = self.unanswered.iter().position(|chunk| chunk.transaction == transaction);
        let (id, end) = match index.and_then(|index| self.unanswered.remove(index)) {
            Some(Chunk { message: Some(id), end, .. }) => (id, end),
            Some(_) => return Answered::Binding,
            None => return Answered::Stale,
        };
        let Some(message) = self.begun.iter().find(|message| message.id == id) else {
            return Answered::Stale;
        };
        let label = message.content.label;
        match message.is_all_sent && self.unanswered.iter().all(|c| c.message != Some(id)) {
            true => Answered::Whole { label, message: id },
            false => Answered::Part { label, message: id, end },
        }
    }

    /// Forgets a begun message and returns its label. If it is half sent, it is aborted in `out`.
    pub(super) fn finish(
        &mut self,
        id: Token,
        out: &mut Vec<u8>,
        paths: Paths<'_>,
        tokens: &mut Tokens,
    ) -> Option<Uuid> {
        let index = self.begun.iter().position(|message| message.id == id)?;
        let Message { content, sent, is_all_sent, .. } = self.begun.remove(index)?;
        self.backlog -= content.cost();
        if sent > 0 && !is_all_sent {
            let span = Span { message_id: id.as_str(), offset: sent, length: 0, total: None };
            writer::send(out, tokens.token(), paths, span, None, Flag::Aborted);
        }
        Some(content.label)
    }

    /// The message that is being cut into chunks.
    pub(super) fn current(&self) -> Option<Token> {
        self.begun.iter().find(|message| !message.is_all_sent).map(|message| message.id)
    }

    /// Starts again with all that is not confirmed. Returns the transactions that are given up.
    pub(super) fn rewind(&mut self) -> impl Iterator<Item = Token> {
        self.must_bind = false;
        self.begun.iter_mut().for_each(|message| (message.sent, message.is_all_sent) = (0, false));
        self.unanswered.drain(..).map(|chunk| chunk.transaction)
    }

    fn extent_of(&self, content: &Content) -> Extent {
        match &content.body {
            Body::Memory { bytes, .. } => Extent::Whole(bytes.len() as u64),
            Body::File { .. } => self.extent,
        }
    }
}
