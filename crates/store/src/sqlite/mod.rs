//! The store in one SQLite file.

mod reader;

use std::{
    fs::{File, OpenOptions, TryLockError},
    os::unix::fs::OpenOptionsExt,
    path::Path,
    sync::Arc,
    time::Duration,
};

use muster_system::Date;
use rusqlite::{
    Connection, OpenFlags, OptionalExtension, ToSql, TransactionBehavior, params_from_iter,
    types::{Assign, ValueRef},
};

use crate::{Backend, Reader, Row, StoreError, Table, Value, sql};
use reader::Shared;

/// Each leads from one schema version to the next. A released one is never edited.
const MIGRATIONS: [&str; 4] =
    [include_str!("1.sql"), include_str!("2.sql"), include_str!("3.sql"), include_str!("4.sql")];
/// "MSTR", in the file's header.
const APPLICATION_ID: i64 = 0x4d53_5452;
/// How long someone else's write lock is waited for before the store counts as failing.
const BUSY_TIMEOUT: Duration = Duration::from_secs(1);

/// A statement takes longer to start than to write a row, so it writes this many if it can.
const ROWS_AT_ONCE: usize = 32;

/// An open SQLite store.
#[derive(Debug)]
pub struct Sqlite {
    /// A second connection to a file. Memory has no such thing, so its readers use the first.
    /// It closes first, since only the writer can fold the write-ahead log into the file.
    reader: Option<Arc<Shared>>,
    connection: Arc<Shared>,
    /// The statements that write a row, write [`ROWS_AT_ONCE`] and erase a row, by table.
    statements: Vec<[String; 3]>,
    /// Whether the write-ahead log may hold content that is erased, or was never committed.
    needs_scrub: bool,
    _lock: Option<File>,
}

impl Sqlite {
    /// The schema version that this Muster writes.
    pub const VERSION: i64 = MIGRATIONS.len() as i64;

    /// Opens the store of the system `domain`, creating or migrating it as needed.
    pub fn open(path: &Path, domain: &str) -> Result<Self, StoreError> {
        // Only the owner may read where users are and what they wrote. SQLite's own files follow suit.
        let create =
            |path: &Path| OpenOptions::new().append(true).create(true).mode(0o600).open(path);
        let lock = create(&path.with_added_extension("lock")).map_err(database)?;
        lock.try_lock().map_err(|error| match error {
            TryLockError::WouldBlock => StoreError::InUse,
            TryLockError::Error(error) => database(error),
        })?;
        create(path).map_err(database)?;
        let store = Self::prepare(Connection::open(path)?, domain, Some(lock))?;
        let reader = Connection::open_with_flags(path, OpenFlags::SQLITE_OPEN_READ_ONLY)?;
        Ok(Self { reader: Some(Arc::new(Shared::new(reader))), ..store })
    }

    /// A store that ends with the process.
    pub fn in_memory(domain: &str) -> Result<Self, StoreError> {
        Self::prepare(Connection::open_in_memory()?, domain, None)
    }

    fn prepare(
        mut connection: Connection,
        domain: &str,
        lock: Option<File>,
    ) -> Result<Self, StoreError> {
        connection.busy_timeout(BUSY_TIMEOUT)?;
        connection.set_prepared_statement_cache_capacity(3 * Table::ALL.len());
        // Whatever is erased is overwritten, in a migration too.
        connection.execute_batch("PRAGMA secure_delete = ON")?;
        migrate(&mut connection, domain, &MIGRATIONS)?;
        // FULL: an acknowledged message must survive a power cut too.
        // What undoes a statement of many rows stays out of temporary files.
        connection.execute_batch(
            "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA cache_size = -16384; \
             PRAGMA temp_store = MEMORY",
        )?;
        let statements = Table::ALL.map(|table| {
            let (name, key, rest) = table.layout();
            let columns = [key, rest].concat().join(", ");
            let row = format!("({})", vec!["?"; key.len() + rest.len()].join(", "));
            let write = |rows| {
                format!(
                    "INSERT OR REPLACE INTO {name} ({columns}) VALUES {}",
                    vec![&*row; rows].join(", ")
                )
            };
            [
                write(1),
                write(ROWS_AT_ONCE),
                format!("DELETE FROM {name} WHERE {} = ?", key.join(" = ? AND ")),
            ]
        });
        let connection = Arc::new(Shared::new(connection));
        // A crash may have come between an erasure and its scrub.
        Ok(Self {
            reader: None,
            connection,
            statements: statements.into(),
            needs_scrub: true,
            _lock: lock,
        })
    }
}

