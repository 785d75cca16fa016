//! Following the changes under a prefix.

use std::fmt;
use std::time::Duration;

use crate::cluster::{Attempt, Cluster, Kind};
use crate::error::{Error, Failure, printable};
use crate::grpc::{self, Call};
use crate::model::{KeyValue, Revision};
use crate::proto;

const OPEN_TIMEOUT: Duration = Duration::from_secs(2);

/// The changes under a prefix. Dropping it ends the watch.
pub struct Watch {
    /// The open call, or why the watch has failed.
    stream: Result<(Call, Attempt), Error>,
    /// The last revision that the caller knows.
    known: i64,
}

impl fmt::Debug for Watch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Watch").field("known", &self.known).finish_non_exhaustive()
    }
}

impl Watch {
    pub(crate) async fn open(cluster: &Cluster, prefix: &str, from_revision: i64) -> Result<Self, Error> {
        let (key, range_end) = proto::span(prefix);
        let known = from_revision.max(1) - 1;
        // etcd 3.4 serves a watch from the very revision it compacted, but without that revision's deletions.
        // Starting one earlier turns the silent loss into an error.
        let start_revision = if known > 0 { known } else { from_revision.max(0) };
        // The request does not ask for fragments, so that each message has whole revisions.
        let create = proto::WatchCreateRequest { key, range_end, start_revision };
        let frame = &grpc::frame(&proto::WatchRequest { create })?;
        let open = |attempt: Attempt| async move {
            let channel = &attempt.connection.channel;
            let mut call = channel.start(proto::WATCH, attempt.token.clone(), frame.clone(), false).await?;
            match receive(&mut call).await? {
                response if response.created && response.events.is_empty() => Ok((call, attempt)),
                _ => Err(Failure::lost("the watch was not confirmed")),
            }
        };
        Ok(Self { stream: Ok(cluster.request(Kind::Repeatable, OPEN_TIMEOUT, open).await?), known })
    }

    /// Waits for one or more whole revisions, in ascending order. Cancel-safe.
    ///
    /// An error is final. After [`Error::Compacted`] the prefix must be loaded again, since the history is gone or has more
    /// than 128 MiB in one message. After any other error, watch again.
    pub async fn next(&mut self) -> Result<Vec<Revision>, Error> {
        loop {
            let (call, attempt) = self.stream.as_mut().map_err(|error| error.clone())?;
            let response = tokio::select! {
                biased;
                response = receive(call) => response,
                // A member that is cut off from the others takes seconds to end its watches itself.
                () = attempt.session.ended() => Err(Failure::lost("the member of the watch has failed")),
            };
            let error = match response.and_then(|response| revisions(response.events, &mut self.known)) {
                Ok(revisions) if revisions.is_empty() => continue,
                Ok(revisions) => return Ok(revisions),
                Err(Failure::TooLarge) => Error::Compacted,
                Err(Failure::Lost(why) | Failure::NotServed(why)) => {
                    attempt.session.end();
                    Error::Unreachable(why)
                }
                Err(failure) => failure.into(),
            };
            self.stream = Err(error);
        }
    }
}

async fn receive(call: &mut Call) -> Result<proto::WatchResponse, Failure> {
    let response: proto::WatchResponse =
        call.next().await?.ok_or_else(|| Failure::lost("the watch has ended"))?;
    if response.compact_revision != 0 {
        return Err(Failure::Compacted);
    }
    if !response.canceled {
        return Ok(response);
    }
    let reason = &response.cancel_reason;
    let words = printable(reason.split_once("desc = ").map_or(reason, |(_, words)| words));
    Err(match Failure::from_status(0, &words) {
        // etcd 3.4 gives this error for an invalid token too.
        _ if words.contains("permission denied") => Failure::Token(words),
        Failure::Lost(_) => Failure::lost(format_args!("the watch was cancelled: {words}")),
        failure => failure,
    })
}

/// Groups events by revision, and leaves out those that are `known`.
pub(crate) fn revisions(events: Vec<proto::Event>, known: &mut i64) -> Result<Vec<Revision>, Failure> {
    let mut revisions: Vec<Revision> = Vec::new();
    for event in events {
        let KeyValue { key, value, mod_revision: number, .. } = event.kv.into();
        let change = (key, (!event.is_delete).then_some(value));
        match revisions.last_mut() {
            Some(last) if last.number == number => last.changes.push(change),
            _ if number > *known => revisions.push(Revision { number, changes: vec![change] }),
            None if number == *known => {}
            _ => return Err(Failure::lost("revisions are out of order")),
        }
        *known = number;
    }
    Ok(revisions)
}
