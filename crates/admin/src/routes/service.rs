//! The routes about the server itself. They hold no personal data.

use axum::http::StatusCode;
use axum::response::IntoResponse;
use prometheus::TextEncoder;

use crate::endpoint::{Answer, Request, typed};
use crate::problem::Problem;

/// Check that the server is alive
#[utoipa::path(get, path = "/healthz", tag = "service", responses(
    (status = 200, description = "Every worker is running", body = String),
    (status = 503, response = Problem),
))]
pub(super) async fn healthz(Request { registry, .. }: Request) -> Answer {
    verdict(registry.is_healthy(), "server: a worker has stopped")
}

/// Check that the server takes calls
#[utoipa::path(get, path = "/readyz", tag = "service", responses(
    (status = 200, description = "It is alive and not shutting down", body = String),
    (status = 503, response = Problem),
))]
pub(super) async fn readyz(Request { registry, .. }: Request) -> Answer {
    verdict(registry.is_ready(), "server: it is shutting down, or a worker has stopped")
}

fn verdict(is_well: bool, otherwise: &str) -> Answer {
    if is_well {
        Ok("ok\n".into_response())
    } else {
        Err(Problem::new(StatusCode::SERVICE_UNAVAILABLE, otherwise))
    }
}

/// Scrape the metrics
#[utoipa::path(get, path = "/metrics", tag = "service", responses(
    (status = 200, description = "The Prometheus text format", body = String),
))]
pub(super) async fn metrics(Request { shared, .. }: Request) -> Answer {
    let text = TextEncoder.encode_to_string(&shared.metrics.gather());
    Ok(typed(prometheus::TEXT_FORMAT, text.map_err(|error| Problem::internal("metrics", &error))?.into()))
}

/// Read this description
#[utoipa::path(get, path = "/openapi.json", tag = "service", responses(
    (status = 200, description = "The OpenAPI document", body = Object),
))]
pub(super) async fn openapi(Request { shared, .. }: Request) -> Answer {
    Ok(typed("application/json", shared.document.clone()))
}
