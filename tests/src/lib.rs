//! Whole systems and their users on a fake clock and a fake network.
//!
//! A [`Scene`] describes the systems, a [`World`] runs them: real engines, media planes and
//! clients, with every packet on record. The call flows in `flows/` are written on it.

#![allow(clippy::panic, clippy::unwrap_used, reason = "a harness fails its test by panicking")]

mod disk;
mod log;
mod network;
mod node;
mod peer;
mod scene;
mod world;

pub use disk::Health;
pub use log::logged;
pub use network::{Fate, Packet};
pub use peer::{Draft, Peer};
pub use scene::{A, B, C, HARBOUR, Scene, TOWN, address_of, id};
pub use world::World;
