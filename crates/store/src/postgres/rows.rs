//! Rows to and from SQL. A commit writes each table with one statement, an array for each column.

use std::error::Error;

use bytes::BytesMut;
use futures_util::future::try_join_all;
use muster_system::{NodeId, SavedBinding};
use tokio_postgres::types::{FromSql, IsNull, ToSql, Type, to_sql_checked};

use super::line::{Result, Session};
use crate::{Row, Select, Table, Value, cell::Cell, sql};

type Failure = Box<dyn Error + Send + Sync>;

/// Writes rows in which each table comes in one run, as those of `owner`.
pub(super) async fn write(session: &Session, owner: NodeId, rows: &[Row<'_>]) -> Result<()> {
    let mut jobs = Vec::new();
    for run in rows.chunk_by(|one, other| one.table == other.table) {
        let (written, erased): (Vec<&Row<'_>>, _) = run.iter().partition(|row| row.rest.is_some());
        for rows in [written, erased].into_iter().filter(|rows| !rows.is_empty()) {
            jobs.push(write_alike(session, owner, rows));
        }
    }
    try_join_all(jobs).await.map(drop)
}

/// A page of rows that also meet `condition`.
pub(super) async fn read(
    session: &Session,
    select: &Select,
    condition: &str,
) -> Result<Vec<Vec<Value>>> {
    let values = Vec::from_iter(select.values().map(|value| value as &(dyn ToSql + Sync)));
    let rows = session.query(&sql::select(select, "", condition), &values).await?;
    let columns =
        |row: &tokio_postgres::Row| (0..row.len()).map(|at| Ok(row.try_get(at)?)).collect();
    rows.iter().map(columns).collect()
}

/// For rows of one table that are all written, or all erased.
async fn write_alike(session: &Session, owner: NodeId, rows: Vec<&Row<'_>>) -> Result<()> {
    let Row { table, rest, .. } = *rows[0];
    let (name, key, others) = table.layout();
    let mut columns = if rest.is_some() { [key, others].concat() } else { key.to_vec() };
    let mut arrays = vec![Vec::with_capacity(rows.len()); columns.len()];
    for row in &rows {
        let values = row.key.iter().chain(row.rest.unwrap_or_default());
        arrays.iter_mut().zip(values).for_each(|(array, value)| array.push(value));
    }
    let extra = rest.and_then(|_| extra_column(table, owner, &rows));
    if let Some((column, values)) = &extra {
        columns.push(column);
        arrays.push(values.iter().collect());
    }

    let (list, key) = (columns.join(", "), key.join(", "));
    let shape = session.statement(&format!("SELECT {list} FROM {name}")).await?;
    let places = (1..).zip(shape.columns()).map(|(n, it)| format!("${n}::{}[]", it.type_()));
    let given = format!("SELECT * FROM unnest({})", Vec::from_iter(places).join(", "));
    let statement = match rest {
        Some(_) => {
            let new = columns.iter().skip(table.layout().1.len());
            let new = Vec::from_iter(new.map(|it| format!("{it} = excluded.{it}"))).join(", ");
            format!("INSERT INTO {name} ({list}) {given} ON CONFLICT ({key}) DO UPDATE SET {new}")
        }
        None => format!("DELETE FROM {name} WHERE ({key}) IN ({given})"),
    };
    let arrays = Vec::from_iter(arrays.iter().map(|array| array as &(dyn ToSql + Sync)));
    // The best way to erase depends on the size of the table, which a kept plan would not follow.
    match rest {
        Some(_) => session.execute(&session.statement(&statement).await?, &arrays).await?,
        None => session.execute(&statement, &arrays).await?,
    };
    Ok(())
}

/// What this database keeps besides the columns of [`Table::layout`].
fn extra_column(
    table: Table,
    owner: NodeId,
    rows: &[&Row<'_>],
) -> Option<(&'static str, Vec<Value>)> {
    let expiry = |row: &&Row<'_>| {
        let clients = row.rest.and_then(|rest| Vec::<SavedBinding>::read(rest.first()?));
        Value::Integer(
            clients.into_iter().flatten().map(|it| it.expires.0).max().unwrap_or(i64::MAX),
        )
    };
    match table {
        Table::Bindings => Some(("expires_at", rows.iter().map(expiry).collect())),
        _ => table.has_owner().then(|| ("node", vec![Value::Integer(owner.0); rows.len()])),
    }
}

impl ToSql for Value {
    fn to_sql(&self, kind: &Type, out: &mut BytesMut) -> std::result::Result<IsNull, Failure> {
        match self {
            Self::Null => Ok(IsNull::Yes),
            Self::Integer(number) => number.to_sql_checked(kind, out),
            // PostgreSQL's text has no NUL, and one such row would fail every commit after it.
            Self::Text(text) if text.contains('\0') => {
                text.replace('\0', "\u{fffd}").to_sql_checked(kind, out)
            }
            Self::Text(text) => text.to_sql_checked(kind, out),
            Self::Blob(bytes) => bytes.to_sql_checked(kind, out),
        }
    }

    fn accepts(kind: &Type) -> bool {
        <Self as FromSql<'_>>::accepts(kind)
    }

    to_sql_checked!();
}

impl FromSql<'_> for Value {
    fn from_sql(kind: &Type, raw: &[u8]) -> std::result::Result<Self, Failure> {
        Ok(match *kind {
            Type::INT8 => Self::Integer(i64::from_sql(kind, raw)?),
            Type::TEXT => Self::Text(String::from_utf8_lossy(raw).into_owned()),
            _ => Self::Blob(raw.into()),
        })
    }

    fn from_sql_null(_: &Type) -> std::result::Result<Self, Failure> {
        Ok(Self::Null)
    }

    fn accepts(kind: &Type) -> bool {
        matches!(*kind, Type::INT8 | Type::TEXT | Type::BYTEA)
    }
}
