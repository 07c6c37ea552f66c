//! The queries that every database takes.

use muster_system::Date;

use crate::{Select, Table};

/// Word for word the condition of SQLite's partial indexes, or they would not be used. PostgreSQL
/// works out that its own are the same.
const OUTLINE: &str = "event <> 'invited' AND event <> 'joined' AND event <> 'did-not-join' \
                       AND event <> 'left' AND event <> 'removed' AND event <> 'alerted' \
                       AND event <> 'no-longer-alerted'";

/// The query for a page, with [`Select::values`] as its parameters. `hint` follows the table.
pub(crate) fn select(select: &Select, hint: &str, condition: &str) -> String {
    let (name, key, rest) = select.table.layout();
    let (beyond, direction) = if select.backwards { ("<", " DESC") } else { (">", "") };
    let mut places = (1..).map(|number| format!("${number}"));
    let mut conditions = vec![condition.to_owned()];
    for ((column, _), place) in select.equal.iter().zip(&mut places) {
        conditions.push(format!("{column} = {place}"));
    }
    if !select.after.is_empty() {
        let places = Vec::from_iter(places.take(select.after.len())).join(", ");
        conditions.push(format!("({}) {beyond} ({places})", select.order().join(", ")));
    }
    conditions.extend(select.outline.then(|| OUTLINE.into()));
    let order = Vec::from_iter(select.order().iter().map(|column| format!("{column}{direction}")));
    format!(
        "SELECT {} FROM {name} {hint} WHERE {} ORDER BY {} LIMIT {}",
        [key, rest].concat().join(", "),
        conditions.join(" AND "),
        order.join(", "),
        select.limit
    )
}

/// The rows of `table` that are of use at `now`. A message is until its date, and for as long as
/// its content has not been erased.
pub(crate) fn of_use(table: Table, Date(now): Date) -> String {
    match table {
        Table::Messages | Table::Recipients => format!(
            "message IN (SELECT message FROM messages WHERE keep_until > {now} \
             UNION SELECT message FROM contents)"
        ),
        _ => "true".into(),
    }
}
