//! The connections of an endpoint, all served by its owner's task.
//!
//! No bytes wait in a channel: a connection is read only when the endpoint wants more, and the
//! endpoint is asked for bytes only when the last ones are written.

use std::{
    collections::HashMap,
    fmt,
    future::poll_fn,
    io,
    net::{IpAddr, SocketAddr},
    pin::Pin,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
    task::{Context, Poll, Wake, Waker, ready},
    time::{Duration, Instant},
};

use muster_media::{
    Proof,
    msrp::{Action, ConnectionId, Endpoint},
};
use socket2::{Domain, SockRef, Socket, TcpKeepalive, Type};
use tokio::{
    io::{AsyncRead, AsyncWrite, ReadBuf},
    net::{TcpListener, TcpStream},
    sync::mpsc,
    time::sleep_until,
};

use crate::{
    sip::tcp_socket,
    tls::{self, Tls},
};

const BACKLOG: i32 = 4096;
const READ_SIZE: usize = 64 * 1024;
/// How long nothing is accepted after an error, as when file descriptors have run out.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);
/// How long a connection is idle before TCP probes it, which also keeps a NAT binding.
const KEEP_ALIVE: Duration = Duration::from_secs(60);

/// A listener and the connections of one [`Endpoint`].
///
/// In a loop: poll the endpoint's owner, [`Streams::apply`], await [`Streams::ready`] beside other
/// things, and hand its result to [`Streams::serve`].
pub struct Streams {
    listener: TcpListener,
    tls_listener: Option<TcpListener>,
    tls: Option<Tls>,
    /// The address that we connect from.
    address: IpAddr,
    accept_at: Option<Instant>,
    connections: HashMap<ConnectionId, Connection>,
    /// Holds each connection at most once.
    woken: (mpsc::UnboundedSender<ConnectionId>, mpsc::UnboundedReceiver<ConnectionId>),
    /// Shared by all connections.
    input: Vec<u8>,
}

/// Work for [`Streams::serve`].
#[derive(Debug)]
pub struct Ready(Work);

#[derive(Debug)]
enum Work {
    Accepted { stream: TcpStream, is_tls: bool },
    Woken(ConnectionId),
}

/// Any byte stream will do, so a handshake is only a longer [`Link::Opening`].
trait Stream: AsyncRead + AsyncWrite + Send {}

impl<S: AsyncRead + AsyncWrite + Send> Stream for S {}

enum Link {
    Opening(Pin<Box<dyn Future<Output = io::Result<Opened>> + Send>>),
    Open(Pin<Box<dyn Stream>>),
}

enum Opened {
    Plain(TcpStream),
    Secure(Box<tls::Stream>),
}

struct Connection {
    link: Link,
    output: Vec<u8>,
    written: usize,
    signal: Arc<Signal>,
}

/// Puts a connection in the queue of those to be served.
struct Signal {
    id: ConnectionId,
    is_queued: AtomicBool,
    queue: mpsc::UnboundedSender<ConnectionId>,
}

/// Binds a listener for [`Streams::new`]. That needs no runtime.
pub fn listen(address: SocketAddr) -> io::Result<std::net::TcpListener> {
    let socket = Socket::new(Domain::for_address(address), Type::STREAM, None)?;
    if address.is_ipv6() {
        socket.set_only_v6(true)?;
    }
    // A restart must not wait for the connections of the last run to time out.
    socket.set_reuse_address(cfg!(unix))?;
    socket.set_nonblocking(true)?;
    socket.bind(&address.into())?;
    socket.listen(BACKLOG)?;
    Ok(socket.into())
}

impl Streams {
    /// Takes a listener from [`listen`]. Must be called inside a tokio runtime.
    pub fn new(listener: std::net::TcpListener) -> io::Result<Self> {
        Ok(Self {
            address: listener.local_addr()?.ip(),
            listener: TcpListener::from_std(listener)?,
            tls_listener: None,
            tls: None,
            accept_at: None,
            connections: HashMap::new(),
            woken: mpsc::unbounded_channel(),
            input: vec![0; READ_SIZE],
        })
    }

