//! Standalone short data to an ad hoc group on the signalling plane, and its dispositions
//! (TS 23.282 §7.17.6, TS 24.282 §9.2.2 and §12.2).
//!
//! Whatever this system must deliver is one kind of thing, a message with recipients: its users'
//! messages, a partner's message for one of its users, and the reports that go back to a sender.
//! Each is acknowledged only once it is committed or delivered, and is tried until it expires.
//!
//! This crate is part of the inside of the `muster` binary and has no stable interface.

mod books;
mod content;
mod forwarded;
mod letter;
mod message;
mod reports;
mod requests;
mod restore;
mod rule;
mod settings;
mod short_data;

pub use reports::Onward;
pub use rule::{MessageKind, Rule, UnknownKind};
pub use settings::Settings;
pub use short_data::ShortData;
