//! Errors as RFC 9457 has them.

use std::fmt::Display;

use axum::{
    Json,
    body::to_bytes,
    http::{HeaderValue, StatusCode, header},
    response::{IntoResponse, Response},
};
use muster_store::StoreError;
use serde::Serialize;
use utoipa::ToSchema;

use crate::monitor::ReadError;

pub(crate) const MEDIA_TYPE: &str = "application/problem+json";
const WRONG_METHOD: &str = "this route takes only the methods in Allow";
/// More than any of axum's rejections says.
const MAX_DETAIL: usize = 128 * 1024;

pub(crate) type Result<T> = std::result::Result<T, Problem>;

/// Why a request was not served (RFC 9457).
#[derive(Debug, Serialize, ToSchema)]
pub(crate) struct Problem {
    /// Always `about:blank`: the status says what kind of problem it is.
    #[serde(rename = "type")]
    kind: &'static str,
    title: &'static str,
    status: u16,
    /// The cause.
    detail: String,
}

impl Problem {
    pub(crate) fn new(status: StatusCode, detail: impl Display) -> Self {
        let title = status.canonical_reason().unwrap_or_default();
        Self { kind: "about:blank", title, status: status.as_u16(), detail: detail.to_string() }
    }

    /// A parameter or field that cannot be used.
    pub(crate) fn invalid(name: &str, cause: impl Display) -> Self {
        Self::new(StatusCode::BAD_REQUEST, format_args!("{name}: {cause}"))
    }

    pub(crate) fn not_found(detail: impl Display) -> Self {
        Self::new(StatusCode::NOT_FOUND, detail)
    }

    pub(crate) fn conflict(detail: impl Display) -> Self {
        Self::new(StatusCode::CONFLICT, detail)
    }

    pub(crate) fn unavailable(detail: impl Display) -> Self {
        Self::new(StatusCode::SERVICE_UNAVAILABLE, detail)
    }
}

impl From<StoreError> for Problem {
    fn from(error: StoreError) -> Self {
        Self::unavailable(format_args!("the store cannot be read: {error}"))
    }
}

impl From<ReadError> for Problem {
    fn from(error: ReadError) -> Self {
        match error {
            ReadError::Stopped => Self::unavailable(error),
            ReadError::Off => Self::conflict(error),
        }
    }
}

impl IntoResponse for Problem {
    fn into_response(self) -> Response {
        let status = StatusCode::from_u16(self.status).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR);
        let mut response =
            (status, [(header::CONTENT_TYPE, MEDIA_TYPE)], Json(self)).into_response();
        let (name, value) = match status {
            StatusCode::UNAUTHORIZED => (header::WWW_AUTHENTICATE, "Bearer realm=\"muster\""),
            StatusCode::SERVICE_UNAVAILABLE => (header::RETRY_AFTER, "5"),
            _ => return response,
        };
        response.headers_mut().insert(name, HeaderValue::from_static(value));
        response
    }
}

pub(crate) fn wrong_method() -> Problem {
    Problem::new(StatusCode::METHOD_NOT_ALLOWED, WRONG_METHOD)
}

/// Makes a problem of any other error, such as axum's rejections, which are plain text or empty.
pub(crate) async fn from_any_error(response: Response) -> Response {
    let is_problem =
        response.headers().get(header::CONTENT_TYPE).is_some_and(|it| it == MEDIA_TYPE);
    if response.status().as_u16() < 400 || is_problem {
        return response;
    }
    let (head, body) = response.into_parts();
    let text = to_bytes(body, MAX_DETAIL).await.unwrap_or_default();
    let detail = match head.status {
        StatusCode::METHOD_NOT_ALLOWED => WRONG_METHOD.into(),
        StatusCode::NOT_FOUND => "there is no such route; /api/v1/openapi.json lists them".into(),
        _ => String::from_utf8_lossy(&text),
    };
    let mut problem = Problem::new(head.status, detail).into_response();
    problem
        .headers_mut()
        .extend(head.headers.get(header::ALLOW).map(|it| (header::ALLOW, it.clone())));
    problem
}
