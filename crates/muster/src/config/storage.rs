//! Where the store is, and how long it keeps history.

use std::{
    fmt,
    path::{Path, PathBuf},
    time::Duration,
};

use muster_store::{Sqlite, Store, StoreError};

use super::{file, values::StoreUrl};

const RETENTION: Duration = Duration::from_secs(7 * 86_400);

/// Where the store is, and how long it keeps history.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Storage {
    /// The SQLite file; without one the store ends with the process.
    pub file: Option<PathBuf>,
    /// How long the history of messages and groups is kept.
    pub retention: Duration,
}

impl Storage {
    /// The default is named for the domain, so that two systems can share a folder.
    pub(super) fn new(table: &file::Store, domain: &str, folder: &Path) -> Self {
        let file = match table.url.as_ref().map(|url| &url.0) {
            Some(StoreUrl::Memory) => None,
            Some(StoreUrl::File(path)) => Some(folder.join(path)),
            None => Some(folder.join(format!("muster-{domain}.db"))),
        };
        Self { file, retention: table.retention.map_or(RETENTION, Duration::from) }
    }

    /// Opens the store of the system `domain`, creating or migrating it as needed.
    pub fn open(&self, domain: &str) -> Result<Store, StoreError> {
        let backend = match &self.file {
            Some(path) => Sqlite::open(path, domain)?,
            None => Sqlite::in_memory(domain)?,
        };
        Ok(Store::new(backend, self.retention))
    }
}

impl fmt::Display for Storage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.file.as_deref().unwrap_or(Path::new(":memory:")).display().fmt(f)
    }
}
