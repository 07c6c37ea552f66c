//! The mcptt-info and mcdata-info bodies (TS 24.379 annex F.1, TS 24.282 annex D.1).

mod read;
mod write;

use std::fmt;

pub use write::InfoTemplate;

use crate::{Alias, GroupId, Kind, McId};

/// Who a request is from and for, and what it asks.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Info {
    /// The token that a client presents for service authorisation.
    pub access_token: Option<AccessToken>,
    /// What the request is for.
    pub kind: Option<Kind>,
    /// The user or group that the request is for. Text that is no identity reads as `None`, since
    /// an unacceptable proposal for a group ID is replaced and not refused.
    pub request_uri: Option<McId>,
    /// The user who sent the request.
    pub calling_user_id: Option<McId>,
    /// The user who was called.
    pub called_party_id: Option<McId>,
    /// The group on whose behalf the request is sent.
    pub calling_group_id: Option<GroupId>,
    /// Which of the user's clients sent it.
    pub client_id: Option<String>,
    /// The criteria for the participants. An empty element reads as `Some("")`.
    pub criteria: Option<String>,
    /// The initiator wants end-to-end security.
    pub end_to_end_security: bool,
    /// The group whose keys protect the communication.
    pub preconfigured_group_id: Option<GroupId>,
    /// `adhoc-emergency-ind`; where that is absent, `emergency-ind` is read instead.
    pub emergency: Option<bool>,
    /// `imminentperil-ind`.
    pub imminent_peril: Option<bool>,
    /// `alert-ind`: an emergency alert comes with this request.
    pub alert: Option<bool>,
    /// Only the initiator transmits. For MCData this is an extension of ours.
    pub broadcast: bool,
    /// Raises or cancels an ad hoc emergency alert.
    pub adhoc_alert: Option<bool>,
    /// The receipt for an ad hoc emergency alert or its cancellation.
    pub adhoc_alert_received: bool,
    /// The group in `request_uri` is that of an ad hoc emergency alert.
    pub on_alert_group: bool,
    /// The alias under which the sender acts.
    pub functional_alias: Option<Alias>,
    /// The alias through which the recipient was reached.
    pub called_functional_alias: Option<Alias>,
    /// The targets are aliases.
    pub call_to_functional_alias: bool,
    /// The application priority that the user asks for.
    pub requested_priority: Option<u32>,
    /// The user is authorised at more than one client.
    pub multiple_devices: bool,
    /// Invitees who did not answer. For MCData this is an extension of ours.
    pub non_acknowledged: Vec<McId>,
    /// Users who must acknowledge before the group proceeds; an extension of ours.
    pub required: Vec<McId>,
    /// The only recipients of a message who are to send a disposition; an extension of ours.
    pub must_report: Vec<McId>,
    /// The sender of a message wants to hear what became of it; an extension of ours.
    pub result_wanted: bool,
    /// What became of a message at each recipient; an extension of ours.
    pub results: Vec<(McId, Delivery)>,
}

/// What became of a message at one recipient.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Delivery {
    /// A client has it.
    Delivered,
    /// It is kept, here or in the recipient's system, until the recipient can be reached.
    Stored,
    /// It will not arrive.
    Failed,
}

impl Delivery {
    const ALL: [Self; 3] = [Self::Delivered, Self::Stored, Self::Failed];

    /// The name of its element.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Delivered => "delivered",
            Self::Stored => "stored",
            Self::Failed => "failed",
        }
    }
}

/// An access token, which `Debug` does not show.
#[derive(Clone, PartialEq, Eq)]
pub struct AccessToken(String);

impl AccessToken {
    /// Wraps the text of a token.
    pub fn new(token: impl Into<String>) -> Self {
        Self(token.into())
    }

    /// The secret text.
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl fmt::Debug for AccessToken {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("AccessToken(..)")
    }
}
