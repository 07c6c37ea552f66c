//! Who should be in a call, who is, and who waits for a place. Pure bookkeeping.

use std::{
    collections::{BTreeMap, BTreeSet},
    net::IpAddr,
    ops::Bound,
    sync::Arc,
    time::Instant,
};

use muster_bodies::{Alias, McId};
use muster_media::{LegId, LegKey, Remote};
use muster_sip::CallKey;
use muster_system::PartnerId;

use crate::{backoff::Backoff, hub::Timer};

/// Changes by hand and users' own choices are remembered, for at most this many users.
pub(super) const MAX_KNOWN: usize = 1_000_000;

#[derive(Debug)]
pub(super) struct Roster {
    pub(super) initiator: McId,
    members: BTreeMap<McId, Member>,
    /// Who should be invited, in the order in which places are given.
    queue: BTreeSet<(Rank, McId)>,
    /// Who was not reached, by the time of the next try.
    retries: BTreeSet<(Instant, McId)>,
    ringing: usize,
    joined: usize,
}

/// What decides whether one user is in the call.
#[derive(Debug, Default)]
pub(super) struct Member {
    pub(super) matches: bool,
    /// A list or a change by hand, which overrides the criteria (TS 23.282 §7.17.3.1.4).
    pub(super) by_hand: Option<ByHand>,
    pub(super) absence: Option<Absence>,
    pub(super) backoff: Backoff,
    pub(super) called_as: Option<Alias>,
    pub(super) is_foreign: bool,
    /// Boxed, since the nodes of the roster's tree are often half empty.
    leg: Option<Box<Leg>>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum ByHand {
    Added,
    Removed,
}

/// Why a member is not invited.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Absence {
    /// Left or declined: criteria never bring this user back.
    ByChoice,
    /// Did not pick up, or cannot take part: tried again on matching anew.
    Failed,
    /// Not reached, for a reason that may pass: tried again then too, or else at this time.
    Unreached(Instant),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Rank {
    Listed,
    Local,
    Foreign,
}

/// A member's dialog with us.
#[derive(Debug)]
pub(super) struct Leg {
    pub(super) call: CallKey,
    /// The partner in whose bundle it is, if `call` is not its alone.
    pub(super) bundle: Option<PartnerId>,
    pub(super) id: LegId,
    pub(super) key: LegKey,
    /// The criteria last exchanged in this dialog; repeating them asks for no change.
    pub(super) criteria: Option<Arc<str>>,
    pub(super) ring_deadline: Option<Instant>,
    /// Whether the invitation is known to have reached the user.
    pub(super) has_rung: bool,
    /// Present once the leg has answered.
    pub(super) joined: Option<Joined>,
}

#[derive(Clone, Debug)]
pub(super) struct Joined {
    pub(super) remote: Remote,
    pub(super) alias: Option<Alias>,
    /// Where its SIP comes from, if that is the client itself and no proxy or partner.
    pub(super) address: Option<IpAddr>,
}

impl Leg {
    pub(super) fn ring_timer(&self) -> Timer {
        self.bundle.map_or(Timer::Ring(self.call), |partner| {
            Timer::RingBundled(partner, self.key.number())
        })
    }
}

impl Member {
    /// Whether the member belongs in the call, and so may rejoin it.
    pub(super) fn belongs(&self) -> bool {
        self.by_hand.map_or(self.matches, |by_hand| by_hand == ByHand::Added)
    }

    pub(super) fn leg(&self) -> Option<&Leg> {
        self.leg.as_deref()
    }

    fn place_in_queue(&self) -> Option<Rank> {
        let rank = match (self.by_hand, self.is_foreign) {
            (Some(_), _) => Rank::Listed,
            (None, false) => Rank::Local,
            (None, true) => Rank::Foreign,
        };
        (self.belongs() && self.absence.is_none() && self.leg.is_none()).then_some(rank)
    }

    fn retry(&self) -> Option<Instant> {
        match self.absence {
            Some(Absence::Unreached(retry)) if self.belongs() => Some(retry),
            _ => None,
        }
    }

