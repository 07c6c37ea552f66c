//! The core of a Muster server, without I/O: it classifies each request, checks who sent it, and
//! hands it to the procedure that it is for.
//!
//! This crate is part of the inside of the `muster` binary and has no stable interface.

mod access;
mod aliases;
mod cluster;
mod dispatch;
mod engine;
mod gate;
mod limits;
mod location;
mod memory;
mod peers;
mod publications;
mod publish;
mod registrar;
mod sender;
mod settings;
mod sounding;

pub use access::{AuthSettings, KeySet, KeySetError, TokenAlgorithm, TokenSettings};
pub use engine::{Engine, Load, Party, Reload};
pub use gate::Overload;
pub use limits::Limits;
pub use peers::{PeerStatus, ProbeSettings};
pub use settings::{LocationSettings, SendConfiguration, Settings};
