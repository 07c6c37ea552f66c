//! One data group: its legs, its hang time, and whichever exchange it is for.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
    time::{Duration, Instant},
};

use muster_bodies::McId;

use super::{Shared, conversation::Conversation, transfer::Transfer};
use crate::{
    Command, Event, GroupKey, LegId, Mode, MsrpPeer, Participant, Profile,
    msrp::{Failure, Notice, Storage},
    settings::after,
};

#[derive(Debug)]
pub(super) struct Group {
    /// Its entry in the timer queue.
    pub(super) wake_at: Option<Instant>,
    pub(super) uses_tls: bool,
    legs: Legs,
    exchange: Exchange,
    hang_time: Option<Duration>,
    /// When the hang time runs out. It starts when the initiator joins.
    idle_at: Option<Instant>,
}

#[derive(Debug)]
enum Exchange {
    Conversation(Conversation),
    Transfer(Transfer),
}

#[derive(Debug)]
pub(super) struct Legs {
    pub(super) group: GroupKey,
    /// A leg that is invited and has not answered has no member.
    pub(super) all: BTreeMap<LegId, Option<Member>>,
    /// The members that have not confirmed all that is meant for them.
    pub(super) owed: BTreeSet<LegId>,
}

#[derive(Debug)]
pub(super) struct Member {
    pub(super) user: McId,
    pub(super) is_initiator: bool,
    pub(super) receives: bool,
}

impl Group {
    pub(super) fn new(
        key: GroupKey,
        profile: &Profile,
        mode: Mode,
        hang_time: Option<Duration>,
        file: Option<Arc<dyn Storage>>,
    ) -> Self {
        let exchange = match profile.is_one_way() {
            true => Exchange::Transfer(Transfer::new(file, profile.transfer_size())),
            false => Exchange::Conversation(Conversation::new(mode.broadcast)),
        };
        let legs = Legs { group: key, all: BTreeMap::new(), owed: BTreeSet::new() };
        Self {
            wake_at: None,
            uses_tls: profile.uses_tls(),
            legs,
            exchange,
            hang_time,
            idle_at: None,
        }
    }

    pub(super) fn handle_command(&mut self, now: Instant, cx: &mut Shared, command: Command) {
        match (command, &mut self.exchange) {
            (Command::Invite { group, leg, key }, _) => {
                self.legs.all.entry(leg).or_default();
                cx.endpoint.open_as((group, leg), key.msrp_session(), self.uses_tls);
            }
            (Command::Join { group, leg, participant, key, remote }, _) => {
                if let Some(peer) = remote.msrp().filter(|_| self.legs.member(leg).is_none()) {
                    cx.endpoint.open_as((group, leg), key.msrp_session(), self.uses_tls);
                    self.join(now, cx, leg, participant, peer);
                }
            }
            (Command::Update { group, leg, remote }, exchange) => {
                if let Some((Some(member), peer)) = self.legs.all.get_mut(&leg).zip(remote.msrp()) {
                    member.receives = peer.receives();
                    cx.endpoint.start(now, (group, leg), peer);
                    if let Exchange::Conversation(_) = exchange {
                        Conversation::admit(cx, (group, leg), peer);
                    }
                }
            }
            (Command::Leave { leg, .. }, Exchange::Transfer(transfer)) => {
                transfer.leave(now, cx, &mut self.legs, leg);
            }
            (Command::Leave { leg, .. }, Exchange::Conversation(conversation)) => {
                conversation.leave(now, cx, &mut self.legs, leg);
            }
            (Command::SetMode { mode, .. }, Exchange::Conversation(conversation)) => {
                conversation.is_broadcast = mode.broadcast;
            }
            (Command::Drain { .. }, Exchange::Conversation(conversation)) => conversation.drain(),
            _ => {}
        }
    }

    pub(super) fn handle_notice(
        &mut self,
        now: Instant,
        cx: &mut Shared,
        leg: LegId,
        news: Notice,
    ) {
        if !matches!(news, Notice::Failed(_) | Notice::Dropped(_)) && self.idle_at.is_some() {
            self.restart_hang_time(now);
        }
        let Some(member) = self.legs.member(leg) else { return };
        let from = (leg, member.user.clone());
        match &mut self.exchange {
            Exchange::Conversation(talk) => talk.handle_notice(now, cx, &mut self.legs, from, news),
            Exchange::Transfer(transfer) => {
                transfer.handle_notice(now, cx, &mut self.legs, from, news)
            }
        }
    }

    pub(super) fn handle_timeout(&mut self, now: Instant, cx: &mut Shared) {
        self.wake_at = None;
        let mut is_held_up = !self.legs.owed.is_empty();
        if let Exchange::Transfer(transfer) = &mut self.exchange {
            transfer.handle_timeout(now, cx, &mut self.legs);
            is_held_up &= transfer.is_whole();
        }
        if self.idle_at.is_some_and(|idle_at| idle_at <= now) {
            self.restart_hang_time(now);
            // A receiver that stalls is not idleness, and has a time limit of its own.
            if !is_held_up {
                cx.events.push_back(Event::Inactive { group: self.legs.group });
            }
        }
    }

    /// Draws the consequences of any input.
    pub(super) fn settle(&mut self, cx: &mut Shared) {
        if let Exchange::Conversation(conversation) = &mut self.exchange {
            conversation.settle(cx, &self.legs);
        }
    }

    pub(super) fn next_deadline(&self) -> Option<Instant> {
        let transfer = match &self.exchange {
            Exchange::Transfer(transfer) => transfer.next_deadline(),
            Exchange::Conversation(_) => None,
        };
        transfer.into_iter().chain(self.idle_at).min()
    }

    pub(super) fn close(self, now: Instant, cx: &mut Shared) {
        self.legs.all.keys().for_each(|&leg| cx.endpoint.close(now, (self.legs.group, leg)));
    }

    fn join(
        &mut self,
        now: Instant,
        cx: &mut Shared,
        leg: LegId,
        who: Participant,
        peer: &MsrpPeer,
    ) {
        if who.initiator {
            self.restart_hang_time(now);
        }
        let member =
            Member { user: who.user, is_initiator: who.initiator, receives: peer.receives() };
        self.legs.all.insert(leg, Some(member));
        cx.endpoint.start(now, (self.legs.group, leg), peer);
        match &mut self.exchange {
            Exchange::Conversation(conversation) => {
                conversation.join(cx, &mut self.legs, leg, peer)
            }
            Exchange::Transfer(transfer) => transfer.join(now, cx, &mut self.legs, leg),
        }
    }

    fn restart_hang_time(&mut self, now: Instant) {
        self.idle_at = self.hang_time.map(|hang_time| after(now, hang_time));
    }
}

impl Legs {
    pub(super) fn member(&self, leg: LegId) -> Option<&Member> {
        self.all.get(&leg)?.as_ref()
    }

    pub(super) fn remove(&mut self, now: Instant, cx: &mut Shared, leg: LegId) -> Option<Member> {
        cx.endpoint.close(now, (self.group, leg));
        self.owed.remove(&leg);
        self.all.remove(&leg)?
    }

    /// Removes a leg, and tells session control why.
    pub(super) fn fail(&mut self, now: Instant, cx: &mut Shared, leg: LegId, cause: Failure) {
        if let Some(Member { user, .. }) = self.remove(now, cx, leg) {
            cx.events.push_back(Event::LegFailed { group: self.group, leg, user, cause });
        }
    }
}
