//! The HTTP API: a thin front door to the [`Registry`], and its description in OpenAPI.

#![forbid(unsafe_code)]

mod extract;
mod problem;
mod routes;

use axum::Router;
use axum::extract::DefaultBodyLimit;
use axum::http::StatusCode;
use mcptt_registry::Registry;

use crate::problem::Problem;

/// Every route of the API. `/metrics` serves what is in `metrics`.
pub fn router(registry: Registry, metrics: prometheus::Registry) -> Router {
    routes::all(registry, metrics)
        .fallback(async || {
            Problem::new(StatusCode::NOT_FOUND, "path: no such route; /openapi.json lists them")
        })
        .method_not_allowed_fallback(async || {
            Problem::new(StatusCode::METHOD_NOT_ALLOWED, "method: not one of those in the Allow header")
        })
        .layer(DefaultBodyLimit::max(extract::MAX_BODY))
}