    /// Lets sessions run over TLS. Without a listener from [`listen`], only by connecting.
    pub fn with_tls(self, tls: Tls, listener: Option<std::net::TcpListener>) -> io::Result<Self> {
        let tls_listener = listener.map(TcpListener::from_std).transpose()?;
        Ok(Self { tls: Some(tls), tls_listener, ..self })
    }

    /// Carries out the endpoint's actions.
    pub fn apply<K: Copy + Ord>(&mut self, endpoint: &mut Endpoint<K>) {
        while let Some(action) = endpoint.poll_action() {
            match action {
                Action::Connect(id, to) => {
                    let security = endpoint.proof_for(id).map(|it| (self.tls.clone(), it.clone()));
                    self.add(id, Link::Opening(Box::pin(connect(self.address, to, security))));
                }
                Action::Wake(id) => {
                    self.connections.get(&id).inspect(|connection| connection.signal.wake_by_ref());
                }
                Action::Close(id) => {
                    self.connections.remove(&id).into_iter().for_each(Connection::close)
                }
            }
        }
    }

    /// Waits until there is work. Cancel-safe.
    pub async fn ready(&mut self) -> Ready {
        loop {
            let accept = async {
                if let Some(accept_at) = self.accept_at {
                    sleep_until(accept_at.into()).await;
                }
                let is_tls = |is_tls| move |(stream, _)| Work::Accepted { stream, is_tls };
                let secure = poll_fn(|cx| {
                    self.tls_listener.as_ref().map_or(Poll::Pending, |it| it.poll_accept(cx))
                });
                tokio::select! {
                    accepted = self.listener.accept() => accepted.map(is_tls(false)),
                    accepted = secure => accepted.map(is_tls(true)),
                }
            };
            tokio::select! {
                Some(id) = self.woken.1.recv() => return Ready(Work::Woken(id)),
                accepted = accept => match accepted {
                    Ok(work) => {
                        self.accept_at = None;
                        return Ready(work);
                    }
                    Err(cause) => {
                        if self.accept_at.replace(Instant::now() + ACCEPT_PAUSE).is_none() {
                            tracing::warn!(%cause, "cannot accept an MSRP connection");
                        }
                    }
                },
            }
        }
    }

    /// Gives one connection one write and one read, so that none can starve the others.
    pub fn serve<K: Copy + Ord>(&mut self, ready: Ready, endpoint: &mut Endpoint<K>) {
        match ready.0 {
            Work::Accepted { stream, is_tls } => {
                let link = match self.tls.clone().filter(|_| is_tls) {
                    Some(tls) => Link::Opening(Box::pin(async move {
                        secured(tls.accept_media(tuned(stream)).await)
                    })),
                    None => Link::Open(Box::pin(tuned(stream))),
                };
                self.add(endpoint.handle_accepted(Instant::now()), link)
            }
            Work::Woken(id) => {
                let Some(connection) = self.connections.get_mut(&id) else { return };
                connection.signal.is_queued.store(false, Ordering::Release);
                let waker = Waker::from(connection.signal.clone());
                let cx = &mut Context::from_waker(&waker);
                if let Poll::Ready(cause) = connection.poll(cx, endpoint, &mut self.input) {
                    tracing::debug!(%cause, "an MSRP connection ended");
                    self.connections.remove(&id);
                    endpoint.handle_closed(id);
                }
            }
        }
    }

    /// Writes what the sockets take without waiting, such as a last response, and closes them.
    pub fn close<K: Copy + Ord>(mut self, endpoint: &mut Endpoint<K>) {
        for connection in self.connections.values_mut() {
            let _ =
                connection.poll(&mut Context::from_waker(Waker::noop()), endpoint, &mut self.input);
        }
    }

    fn add(&mut self, id: ConnectionId, link: Link) {
        let signal = Arc::new(Signal { id, is_queued: false.into(), queue: self.woken.0.clone() });
        signal.wake_by_ref();
        self.connections.insert(id, Connection { link, output: Vec::new(), written: 0, signal });
    }
}

