//! The routes about the server itself. They hold no personal data.

use std::sync::Arc;

use axum::extract::State;
use axum::http::{StatusCode, header};
use axum::response::IntoResponse;
use axum::{Extension, Json};
use mcptt_registry::Registry;
use prometheus::TextEncoder;
use utoipa::openapi::OpenApi;

use crate::problem::Problem;

/// Check that the server is alive
#[utoipa::path(get, path = "/healthz", tag = "service", responses(
    (status = 200, description = "Every worker is running", body = String),
    (status = 503, response = Problem),
))]
pub(super) async fn healthz(State(registry): State<Registry>) -> Result<&'static str, Problem> {
    verdict(registry.is_healthy(), "server: a worker has stopped")
}

/// Check that the server takes calls
#[utoipa::path(get, path = "/readyz", tag = "service", responses(
    (status = 200, description = "It is alive and not shutting down", body = String),
    (status = 503, response = Problem),
))]
pub(super) async fn readyz(State(registry): State<Registry>) -> Result<&'static str, Problem> {
    verdict(registry.is_ready(), "server: it is shutting down, or a worker has stopped")
}

fn verdict(is_well: bool, otherwise: &str) -> Result<&'static str, Problem> {
    if is_well { Ok("ok\n") } else { Err(Problem::new(StatusCode::SERVICE_UNAVAILABLE, otherwise)) }
}

/// Scrape the metrics
#[utoipa::path(get, path = "/metrics", tag = "service", responses(
    (status = 200, description = "The Prometheus text format", body = String),
))]
pub(super) async fn metrics(
    Extension(metrics): Extension<prometheus::Registry>,
) -> Result<impl IntoResponse, Problem> {
    let text = TextEncoder.encode_to_string(&metrics.gather());
    let text =
        text.map_err(|error| Problem::new(StatusCode::INTERNAL_SERVER_ERROR, format!("metrics: {error}")))?;
    Ok(([(header::CONTENT_TYPE, prometheus::TEXT_FORMAT)], text))
}

/// Read this description
#[utoipa::path(get, path = "/openapi.json", tag = "service", responses(
    (status = 200, description = "The OpenAPI document", body = Object),
))]
pub(super) async fn openapi(Extension(document): Extension<Arc<OpenApi>>) -> Json<Arc<OpenApi>> {
    Json(document)
}
