//! What rustls is told, for one state of the files.
//!
//! No session is resumed, so every connection's certificate is checked when it opens.

use std::{io, sync::Arc};

use muster_media::Fingerprint;
use rustls::{
    ClientConfig, ServerConfig,
    client::Resumption,
    crypto::ring,
    server::{NoServerSessionStorage, WebPkiClientVerifier},
    sign::SingleCertAndKey,
};

use super::{ClientAuth, LoadError, files::Files, names::DomainVerifier, pinning::AnyClient};

const VERSIONS: &str = "ring has cipher suites for TLS 1.2 and 1.3";

pub(super) struct Configs {
    client: Option<Arc<ClientConfig>>,
    off: Option<Arc<ServerConfig>>,
    optional: Option<Arc<ServerConfig>>,
    required: Option<Arc<ServerConfig>>,
    pub(super) pinning_client: Arc<ClientConfig>,
    pinning_server: Option<Arc<ServerConfig>>,
    pub(super) fingerprint: Option<Fingerprint>,
}

impl Configs {
    pub(super) fn new(files: &Files) -> Result<Self, LoadError> {
        #[allow(deprecated, reason = "ring builds quickly, but has no post-quantum key exchange")]
        let provider = Arc::new(ring::default_provider());
        let (identity, algorithms) =
            (files.identity(&provider)?, provider.signature_verification_algorithms);
        let fingerprint = identity.as_ref().and_then(|it| Some(Fingerprint::of(it.cert.first()?)));
        let identity = identity.map(|key| Arc::new(SingleCertAndKey::from(key)));
        let roots = Arc::new(files.authorities()?);

        let server = |verifier| {
            let mut config = ServerConfig::builder_with_provider(provider.clone())
                .with_safe_default_protocol_versions()
                .expect(VERSIONS)
                .with_client_cert_verifier(verifier)
                .with_cert_resolver(identity.clone()?);
            config.session_storage = Arc::new(NoServerSessionStorage {});
            config.send_tls13_tickets = 0;
            Some(Arc::new(config))
        };
        // These cannot be built without an authority.
        let asking = WebPkiClientVerifier::builder_with_provider(roots.clone(), provider.clone());
        let optional = asking.clone().allow_unauthenticated().build().ok().and_then(server);
        let required = asking.build().ok().and_then(server);
        let off = server(WebPkiClientVerifier::no_client_auth());
        let pinning_server = server(Arc::new(AnyClient(algorithms)));

        let client = |roots| {
            let builder = ClientConfig::builder_with_provider(provider.clone())
                .with_safe_default_protocol_versions()
                .expect(VERSIONS)
                .dangerous()
                .with_custom_certificate_verifier(Arc::new(DomainVerifier { roots, algorithms }));
            let mut config = match identity.clone() {
                Some(identity) => builder.with_client_cert_resolver(identity),
                None => builder.with_no_client_auth(),
            };
            config.resumption = Resumption::disabled();
            Arc::new(config)
        };
        let (pinning_client, client) =
            (client(None), (!roots.is_empty()).then(|| client(Some(roots))));
        Ok(Self { client, off, optional, required, pinning_client, pinning_server, fingerprint })
    }

    pub(super) fn pinning_server(&self) -> io::Result<Arc<ServerConfig>> {
        self.pinning_server.clone().ok_or_else(|| lack("a certificate and its key"))
    }

    pub(super) fn client(&self) -> io::Result<Arc<ClientConfig>> {
        self.client.clone().ok_or_else(|| lack("an authority to verify servers"))
    }

    pub(super) fn server(&self, client_auth: ClientAuth) -> io::Result<Arc<ServerConfig>> {
        let off = self.off.as_ref().ok_or_else(|| lack("a certificate and its key"))?;
        match client_auth {
            ClientAuth::Off => Ok(off.clone()),
            ClientAuth::Optional => Ok(self.optional.as_ref().unwrap_or(off).clone()),
            ClientAuth::Required => {
                self.required.clone().ok_or_else(|| lack("an authority to verify clients"))
            }
        }
    }
}

fn lack(what: &str) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidInput, format!("TLS needs {what}"))
}