impl fmt::Debug for Streams {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Streams").field("listener", &self.listener).finish_non_exhaustive()
    }
}

impl Connection {
    /// Says goodbye in TLS, if the socket takes that without waiting.
    fn close(self) {
        if let Link::Open(mut stream) = self.link {
            let _ = stream.as_mut().poll_shutdown(&mut Context::from_waker(Waker::noop()));
        }
    }

    /// Is ready, with the cause, once the connection has ended.
    fn poll<K: Copy + Ord>(
        &mut self,
        cx: &mut Context<'_>,
        endpoint: &mut Endpoint<K>,
        input: &mut [u8],
    ) -> Poll<io::Error> {
        let id = self.signal.id;
        let stream = loop {
            match &mut self.link {
                Link::Open(stream) => break stream,
                Link::Opening(opening) => match ready!(opening.as_mut().poll(cx)) {
                    Ok(Opened::Plain(stream)) => self.link = Link::Open(Box::pin(stream)),
                    Ok(Opened::Secure(stream)) => {
                        endpoint.handle_secured(id, tls::certificate_of(&stream));
                        self.link = Link::Open(Box::into_pin(stream));
                    }
                    Err(cause) => return Poll::Ready(cause),
                },
            }
            endpoint.handle_connected(Instant::now(), id);
        };

        if self.written == self.output.len() {
            self.written = 0;
            self.output.clear();
            endpoint.poll_bytes(Instant::now(), id, &mut self.output);
        }
        if self.output.is_empty() {
            // An idle connection holds no memory.
            self.output = Vec::new();
            let _ = stream.as_mut().poll_flush(cx);
        } else if let Poll::Ready(result) =
            stream.as_mut().poll_write(cx, &self.output[self.written..])
        {
            // What a peer sent before it closed still counts, so only reading ends a connection.
            self.written = result
                .ok()
                .filter(|&count| count > 0)
                .map_or(self.output.len(), |count| self.written + count);
            cx.waker().wake_by_ref();
        }

        if endpoint.wants_bytes(id) {
            let mut input = ReadBuf::new(input);
            match ready!(stream.as_mut().poll_read(cx, &mut input)) {
                Ok(()) if input.filled().is_empty() => {
                    return Poll::Ready(io::ErrorKind::UnexpectedEof.into());
                }
                Ok(()) => endpoint.handle_bytes(id, input.filled()),
                Err(cause) => return Poll::Ready(cause),
            }
            cx.waker().wake_by_ref();
        }
        Poll::Pending
    }
}

impl Wake for Signal {
    fn wake(self: Arc<Self>) {
        self.wake_by_ref();
    }

    fn wake_by_ref(self: &Arc<Self>) {
        if !self.is_queued.swap(true, Ordering::AcqRel) {
            // Fails only once every connection is gone.
            let _ = self.queue.send(self.id);
        }
    }
}

async fn connect(
    from: IpAddr,
    to: SocketAddr,
    security: Option<(Option<Tls>, Proof)>,
) -> io::Result<Opened> {
    let local = SocketAddr::new(from, 0);
    let socket = tcp_socket(local)?;
    socket.bind(local)?;
    let stream = tuned(socket.connect(to).await?);
    match security {
        Some((Some(tls), proof)) => secured(tls.connect_media(stream, &proof).await),
        Some((None, _)) => Err(io::Error::other("TLS is not set up")),
        None => Ok(Opened::Plain(stream)),
    }
}

fn secured(handshake: io::Result<tls::Stream>) -> io::Result<Opened> {
    let failed = |cause: &io::Error| tracing::info!(%cause, "a TLS handshake for MSRP failed");
    handshake.map(|stream| Opened::Secure(stream.into())).inspect_err(failed)
}

fn tuned(stream: TcpStream) -> TcpStream {
    // The connection works without either.
    let _ = stream.set_nodelay(true);
    let _ = SockRef::from(&stream).set_tcp_keepalive(&TcpKeepalive::new().with_time(KEEP_ALIVE));
    stream
}