impl Backend for Sqlite {
    fn commit(&mut self, rows: &mut dyn Iterator<Item = Row<'_>>) -> Result<(), StoreError> {
        let mut connection = self.connection.lock();
        let transaction = connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
        let rows = Vec::from_iter(rows);
        for alike in
            rows.chunk_by(|a, b| a.table == b.table && a.rest.is_some() == b.rest.is_some())
        {
            let Row { table, rest, .. } = alike[0];
            let [write, write_many, erase] = &self.statements[table as usize];
            let mut run = |statement: &str, rows: &[Row<'_>], at_once| {
                let mut statement = transaction.prepare_cached(statement)?;
                rows.chunks(at_once).try_for_each(|rows| {
                    let values = rows
                        .iter()
                        .flat_map(|row| row.key.iter().chain(row.rest.unwrap_or_default()));
                    let changed = statement.execute(params_from_iter(values));
                    self.needs_scrub |= table == Table::Contents && changed != Ok(0);
                    changed.map(drop)
                })
            };
            if rest.is_none() {
                run(erase, alike, 1)?;
                continue;
            }
            let (most, others) = alike.split_at(alike.len() - alike.len() % ROWS_AT_ONCE);
            if !most.is_empty() {
                run(write_many, most, ROWS_AT_ONCE)?;
            }
            run(write, others, 1)?;
        }
        Ok(transaction.commit()?)
    }

    fn read(
        &mut self,
        table: Table,
        now: Date,
        each: &mut dyn FnMut(&[Value]),
    ) -> Result<(), StoreError> {
        let (name, key, rest) = table.layout();
        let query = format!(
            "SELECT {} FROM {name} WHERE {} ORDER BY {}",
            [key, rest].concat().join(", "),
            sql::of_use(table, now),
            key.join(", ")
        );
        let connection = self.connection.lock();
        let mut statement = connection.prepare(&query)?;
        let mut rows = statement.query([])?;
        while let Some(row) = rows.next()? {
            let values = (0..key.len() + rest.len()).map(|column| row.get_ref(column).map(value));
            each(&values.collect::<Result<Vec<_>, _>>()?);
        }
        Ok(())
    }

    fn purge(&mut self, now: Date, horizon: Date) -> Result<(), StoreError> {
        const OLD: &str = "SELECT message FROM messages WHERE keep_until <= ?1 AND accepted_at < ?2 \
                           AND message NOT IN (SELECT message FROM contents)";
        let mut connection = self.connection.lock();
        let transaction = connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
        for table in ["reports", "recipients", "messages"] {
            transaction.execute(
                &format!("DELETE FROM {table} WHERE message IN ({OLD})"),
                [now.0, horizon.0],
            )?;
        }
        transaction.execute(
            "DELETE FROM group_events WHERE happened_at < ?1 AND group_id NOT IN (SELECT group_id FROM live_groups)",
            [horizon.0],
        )?;
        Ok(transaction.commit()?)
    }

    fn scrub(&mut self) -> Result<(), StoreError> {
        if !self.needs_scrub {
            return Ok(());
        }
        // Our own reader takes only a moment over a page. Waiting for any other would hold up
        // acknowledgements; the next call tries again.
        let _no_page_is_read = self.reader.as_deref().map(Shared::lock);
        let connection = self.connection.lock();
        connection.busy_timeout(Duration::ZERO)?;
        let busy = connection
            .query_row("PRAGMA wal_checkpoint(TRUNCATE)", [], |row| row.get::<_, bool>(0));
        connection.busy_timeout(BUSY_TIMEOUT)?;
        if busy? {
            return Err(StoreError::Database("a reader keeps the write-ahead log in use".into()));
        }
        self.needs_scrub = false;
        Ok(())
    }

