//! 3GPP mission-critical message bodies for Muster.
//!
//! This crate is part of the inside of the `muster` binary and has no stable interface.

mod id;
mod service;

pub use id::{Alias, GroupId, IdError, McId};
pub use service::Service;
