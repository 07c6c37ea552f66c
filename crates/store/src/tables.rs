//! The tables and their columns, the same in every database. `docs/store.md` describes them.

use muster_system::Change;

/// A table. They are read back in this order, so each comes after those that it refers to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[allow(missing_docs, reason = "one for each kind of change")]
pub enum Table {
    Users,
    Bindings,
    Publications,
    Aliases,
    Points,
    Cells,
    Dialogs,
    Questions,
    Watches,
    LiveGroups,
    Messages,
    Contents,
    Recipients,
    Reports,
    GroupEvents,
}

impl Table {
    /// Every table.
    pub const ALL: [Self; 15] = [
        Self::Users,
        Self::Bindings,
        Self::Publications,
        Self::Aliases,
        Self::Points,
        Self::Cells,
        Self::Dialogs,
        Self::Questions,
        Self::Watches,
        Self::LiveGroups,
        Self::Messages,
        Self::Contents,
        Self::Recipients,
        Self::Reports,
        Self::GroupEvents,
    ];

    /// Its name, its key columns and its other columns.
    pub fn layout(self) -> (&'static str, &'static [&'static str], &'static [&'static str]) {
        match self {
            Self::Users => (
                "users",
                &["user_id"],
                &["impu", "attributes", "rights", "floor_priority", "answer", "aliases"],
            ),
            Self::Bindings => ("bindings", &["user_id"], &["clients"]),
            Self::Publications => ("publications", &["user_id"], &["settings"]),
            Self::Aliases => ("aliases", &["user_id", "service"], &["aliases"]),
            Self::Points => {
                ("points", &["user_id"], &["latitude_e9", "longitude_e9", "reported_at"])
            }
            Self::Cells => ("cells", &["user_id"], &["cell", "reported_at"]),
            Self::Dialogs => (
                "dialogs",
                &["local_tag"],
                &["call_id", "local_uri", "remote_uri", "remote_tag", "target"],
            ),
            Self::Questions => ("questions", &["group_id", "partner"], &["icsi"]),
            Self::Watches => (
                "watches",
                &["group_id", "partner", "service"],
                &["icsi", "criteria", "expires_at", "matches", "untold"],
            ),
            Self::LiveGroups => ("live_groups", &["group_id"], &["service"]),
            Self::Messages => (
                "messages",
                &["message"],
                &[
                    "origin",
                    "group_id",
                    "sender",
                    "conversation_id",
                    "message_id",
                    "digest",
                    "accepted_at",
                    "keep_until",
                    "takes_reports",
                    "result_due",
                    "questions",
                ],
            ),
            Self::Contents => (
                "contents",
                &["message"],
                &["icsi", "resource_priority", "parts", "octets", "must_report"],
            ),
            Self::Recipients => (
                "recipients",
                &["message", "user_id"],
                &["alias", "progress", "cause", "may_report", "reported", "updated_at"],
            ),
            Self::Reports => ("reports", &["message", "user_id", "disposition"], &["reported_at"]),
            Self::GroupEvents => (
                "group_events",
                &["serial"],
                &["happened_at", "group_id", "service", "event", "user_id", "cause"],
            ),
        }
    }

    pub(crate) fn of(change: &Change) -> Self {
        match change {
            Change::User(..) => Self::Users,
            Change::Bindings(..) => Self::Bindings,
            Change::Publications(..) => Self::Publications,
            Change::Aliases(..) => Self::Aliases,
            Change::Point(..) => Self::Points,
            Change::Cell(..) => Self::Cells,
            Change::Dialog(..) => Self::Dialogs,
            Change::Question(..) => Self::Questions,
            Change::Watch(..) => Self::Watches,
            Change::LiveGroup(..) => Self::LiveGroups,
            Change::Message(..) => Self::Messages,
            Change::Content(..) => Self::Contents,
            Change::Recipient(..) => Self::Recipients,
            Change::Report(..) => Self::Reports,
            Change::GroupEvent(..) => Self::GroupEvents,
        }
    }

    /// Whether it is about users, so that every node keeps a copy. Those come first.
    pub fn is_shared(self) -> bool {
        self <= Self::Cells
    }

    /// Whether each row belongs to one node. A message's content and recipients go with it.
    pub(crate) fn has_owner(self) -> bool {
        (Self::Dialogs..=Self::Messages).contains(&self)
    }

    /// Whether it is kept only for people to read.
    pub fn is_history(self) -> bool {
        matches!(self, Self::Reports | Self::GroupEvents)
    }
}
