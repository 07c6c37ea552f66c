//! What the store needs of a database.

use std::fmt;

use muster_system::Date;

use crate::Table;

/// A database whose schema is that of this version.
pub trait Backend: fmt::Debug + Send {
    /// Makes all of these changes durable, or none.
    fn commit(&mut self, rows: &mut dyn Iterator<Item = Row<'_>>) -> Result<(), StoreError>;

    /// Hands over, in key order, each row of `table` that is still of use at `now`.
    fn read(
        &mut self,
        table: Table,
        now: Date,
        each: &mut dyn FnMut(&[Value]),
    ) -> Result<(), StoreError>;

    /// Erases what is of no use at `now` and, being history, is from before `horizon`.
    fn purge(&mut self, now: Date, horizon: Date) -> Result<(), StoreError>;

    /// Gets erased content out of the database's own logs, as far as it can.
    fn scrub(&mut self) -> Result<(), StoreError>;
}

/// A row to write, or to erase.
#[derive(Clone, Copy, Debug)]
pub struct Row<'a> {
    /// Its table.
    pub table: Table,
    /// The values of the key columns.
    pub key: &'a [Value],
    /// Those of the other columns; `None` erases the row.
    pub rest: Option<&'a [Value]>,
}

/// The value of one column.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
#[allow(missing_docs, reason = "the types of SQL")]
pub enum Value {
    Null,
    Integer(i64),
    Text(String),
    Blob(Vec<u8>),
}

/// Why the store cannot be opened, read or written.
#[derive(Debug, thiserror::Error)]
#[allow(missing_docs, reason = "the error texts say it")]
pub enum StoreError {
    #[error(
        "it has schema version {found}, and this Muster knows versions up to {known}; use a newer Muster"
    )]
    TooNew { found: i64, known: i64 },
    #[error("it is not a Muster store")]
    Foreign,
    #[error("it belongs to the system {0}")]
    OtherSystem(String),
    #[error("another Muster is using it")]
    InUse,
    #[error("{0}")]
    Database(Box<dyn std::error::Error + Send + Sync>),
}

/// Users' content stays out of logs.
impl fmt::Debug for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Null => f.write_str("NULL"),
            Self::Integer(number) => number.fmt(f),
            Self::Text(text) => text.fmt(f),
            Self::Blob(bytes) => write!(f, "{} bytes", bytes.len()),
        }
    }
}
