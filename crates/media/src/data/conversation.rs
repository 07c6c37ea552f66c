//! An SDS session: what one leg sends, all others get.

use std::{
    collections::{HashMap, VecDeque},
    time::{Duration, Instant},
};

use muster_bodies::{McId, Uuid};

use super::{
    Shared,
    group::{Legs, Member},
    sds::Sds,
};
use crate::{
    Event, GroupKey, LegId, MsrpPeer,
    msrp::{Failure, Intake, Notice},
};

/// How many messages are remembered, so that notifications about them find their authors.
const MAX_AUTHORS: usize = 1024;
/// A leg with a full backlog is to blame only if it is this far behind. Until then the senders are,
/// so that no burst can throw anyone out.
const PATIENCE: Duration = Duration::from_secs(5);

#[derive(Debug)]
pub(super) struct Conversation {
    pub(super) is_broadcast: bool,
    phase: Phase,
    authors: VecDeque<(Uuid, McId)>,
    legs_by_user: HashMap<McId, LegId>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Phase {
    Open,
    Draining,
    Drained,
}

impl Conversation {
    pub(super) fn new(is_broadcast: bool) -> Self {
        let (authors, legs_by_user) = Default::default();
        Self { is_broadcast, phase: Phase::Open, authors, legs_by_user }
    }

    /// Lets a leg send if its SDP says that it will.
    pub(super) fn admit(cx: &mut Shared, key: (GroupKey, LegId), peer: &MsrpPeer) {
        let silent = Intake::Refuse("the SDP of this leg says that it does not send");
        cx.endpoint.set_intake(key, if peer.sends() { Sds::intake(cx) } else { silent });
    }

    pub(super) fn join(&mut self, cx: &mut Shared, legs: &mut Legs, leg: LegId, peer: &MsrpPeer) {
        Self::admit(cx, (legs.group, leg), peer);
        self.legs_by_user.extend(legs.member(leg).map(|member| (member.user.clone(), leg)));
        legs.owed.extend(cx.endpoint.backlog((legs.group, leg)).map(|_| leg));
    }

    pub(super) fn leave(&mut self, now: Instant, cx: &mut Shared, legs: &mut Legs, leg: LegId) {
        self.forget(legs, leg);
        legs.remove(now, cx, leg);
    }

    pub(super) fn drain(&mut self) {
        self.phase = Phase::Draining;
    }

    pub(super) fn settle(&mut self, cx: &mut Shared, legs: &Legs) {
        if self.phase == Phase::Draining && legs.owed.is_empty() {
            self.phase = Phase::Drained;
            cx.events.push_back(Event::Drained { group: legs.group });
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
            Notice::Message { content_type, body, receipt } => {
                let result = Sds::read(cx, &user, &content_type, &body)
                    .and_then(|sds| self.forward(now, cx, legs, (leg, &user), sds));
                cx.endpoint.answer(receipt, result.as_ref().copied());
                if let Err(cause) = result {
                    tracing::info!(%user, %cause, "a message in a session is refused");
                }
            }
            Notice::Dropped(cause) => tracing::info!(%user, %cause, "a message is not whole"),
            Notice::Sent { result, .. } => {
                if cx.endpoint.backlog((legs.group, leg)).is_none() {
                    legs.owed.remove(&leg);
                }
                if let Err(cause) = result {
                    tracing::info!(%user, %cause, "a message in a session is not delivered");
                }
            }
            Notice::Failed(cause) => {
                self.forget(legs, leg);
                legs.fail(now, cx, leg, cause);
            }
            Notice::Arriving { .. } | Notice::Confirmed { .. } | Notice::Stored { .. } => {}
        }
    }

    /// Queues a message for all who are to get it, or for none.
    fn forward(
        &mut self,
        now: Instant,
        cx: &mut Shared,
        legs: &mut Legs,
        (from, sender): (LegId, &McId),
        sds: Sds,
    ) -> Result<(), Failure> {
        let (mut ready, mut too_slow) = (Vec::new(), Vec::new());
        for leg in self.recipients(legs, from, &sds)? {
            let backlog = cx.endpoint.backlog((legs.group, leg));
            match backlog.filter(|(bytes, _)| bytes + sds.cost() > cx.settings.backlog) {
                None => ready.push(leg),
                // One who has not even answered holds nobody up, and misses the message.
                Some(_) if legs.member(leg).is_none() => {}
                Some((_, since)) if since + PATIENCE <= now => too_slow.push(leg),
                Some(_) => return Err(Failure::Busy),
            }
        }
        for leg in too_slow {
            self.forget(legs, leg);
            legs.fail(now, cx, leg, Failure::TooSlow);
        }
        let author = (!sds.is_notification).then(|| (sds.id, sender.clone()));
        let content = sds.share(cx, ready.len())?;
        for leg in ready {
            cx.endpoint.send(now, (legs.group, leg), content.clone());
            legs.owed.extend(legs.member(leg).map(|_| leg));
        }
        self.authors.extend(author);
        self.authors.drain(..self.authors.len().saturating_sub(MAX_AUTHORS));
        Ok(())
    }

    fn recipients(&self, legs: &Legs, from: LegId, sds: &Sds) -> Result<Vec<LegId>, Failure> {
        // Were notifications sent to everyone, one message to N legs would cause N² more.
        if sds.is_notification
            && let Some((_, author)) = self.authors.iter().find(|(id, _)| *id == sds.id)
        {
            let leg = self.legs_by_user.get(author).copied();
            let leg = leg.filter(|&leg| legs.member(leg).is_some_and(|member| member.receives));
            return Ok(vec![leg.ok_or(Failure::Forbidden("the author is not in the session"))?]);
        }
        if self.phase != Phase::Open {
            return Err(Failure::Forbidden("the session is ending"));
        }
        if self.is_broadcast && !legs.member(from).is_some_and(|member| member.is_initiator) {
            return Err(Failure::Forbidden("only the initiator sends in a broadcast"));
        }
        let listens = |member: &Option<Member>| member.as_ref().is_none_or(|it| it.receives);
        let others = legs.all.iter().filter(|(leg, member)| **leg != from && listens(member));
        Ok(others.map(|(leg, _)| *leg).collect())
    }

    fn forget(&mut self, legs: &Legs, leg: LegId) {
        if let Some(Member { user, .. }) = legs.member(leg)
            && self.legs_by_user.get(user) == Some(&leg)
        {
            self.legs_by_user.remove(user);
        }
    }
}
