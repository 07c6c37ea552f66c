//! SIP syntax, transactions and dialogs for Muster.
//!
//! This crate is part of the inside of the `muster` binary and has no stable interface.

mod timers;
mod tokens;

pub use timers::TimerQueue;
pub use tokens::{Token, Tokens};
