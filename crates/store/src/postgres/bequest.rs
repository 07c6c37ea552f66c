//! What a node that is gone has left. Its rows stay under its name until its heir writes them anew.

use std::time::SystemTime;

use muster_system::{Change, Date, NodeId};

use super::{
    PAGE,
    line::{Line, Result},
};
use crate::{Select, Table, decode};

/// The most delivered messages in one step of the engine.
const STEP: usize = 1000;

/// What is left to read of a bequest.
#[derive(Clone, Debug, Default)]
pub(super) enum Rest {
    #[default]
    All,
    /// The messages that are kept only for their repeats and reports. They may be very many.
    Delivered(Select),
    Nothing,
}

/// The next rows, with the whole of their messages. Calls, watches and what is owed come first.
pub(super) async fn read(line: &Line, node: NodeId, rest: Rest) -> Result<(Vec<Change>, Rest)> {
    match rest {
        Rest::All => {
            Ok((urgent(line, node).await?, Rest::Delivered(Select::new(Table::Messages, STEP))))
        }
        Rest::Delivered(select) => delivered(line, node, select).await,
        Rest::Nothing => Ok((Vec::new(), Rest::Nothing)),
    }
}

async fn urgent(line: &Line, node: NodeId) -> Result<Vec<Change>> {
    let (mut changes, own) = (Vec::new(), format!("node = {node}"));
    for table in [Table::Dialogs, Table::Questions, Table::Watches, Table::LiveGroups] {
        changes.extend(rows(line, table, &own).await?);
    }
    let owed = format!(
        "message IN (SELECT message FROM messages JOIN contents USING (message) WHERE {own})"
    );
    for table in [Table::Messages, Table::Contents, Table::Recipients] {
        changes.extend(rows(line, table, &owed).await?);
    }
    Ok(changes)
}

async fn delivered(line: &Line, node: NodeId, select: Select) -> Result<(Vec<Change>, Rest)> {
    let Date(now) = SystemTime::now().into();
    let kept = format!(
        "node = {node} AND keep_until > {now} \
         AND NOT EXISTS (SELECT FROM contents WHERE message = messages.message)"
    );
    let page = line.page(&select, &kept).await?;
    let mut changes =
        Vec::from_iter(page.iter().filter_map(|row| decode::reported(select.table, row)));
    if let (Some(Change::Message(first, _)), Some(Change::Message(last, _))) =
        (changes.first(), changes.last())
    {
        // Only reports, and the answer to a partner's repeat, depend on what became of a message.
        let needed = format!(
            "message IN (SELECT message FROM messages WHERE message BETWEEN {} AND {} AND {kept} \
             AND (takes_reports = 1 OR origin = 'relayed'))",
            first.0, last.0
        );
        changes.extend(rows(line, Table::Recipients, &needed).await?);
    }
    Ok((changes, select.after_page(&page).map_or(Rest::Nothing, Rest::Delivered)))
}

async fn rows(line: &Line, table: Table, condition: &str) -> Result<Vec<Change>> {
    let (mut next, mut changes) = (Some(Select::new(table, PAGE)), Vec::new());
    while let Some(select) = next {
        let page = line.page(&select, condition).await?;
        changes.extend(page.iter().filter_map(|row| decode::reported(table, row)));
        next = select.after_page(&page);
        // The beat shares this thread.
        tokio::task::yield_now().await;
    }
    Ok(changes)
}
