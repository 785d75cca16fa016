//! `/v1/calls/{call}/floor`, and the floor's messages in `/v1/calls/{call}/trace`.

use axum::http::{StatusCode, header};
use axum::response::IntoResponse;
use mcptt_registry::model::{Denial, Floor, Page, Revocation, TracedMessage, from_json};
use serde::Deserialize;
use utoipa::{IntoParams, ToSchema};

use crate::endpoint::{Answer, Request, json, no_content, or_empty, query, typed};
use crate::problem::Problem;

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
    no_content(registry.dequeue(&call, &id, query(&uri)?).await)
}

#[derive(Default, Deserialize, IntoParams)]
#[serde(default, deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(super) struct Selection {
    #[param(inline)]
    format: Format,
    /// Only what has followed the message with this `number`.
    #[param(maximum = 9_007_199_254_740_991_u64)]
    after: u64,
}

#[derive(Default, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
enum Format {
    #[default]
    Json,
    Pcap,
}

/// Read a call's latest floor messages
#[utoipa::path(get, path = "/v1/calls/{call}/trace", tag = "floor", params(Selection), responses(
    (status = 200, description = "Oldest first",
        content((Page<TracedMessage> = "application/json"), (String = "application/vnd.tcpdump.pcap"))),
))]
pub(super) async fn get_trace(Request { registry, call, uri, .. }: Request) -> Answer {
    let Selection { format, after } = query(&uri)?;
    let trace = registry.trace(&call, after).await?;
    match format {
        Format::Json => json(&trace.messages()),
        Format::Pcap => {
            let capture = trace.pcap().map_err(|error| Problem::internal("trace", &error))?;
            // The call exists, so its name is an ID, which needs no quoting.
            let name = [(header::CONTENT_DISPOSITION, format!("attachment; filename=\"{call}.pcap\""))];
            Ok((name, typed("application/vnd.tcpdump.pcap", capture.into())).into_response())
        }
    }
}
