//! The admin port's thread and its connections.

use std::{
    io,
    sync::Arc,
    thread::{self, JoinHandle},
    time::Duration,
};

use axum::{Router, http::header};
use hyper::server::conn::http1;
use hyper_util::{
    rt::{TokioIo, TokioTimer},
    service::TowerToHyperService,
};
use muster_net::tls::ClientAuth;
use tokio::{
    net::{TcpListener, TcpStream},
    runtime,
    sync::{Semaphore, oneshot},
    time::{sleep, timeout},
};

use crate::{
    Settings, Sources,
    patient::{Patient, Stream},
    problem::Problem,
    routes,
    server::Server,
};

/// Room for the longest criteria, percent-encoded, in a request line.
const MAX_HEAD: usize = 64 * 1024;
/// How many connections over the limit are told so at a time, and for how long each is kept.
const MAX_REFUSALS: usize = 16;
const REFUSAL_TIME: Duration = Duration::from_secs(2);
/// How many requests read the store at once.
const READERS: usize = 4;
/// How long to wait after a failed accept, as when file descriptors run out.
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

/// A running admin port. Dropping it closes the port and its connections.
#[derive(Debug)]
pub struct Port {
    stop: Option<oneshot::Sender<()>>,
    thread: Option<JoinHandle<()>>,
}

impl Port {
    /// Serves `listener` on a thread of its own, so that no request delays a SIP message.
    pub fn start(
        listener: std::net::TcpListener,
        settings: Settings,
        sources: Sources,
    ) -> io::Result<Self> {
        listener.set_nonblocking(true)?;
        let server = Server::new(listener.local_addr()?, settings, sources);
        let ((stop, stopped), (ready, started)) = (oneshot::channel(), std::sync::mpsc::channel());
        // The runtime is made on its own thread, since the caller's may not drop one.
        let run = move || {
            let runtime = runtime::Builder::new_current_thread()
                .max_blocking_threads(READERS)
                .enable_all()
                .build()?;
            runtime.block_on(async {
                tokio::spawn(accept(TcpListener::from_std(listener)?, server));
                Ok::<_, io::Error>(())
            })?;
            Ok(runtime)
        };
        let thread = thread::Builder::new().name("admin".into()).spawn(move || match run() {
            Ok(runtime) => {
                let _ = ready.send(Ok(()));
                let _ = runtime.block_on(stopped);
            }
            Err(error) => _ = ready.send(Err::<(), io::Error>(error)),
        })?;
        started.recv().map_err(io::Error::other)??;
        Ok(Self { stop: Some(stop), thread: Some(thread) })
    }
}

impl Drop for Port {
    fn drop(&mut self) {
        self.stop = None;
        self.thread.take().map(JoinHandle::join);
    }
}

async fn accept(listener: TcpListener, server: Server) {
    if let Some(relay) = server.relay.clone() {
        tokio::spawn(relay.serve(routes::for_nodes(&server)));
    }
    let limit = server.settings.max_connections.min(Semaphore::MAX_PERMITS);
    let [places, refusals] = [limit, MAX_REFUSALS].map(|count| Arc::new(Semaphore::new(count)));
    let refuse = move || async move {
        let detail = format!("there are {limit} connections (admin.max_connections)");
        ([(header::CONNECTION, "close")], Problem::unavailable(detail))
    };
    let (router, refusal) = (routes::router(&server), Router::new().fallback(refuse));
    loop {
        let Ok((stream, _)) = listener.accept().await else {
            sleep(ACCEPT_PAUSE).await;
            continue;
        };
        let (router, time, place) = match places.clone().try_acquire_owned() {
            Ok(place) => (&router, Duration::MAX, place),
            Err(_) => match refusals.clone().try_acquire_owned() {
                Ok(place) => (&refusal, REFUSAL_TIME, place),
                Err(_) => continue,
            },
        };
        let connection = timeout(time, serve(stream, server.clone(), router.clone()));
        tokio::spawn(async move {
            if let Ok(Err(cause)) = connection.await {
                tracing::debug!(%cause, "an admin connection failed");
            }
            drop(place);
        });
    }
}

async fn serve(stream: TcpStream, server: Server, router: Router) -> io::Result<()> {
    stream.set_nodelay(true)?;
    let settings = &server.settings;
    let stream: Box<dyn Stream> = match &settings.tls {
        Some(tls) => Box::new(tls.accept(stream, ClientAuth::Off).await?.0),
        None => Box::new(stream),
    };
    let stream = TokioIo::new(Patient::new(stream, settings.timeout));
    let connection = http1::Builder::new()
        .timer(TokioTimer::new())
        .header_read_timeout(settings.timeout)
        .max_buf_size(MAX_HEAD)
        .serve_connection(stream, TowerToHyperService::new(router));
    connection.await.map_err(io::Error::other)
}
