//! SIP syntax, transactions and dialogs for Muster.
//!
//! This crate is part of the inside of the `muster` binary and has no stable interface.

#[allow(dead_code, unused_imports)]
mod syntax;
mod timers;
mod tokens;
#[allow(dead_code)]
mod transport;

pub use syntax::*;
pub use timers::TimerQueue;
pub use tokens::{Token, Tokens};
pub use transport::{Flow, Listener, Target, Transmit, Transport};
