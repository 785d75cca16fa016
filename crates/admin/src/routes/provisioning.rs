//! The provisioning: `/v1/groups`, `/v1/users` and `/v1/bearers`, and all three at once in `/v1/export` and `/v1/import`.

use mcptt_registry::model::{
    Bearer, BearerSettings, Group, GroupSettings, Imported, Page, Paging, Provisioning, User, UserSettings,
    from_json,
};

use crate::endpoint::{Answer, Request, json, no_content, put, query};

/// List the groups
#[utoipa::path(get, path = "/v1/groups", tag = "groups", params(Paging), responses(
    (status = 200, description = "A page of groups, in the order of their IDs", body = Page<Group>),
))]
pub(super) async fn list_groups(Request { registry, uri, .. }: Request) -> Answer {
    json(&registry.groups(&query(&uri)?).await)
}

/// Read a group
#[utoipa::path(get, path = "/v1/groups/{id}", tag = "groups", responses(
    (status = 200, description = "The group", body = Group),
))]
pub(super) async fn get_group(Request { registry, id, .. }: Request) -> Answer {
    json(&registry.group(&id).await?)
}

/// Provision a group, or replace its settings
///
/// The group's calls follow at once, and whoever is no longer a member leaves them.
#[utoipa::path(put, path = "/v1/groups/{id}", tag = "groups", request_body = GroupSettings, responses(
    (status = 200, description = "The settings are replaced", body = Group),
    (status = 201, description = "It is provisioned", body = Group),
))]
pub(super) async fn put_group(Request { registry, id, body, .. }: Request) -> Answer {
    put(registry.put_group(&id, from_json(&body)?).await?)
}

/// Remove a group
///
/// While it has a call, the answer is 409.
#[utoipa::path(delete, path = "/v1/groups/{id}", tag = "groups", responses((status = 204, description = "It is removed")))]
pub(super) async fn remove_group(Request { registry, id, .. }: Request) -> Answer {
    no_content(registry.remove_group(&id).await)
}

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
    no_content(registry.remove_user(&id).await)
}

/// List the bearers
#[utoipa::path(get, path = "/v1/bearers", tag = "bearers", params(Paging), responses(
    (status = 200, description = "A page of bearers, in the order of their TMGIs", body = Page<Bearer>),
))]
pub(super) async fn list_bearers(Request { registry, uri, .. }: Request) -> Answer {
    json(&registry.bearers(&query(&uri)?).await)
}

/// Read a bearer
#[utoipa::path(get, path = "/v1/bearers/{tmgi}", tag = "bearers", responses(
    (status = 200, description = "The bearer", body = Bearer),
))]
pub(super) async fn get_bearer(Request { registry, id, .. }: Request) -> Answer {
    json(&registry.bearer(&id).await?)
}

/// Provision a bearer, or replace its settings
///
/// A conversation goes on if the bearer keeps its subchannel and is reached as before. Others move to unicast.
#[utoipa::path(put, path = "/v1/bearers/{tmgi}", tag = "bearers", request_body = BearerSettings, responses(
    (status = 200, description = "The settings are replaced", body = Bearer),
    (status = 201, description = "It is provisioned", body = Bearer),
))]
pub(super) async fn put_bearer(Request { registry, id, body, .. }: Request) -> Answer {
    put(registry.put_bearer(&id, from_json(&body)?).await?)
}

/// Remove a bearer
#[utoipa::path(delete, path = "/v1/bearers/{tmgi}", tag = "bearers", responses(
    (status = 204, description = "It is removed, and its conversations go on by unicast"),
))]
pub(super) async fn remove_bearer(Request { registry, id, .. }: Request) -> Answer {
    no_content(registry.remove_bearer(&id).await)
}

/// Export the provisioning
#[utoipa::path(get, path = "/v1/export", tag = "provisioning", responses(
    (status = 200, description = "Every group, user and bearer, without the passwords and the keys", body = Provisioning),
))]
pub(super) async fn export(Request { registry, .. }: Request) -> Answer {
    json(&registry.export().await)
}

/// Import provisioning
///
/// Each entry is put as by its own route, all or none. Nothing is removed.
#[utoipa::path(post, path = "/v1/import", tag = "provisioning", request_body = Provisioning, responses(
    (status = 200, description = "All are added or replaced", body = Imported),
))]
pub(super) async fn import(Request { registry, body, .. }: Request) -> Answer {
    json(&registry.import(from_json(&body)?).await?)
}
