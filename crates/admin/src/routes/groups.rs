//! `/v1/groups`.

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use mcptt_registry::Registry;
use mcptt_registry::model::{Group, GroupSettings, Page, Paging, from_json};

use super::answer_put;
use crate::extract::{Body, Nothing, Path, Query};
use crate::problem::Problem;

/// List the groups
#[utoipa::path(get, path = "/v1/groups", tag = "groups", params(Paging), responses(
    (status = 200, description = "A page of groups, in the order of their IDs", body = Page<Group>),
    (status = "default", response = Problem),
))]
pub(super) async fn list_groups(
    State(registry): State<Registry>,
    Query(paging): Query<Paging>,
) -> Json<Page<Group>> {
    Json(registry.groups(&paging).await)
}

/// Read a group
#[utoipa::path(get, path = "/v1/groups/{id}", tag = "groups", responses(
    (status = 200, description = "The group", body = Group),
    (status = "default", response = Problem),
))]
pub(super) async fn get_group(
    State(registry): State<Registry>,
    Path(id): Path<String>,
    _: Query<Nothing>,
) -> Result<Json<Group>, Problem> {
    Ok(Json(registry.group(&id).await?))
}

/// Provision a group, or replace its settings
///
/// Its calls follow at once, and whoever is no longer a member leaves them.
#[utoipa::path(put, path = "/v1/groups/{id}", tag = "groups", request_body = GroupSettings, responses(
    (status = 200, description = "The settings are replaced", body = Group),
    (status = 201, description = "It is provisioned", body = Group),
    (status = "default", response = Problem),
))]
pub(super) async fn put_group(
    State(registry): State<Registry>,
    Path(id): Path<String>,
    _: Query<Nothing>,
    Body(body): Body,
) -> Result<(StatusCode, Json<Group>), Problem> {
    Ok(answer_put(registry.put_group(&id, from_json(&body)?).await?))
}

/// Remove a group
///
/// While it has a call, the answer is 409.
#[utoipa::path(delete, path = "/v1/groups/{id}", tag = "groups", responses(
    (status = 204, description = "It is removed"),
    (status = "default", response = Problem),
))]
pub(super) async fn remove_group(
    State(registry): State<Registry>,
    Path(id): Path<String>,
    _: Query<Nothing>,
) -> Result<StatusCode, Problem> {
    registry.remove_group(&id).await?;
    Ok(StatusCode::NO_CONTENT)
}
