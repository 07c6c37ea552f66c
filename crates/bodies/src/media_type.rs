//! Media types that are the same for both services. [`Service`](crate::Service) has the others.

/// A [`ResourceList`](crate::ResourceList).
pub const RESOURCE_LISTS: &str = "application/resource-lists+xml";
/// A [`Signalling`](crate::Signalling) or [`Notification`](crate::Notification) message.
pub const MCDATA_SIGNALLING: &str = "application/vnd.3gpp.mcdata-signalling";
/// A [`DataPayload`](crate::DataPayload) message.
pub const MCDATA_PAYLOAD: &str = "application/vnd.3gpp.mcdata-payload";
/// The octets of a file, inside MSRP.
pub const MCDATA_FILE: &str = "application/vnd.3gpp.mcdata-file";
/// A [`ConferenceInfo`](crate::ConferenceInfo).
pub const CONFERENCE_INFO: &str = "application/conference-info+xml";
/// An [`AliasDocument`](crate::AliasDocument).
pub const PIDF: &str = "application/pidf+xml";
/// A [`PocSettings`](crate::PocSettings).
pub const POC_SETTINGS: &str = "application/poc-settings+xml";
/// A [`Bundle`](crate::Bundle); an extension of ours.
pub const BUNDLE: &str = "application/vnd.muster.bundle+xml";
/// A session description.
pub const SDP: &str = "application/sdp";
