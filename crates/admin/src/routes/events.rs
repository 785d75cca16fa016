//! `/v1/events`.

use std::convert::Infallible;

use axum::Extension;
use axum::extract::State;
use axum::http::{HeaderMap, StatusCode};
use axum::response::IntoResponse;
use axum::response::sse::{Event, KeepAlive, Sse};
use futures_util::{StreamExt, stream};
use mcptt_registry::Registry;
use mcptt_registry::model::Id;
use serde::Deserialize;
use utoipa::IntoParams;

use crate::extract::Query;
use crate::limits::Room;
use crate::problem::Problem;

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(super) struct Filter {
    /// Only the events of this call, which need not exist yet.
    call: Option<Id>,
}

/// Follow events
///
/// Server-sent events, each with its type on the `event:` line. A reader that has missed some gets `lagged`.
#[utoipa::path(get, path = "/v1/events", tag = "events",
    params(Filter, ("Last-Event-ID" = Option<u64>, Header, nullable = false, description = "Resume after this event")),
    responses(
        (status = 200, description = "A stream without end", content_type = "text/event-stream", body = String),
        (status = "default", response = Problem),
    ),
)]
pub(super) async fn events(
    State(registry): State<Registry>,
    Extension(room): Extension<Room>,
    Query(filter): Query<Filter>,
    headers: HeaderMap,
) -> Result<impl IntoResponse, Problem> {
    let after = headers.get("last-event-id").filter(|value| !value.is_empty()).map(|value| {
        let id = value.to_str().ok().and_then(|text| text.parse().ok());
        id.ok_or_else(|| {
            Problem::new(StatusCode::UNPROCESSABLE_ENTITY, "Last-Event-ID: must be the id of an event")
        })
    });
    let subscription = registry.subscribe(filter.call.as_ref(), after.transpose()?);
    let events = stream::unfold((subscription, room.seat_reader()?), async |(mut subscription, seat)| {
        let notice = subscription.next().await?;
        Some((
            Event::default().id(notice.id.to_string()).event(notice.name).data(&*notice.data),
            (subscription, seat),
        ))
    });
    // Some clients and proxies show nothing, not even the headers, until the body starts.
    let opening = stream::iter([Event::default().comment("subscribed")]);
    Ok(Sse::new(opening.chain(events).map(Ok::<_, Infallible>)).keep_alive(KeepAlive::default()))
}
