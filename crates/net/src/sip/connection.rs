//! The task of one connection. Any byte stream will do, so it knows nothing of TCP.

use std::{
    collections::VecDeque,
    io::{self, IoSlice},
    pin::pin,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    task::{Context, Poll, Waker},
    time::Duration,
};

use bytes::BytesMut;
use muster_sip::{Flow, Frame, Framer, Transmit};
use tokio::{
    io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt},
    sync::{OwnedSemaphorePermit, Semaphore, mpsc},
    time::{Instant, timeout},
};

use super::{
    Input, Options,
    streams::{ConnectionId, Event},
};

/// RFC 5626 §3.5.1.
const PING: &[u8] = b"\r\n\r\n";
const PONG: &[u8] = b"\r\n";
/// The most pings and pongs that wait to be written.
const MAX_KEEP_ALIVES: usize = 8;
/// The most messages in one system call.
const WRITE_BATCH: usize = 64;
/// The most written messages that are kept to be given back.
const MAX_UNCONFIRMED: usize = 64;
const READ_SIZE: usize = 8192;
/// The most bytes that are read in one go. Until they are read, nobody knows how long they wait.
const MAX_READ_AHEAD: usize = 256 << 10;
/// A read that takes this long has found the stream empty.
const PAUSE: Duration = Duration::from_millis(500);
/// How long we go on reading after our last byte. Closing with unread input resets the
/// connection, which may cost the peer our error response.
const LINGER: Duration = Duration::from_secs(1);

/// The owner's end. Dropping it closes the connection behind what is queued.
#[derive(Debug)]
pub(super) struct Handle {
    queue: mpsc::UnboundedSender<Queued>,
    /// Bounds the queue: one permit for each byte that may wait.
    room: Arc<Semaphore>,
}

pub(super) struct Connection {
    reader: Reader,
    writer: Writer,
}

#[derive(Debug)]
struct Queued {
    transmit: Transmit,
    _room: OwnedSemaphorePermit,
}

struct Reader {
    id: ConnectionId,
    flow: Flow,
    options: Options,
    events: mpsc::Sender<Event>,
    keep_alives: mpsc::Sender<&'static [u8]>,
    in_doubt: Arc<AtomicBool>,
    demands_message: bool,
}

struct Writer {
    stall_timeout: Duration,
    queue: mpsc::UnboundedReceiver<Queued>,
    keep_alives: mpsc::Receiver<&'static [u8]>,
    /// Taken from the queue and not yet wholly written.
    batch: Vec<Queued>,
    in_doubt: Arc<AtomicBool>,
    /// The first messages written while in doubt.
    unconfirmed: Vec<Transmit>,
}

impl Handle {
    pub(super) fn is_open(&self) -> bool {
        !self.queue.is_closed()
    }

    pub(super) fn send(&self, transmit: Transmit, failed: &mut VecDeque<Transmit>) {
        let size = transmit.bytes.len().try_into().unwrap_or(u32::MAX);
        let Ok(room) = self.room.clone().try_acquire_many_owned(size) else {
            tracing::debug!(peer = %transmit.flow.remote, "the send queue is full");
            return failed.push_back(transmit);
        };
        if let Err(closed) = self.queue.send(Queued { transmit, _room: room }) {
            failed.push_back(closed.0.transmit);
        }
    }
}

impl Connection {
    pub(super) fn new(
        id: ConnectionId,
        flow: Flow,
        options: Options,
        events: mpsc::Sender<Event>,
    ) -> (Self, Handle) {
        let (sender, queue) = mpsc::unbounded_channel();
        let (keep_alives, due) = mpsc::channel(MAX_KEEP_ALIVES);
        let room = Arc::new(Semaphore::new(options.max_queued_bytes.min(Semaphore::MAX_PERMITS)));
        let stall_timeout = options.stall_timeout;
        let in_doubt = Arc::<AtomicBool>::default();
        let reader = Reader {
            id,
            flow,
            options,
            events,
            keep_alives,
            in_doubt: in_doubt.clone(),
            demands_message: false,
        };
        let writer = Writer {
            stall_timeout,
            queue,
            keep_alives: due,
            batch: Vec::new(),
            in_doubt,
            unconfirmed: Vec::new(),
        };
        (Self { reader, writer }, Handle { queue: sender, room })
    }

