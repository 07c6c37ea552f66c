//! The log of changes to users. An entry holds the shared rows of one commit, as JSON.

use muster_system::{Change, NodeId, Position};
use serde_json::{Value as Json, json};

use super::line::{Result, Session};
use crate::{Row, Table, Value, decode};

/// How many entries are read at a time.
pub(super) const PAGE: usize = 64;

#[derive(Debug)]
pub(super) struct Entry {
    pub(super) number: i64,
    pub(super) node: NodeId,
    pub(super) position: Position,
    /// Whether its node waits until the others have it.
    pub(super) is_awaited: bool,
    pub(super) changes: Vec<Change>,
}

/// Adds an entry, unless there are no rows. Returns its number if it is awaited.
pub(super) async fn append(
    session: &Session,
    node: NodeId,
    position: Position,
    rows: &[Row<'_>],
) -> Result<Option<i64>> {
    if rows.is_empty() {
        return Ok(None);
    }
    // No answer to a client waits for a location.
    let is_awaited = rows.iter().any(|row| !matches!(row.table, Table::Points | Table::Cells));
    let text = Json::from_iter(rows.iter().map(write)).to_string();
    let share = session.statement("SELECT share($1, $2, $3, $4)").await?;
    let position = position.0.cast_signed();
    let number = session.query_one(&share, &[&node.0, &position, &is_awaited, &text]).await?;
    Ok(is_awaited.then_some(number.try_get(0)?))
}

/// The next entries after number `last`.
pub(super) async fn after(session: &Session, last: i64) -> Result<Vec<Entry>> {
    let query = format!("SELECT * FROM log WHERE entry > $1 ORDER BY entry LIMIT {PAGE}");
    let rows = session.query(&session.statement(&query).await?, &[&last]).await?;
    let entry = |row: &tokio_postgres::Row| {
        let rows: Vec<Json> = serde_json::from_str(row.try_get("rows")?).unwrap_or_default();
        Ok(Entry {
            number: row.try_get("entry")?,
            node: NodeId(row.try_get("node")?),
            position: Position(row.try_get::<_, i64>("position")?.cast_unsigned()),
            is_awaited: row.try_get("is_awaited")?,
            changes: rows.iter().filter_map(read).collect(),
        })
    };
    rows.iter().map(entry).collect()
}

/// The name of the table, then the key, then the other columns unless the row is erased.
fn write(row: &Row<'_>) -> Json {
    let column = |value: &Value| match value {
        Value::Integer(number) => json!(number),
        Value::Text(text) => json!(text),
        // No shared table has octets.
        Value::Null | Value::Blob(_) => Json::Null,
    };
    let columns = row.key.iter().chain(row.rest.unwrap_or_default()).map(column);
    [json!(row.table.layout().0)].into_iter().chain(columns).collect()
}

fn read(row: &Json) -> Option<Change> {
    let (name, columns) = row.as_array()?.split_first()?;
    let table = Table::ALL.into_iter().find(|table| name == table.layout().0)?;
    let value = |column: &Json| match column {
        Json::String(text) => Value::Text(text.clone()),
        other => other.as_i64().map_or(Value::Null, Value::Integer),
    };
    let values = Vec::from_iter(columns.iter().map(value));
    match values.len() == table.layout().1.len() {
        true => decode::erasure(table, &values),
        false => decode::change(table, &values),
    }
}
