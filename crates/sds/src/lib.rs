//! Standalone short data to an ad hoc group on the signalling plane (TS 23.282 §7.17.6,
//! TS 24.282 §9.2.2).
//!
//! This crate is part of the inside of the `muster` binary and has no stable interface.

mod content;
mod distribution;

pub use distribution::ShortData;

/// The limits on standalone short data.
#[derive(Clone, Debug)]
pub struct Settings {
    /// The largest payload that may travel in a MESSAGE, in bytes.
    pub max_payload: usize,
    /// The most messages that may wait for partners' lists at once; more get 500.
    pub max_messages: usize,
}

impl Default for Settings {
    fn default() -> Self {
        Self { max_payload: 32 * 1024, max_messages: 100_000 }
    }
}
