//! What the store needs of a database.

use std::{fmt, sync::Arc};

use muster_system::{Date, Position};

use crate::Table;

/// A database whose schema is that of this version.
pub trait Backend: fmt::Debug + Send {
    /// Makes all of these changes durable, or none.
    fn commit(&mut self, rows: &mut dyn Iterator<Item = Row<'_>>) -> Result<(), StoreError>;

    /// The same for the changes of a journal up to `position`, by table and then by key.
    fn commit_up_to(
        &mut self,
        _position: Position,
        rows: &mut dyn Iterator<Item = Row<'_>>,
    ) -> Result<(), StoreError> {
        self.commit(rows)
    }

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

    /// A way for other threads to read what has been committed. Without one there is no history.
    fn reader(&self) -> Option<Arc<dyn Reader>> {
        None
    }

    /// Whether it is a node's, so that only the [shared](Table::is_shared) tables are its to load.
    fn is_shared(&self) -> bool {
        false
    }
}

/// Reads a database while its [`Backend`] writes.
pub trait Reader: fmt::Debug + Send + Sync {
    /// The rows, each with the columns of [`Table::layout`].
    fn select(&self, select: &Select) -> Result<Vec<Vec<Value>>, StoreError>;
}

/// A page of one table, in key order.
#[derive(Clone, Debug)]
pub struct Select {
    /// The table.
    pub table: Table,
    /// Only the rows that have this value in this column, which leads some index.
    pub equal: Option<(&'static str, Value)>,
    /// Of `group_events`, only the rows that are not about a single member.
    pub outline: bool,
    /// Whether the keys descend.
    pub backwards: bool,
    /// Unless empty: only the rows beyond these values of the columns in [`Select::order`].
    pub after: Vec<Value>,
    /// The most rows.
    pub limit: usize,
}

impl Select {
    pub(crate) fn new(table: Table, limit: usize) -> Self {
        Self { table, equal: None, outline: false, backwards: false, after: Vec::new(), limit }
    }

    /// What the rows are compared with, in order.
    pub(crate) fn values(&self) -> impl Iterator<Item = &Value> {
        self.equal.iter().map(|(_, value)| value).chain(&self.after)
    }

    /// The page that follows `page`, unless that was the last.
    pub(crate) fn after_page(self, page: &[Vec<Value>]) -> Option<Self> {
        let (last, end) =
            (page.last().filter(|_| page.len() == self.limit)?, self.table.layout().1.len());
        Some(Self { after: last[end - self.order().len()..end].into(), ..self })
    }

    /// The key columns in which the rows can differ.
    pub fn order(&self) -> &'static [&'static str] {
        let key = self.table.layout().1;
        self.equal.as_ref().and_then(|(column, _)| key.strip_prefix(&[*column])).unwrap_or(key)
    }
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
    #[error("it is not empty")]
    NotEmpty,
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
