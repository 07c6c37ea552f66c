//! The media of one session.

mod msrp;
mod voice;

use std::net::SocketAddr;

use bytes::Bytes;

pub(crate) use self::{
    msrp::{MsrpEnd, Purpose, msrp_address},
    voice::Voice,
};

/// An RTP packet or floor control message, coming or going.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Datagram {
    /// The client's port.
    pub local: SocketAddr,
    /// The server's port.
    pub remote: SocketAddr,
    /// The content.
    pub bytes: Bytes,
}
