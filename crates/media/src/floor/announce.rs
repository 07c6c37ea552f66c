//! The participants of a floor, and the messages that tell them what the server has decided.

use std::{collections::BTreeMap, sync::Arc, time::Instant};

use super::{
    DenyCause, FloorKind, FloorMessage, Indicator, QueueInfo, RevokeCause, talker::Talker,
};
use crate::{FloorSettings, LegId, Mode, Participant, sdp::VoicePeer};

/// The value of the Source field for the controlling function.
const CONTROLLING_FUNCTION: u16 = 2;

/// What the floor control server wants done.
#[derive(Debug)]
pub(crate) enum Output {
    /// Send this, with the leg's SSRC in its header.
    Send(LegId, FloorMessage),
    /// A new burst of this leg begins.
    Granted(LegId),
    /// T4 ran out.
    Inactive,
    BroadcastEnded,
}

/// A floor participant.
#[derive(Debug)]
pub(crate) struct Member {
    pub(super) user: Arc<str>,
    alias: Option<Arc<str>>,
    pub(super) initiator: bool,
    max_priority: u8,
    /// The SSRC that its speech is announced with.
    pub(super) ssrc: u32,
    /// Its `mc_priority`.
    pub(super) offered_priority: Option<u8>,
    queueing: bool,
    can_talk: bool,
    /// Until when its requests are denied.
    pub(super) retry_at: Option<Instant>,
    /// Until when speech without the floor draws no further Floor Revoke.
    pub(super) warned_until: Option<Instant>,
}

impl Member {
    pub(crate) fn new(participant: &Participant, peer: &VoicePeer, ssrc: u32) -> Self {
        Self {
            user: participant.user.as_str().into(),
            alias: participant.alias.as_ref().map(|alias| alias.as_str().into()),
            initiator: participant.initiator,
            max_priority: participant.max_priority,
            ssrc,
            offered_priority: peer.parameters.priority,
            queueing: peer.parameters.queueing,
            can_talk: peer.can_talk(),
            retry_at: None,
            warned_until: None,
        }
    }

    pub(super) fn update(&mut self, peer: &VoicePeer) {
        self.offered_priority = peer.parameters.priority;
        self.queueing = peer.parameters.queueing;
        self.can_talk = peer.can_talk();
    }

    fn may_talk(&self, mode: Mode) -> bool {
        self.can_talk && (self.initiator || !mode.broadcast)
    }

    fn may_queue(&self, settings: &FloorSettings) -> bool {
        self.queueing && settings.queue_depth > 0
    }
}

/// Everyone on the floor of one group.
#[derive(Debug)]
pub(super) struct Audience {
    pub(super) settings: FloorSettings,
    pub(super) mode: Mode,
    pub(super) members: BTreeMap<LegId, Member>,
    pub(super) outputs: Vec<Output>,
    /// Shared by Floor Idle and Floor Taken.
    sequence: u16,
}

impl Audience {
    pub(super) fn new(settings: FloorSettings, mode: Mode) -> Self {
        Self { settings, mode, members: BTreeMap::new(), outputs: Vec::new(), sequence: 0 }
    }

    pub(super) fn may_talk(&self, leg: LegId) -> bool {
        self.members.get(&leg).is_some_and(|member| member.may_talk(self.mode))
    }

    pub(super) fn may_queue(&self, leg: LegId) -> bool {
        self.members.get(&leg).is_some_and(|member| member.may_queue(&self.settings))
    }

    /// The priority that a request gets. One that names none has the lowest.
    pub(super) fn priority(&self, leg: LegId, wanted: Option<u8>) -> u8 {
        let Some((member, wanted)) = self.members.get(&leg).zip(wanted) else { return 0 };
        let limit = member.max_priority.min(self.settings.priority_levels);
        wanted.min(limit).min(member.offered_priority.unwrap_or(limit))
    }

    pub(super) fn granted(&mut self, now: Instant, talker: &Talker) {
        let message = FloorMessage {
            ack_required: self.settings.acknowledged_grants,
            duration: Some(talker.seconds_left(now, &self.settings)),
            priority: Some(talker.priority),
            talker_ssrc: self.members.get(&talker.leg).map(|member| member.ssrc),
            ..blank(FloorKind::Granted)
        };
        self.send(talker.leg, message);
    }

