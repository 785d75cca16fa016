//! This node's connection to etcd, and how far it has followed the store.

use std::collections::BTreeSet;
use std::io;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use bytes::Bytes;
use futures_util::future::BoxFuture;
use mcptt_etcd::{Client, Compare, Error as Failure, KeyValue, Op};
use tokio::sync::watch;
use tokio::time::{Instant, sleep, timeout};

use super::layout;
use super::mirror::{Changes, Mirror};
use crate::Error;
use crate::common::lock;
use crate::model::Id;
use crate::store::Batch;

/// What one transaction may hold. etcd's defaults are 128 operations and 1.5 MiB.
pub(crate) const MAX_OPERATIONS: usize = 120;
const MAX_OCTETS: usize = 1 << 20;

/// etcd counts as down this long after its last answer to a renewal of the lease.
const MAX_SILENCE: Duration = Duration::from_millis(1500);

/// How long a request waits for this node to have followed the changes before it.
const CATCH_UP_TIMEOUT: Duration = Duration::from_secs(2);

/// The pause between two attempts at a node's start.
pub(crate) const BACK_OFF: Duration = Duration::from_millis(250);

/// etcd's words for a lease that has run out.
pub(crate) const NO_LEASE: &str = "lease not found";

/// Scopes are hashed to this many locks. Two changes whose scopes share a lock wait for each other.
const SCOPE_LOCKS: usize = 1024;

/// The revision and the value of [`layout::HEAD`] that a node has last seen.
pub(crate) type Head = Option<(i64, Bytes)>;

#[derive(Debug)]
pub(crate) struct Etcd {
    pub(crate) client: Client,
    /// The start of all the cluster's keys.
    pub(crate) prefix: String,
    /// The start of the keys that every node watches.
    pub(crate) watched: String,
    pub(crate) node: Id,
    pub(crate) mirror: Mutex<Mirror>,
    /// The revision that this node has carried out.
    pub(crate) followed: watch::Sender<i64>,
    /// When etcd last answered, unless it has failed to since.
    answered: Mutex<Option<Instant>>,
    pub(crate) scope_locks: Box<[tokio::sync::Mutex<()>]>,
    /// etcd has refused this node's latest change.
    pub(crate) is_refusing: AtomicBool,
    /// The bulks that this node is at work on.
    pub(crate) bulks: Mutex<BTreeSet<String>>,
}

impl Etcd {
    pub(crate) fn new(config: mcptt_etcd::Config, prefix: String, node: Id) -> Self {
        Self {
            client: Client::new(config),
            watched: format!("{prefix}{}", layout::WATCHED),
            prefix,
            node,
            mirror: Mutex::default(),
            followed: watch::Sender::default(),
            answered: Mutex::default(),
            scope_locks: (0..SCOPE_LOCKS).map(|_| ().into()).collect(),
            is_refusing: AtomicBool::new(false),
            bulks: Mutex::default(),
        }
    }

    /// A watched key in full.
    pub(crate) fn key(&self, key: &str) -> String {
        format!("{}{key}", self.watched)
    }

    /// Commits a change that requests are to see. Returns its revision, or `None` if a condition has failed.
    pub(crate) async fn write(&self, when: Vec<Compare>, mut then: Vec<Op>) -> Result<Option<i64>, Failure> {
        then.push(Op::Put(self.key(layout::HEAD), format!("{:016x}", fastrand::u64(..)).into()));
        let outcome = self.client.txn(when, then).await;
        let refusal = match &outcome {
            Ok(_) => None,
            Err(Failure::Refused(why)) if !why.contains(NO_LEASE) => Some(why),
            Err(_) => return outcome,
        };
        // A full etcd still renews leases, so nothing else would show that no call can move.
        if !self.is_refusing.swap(refusal.is_some(), Ordering::Relaxed) && refusal.is_some() {
            tracing::error!(error = refusal, "etcd refuses changes; calls go on, but none can move");
        }
        outcome
    }

    pub(crate) fn note_answer(&self) {
        *lock(&self.answered) = Some(Instant::now());
    }

    pub(crate) fn is_up(&self) -> bool {
        lock(&self.answered).is_some_and(|answered| answered.elapsed() < MAX_SILENCE)
    }

    /// While etcd is down a change is refused at once, or an etcd that only hangs could carry it out much later.
    pub(crate) fn check_up(&self) -> Result<(), Error> {
        self.is_up().then_some(()).ok_or_else(down)
    }

