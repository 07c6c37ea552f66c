//! Opens the listening sockets.

use std::{io, net::SocketAddr};

use muster_sip::{Listener, Transport};
use tokio::net::{TcpListener, TcpSocket};

use super::{Options, datagrams::Datagrams};
use crate::tls::Tls;

/// How often we look for a port that is free for UDP and TCP alike.
const ATTEMPTS: usize = 32;
const BACKLOG: u32 = 4096;

/// A listener that could not be opened.
#[derive(Debug, thiserror::Error)]
#[error("cannot listen on {listener}: {cause}")]
pub struct BindError {
    /// The listener as it was asked for.
    pub listener: Listener,
    /// What stands in the way.
    pub cause: io::Error,
}

pub(super) enum Bound {
    Datagrams(Box<Datagrams>),
    Streams(TcpListener),
}

pub(super) fn all(
    wanted: &[Listener],
    options: &Options,
) -> Result<Vec<(Listener, Bound)>, BindError> {
    let unlucky = |error: &BindError| {
        error.listener.address.port() == 0 && error.cause.kind() == io::ErrorKind::AddrInUse
    };
    (1..ATTEMPTS)
        .map(|_| attempt(wanted, options))
        .find(|result| !result.as_ref().is_err_and(unlucky))
        .unwrap_or_else(|| attempt(wanted, options))
}

pub(super) fn check_tls(
    wanted: &[Listener],
    options: &Options,
    tls: Option<&Tls>,
) -> Result<(), BindError> {
    let Some(&listener) = wanted.iter().find(|listener| listener.transport == Transport::Tls)
    else {
        return Ok(());
    };
    let lack =
        || io::Error::new(io::ErrorKind::InvalidInput, "TLS needs a certificate and its key");
    let checked = tls.ok_or_else(lack).and_then(|tls| tls.can_accept(options.client_auth));
    checked.map_err(|cause| BindError { listener, cause })
}

pub(crate) fn tcp_socket(local: SocketAddr) -> io::Result<TcpSocket> {
    if local.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }
}

fn attempt(wanted: &[Listener], options: &Options) -> Result<Vec<(Listener, Bound)>, BindError> {
    let mut bound = Vec::new();
    // Those that picked a free port, which the other protocol on their address has yet to share.
    let mut unpaired: Vec<Listener> = Vec::new();
    for &listener in wanted {
        let Listener { transport, address } = listener;
        let shares = address.port() == 0 && transport != Transport::Tls;
        let partner = unpaired.iter().position(|other| {
            shares && other.address.ip() == address.ip() && other.transport != transport
        });
        let shared = partner.map(|index| unpaired.remove(index).address);
        let (local, socket) = open(transport, shared.unwrap_or(address), options)
            .map_err(|cause| BindError { listener, cause })?;
        let listener = Listener { transport, address: local };
        if shares && shared.is_none() {
            unpaired.push(listener);
        }
        bound.push((listener, socket));
    }
    Ok(bound)
}

fn open(
    transport: Transport,
    address: SocketAddr,
    options: &Options,
) -> io::Result<(SocketAddr, Bound)> {
    if address.ip().is_unspecified() {
        let cause = "name one address of this host, since peers read it in Via and Contact";
        return Err(io::Error::new(io::ErrorKind::InvalidInput, cause));
    }
    match transport {
        Transport::Udp => {
            let socket = Datagrams::bind(address, options)?;
            Ok((socket.local(), Bound::Datagrams(Box::new(socket))))
        }
        Transport::Tcp | Transport::Tls => {
            let socket = tcp_socket(address)?;
            // A restart must not wait for the connections of the last run to time out.
            socket.set_reuseaddr(true)?;
            socket.bind(address)?;
            Ok((socket.local_addr()?, Bound::Streams(socket.listen(BACKLOG)?)))
        }
    }
}
