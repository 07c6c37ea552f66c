//! Socket drivers for Muster.
//!
//! This crate is part of the inside of the `muster` binary and has no stable interface.

pub mod dns;
mod latencies;
pub mod media;
pub mod msrp;
pub mod sip;
pub mod tls;
mod watched;

pub use latencies::Latencies;
