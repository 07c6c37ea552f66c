//! The configuration file: read, checked in full, and turned into the settings of each part.
//!
//! `docs/configuration.md` describes every key.

mod admin;
mod auth;
mod decoding;
mod file;
mod fixed;
mod imports;
mod limits;
mod monitoring;
mod network;
mod policy;
mod population;
mod source;
mod spelling;
mod storage;
#[cfg(test)]
mod tests;
mod transports;
mod values;

pub(crate) use fixed::Fixed;
pub use source::ConfigError;
pub use storage::Storage;

use std::{fmt, net::SocketAddr, path::Path};

use muster_directory::Directory;

use file::File;
use source::{Fault, Source};

/// A configuration that has passed every check.
#[derive(Debug)]
pub struct Config {
    /// The engine's settings.
    pub engine: muster_engine::Settings,
    /// The users, areas and labels.
    pub directory: Directory,
    /// The limits of the SIP transports.
    pub transport: muster_net::sip::Options,
    /// The certificates, if `[tls]` names any. The server has them read again when they change.
    pub tls: Option<muster_net::tls::Tls>,
    /// Who is asked about names, if anyone is.
    pub dns: Option<muster_net::dns::Settings>,
    /// Where media is.
    pub media: muster_media::Addresses,
    /// Where the admin port listens.
    pub admin: SocketAddr,
    /// What is traced, and where copies go.
    pub monitor: muster_admin::monitor::Settings,
    /// Who may use the admin port, and its limits.
    pub api: muster_admin::Settings,
    /// Where the store is.
    pub store: Storage,
    /// Where the keys for access tokens are, if tokens are demanded.
    pub jwks: Option<crate::jwks::Jwks>,
    pub(crate) fixed: Fixed,
}

impl Config {
    /// Reads a file in UTF-8, or in UTF-16 with a byte-order mark.
    pub fn load(path: &Path) -> Result<Self, ConfigError> {
        Self::from_source(&Source::read(path)?, path.parent().unwrap_or(Path::new("")))
    }

    /// Reads `text`; errors call it `name`, and its paths are relative to the working directory.
    pub fn parse(name: &str, text: &str) -> Result<Self, ConfigError> {
        Self::from_source(&Source::new(name, text), Path::new(""))
    }

    /// A system on loopback with sample users.
    pub fn lab() -> Result<Self, ConfigError> {
        Self::parse("the lab configuration", include_str!("lab.toml"))
    }

    fn from_source(source: &Source, folder: &Path) -> Result<Self, ConfigError> {
        source
            .parse()
            .and_then(|(file, fixed)| Self::build(file, fixed, folder))
            .map_err(|fault| source.locate(fault))
    }

    fn build(file: File, fixed: Fixed, folder: &Path) -> Result<Self, Fault> {
        let listeners = network::listeners(&file.sip)?;
        let mut engine =
            muster_engine::Settings::new(network::system(&file, &listeners)?, listeners);
        let mut transport = network::apply(&file.sip, &mut engine);
        let tls = transports::tls(&file, folder, &mut engine.sip, &mut transport)?;
        let dns = transports::dns(&file, folder, &mut engine.sip)?;
        transports::msrp(&file, &mut engine.sessions.media.data)?;
        transports::probes(&file, &mut engine);
        engine.sip.outbound_proxy = transports::core(&file.sip, &engine.sip.listeners)?;
        policy::apply(&file, folder, &mut engine)?;
        let config = Self {
            jwks: auth::apply(&file, folder, &engine.system.domain, &mut engine.auth)?,
            api: admin::settings(&file.admin, tls.as_ref())?,
            directory: population::directory(&file, folder, &mut engine)?,
            fixed,
            transport,
            tls,
            dns,
            monitor: monitoring::settings(&file)?,
            store: Storage::new(&file.store, &engine.system.domain, folder),
            media: network::media(&file, &engine.sip.listeners)?,
            admin: network::admin(&file.admin, &engine.sip.listeners),
            engine,
        };
        config.limited(&file.limits)
    }
}

impl fmt::Display for Config {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let system = &self.engine.system;
        let listeners: Vec<_> = self.engine.sip.listeners.iter().map(ToString::to_string).collect();
        let count = |count, noun| format!("{count} {noun}{}", if count == 1 { "" } else { "s" });
        let (users, partners) = (
            count(self.directory.users().len(), "user"),
            count(system.partners().count(), "partner"),
        );
        write!(f, "{} on {}, with {users} and {partners}", system.domain, listeners.join(" and "))
    }
}

/// Overrides a default with a value from the file, if there is one.
fn set<T>(setting: &mut T, value: Option<impl Into<T>>) {
    if let Some(value) = value {
        *setting = value.into();
    }
}
