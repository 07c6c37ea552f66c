//! The PEM files, and what can be wrong with them.

use std::{fmt::Display, fs, path::PathBuf};

use rustls::{
    Error, RootCertStore,
    crypto::CryptoProvider,
    pki_types::{CertificateDer, PrivateKeyDer, pem::PemObject},
    sign::CertifiedKey,
};

use super::Settings;

/// Our certificate and its key, which may share a file.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Identity {
    /// A PEM file: our certificate, then any intermediate ones.
    pub chain: PathBuf,
    /// A PEM file with the private key, not encrypted.
    pub key: PathBuf,
}

/// A file that cannot be used.
#[derive(Debug, thiserror::Error)]
#[error("cannot use {}: {cause}", path.display())]
pub struct LoadError {
    /// The file.
    pub path: PathBuf,
    /// What is wrong. It never quotes the file.
    pub cause: String,
}

/// What the files held at one time.
#[derive(PartialEq, Eq)]
pub(super) struct Files {
    identity: Option<(File, File)>,
    authorities: Vec<File>,
}

#[derive(PartialEq, Eq)]
struct File {
    path: PathBuf,
    pem: Vec<u8>,
}

impl Files {
    pub(super) fn read(settings: &Settings) -> Result<Self, LoadError> {
        let identity = match &settings.identity {
            Some(Identity { chain, key }) => Some((File::read(chain)?, File::read(key)?)),
            None => None,
        };
        let authorities = settings.authorities.iter().map(File::read).collect::<Result<_, _>>()?;
        Ok(Self { identity, authorities })
    }

    pub(super) fn identity(
        &self,
        provider: &CryptoProvider,
    ) -> Result<Option<CertifiedKey>, LoadError> {
        let Some((chain, key)) = &self.identity else { return Ok(None) };
        let certificates = chain.certificates()?;
        let secret = PrivateKeyDer::from_pem_slice(&key.pem)
            .map_err(|_| key.fault("it holds no unencrypted private key in PEM form"))?;
        match CertifiedKey::from_der(certificates, secret, provider) {
            Ok(identity) => Ok(Some(identity)),
            Err(Error::InconsistentKeys(_)) => Err(key.fault(format_args!(
                "it is not the key of the first certificate in {}",
                chain.path.display()
            ))),
            Err(cause @ Error::InvalidCertificate(_)) => Err(chain.unreadable(cause)),
            Err(cause) => Err(key.fault(cause)),
        }
    }

    pub(super) fn authorities(&self) -> Result<RootCertStore, LoadError> {
        let mut roots = RootCertStore::empty();
        for file in &self.authorities {
            for certificate in file.certificates()? {
                roots.add(certificate).map_err(|cause| file.unreadable(cause))?;
            }
        }
        Ok(roots)
    }
}

impl File {
    fn read(path: &PathBuf) -> Result<Self, LoadError> {
        match fs::read(path) {
            Ok(pem) => Ok(Self { path: path.clone(), pem }),
            Err(cause) => Err(LoadError { path: path.clone(), cause: cause.to_string() }),
        }
    }

    fn certificates(&self) -> Result<Vec<CertificateDer<'static>>, LoadError> {
        match CertificateDer::pem_slice_iter(&self.pem).collect::<Result<Vec<_>, _>>() {
            Ok(found) if found.is_empty() => Err(self.fault("it holds no certificate in PEM form")),
            Ok(found) => Ok(found),
            Err(_) => Err(self.fault("a PEM section is damaged or cut short")),
        }
    }

    fn unreadable(&self, cause: Error) -> LoadError {
        match cause {
            // The text of the whole error would blame a peer.
            Error::InvalidCertificate(cause) => {
                self.fault(format_args!("a certificate cannot be read: {cause}"))
            }
            cause => self.fault(cause),
        }
    }

    fn fault(&self, cause: impl Display) -> LoadError {
        LoadError { path: self.path.clone(), cause: cause.to_string() }
    }
}
