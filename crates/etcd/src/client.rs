//! The requests that can be made. Their futures are boxed, so that they are compiled here and not in each caller.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::BoxFuture;
use tokio::time::timeout;

use crate::cluster::{Cluster, Kind};
use crate::config::Config;
use crate::error::{Error, Failure};
use crate::grpc::frame;
use crate::model::{Compare, KeyValue, Lease, Op};
use crate::watch::Watch;
use crate::{load, proto};

/// The time for a request at each member that is tried, not counting connecting and authenticating.
const GET_TIMEOUT: Duration = Duration::from_secs(1);
const WRITE_TIMEOUT: Duration = Duration::from_secs(5);

/// The time for a lease's renewal at all members together, connecting and authenticating included.
const RENEWAL_TIMEOUT: Duration = Duration::from_millis(600);

/// A client of one cluster. It asks one member until that fails, and then the next. Clones share connections.
#[derive(Clone)]
pub struct Client(Arc<Cluster>);

impl fmt::Debug for Client {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Client").field("endpoints", &self.0.endpoints).finish_non_exhaustive()
    }
}

impl Client {
    /// Connects only when first used, and then on the caller's runtime.
    pub fn new(config: Config) -> Self {
        Self(Arc::new(Cluster::new(config)))
    }

    /// Reads a key, linearizably.
    pub async fn get(&self, key: &str) -> Result<Option<KeyValue>, Error> {
        self.get_at(key, 0).await
    }

    /// Reads a key as it was at a revision.
    pub fn get_at<'f>(
        &'f self,
        key: &'f str,
        revision: i64,
    ) -> BoxFuture<'f, Result<Option<KeyValue>, Error>> {
        Box::pin(async move {
            let request = frame(&proto::RangeRequest { key: key.into(), revision, ..Default::default() })?;
            let response: proto::RangeResponse =
                self.0.unary(Kind::Repeatable, GET_TIMEOUT, proto::RANGE, request).await?;
            Ok(response.kvs.into_iter().next().map(KeyValue::from))
        })
    }

    /// Reads all under a prefix in key order, as of the revision returned.
    ///
    /// Starts over if that revision is compacted meanwhile, and fails with [`Error::Compacted`] if that keeps happening.
    pub fn load<'f>(&'f self, prefix: &'f str) -> BoxFuture<'f, Result<(i64, Vec<KeyValue>), Error>> {
        Box::pin(load::load(&self.0, prefix))
    }

    /// Writes atomically if every condition holds, and returns the store's revision after it; `None` if not.
    pub fn txn(&self, when: Vec<Compare>, then: Vec<Op>) -> BoxFuture<'_, Result<Option<i64>, Error>> {
        Box::pin(async move {
            let request = frame(&proto::TxnRequest {
                compare: when.into_iter().map(Into::into).collect(),
                success: then.into_iter().map(Into::into).collect(),
            })?;
            let response: proto::TxnResponse =
                self.0.unary(Kind::Once, WRITE_TIMEOUT, proto::TXN, request).await.map_err(of_write)?;
            Ok(response.succeeded.then_some(response.header.revision))
        })
    }

    /// Makes a lease of at least `ttl`.
    pub fn grant(&self, ttl: Duration) -> BoxFuture<'_, Result<Lease, Error>> {
        Box::pin(async move {
            let ttl = i64::try_from(ttl.as_nanos().div_ceil(1_000_000_000)).unwrap_or(i64::MAX);
            let request = frame(&proto::LeaseGrantRequest { ttl })?;
            // The request may be repeated: a lease whose answer was lost has no keys, and expires.
            let granting = self.0.unary(Kind::Repeatable, WRITE_TIMEOUT, proto::LEASE_GRANT, request);
            let response: proto::LeaseResponse = granting.await.map_err(of_write)?;
            match seconds(response.ttl) {
                Some(ttl) if response.id != 0 => Ok(Lease { id: response.id, ttl }),
                _ => Err(Error::Refused("no lease was granted".into())),
            }
        })
    }

    /// Renews a lease once and returns its time to live, or `None` if it has expired. Gives up after 600 ms.
    pub fn keep_alive(&self, lease: i64) -> BoxFuture<'_, Result<Option<Duration>, Error>> {
        Box::pin(async move {
            let request = frame(&proto::LeaseRequest { id: lease })?;
            let first = self.0.session();
            let renewal = self.0.unary(Kind::Renewal, Duration::MAX, proto::LEASE_KEEP_ALIVE, request);
            let Ok(outcome) = timeout(RENEWAL_TIMEOUT, renewal).await else {
                // Only the first member counts as failed, since a later one had just the time that the first left over.
                first.end();
                return Err(Error::Uncertain("renewing a lease timed out".into()));
            };
            outcome.map(|response: proto::LeaseResponse| seconds(response.ttl)).map_err(of_write)
        })
    }

    /// Ends a lease, if there is one, and deletes its keys.
    pub fn revoke(&self, lease: i64) -> BoxFuture<'_, Result<(), Error>> {
        Box::pin(async move {
            let request = frame(&proto::LeaseRequest { id: lease })?;
            match self.0.unary(Kind::Repeatable, WRITE_TIMEOUT, proto::LEASE_REVOKE, request).await {
                Err(Failure::Refused(words)) if words.contains("lease not found") => Ok(()),
                outcome => outcome.map_err(of_write),
            }
        })
    }

    /// Follows the changes under a prefix, from and including a revision; from now on if that is 0.
    pub fn watch<'f>(&'f self, prefix: &'f str, from_revision: i64) -> BoxFuture<'f, Result<Watch, Error>> {
        Box::pin(Watch::open(&self.0, prefix, from_revision))
    }
}

fn of_write(failure: Failure) -> Error {
    match failure {
        Failure::Lost(why) => Error::Uncertain(why),
        Failure::TooLarge => Error::Uncertain("the answer is too large".into()),
        failure => failure.into(),
    }
}

/// A time to live, cut to 32 bits so that adding it to an instant cannot overflow.
fn seconds(ttl: i64) -> Option<Duration> {
    (ttl > 0).then(|| Duration::from_secs(u32::try_from(ttl).unwrap_or(u32::MAX).into()))
}
