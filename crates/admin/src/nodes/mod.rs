//! The API of one node shows the whole system. Users and history are the same on every node; what
//! runs on another is asked of its API, through the store.

mod letter;
mod relay;
mod stream;
mod whole;

pub(crate) use relay::Relay;
pub(crate) use whole::{own_routes, widen};