    /// Waits until this node has followed as far as a revision. Returns `false` if that takes longer than `limit`.
    pub(crate) fn reach(&self, revision: i64, limit: Duration) -> BoxFuture<'static, bool> {
        let mut followed = self.followed.subscribe();
        Box::pin(async move { timeout(limit, followed.wait_for(|at| *at >= revision)).await.is_ok() })
    }

    /// Reads the whole store. Returns what is new to this node, and the store's revision.
    pub(crate) async fn reload(&self) -> Result<(Changes, i64, Head), Failure> {
        let (revision, contents) = self.client.load(&self.watched).await?;
        let head = contents.iter().find(|it| it.key == self.key(layout::HEAD));
        let head = head.map(|it| (it.mod_revision, it.value.clone()));
        let own =
            |it: KeyValue| Some((it.key.strip_prefix(&self.watched)?.into(), it.value, it.mod_revision));
        Ok((lock(&self.mirror).reload(contents.into_iter().filter_map(own)), revision, head))
    }

    /// Whether etcd's history still has this head. After a restore from a backup, other changes get the same revisions.
    pub(crate) async fn has(&self, (revision, value): &(i64, Bytes)) -> Result<bool, Failure> {
        let key = self.key(layout::HEAD);
        let mut found = self.client.get(&key).await?;
        if found.as_ref().is_some_and(|latest| latest.mod_revision > *revision) {
            found = self.client.get_at(&key, *revision).await?;
        }
        Ok(found.is_some_and(|it| it.mod_revision == *revision && it.value == value))
    }

    /// Succeeds once this node has every change that any node has answered. While etcd is down it fails at once.
    pub(crate) fn catch_up(&self) -> BoxFuture<'_, Result<(), Error>> {
        Box::pin(async move {
            self.check_up()?;
            let key = self.key(layout::HEAD);
            let Ok(Ok(head)) = timeout(CATCH_UP_TIMEOUT, self.client.get(&key)).await else {
                *lock(&self.answered) = None;
                return Err(down());
            };
            let is_level = self.reach(head.map_or(0, |head| head.mod_revision), CATCH_UP_TIMEOUT).await;
            if is_level {
                Ok(())
            } else {
                Err(Error::unavailable("this node has not yet caught up with etcd"))
            }
        })
    }
}

pub(crate) fn changes_of(batch: &Batch) -> Changes {
    batch.changes().map(|(key, value)| (key.into(), value.map(Bytes::copy_from_slice))).collect()
}

pub(crate) fn op(prefix: &str, (key, value): (String, Option<Bytes>)) -> Op {
    match value {
        Some(value) => Op::Put(format!("{prefix}{key}"), value),
        None => Op::Delete(format!("{prefix}{key}")),
    }
}

/// Cuts changes into as few runs as possible, each of at most `operations` changes and the octets of one transaction.
pub(crate) fn in_runs(changes: Changes, operations: usize) -> Vec<Vec<(String, Option<Bytes>)>> {
    let mut runs: Vec<Vec<_>> = Vec::new();
    let mut octets = 0;
    for (key, value) in changes {
        // With room for the prefix.
        let size = key.len() + 256 + value.as_ref().map_or(0, Bytes::len);
        octets += size;
        if let Some(run) = runs.last_mut().filter(|run| run.len() < operations && octets <= MAX_OCTETS) {
            run.push((key, value));
        } else {
            runs.push(vec![(key, value)]);
            octets = size;
        }
    }
    runs
}

fn down() -> Error {
    Error::unavailable("etcd cannot be reached; calls go on, and changes are refused")
}

pub(crate) fn not_followed() -> Error {
    Error::unavailable("the change is stored, and not yet in effect here")
}

pub(crate) fn refusal(problem: impl std::fmt::Display) -> io::Error {
    io::Error::other(format!("cluster: {problem}"))
}

/// Tries until etcd answers. A refusal, such as of a password, is final.
pub(crate) async fn retry<T, F: Future<Output = Result<T, Failure>>>(
    mut attempt: impl FnMut() -> F,
) -> io::Result<T> {
    for count in 0_u64.. {
        match attempt().await {
            Ok(outcome) => return Ok(outcome),
            Err(error @ Failure::Refused(_)) => return Err(refusal(error)),
            Err(error) if count % 120 == 0 => tracing::warn!(%error, "waiting for etcd"),
            Err(_) => {}
        }
        sleep(BACK_OFF).await;
    }
    Err(refusal("etcd has not answered"))
}
