//! The dialog of a bundled invitation, as both of its ends run it.
//!
//! Changes travel in re-INVITEs and in the 200s to them. A dialog has one such exchange open at a
//! time, so they arrive in order.

use std::{
    collections::VecDeque,
    time::{Duration, Instant},
};

use bytes::Bytes;
use muster_bodies::{Bundle, BundleChange, Service, media_type};
use muster_sip::{CallKey, Content, Outcome, Parts, Reply, Request, StatusCode};

use crate::{Context, bad_body, parts_of};

/// The most changes in one message.
const MAX_CHANGES: usize = 100;
/// The most changes that wait for a slow peer.
const MAX_WAITING: usize = 1_000_000;
/// How often in a row the peer may ask for a change to be sent again.
const MAX_REFUSALS: u8 = 10;
/// How soon a dialog that was busy is looked at again.
const BUSY_WAIT: Duration = Duration::from_millis(20);

/// One end of the dialog.
#[derive(Debug, Default)]
pub struct Trunk {
    /// Our session description, which never changes. Present once the dialog is established.
    sdp: Option<Bytes>,
    is_caller: bool,
    waiting: VecDeque<BundleChange>,
    /// What our open re-INVITE carries.
    sent: Vec<BundleChange>,
    not_before: Option<Instant>,
    refusals: u8,
}

/// The peer does not take our changes, or its own cannot be read. The text says which.
#[derive(Debug, thiserror::Error)]
#[error("the bundle is out of step: {0}")]
pub struct OutOfStep(String);

impl Trunk {
    /// The changes among `parts`, if there is such a body.
    pub fn changes_in(parts: &Parts) -> Result<Option<Vec<BundleChange>>, Reply> {
        let read = |body: &Bytes| Bundle::parse(body).map(|bundle| bundle.0);
        let changes = parts.get(media_type::BUNDLE).map(read).transpose();
        changes.map_err(|error| bad_body(Service::Mcptt, media_type::BUNDLE, &error))
    }

    /// Queues a change.
    pub fn push(&mut self, change: BundleChange) {
        self.waiting.push_back(change);
    }

    /// The changes that have not been sent.
    pub fn waiting(&self) -> impl DoubleEndedIterator<Item = &BundleChange> {
        self.waiting.iter()
    }

    /// Takes the next changes as a body.
    pub fn take_body(&mut self) -> Bytes {
        self.take().write()
    }

    /// Notes that the first INVITE, ours if `is_caller`, has had its 200.
    pub fn establish(&mut self, sdp: Bytes, is_caller: bool) {
        (self.sdp, self.is_caller) = (Some(sdp), is_caller);
    }

    /// Whether the first INVITE has had its 200.
    pub fn is_established(&self) -> bool {
        self.sdp.is_some()
    }

    /// Whether the peer has been told everything.
    pub fn is_idle(&self) -> bool {
        self.waiting.is_empty() && self.sent.is_empty()
    }

    /// Sends what waits, if the dialog is free. Returns when to try again, if time must pass.
    pub fn flush(
        &mut self,
        cx: &mut Context<'_>,
        call: CallKey,
    ) -> Result<Option<Instant>, OutOfStep> {
        if self.waiting.len() > MAX_WAITING {
            return Err(OutOfStep("too many changes wait".into()));
        }
        self.not_before.take_if(|time| *time <= cx.now || self.waiting.is_empty());
        let is_due = self.sent.is_empty() && !self.waiting.is_empty() && self.not_before.is_none();
        if is_due && self.is_established() {
            let bundle = self.take();
            let is_sent = cx.sip.reinvite(cx.now, call, self.content(Some(&bundle)));
            self.sent = bundle.0;
            if !is_sent {
                self.postpone(cx.now + BUSY_WAIT);
            }
        }
        Ok(self.not_before)
    }

    /// Answers the peer's re-INVITE, and returns its changes.
    pub fn handle_offer(
        &mut self,
        cx: &mut Context<'_>,
        call: CallKey,
        request: &Request,
    ) -> Vec<BundleChange> {
        let (reply, changes) = match parts_of(request).and_then(|parts| Self::changes_in(&parts)) {
            Ok(changes) => {
                // Nobody reads changes in the answer to a mere refresh.
                let ours = (changes.is_some() && self.sent.is_empty()).then(|| self.take());
                (Reply::new(StatusCode::OK).with(|_| self.content(ours.as_ref())), changes)
            }
            Err(refusal) => (refusal, None),
        };
        cx.sip.answer(cx.now, call, reply);
        changes.unwrap_or_default()
    }

    /// Takes the end of our re-INVITE, and returns the changes that the peer answered with.
    pub fn handle_outcome(
        &mut self,
        cx: &mut Context<'_>,
        outcome: &Outcome,
    ) -> Result<Vec<BundleChange>, OutOfStep> {
        if let Some(response) = outcome.response().filter(|_| outcome.is_success()) {
            (self.sent, self.refusals) = (Vec::new(), 0);
            let changes = response.parts().ok().and_then(|parts| Self::changes_in(&parts).ok());
            let unreadable = || OutOfStep("an answer cannot be read".into());
            return changes.map(Option::unwrap_or_default).ok_or_else(unreadable);
        }
        self.refusals += 1;
        if !matches!(outcome.status(), 422 | 491 | 500) || self.refusals > MAX_REFUSALS {
            return Err(OutOfStep(outcome.to_string()));
        }
        // RFC 3261 §14.1. The caller's changes need not wait so long: they go in its next 200.
        let (least, spread) = if self.is_caller { (210, 191) } else { (1, 20) };
        let steps = least + cx.sip.tokens().number() % spread;
        self.postpone(cx.now + Duration::from_millis(10 * steps));
        Ok(Vec::new())
    }

    fn take(&mut self) -> Bundle {
        Bundle(self.waiting.drain(..self.waiting.len().min(MAX_CHANGES)).collect())
    }

    fn postpone(&mut self, until: Instant) {
        self.sent.drain(..).rev().for_each(|change| self.waiting.push_front(change));
        self.not_before = Some(until);
    }

    fn content(&self, bundle: Option<&Bundle>) -> Content {
        let body = bundle.map(Bundle::write);
        let parts = [(media_type::SDP, &self.sdp), (media_type::BUNDLE, &body)];
        let present = parts.into_iter().filter_map(|(kind, body)| Some((kind, body.as_deref()?)));
        Content::default().parts(&Vec::from_iter(present))
    }
}
