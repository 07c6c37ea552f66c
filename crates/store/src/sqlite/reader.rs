//! Pages of rows, for those who read while the store's thread writes.

use std::sync::{Mutex, MutexGuard, PoisonError};

use rusqlite::{Connection, params_from_iter};

use super::value;
use crate::{Reader, Select, StoreError, Value};

/// Word for word the condition of the two partial indexes, or SQLite would not use them.
const OUTLINE: &str = "event NOT IN ('invited', 'joined', 'did-not-join', 'left', 'removed', \
                       'alerted', 'no-longer-alerted')";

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
        let mut statement = connection.prepare(&query(select))?;
        let columns = statement.column_count();
        let values = select.equal.iter().map(|(_, value)| value).chain(&select.after);
        let (mut rows, mut page) = (statement.query(params_from_iter(values))?, Vec::new());
        while let Some(row) = rows.next()? {
            let values = (0..columns).map(|column| row.get_ref(column).map(value));
            page.push(values.collect::<Result<_, _>>()?);
        }
        Ok(page)
    }
}

fn query(select: &Select) -> String {
    let (name, key, rest) = select.table.layout();
    let (beyond, direction) = if select.backwards { ("<", " DESC") } else { (">", "") };
    let mut conditions = vec!["1".to_owned()];
    conditions.extend(select.equal.iter().map(|(column, _)| format!("{column} = ?")));
    if !select.after.is_empty() {
        let places = vec!["?"; select.after.len()].join(", ");
        conditions.push(format!("({}) {beyond} ({places})", select.order().join(", ")));
    }
    conditions.extend(select.outline.then(|| OUTLINE.into()));
    let index = match (select.outline, &select.equal) {
        (true, Some(_)) => "INDEXED BY outline_by_group",
        (true, None) => "INDEXED BY outline",
        (false, _) => "",
    };
    let order: Vec<_> =
        select.order().iter().map(|column| format!("{column}{direction}")).collect();
    format!(
        "SELECT {} FROM {name} {index} WHERE {} ORDER BY {} LIMIT {}",
        [key, rest].concat().join(", "),
        conditions.join(" AND "),
        order.join(", "),
        select.limit
    )
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Sqlite, Table};

    /// A page must cost the same in a large store: no sorting, and no scan past a filter.
    #[test]
    fn every_page_is_read_from_an_index() {
        let store = Sqlite::in_memory("a.example").unwrap();
        for (table, column, outline, expected) in [
            (Table::GroupEvents, None, true, "outline (serial<?)"),
            (
                Table::GroupEvents,
                Some("group_id"),
                true,
                "outline_by_group (group_id=? AND rowid<?)",
            ),
            (Table::GroupEvents, Some("group_id"), false, "by_group (group_id=? AND rowid<?)"),
            (Table::Messages, None, false, "PRIMARY KEY (rowid<?)"),
            (Table::Messages, Some("sender"), false, "by_sender (sender=? AND rowid<?)"),
            (Table::Recipients, Some("message"), false, "PRIMARY KEY (message=? AND user_id<?)"),
            (Table::Reports, Some("message"), false, "(message=? AND (user_id,disposition)<(?,?))"),
        ] {
            let mut select = Select {
                equal: column.map(|column| (column, Value::Null)),
                outline,
                backwards: true,
                ..Select::new(table, 10)
            };
            select.after = vec![Value::Null; select.order().len()];
            let values = select.equal.iter().map(|(_, value)| value).chain(&select.after);
            let connection = store.connection.lock();
            let mut explain =
                connection.prepare(&format!("EXPLAIN QUERY PLAN {}", query(&select))).unwrap();
            let steps = explain.query_map(params_from_iter(values), |row| row.get::<_, String>(3));
            let plan: Vec<_> = steps.unwrap().map(Result::unwrap).collect();
            assert!(matches!(&plan[..], [only] if only.contains(expected)), "{plan:?}");
        }
    }
}