    fn reader(&self) -> Option<Arc<dyn Reader>> {
        Some(self.reader.as_ref().unwrap_or(&self.connection).clone())
    }
}

/// All or nothing, and a file that is not ours to change stays untouched.
fn migrate(
    connection: &mut Connection,
    domain: &str,
    migrations: &[&str],
) -> Result<(), StoreError> {
    let transaction = connection.transaction()?;
    let number = |query: &str| transaction.query_row(query, [], |row| row.get::<_, i64>(0));
    let (version, known) = (number("PRAGMA user_version")?, migrations.len() as i64);
    let is_empty = version == 0 && number("SELECT count(*) FROM sqlite_schema")? == 0;
    if !is_empty && number("PRAGMA application_id")? != APPLICATION_ID {
        return Err(StoreError::Foreign);
    }
    let pending = usize::try_from(version).ok().and_then(|version| migrations.get(version..));
    let pending = pending.ok_or(StoreError::TooNew { found: version, known })?;
    if !pending.is_empty() {
        pending.iter().try_for_each(|migration| transaction.execute_batch(migration))?;
        transaction.execute_batch(&format!(
            "PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = {known}"
        ))?;
    }
    match transaction
        .query_row("SELECT domain FROM system", [], |row| row.get::<_, String>(0))
        .optional()?
    {
        Some(owner) if owner != domain => return Err(StoreError::OtherSystem(owner)),
        Some(_) => {}
        None => drop(transaction.execute("INSERT INTO system VALUES (?1)", [domain])?),
    }
    Ok(transaction.commit()?)
}

fn value(value: ValueRef<'_>) -> Value {
    match value {
        ValueRef::Integer(number) => Value::Integer(number),
        ValueRef::Text(text) => Value::Text(
            str::from_utf8(text)
                .map_or_else(|_| String::from_utf8_lossy(text).into(), String::from),
        ),
        ValueRef::Blob(bytes) => Value::Blob(bytes.into()),
        ValueRef::Null | ValueRef::Real(_) => Value::Null,
    }
}

impl ToSql for Value {
    fn to_sql(&self, target: Assign) -> rusqlite::Result<()> {
        let value = match self {
            Self::Null => ValueRef::Null,
            Self::Integer(number) => ValueRef::Integer(*number),
            Self::Text(text) => ValueRef::Text(text.as_bytes()),
            Self::Blob(bytes) => ValueRef::Blob(bytes),
        };
        value.to_sql(target)
    }
}

fn database(error: impl std::error::Error + Send + Sync + 'static) -> StoreError {
    StoreError::Database(Box::new(error))
}

impl From<rusqlite::Error> for StoreError {
    fn from(error: rusqlite::Error) -> Self {
        match error.sqlite_error_code() {
            Some(rusqlite::ErrorCode::NotADatabase) => Self::Foreign,
            _ => database(error),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn version(connection: &Connection) -> i64 {
        connection.query_row("PRAGMA user_version", [], |row| row.get(0)).unwrap()
    }

    #[test]
    fn only_missing_migrations_run_and_a_failed_one_changes_nothing() {
        let mut connection = Connection::open_in_memory().unwrap();
        migrate(&mut connection, "a.example", &MIGRATIONS).unwrap();
        let next = [&MIGRATIONS[..], &["CREATE TABLE later (x)"]].concat();
        let broken = [&next[..], &["no SQL"]].concat();
        assert!(migrate(&mut connection, "a.example", &broken).is_err());
        assert_eq!(version(&connection), Sqlite::VERSION);
        migrate(&mut connection, "a.example", &next).unwrap();
        assert_eq!(version(&connection), Sqlite::VERSION + 1);
        let older = migrate(&mut connection, "a.example", &MIGRATIONS);
        assert!(matches!(older, Err(StoreError::TooNew { found, known }) if found == known + 1));
    }
}
