//! What a floor control message holds (TS 24.380 §8.2).

use std::{ops::BitOr, sync::Arc};

/// A floor control message. Which fields it has depends on its kind and its sender.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct FloorMessage {
    /// What it is.
    pub kind: FloorKind,
    /// Whether the sender wants a Floor Ack.
    pub ack_required: bool,
    /// The SSRC of the header: the receiver's `mc_floor_ssrc`, or else the sender's own.
    pub ssrc: u32,
    /// Floor Priority.
    pub priority: Option<u8>,
    /// Duration: the seconds that the talker has left.
    pub duration: Option<u16>,
    /// Reject Cause: a [`DenyCause`] or a [`RevokeCause`].
    pub cause: Option<u16>,
    /// Queue Info.
    pub queue: Option<QueueInfo>,
    /// Granted Party's Identity.
    pub granted_party: Option<Arc<str>>,
    /// Permission to Request the Floor.
    pub permission: Option<bool>,
    /// User ID.
    pub user: Option<Arc<str>>,
    /// Message Sequence Number.
    pub sequence: Option<u16>,
    /// Source: 0 is a participant, 2 the controlling function.
    pub source: Option<u16>,
    /// Message Type: what a Floor Ack acknowledges.
    pub acknowledged: Option<FloorKind>,
    /// Floor Indicator.
    pub indicator: Option<Indicator>,
    /// SSRC: that of the talker's RTP.
    pub talker_ssrc: Option<u32>,
    /// List of Granted Users, with multi-talker.
    pub granted_users: Vec<Arc<str>>,
    /// Functional Alias of the talker.
    pub alias: Option<Arc<str>>,
}

impl FloorMessage {
    /// A message without fields.
    pub fn new(kind: FloorKind, ssrc: u32) -> Self {
        Self {
            kind,
            ack_required: false,
            ssrc,
            priority: None,
            duration: None,
            cause: None,
            queue: None,
            granted_party: None,
            permission: None,
            user: None,
            sequence: None,
            source: None,
            acknowledged: None,
            indicator: None,
            talker_ssrc: None,
            granted_users: Vec::new(),
            alias: None,
        }
    }
}

/// The type of a floor control message.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum FloorKind {
    /// A participant wants to talk.
    Request,
    /// The receiver may talk.
    Granted,
    /// Someone else may talk.
    Taken,
    /// The request is refused.
    Deny,
    /// A participant has finished, or withdraws its request.
    Release,
    /// Nobody talks.
    Idle,
    /// The receiver must stop talking.
    Revoke,
    /// A participant asks where it is in the queue.
    QueuePositionRequest,
    /// The receiver's place in the queue.
    QueuePositionInfo,
    /// A message has arrived.
    Ack,
    /// One of several talkers has finished.
    ReleaseMultiTalker,
    /// Any other subtype.
    Other(u8),
}

impl FloorKind {
    const CODES: [(u8, Self); 11] = [
        (0, Self::Request),
        (1, Self::Granted),
        (2, Self::Taken),
        (3, Self::Deny),
        (4, Self::Release),
        (5, Self::Idle),
        (6, Self::Revoke),
        (8, Self::QueuePositionRequest),
        (9, Self::QueuePositionInfo),
        (10, Self::Ack),
        (15, Self::ReleaseMultiTalker),
    ];

    /// Reads the low four bits of a subtype.
    pub(super) fn from_code(code: u8) -> Self {
        let code = code & 0x0f;
        Self::CODES.iter().find(|(known, _)| *known == code).map_or(Self::Other(code), |row| row.1)
    }

    pub(super) fn code(self) -> u8 {
        match self {
            Self::Other(code) => code & 0x0f,
            _ => Self::CODES.iter().find(|(_, kind)| *kind == self).map_or(0, |row| row.0),
        }
    }
}

/// Why the server denies a request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u16)]
pub enum DenyCause {
    /// Someone else has the floor.
    AnotherHasFloor = 1,
    /// Nobody would hear.
    OnlyOneParticipant = 3,
    /// The requester talked too long a moment ago.
    RetryAfter = 4,
    /// The requester may only listen.
    ReceiveOnly = 5,
    /// Too many are waiting.
    QueueFull = 7,
}

/// Why the server takes the floor away.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u16)]
pub enum RevokeCause {
    /// Everyone else has left.
    OnlyOneClient = 1,
    /// T2 ran out.
    BurstTooLong = 2,
    /// The receiver sends speech that it may not send.
    NoPermission = 3,
    /// Someone with a higher priority wants to talk.
    Preempted = 4,
}

/// A place in the queue.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct QueueInfo {
    /// Counted from 1, or [`QueueInfo::NOT_QUEUED`].
    pub position: u8,
    /// The priority that the request waits with.
    pub priority: u8,
}

impl QueueInfo {
    /// The position of someone who is not waiting.
    pub const NOT_QUEUED: u8 = 254;
}

/// The bits of the Floor Indicator field.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Indicator(pub u16);

impl Indicator {
    /// A normal call.
    pub const NORMAL: Self = Self(0x8000);
    /// A broadcast call.
    pub const BROADCAST: Self = Self(0x4000);
    /// An emergency call.
    pub const EMERGENCY: Self = Self(0x1000);
    /// An imminent peril call.
    pub const IMMINENT_PERIL: Self = Self(0x0800);
    /// Requests may be queued.
    pub const QUEUEING: Self = Self(0x0400);
    /// Several may talk at once.
    pub const MULTI_TALKER: Self = Self(0x0080);

    /// Whether every bit of `other` is set.
    pub fn contains(self, other: Self) -> bool {
        self.0 & other.0 == other.0
    }

    /// These bits if `on`, else none.
    pub(super) fn when(self, on: bool) -> Self {
        if on { self } else { Self(0) }
    }
}

impl BitOr for Indicator {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}
