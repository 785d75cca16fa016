//! `/v1/calls/{call}/floor`.

use axum::http::StatusCode;
use axum::response::IntoResponse;
use mcptt_registry::model::{Denial, Floor, Revocation, from_json};

use crate::endpoint::{Answer, Request, json, no_content, or_empty, query};

/// See who talks and who waits
#[utoipa::path(get, path = "/v1/calls/{call}/floor", tag = "floor", responses(
    (status = 200, description = "The floor", body = Floor),
))]
pub(super) async fn get_floor(Request { registry, call, .. }: Request) -> Answer {
    json(&registry.floor(&call).await?)
}

/// Revoke the floor
///
/// The talker loses the floor when it releases it, or after T3. If nobody talks, the answer is 409.
#[utoipa::path(post, path = "/v1/calls/{call}/floor/revoke", tag = "floor", request_body = Revocation, responses(
    (status = 202, description = "The talker has been told to stop"),
))]
pub(super) async fn revoke(Request { registry, call, body, .. }: Request) -> Answer {
    registry.revoke(&call, &from_json(or_empty(&body))?).await?;
    Ok(StatusCode::ACCEPTED.into_response())
}

/// Remove a queued request
#[utoipa::path(delete, path = "/v1/calls/{call}/floor/queue/{id}", tag = "floor", params(Denial), responses(
    (status = 204, description = "The request is removed, and its sender has been sent Floor Deny"),
))]
pub(super) async fn dequeue(Request { registry, call, id, uri, .. }: Request) -> Answer {
    registry.dequeue(&call, &id, query(&uri)?).await?;
    Ok(no_content())
}
