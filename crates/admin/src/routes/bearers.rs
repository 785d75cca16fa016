//! `/v1/bearers`.

use mcptt_registry::model::{Bearer, BearerSettings, Page, Paging, from_json};

use crate::endpoint::{Answer, Request, json, no_content, put, query};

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
    registry.remove_bearer(&id).await?;
    Ok(no_content())
}
