//! The store, on real files and on a real PostgreSQL.
#![cfg(test)]

mod database;
mod files;
mod history;
mod place;
mod postgres;
mod rows;
mod samples;

use std::{path::Path, time::Duration};

use muster_store::{Sqlite, Store, StoreError, Table};
use muster_system::{Batch, Change, Date, Position};

fn open(path: &Path) -> Result<Store, StoreError> {
    Ok(Store::new(Sqlite::open(path, "a.example")?, Duration::from_secs(60)))
}

fn batch(changes: Vec<Change>) -> Batch {
    Batch { changes, position: Position::default(), urgent: true }
}

fn commit(store: &mut Store, changes: Vec<Change>) {
    store.add(batch(changes));
    store.commit().unwrap();
}

/// Every row of every table.
fn everything(store: &mut Store) -> Vec<Change> {
    let mut rows = Vec::new();
    for table in Table::ALL {
        store.read(table, Date(0), |row| rows.push(row)).unwrap();
    }
    rows
}
