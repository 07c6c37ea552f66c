//! The transaction layer: four state machines, and a table for each side that runs them.

mod clients;
mod fingerprint;
mod invite_client;
mod invite_server;
mod non_invite_client;
mod non_invite_server;
mod outcome;
mod servers;
mod timing;

pub use clients::ClientKey;
pub(crate) use clients::{ClientSignal, Clients, Pursuit};
pub use outcome::Outcome;
pub use servers::ServerKey;
pub(crate) use servers::{Arrival, Servers};
pub use timing::Timing;
