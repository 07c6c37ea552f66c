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

/// The run loop starts only when every listener is up, so it need only be asked about the store.
async fn health(State(server): State<Handle>) -> (StatusCode, String) {
    match tokio::time::timeout(
        PATIENCE,
        server.with_engine(|_, engine| engine.store_failure().map(String::from)),
    )
    .await
    {
        Ok(Some(None)) => (StatusCode::OK, "ok\n".into()),
        Ok(Some(Some(cause))) => (
            StatusCode::SERVICE_UNAVAILABLE,
            format!("the store cannot be written, so messages are refused: {cause}\n"),
        ),
        Ok(None) => (StatusCode::SERVICE_UNAVAILABLE, "shutting down\n".into()),
        Err(_) => (StatusCode::SERVICE_UNAVAILABLE, "the server does not answer\n".into()),
    }
}
