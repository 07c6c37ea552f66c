//! Everything that the port serves.

use std::time::Duration;

use axum::{
    Router,
    extract::{DefaultBodyLimit, State},
    http::{StatusCode, header},
    middleware::{from_fn_with_state, map_response},
    response::IntoResponse,
    routing::get,
};
use prometheus_client::encoding::prometheus_text;

use crate::{api, console, guard, nodes, problem, server::Server};

/// A run loop that takes longer than this to answer is not healthy.
const PATIENCE: Duration = Duration::from_secs(2);

pub(crate) fn router(server: &Server) -> Router {
    // What shows or changes this system's state.
    let guarded = api::router()
        .route_layer(from_fn_with_state(server.clone(), nodes::widen))
        .route("/metrics", get(metrics))
        .route_layer(from_fn_with_state(server.clone(), guard::admit))
        .layer(DefaultBodyLimit::disable());
    // Routes that are added from here on need no token.
    let api = guarded
        .layer(map_response(problem::from_any_error))
        // Its errors are plain text.
        .route("/healthz", get(health).fallback(|| async { problem::wrong_method() }))
        .with_state(server.clone());
    // The router that is merged in answers for unknown paths.
    console::routes(server.settings.tiles.as_ref()).merge(api)
}

/// What other nodes may ask. Its answers are about this node alone.
pub(crate) fn for_nodes(server: &Server) -> Router {
    api::router().merge(nodes::own_routes()).with_state(server.clone())
}

async fn metrics(State(server): State<Server>) -> problem::Result<impl IntoResponse> {
    let page = server.sources.monitor.metrics().await?;
    Ok(([(header::CONTENT_TYPE, prometheus_text::CONTENT_TYPE)], page))
}

/// The run loop starts only when every listener is up, so it need only be asked about the store.
async fn health(State(server): State<Server>) -> (StatusCode, String) {
    let failure = server
        .sources
        .engine
        .run(|_, engine| (engine.is_draining(), engine.store_failure().map(String::from)));
    match tokio::time::timeout(PATIENCE, failure).await {
        Ok(Some((true, _))) => (StatusCode::SERVICE_UNAVAILABLE, "draining\n".into()),
        Ok(Some((_, None))) => (StatusCode::OK, "ok\n".into()),
        Ok(Some((_, Some(cause)))) => (
            StatusCode::SERVICE_UNAVAILABLE,
            format!("the store cannot be written, so messages are refused: {cause}\n"),
        ),
        Ok(None) => (StatusCode::SERVICE_UNAVAILABLE, "shutting down\n".into()),
        Err(_) => (StatusCode::SERVICE_UNAVAILABLE, "the server does not answer\n".into()),
    }
}
