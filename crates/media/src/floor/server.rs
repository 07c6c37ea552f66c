//! The floor control server of one group (TS 24.380 §6.3).
//!
//! The floor is idle while `talkers` is empty. The states of a taken floor are those of its
//! talkers, so one talker and several are the same procedure.

use std::time::{Duration, Instant};

use super::{
    DenyCause, FloorKind, FloorMessage, Member, Output, QueueInfo, RevokeCause,
    announce::Audience,
    queue::{Queue, Request},
    talker::{Due, Repeat, State, Talker},
};
use crate::{FloorSettings, LegId, Mode, Talking, sdp::VoicePeer, settings::after};

/// What a leg's offer and answer have agreed about the floor.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Entry {
    Listening,
    Requesting,
    Granted,
}

/// How a talker learns of its grant.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Notice {
    /// From the SDP answer.
    None,
    /// In reply to a Floor Request, which the client repeats if the reply is lost.
    Reply,
    /// From a message that T20 repeats.
    Repeated,
}

#[derive(Debug)]
pub(crate) struct Server {
    audience: Audience,
    /// In the order of their grants.
    talkers: Vec<Talker>,
    /// Whether they have changed since [`Server::poll_talkers`].
    talkers_changed: bool,
    queue: Queue,
    hang_time: Option<Duration>,
    /// T4.
    inactive_at: Option<Instant>,
    /// T7 and C7.
    idle_repeat: Option<Repeat>,
    initiator_joined: bool,
    /// Set-up is over once there have been two participants.
    established: bool,
}

impl Server {
    pub(crate) fn new(settings: FloorSettings, mode: Mode, hang_time: Option<Duration>) -> Self {
        Self {
            audience: Audience::new(settings, mode),
            talkers: Vec::new(),
            talkers_changed: false,
            queue: Queue::default(),
            hang_time,
            inactive_at: None,
            idle_repeat: None,
            initiator_joined: false,
            established: false,
        }
    }

    pub(crate) fn join(&mut self, now: Instant, leg: LegId, member: Member, entry: Entry) {
        let wanted = member.offered_priority;
        self.initiator_joined |= member.initiator;
        self.audience.members.insert(leg, member);
        self.established |= self.audience.members.len() > 1;
        match entry {
            Entry::Listening => {}
            // The reply may overtake the SDP answer, and nobody repeats this request.
            Entry::Requesting => self.request(now, leg, wanted, Notice::Repeated),
            Entry::Granted => self.seize(now, leg, wanted),
        }
        if self.talker(leg).is_none() {
            self.audience.state_to(leg, &self.talkers);
        }
        self.settle(now);
    }

    /// Applies a leg's new SDP. One that has `moved` may have missed messages.
    pub(crate) fn update(&mut self, now: Instant, leg: LegId, peer: &VoicePeer, moved: bool) {
        let could_talk = self.audience.may_talk(leg);
        let Some(member) = self.audience.members.get_mut(&leg) else { return };
        member.update(peer);
        let permission_changed = could_talk != self.audience.may_talk(leg);
        self.settle(now);
        if moved || (permission_changed && !self.may_speak(leg)) {
            self.restate(now, leg);
        }
    }

    pub(crate) fn set_mode(&mut self, now: Instant, mode: Mode) {
        if std::mem::replace(&mut self.audience.mode, mode) == mode {
            return;
        }
        self.settle(now);
        self.audience.state_to_all(&self.talkers);
        if let Some(talker) = self.talkers.last().filter(|t| t.revoked_for().is_none()) {
            self.restate(now, talker.leg);
        }
    }

    pub(crate) fn leave(&mut self, now: Instant, leg: LegId) {
        self.queue.remove(leg);
        self.end_turn(now, leg);
        self.audience.members.remove(&leg);
        self.settle(now);
    }

    /// Announces the leg's speech with the SSRC that the client chose for itself.
    pub(crate) fn set_ssrc(&mut self, leg: LegId, ssrc: u32) {
        if let Some(member) = self.audience.members.get_mut(&leg) {
            member.ssrc = ssrc;
        }
    }

