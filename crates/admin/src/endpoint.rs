//! What is done for every route before its handler runs, and the request that the handler then gets.
//!
//! All handlers have one type. With axum's extractors each would have its own, and axum would be compiled again for each.

use std::sync::Arc;

use axum::body::Bytes;
use axum::extract::{self, FromRequestParts, Path};
use axum::http::{HeaderMap, StatusCode, Uri, header};
use axum::response::{IntoResponse, Response};
use futures_util::future::BoxFuture;
use mcptt_registry::Registry;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::limits::Budget;
use crate::problem::Problem;

pub(crate) type Answer = Result<Response, Problem>;
pub(crate) type Handler = fn(Request) -> BoxFuture<'static, Answer>;

/// What the routes of one router share.
pub(crate) struct Shared {
    pub(crate) registry: Registry,
    pub(crate) metrics: prometheus::Registry,
    pub(crate) budget: Budget,
    /// The OpenAPI document, as JSON.
    pub(crate) document: Bytes,
}

/// A request as its handler gets it. The IDs are text, so that a malformed one is not found rather than unreadable.
pub(crate) struct Request {
    pub(crate) registry: Registry,
    pub(crate) shared: Arc<Shared>,
    /// The path's `{call}`, or empty.
    pub(crate) call: String,
    /// The path's `{id}` or `{tmgi}`, or empty.
    pub(crate) id: String,
    pub(crate) uri: Uri,
    pub(crate) headers: HeaderMap,
    /// JSON, or empty.
    pub(crate) body: Bytes,
}

/// Whether a node of a cluster first catches up with etcd, so that a request sees every change answered before it.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum CatchUp {
    /// If the node cannot, a read is served, but a change is refused: its 404 could pass for a removal.
    RequiredForChanges,
    /// If the node cannot, every request is served all the same.
    IfPossible,
    Never,
}

/// One method on one path.
#[derive(Clone, Copy)]
pub(crate) struct Endpoint {
    pub(crate) handler: Handler,
    pub(crate) catch_up: CatchUp,
    /// The handler reads no query. One such as `?dry_run=1` must not be ignored, and the change then made.
    pub(crate) refuses_query: bool,
    pub(crate) takes_body: bool,
}

#[derive(Default, Deserialize)]
#[serde(default)]
struct Ids {
    call: String,
    #[serde(alias = "tmgi")]
    id: String,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct NoQuery {}

impl Endpoint {
    pub(crate) async fn serve(self, shared: Arc<Shared>, request: extract::Request) -> Answer {
        let (mut parts, body) = request.into_parts();
        let registry = shared.registry.clone();
        if self.catch_up != CatchUp::Never
            && let Err(error) = registry.catch_up().await
            && self.catch_up == CatchUp::RequiredForChanges
            && !parts.method.is_safe()
        {
            return Err(error.into());
        }
        let ids = Path::from_request_parts(&mut parts, &()).await;
        let Path(Ids { call, id }) =
            ids.map_err(|error| Problem::new(error.status(), format!("path: {error}")))?;
        if self.refuses_query {
            query::<NoQuery>(&parts.uri)?;
        }
        let body = if self.takes_body { read_json(&parts.headers, body).await? } else { Bytes::new() };
        (self.handler)(Request { registry, shared, call, id, uri: parts.uri, headers: parts.headers, body })
            .await
    }
}

/// `limits::guard` has already read the body, within its limits of size and time.
async fn read_json(headers: &HeaderMap, body: axum::body::Body) -> Result<Bytes, Problem> {
    let media_type = headers.get(header::CONTENT_TYPE).and_then(|value| value.to_str().ok());
    let media_type = media_type.and_then(|value| value.split(';').next()).unwrap_or_default().trim();
    let is_json = ["application/json", "application/merge-patch+json"]
        .iter()
        .any(|json| json.eq_ignore_ascii_case(media_type));
    let body = axum::body::to_bytes(body, usize::MAX).await;
    let body = body.map_err(|error| Problem::new(StatusCode::BAD_REQUEST, format!("body: {error}")))?;
    // A web page may post text or a form to any address without a preflight, but not JSON.
    if !is_json && !body.is_empty() {
        let detail = "Content-Type: must be application/json";
        return Err(Problem::new(StatusCode::UNSUPPORTED_MEDIA_TYPE, detail));
    }
    Ok(body)
}

/// For a route whose body is optional. Elsewhere an empty body is refused, since a failed export may have left it.
pub(crate) fn or_empty(body: &[u8]) -> &[u8] {
    if body.is_empty() { b"{}" } else { body }
}

pub(crate) fn query<T: DeserializeOwned>(uri: &Uri) -> Result<T, Problem> {
    extract::Query::try_from_uri(uri).map(|query| query.0).map_err(|error| {
        let detail = std::error::Error::source(&error).map_or(error.body_text(), ToString::to_string);
        Problem::new(StatusCode::UNPROCESSABLE_ENTITY, detail)
    })
}

/// 200, with a document.
pub(crate) fn json(document: &impl Serialize) -> Answer {
    let octets = serde_json::to_vec(document).map_err(|error| Problem::internal("body", &error))?;
    Ok(typed("application/json", octets.into()))
}

/// The answer to a PUT: 201 if the document is new, and else 200.
pub(crate) fn put((document, is_new): (impl Serialize, bool)) -> Answer {
    Ok((if is_new { StatusCode::CREATED } else { StatusCode::OK }, json(&document)?).into_response())
}

/// 200, with a body of this media type.
pub(crate) fn typed(media_type: &'static str, body: Bytes) -> Response {
    ([(header::CONTENT_TYPE, media_type)], body).into_response()
}

/// 204, if the change was made.
pub(crate) fn no_content<T>(outcome: Result<T, mcptt_registry::Error>) -> Answer {
    Ok(outcome.map(|_| StatusCode::NO_CONTENT)?.into_response())
}
