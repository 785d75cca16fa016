//! `/v1/calls/{call}/floor`.

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use mcptt_registry::Registry;
use mcptt_registry::model::{Denial, Floor, Revocation, from_json};

use crate::extract::{Body, Nothing, Path, Query};
use crate::problem::Problem;

/// See who talks and who waits
#[utoipa::path(get, path = "/v1/calls/{call}/floor", tag = "floor", responses(
    (status = 200, description = "The floor", body = Floor),
    (status = "default", response = Problem),
))]
pub(super) async fn get_floor(
    State(registry): State<Registry>,
    Path(call): Path<String>,
    _: Query<Nothing>,
) -> Result<Json<Floor>, Problem> {
    Ok(Json(registry.floor(&call).await?))
}

/// Revoke the floor
///
/// The talker loses the floor when it releases it, or after T3. If nobody talks, the answer is 409.
#[utoipa::path(post, path = "/v1/calls/{call}/floor/revoke", tag = "floor", request_body = Revocation, responses(
    (status = 202, description = "The talker has been told to stop"),
    (status = "default", response = Problem),
))]
pub(super) async fn revoke(
    State(registry): State<Registry>,
    Path(call): Path<String>,
    _: Query<Nothing>,
    body: Body,
) -> Result<StatusCode, Problem> {
    registry.revoke(&call, &from_json(body.or_empty())?).await?;
    Ok(StatusCode::ACCEPTED)
}

/// Remove a queued request
#[utoipa::path(delete, path = "/v1/calls/{call}/floor/queue/{id}", tag = "floor", params(Denial), responses(
    (status = 204, description = "The request is removed, and its sender has been sent Floor Deny"),
    (status = "default", response = Problem),
))]
pub(super) async fn dequeue(
    State(registry): State<Registry>,
    Path((call, id)): Path<(String, String)>,
    Query(denial): Query<Denial>,
) -> Result<StatusCode, Problem> {
    registry.dequeue(&call, &id, denial).await?;
    Ok(StatusCode::NO_CONTENT)
}
