//! The admin port: HTTP API, metrics, traces and web console.
//!
//! This library is the inside of the `muster` binary and has no stable interface.

pub mod decode;
pub mod monitor;
mod scan;
