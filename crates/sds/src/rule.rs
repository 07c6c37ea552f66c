//! Policy that limits kinds of message or content to certain recipients (TS 23.282 §7.17.6).

use std::str::FromStr;

use muster_bodies::{ContentType, DataPayload, Info, Signalling};
use muster_directory::Criteria;
use muster_system::Priority;

/// A message of any of these kinds goes only to those of our users who meet the criteria.
#[derive(Clone, Debug)]
pub struct Rule {
    /// The messages that it is about.
    pub kinds: Vec<MessageKind>,
    /// Who may get them.
    pub only: Criteria,
}

/// Something that a message is, or holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MessageKind {
    /// It has this priority.
    Priority(Priority),
    /// It is for an application, not for the user.
    Application,
    /// The server cannot see what it holds.
    Protected,
    /// It has a payload of this type.
    Content(ContentType),
}

/// A word that names no [`MessageKind`].
#[derive(Clone, Debug, thiserror::Error)]
#[error("expected one of {}", NAMES.map(|(name, _)| name).join(", "))]
pub struct UnknownKind;

const NAMES: [(&str, MessageKind); 14] = [
    ("normal", MessageKind::Priority(Priority::Normal)),
    ("imminent-peril", MessageKind::Priority(Priority::ImminentPeril)),
    ("emergency", MessageKind::Priority(Priority::Emergency)),
    ("application", MessageKind::Application),
    ("protected", MessageKind::Protected),
    ("text", MessageKind::Content(ContentType::Text)),
    ("binary", MessageKind::Content(ContentType::Binary)),
    ("hyperlinks", MessageKind::Content(ContentType::Hyperlinks)),
    ("file-url", MessageKind::Content(ContentType::FileUrl)),
    ("location", MessageKind::Content(ContentType::Location)),
    ("enhanced-status", MessageKind::Content(ContentType::EnhancedStatus)),
    ("interworking", MessageKind::Content(ContentType::Interworking)),
    ("altitude", MessageKind::Content(ContentType::Altitude)),
    ("location-timestamp", MessageKind::Content(ContentType::LocationTimestamp)),
];

impl MessageKind {
    /// What a message is. A part that is `None` is protected.
    pub(crate) fn all_of(
        info: &Info,
        signalling: Option<&Signalling>,
        payload: Option<&DataPayload>,
    ) -> Vec<Self> {
        let mut kinds = vec![Self::Priority(Priority::of(info))];
        if signalling
            .is_some_and(|it| it.application_id.is_some() || it.extended_application_id.is_some())
        {
            kinds.push(Self::Application);
        }
        if signalling.is_none() || payload.is_none_or(|payload| payload.as_secured().is_some()) {
            kinds.push(Self::Protected);
        }
        let types =
            payload.into_iter().flat_map(DataPayload::payloads).map(|payload| payload.content_type);
        kinds.extend(types.map(|kind| {
            Self::Content(if kind == ContentType::CodedText { ContentType::Text } else { kind })
        }));
        kinds
    }
}

impl FromStr for MessageKind {
    type Err = UnknownKind;

    fn from_str(word: &str) -> Result<Self, UnknownKind> {
        NAMES.iter().find(|(name, _)| *name == word).map(|(_, kind)| *kind).ok_or(UnknownKind)
    }
}
