//! A group's signalling.

use std::time::Duration;

use axum::{
    Json,
    extract::{Path, Query, State},
    http::header,
    response::{IntoResponse, Response},
};
use serde::{Deserialize, Serialize};
use tokio::task::spawn_blocking;
use utoipa::{IntoParams, ToSchema};

use super::{
    page::{MOST, Paging},
    values::{parse, parse_any},
};
use crate::{
    monitor::{Selection, Trace, TraceMessage},
    problem::{Problem, Result},
    server::Server,
};

#[derive(Debug, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub(super) struct Which {
    /// One use of the ID; by default every use that is still held.
    run: Option<String>,
    /// The name of the one party whose messages are wanted.
    party: Option<String>,
}

/// A part of a group's SIP messages.
#[derive(Debug, Serialize, ToSchema)]
struct TracePage {
    items: Vec<TraceMessage>,
    /// The `cursor` of the next page; null on the last.
    next: Option<String>,
    /// How many messages all pages have.
    total: usize,
    /// How many more were left out, as too many for one group.
    omitted: usize,
}

/// A group's SIP messages, oldest first
#[utoipa::path(get, path = "/groups/{id}/trace", operation_id = "listGroupTrace", tag = "groups",
    params(("id" = String, Path), Which, Paging),
    responses((status = 200, description = "A page", body = TracePage)))]
pub(super) async fn list(
    State(server): State<Server>,
    Path(id): Path<String>,
    Query(which): Query<Which>,
    Query(paging): Query<Paging>,
) -> Result<Response> {
    let (limit, after) = (paging.limit(MOST)?, paging.cursor()?.unwrap_or(0));
    render(&server, &id, which, move |trace| {
        let mut rest = trace.after(after);
        let items: Vec<_> = rest.by_ref().take(limit).collect();
        let next = items.last().filter(|_| rest.len() > 0).map(|last| last.number.to_string());
        let (total, omitted) = (trace.after(0).len(), trace.omitted);
        Ok(Json(TracePage { items, next, total, omitted }).into_response())
    })
    .await
}

/// A group's SIP messages as a file for Wireshark
#[utoipa::path(get, path = "/groups/{id}/trace.pcapng", operation_id = "captureGroupTrace",
    tag = "groups", params(("id" = String, Path), Which),
    responses((status = 200, description = "The file", content_type = "application/x-pcapng")))]
pub(super) async fn pcapng(
    State(server): State<Server>,
    Path(id): Path<String>,
    Query(which): Query<Which>,
) -> Result<Response> {
    let name = id.split_once(':').map_or(&*id, |(_, name)| name);
    let name = name.replace(|c: char| !c.is_ascii_alphanumeric() && !"-.".contains(c), "_");
    let headers = [
        (header::CONTENT_TYPE, "application/x-pcapng".into()),
        (header::CONTENT_DISPOSITION, format!("attachment; filename=\"{name}.pcapng\"")),
    ];
    render(&server, &id, which, |trace| {
        Ok((headers, trace.pcapng().map_err(Problem::unavailable)?).into_response())
    })
    .await
}

/// Decoding a large trace takes long, so other requests go on meanwhile.
async fn render(
    server: &Server,
    id: &str,
    Which { run, party }: Which,
    answer: impl FnOnce(Trace) -> Result<Response> + Send + 'static,
) -> Result<Response> {
    // A run is a serial, which has its date in the upper bits.
    let run = parse_any::<u64>("run", run.as_deref())?.map(|it| Duration::from_millis(it >> 16));
    let selection = Selection { group: parse("id", id)?, run, party };
    let trace = server.sources.monitor.trace(selection).await?;
    spawn_blocking(|| answer(trace)).await.map_err(Problem::unavailable)?
}
