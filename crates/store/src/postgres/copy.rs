//! Fills a new PostgreSQL store from another store.

use std::sync::Arc;

use muster_system::Date;

use super::{
    LONG_PATIENCE, NO_NODE, PAGE, Postgres,
    line::{Result, Session},
    rows,
};
use crate::{Backend, Row, StoreError, Table, Value};

impl Postgres {
    /// Copies every row of `source`, or none, and returns how many each table had. The first node
    /// to start then takes over, as from a node that has left.
    pub fn copy_from(&mut self, source: &mut dyn Backend) -> Result<Vec<(Table, usize)>> {
        // The session is kept here, so that no new connection can go on outside the transaction.
        let session = self.line.wait(LONG_PATIENCE, begin)?;
        let (database, mut counts) = (&self.line.database, Vec::new());
        for table in Table::ALL {
            let (mut page, mut count, mut written) = (Vec::new(), 0, Ok(()));
            source.read(table, Date(i64::MIN + 1), &mut |row| {
                page.push(row.to_vec());
                count += 1;
                if page.len() == PAGE {
                    let page = std::mem::take(&mut page);
                    written = std::mem::replace(&mut written, Ok(()))
                        .and_then(|()| database.wait(write(&session, table, &page)));
                }
            })?;
            written.and_then(|()| database.wait(write(&session, table, &page)))?;
            counts.push((table, count));
        }
        let finish = format!(
            "INSERT INTO nodes (node, slot, listeners, applied, has_left) \
             VALUES ({NO_NODE}, -1, '', 0, true); COMMIT"
        );
        database.wait(session.batch_execute(&finish))?;
        Ok(counts)
    }
}

async fn begin(session: Arc<Session>) -> Result<Arc<Session>> {
    let lock = "BEGIN; SET LOCAL idle_in_transaction_session_timeout = 0; LOCK nodes";
    session.batch_execute(lock).await?;
    for name in Table::ALL.map(|table| table.layout().0).into_iter().chain(["nodes"]) {
        if session.query_opt(&format!("SELECT FROM {name} LIMIT 1"), &[]).await?.is_some() {
            return Err(StoreError::NotEmpty);
        }
    }
    Ok(session)
}

async fn write(session: &Session, table: Table, page: &[Vec<Value>]) -> Result<()> {
    let columns = page.iter().map(|values| values.split_at(table.layout().1.len()));
    let rows = Vec::from_iter(columns.map(|(key, rest)| Row { table, key, rest: Some(rest) }));
    rows::write(session, NO_NODE, &rows).await
}
