//! Certificates made for one test.

use std::{
    fs,
    path::{Path, PathBuf},
};

use muster_net::tls::{Identity, Settings, Tls};
use rcgen::{
    BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair, SanType,
    date_time_ymd,
};
use tempfile::TempDir;

pub(crate) struct Authority {
    issuer: CertifiedIssuer<'static, KeyPair>,
    pub(crate) folder: TempDir,
}

impl Authority {
    pub(crate) fn new() -> Self {
        let (mut params, folder) = (CertificateParams::default(), TempDir::new().unwrap());
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        params.distinguished_name.push(DnType::CommonName, text(folder.path()));
        let issuer = CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap();
        let authority = Self { issuer, folder };
        fs::write(authority.file(), authority.issuer.pem()).unwrap();
        authority
    }

    pub(crate) fn file(&self) -> PathBuf {
        self.folder.path().join("ca.pem")
    }

    /// For these DNS names, IP addresses and `sip` URIs. Its common name is `common.example`.
    pub(crate) fn issue(&self, names: &[&str]) -> Identity {
        self.issue_until(names, 4000)
    }

    pub(crate) fn issue_expired(&self, names: &[&str]) -> Identity {
        self.issue_until(names, 2001)
    }

    /// An end that believes this authority.
    pub(crate) fn believer(&self, identity: Option<Identity>) -> Tls {
        Tls::load(self.settings(identity)).unwrap()
    }

    pub(crate) fn settings(&self, identity: Option<Identity>) -> Settings {
        Settings { identity, authorities: vec![self.file()], ..Settings::default() }
    }

    /// An end that believes this authority and has these names from it.
    pub(crate) fn member(&self, names: &[&str]) -> Tls {
        self.believer(Some(self.issue(names)))
    }

    fn issue_until(&self, names: &[&str], year: i32) -> Identity {
        let mut params = CertificateParams::default();
        params.distinguished_name.push(DnType::CommonName, "common.example");
        params.not_after = date_time_ymd(year, 1, 1);
        params.subject_alt_names.extend(names.iter().map(|&name| match name.parse() {
            Ok(ip) => SanType::IpAddress(ip),
            Err(_) if name.contains(':') => SanType::URI(name.try_into().unwrap()),
            Err(_) => SanType::DnsName(name.try_into().unwrap()),
        }));
        let key = KeyPair::generate().unwrap();
        let folder = TempDir::new_in(&self.folder).unwrap().keep();
        let identity = Identity { chain: folder.join("chain.pem"), key: folder.join("key.pem") };
        fs::write(&identity.chain, params.signed_by(&key, &self.issuer).unwrap().pem()).unwrap();
        fs::write(&identity.key, key.serialize_pem()).unwrap();
        identity
    }
}

pub(crate) fn text(path: &Path) -> &str {
    path.to_str().unwrap()
}

/// Puts the files of `new` in the place of those of `old`.
pub(crate) fn replace(old: &Identity, new: &Identity) {
    fs::rename(&new.chain, &old.chain).unwrap();
    fs::rename(&new.key, &old.key).unwrap();
}
