//! The system at a glance.

use axum::{Json, extract::State};
use serde::Serialize;
use utoipa::ToSchema;

use super::values::Time;
use crate::{Tiles, problem::Result, server::Server};

#[derive(Debug, Serialize, ToSchema)]
pub(super) struct Status {
    domain: String,
    version: &'static str,
    time: Time,
    users: usize,
    registered: usize,
    /// The live calls, sessions and alerts that this system controls.
    groups: usize,
    /// The criteria that it evaluates for partners.
    watches: usize,
    /// For how many seconds a location counts.
    location_max_age: f64,
    /// How many metres past the edge of a place a member stays.
    leave_margin: f64,
    /// Why the store cannot be written, if it cannot.
    store_failure: Option<String>,
    /// Where a map gets its tiles. The URL may hold a key, so it is not in the console's files.
    tiles: Option<Tiles>,
    /// Its nodes; none for a single server on SQLite.
    nodes: Vec<Node>,
}

#[derive(Debug, Serialize, ToSchema)]
pub(super) struct Node {
    node: i64,
    /// `serving`, `draining`, or `silent` if it did not answer and is left out of the counts.
    state: &'static str,
    /// The live groups that it runs.
    groups: usize,
}

/// The system and its counts
#[utoipa::path(get, path = "/status", operation_id = "showStatus", tag = "system",
    responses((status = 200, description = "The status", body = Status)))]
pub(super) async fn show(State(server): State<Server>) -> Result<Json<Status>> {
    let tiles = server.settings.tiles.clone();
    let status = server.visit(|now, engine| {
        let (directory, groups) = (engine.directory(), engine.sessions().count());
        let state = if engine.is_draining() { "draining" } else { "serving" };
        Ok(Status {
            domain: engine.system().domain.clone(),
            version: env!("CARGO_PKG_VERSION"),
            time: Time(engine.clock().date(now)),
            users: directory.users().len(),
            registered: directory.bound_count(),
            groups,
            nodes: engine.node().map(|id| Node { node: id.0, state, groups }).into_iter().collect(),
            watches: engine.watches().count(),
            location_max_age: directory.settings().location_max_age.as_secs_f64(),
            leave_margin: directory.settings().leave_margin,
            store_failure: engine.store_failure().map(String::from),
            tiles,
        })
    });
    status.await.map(Json)
}
