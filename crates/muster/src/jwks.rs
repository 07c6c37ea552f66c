//! Fetches the token issuer's keys beside the run loop, and hands them to the engine.

use std::{
    error::Error,
    fmt, fs,
    net::IpAddr,
    path::{Path, PathBuf},
    sync::Arc,
    time::Duration,
};

use http_body_util::{BodyExt, Empty, Limited};
use hyper::{Request, StatusCode, Uri, body::Bytes, client::conn::http1, header};
use hyper_util::rt::TokioIo;
use muster_engine::KeySet;
use tokio::{
    io::{AsyncRead, AsyncWrite},
    net::TcpStream,
    sync::Notify,
    task::{JoinHandle, spawn_blocking},
    time::timeout,
};
use tokio_rustls::{
    TlsConnector,
    rustls::{
        ClientConfig, RootCertStore,
        crypto::ring,
        pki_types::{CertificateDer, ServerName, pem::PemObject},
    },
};

use crate::server::Handle;

/// A REGISTER may wait for a fetch, so this is well within a transaction's 32 s.
const PATIENCE: Duration = Duration::from_secs(5);
const RETRY: Duration = Duration::from_secs(10);
const MAX_SIZE: usize = 1 << 20;
/// Where Debian, Red Hat and the BSDs keep the public authorities.
const SYSTEM_AUTHORITIES: [&str; 3] =
    ["/etc/ssl/certs/ca-certificates.crt", "/etc/pki/tls/certs/ca-bundle.crt", "/etc/ssl/cert.pem"];

/// A failed fetch is only logged, so it needs no type.
type Failure = Box<dyn Error + Send + Sync>;

/// Where the token issuer's keys are, and how often they are read.
#[derive(Clone, Debug)]
pub struct Jwks {
    pub(crate) location: Location,
    pub(crate) refresh: Duration,
}

#[derive(Clone, Debug)]
pub(crate) enum Location {
    File(PathBuf),
    Url(Box<Url>),
}

#[derive(Clone)]
pub(crate) struct Url {
    uri: Uri,
    /// Present for https, with the file of authorities that it was made from.
    tls: Option<(PathBuf, Arc<ClientConfig>)>,
}

/// The task that fetches. It ends with this value.
#[derive(Debug)]
pub(crate) struct Follower {
    wanted: Arc<Notify>,
    task: JoinHandle<()>,
}

impl Follower {
    pub(crate) fn start(jwks: Jwks, server: Handle) -> Self {
        let wanted = Arc::new(Notify::new());
        Self { task: tokio::spawn(jwks.follow(wanted.clone(), server)), wanted }
    }

    /// Fetches now.
    pub(crate) fn hurry(&self) {
        self.wanted.notify_one();
    }
}

impl Drop for Follower {
    fn drop(&mut self) {
        self.task.abort();
    }
}

impl Jwks {
    async fn follow(self, wanted: Arc<Notify>, server: Handle) {
        let (jwks, mut last_fault) = (&self.location, None);
        loop {
            let late = |_| Err(format!("no answer within {PATIENCE:?}").into());
            let result = timeout(PATIENCE, jwks.fetch()).await.unwrap_or_else(late);
            let fault = result.as_ref().err().map(ToString::to_string);
            match &fault {
                _ if fault == last_fault => {}
                Some(cause) => {
                    tracing::warn!(?jwks, cause, "cannot fetch the token keys; those known stay");
                }
                None => tracing::info!(?jwks, "the token keys can be fetched again"),
            }
            let pause = if fault.is_some() { RETRY.min(self.refresh) } else { self.refresh };
            last_fault = fault;
            server.with_engine(|now, engine| engine.handle_keys(now, result.ok())).await;
            let _elapsed = timeout(pause, wanted.notified()).await;
        }
    }
}

impl Location {
    async fn fetch(&self) -> Result<KeySet, Failure> {
        let json = match self.clone() {
            Self::File(path) => spawn_blocking(|| fs::read(path)).await??.into(),
            Self::Url(url) => url.get().await?,
        };
        Ok(KeySet::parse(&json)?)
    }
}

