//! The HTTP API: a thin front door to the [`Registry`], its description in OpenAPI, and the console.

#![forbid(unsafe_code)]

mod access;
mod console;
mod extract;
mod limits;
mod problem;
mod routes;

use axum::extract::DefaultBodyLimit;
use axum::http::StatusCode;
use axum::{Extension, Router};
use mcptt_registry::Registry;

pub use crate::access::Access;
pub use crate::limits::Limits;
use crate::problem::Problem;

/// Every route of the API. `/metrics` serves what is in `metrics`.
pub fn router(registry: Registry, metrics: prometheus::Registry, access: Access, limits: Limits) -> Router {
    let room = limits::Room::new(limits);
    routes::all(registry, metrics)
        .merge(console::routes())
        .fallback(async || {
            Problem::new(StatusCode::NOT_FOUND, "path: no such route; /openapi.json lists them")
        })
        .method_not_allowed_fallback(async || {
            Problem::new(StatusCode::METHOD_NOT_ALLOWED, "method: not one of those in the Allow header")
        })
        .layer((
            axum::middleware::from_fn_with_state(room.clone(), limits::guard),
            Extension(room),
            DefaultBodyLimit::disable(),
        ))
        .layer(axum::middleware::from_fn_with_state(access, access::guard))
}

/// A problem document, for a refusal that is made before any route is reached.
pub fn problem(status: StatusCode, detail: &str) -> String {
    serde_json::json!(Problem::new(status, detail)).to_string()
}
