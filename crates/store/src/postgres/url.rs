//! Where a PostgreSQL server is, in libpq's form.

use std::{
    fmt,
    path::{Path, PathBuf},
    str::FromStr,
    sync::Arc,
};

use percent_encoding::percent_decode_str;
use rustls::{
    ClientConfig, RootCertStore,
    crypto::ring,
    pki_types::{CertificateDer, pem::PemObject},
};
use tokio_postgres::{
    Config,
    config::{Host, SslMode},
};
use tokio_postgres_rustls::MakeRustlsConnect;

use super::failure::cause_of;
use crate::StoreError;

/// A `postgres://` URL. TLS is used exactly if it has an `sslrootcert`, and then verified in full.
#[derive(Clone, PartialEq, Eq)]
pub struct DatabaseUrl {
    pub(super) config: Config,
    authority: Option<PathBuf>,
}

/// Why a text is no [`DatabaseUrl`]. It never repeats the password.
#[derive(Debug, thiserror::Error)]
#[allow(missing_docs, reason = "the error texts say it")]
pub enum UrlError {
    #[error("{0}")]
    Syntax(String),
    #[error("expected a host, as in postgres://muster@db.example/muster")]
    NoHost,
    #[error("the host is no name or address; write an @ in a user or password as %40")]
    OddHost,
    #[error("sslmode={0} needs sslrootcert=FILE, the authority that vouches for the server")]
    NoAuthority(String),
    #[error("sslmode is disable, require, verify-ca or verify-full")]
    Mode,
}

impl DatabaseUrl {
    /// The same, with a relative `sslrootcert` taken to be in `folder`.
    pub fn relative_to(self, folder: &Path) -> Self {
        Self { authority: self.authority.map(|path| folder.join(path)), ..self }
    }

    /// Reads the authority, so that each new connection follows a change of that file.
    pub(super) fn connector(&self) -> Result<MakeRustlsConnect, StoreError> {
        let mut roots = RootCertStore::empty();
        if let Some(path) = &self.authority {
            let unusable = |cause: &dyn fmt::Display| {
                StoreError::Database(format!("cannot use {}: {cause}", path.display()).into())
            };
            let all = CertificateDer::pem_file_iter(path).map_err(|cause| unusable(&cause))?;
            if roots.add_parsable_certificates(all.flatten()).0 == 0 {
                return Err(unusable(&"it holds no certificate in PEM form"));
            }
        }
        #[allow(deprecated, reason = "ring builds quickly, but has no post-quantum key exchange")]
        let builder = ClientConfig::builder_with_provider(Arc::new(ring::default_provider()))
            .with_safe_default_protocol_versions()
            .map_err(|error| StoreError::Database(error.into()))?;
        Ok(MakeRustlsConnect::new(builder.with_root_certificates(roots).with_no_client_auth()))
    }
}

impl FromStr for DatabaseUrl {
    type Err = UrlError;

    fn from_str(text: &str) -> Result<Self, UrlError> {
        let (base, query) = text.rsplit_once('?').unwrap_or((text, ""));
        let (mut mode, mut authority, mut others) = (None, None, Vec::new());
        for pair in query.split('&').filter(|pair| !pair.is_empty()) {
            match pair.split_once('=') {
                Some(("sslmode", value)) => mode = Some(value),
                Some(("sslrootcert", value)) => {
                    authority =
                        Some(PathBuf::from(&*percent_decode_str(value).decode_utf8_lossy()));
                }
                _ => others.push(pair),
            }
        }
        let config = format!("{base}?{}", others.join("&")).parse::<Config>();
        let mut config = config.map_err(|error| UrlError::Syntax(cause_of(&error)))?;
        if config.get_hosts().is_empty() {
            return Err(UrlError::NoHost);
        }
        // What follows a stray `@` is read as the host, and would be shown with the password in it.
        let is_odd = |c: char| !(c.is_alphanumeric() || "._:%-".contains(c));
        if config
            .get_hosts()
            .iter()
            .any(|it| matches!(it, Host::Tcp(name) if name.contains(is_odd)))
        {
            return Err(UrlError::OddHost);
        }
        match mode {
            Some("disable") => authority = None,
            Some(mode @ ("require" | "verify-ca" | "verify-full")) if authority.is_none() => {
                return Err(UrlError::NoAuthority(mode.into()));
            }
            None | Some("require" | "verify-ca" | "verify-full") => {}
            Some(_) => return Err(UrlError::Mode),
        }
        config.ssl_mode(if authority.is_some() { SslMode::Require } else { SslMode::Disable });
        Ok(Self { config, authority })
    }
}

/// Without the user and the password.
impl fmt::Display for DatabaseUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let ports = self.config.get_ports();
        let place = |(index, host): (usize, &Host)| {
            let port = ports.get(index).or(ports.first()).unwrap_or(&5432);
            match host {
                Host::Tcp(name) if name.contains(':') => format!("[{name}]:{port}"),
                Host::Tcp(name) => format!("{name}:{port}"),
                Host::Unix(folder) => format!("{}:{port}", folder.display()),
            }
        };
        let places = Vec::from_iter(self.config.get_hosts().iter().enumerate().map(place));
        write!(
            f,
            "postgres://{}/{}",
            places.join(","),
            self.config.get_dbname().unwrap_or_default()
        )
    }
}

impl fmt::Debug for DatabaseUrl {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