impl Url {
    /// An https server must be vouched for by `authorities`, or else by the system's.
    pub(crate) fn new(text: &str, authorities: Option<PathBuf>) -> Result<Self, String> {
        let uri = text.parse::<Uri>().map_err(|error| format!("this is no URL: {error}"))?;
        if uri.authority().is_some_and(|authority| authority.as_str().contains('@')) {
            return Err("a URL with a user name is not supported".into());
        }
        let mut url = Self { uri, tls: None };
        let is_loopback = url.host() == "localhost"
            || url.host().parse::<IpAddr>().is_ok_and(|address| address.is_loopback());
        match url.uri.scheme_str() {
            Some("http") if is_loopback => {}
            Some("https") => {
                let system = SYSTEM_AUTHORITIES.map(PathBuf::from).into_iter();
                let path = authorities.into_iter().chain(system.filter(|it| it.exists())).next();
                let path =
                    path.ok_or("this system has no authorities; set auth.jwks_authorities")?;
                let config = client_config(&path)
                    .map_err(|cause| format!("cannot use {}: {cause}", path.display()))?;
                url.tls = Some((path, Arc::new(config)));
            }
            _ => return Err("expected a file or an https URL; http is for loopback alone".into()),
        }
        Ok(url)
    }

    fn host(&self) -> &str {
        self.uri.host().unwrap_or_default().trim_matches(['[', ']'])
    }

    async fn get(&self) -> Result<Bytes, Failure> {
        let port = self.uri.port_u16().unwrap_or(if self.tls.is_some() { 443 } else { 80 });
        let stream = TcpStream::connect((self.host(), port)).await?;
        let Some((_, config)) = &self.tls else { return self.exchange(stream).await };
        let name = ServerName::try_from(self.host().to_owned())?;
        self.exchange(TlsConnector::from(config.clone()).connect(name, stream).await?).await
    }

    /// A redirection is not followed: it could lead away from TLS.
    async fn exchange(
        &self,
        stream: impl AsyncRead + AsyncWrite + Unpin,
    ) -> Result<Bytes, Failure> {
        let request = Request::get(self.uri.path_and_query().map_or("/", |path| path.as_str()))
            .header(header::HOST, self.uri.authority().map_or("", |it| it.as_str()))
            .header(header::ACCEPT, "application/jwk-set+json, application/json")
            .header(header::USER_AGENT, "muster")
            .header(header::CONNECTION, "close")
            .body(Empty::<Bytes>::new())?;
        let (mut sender, connection) = http1::handshake(TokioIo::new(stream)).await?;
        let read = async move {
            let response = sender.send_request(request).await?;
            if response.status() != StatusCode::OK {
                return Err(Failure::from(format!("the answer is {}", response.status())));
            }
            Ok(Limited::new(response.into_body(), MAX_SIZE).collect().await?.to_bytes())
        };
        // Whatever fails the connection fails the response too.
        tokio::join!(read, connection).0
    }
}

/// Without the query, which may hold a secret.
impl fmt::Debug for Url {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let url = self.uri.to_string();
        f.write_str(url.split('?').next().unwrap_or_default())?;
        self.tls.iter().try_for_each(|(path, _)| write!(f, " by {}", path.display()))
    }
}

/// The web's rules for names, which unlike SIP's allow a wildcard.
fn client_config(authorities: &Path) -> Result<ClientConfig, Failure> {
    let (pem, mut roots) = (fs::read(authorities)?, RootCertStore::empty());
    roots.add_parsable_certificates(CertificateDer::pem_slice_iter(&pem).flatten());
    if roots.is_empty() {
        return Err("it holds no certificate in PEM form".into());
    }
    #[allow(deprecated, reason = "ring builds quickly, but has no post-quantum key exchange")]
    let provider = Arc::new(ring::default_provider());
    Ok(ClientConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()?
        .with_root_certificates(roots)
        .with_no_client_auth())
}
