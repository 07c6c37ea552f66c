//! The two mission-critical services, and the names in which their bodies differ.

use std::fmt;

use crate::{Icsi, xml::MUSTER};

/// A mission-critical service.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Service {
    /// Push to talk (TS 24.379).
    Mcptt,
    /// Short data and files (TS 24.282).
    Mcdata,
}

impl Service {
    /// Both services.
    pub const ALL: [Self; 2] = [Self::Mcptt, Self::Mcdata];

    /// The media type of an [`Info`](crate::Info) body.
    pub const fn info_type(self) -> &'static str {
        self.names().info_type
    }

    /// The media type of a [`LocationInfo`](crate::LocationInfo) body.
    pub const fn location_type(self) -> &'static str {
        self.names().location_type
    }

    /// The ICSI of authorisation, location, aliases and conference events.
    pub const fn icsi(self) -> Icsi {
        match self {
            Self::Mcptt => Icsi::Mcptt,
            Self::Mcdata => Icsi::Mcdata,
        }
    }

    pub(crate) const fn names(self) -> &'static Names {
        match self {
            Self::Mcptt => &MCPTT,
            Self::Mcdata => &MCDATA,
        }
    }
}

impl fmt::Display for Service {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Mcptt => "MCPTT",
            Self::Mcdata => "MCData",
        })
    }
}

/// Media types, namespaces and element names of one service.
pub(crate) struct Names {
    info_type: &'static str,
    location_type: &'static str,
    pub(crate) info_namespace: &'static str,
    pub(crate) location_namespace: &'static str,
    pub(crate) list_namespace: &'static str,
    pub(crate) conference_namespace: &'static str,
    pub(crate) alias_namespace: &'static str,
    pub(crate) info: &'static str,
    pub(crate) params: &'static str,
    pub(crate) uri: &'static str,
    pub(crate) string: &'static str,
    pub(crate) boolean: &'static str,
    pub(crate) access_token: &'static str,
    pub(crate) kind: &'static str,
    pub(crate) request_uri: &'static str,
    pub(crate) calling_user_id: &'static str,
    pub(crate) called_party_id: &'static str,
    pub(crate) calling_group_id: &'static str,
    pub(crate) client_id: &'static str,
    pub(crate) criteria: &'static str,
    pub(crate) reporting_uri: &'static str,
}

const MCPTT: Names = Names {
    info_type: "application/vnd.3gpp.mcptt-info+xml",
    location_type: "application/vnd.3gpp.mcptt-location-info+xml",
    info_namespace: "urn:3gpp:ns:mcpttInfo:1.0",
    location_namespace: "urn:3gpp:ns:mcpttLocationInfo:1.0",
    list_namespace: "urn:3gpp:ns:mcpttResLists:1.0",
    conference_namespace: "urn:3gpp:ns:mcpttConfInfo:1.0",
    alias_namespace: "urn:3gpp:ns:mcpttPresInfoFA:1.0",
    info: "mcpttinfo",
    params: "mcptt-Params",
    uri: "mcpttURI",
    string: "mcpttString",
    boolean: "mcpttBoolean",
    access_token: "mcptt-access-token",
    kind: "session-type",
    request_uri: "mcptt-request-uri",
    calling_user_id: "mcptt-calling-user-id",
    called_party_id: "mcptt-called-party-id",
    calling_group_id: "mcptt-calling-group-id",
    client_id: "mcptt-client-id",
    criteria: "call-participants-criterias",
    reporting_uri: "mcptt-reporting-uri",
};

const MCDATA: Names = Names {
    info_type: "application/vnd.3gpp.mcdata-info+xml",
    location_type: "application/vnd.3gpp.mcdata-location-info+xml",
    info_namespace: "urn:3gpp:ns:mcdataInfo:1.0",
    location_namespace: "urn:3gpp:ns:mcdataLocationInfo:1.0",
    // We know of no 3GPP namespace for the alias in an MCData list entry.
    list_namespace: MUSTER,
    conference_namespace: "urn:3gpp:ns:mcdataConfInfo:1.0",
    alias_namespace: "urn:3gpp:ns:mcdataPresInfoFA:1.0",
    info: "mcdatainfo",
    params: "mcdata-Params",
    uri: "mcdataURI",
    string: "mcdataString",
    boolean: "mcdataBoolean",
    access_token: "mcdata-access-token",
    kind: "request-type",
    request_uri: "mcdata-request-uri",
    calling_user_id: "mcdata-calling-user-id",
    called_party_id: "mcdata-called-party-id",
    calling_group_id: "mcdata-calling-group-id",
    client_id: "mcdata-client-id",
    criteria: "comn-participants-criteria",
    reporting_uri: "mcdata-reporting-uri",
};
