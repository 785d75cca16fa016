//! The routes. Each is declared once, for both the router and the OpenAPI document.

mod bearers;
mod calls;
mod events;
mod floor;
mod participants;
mod service;

use std::sync::Arc;

use axum::{Extension, Router};
use mcptt_registry::Registry;
use utoipa::OpenApi;
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use crate::problem::Problem;

#[derive(OpenApi)]
#[openapi(
    info(
        title = "mcptt",
        description = "Calls, participants, the floor and the MBMS bearers of an MCPTT server."
    ),
    components(responses(Problem))
)]
struct Document;

pub(crate) fn all(registry: Registry, metrics: prometheus::Registry) -> Router {
    let (router, document) = OpenApiRouter::with_openapi(Document::openapi())
        .routes(routes!(calls::list_calls, calls::create_call))
        .routes(routes!(calls::get_call, calls::patch_call, calls::release_call))
        .routes(routes!(participants::list_participants))
        .routes(routes!(
            participants::get_participant,
            participants::put_participant,
            participants::remove_participant
        ))
        .routes(routes!(participants::start_listening, participants::stop_listening))
        .routes(routes!(floor::get_floor))
        .routes(routes!(floor::revoke))
        .routes(routes!(floor::dequeue))
        .routes(routes!(bearers::list_bearers))
        .routes(routes!(bearers::get_bearer, bearers::put_bearer, bearers::remove_bearer))
        .routes(routes!(events::events))
        .routes(routes!(service::healthz))
        .routes(routes!(service::readyz))
        .routes(routes!(service::metrics))
        .routes(routes!(service::openapi))
        .split_for_parts();
    router.layer(Extension(Arc::new(document))).layer(Extension(metrics)).with_state(registry)
}
