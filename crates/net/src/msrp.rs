//! Sockets and files for an MSRP [`Endpoint`](muster_media::msrp::Endpoint), of a server or a client.

mod files;
mod streams;

pub use self::{
    files::{Download, Spool, Upload},
    streams::{Ready, Streams, listen},
};
