//! `/v1/users`.

use mcptt_registry::model::{Page, Paging, User, UserSettings, from_json};

use crate::endpoint::{Answer, Request, json, no_content, put, query};

/// List the users
#[utoipa::path(get, path = "/v1/users", tag = "users", params(Paging), responses(
    (status = 200, description = "A page of users, in the order of their IDs", body = Page<User>),
))]
pub(super) async fn list_users(Request { registry, uri, .. }: Request) -> Answer {
    json(&registry.users(&query(&uri)?).await)
}

/// Read a user
#[utoipa::path(get, path = "/v1/users/{id}", tag = "users", responses(
    (status = 200, description = "The user", body = User),
))]
pub(super) async fn get_user(Request { registry, id, .. }: Request) -> Answer {
    json(&registry.user(&id).await?)
}

/// Provision a user, or replace its settings
#[utoipa::path(put, path = "/v1/users/{id}", tag = "users", request_body = UserSettings, responses(
    (status = 200, description = "The settings are replaced", body = User),
    (status = 201, description = "It is provisioned", body = User),
))]
pub(super) async fn put_user(Request { registry, id, body, .. }: Request) -> Answer {
    put(registry.put_user(&id, from_json(&body)?).await?)
}

/// Remove a user
#[utoipa::path(delete, path = "/v1/users/{id}", tag = "users", responses((status = 204, description = "It is removed")))]
pub(super) async fn remove_user(Request { registry, id, .. }: Request) -> Answer {
    registry.remove_user(&id).await?;
    Ok(no_content())
}
