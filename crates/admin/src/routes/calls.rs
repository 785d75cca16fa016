//! `/v1/calls` and `/v1/overview`.

use axum::http::{StatusCode, header};
use axum::response::IntoResponse;
use mcptt_registry::model::{Call, CallPatch, NewCall, Page, Paging, Summary, from_json};

use crate::endpoint::{Answer, Request, json, no_content, or_empty, query};

/// List the calls
#[utoipa::path(get, path = "/v1/calls", tag = "calls", params(Paging), responses(
    (status = 200, description = "A page of calls, in the order of their IDs", body = Page<Call>),
))]
pub(super) async fn list_calls(Request { registry, uri, .. }: Request) -> Answer {
    json(&registry.calls(&query(&uri)?).await)
}

/// List the calls with their floors, and without their participants
#[utoipa::path(get, path = "/v1/overview", tag = "calls", params(Paging), responses(
    (status = 200, description = "A page of calls, in the order of their IDs", body = Page<Summary>),
))]
pub(super) async fn overview(Request { registry, uri, .. }: Request) -> Answer {
    json(&registry.overview(&query(&uri)?).await)
}

/// Create a call
#[utoipa::path(post, path = "/v1/calls", tag = "calls", request_body = NewCall, responses(
    (status = 201, description = "The call has started", body = Call),
))]
pub(super) async fn create_call(Request { registry, body, .. }: Request) -> Answer {
    let created = registry.create_call(from_json(or_empty(&body))?).await?;
    let location = [(header::LOCATION, format!("/v1/calls/{}", created.id()))];
    Ok((StatusCode::CREATED, location, json(&created)?).into_response())
}

/// Read a call
#[utoipa::path(get, path = "/v1/calls/{call}", tag = "calls", responses(
    (status = 200, description = "The call", body = Call),
))]
pub(super) async fn get_call(Request { registry, call, .. }: Request) -> Answer {
    json(&registry.call(&call).await?)
}

/// Change a call's urgency, policy or bearers
#[utoipa::path(patch, path = "/v1/calls/{call}", tag = "calls",
    request_body(content((CallPatch = "application/merge-patch+json"), (CallPatch = "application/json"))),
    responses((status = 200, description = "The changed call", body = Call)),
)]
pub(super) async fn patch_call(Request { registry, call, body, .. }: Request) -> Answer {
    json(&registry.patch_call(&call, &CallPatch::from_json(&body)?).await?)
}

/// End a call
#[utoipa::path(delete, path = "/v1/calls/{call}", tag = "calls", responses(
    (status = 204, description = "The call has ended"),
))]
pub(super) async fn release_call(Request { registry, call, .. }: Request) -> Answer {
    no_content(registry.release_call(&call).await)
}
