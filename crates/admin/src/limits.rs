//! What one client may hold of the server: time, memory and event streams.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use axum::body::{Body, Bytes, HttpBody};
use axum::extract::{Request, State};
use axum::http::{Method, StatusCode};
use axum::middleware::Next;
use axum::response::Response;
use futures_util::StreamExt;
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::time::timeout;

use crate::problem::Problem;

/// A body up to this size is not counted against a budget, since the limit on connections bounds their total.
const SMALL: usize = 64 << 10;

/// The budget, in octets, for large answers that their clients have not read yet.
const ANSWERS: usize = 64 << 20;

/// The most PATCH requests in progress. Each may have the largest call as its answer, however small it is itself.
const PATCHES: usize = 8;

/// The limits of the API.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Limits {
    /// The largest body of a request, up to [`LARGEST_BODY`](Self::LARGEST_BODY). The large bodies in progress share twice
    /// this size.
    pub body_bytes: usize,
    /// How long a body may take to arrive.
    pub timeout: Duration,
    /// The event streams that may be open.
    pub event_readers: usize,
}

impl Limits {
    /// The most that `body_bytes` can be.
    pub const LARGEST_BODY: usize = 128 << 20;
}

impl Default for Limits {
    fn default() -> Self {
        Self { body_bytes: 16 << 20, timeout: Duration::from_secs(30), event_readers: 256 }
    }
}

/// What is left of each limit.
#[derive(Debug, Clone)]
pub(crate) struct Budget {
    limits: Limits,
    requests: Arc<Semaphore>,
    /// The octets of large answers that are not yet written. Answers to changes may take this above [`ANSWERS`].
    answers: Arc<AtomicUsize>,
    patches: Arc<Semaphore>,
    readers: Arc<Semaphore>,
}

impl Budget {
    pub(crate) fn new(mut limits: Limits) -> Self {
        limits.body_bytes = limits.body_bytes.min(Limits::LARGEST_BODY);
        let permits = |count: usize| Arc::new(Semaphore::new(count.min(Semaphore::MAX_PERMITS)));
        Self {
            limits,
            requests: permits(2 * limits.body_bytes),
            answers: Arc::default(),
            patches: permits(PATCHES),
            readers: permits(limits.event_readers),
        }
    }

    pub(crate) fn admit_reader(&self) -> Result<OwnedSemaphorePermit, Problem> {
        let full = |_| busy(&format!("it has its limit of {} event readers", self.limits.event_readers));
        Arc::clone(&self.readers).try_acquire_owned().map_err(full)
    }

    /// Reads a body. A large one waits for its share of the budget before more of it is read.
    async fn read(&self, body: Body) -> Result<(Vec<u8>, Option<OwnedSemaphorePermit>), Problem> {
        let most = self.limits.body_bytes;
        let expected =
            body.size_hint().exact().map_or(most, |length| length.try_into().unwrap_or(usize::MAX));
        if expected > most {
            return Err(too_large(most));
        }
        let mut chunks = body.into_data_stream();
        let mut octets = Vec::new();
        let mut permit = None;
        while let Some(chunk) = chunks.next().await {
            let chunk =
                chunk.map_err(|error| Problem::new(StatusCode::BAD_REQUEST, format!("body: {error}")))?;
            if octets.len() + chunk.len() > most {
                return Err(too_large(most));
            } else if octets.len() + chunk.len() > SMALL && permit.is_none() {
                let acquired =
                    Arc::clone(&self.requests).acquire_many_owned(expected.try_into().unwrap_or(u32::MAX));
                let acquired = timeout(self.limits.timeout / 3, acquired).await.ok().and_then(Result::ok);
                permit = Some(acquired.ok_or_else(|| busy("it is busy with other large requests"))?);
                octets.reserve_exact(expected.saturating_sub(octets.len()));
            }
            octets.extend_from_slice(&chunk);
        }
        Ok((octets, permit))
    }

    fn check_answers(&self) -> Result<(), Problem> {
        let has_space = self.answers.load(Ordering::Relaxed) < ANSWERS;
        has_space.then_some(()).ok_or_else(|| busy("other large answers are still being read"))
    }

    /// Counts a large answer against the budget until all of it is written. The answer to a change is never refused.
    async fn hold(&self, response: Response, may_refuse: bool) -> Result<Response, Problem> {
        if response.body().size_hint().exact().is_none_or(|length| length <= SMALL as u64) {
            return Ok(response);
        } else if may_refuse {
            self.check_answers()?;
        }
        let (parts, body) = response.into_parts();
        let octets =
            axum::body::to_bytes(body, usize::MAX).await.map_err(|error| busy(&error.to_string()))?;
        self.answers.fetch_add(octets.len(), Ordering::Relaxed);
        Ok(Response::from_parts(parts, Bytes::from_owner(Held(octets, Arc::clone(&self.answers))).into()))
    }
}

struct Held(Bytes, Arc<AtomicUsize>);

impl AsRef<[u8]> for Held {
    fn as_ref(&self) -> &[u8] {
        &self.0
    }
}

impl Drop for Held {
    fn drop(&mut self) {
        self.1.fetch_sub(self.0.len(), Ordering::Relaxed);
    }
}

fn busy(why: &str) -> Problem {
    Problem::new(StatusCode::SERVICE_UNAVAILABLE, format!("server: {why}"))
}

fn too_large(most: usize) -> Problem {
    let size =
        if most.is_multiple_of(1 << 20) { format!("{} MiB", most >> 20) } else { format!("{most} bytes") };
    Problem::new(StatusCode::PAYLOAD_TOO_LARGE, format!("body: larger than {size}"))
}

/// Reads the body of a request under `/v1`, within the limits. The other routes need no token, so no body is read for them.
pub(crate) async fn guard(
    State(budget): State<Budget>,
    request: Request,
    next: Next,
) -> Result<Response, Problem> {
    if !request.uri().path().starts_with("/v1") {
        return Ok(next.run(request).await);
    }
    let (parts, body) = request.into_parts();
    let time_limit = budget.limits.timeout;
    let slow =
        |_| Problem::new(StatusCode::REQUEST_TIMEOUT, format!("body: not complete after {time_limit:?}"));
    let (octets, _permit) = timeout(time_limit, budget.read(body)).await.map_err(slow)??;
    let is_get = parts.method == Method::GET;
    let is_patch = parts.method == Method::PATCH;
    let _patch_permit = if is_patch { budget.patches.acquire().await.ok() } else { None };
    // A change that may have a large answer can be refused only before it is made.
    if is_patch || octets.len() > SMALL {
        budget.check_answers()?;
    }
    budget.hold(next.run(Request::from_parts(parts, octets.into())).await, is_get).await
}
