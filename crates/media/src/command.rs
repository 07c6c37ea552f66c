//! What session control and the media plane tell each other.

use std::{io, net::IpAddr, time::Duration};

use muster_bodies::{Alias, McId};

use crate::{LegKey, Local, Profile, Remote, msrp::Failure};

/// Names a group. Session control chooses it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct GroupKey(pub u64);

/// Names a leg within its group. Session control chooses it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct LegId(pub u64);

/// An order to the media plane.
///
/// One for an unknown group or leg is ignored, and so is a second `Open` or `Join`.
#[derive(Clone, Debug)]
pub enum Command {
    /// Creates a group; answered by [`Event::Opened`] or [`Event::Refused`].
    Open {
        /// The new group.
        group: GroupKey,
        /// What its legs exchange.
        profile: Profile,
        /// What kind of call it is.
        mode: Mode,
        /// T4: how long the floor may be idle, or no data flow, before [`Event::Inactive`]. `None`
        /// is for ever.
        hang_time: Option<Duration>,
    },
    /// Creates a voice group whose floor is in another system; answered like `Open`.
    ///
    /// The ID of each leg is the SSRC that its floor messages have on the trunk.
    OpenRelay {
        /// The new group.
        group: GroupKey,
        /// What its legs exchange.
        profile: Profile,
        /// The key that our SDP for the trunk is written with.
        key: LegKey,
        /// What the other system's SDP said.
        trunk: Remote,
    },
    /// Announces a leg of a data group that has been sent our offer. It may connect from now on, and
    /// what is said in the session is kept for it, until its `Join` or `Leave`.
    Invite {
        /// The group.
        group: GroupKey,
        /// The new leg.
        leg: LegId,
        /// The key that the offer was written with.
        key: LegKey,
    },
    /// Adds a leg whose offer and answer are complete.
    Join {
        /// The group.
        group: GroupKey,
        /// The new leg.
        leg: LegId,
        /// Who is on it.
        participant: Participant,
        /// The key that our SDP for this leg was written with.
        key: LegKey,
        /// What the leg's own SDP said.
        remote: Remote,
    },
    /// Applies a new offer or answer of a leg.
    Update {
        /// The group.
        group: GroupKey,
        /// The leg.
        leg: LegId,
        /// What its SDP says now.
        remote: Remote,
    },
    /// Changes what kind of call it is.
    SetMode {
        /// The group.
        group: GroupKey,
        /// The new mode.
        mode: Mode,
    },
    /// Removes a leg. What it has sent in a data group still reaches the others.
    Leave {
        /// The group.
        group: GroupKey,
        /// The leg.
        leg: LegId,
    },
    /// Says that a data group is to end once everyone has what was sent.
    ///
    /// A two-way session takes no more messages and answers with [`Event::Drained`]. A one-way
    /// session goes on as before, since each of its legs ends with an event of its own. A plane
    /// that runs no MSRP holds nothing, and answers `Drained` at once for both.
    Drain {
        /// The group.
        group: GroupKey,
    },
    /// Forgets a group with all its legs, and frees its ports.
    Close {
        /// The group.
        group: GroupKey,
    },
}

impl Command {
    /// The group that it is for.
    pub fn group(&self) -> GroupKey {
        match self {
            Self::Open { group, .. }
            | Self::OpenRelay { group, .. }
            | Self::Invite { group, .. }
            | Self::Join { group, .. }
            | Self::Update { group, .. }
            | Self::SetMode { group, .. }
            | Self::Leave { group, .. }
            | Self::Drain { group }
            | Self::Close { group } => *group,
        }
    }
}

/// News from the media plane.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Event {
    /// The group exists and can be offered. This comes again when its certificate changes.
    Opened {
        /// The group.
        group: GroupKey,
        /// Where its media is.
        local: Local,
    },
    /// The group was not created.
    Refused {
        /// The group.
        group: GroupKey,
        /// Why not.
        reason: Refusal,
    },
    /// The floor has been idle, or no data has flowed, for the hang time, counted from the
    /// initiator's joining at the earliest. The group goes on, and this comes again after each
    /// further hang time.
    Inactive {
        /// The group.
        group: GroupKey,
    },
    /// The initiator of a broadcast has finished, and all that was said has been sent.
    BroadcastEnded {
        /// The group.
        group: GroupKey,
    },
    /// A receiver in a one-way session has confirmed all of the file or message.
    Delivered {
        /// The group.
        group: GroupKey,
        /// The leg.
        leg: LegId,
        /// Who is on it.
        user: McId,
    },
    /// A leg of a data group gets nothing more, and has been removed.
    LegFailed {
        /// The group.
        group: GroupKey,
        /// The leg.
        leg: LegId,
        /// Who was on it.
        user: McId,
        /// What went wrong.
        cause: Failure,
    },
    /// The file or message of a one-way session will never be whole, so nobody gets it.
    Broken {
        /// The group.
        group: GroupKey,
        /// What went wrong.
        cause: Failure,
    },
    /// After [`Command::Drain`], nothing waits for any leg that has joined.
    Drained {
        /// The group.
        group: GroupKey,
    },
}

impl Event {
    /// The group that it is about.
    pub fn group(&self) -> GroupKey {
        match self {
            Self::Opened { group, .. }
            | Self::Refused { group, .. }
            | Self::Inactive { group }
            | Self::BroadcastEnded { group }
            | Self::Delivered { group, .. }
            | Self::LegFailed { group, .. }
            | Self::Broken { group, .. }
            | Self::Drained { group } => *group,
        }
    }
}

/// Why a group got no media. The text suits a Warning header.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Refusal {
    /// Every block of the port range is taken.
    #[error("no media port is free")]
    NoPorts,
    /// The operating system gave no socket, as when file descriptors run out.
    #[error("a media socket cannot be opened: {0}")]
    Socket(io::ErrorKind),
    /// The file is over the limit.
    #[error("the file has {size} bytes and the limit is {limit}")]
    FileTooLarge {
        /// Its declared size.
        size: u64,
        /// The largest that is allowed.
        limit: u64,
    },
    /// The spool has no room for the file, or cannot be written.
    #[error("{}", Failure::Storage(*.0))]
    Spool(io::ErrorKind),
    /// The data plane is far behind with its orders, as when its disk hangs.
    #[error("the data plane is overloaded")]
    Overloaded,
    /// The group is to use TLS, and the data plane has no listener for that.
    #[error("MSRP over TLS is not set up")]
    NoTls,
}

/// What kind of call a group is in.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Mode {
    /// Only the initiator talks.
    pub broadcast: bool,
    /// An emergency call.
    pub emergency: bool,
    /// An imminent peril call.
    pub imminent_peril: bool,
}

/// Who is on a leg.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Participant {
    /// Shown to the others while this user talks.
    pub user: McId,
    /// Shown with it.
    pub alias: Option<Alias>,
    /// The highest floor priority this user may have.
    pub max_priority: u8,
    /// Whether this user started the group.
    pub initiator: bool,
    /// The address the client's SIP came from. Media behind NAT may be learnt from there.
    pub signalling_address: Option<IpAddr>,
    /// What [`AnswerOptions::accept_implicit_request`](crate::AnswerOptions) was for this leg.
    /// It has no effect unless the offer made such a request.
    pub implicit_request: bool,
}
