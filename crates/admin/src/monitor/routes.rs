//! `/metrics`, and the routes of a group's trace.

use std::time::Duration;

use axum::{
    Json, Router,
    extract::{
        Path, Query, State,
        rejection::{PathRejection, QueryRejection},
    },
    http::{StatusCode, header},
    response::{IntoResponse, Response},
    routing::get,
};
use prometheus_client::encoding::prometheus_text;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, OpenApi, ToSchema};

use super::{ReadError, Reader, Selection, Trace, TraceMessage};

const DEFAULT_LIMIT: usize = 100;
const MAX_LIMIT: usize = 1000;

/// The description of the routes under `/api/v1`.
#[derive(Debug, OpenApi)]
#[openapi(paths(trace, pcapng))]
pub struct Description;

/// The routes, from the root. They check no access.
pub fn routes(reader: Reader) -> Router {
    Router::new()
        .route("/metrics", get(metrics))
        .route("/api/v1/groups/{id}/trace", get(trace))
        .route("/api/v1/groups/{id}/trace.pcapng", get(pcapng))
        .with_state(reader)
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct TraceQuery {
    /// One use of the ID; by default every use that is still held.
    run: Option<String>,
    /// The name of the one party whose messages are wanted.
    party: Option<String>,
    /// The `next` of the page before, or the `number` of a message.
    cursor: Option<u64>,
    /// The most items.
    limit: Option<usize>,
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
struct FileQuery {
    /// One use of the ID; by default every use that is still held.
    run: Option<String>,
    /// The name of the one party whose messages are wanted.
    party: Option<String>,
}

/// A page of a group's SIP messages.
#[derive(Serialize, ToSchema)]
struct TracePage {
    items: Vec<TraceMessage>,
    /// The cursor of the next page.
    next: Option<String>,
    /// How many messages all pages have.
    total: usize,
    /// How many more were left out, as too many for one group.
    omitted: usize,
}

struct Problem(StatusCode, String);

async fn metrics(State(reader): State<Reader>) -> Result<Response, Problem> {
    let page = reader.metrics().await?;
    Ok(([(header::CONTENT_TYPE, prometheus_text::CONTENT_TYPE)], page).into_response())
}

/// A group's SIP messages, oldest first
#[utoipa::path(
    get, path = "/groups/{id}/trace", tag = "groups",
    params(("id" = String, Path, description = "The group's ID"), TraceQuery),
    responses((status = 200, body = TracePage, description = "A page")),
)]
async fn trace(
    State(reader): State<Reader>,
    id: Result<Path<String>, PathRejection>,
    query: Result<Query<TraceQuery>, QueryRejection>,
) -> Result<Response, Problem> {
    let TraceQuery { run, party, cursor, limit } = query.map_err(bad_request)?.0;
    let limit = limit.unwrap_or(DEFAULT_LIMIT);
    if !(1..=MAX_LIMIT).contains(&limit) {
        return Err(bad_request(format_args!("limit: expected 1 to {MAX_LIMIT}")));
    }
    render(&reader, &id.map_err(bad_request)?, FileQuery { run, party }, move |trace| {
        let mut rest = trace.after(cursor.unwrap_or(0));
        let items: Vec<_> = rest.by_ref().take(limit).collect();
        let next = items.last().filter(|_| rest.len() > 0).map(|last| last.number.to_string());
        let (total, omitted) = (trace.messages.len(), trace.omitted);
        Ok(Json(TracePage { items, next, total, omitted }).into_response())
    })
    .await
}

/// A group's SIP messages as a file for Wireshark
#[utoipa::path(
    get, path = "/groups/{id}/trace.pcapng", tag = "groups",
    params(("id" = String, Path, description = "The group's ID"), FileQuery),
    responses((status = 200, content_type = "application/x-pcapng", description = "The file")),
)]
async fn pcapng(
    State(reader): State<Reader>,
    id: Result<Path<String>, PathRejection>,
    query: Result<Query<FileQuery>, QueryRejection>,
) -> Result<Response, Problem> {
    let id = id.map_err(bad_request)?.0;
    let name = id.split_once(':').map_or(&*id, |(_, name)| name);
    let name = name.replace(|c: char| !c.is_ascii_alphanumeric() && !"-.".contains(c), "_");
    let headers = [
        (header::CONTENT_TYPE, "application/x-pcapng".into()),
        (header::CONTENT_DISPOSITION, format!("attachment; filename=\"{name}.pcapng\"")),
    ];
    render(&reader, &id, query.map_err(bad_request)?.0, |trace| {
        Ok((headers, trace.pcapng().map_err(failure)?).into_response())
    })
    .await
}

/// Decoding a large trace takes long, so other requests go on meanwhile.
async fn render(
    reader: &Reader,
    id: &str,
    FileQuery { run, party }: FileQuery,
    answer: impl FnOnce(Trace) -> Result<Response, Problem> + Send + 'static,
) -> Result<Response, Problem> {
    let group = id.parse().map_err(|error| bad_request(format_args!("id: {error}")))?;
    // A run is a serial, which has its date in the upper bits.
    let run = run.map(|run| run.parse().map(|serial: u64| Duration::from_millis(serial >> 16)));
    let run = run.transpose().map_err(|_| bad_request("run: expected one from /history/groups"))?;
    let trace = reader.trace(Selection { group, run, party }).await?;
    tokio::task::spawn_blocking(|| answer(trace)).await.map_err(failure)?
}

fn bad_request(detail: impl ToString) -> Problem {
    Problem(StatusCode::BAD_REQUEST, detail.to_string())
}

fn failure(detail: impl ToString) -> Problem {
    Problem(StatusCode::INTERNAL_SERVER_ERROR, detail.to_string())
}

impl From<ReadError> for Problem {
    fn from(error: ReadError) -> Self {
        let status = match error {
            ReadError::Stopped => StatusCode::SERVICE_UNAVAILABLE,
            ReadError::Off => StatusCode::CONFLICT,
        };
        Self(status, error.to_string())
    }
}

impl IntoResponse for Problem {
    fn into_response(self) -> Response {
        let Self(status, detail) = self;
        let body = serde_json::json!({
            "type": "about:blank", "title": status.canonical_reason(), "status": status.as_u16(), "detail": detail,
        });
        (status, [(header::CONTENT_TYPE, "application/problem+json")], body.to_string())
            .into_response()
    }
}
