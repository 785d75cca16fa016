//! `/v1/groups`.

use mcptt_registry::model::{Group, GroupSettings, Page, Paging, from_json};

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
    registry.remove_group(&id).await?;
    Ok(no_content())
}
