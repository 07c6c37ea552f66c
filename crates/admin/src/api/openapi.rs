//! The OpenAPI document. Requests are held against it, so it cannot lack a route or a parameter.

use std::sync::LazyLock;

use axum::{
    extract::{Query, Request, State},
    http::{Method, StatusCode},
    middleware::Next,
    response::Response,
};
use serde_json::{Value, json};
use utoipa::OpenApi;

use super::Document;
use crate::problem::{self, Problem, Result};

/// What the handlers say of themselves, and what holds for all of them.
pub(super) static DESCRIPTION: LazyLock<Value> = LazyLock::new(|| {
    let mut document = json!(Document::openapi());
    document["components"]["securitySchemes"] =
        json!({"token": {"type": "http", "scheme": "bearer"}});
    document["security"] = json!([{"token": []}, {}]);
    let problem = json!({
        "description": "A problem (RFC 9457)",
        "content": {problem::MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}},
    });
    let paths = document["paths"].as_object_mut().into_iter().flat_map(|it| it.values_mut());
    for operation in paths.filter_map(Value::as_object_mut).flat_map(|it| it.values_mut()) {
        operation["responses"]["default"] = problem.clone();
    }
    document
});

/// Refuses a parameter that the document does not give the route: it is mostly a slip.
pub(super) async fn check_request(
    State(path): State<&'static str>,
    Query(given): Query<Vec<(String, String)>>,
    request: Request,
    next: Next,
) -> Result<Response> {
    let method = if request.method() == Method::HEAD { &Method::GET } else { request.method() };
    let operation = &DESCRIPTION["paths"][path][method.as_str().to_ascii_lowercase()];
    if operation.is_null() {
        return Err(Problem::new(StatusCode::NOT_IMPLEMENTED, "openapi.json lacks this route"));
    }
    let parameters = operation["parameters"].as_array().into_iter().flatten();
    let known: Vec<_> =
        parameters.filter(|it| it["in"] == "query").filter_map(|it| it["name"].as_str()).collect();
    match given.iter().find(|(name, _)| !known.contains(&name.as_str())) {
        Some((name, _)) if known.is_empty() => {
            Err(Problem::invalid(name, "this takes no parameters"))
        }
        Some((name, _)) => {
            Err(Problem::invalid(name, format_args!("the parameters are {}", known.join(", "))))
        }
        None => Ok(next.run(request).await),
    }
}
