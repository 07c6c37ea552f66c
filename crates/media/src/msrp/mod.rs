//! MSRP (RFC 4975, RFC 6135), for the server and for user agents alike.
//!
//! An [`Endpoint`] holds sessions and the connections that they run on. A driver moves its bytes,
//! and its owner opens sessions, sends [`Content`] and judges what arrives.

mod budget;
mod content;
mod decoder;
mod endpoint;
mod failure;
mod head;
mod inbox;
mod outbox;
mod pace;
mod ranges;
mod uri;
mod writer;

pub(crate) use self::uri::{address_in, authority, host_in};
pub use self::{
    budget::{Budget, Lease},
    content::{Content, Extent, Storage, sds_parts},
    endpoint::{Action, ConnectionId, Endpoint, Notice, Receipt},
    failure::Failure,
    inbox::Intake,
};
