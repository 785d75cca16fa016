//! `/v1/calls/{call}/trace`.

use axum::Json;
use axum::extract::State;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use mcptt_registry::Registry;
use mcptt_registry::model::{Page, TracedMessage};
use serde::Deserialize;
use utoipa::{IntoParams, ToSchema};

use crate::extract::{Path, Query};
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
    (status = "default", response = Problem),
))]
pub(super) async fn get_trace(
    State(registry): State<Registry>,
    Path(call): Path<String>,
    Query(Selection { format, after }): Query<Selection>,
) -> Result<Response, Problem> {
    let trace = registry.trace(&call, after).await?;
    Ok(match format {
        Format::Json => Json(trace.messages()).into_response(),
        Format::Pcap => {
            let capture = trace.pcap().map_err(|error| {
                Problem::new(StatusCode::INTERNAL_SERVER_ERROR, format!("trace: {error}"))
            })?;
            // The call exists, so its name is an ID, which needs no quoting.
            let name = format!("attachment; filename=\"{call}.pcap\"");
            (
                [
                    (header::CONTENT_TYPE, "application/vnd.tcpdump.pcap"),
                    (header::CONTENT_DISPOSITION, &name),
                ],
                capture,
            )
                .into_response()
        }
    })
}
