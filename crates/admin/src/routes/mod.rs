//! The routes. Each is declared once, for both the router and the OpenAPI document.

mod bearers;
mod calls;
mod events;
mod floor;
mod groups;
mod nodes;
mod participants;
mod provisioning;
mod service;
mod trace;
mod users;

use std::sync::Arc;

use axum::extract::{Request, State};
use axum::http::StatusCode;
use axum::{Extension, Json, Router};
use mcptt_registry::Registry;
use utoipa::OpenApi;
use utoipa::openapi::path::ParameterIn;
use utoipa::openapi::security::{Http, HttpAuthScheme, SecurityScheme};
use utoipa::openapi::{Ref, RefOr};
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

use crate::problem::Problem;

#[derive(OpenApi)]
#[openapi(
    info(
        title = "mcptt",
        description = "The calls, groups, users and MBMS bearers of an MCPTT server. One on loopback may have no token."
    ),
    components(responses(Problem)),
    security((), ("token" = []))
)]
struct Document;

pub(crate) fn all(registry: Registry, metrics: prometheus::Registry) -> Router {
    let (router, mut document) = OpenApiRouter::with_openapi(Document::openapi())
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
        .routes(routes!(trace::get_trace))
        .routes(routes!(calls::overview))
        .routes(routes!(groups::list_groups))
        .routes(routes!(groups::get_group, groups::put_group, groups::remove_group))
        .routes(routes!(users::list_users))
        .routes(routes!(users::get_user, users::put_user, users::remove_user))
        .routes(routes!(provisioning::export))
        .routes(routes!(provisioning::import))
        .routes(routes!(bearers::list_bearers))
        .routes(routes!(bearers::get_bearer, bearers::put_bearer, bearers::remove_bearer))
        .routes(routes!(nodes::list_nodes))
        .routes(routes!(nodes::get_node, nodes::remove_node))
        .routes(routes!(events::events))
        .routes(routes!(service::healthz))
        .routes(routes!(service::readyz))
        .routes(routes!(service::metrics))
        .routes(routes!(service::openapi))
        .split_for_parts();
    describe_paths(&mut document);
    mark_optional_bodies(&mut document);
    let scheme = SecurityScheme::Http(Http::new(HttpAuthScheme::Bearer));
    document.components.get_or_insert_default().add_security_scheme("token", scheme);
    let fresh = axum::middleware::map_request_with_state(registry.clone(), catch_up);
    router.layer((fresh, Extension(Arc::new(document)), Extension(metrics))).with_state(registry)
}

/// In a cluster, a request sees every change that any node has answered before it. If it cannot, a change is refused, lest
/// a 404 pass for a removal. Reads and the floor need no etcd.
async fn catch_up(State(registry): State<Registry>, request: Request) -> Result<Request, Problem> {
    let Some(path) = request.uri().path().strip_prefix("/v1/") else { return Ok(request) };
    let is_floor = path.split('/').nth(2) == Some("floor");
    match registry.catch_up().await {
        Err(error) if !request.method().is_safe() && !is_floor => Err(error.into()),
        _ => Ok(request),
    }
}

/// Handlers take the parts of a path as text, so that a malformed one is not found rather than unreadable.
fn describe_paths(document: &mut utoipa::openapi::OpenApi) {
    let operations = document
        .paths
        .paths
        .values_mut()
        .flat_map(|it| [&mut it.get, &mut it.put, &mut it.post, &mut it.patch, &mut it.delete]);
    for parameter in operations.flatten().flat_map(|operation| operation.parameters.iter_mut().flatten()) {
        if let RefOr::T(parameter) = parameter
            && parameter.parameter_in == ParameterIn::Path
        {
            parameter.schema =
                Some(Ref::from_schema_name(if parameter.name == "tmgi" { "Tmgi" } else { "Id" }).into());
        }
    }
}

/// The macro could only make them nullable, which they are not.
fn mark_optional_bodies(document: &mut utoipa::openapi::OpenApi) {
    for (_, item) in document.paths.paths.iter_mut().filter(|(path, _)| path.starts_with("/v1/calls")) {
        if let Some(RefOr::T(body)) = item.post.as_mut().and_then(|post| post.request_body.as_mut()) {
            body.required = None;
        }
    }
}

fn answer_put<T>((document, is_new): (T, bool)) -> (StatusCode, Json<T>) {
    (if is_new { StatusCode::CREATED } else { StatusCode::OK }, Json(document))
}
