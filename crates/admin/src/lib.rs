//! The HTTP API: a thin front door to the [`Registry`], its description in OpenAPI, and the console.

#![forbid(unsafe_code)]

mod access;
mod console;
mod extract;
mod problem;
mod routes;

use axum::Router;
use axum::extract::DefaultBodyLimit;
use axum::http::StatusCode;
use mcptt_registry::Registry;

pub use crate::access::Access;
use crate::problem::Problem;

/// Every route of the API. `/metrics` serves what is in `metrics`.
pub fn router(registry: Registry, metrics: prometheus::Registry, access: Access) -> Router {
    routes::all(registry, metrics)
        .merge(console::routes())
        .fallback(async || {
            Problem::new(StatusCode::NOT_FOUND, "path: no such route; /openapi.json lists them")
        })
        .method_not_allowed_fallback(async || {
            Problem::new(StatusCode::METHOD_NOT_ALLOWED, "method: not one of those in the Allow header")
        })
        .layer(DefaultBodyLimit::max(extract::MAX_BODY))
        .layer(axum::middleware::from_fn_with_state(access, access::guard))
}
