//! The admin port.

use std::{io, time::Duration};

use axum::{Router, extract::State, http::StatusCode, routing::get};
use tokio::net::TcpListener;

use crate::server::Handle;

/// A run loop that takes longer than this to answer is not healthy.
const PATIENCE: Duration = Duration::from_secs(2);

pub(crate) async fn serve(listener: TcpListener, server: Handle) -> io::Result<()> {
    axum::serve(listener, Router::new().route("/healthz", get(health)).with_state(server)).await
}

/// The run loop starts only when every listener is up, so its answer is the whole check.
async fn health(State(server): State<Handle>) -> (StatusCode, &'static str) {
    match tokio::time::timeout(PATIENCE, server.with_engine(|_, _| ())).await {
        Ok(Some(())) => (StatusCode::OK, "ok\n"),
        Ok(None) => (StatusCode::SERVICE_UNAVAILABLE, "shutting down\n"),
        Err(_) => (StatusCode::SERVICE_UNAVAILABLE, "the server does not answer\n"),
    }
}
