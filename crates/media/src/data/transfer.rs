//! A one-way session: one file or one large message, from the initiator to everyone else.
//!
//! It is kept until the group closes, and each receiver reads it at its own pace.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use muster_bodies::{McId, Uuid};

use super::{Shared, group::Legs, sds::Sds};
use crate::{
    Event, LegId,
    msrp::{Content, Extent, Failure, Intake, Notice, Storage},
    settings::after,
};

/// How long a sender who has left may be silent. Its BYE can overtake its last bytes.
const LAST_WORDS: Duration = Duration::from_secs(2);

#[derive(Debug)]
pub(super) struct Transfer {
    /// Where a file goes, until its sender joins.
    storage: Option<Arc<dyn Storage>>,
    size: Option<u64>,
    /// What receivers get: a file from the start, and a message once it is whole.
    content: Option<Arc<Content>>,
    sender: Option<LegId>,
    state: State,
}

#[derive(Debug)]
enum State {
    Arriving { bytes: u64, silent_at: Option<Instant>, has_sender_left: bool },
    Whole { size: u64 },
    Broken,
}

impl Transfer {
    pub(super) fn new(storage: Option<Arc<dyn Storage>>, size: Option<u64>) -> Self {
        let content = storage.clone().map(|file| Arc::new(Content::file(Uuid::nil(), file, size)));
        let state = State::Arriving { bytes: 0, silent_at: None, has_sender_left: false };
        Self { storage, size, content, sender: None, state }
    }

    pub(super) fn is_whole(&self) -> bool {
        matches!(self.state, State::Whole { .. })
    }

    pub(super) fn join(&mut self, now: Instant, cx: &mut Shared, legs: &mut Legs, leg: LegId) {
        let (key, Some(member)) = ((legs.group, leg), legs.member(leg)) else { return };
        if member.is_initiator && self.sender.is_none() {
            let (size, limit) = (self.size, cx.settings.max_file_size);
            let file = self.storage.take().map(|storage| Intake::File { storage, size, limit });
            cx.endpoint.set_intake(key, file.unwrap_or_else(|| Sds::intake(cx)));
            self.sender = Some(leg);
            self.expect_more(now, cx);
        } else if matches!(self.state, State::Broken) {
            legs.fail(now, cx, leg, Failure::Ended);
        } else if !member.receives {
            legs.fail(now, cx, leg, Failure::StreamClosed);
        } else {
            cx.endpoint.set_intake(key, Intake::Refuse("only the initiator sends in this session"));
            legs.owed.insert(leg);
            self.content.iter().for_each(|content| cx.endpoint.send(now, key, content.clone()));
            cx.endpoint.release(now, key, self.extent());
        }
    }

    pub(super) fn leave(&mut self, now: Instant, cx: &mut Shared, legs: &mut Legs, leg: LegId) {
        match &mut self.state {
            State::Arriving { has_sender_left, .. } if self.sender == Some(leg) => {
                *has_sender_left = true;
                self.expect_more(now, cx);
                // The SEND that binds a connection is all that some senders make of an empty file.
                if self.size == Some(0) {
                    self.complete(now, cx, legs, 0);
                }
            }
            _ => drop(legs.remove(now, cx, leg)),
        }
    }