    pub(crate) fn handle_message(&mut self, now: Instant, leg: LegId, message: &FloorMessage) {
        match message.kind {
            FloorKind::Request => self.request(now, leg, message.priority, Notice::Reply),
            FloorKind::Release => {
                if message.ack_required {
                    self.audience.acknowledge(leg, message.kind);
                }
                self.queue.remove(leg);
                self.stop(now, leg);
            }
            FloorKind::QueuePositionRequest => match self.queue.find(leg) {
                Some(request) if self.audience.may_queue(leg) => request.told = None,
                _ => self.audience.position(leg, QueueInfo::NOT_QUEUED, 0),
            },
            FloorKind::Ack if message.acknowledged == Some(FloorKind::Granted) => {
                self.talkers.iter_mut().filter(|t| t.leg == leg).for_each(Talker::handle_ack);
            }
            _ => {}
        }
        self.settle(now);
    }

    pub(crate) fn handle_speech(&mut self, now: Instant, leg: LegId) {
        if let Some(talker) = self.talkers.iter_mut().find(|t| t.leg == leg) {
            talker.handle_speech(now, &self.audience.settings);
        }
    }

    /// Tells a leg without the floor to stop sending, at most once per T8.
    pub(crate) fn warn(&mut self, now: Instant, leg: LegId) {
        let Some(member) = self.audience.members.get_mut(&leg) else { return };
        if member.warned_until.is_none_or(|until| until <= now) {
            member.warned_until = Some(after(now, self.audience.settings.revoke_repeat));
            self.audience.revoke(leg, RevokeCause::NoPermission);
        }
    }

    /// Says whether speech of `leg` is in the buffer. Its turn lasts until that has been sent.
    pub(crate) fn set_buffered(&mut self, now: Instant, leg: LegId, buffered: bool) {
        let Some(talker) = self.talkers.iter_mut().find(|t| t.leg == leg) else { return };
        talker.buffered = buffered;
        if !buffered && !talker.may_speak() {
            self.end_turn(now, leg);
            self.settle(now);
        }
    }

    /// Tells `leg` again where it stands.
    pub(crate) fn restate(&mut self, now: Instant, leg: LegId) {
        match self.talker(leg).filter(Talker::may_speak) {
            Some(talker) => match talker.revoked_for() {
                Some(cause) => self.audience.revoke(leg, cause),
                None => self.audience.granted(now, &talker),
            },
            None => self.audience.state_to(leg, &self.talkers),
        }
    }

    pub(crate) fn handle_timeout(&mut self, now: Instant) {
        let settings = self.audience.settings;
        while let Some((leg, due)) =
            self.talkers.iter_mut().find_map(|t| Some((t.leg, t.poll_due(now, &settings)?)))
        {
            match due {
                Due::Repeat => self.restate(now, leg),
                Due::StopTalking => self.revoke(now, leg, RevokeCause::BurstTooLong),
                Due::End => self.stop(now, leg),
            }
        }
        if Repeat::fire(&mut self.idle_repeat, now, settings.idle_repeat) {
            self.audience.state_to_all(&self.talkers);
        }
        if self.inactive_at.take_if(|at| *at <= now).is_some() {
            self.audience.outputs.push(Output::Inactive);
        }
        self.settle(now);
    }

    pub(crate) fn next_deadline(&self) -> Option<Instant> {
        let talkers = self.talkers.iter().filter_map(Talker::next_deadline);
        talkers.chain(self.inactive_at).chain(self.idle_repeat.map(|repeat| repeat.at)).min()
    }

    pub(crate) fn take_outputs(&mut self) -> Vec<Output> {
        std::mem::take(&mut self.audience.outputs)
    }

    /// Who has the floor, if that has changed.
    pub(crate) fn poll_talkers(&mut self) -> Option<Talking> {
        let user = |talker: &Talker| Some(self.audience.members.get(&talker.leg)?.user.clone());
        std::mem::take(&mut self.talkers_changed)
            .then(|| self.talkers.iter().filter_map(user).collect())
    }

    pub(crate) fn may_speak(&self, leg: LegId) -> bool {
        self.talker(leg).is_some_and(|talker| talker.may_speak())
    }

    /// Whether speech that was buffered for `leg` is still to be sent.
    pub(crate) fn is_buffered(&self, leg: LegId) -> bool {
        self.talker(leg).is_some_and(|talker| talker.buffered)
    }