    /// Also gives back what was written, if the connection ends before the peer has sent a byte.
    /// In TLS 1.3 a server refuses our certificate only after our side of the handshake is done.
    pub(super) fn doubt_acceptance(&mut self) {
        self.writer.in_doubt.store(true, Relaxed);
    }

    /// Ends the connection unless a whole message comes within the stall time-out.
    pub(super) fn demand_message(&mut self) {
        self.reader.demands_message = true;
    }

    /// Serves the stream that `opening` yields, then gives back whatever was not written.
    pub(super) async fn run<S: AsyncRead + AsyncWrite>(
        mut self,
        opening: impl Future<Output = io::Result<S>>,
        ping_after: Option<Duration>,
    ) {
        if let Err(cause) = async { self.serve(opening.await?, ping_after).await }.await {
            let peer = self.reader.flow.remote;
            if self.writer.in_doubt.load(Relaxed) && !self.writer.unconfirmed.is_empty() {
                tracing::info!(%cause, %peer, "a server did not accept our connection");
                for transmit in self.writer.unconfirmed.drain(..) {
                    self.reader.report(Input::Undelivered(transmit)).await;
                }
            } else {
                tracing::debug!(%cause, %peer, "a connection ended");
            }
        }
        let Self { reader, writer: Writer { mut queue, mut batch, .. } } = self;
        queue.close();
        batch.extend(std::iter::from_fn(|| queue.try_recv().ok()));
        for queued in batch {
            reader.report(Input::Undelivered(queued.transmit)).await;
        }
        let _ = reader.events.send(Event::Closed(reader.id)).await;
    }

    async fn serve(
        &mut self,
        stream: impl AsyncRead + AsyncWrite,
        ping_after: Option<Duration>,
    ) -> io::Result<()> {
        let (mut input, output) = tokio::io::split(stream);
        let mut writing = pin!(self.writer.run(output));
        tokio::select! {
            // What is not yet written to a stream that the peer has closed can still be given back.
            biased;
            read = self.reader.run(&mut input, ping_after) => {
                read?;
                writing.await?;
            }
            written = &mut writing => written?,
        }
        timeout(LINGER, tokio::io::copy(&mut input, &mut tokio::io::sink())).await?.map(drop)
    }
}

impl Reader {
    /// Returns `Ok` once it has reported a framing error; the stream can then still be written.
    async fn run(
        &self,
        input: &mut (impl AsyncRead + Unpin),
        ping_after: Option<Duration>,
    ) -> io::Result<()> {
        let Options { max_message_size, max_header_size, stall_timeout, .. } = self.options;
        let fresh = || Framer::new(max_message_size).with_head_limit(max_header_size);
        let mut framer = fresh();
        let mut buffer = BytesMut::new();
        // When the unfinished message began, so that a trickle does not count as progress.
        let mut began = None;
        // Since when a first message is due. A ping is none.
        let mut opened = self.demands_message.then(Instant::now);
        // Since when the buffer's messages have waited, and whether more waited behind them.
        let (mut since, mut is_behind) = (Instant::now(), false);
        loop {
            while let Some(frame) = framer.next(&mut buffer).transpose() {
                began = None;
                match frame {
                    Ok(Frame::Message(bytes)) => {
                        opened = None;
                        self.report_since(since, Input::Message(self.flow, bytes)).await
                    }
                    Ok(Frame::Ping) => drop(self.keep_alives.try_send(PONG)),
                    Err(malformed) => {
                        self.report(Input::Malformed(self.flow, malformed)).await;
                        return Ok(());
                    }
                }
            }
            let patience = if let Some(opened) = opened {
                // Checked here, since a time-out does not end a read that is always ready.
                let Some(left) = stall_timeout.checked_sub(opened.elapsed()) else {
                    tracing::info!(peer = %self.flow.remote, limit = ?stall_timeout, "a connection brought no message");
                    return Err(io::ErrorKind::TimedOut.into());
                };
                left
            } else if buffer.is_empty() {
                // An idle connection does not keep the room that a large message needed.
                if buffer.try_reclaim(8 * READ_SIZE) {
                    buffer = BytesMut::new();
                }
                ping_after.unwrap_or(Duration::MAX)
            } else {
                stall_timeout.saturating_sub(began.get_or_insert_with(Instant::now).elapsed())
            };
            buffer.reserve(READ_SIZE);
            let asked = Instant::now();
            match timeout(patience, input.read_buf(&mut buffer)).await {
                Ok(Ok(0)) => return Err(io::ErrorKind::UnexpectedEof.into()),
                Ok(read) => {
                    read?;
                    self.in_doubt.store(false, Relaxed);
                    let now = Instant::now();
                    if !is_behind || now - asked > PAUSE {
                        since = now;
                    }
                    is_behind = read_ahead(input, &mut buffer);
                }
                Err(_) if opened.is_some() => {}
                Err(_) if buffer.is_empty() => {
                    // Forgets the last pong, which together with the next would look like a ping.
                    framer = fresh();
                    let _ = self.keep_alives.try_send(PING);
                }
                Err(elapsed) => {
                    tracing::info!(peer = %self.flow.remote, limit = ?stall_timeout, "a message stalled before its end");
                    return Err(elapsed.into());
                }
            }
        }
    }

