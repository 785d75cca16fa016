//! `/v1/events`.

use std::convert::Infallible;

use axum::http::StatusCode;
use axum::response::IntoResponse;
use axum::response::sse::{Event, KeepAlive, Sse};
use futures_util::{StreamExt, stream};
use mcptt_registry::model::Id;
use serde::Deserialize;
use utoipa::IntoParams;

use crate::endpoint::{Answer, Request, query};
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
    ),
)]
pub(super) async fn events(Request { registry, shared, uri, headers, .. }: Request) -> Answer {
    let filter: Filter = query(&uri)?;
    let after = headers.get("last-event-id").filter(|value| !value.is_empty()).map(|value| {
        let after = value.to_str().ok().and_then(|text| text.parse().ok());
        after.ok_or_else(|| {
            Problem::new(StatusCode::UNPROCESSABLE_ENTITY, "Last-Event-ID: must be the id of an event")
        })
    });
    let subscription = registry.subscribe(filter.call.as_ref(), after.transpose()?);
    let permit = shared.budget.admit_reader()?;
    let events = stream::unfold((subscription, permit), async |(mut subscription, permit)| {
        let notice = subscription.next().await?;
        let event = Event::default().id(notice.id.to_string()).event(notice.name).data(&*notice.data);
        Some((event, (subscription, permit)))
    });
    // Some clients and proxies show nothing, not even the headers, until the body starts.
    let opening = stream::iter([Event::default().comment("subscribed")]);
    Ok(Sse::new(opening.chain(events).map(Ok::<_, Infallible>))
        .keep_alive(KeepAlive::default())
        .into_response())
}
