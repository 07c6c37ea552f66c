//! Floor control (TS 24.380): its messages, and the server that decides who talks.

mod announce;
mod codec;
mod message;
mod queue;
mod server;
mod talker;

pub use codec::FloorError;
pub use message::{DenyCause, FloorKind, FloorMessage, Indicator, QueueInfo, RevokeCause};
pub(crate) use {
    announce::{Member, Output},
    server::{Entry, Server},
};