    pub(super) fn handle_notice(
        &mut self,
        now: Instant,
        cx: &mut Shared,
        legs: &mut Legs,
        (leg, user): (LegId, McId),
        notice: Notice,
    ) {
        match notice {
            Notice::Arriving { bytes: arrived } => {
                self.expect_more(now, cx);
                if let State::Arriving { bytes, .. } = &mut self.state
                    && std::mem::replace(bytes, arrived) != arrived
                    && self.content.is_some()
                {
                    self.release(now, cx, legs);
                }
            }
            Notice::Stored { size, receipt } => {
                cx.endpoint.answer(receipt, Ok(()));
                self.complete(now, cx, legs, size);
            }
            Notice::Message { receipt, .. } if self.is_whole() => {
                cx.endpoint.answer(receipt, Err(&Failure::Forbidden(ONE_MESSAGE)));
            }
            Notice::Message { content_type, body, receipt } => {
                let result = Sds::read(cx, &user, &content_type, &body)
                    .and_then(|sds| self.distribute(now, cx, legs, sds));
                cx.endpoint.answer(receipt, result.as_ref().copied());
                cx.endpoint.set_intake((legs.group, leg), Intake::Refuse(ONE_MESSAGE));
                match result {
                    Ok(()) => self.complete(now, cx, legs, 0),
                    Err(cause) => self.abort(now, cx, legs, cause),
                }
            }
            Notice::Dropped(cause) | Notice::Failed(cause) if self.sender == Some(leg) => {
                self.abort(now, cx, legs, cause);
            }
            Notice::Sent { result: Ok(()), .. } => {
                legs.owed.remove(&leg);
                cx.events.push_back(Event::Delivered { group: legs.group, leg, user });
            }
            Notice::Sent { result: Err(cause), .. } | Notice::Failed(cause) => {
                // One who has everything may do with its connection as it likes.
                if legs.owed.contains(&leg) {
                    legs.fail(now, cx, leg, cause);
                }
            }
            Notice::Dropped(_) | Notice::Confirmed { .. } => {}
        }
    }

    pub(super) fn handle_timeout(&mut self, now: Instant, cx: &mut Shared, legs: &mut Legs) {
        if self.next_deadline().is_some_and(|deadline| deadline <= now) {
            self.abort(now, cx, legs, Failure::Silence);
        }
    }

    pub(super) fn next_deadline(&self) -> Option<Instant> {
        match self.state {
            State::Arriving { silent_at, .. } => silent_at,
            State::Whole { .. } | State::Broken => None,
        }
    }

    fn distribute(
        &mut self,
        now: Instant,
        cx: &mut Shared,
        legs: &Legs,
        sds: Sds,
    ) -> Result<(), Failure> {
        if sds.is_notification {
            return Err(Failure::Forbidden(ONE_MESSAGE));
        }
        let content = self.content.insert(sds.share(cx, legs.all.len())?);
        legs.owed.iter().for_each(|&leg| cx.endpoint.send(now, (legs.group, leg), content.clone()));
        Ok(())
    }

    fn expect_more(&mut self, now: Instant, cx: &Shared) {
        if let State::Arriving { silent_at, has_sender_left, .. } = &mut self.state {
            let patience = if *has_sender_left { LAST_WORDS } else { cx.settings.timeout };
            *silent_at = Some(after(now, patience));
        }
    }

    /// The last byte is held back until the end is certain: a file that turns out to be too long
    /// must never look whole to a receiver.
    fn extent(&self) -> Extent {
        match self.state {
            State::Arriving { bytes, .. } if self.size.is_some_and(|size| bytes < size) => {
                Extent::Partial(bytes)
            }
            State::Arriving { bytes, .. } => Extent::Partial(bytes.saturating_sub(1)),
            State::Whole { size } => Extent::Whole(size),
            State::Broken => Extent::Partial(0),
        }
    }

    fn release(&self, now: Instant, cx: &mut Shared, legs: &Legs) {
        legs.owed
            .iter()
            .for_each(|&leg| cx.endpoint.release(now, (legs.group, leg), self.extent()));
    }

    fn complete(&mut self, now: Instant, cx: &mut Shared, legs: &mut Legs, size: u64) {
        if let State::Arriving { has_sender_left, .. } = self.state {
            self.state = State::Whole { size };
            self.release(now, cx, legs);
            if let Some(sender) = self.sender.filter(|_| has_sender_left) {
                legs.remove(now, cx, sender);
            }
        }
    }

    /// Ends a transfer that is not whole, which aborts it towards every receiver.
    fn abort(&mut self, now: Instant, cx: &mut Shared, legs: &mut Legs, cause: Failure) {
        let State::Arriving { has_sender_left, .. } = self.state else { return };
        let is_gone =
            has_sender_left && matches!(cause, Failure::Silence | Failure::ConnectionLost);
        let cause = if is_gone { Failure::Ended } else { cause };
        (self.state, self.content) = (State::Broken, None);
        for leg in std::mem::take(&mut legs.owed).into_iter().chain(self.sender) {
            legs.remove(now, cx, leg);
        }
        cx.events.push_back(Event::Broken { group: legs.group, cause });
    }
}

const ONE_MESSAGE: &str = "the session is for one short data message";
