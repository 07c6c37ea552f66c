//! One UDP socket.
//!
//! Each datagram is one system call. The time goes into the network stack, not into entering the
//! kernel, so `sendmmsg` and `recvmmsg` measured no faster on loopback.

use std::{
    collections::VecDeque,
    io,
    net::{SocketAddr, UdpSocket},
    sync::Arc,
    task::{Context, Poll, ready},
    time::Instant,
};

use bytes::Bytes;
use muster_sip::{Flow, Malformed, Transmit, Transport};
use socket2::SockRef;
use tokio::{io::Interest, task::coop};

use super::{Backlog, Input, Options};
use crate::watched::Watched;

const MAX_DATAGRAM: usize = 65_535;
/// The most datagrams that we send or hand on without emptying the system's buffer. It may be too
/// small for a flood or for the answers to a large fan-out, and does not say how long they wait.
const BURST: usize = 32;
/// The most datagrams, and bytes, that are read ahead and not yet handed on.
const MAX_READ_AHEAD: usize = 16_384;
const MAX_READ_AHEAD_BYTES: usize = 16 << 20;

#[derive(Debug)]
pub(super) struct Datagrams {
    local: SocketAddr,
    options: Options,
    input: Watched,
    /// The same socket under another descriptor, to be watched for room while it has none.
    direct: Arc<UdpSocket>,
    room: Option<Watched>,
    buffer: Box<[u8]>,
    outbox: VecDeque<Transmit>,
    outbox_bytes: usize,
    since_reading_ahead: usize,
    inbox: VecDeque<(Instant, SocketAddr, Bytes)>,
    inbox_bytes: usize,
}

impl Datagrams {
    pub(super) fn bind(address: SocketAddr, options: &Options) -> io::Result<Self> {
        let direct = UdpSocket::bind(address)?;
        direct.set_nonblocking(true)?;
        let local = direct.local_addr()?;
        // Linux cuts a size down to its limit; other systems refuse it.
        let (socket, asked) = (SockRef::from(&direct), options.udp_buffer_size);
        let mut sizes = (0..8).map(|halvings| asked >> halvings);
        sizes.any(|size| {
            socket.set_recv_buffer_size(size).and(socket.set_send_buffer_size(size)).is_ok()
        });
        let granted = socket.recv_buffer_size()?;
        if granted < asked {
            tracing::info!(%local, asked, granted, "net.core.rmem_max limits the UDP buffer");
        }
        Ok(Self {
            local,
            options: *options,
            input: Watched::new(direct.try_clone()?.into(), Interest::READABLE)?,
            direct: Arc::new(direct),
            room: None,
            buffer: vec![0; MAX_DATAGRAM].into(),
            outbox: VecDeque::new(),
            outbox_bytes: 0,
            since_reading_ahead: 0,
            inbox: VecDeque::new(),
            inbox_bytes: 0,
        })
    }

    pub(super) fn local(&self) -> SocketAddr {
        self.local
    }

    pub(super) fn poll_recv(&mut self, cx: &mut Context<'_>, backlog: &mut Backlog) -> Poll<Input> {
        if !self.inbox.is_empty() {
            ready!(coop::poll_proceed(cx)).made_progress();
        }
        let (remote, bytes) = match self.inbox.pop_front() {
            Some((read, remote, bytes)) => {
                self.inbox_bytes -= bytes.len();
                let is_crowded = self.inbox.len() > MAX_READ_AHEAD / 4 * 3
                    || self.inbox_bytes > MAX_READ_AHEAD_BYTES / 4 * 3;
                *backlog = Backlog { since: Some(read), is_crowded };
                (remote, bytes)
            }
            None => loop {
                match ready!(self.input.poll_recv_from(cx, &mut self.buffer)) {
                    Ok((size, remote)) => {
                        break (remote, Bytes::copy_from_slice(&self.buffer[..size]));
                    }
                    Err(cause) => tracing::debug!(%cause, local = %self.local, "cannot receive"),
                }
            },
        };
        self.count_datagram();
        let flow = Flow { transport: Transport::Udp, local: self.local, remote };
        let limit = self.options.max_message_size;
        let checked = match bytes.len() > limit {
            true => Err(Malformed::too_large(&bytes, limit)),
            false => Malformed::check_head_size(&bytes, self.options.max_header_size),
        };
        Poll::Ready(match checked {
            Ok(()) => Input::Message(flow, bytes),
            Err(malformed) => Input::Malformed(flow, malformed),
        })
    }

    pub(super) fn send(&mut self, transmit: Transmit, failed: &mut VecDeque<Transmit>) {
        let size = transmit.bytes.len();
        let is_full = |this: &Self| this.outbox_bytes + size > this.options.max_queued_bytes;
        if is_full(self) {
            self.flush(failed);
        }
        if is_full(self) {
            tracing::debug!(local = %self.local, "the send queue is full");
            return failed.push_back(transmit);
        }
        self.outbox_bytes += size;
        self.outbox.push_back(transmit);
    }

    /// Writes the queue as far as the system takes it.
    pub(super) fn flush(&mut self, failed: &mut VecDeque<Transmit>) {
        while let Some(next) = self.outbox.front() {
            match self.direct.send_to(&next.bytes, next.flow.remote) {
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => return,
                result => self.settle_first(result, failed),
            }
        }
    }

    /// Writes what a flush had to leave, and wakes the task when there is room for more.
    pub(super) fn resume(&mut self, cx: &mut Context<'_>, failed: &mut VecDeque<Transmit>) {
        while !self.outbox.is_empty() {
            match self.poll_room(cx) {
                Poll::Ready(Ok(())) => self.flush(failed),
                Poll::Ready(Err(error)) => self.settle_first(Err(error), failed),
                Poll::Pending => return,
            }
        }
        self.room = None;
    }

    fn poll_room(&mut self, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        let room = match &mut self.room {
            Some(room) => room,
            none => none.insert(Watched::new(self.direct.clone(), Interest::WRITABLE)?),
        };
        room.poll_room(cx)
    }

    fn settle_first(&mut self, result: io::Result<usize>, failed: &mut VecDeque<Transmit>) {
        let Some(transmit) = self.outbox.pop_front() else { return };
        self.outbox_bytes -= transmit.bytes.len();
        if let Err(cause) = result {
            tracing::debug!(%cause, peer = %transmit.flow.remote, "cannot send a datagram");
            failed.push_back(transmit);
        }
        self.count_datagram();
    }

    fn count_datagram(&mut self) {
        self.since_reading_ahead += 1;
        if self.since_reading_ahead == BURST {
            self.since_reading_ahead = 0;
            self.read_ahead();
        }
    }

    fn read_ahead(&mut self) {
        let now = Instant::now();
        while self.inbox.len() < MAX_READ_AHEAD
            && self.inbox_bytes < MAX_READ_AHEAD_BYTES
            && let Ok((size, remote)) = self.direct.recv_from(&mut self.buffer)
        {
            self.inbox_bytes += size;
            self.inbox.push_back((now, remote, Bytes::copy_from_slice(&self.buffer[..size])));
        }
    }
}
