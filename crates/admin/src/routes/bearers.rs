//! `/v1/bearers`.

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use mcptt_registry::Registry;
use mcptt_registry::model::{Bearer, BearerSettings, Page, Paging, from_json};

use super::answer_put;
use crate::extract::{Body, Nothing, Path, Query};
use crate::problem::Problem;

/// List the bearers
#[utoipa::path(get, path = "/v1/bearers", tag = "bearers", params(Paging), responses(
    (status = 200, description = "A page of bearers, in the order of their TMGIs", body = Page<Bearer>),
    (status = "default", response = Problem),
))]
pub(super) async fn list_bearers(
    State(registry): State<Registry>,
    Query(paging): Query<Paging>,
) -> Json<Page<Bearer>> {
    Json(registry.bearers(&paging).await)
}

/// Read a bearer
#[utoipa::path(get, path = "/v1/bearers/{tmgi}", tag = "bearers", responses(
    (status = 200, description = "The bearer", body = Bearer),
    (status = "default", response = Problem),
))]
pub(super) async fn get_bearer(
    State(registry): State<Registry>,
    Path(tmgi): Path<String>,
    _: Query<Nothing>,
) -> Result<Json<Bearer>, Problem> {
    Ok(Json(registry.bearer(&tmgi).await?))
}

/// Provision a bearer, or replace its settings
///
/// A conversation goes on if the bearer keeps its subchannel and is reached as before. Others move to unicast.
#[utoipa::path(put, path = "/v1/bearers/{tmgi}", tag = "bearers", request_body = BearerSettings, responses(
    (status = 200, description = "The settings are replaced", body = Bearer),
    (status = 201, description = "It is provisioned", body = Bearer),
    (status = "default", response = Problem),
))]
pub(super) async fn put_bearer(
    State(registry): State<Registry>,
    Path(tmgi): Path<String>,
    _: Query<Nothing>,
    Body(body): Body,
) -> Result<(StatusCode, Json<Bearer>), Problem> {
    Ok(answer_put(registry.put_bearer(&tmgi, from_json(&body)?).await?))
}

/// Remove a bearer
#[utoipa::path(delete, path = "/v1/bearers/{tmgi}", tag = "bearers", responses(
    (status = 204, description = "It is removed, and its conversations go on by unicast"),
    (status = "default", response = Problem),
))]
pub(super) async fn remove_bearer(
    State(registry): State<Registry>,
    Path(tmgi): Path<String>,
    _: Query<Nothing>,
) -> Result<StatusCode, Problem> {
    registry.remove_bearer(&tmgi).await?;
    Ok(StatusCode::NO_CONTENT)
}
