//! Somewhere for a store, of either kind.

use std::time::Duration;

use muster_store::{Postgres, Store};
use tempfile::TempDir;

use crate::database::Database;

pub(crate) enum Place {
    File(TempDir),
    Database(Database),
}

impl Place {
    pub(crate) fn both() -> [Self; 2] {
        [Self::File(TempDir::new().unwrap()), Self::Database(Database::start())]
    }

    pub(crate) fn open(&self) -> Store {
        match self {
            Self::File(folder) => crate::open(&folder.path().join("store.db")).unwrap(),
            Self::Database(database) => Store::new(postgres(database), Duration::from_secs(60)),
        }
    }

    /// Goes behind the store's back.
    pub(crate) fn execute(&self, sql: &str) {
        match self {
            Self::File(folder) => {
                let file = rusqlite::Connection::open(folder.path().join("store.db"));
                file.unwrap().execute_batch(sql).unwrap();
            }
            Self::Database(database) => _ = database.query(sql),
        }
    }
}

pub(crate) fn postgres(database: &Database) -> Postgres {
    Postgres::open(&database.url().parse().unwrap(), "a.example").unwrap()
}
