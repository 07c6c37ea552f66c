//! The admin port: HTTP API, metrics, traces and web console.
//!
//! A [`Port`] runs on a thread of its own. It reaches the engine through short jobs on a [`Link`],
//! hears of changes through a [`Feed`], and reads history from the store. `docs/api.md` describes
//! what it serves.
//!
//! This library is the inside of the `muster` binary and has no stable interface.

mod api;
mod client;
mod console;
pub mod decode;
mod feed;
mod guard;
mod link;
pub mod monitor;
mod nodes;
mod patient;
mod port;
mod problem;
mod routes;
mod scan;
mod server;
mod settings;
mod tiles;

pub use client::{Client, ClientError, segment};
pub use feed::Feed;
pub use link::{Job, Link};
pub use port::Port;
pub use server::Sources;
pub use settings::{Settings, Token};
pub use tiles::Tiles;
