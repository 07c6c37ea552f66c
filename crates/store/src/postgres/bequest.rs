//! What a node that is gone has left. Its rows stay under its name until its heir writes them anew.

use std::{collections::HashMap, time::SystemTime};

use muster_system::{Change, Date, NodeId, Serial};

use super::{
    PAGE,
    line::{Line, Result},
};
use crate::{Select, Table, decode};

/// The most messages that are only remembered in one step of the engine.
const STEP: usize = 1000;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Part {
    /// Calls, watches, and the messages that are undelivered or may be reported on.
    Urgent,
    /// The messages that are kept only to know their repeats. They may be very many.
    Remembered,
}

/// The rows, in portions that each hold the whole of their messages.
pub(super) async fn read(line: &Line, node: NodeId, part: Part) -> Result<Vec<Vec<Change>>> {
    let Date(now) = SystemTime::now().into();
    let own = format!("node = {node}");
    let of_messages = |condition: &str| {
        format!("message IN (SELECT message FROM messages WHERE {own} AND {condition})")
    };
    let undelivered = "EXISTS (SELECT FROM contents WHERE message = messages.message)";
    if part == Part::Urgent {
        let (mut changes, awaiting_reports) =
            (Vec::new(), format!("keep_until > {now} AND takes_reports = 1"));
        let messages = format!(
            "message IN (SELECT message FROM messages JOIN contents USING (message) WHERE {own} \
             UNION SELECT message FROM messages WHERE {own} AND {awaiting_reports})"
        );
        for table in [Table::Dialogs, Table::Questions, Table::Watches, Table::LiveGroups] {
            changes.extend(rows(line, table, &own).await?);
        }
        for table in [Table::Messages, Table::Contents, Table::Recipients] {
            changes.extend(rows(line, table, &messages).await?);
        }
        return Ok(vec![changes]);
    }

    let remembered = format!("keep_until > {now} AND takes_reports = 0 AND NOT {undelivered}");
    let messages = rows(line, Table::Messages, &format!("{own} AND {remembered}")).await?;
    // Only the answer to a partner's repeat depends on what became of the message.
    let relayed = of_messages(&format!("{remembered} AND origin = 'relayed'"));
    let mut recipients = HashMap::<Serial, Change>::new();
    for change in rows(line, Table::Recipients, &relayed).await? {
        if let Change::Recipient(serial, ..) = change {
            recipients.insert(serial, change);
        }
    }
    let mut portions = vec![Vec::new(); messages.len().div_ceil(STEP)];
    for (index, message) in messages.into_iter().enumerate() {
        if let Change::Message(serial, _) = message {
            portions[index / STEP].extend([message].into_iter().chain(recipients.remove(&serial)));
        }
    }
    Ok(portions)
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
