//! The store in PostgreSQL, which several nodes share. `docs/cluster.md` describes how.

mod bequest;
mod cluster;
mod copy;
mod failure;
mod follower;
mod heart;
mod line;
mod log;
mod post;
mod rows;
mod schema;
mod url;

pub use cluster::Cluster;
pub use post::Post;
pub use url::{DatabaseUrl, UrlError};

use std::{sync::Arc, time::Duration};

use muster_system::{Date, NodeId, Position};

use crate::{Backend, Reader, Row, Select, Table, Value, sql};
use cluster::Shared;
use line::{Database, Line, Result, Session};

/// How long a commit or a page may take before its connection counts as broken.
const PATIENCE: Duration = Duration::from_secs(30);
/// The same for a migration or a purge.
const LONG_PATIENCE: Duration = Duration::from_secs(600);
/// How many rows are read at a time.
const PAGE: usize = 20_000;
/// Whose the rows are that no node wrote.
const NO_NODE: NodeId = NodeId(0);

/// An open PostgreSQL store.
#[derive(Debug)]
pub struct Postgres {
    line: Line,
    /// Present once it has [joined](Postgres::join).
    node: Option<Arc<Shared>>,
}

impl Postgres {
    /// Opens the store of the system `domain`, creating or migrating its schema as needed.
    pub fn open(url: &DatabaseUrl, domain: &str) -> Result<Self> {
        let database = Database::new(url, domain)?;
        let (line, schema) = (Line::new(&database, "muster".into()), &database.schema);
        line.wait(LONG_PATIENCE, |it| async move { schema::migrate(&it, schema, domain).await })?;
        Ok(Self { line, node: None })
    }

    /// Returns the entry of the log that other nodes are to be waited for with, if there is one.
    async fn write(
        &self,
        session: &Session,
        upto: Position,
        rows: &[Row<'_>],
    ) -> Result<Option<i64>> {
        let Some(node) = &self.node else {
            session.batch_execute("BEGIN").await?;
            rows::write(session, NO_NODE, rows).await?;
            return Ok(session.batch_execute("COMMIT").await.map(|()| None)?);
        };
        session.batch_execute(&format!("BEGIN; SELECT fence({})", node.id)).await?;
        let (shared, own) = rows.split_at(rows.partition_point(|row| row.table.is_shared()));
        rows::write(session, node.id, own).await?;
        // Last, since from here to the commit other nodes wait with theirs.
        let awaited = log::append(session, node.id, upto, shared).await?;
        rows::write(session, node.id, shared).await?;
        session.batch_execute("COMMIT").await?;
        Ok(awaited)
    }
}

impl Backend for Postgres {
    fn commit(&mut self, rows: &mut dyn Iterator<Item = Row<'_>>) -> Result<()> {
        self.commit_up_to(Position::default(), rows)
    }

    fn commit_up_to(
        &mut self,
        upto: Position,
        rows: &mut dyn Iterator<Item = Row<'_>>,
    ) -> Result<()> {
        let (this, rows) = (&*self, &Vec::from_iter(rows));
        let awaited =
            self.line.wait(PATIENCE, |it| async move { this.write(&it, upto, rows).await })?;
        if let Some((entry, node)) = awaited.zip(self.node.as_ref()) {
            self.line.database.wait(node.others_have(entry));
        }
        Ok(())
    }

    fn read(&mut self, table: Table, now: Date, each: &mut dyn FnMut(&[Value])) -> Result<()> {
        let (mut next, condition) = (Some(Select::new(table, PAGE)), sql::of_use(table, now));
        while let Some(select) = next {
            let page = self.line.database.wait(self.line.page(&select, &condition))?;
            page.iter().for_each(|row| each(row));
            next = select.after_page(&page);
        }
        Ok(())
    }

    fn purge(&mut self, now: Date, horizon: Date) -> Result<()> {
        self.line.wait(LONG_PATIENCE, |it| async move { schema::purge(&it, now, horizon).await })
    }

    /// Only the server's own vacuum and log recycling can.
    fn scrub(&mut self) -> Result<()> {
        Ok(())
    }

    fn reader(&self) -> Option<Arc<dyn Reader>> {
        Some(Arc::new(Line::new(&self.line.database, "muster history".into())))
    }

    fn is_shared(&self) -> bool {
        self.node.is_some()
    }
}

impl Line {
    async fn page(&self, select: &Select, condition: &str) -> Result<Vec<Vec<Value>>> {
        self.run(PATIENCE, |it| async move { rows::read(&it, select, condition).await }).await
    }
}

impl Reader for Line {
    fn select(&self, select: &Select) -> Result<Vec<Vec<Value>>> {
        self.database.wait(self.page(select, "true"))
    }
}
