//! Session control: the life of an ad hoc group at its controlling function, written once for
//! MCPTT calls and MCData sessions (TS 23.379 §10.19.3, TS 23.282 §7.17.3).
//!
//! A group is a set of users, fixed by a list or following criteria. It carries a call, an
//! emergency alert or both, and ends with the last of them.
//!
//! This crate is part of the inside of the `muster` binary and has no stable interface.

mod alert;
mod backoff;
mod call;
mod courier;
mod group;
mod hub;
mod matching;
mod oversight;
mod requests;
mod sessions;
mod settings;

pub use oversight::{CallView, GroupView, Presence};
pub use sessions::Sessions;
pub use settings::{MissingRequired, Release, Settings};
