//! The HTTP API of the [`Registry`], its description in OpenAPI, the console, and the listener that serves them.

#![forbid(unsafe_code)]

mod access;
mod console;
mod endpoint;
mod limits;
mod listener;
mod problem;
mod routes;

use axum::Router;
use axum::http::StatusCode;
use axum::middleware::from_fn_with_state;
use mcptt_registry::Registry;

pub use crate::access::Access;
pub use crate::limits::Limits;
#[doc(hidden)]
pub use crate::listener::Listener;
use crate::problem::Problem;

/// Every route of the API. `/metrics` serves what is in `metrics`.
pub fn router(registry: Registry, metrics: prometheus::Registry, access: Access, limits: Limits) -> Router {
    let budget = limits::Budget::new(limits);
    let refusal = |status, detail: &'static str| async move || Problem::new(status, detail);
    routes::all(registry, metrics, budget.clone())
        .merge(console::routes())
        .fallback(refusal(StatusCode::NOT_FOUND, "path: no such route; /openapi.json lists them"))
        .method_not_allowed_fallback(refusal(
            StatusCode::METHOD_NOT_ALLOWED,
            "method: not one of those in the Allow header",
        ))
        .layer((from_fn_with_state(access, access::guard), from_fn_with_state(budget, limits::guard)))
}

/// A problem document, for a refusal that is made before any route is reached.
pub fn problem(status: StatusCode, detail: &str) -> String {
    serde_json::json!(Problem::new(status, detail)).to_string()
}
