//! Where the store is, and how long it keeps history.

use std::{
    fmt,
    path::{Path, PathBuf},
    time::Duration,
};

use muster_store::{Cluster, DatabaseUrl, Postgres, Sqlite, Store, StoreError};

use super::{file, values::StoreUrl};

const RETENTION: Duration = Duration::from_secs(7 * 86_400);

/// Where the store is, and how long it keeps history.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Storage {
    /// The SQLite file. Without it or a database, the store ends with the process.
    pub file: Option<PathBuf>,
    /// The PostgreSQL database.
    pub database: Option<DatabaseUrl>,
    /// How long the history of messages and groups is kept.
    pub retention: Duration,
}

impl Storage {
    /// The default is named for the domain, so that two systems can share a folder.
    pub(super) fn new(table: &file::Store, domain: &str, folder: &Path) -> Self {
        let (file, database) = match table.url.as_ref().map(|url| &url.0) {
            Some(StoreUrl::Memory) => (None, None),
            Some(StoreUrl::File(path)) => (Some(folder.join(path)), None),
            Some(StoreUrl::Database(url)) => (None, Some(url.clone().relative_to(folder))),
            None => (Some(folder.join(format!("muster-{domain}.db"))), None),
        };
        Self { file, database, retention: table.retention.map_or(RETENTION, Duration::from) }
    }

    /// Opens the store of the system `domain`, creating or migrating it as needed.
    pub fn open(&self, domain: &str) -> Result<Store, StoreError> {
        Ok(match (&self.database, &self.file) {
            (Some(url), _) => Store::new(Postgres::open(url, domain)?, self.retention),
            (None, Some(path)) => Store::new(Sqlite::open(path, domain)?, self.retention),
            (None, None) => Store::new(Sqlite::in_memory(domain)?, self.retention),
        })
    }

    /// Opens it for a server, which on PostgreSQL becomes a node.
    pub(crate) fn open_for(
        &self,
        engine: &muster_engine::Settings,
    ) -> Result<(Store, Option<Cluster>), StoreError> {
        let (domain, sip) = (&engine.system.domain, &engine.sip);
        let Some(url) = &self.database else { return Ok((self.open(domain)?, None)) };
        let mut backend = Postgres::open(url, domain)?;
        let cluster = backend.join(&sip.listeners, sip.tls_name.as_deref())?;
        Ok((Store::new(backend, self.retention), Some(cluster)))
    }
}

impl fmt::Display for Storage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.database {
            Some(url) => url.fmt(f),
            None => self.file.as_deref().unwrap_or(Path::new(":memory:")).display().fmt(f),
        }
    }
}