    /// Whether `leg` has the floor or waits for it.
    pub(crate) fn has_claim(&self, leg: LegId) -> bool {
        self.may_speak(leg) || self.queue.legs().any(|waiting| waiting == leg)
    }

    pub(crate) fn is_user(&self, leg: LegId, user: &str) -> bool {
        self.audience.members.get(&leg).is_some_and(|member| *member.user == *user)
    }

    fn talker(&self, leg: LegId) -> Option<Talker> {
        self.talkers.iter().find(|talker| talker.leg == leg).copied()
    }

    fn has_room(&self) -> bool {
        self.talkers.len() < usize::from(self.audience.settings.max_talkers.max(1))
    }

    fn is_alone(&self) -> bool {
        self.established && self.audience.members.len() < 2
    }

    /// Why `leg` cannot have the floor, whoever else wants it.
    fn objection(&self, now: Instant, leg: LegId) -> Option<DenyCause> {
        let retry_at = self.audience.members.get(&leg).and_then(|member| member.retry_at);
        if !self.audience.may_talk(leg) {
            Some(DenyCause::ReceiveOnly)
        } else if self.is_alone() {
            Some(DenyCause::OnlyOneParticipant)
        } else {
            retry_at.filter(|&at| now < at).map(|_| DenyCause::RetryAfter)
        }
    }

    fn request(&mut self, now: Instant, leg: LegId, wanted: Option<u8>, notice: Notice) {
        let priority = self.audience.priority(leg, wanted);
        if self.may_speak(leg) {
            return self.restate(now, leg);
        }
        // A repeated request keeps its place.
        if let Some(request) = self.queue.find(leg).filter(|r| r.priority == priority) {
            request.told = None;
            return;
        }
        self.queue.remove(leg);
        if let Some(cause) = self.objection(now, leg) {
            return self.audience.deny(leg, cause);
        }
        if self.has_room() || self.talker(leg).is_some() {
            return self.grant(now, leg, priority, notice);
        }

        let settings = self.audience.settings;
        let preemptive = settings.preemptive_priority.is_some_and(|least| priority >= least)
            && self.talkers.iter().any(|talker| talker.priority < priority);
        if !preemptive && !self.audience.may_queue(leg) {
            return self.audience.deny(leg, DenyCause::AnotherHasFloor);
        }
        if !preemptive && self.queue.len() >= settings.queue_depth.into() {
            return self.audience.deny(leg, DenyCause::QueueFull);
        }
        self.queue.insert(Request { leg, priority, preemptive, told: None });
        if preemptive && self.queue.preemptive() > self.revoking() {
            let staying = self.talkers.iter().filter(|talker| talker.revoked_for().is_none());
            let lowest = staying.min_by_key(|talker| talker.priority);
            if let Some(talker) = lowest.filter(|talker| talker.priority < priority) {
                self.revoke(now, talker.leg, RevokeCause::Preempted);
            }
        }
    }

    fn revoking(&self) -> usize {
        self.talkers.iter().filter(|talker| talker.revoked_for().is_some()).count()
    }

    /// Keeps the promise of `mc_granted`, even if an invitee was quicker.
    fn seize(&mut self, now: Instant, leg: LegId, wanted: Option<u8>) {
        if !self.has_room()
            && let Some(lowest) = self.talkers.iter().min_by_key(|t| t.priority).map(|t| t.leg)
        {
            self.talkers.retain(|talker| talker.leg != lowest);
            self.audience.revoke(lowest, RevokeCause::Preempted);
        }
        self.grant(now, leg, self.audience.priority(leg, wanted), Notice::None);
    }

    fn grant(&mut self, now: Instant, leg: LegId, priority: u8, notice: Notice) {
        let settings = &self.audience.settings;
        let repeat = match notice {
            Notice::None => false,
            Notice::Reply => settings.acknowledged_grants,
            Notice::Repeated => true,
        };
        let mut talker = Talker::new(now, leg, priority, repeat, settings);
        // Someone whose last burst is still being played goes on behind it.
        talker.buffered = self.is_buffered(leg);
        self.talkers.retain(|talker| talker.leg != leg);
        self.talkers.push(talker);
        self.talkers_changed = true;
        (self.inactive_at, self.idle_repeat) = (None, None);

        tracing::debug!(leg = leg.0, priority, "floor granted");
        self.audience.outputs.push(Output::Granted(leg));
        if notice != Notice::None {
            self.audience.granted(now, &talker);
        }
        self.audience.state_to_all(&self.talkers);
    }