    /// What it adds to the counts of ringing and joined legs.
    fn counts(&self) -> (usize, usize) {
        self.leg.as_ref().map_or((0, 0), |leg| if leg.joined.is_some() { (0, 1) } else { (1, 0) })
    }
}

impl Roster {
    /// The initiator belongs in the call, but is never an invitee.
    pub(super) fn new(initiator: McId) -> Self {
        let member = Member {
            by_hand: Some(ByHand::Added),
            absence: Some(Absence::ByChoice),
            ..Member::default()
        };
        let members = [(initiator.clone(), member)].into();
        Self {
            initiator,
            members,
            queue: BTreeSet::new(),
            retries: BTreeSet::new(),
            ringing: 0,
            joined: 0,
        }
    }

    pub(super) fn get(&self, user: &McId) -> Option<&Member> {
        self.members.get(user)
    }

    pub(super) fn leg(&self, user: &McId) -> Option<&Leg> {
        self.get(user)?.leg()
    }

    /// Every change goes through here, which keeps the queues and the counts true.
    pub(super) fn update<T>(&mut self, user: &McId, change: impl FnOnce(&mut Member) -> T) -> T {
        let member = self.members.entry(user.clone()).or_default();
        let (place, (ringing, joined)) = (member.place_in_queue(), member.counts());
        let retry = member.retry();
        let result = change(member);
        if member.retry() != retry {
            retry.map(|retry| self.retries.remove(&(retry, user.clone())));
            self.retries.extend(member.retry().map(|retry| (retry, user.clone())));
        }
        if member.place_in_queue() != place {
            place.map(|rank| self.queue.remove(&(rank, user.clone())));
            self.queue.extend(member.place_in_queue().map(|rank| (rank, user.clone())));
        }
        self.ringing = self.ringing + member.counts().0 - ringing;
        self.joined = self.joined + member.counts().1 - joined;
        let memorable = member.by_hand.is_some() || member.absence == Some(Absence::ByChoice);
        if !member.matches && member.leg.is_none() && !memorable {
            self.members.remove(user);
        }
        result
    }

    pub(super) fn update_leg<T>(
        &mut self,
        user: &McId,
        change: impl FnOnce(&mut Leg) -> T,
    ) -> Option<T> {
        self.update(user, |member| member.leg.as_deref_mut().map(change))
    }

    pub(super) fn put_leg(&mut self, user: &McId, leg: Leg) {
        self.update(user, |member| member.leg = Some(Box::new(leg)));
    }

    pub(super) fn take_leg(&mut self, user: &McId, absence: Option<Absence>) -> Option<Leg> {
        self.update(user, |member| {
            member.absence = absence.or(member.absence);
            member.leg.take().map(|leg| *leg)
        })
    }

    pub(super) fn queue(&self) -> impl Iterator<Item = &McId> {
        self.queue.iter().map(|(_, user)| user)
    }

    pub(super) fn next_in_queue(&self) -> Option<&McId> {
        self.queue().next()
    }

    pub(super) fn next_retry(&self) -> Option<Instant> {
        self.retries.first().map(|(retry, _)| *retry)
    }

    /// Puts those whose next try is due back in the queue.
    pub(super) fn requeue(&mut self, now: Instant) {
        while let Some((_, user)) = self.retries.first().filter(|(due, _)| *due <= now).cloned() {
            self.update(&user, |member| member.absence = None);
        }
    }

    pub(super) fn queued(&self) -> usize {
        self.queue.len()
    }

    pub(super) fn ringing(&self) -> usize {
        self.ringing
    }

    pub(super) fn joined(&self) -> usize {
        self.joined
    }

    /// The legs that count against the limit: all but the initiator's.
    pub(super) fn places_taken(&self) -> usize {
        self.ringing + self.joined - usize::from(self.leg(&self.initiator).is_some())
    }

    pub(super) fn known(&self) -> usize {
        self.members.len()
    }

    pub(super) fn members_from(
        &self,
        start: Bound<&McId>,
    ) -> impl Iterator<Item = (&McId, &Member)> {
        self.members.range::<McId, _>((start, Bound::Unbounded))
    }

    pub(super) fn legs(&self) -> impl Iterator<Item = (&McId, &Leg)> {
        self.members.iter().filter_map(|(user, member)| Some((user, member.leg()?)))
    }

    pub(super) fn into_legs(self) -> impl Iterator<Item = Leg> {
        self.members.into_values().filter_map(|member| member.leg.map(|leg| *leg))
    }
}