    pub(super) fn deny(&mut self, leg: LegId, cause: DenyCause) {
        self.send(leg, FloorMessage { cause: Some(cause as u16), ..blank(FloorKind::Deny) });
    }

    pub(super) fn revoke(&mut self, leg: LegId, cause: RevokeCause) {
        self.send(leg, FloorMessage { cause: Some(cause as u16), ..blank(FloorKind::Revoke) });
    }

    pub(super) fn position(&mut self, leg: LegId, position: u8, priority: u8) {
        let queue = Some(QueueInfo { position, priority });
        self.send(leg, FloorMessage { queue, ..blank(FloorKind::QueuePositionInfo) });
    }

    pub(super) fn acknowledge(&mut self, leg: LegId, kind: FloorKind) {
        let (source, acknowledged) = (Some(CONTROLLING_FUNCTION), Some(kind));
        let message = FloorMessage { source, acknowledged, ..blank(FloorKind::Ack) };
        self.outputs.push(Output::Send(leg, message));
    }

    /// Tells `leg` who else talks, or that nobody does.
    pub(super) fn state_to(&mut self, leg: LegId, talkers: &[Talker]) {
        let message = self.state(talkers.iter().rfind(|talker| talker.leg != leg), talkers);
        self.send(leg, message);
    }

    /// Tells everyone else about the latest talker, or that nobody talks.
    pub(super) fn state_to_all(&mut self, talkers: &[Talker]) {
        let message = self.state(talkers.last(), talkers);
        self.send_to_all(&message, talkers.last().map(|talker| talker.leg));
    }

    /// Tells the others that one of several talkers has finished.
    pub(super) fn one_finished(&mut self, leg: LegId) {
        let Some(member) = self.members.get(&leg) else { return };
        let message = FloorMessage {
            user: Some(member.user.clone()),
            talker_ssrc: Some(member.ssrc),
            ..blank(FloorKind::ReleaseMultiTalker)
        };
        self.send_to_all(&message, Some(leg));
    }

    fn state(&mut self, named: Option<&Talker>, talkers: &[Talker]) -> FloorMessage {
        self.sequence = self.sequence.wrapping_add(1);
        let sequence = Some(self.sequence);
        let member = |talker: &Talker| self.members.get(&talker.leg);
        let Some(named) = named.and_then(member) else {
            return FloorMessage { sequence, ..blank(FloorKind::Idle) };
        };
        let listed = if self.settings.max_talkers > 1 { talkers } else { &[] };
        FloorMessage {
            sequence,
            granted_party: Some(named.user.clone()),
            alias: named.alias.clone(),
            talker_ssrc: Some(named.ssrc),
            granted_users: listed.iter().filter_map(member).map(|m| m.user.clone()).collect(),
            ..blank(FloorKind::Taken)
        }
    }

    fn send(&mut self, leg: LegId, message: FloorMessage) {
        if let Some(member) = self.members.get(&leg) {
            self.outputs
                .push(Output::Send(leg, tailor(message, member, self.mode, &self.settings)));
        }
    }

    fn send_to_all(&mut self, message: &FloorMessage, except: Option<LegId>) {
        let others = self.members.iter().filter(|(leg, _)| Some(**leg) != except);
        self.outputs.extend(others.map(|(&leg, member)| {
            Output::Send(leg, tailor(message.clone(), member, self.mode, &self.settings))
        }));
    }
}

fn blank(kind: FloorKind) -> FloorMessage {
    FloorMessage::new(kind, 0)
}

/// Adds the fields that depend on the receiver.
fn tailor(
    mut message: FloorMessage,
    to: &Member,
    mode: Mode,
    settings: &FloorSettings,
) -> FloorMessage {
    message.indicator = Some(
        Indicator::NORMAL.when(mode == Mode::default())
            | Indicator::BROADCAST.when(mode.broadcast)
            | Indicator::EMERGENCY.when(mode.emergency)
            | Indicator::IMMINENT_PERIL.when(mode.imminent_peril)
            | Indicator::QUEUEING.when(to.may_queue(settings))
            | Indicator::MULTI_TALKER.when(settings.max_talkers > 1),
    );
    message.permission = (message.kind == FloorKind::Taken).then(|| to.may_talk(mode));
    message
}
