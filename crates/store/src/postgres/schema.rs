//! Creates or migrates a system's schema, and erases what has had its time.

use muster_system::Date;

use super::line::{Result, Session};
use crate::StoreError;

/// Each leads from one schema version to the next. A released one is never edited.
const MIGRATIONS: [&str; 1] = [include_str!("1.sql")];
/// The most rows of history that one purge takes from a table, so that each purge ends.
const MAX_PURGED: u32 = 500_000;

/// All or nothing. Of several nodes that start together one does it, and the others find it done.
pub(super) async fn migrate(session: &Session, schema: &str, domain: &str) -> Result<()> {
    let lock = format!("BEGIN; SELECT pg_advisory_xact_lock(hashtext('{schema}'))");
    session.batch_execute(&lock).await?;
    let survey = "SELECT current_setting('server_encoding'), \
        EXISTS (SELECT FROM pg_namespace WHERE nspname = $1), \
        array(SELECT tablename::text FROM pg_tables WHERE schemaname = $1)";
    let found = session.query_one(survey, &[&schema]).await?;
    let (encoding, tables): (&str, Vec<&str>) = (found.try_get(0)?, found.try_get(2)?);
    if !matches!(encoding, "UTF8" | "SQL_ASCII") {
        return Err(StoreError::Database(format!("its encoding is {encoding}, not UTF8").into()));
    }
    if !found.try_get::<_, bool>(1)? {
        session.batch_execute(&format!("CREATE SCHEMA {schema}")).await?;
    }

    let (mut version, known) = (0, MIGRATIONS.len() as i64);
    if !tables.is_empty() {
        let system = session.query_one("SELECT domain, schema_version FROM system", &[]).await;
        let system = system.map_err(|_| StoreError::Foreign)?;
        let owner: String = system.try_get(0)?;
        if owner != domain {
            return Err(StoreError::OtherSystem(owner));
        }
        version = system.try_get(1)?;
    }
    let pending = usize::try_from(version).ok().and_then(|version| MIGRATIONS.get(version..));
    for migration in pending.ok_or(StoreError::TooNew { found: version, known })? {
        session.batch_execute(migration).await?;
    }
    if version == 0 {
        session.execute("INSERT INTO system VALUES ($1, $2)", &[&domain, &known]).await?;
    } else if version < known {
        session.execute("UPDATE system SET schema_version = $1", &[&known]).await?;
    }
    Ok(session.batch_execute("COMMIT").await?)
}

/// Left to whichever node is at it already.
pub(super) async fn purge(session: &Session, Date(now): Date, Date(horizon): Date) -> Result<()> {
    session.batch_execute("BEGIN").await?;
    let lock = "SELECT pg_try_advisory_xact_lock('messages'::regclass::int, 0)";
    if !session.query_one(lock, &[]).await?.try_get::<_, bool>(0)? {
        return Ok(session.batch_execute("COMMIT").await?);
    }
    // A serial has its date in the upper bits, so this spares reading the younger messages.
    let last = horizon.saturating_add(1).saturating_mul(1 << 16);
    let history = format!(
        "WITH old AS (
            DELETE FROM messages WHERE message IN (
                SELECT message FROM messages WHERE keep_until <= {now} AND accepted_at < {horizon}
                AND message <= {last} AND NOT EXISTS (SELECT FROM contents WHERE message = messages.message)
                LIMIT {MAX_PURGED})
            RETURNING message),
        reported AS (DELETE FROM reports WHERE message IN (SELECT message FROM old))
        DELETE FROM recipients WHERE message IN (SELECT message FROM old);

        DELETE FROM group_events WHERE serial IN (
            SELECT serial FROM group_events WHERE happened_at < {horizon}
            AND group_id NOT IN (SELECT group_id FROM live_groups) LIMIT {MAX_PURGED});

        DELETE FROM log WHERE entry <= (SELECT min(applied) FROM nodes WHERE heir IS NULL);
        DELETE FROM mail WHERE recipient NOT IN (SELECT node FROM nodes WHERE heir IS NULL);
        DELETE FROM nodes WHERE is_settled AND node NOT IN (
            SELECT node FROM dialogs UNION SELECT node FROM questions
            UNION SELECT node FROM watches UNION SELECT node FROM live_groups
            UNION SELECT node FROM messages WHERE keep_until > {now}
            UNION SELECT node FROM messages JOIN contents USING (message));
        COMMIT"
    );
    session.batch_execute(&history).await?;

    // No node stores an expiry. The lock is the one that each commit of such rows takes first.
    let expired = format!(
        "BEGIN; SELECT FROM system FOR UPDATE;
        WITH gone AS (DELETE FROM bindings WHERE expires_at <= {now} RETURNING user_id),
        held AS (DELETE FROM aliases WHERE user_id IN (SELECT user_id FROM gone)),
        placed AS (DELETE FROM points WHERE user_id IN (SELECT user_id FROM gone)),
        served AS (DELETE FROM cells WHERE user_id IN (SELECT user_id FROM gone))
        DELETE FROM publications WHERE user_id IN (SELECT user_id FROM gone);
        COMMIT"
    );
    Ok(session.batch_execute(&expired).await?)
}
