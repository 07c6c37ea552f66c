//! What a request is for, and what each service calls that.

use crate::Service;

/// What a request is for: the session type, request type or response type of an info body.
///
/// A kind that only one service has is written under that service's name in the other too, where
/// it reads back as [`Kind::Other`].
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Kind {
    /// An MCPTT ad hoc group call.
    AdhocCall,
    /// An MCData standalone short message on the signalling plane.
    Sds,
    /// An MCData request to form a group and return its ID.
    Determination,
    /// An MCData short data session, or one message on the media plane.
    SdsSession,
    /// An MCData file distribution on the media plane.
    FdSession,
    /// A controlling function asks who matches the criteria.
    GetUserlist,
    /// The answer to [`Kind::GetUserlist`], in a request of its own.
    Userlist,
    /// More users match the criteria.
    AddParticipants,
    /// Users no longer match the criteria.
    RemoveParticipants,
    /// The criteria need no more watching.
    ReleaseNotification,
    /// A subscription to the status of functional aliases.
    AliasStatus,
    /// Anything else, by its name on the wire.
    Other(String),
}

/// Each kind with its MCPTT name and its MCData name.
static NAMES: [(Kind, Option<&str>, Option<&str>); 11] = [
    (Kind::AdhocCall, Some("adhoc"), None),
    (Kind::Sds, None, Some("ad-hoc-group-sds")),
    (Kind::Determination, None, Some("ad-hoc-group-determination")),
    (Kind::SdsSession, None, Some("adhoc-group-sds-session")),
    (Kind::FdSession, None, Some("adhoc-group-fd-session")),
    (
        Kind::GetUserlist,
        Some("get-userlist-adhoc-group-call-request"),
        Some("get-userlist-adhoc-group-data-comn-request"),
    ),
    (
        Kind::Userlist,
        Some("get-userlist-adhoc-group-call-response"),
        Some("get-userlist-adhoc-group-data-comn-response"),
    ),
    (
        Kind::AddParticipants,
        Some("adhoc-group-call-add-participants-request"),
        Some("adhoc-group-data-comn-add-participants-request"),
    ),
    (
        Kind::RemoveParticipants,
        Some("adhoc-group-call-remove-participants-request"),
        Some("adhoc-group-data-comn-remove-participants-request"),
    ),
    (
        Kind::ReleaseNotification,
        Some("adhoc-group-call-release-notification-request"),
        Some("adhoc-group-data-comn-release-notification-request"),
    ),
    (Kind::AliasStatus, Some(ALIAS_STATUS), Some(ALIAS_STATUS)),
];
const ALIAS_STATUS: &str = "functional-alias-status-determination";

/// Where in an info body a kind is written.
#[derive(Clone, Copy)]
pub(crate) enum Place {
    /// The service's own element among the parameters.
    Params,
    /// This element in `anyExt`, as bare text.
    Plain(&'static str),
    /// This element in `anyExt`, as a wrapped string.
    Wrapped(&'static str),
}

impl Kind {
    /// The name on the wire.
    pub fn name(&self, service: Service) -> &str {
        if let Self::Other(name) = self {
            return name;
        }
        let row = NAMES.iter().find(|(kind, ..)| kind == self);
        let name = row.and_then(|&(_, mcptt, mcdata)| match service {
            Service::Mcptt => mcptt.or(mcdata),
            Service::Mcdata => mcdata.or(mcptt),
        });
        name.unwrap_or_default()
    }

    pub(crate) fn from_name(service: Service, name: &str) -> Self {
        let row = NAMES.iter().find(|&&(_, mcptt, mcdata)| match service {
            Service::Mcptt => mcptt == Some(name),
            Service::Mcdata => mcdata == Some(name),
        });
        row.map_or_else(|| Self::Other(name.to_owned()), |(kind, ..)| kind.clone())
    }

    pub(crate) fn place(&self, service: Service) -> Place {
        match (service, self) {
            (Service::Mcptt, Self::Userlist) => Place::Wrapped("resp-type"),
            (Service::Mcptt, Self::AliasStatus) => Place::Plain("request-type"),
            (Service::Mcptt, _) if self.is_request_between_servers() => Place::Wrapped("req-type"),
            (Service::Mcdata, Self::Userlist) => Place::Plain("response-type"),
            _ => Place::Params,
        }
    }

    /// Of several kinds in one body the highest counts: a peer that copies the body of a call into
    /// a request, or of a request into its response, leaves the earlier kind in.
    pub(crate) fn precedence(&self) -> u8 {
        match self {
            Self::Other(_) => 0,
            Self::Userlist => 3,
            _ if self.is_request_between_servers() => 2,
            _ => 1,
        }
    }

    fn is_request_between_servers(&self) -> bool {
        use Kind::*;
        matches!(self, GetUserlist | AddParticipants | RemoveParticipants | ReleaseNotification)
    }
}
