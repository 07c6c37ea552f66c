//! Floor requests that wait: by priority, then by age.

use crate::LegId;

#[derive(Clone, Copy, Debug)]
pub(super) struct Request {
    pub(super) leg: LegId,
    pub(super) priority: u8,
    /// Whether a talker has to make way for it.
    pub(super) preemptive: bool,
    /// The position that the requester was last told.
    pub(super) told: Option<u8>,
}

/// Holds one request per leg at most.
#[derive(Debug, Default)]
pub(super) struct Queue(Vec<Request>);

impl Queue {
    pub(super) fn len(&self) -> usize {
        self.0.len()
    }

    pub(super) fn preemptive(&self) -> usize {
        self.0.iter().filter(|request| request.preemptive).count()
    }

    pub(super) fn insert(&mut self, request: Request) {
        let index = self.0.partition_point(|other| other.priority >= request.priority);
        self.0.insert(index, request);
    }

    pub(super) fn legs(&self) -> impl Iterator<Item = LegId> {
        self.0.iter().map(|request| request.leg)
    }

    pub(super) fn find(&mut self, leg: LegId) -> Option<&mut Request> {
        self.0.iter_mut().find(|request| request.leg == leg)
    }

    pub(super) fn pop(&mut self) -> Option<Request> {
        (!self.0.is_empty()).then(|| self.0.remove(0))
    }

    pub(super) fn remove(&mut self, leg: LegId) {
        self.0.retain(|request| request.leg != leg);
    }

    pub(super) fn retain(&mut self, keep: impl FnMut(&mut Request) -> bool) {
        self.0.retain_mut(keep);
    }

    /// Each request with its position. The values above 253 have other meanings.
    pub(super) fn positions(&mut self) -> impl Iterator<Item = (u8, &mut Request)> {
        (1..=253).chain(std::iter::repeat(253)).zip(&mut self.0)
    }
}
