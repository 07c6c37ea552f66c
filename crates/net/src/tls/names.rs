//! The names in a certificate, as SIP reads them (RFC 5922 §7).

use std::{net::IpAddr, sync::Arc};

use muster_sip::{PeerNames, Scheme, Uri};
use rustls::{
    CertificateError, DigitallySignedStruct, Error, RootCertStore, SignatureScheme,
    client::{
        danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier},
        verify_server_cert_signed_by_trust_anchor,
    },
    crypto::{self, WebPkiSupportedAlgorithms},
    pki_types::{CertificateDer, ServerName, UnixTime},
    server::ParsedCertificate,
};
use webpki::EndEntityCert;

/// The domains that `certificate` names, and `address` if it names that too.
///
/// §7.1: `sip:` URIs without a user count, and DNS names only where there is no such URI. The
/// common name never does.
pub(super) fn of(certificate: &CertificateDer<'_>, address: Option<IpAddr>) -> PeerNames {
    let Ok(certificate) = EndEntityCert::try_from(certificate) else { return PeerNames::default() };
    let mut names: Vec<String> = (certificate.valid_uri_names())
        .filter_map(|uri| uri.parse::<Uri>().ok())
        .filter(|uri| uri.scheme() == Scheme::Sip && !uri.as_str().contains('@'))
        .map(|uri| uri.host().into())
        .collect();
    if names.is_empty() {
        let is_domain = |name: &&str| !name.starts_with('*');
        names.extend(certificate.valid_dns_names().filter(is_domain).map(String::from));
    }
    let is_named =
        |&ip: &IpAddr| certificate.verify_is_valid_for_subject_name(&ServerName::from(ip)).is_ok();
    names.extend(address.map(|ip| ip.to_canonical()).filter(is_named).map(|ip| ip.to_string()));
    names.into_iter().collect()
}

/// Checks a server's chain as rustls does, and its name by the rules of [`of`].
#[derive(Debug)]
pub(super) struct DomainVerifier {
    /// `None` takes any certificate, for [pinning](super::pinning).
    pub(super) roots: Option<Arc<RootCertStore>>,
    pub(super) algorithms: WebPkiSupportedAlgorithms,
}

impl ServerCertVerifier for DomainVerifier {
    fn verify_server_cert(
        &self,
        leaf: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        expected: &ServerName<'_>,
        _ocsp_response: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        let Some(roots) = &self.roots else { return Ok(ServerCertVerified::assertion()) };
        let (parsed, all) = (ParsedCertificate::try_from(leaf)?, self.algorithms.all);
        verify_server_cert_signed_by_trust_anchor(&parsed, roots, intermediates, now, all)?;
        let host = expected.to_str();
        let names = of(leaf, host.parse().ok());
        if names.contains(&host) {
            return Ok(ServerCertVerified::assertion());
        }
        let (expected, presented) = (expected.to_owned(), names.iter().map(String::from).collect());
        Err(CertificateError::NotValidForNameContext { expected, presented }.into())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        crypto::verify_tls12_signature(message, certificate, signature, &self.algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        crypto::verify_tls13_signature(message, certificate, signature, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}
