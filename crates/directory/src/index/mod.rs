//! The two directions of look-up: from a query to users, and from a change to watches.

mod attributes;
mod grid;
mod signature;
mod triggers;
mod users;

pub(crate) use signature::Signature;
pub(crate) use triggers::{Trigger, WatchIndex};
pub(crate) use users::UserIndex;
