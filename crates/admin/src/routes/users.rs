//! `/v1/users`.

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use mcptt_registry::Registry;
use mcptt_registry::model::{Page, Paging, User, UserSettings, from_json};

use super::answer_put;
use crate::extract::{Body, Nothing, Path, Query};
use crate::problem::Problem;

/// List the users
#[utoipa::path(get, path = "/v1/users", tag = "users", params(Paging), responses(
    (status = 200, description = "A page of users, in the order of their IDs", body = Page<User>),
    (status = "default", response = Problem),
))]
pub(super) async fn list_users(
    State(registry): State<Registry>,
    Query(paging): Query<Paging>,
) -> Json<Page<User>> {
    Json(registry.users(&paging).await)
}

/// Read a user
#[utoipa::path(get, path = "/v1/users/{id}", tag = "users", responses(
    (status = 200, description = "The user", body = User),
    (status = "default", response = Problem),
))]
pub(super) async fn get_user(
    State(registry): State<Registry>,
    Path(id): Path<String>,
    _: Query<Nothing>,
) -> Result<Json<User>, Problem> {
    Ok(Json(registry.user(&id).await?))
}

/// Provision a user, or replace its settings
#[utoipa::path(put, path = "/v1/users/{id}", tag = "users", request_body = UserSettings, responses(
    (status = 200, description = "The settings are replaced", body = User),
    (status = 201, description = "It is provisioned", body = User),
    (status = "default", response = Problem),
))]
pub(super) async fn put_user(
    State(registry): State<Registry>,
    Path(id): Path<String>,
    _: Query<Nothing>,
    Body(body): Body,
) -> Result<(StatusCode, Json<User>), Problem> {
    Ok(answer_put(registry.put_user(&id, from_json(&body)?).await?))
}

/// Remove a user
#[utoipa::path(delete, path = "/v1/users/{id}", tag = "users", responses(
    (status = 204, description = "It is removed"),
    (status = "default", response = Problem),
))]
pub(super) async fn remove_user(
    State(registry): State<Registry>,
    Path(id): Path<String>,
    _: Query<Nothing>,
) -> Result<StatusCode, Problem> {
    registry.remove_user(&id).await?;
    Ok(StatusCode::NO_CONTENT)
}
