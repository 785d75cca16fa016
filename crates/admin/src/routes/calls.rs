//! `/v1/calls` and `/v1/overview`.

use axum::Json;
use axum::extract::State;
use axum::http::{StatusCode, header};
use axum::response::IntoResponse;
use mcptt_registry::Registry;
use mcptt_registry::model::{Call, CallPatch, NewCall, Page, Paging, Summary, from_json};

use crate::extract::{Body, Nothing, Path, Query};
use crate::problem::Problem;

/// List the calls
#[utoipa::path(get, path = "/v1/calls", tag = "calls", params(Paging), responses(
    (status = 200, description = "A page of calls, in the order of their IDs", body = Page<Call>),
    (status = "default", response = Problem),
))]
pub(super) async fn list_calls(
    State(registry): State<Registry>,
    Query(paging): Query<Paging>,
) -> Json<Page<Call>> {
    Json(registry.calls(&paging).await)
}

/// List the calls with their floors, and without their participants
#[utoipa::path(get, path = "/v1/overview", tag = "calls", params(Paging), responses(
    (status = 200, description = "A page of calls, in the order of their IDs", body = Page<Summary>),
    (status = "default", response = Problem),
))]
pub(super) async fn overview(
    State(registry): State<Registry>,
    Query(paging): Query<Paging>,
) -> Json<Page<Summary>> {
    Json(registry.overview(&paging).await)
}

/// Create a call
#[utoipa::path(post, path = "/v1/calls", tag = "calls", request_body = NewCall, responses(
    (status = 201, description = "The call has started", body = Call),
    (status = "default", response = Problem),
))]
pub(super) async fn create_call(
    State(registry): State<Registry>,
    _: Query<Nothing>,
    body: Body,
) -> Result<impl IntoResponse, Problem> {
    let call = registry.create_call(from_json(body.or_empty())?).await?;
    Ok((StatusCode::CREATED, [(header::LOCATION, format!("/v1/calls/{}", call.id()))], Json(call)))
}

/// Read a call
#[utoipa::path(get, path = "/v1/calls/{call}", tag = "calls", responses(
    (status = 200, description = "The call", body = Call),
    (status = "default", response = Problem),
))]
pub(super) async fn get_call(
    State(registry): State<Registry>,
    Path(call): Path<String>,
    _: Query<Nothing>,
) -> Result<Json<Call>, Problem> {
    Ok(Json(registry.call(&call).await?))
}

/// Change a call's urgency, policy or bearers
#[utoipa::path(patch, path = "/v1/calls/{call}", tag = "calls",
    request_body(content((CallPatch = "application/merge-patch+json"), (CallPatch = "application/json"))),
    responses((status = 200, description = "The changed call", body = Call), (status = "default", response = Problem)),
)]
pub(super) async fn patch_call(
    State(registry): State<Registry>,
    Path(call): Path<String>,
    _: Query<Nothing>,
    Body(body): Body,
) -> Result<Json<Call>, Problem> {
    Ok(Json(registry.patch_call(&call, &CallPatch::from_json(&body)?).await?))
}

/// End a call
#[utoipa::path(delete, path = "/v1/calls/{call}", tag = "calls", responses(
    (status = 204, description = "The call has ended"),
    (status = "default", response = Problem),
))]
pub(super) async fn release_call(
    State(registry): State<Registry>,
    Path(call): Path<String>,
    _: Query<Nothing>,
) -> Result<StatusCode, Problem> {
    registry.release_call(&call).await?;
    Ok(StatusCode::NO_CONTENT)
}
