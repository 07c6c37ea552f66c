//! The `muster` program: its configuration and its run loop.
//!
//! This library is the inside of the binary, shared with the project's tests. It has no stable
//! interface; the command line and the configuration file do.

pub mod config;
pub mod jwks;
pub mod reload;
pub mod server;
