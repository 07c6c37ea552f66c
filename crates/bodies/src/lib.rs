//! 3GPP mission-critical message bodies for Muster.
//!
//! Types and codecs only. One type serves MCPTT and MCData, and a [`Service`] argument picks the
//! names. XML is written in schema order, and read by namespace in any order; elements that are
//! not understood are skipped, and an empty one counts as absent.
//!
//! This crate is part of the inside of the `muster` binary and has no stable interface.

mod alias;
mod bundle;
mod conference;
mod error;
mod icsi;
mod id;
mod info;
mod kind;
mod location;
mod mcdata;
pub mod media_type;
mod point;
mod resource_list;
mod service;
mod settings;
mod warning;
mod xml;

pub use alias::{AliasDocument, AliasStatus};
pub use bundle::{Abilities, Bundle, BundleChange};
pub use conference::{ConferenceInfo, ConferenceStatus, ConferenceUser};
pub use error::BodyError;
pub use icsi::Icsi;
pub use id::{Alias, GroupId, IdError, McId};
pub use info::{AccessToken, Delivery, Info, InfoTemplate};
pub use kind::Kind;
pub use location::{LocationConfiguration, LocationInfo, LocationReport, LocationRequest};
pub use mcdata::{
    ContentType, DataMessage, DataPayload, Disposition, DispositionRequest, ExtendedApplication,
    Notification, Payload, Signalling, SignallingKind,
};
pub use point::Point;
pub use resource_list::{Entry, ListMethod, ResourceList};
pub use service::Service;
pub use settings::{AnswerMode, PocSettings};
pub use uuid::Uuid;
pub use warning::Warning;
pub use xml::{MAX_DEPTH, XmlLimits};
