//! One datagram to many receivers, with as few system calls as the platform allows.
//!
//! Sending never waits: late speech is useless, and floor messages are repeated. A receiver that
//! cannot be reached costs the others nothing.

pub(super) use platform::Batch;

#[cfg(target_os = "linux")]
mod platform {
    use std::{
        io::IoSlice,
        iter,
        net::{SocketAddr, UdpSocket},
        os::fd::AsRawFd,
    };

    use nix::sys::socket::{MsgFlags, MultiHeaders, SockaddrStorage, sendmmsg};

    /// Receivers per system call.
    const SIZE: usize = 256;

    pub(in crate::media) struct Batch {
        headers: MultiHeaders<SockaddrStorage>,
        addresses: Vec<Option<SockaddrStorage>>,
    }

    impl Batch {
        pub(in crate::media) fn new() -> Self {
            let headers = MultiHeaders::preallocate(SIZE, None);
            Self { headers, addresses: Vec::with_capacity(SIZE) }
        }

        pub(in crate::media) fn send(
            &mut self,
            socket: &UdpSocket,
            payload: &[u8],
            to: &[SocketAddr],
        ) {
            let slices = [IoSlice::new(payload)];
            for chunk in to.chunks(SIZE) {
                self.addresses.clear();
                self.addresses.extend(chunk.iter().map(|&address| Some(address.into())));
                let mut next = 0;
                while next < chunk.len() {
                    let sent = sendmmsg(
                        socket.as_raw_fd(),
                        &mut self.headers,
                        iter::repeat(&slices),
                        &self.addresses[next..],
                        [],
                        MsgFlags::empty(),
                    );
                    // The call stops before a receiver that fails, and fails if that is the first.
                    next += sent.map_or_else(
                        |error| {
                            tracing::debug!(to = %chunk[next], %error, "media datagram not sent");
                            1
                        },
                        |results| results.count().max(1),
                    );
                }
            }
        }
    }
}

#[cfg(not(target_os = "linux"))]
mod platform {
    use std::net::{SocketAddr, UdpSocket};

    pub(in crate::media) struct Batch;

    impl Batch {
        pub(in crate::media) fn new() -> Self {
            Self
        }

        pub(in crate::media) fn send(
            &mut self,
            socket: &UdpSocket,
            payload: &[u8],
            to: &[SocketAddr],
        ) {
            for &to in to {
                if let Err(error) = socket.send_to(payload, to) {
                    tracing::debug!(%to, %error, "media datagram not sent");
                }
            }
        }
    }
}