    fn revoke(&mut self, now: Instant, leg: LegId, cause: RevokeCause) {
        let Some(talker) = self.talkers.iter_mut().find(|t| t.leg == leg) else { return };
        if !talker.may_speak() {
            return self.end_turn(now, leg);
        }
        tracing::debug!(leg = leg.0, ?cause, "floor revoked");
        talker.revoke(now, cause, &self.audience.settings);
        self.audience.revoke(leg, cause);
    }

    /// `leg` sends no more speech, and is told how the floor stands.
    fn stop(&mut self, now: Instant, leg: LegId) {
        let Some(talker) = self.talkers.iter_mut().find(|t| t.leg == leg) else {
            return self.audience.state_to(leg, &self.talkers);
        };
        let pause = self.audience.settings.retry_after;
        if talker.revoked_for() == Some(RevokeCause::BurstTooLong)
            && let Some(member) = self.audience.members.get_mut(&leg)
        {
            member.retry_at = now.checked_add(pause);
        }
        if talker.buffered && self.queue.preemptive() == 0 {
            talker.state = State::Draining;
            return self.audience.state_to(leg, &self.talkers);
        }
        self.end_turn(now, leg);
    }

    /// Takes the floor from `leg` and passes it on.
    fn end_turn(&mut self, now: Instant, leg: LegId) {
        let Some(index) = self.talkers.iter().position(|t| t.leg == leg) else { return };
        self.talkers.remove(index);
        self.talkers_changed = true;
        if !self.talkers.is_empty() {
            self.audience.one_finished(leg);
        }
        self.prune_queue(now);
        if let Some(next) = self.queue.pop() {
            self.grant(now, next.leg, next.priority, Notice::Repeated);
        } else if self.talkers.is_empty() {
            let settings = &self.audience.settings;
            self.idle_repeat = Repeat::start(now, settings.idle_repeat, settings.idle_count);
            self.audience.state_to_all(&self.talkers);
        } else {
            self.audience.state_to(leg, &self.talkers);
        }
        let initiator = self.audience.members.get(&leg).is_some_and(|member| member.initiator);
        if initiator && self.audience.mode.broadcast {
            self.audience.outputs.push(Output::BroadcastEnded);
        }
    }

    /// Denies the requests that can no longer be granted.
    fn prune_queue(&mut self, now: Instant) {
        loop {
            let refused = |leg| Some((leg, self.objection(now, leg)?));
            let Some((leg, cause)) = self.queue.legs().find_map(refused) else { return };
            self.queue.remove(leg);
            self.audience.deny(leg, cause);
        }
    }

    /// Draws the consequences of any change for the talkers, the queue and T4.
    fn settle(&mut self, now: Instant) {
        self.prune_queue(now);
        while let Some((leg, cause)) = self.talkers.iter().find_map(|t| self.unfit(t)) {
            self.revoke(now, leg, cause);
        }
        if self.revoking() == 0 {
            // Nobody is making way, so whoever is left waits like anyone else, if it can.
            self.queue.retain(|request| {
                request.preemptive = false;
                let stays = self.audience.may_queue(request.leg);
                if !stays {
                    self.audience.deny(request.leg, DenyCause::AnotherHasFloor);
                }
                stays
            });
        }
        for (position, request) in self.queue.positions() {
            let moved = request.told.replace(position) != Some(position);
            if moved && self.audience.may_queue(request.leg) {
                self.audience.position(request.leg, position, request.priority);
            }
        }
        if self.talkers.is_empty() && self.initiator_joined && self.inactive_at.is_none() {
            self.inactive_at = self.hang_time.map(|time| after(now, time));
        }
    }

    /// Why a talker who has not been revoked must be.
    fn unfit(&self, talker: &Talker) -> Option<(LegId, RevokeCause)> {
        if talker.revoked_for().is_some() || !talker.may_speak() {
            None
        } else if !self.audience.may_talk(talker.leg) {
            Some((talker.leg, RevokeCause::NoPermission))
        } else {
            self.is_alone().then_some((talker.leg, RevokeCause::OnlyOneClient))
        }
    }
}