    async fn report(&self, input: Input) {
        self.report_since(Instant::now(), input).await;
    }

    async fn report_since(&self, since: Instant, input: Input) {
        // Fails only while the owner is closing every socket.
        let _ = self.events.send(Event::Input(self.id, since.into_std(), input)).await;
    }
}

/// Reads what has come already, and returns whether there may be more. The end of the stream, or
/// its failure, shows again in the next read.
fn read_ahead(input: &mut (impl AsyncRead + Unpin), buffer: &mut BytesMut) -> bool {
    let (cx, limit) = (&mut Context::from_waker(Waker::noop()), buffer.len() + MAX_READ_AHEAD);
    while buffer.len() < limit {
        if buffer.len() == buffer.capacity() {
            buffer.reserve(READ_SIZE);
        }
        if !matches!(pin!(input.read_buf(buffer)).poll(cx), Poll::Ready(Ok(1..))) {
            return false;
        }
    }
    true
}

impl Writer {
    /// Returns `Ok` once the handle is dropped and the queue is written.
    async fn run(&mut self, mut output: impl AsyncWrite + Unpin) -> io::Result<()> {
        loop {
            tokio::select! {
                biased;
                Some(bytes) = self.keep_alives.recv() => {
                    timeout(self.stall_timeout, output.write_all(bytes)).await??;
                }
                count = self.queue.recv_many(&mut self.batch, WRITE_BATCH) => match count {
                    0 => return timeout(self.stall_timeout, output.shutdown()).await?,
                    _ => self.write_batch(&mut output).await?,
                },
            }
            timeout(self.stall_timeout, output.flush()).await??;
        }
    }

    async fn write_batch(&mut self, output: &mut (impl AsyncWrite + Unpin)) -> io::Result<()> {
        // How much of the first message is out.
        let mut written = 0;
        while !self.batch.is_empty() {
            let mut slices: Vec<_> =
                self.batch.iter().map(|queued| IoSlice::new(&queued.transmit.bytes)).collect();
            slices[0].advance(written);
            match timeout(self.stall_timeout, output.write_vectored(&slices)).await?? {
                0 => return Err(io::ErrorKind::WriteZero.into()),
                count => written += count,
            }
            let mut whole = 0;
            while let Some(queued) = self.batch.get(whole)
                && let Some(rest) = written.checked_sub(queued.transmit.bytes.len())
            {
                (whole, written) = (whole + 1, rest);
            }
            let limit = if self.in_doubt.load(Relaxed) { MAX_UNCONFIRMED } else { 0 };
            self.unconfirmed.truncate(limit);
            let room = limit - self.unconfirmed.len();
            self.unconfirmed.extend(self.batch.drain(..whole).take(room).map(|it| it.transmit));
        }
        Ok(())
    }
}
