//! The UDP sockets of the voice groups.

use std::{
    collections::HashMap,
    io,
    net::{IpAddr, SocketAddr},
    rc::Weak,
    sync::Arc,
};

use muster_media::Local;
use socket2::{Domain, Socket, Type};
use tokio::{io::Interest, task::AbortHandle};

use super::driver::Driver;
use crate::watched::Watched;

/// Asked for so that one packet to a thousand legs fits. The system may give less.
const SEND_BUFFER: usize = 1024 * 1024;

/// A socket of a group that is read.
#[derive(Clone, Copy)]
pub(super) enum Stream {
    Speech,
    Floor,
}

impl Stream {
    pub(super) fn port(self, local: Local) -> u16 {
        match self {
            Self::Speech => local.port,
            Self::Floor => local.floor_port(),
        }
    }
}

pub(super) struct Sockets {
    address: IpAddr,
    driver: Weak<Driver>,
    ports: HashMap<u16, Port>,
}

enum Port {
    Read(Watched, AbortHandle),
    /// RTCP is not used. The port is held so that reports draw no ICMP error and reach no other
    /// program; the kernel drops them.
    Held {
        _socket: Socket,
    },
}

impl Drop for Port {
    fn drop(&mut self) {
        if let Self::Read(_, reader) = self {
            reader.abort();
        }
    }
}

impl Sockets {
    pub(super) fn new(address: IpAddr, driver: Weak<Driver>) -> Self {
        Self { address, driver, ports: HashMap::new() }
    }

    pub(super) fn get(&self, port: u16) -> Option<&Watched> {
        match self.ports.get(&port)? {
            Port::Read(socket, _) => Some(socket),
            Port::Held { .. } => None,
        }
    }

    pub(super) fn clear(&mut self) {
        self.ports.clear();
    }

    fn open(&self, port: u16) -> io::Result<Socket> {
        let address = SocketAddr::new(self.address, port);
        let socket = Socket::new(Domain::for_address(address), Type::DGRAM, None)?;
        if address.is_ipv6() {
            socket.set_only_v6(true)?;
        }
        socket.bind(&address.into())?;
        Ok(socket)
    }

    fn open_for_reading(&self, local: Local, stream: Stream) -> io::Result<(u16, Port)> {
        let driver = self.driver.upgrade().ok_or(io::ErrorKind::NotConnected)?;
        let socket = self.open(stream.port(local))?;
        socket.set_nonblocking(true)?;
        let _ = socket.set_send_buffer_size(SEND_BUFFER);
        let socket = Watched::new(Arc::new(socket.into()), Interest::READABLE)?;
        Ok((stream.port(local), Port::Read(socket, driver.spawn_reader(local, stream))))
    }
}

impl muster_media::Sockets for Sockets {
    fn bind(&mut self, local: Local) -> io::Result<()> {
        let speech = self.open_for_reading(local, Stream::Speech)?;
        let rtcp = self.open(local.rtcp_port())?;
        let _ = rtcp.set_recv_buffer_size(1);
        let floor = self.open_for_reading(local, Stream::Floor)?;
        self.ports.extend([speech, (local.rtcp_port(), Port::Held { _socket: rtcp }), floor]);
        Ok(())
    }

    fn unbind(&mut self, local: Local) {
        for port in [local.port, local.rtcp_port(), local.floor_port()] {
            self.ports.remove(&port);
        }
    }
}
