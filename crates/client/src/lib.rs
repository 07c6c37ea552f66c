//! A mission-critical user agent for ad hoc groups, in MCPTT and MCData.
//!
//! [`Client`] is the protocol and does no I/O. [`UserAgent`] runs one on real sockets. Speech
//! and data are never encrypted.
//!
//! This crate is part of the inside of the `muster` binary and has no stable interface.

mod client;
mod error;
mod event;
mod media;
mod options;
mod settings;
mod user_agent;

pub use client::{Client, sha1_of};
pub use error::Error;
pub use event::{Event, Group, Invitation, Message, Outcome, Warning};
pub use media::Datagram;
pub use muster_media::{
    FileSelector, MediaKind,
    msrp::{Failure, Storage},
};
pub use muster_sip::{CallKey as SessionKey, ClientKey as RequestKey, SubscriptionKey as WatchKey};
pub use options::{Addressees, File, Options, SessionKind};
pub use settings::{Answering, MediaPorts, Ports, Settings};
pub use user_agent::{AgentError, Handle, UserAgent};

/// The longest expiry, with which a publication or subscription lasts until it is ended.
pub const FOREVER: u32 = u32::MAX;
