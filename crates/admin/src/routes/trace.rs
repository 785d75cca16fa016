//! `/v1/calls/{call}/trace`.

use axum::http::header;
use axum::response::IntoResponse;
use mcptt_registry::model::{Page, TracedMessage};
use serde::Deserialize;
use utoipa::{IntoParams, ToSchema};

use crate::endpoint::{Answer, Request, json, query, typed};
use crate::problem::Problem;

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
