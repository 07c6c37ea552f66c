//! How a group asks partners for users, and what it hears back. The engine carries both.

use muster_bodies::{GroupId, Icsi, ResourceList};

use crate::PartnerId;

/// What a group wants of a partner.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Inquiry {
    /// Get userlist, which replaces any earlier one for this group.
    Ask {
        /// The group.
        group: GroupId,
        /// Who is asked.
        partner: PartnerId,
        /// The group's service.
        icsi: Icsi,
        /// The criteria.
        criteria: String,
    },
    /// The release notification.
    Stop {
        /// The group.
        group: GroupId,
        /// Who is told; everyone who was asked if this is `None`.
        partner: Option<PartnerId>,
    },
}

/// What a partner said about a group.
#[derive(Clone, Debug)]
pub struct Finding {
    /// The group.
    pub group: GroupId,
    /// Who said it.
    pub partner: PartnerId,
    /// What it said.
    pub news: News,
}

/// The news in a [`Finding`]. Lists hold the partner's own users only, sorted by ID.
#[derive(Clone, Debug)]
pub enum News {
    /// All who match now.
    List(ResourceList),
    /// These have begun to match.
    Added(ResourceList),
    /// These have ceased to match.
    Removed(ResourceList),
    /// The partner refused or did not answer.
    Unavailable {
        /// Whether it will not be asked again.
        for_good: bool,
    },
}
