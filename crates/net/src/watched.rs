//! A UDP socket that the runtime watches for one thing only.
//!
//! tokio's own is watched for input and for room alike, so the kernel reports room to it after
//! every datagram that leaves.

use std::{
    io,
    net::{SocketAddr, UdpSocket},
    sync::Arc,
    task::{Context, Poll, ready},
};

use tokio::io::{Interest, unix::AsyncFd};

#[derive(Debug)]
pub(crate) struct Watched(AsyncFd<Arc<UdpSocket>>);

impl Watched {
    /// `socket` must not block, and its descriptor must not be watched already.
    #[expect(unsafe_code, reason = "tokio has no safe way to choose the interest")]
    pub(crate) fn new(socket: Arc<UdpSocket>, interest: Interest) -> io::Result<Self> {
        // SAFETY: the `Arc` keeps its one descriptor open, and nothing here can replace it.
        Ok(Self(unsafe { AsyncFd::register_with_interest(socket, interest) }?))
    }

    pub(crate) fn socket(&self) -> &UdpSocket {
        self.0.get_ref()
    }

    /// Ready from when a datagram has come until a read finds none.
    pub(crate) fn poll_input(&self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.0.poll_read_ready(cx).map_ok(drop)
    }

    /// Ready once for each time that there is room again.
    pub(crate) fn poll_room(&self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.0.poll_write_ready(cx).map_ok(|mut readiness| readiness.clear_ready())
    }

    pub(crate) fn try_recv_from(&self, buffer: &mut [u8]) -> io::Result<(usize, SocketAddr)> {
        self.0.try_io(Interest::READABLE, |socket| socket.recv_from(buffer))
    }

    pub(crate) fn poll_recv_from(
        &self,
        cx: &mut Context<'_>,
        buffer: &mut [u8],
    ) -> Poll<io::Result<(usize, SocketAddr)>> {
        loop {
            ready!(self.poll_input(cx))?;
            match self.try_recv_from(buffer) {
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
                result => return Poll::Ready(result),
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::{future::poll_fn, task::Waker};

    use super::*;

    #[tokio::test]
    async fn room_is_reported_once_and_again_after_a_datagram_has_left() {
        let socket = Arc::new(UdpSocket::bind("127.0.0.1:0").unwrap());
        socket.set_nonblocking(true).unwrap();
        let room = Watched::new(socket.clone(), Interest::WRITABLE).unwrap();
        for _ in 0..2 {
            poll_fn(|cx| room.poll_room(cx)).await.unwrap();
            assert!(room.poll_room(&mut Context::from_waker(Waker::noop())).is_pending());
            socket.send_to(b"x", socket.local_addr().unwrap()).unwrap();
        }
    }
}
