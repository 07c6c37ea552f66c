//! Pages of rows, for those who read while the store's thread writes.

use std::sync::{Mutex, MutexGuard, PoisonError};

use rusqlite::{Connection, params_from_iter};

use super::value;
use crate::{Reader, Select, StoreError, Value, sql};

/// A connection that several threads take turns at.
#[derive(Debug)]
pub(super) struct Shared(Mutex<Connection>);

impl Shared {
    pub(super) fn new(connection: Connection) -> Self {
        Self(Mutex::new(connection))
    }

    pub(super) fn lock(&self) -> MutexGuard<'_, Connection> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Reader for Shared {
    fn select(&self, select: &Select) -> Result<Vec<Vec<Value>>, StoreError> {
        let connection = self.lock();
        let index = match (select.outline, &select.equal) {
            (true, Some(_)) => "INDEXED BY outline_by_group",
            (true, None) => "INDEXED BY outline",
            (false, _) => "",
        };
        let mut statement = connection.prepare(&sql::select(select, index, "true"))?;
        let columns = statement.column_count();

        let (mut rows, mut page) =
            (statement.query(params_from_iter(select.values()))?, Vec::new());
        while let Some(row) = rows.next()? {
            let values = (0..columns).map(|column| row.get_ref(column).map(value));
            page.push(values.collect::<Result<_, _>>()?);
        }
        Ok(page)
    }
}
