//! TLS 1.2 and 1.3 for any TCP stream, with certificates that can change while we run.

mod configs;
mod files;
mod names;
mod pinning;

pub use files::{Identity, LoadError};

use std::{
    fmt, io,
    path::PathBuf,
    sync::{Arc, Mutex, PoisonError},
    time::Duration,
};

use muster_media::{Fingerprint, Proof};
use muster_sip::PeerNames;
use rustls::pki_types::ServerName;
use tokio::{
    net::TcpStream,
    sync::watch,
    task::spawn_blocking,
    time::{sleep, timeout},
};
use tokio_rustls::{TlsAcceptor, TlsConnector};

use configs::Configs;
use files::Files;

/// A stream after its handshake.
pub type Stream = tokio_rustls::TlsStream<TcpStream>;

/// Who we are and whom we believe.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Settings {
    /// What we present, as server and as client. Without it we can only connect.
    pub identity: Option<Identity>,
    /// PEM files of the authorities that vouch for peers. No other is believed, nor the system's.
    pub authorities: Vec<PathBuf>,
    /// How long a peer may take over a handshake.
    pub handshake_timeout: Duration,
}

impl Default for Settings {
    fn default() -> Self {
        Self { identity: None, authorities: Vec::new(), handshake_timeout: Duration::from_secs(5) }
    }
}

/// Whether a peer that connects to us shows a certificate. One that is shown must be valid.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ClientAuth {
    /// It is not asked.
    Off,
    /// It is asked if we have authorities, and may decline.
    Optional,
    /// It must.
    Required,
}

/// Accepts and opens TLS connections. Clones share their certificates.
#[derive(Clone)]
pub struct Tls(Arc<Shared>);

struct Shared {
    settings: Settings,
    configs: watch::Sender<Arc<Configs>>,
    /// Held while files are read, so a slow disk delays other reloads and no handshake.
    source: Mutex<Source>,
}

struct Source {
    in_force: Files,
    /// So that a fault which stays is logged once.
    last_fault: Option<String>,
}

impl Tls {
    /// Reads the files.
    pub fn load(settings: Settings) -> Result<Self, LoadError> {
        let in_force = Files::read(&settings)?;
        let configs = watch::Sender::new(Arc::new(Configs::new(&in_force)?));
        let source = Mutex::new(Source { in_force, last_fault: None });
        Ok(Self(Arc::new(Shared { settings, configs, source })))
    }

    /// Reads the files again, and returns whether they had changed. After an error, which is
    /// logged, the old certificates stay in force. Open connections are not touched. Blocks.
    pub fn reload(&self) -> Result<bool, LoadError> {
        let mut source = self.0.source.lock().unwrap_or_else(PoisonError::into_inner);
        let result = Files::read(&self.0.settings).and_then(|files| {
            if files == source.in_force {
                return Ok(false);
            }
            let configs = Arc::new(Configs::new(&files)?);
            self.0.configs.send_replace(configs);
            source.in_force = files;
            tracing::info!("reloaded the TLS certificates");
            Ok(true)
        });
        let fault = result.as_ref().err().map(LoadError::to_string);
        if let Some(cause) = fault.as_ref().filter(|_| fault != source.last_fault) {
            tracing::warn!(%cause, "the old TLS certificates stay in force");
        }
        source.last_fault = fault;
        result
    }

    /// Reloads at every `interval`, off the runtime's threads, until the future is dropped.
    pub async fn watch(self, interval: Duration) {
        loop {
            sleep(interval).await;
            let tls = self.clone();
            let _logged = spawn_blocking(move || tls.reload()).await;
        }
    }

    /// Whether the settings hold what [`Tls::accept`] needs; the error says what they lack.
    pub fn can_accept(&self, client_auth: ClientAuth) -> io::Result<()> {
        self.configs().server(client_auth).map(drop)
    }

    /// Shakes hands as the server. Returns the names in the client's certificate, if it has one.
    pub async fn accept(
        &self,
        stream: TcpStream,
        client_auth: ClientAuth,
    ) -> io::Result<(Stream, PeerNames)> {
        let acceptor = TlsAcceptor::from(self.configs().server(client_auth)?);
        self.finish(acceptor.accept(stream)).await
    }

    /// Shakes hands with a server that must prove to be `host`: a domain name or an IP address,
    /// as in a URI. Returns the names in its certificate.
    pub async fn connect(&self, stream: TcpStream, host: &str) -> io::Result<(Stream, PeerNames)> {
        let name = ServerName::try_from(host.trim_matches(['[', ']']).to_owned())
            .map_err(|cause| io::Error::new(io::ErrorKind::InvalidInput, cause))?;
        let connector = TlsConnector::from(self.configs().client()?);
        self.finish(connector.connect(name, stream)).await
    }

    /// Our certificate as SDP names it, if we have one.
    pub fn fingerprint(&self) -> Option<Fingerprint> {
        self.configs().fingerprint
    }

    /// Waits until our certificate is another than `old`. Cancel-safe.
    pub(crate) async fn renewed(&self, old: Fingerprint) -> Option<Fingerprint> {
        let mut configs = self.0.configs.subscribe();
        configs.wait_for(|configs| configs.fingerprint != Some(old)).await.ok()?.fingerprint
    }

    /// Shakes hands as the server of a media stream. Any certificate passes, and so does none:
    /// who the peer should be is known only once it names its session.
    pub(crate) async fn accept_media(&self, stream: TcpStream) -> io::Result<Stream> {
        let acceptor = TlsAcceptor::from(self.configs().pinning_server()?);
        Ok(self.finish(acceptor.accept(stream)).await?.0)
    }

    /// Shakes hands with the server of a media stream, which must give `proof`.
    pub(crate) async fn connect_media(
        &self,
        stream: TcpStream,
        proof: &Proof,
    ) -> io::Result<Stream> {
        let pins = match proof {
            Proof::Host(host) => return Ok(self.connect(stream, host).await?.0),
            Proof::Pinned(pins) => pins,
        };
        let connector = TlsConnector::from(self.configs().pinning_client.clone());
        let (stream, _) =
            self.finish(connector.connect(stream.peer_addr()?.ip().into(), stream)).await?;
        match certificate_of(&stream).is_some_and(|certificate| pins.allow(certificate)) {
            true => Ok(stream),
            false => Err(io::Error::other("the certificate is not the one in the SDP")),
        }
    }

    async fn finish(
        &self,
        handshake: impl Future<Output = io::Result<impl Into<Stream>>>,
    ) -> io::Result<(Stream, PeerNames)> {
        let late = |_| io::Error::new(io::ErrorKind::TimedOut, "the TLS handshake took too long");
        let stream: Stream =
            timeout(self.0.settings.handshake_timeout, handshake).await.map_err(late)??.into();
        let (socket, session) = stream.get_ref();
        let names = match session.peer_certificates() {
            Some([leaf, ..]) => names::of(leaf, socket.peer_addr().ok().map(|peer| peer.ip())),
            _ => PeerNames::default(),
        };
        Ok((stream, names))
    }

    fn configs(&self) -> Arc<Configs> {
        self.0.configs.borrow().clone()
    }
}

/// The peer's certificate in DER form.
pub(crate) fn certificate_of(stream: &Stream) -> Option<&[u8]> {
    Some(stream.get_ref().1.peer_certificates()?.first()?)
}

impl fmt::Debug for Tls {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Tls").field(&self.0.settings).finish()
    }
}
