//! The task that joins a client to its sockets and its owner.

use std::{
    future::{pending, poll_fn},
    io,
    net::{IpAddr, SocketAddr},
    task::Poll,
    time::Instant,
};

use bytes::Bytes;
use muster_net::{
    msrp::Streams,
    sip::{Input, Sockets},
};
use tokio::{
    io::ReadBuf,
    net::UdpSocket,
    sync::mpsc::{self, error::TrySendError},
    time::sleep_until,
};

use crate::{AgentError, Client, Datagram, Event, MediaPorts};

pub(super) type Command = Box<dyn FnOnce(&mut Driver) + Send>;

pub(super) struct Driver {
    pub(super) client: Client,
    pub(super) sockets: Sockets,
    pub(super) media: Vec<MediaSockets>,
    pub(super) streams: Streams,
    pub(super) commands: mpsc::Receiver<Command>,
    pub(super) events: mpsc::Sender<Event>,
}

pub(super) struct MediaSockets {
    pub(super) ports: MediaPorts,
    floor: UdpSocket,
    rtp: UdpSocket,
}

impl Driver {
    /// Runs until nobody takes its events.
    pub(super) async fn run(mut self) {
        let mut buffer = vec![0; u16::MAX.into()];
        loop {
            self.drain().await;
            let deadline = self.client.next_deadline();
            tokio::select! {
                biased;
                () = self.events.closed() => break,
                // Before SIP, so that the last words of a call come before its end.
                datagram = receive(&self.media, &mut buffer) => self.client.handle_datagram(datagram),
                input = self.sockets.recv() => self.deliver(input),
                () = until(deadline) => self.client.handle_timeout(Instant::now()),
                Some(command) = self.commands.recv() => command(&mut self),
                // Last, so that a transfer holds nothing else up.
                ready = self.streams.ready() => {
                    if let Some(msrp) = self.client.msrp() {
                        self.streams.serve(ready, msrp);
                    }
                }
            }
        }
        if let Some(msrp) = self.client.msrp() {
            self.streams.close(msrp);
        }
        self.sockets.close().await;
    }

    fn deliver(&mut self, input: Input) {
        let (client, now) = (&mut self.client, Instant::now());
        match input {
            Input::Message(flow, bytes) | Input::Certified(flow, _, bytes) => {
                client.handle_message(now, flow, bytes)
            }
            Input::Malformed(flow, malformed) => client.handle_malformed(flow, &malformed),
            Input::Undelivered(transmit) => client.handle_undelivered(now, transmit),
            // The client asks no name server.
            Input::Answer(..) => {}
        }
    }

    async fn drain(&mut self) {
        while let Some(event) = self.client.poll_event(Instant::now()) {
            if let Err(TrySendError::Full(_)) = self.events.try_send(event) {
                tracing::warn!("too many events are unread; the newest is lost");
            }
        }
        if let Some(msrp) = self.client.msrp() {
            self.streams.apply(msrp);
        }
        while let Some(transmit) = self.client.poll_transmit() {
            self.sockets.send(transmit);
        }
        self.sockets.flush();
        while let Some(Datagram { local, remote, bytes }) = self.client.poll_datagram() {
            let socket = self.media.iter().flat_map(MediaSockets::both).find(|s| s.0 == local);
            let sent = match socket {
                Some((_, socket)) => socket.send_to(&bytes, remote).await,
                None => Err(io::ErrorKind::AddrNotAvailable.into()),
            };
            if let Err(cause) = sent {
                tracing::warn!(%local, %remote, %cause, "cannot send media");
            }
        }
    }
}

impl MediaSockets {
    pub(super) async fn bind(address: IpAddr) -> Result<Self, AgentError> {
        let bind = async {
            let rtp = UdpSocket::bind((address, 0)).await?;
            let floor = UdpSocket::bind((address, 0)).await?;
            let (rtp_port, floor_port) = (rtp.local_addr()?.port(), floor.local_addr()?.port());
            Ok(Self { ports: MediaPorts { address, rtp: rtp_port, floor: floor_port }, floor, rtp })
        };
        bind.await.map_err(|cause| AgentError::Media { address, cause })
    }

    fn both(&self) -> [(SocketAddr, &UdpSocket); 2] {
        [(self.ports.floor_address(), &self.floor), (self.ports.rtp_address(), &self.rtp)]
    }
}

async fn receive(media: &[MediaSockets], buffer: &mut [u8]) -> Datagram {
    poll_fn(|cx| {
        for (local, socket) in media.iter().flat_map(MediaSockets::both) {
            let mut buffer = ReadBuf::new(buffer);
            match socket.poll_recv_from(cx, &mut buffer) {
                Poll::Ready(Ok(remote)) => {
                    let bytes = Bytes::copy_from_slice(buffer.filled());
                    return Poll::Ready(Datagram { local, remote, bytes });
                }
                // The error is about an earlier datagram, and the socket is as good as before.
                Poll::Ready(Err(_)) => cx.waker().wake_by_ref(),
                Poll::Pending => {}
            }
        }
        Poll::Pending
    })
    .await
}

async fn until(deadline: Option<Instant>) {
    match deadline {
        Some(deadline) => sleep_until(deadline.into()).await,
        None => pending().await,
    }
}
