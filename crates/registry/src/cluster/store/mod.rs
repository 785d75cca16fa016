//! This node's way to etcd, and how far it has followed.

mod bulk;
pub(super) mod layout;
mod local;
mod mirror;
mod turn;

use std::collections::BTreeSet;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use bytes::Bytes;
use futures_util::future::BoxFuture;
use mcptt_etcd::{Client, Compare, Op};
use tokio::sync::watch;
use tokio::time::{Instant, timeout};

pub(super) use self::local::Local;
pub(super) use self::mirror::Changes;
use self::mirror::Mirror;
pub(super) use self::turn::{Change, Scope, Turn};
use super::lock;
use crate::model::Id;
use crate::{Error, ErrorKind};

/// The operations and the octets of one transaction. etcd's defaults are 128 and 1.5 MiB.
const ROOM: (usize, usize) = (120, 1 << 20);

/// etcd counts as down this long after its last answer to a renewal.
const SILENCE: Duration = Duration::from_millis(1500);

/// How long a request waits for this node to have followed what was there before it.
const CATCHING_UP: Duration = Duration::from_secs(2);

/// etcd's words for a lease that has run out.
pub(super) const NO_LEASE: &str = "lease not found";

/// Changes whose scopes share one of so many locks wait for each other.
const TURNS: usize = 1024;

#[derive(Debug)]
pub(super) struct Etcd {
    pub(super) client: Client,
    /// That of the cluster, and the same for what is watched.
    pub(super) prefix: String,
    pub(super) watched: String,
    node: Id,
    pub(super) mirror: Mutex<Mirror>,
    /// The revision that this node has carried out.
    pub(super) followed: watch::Sender<i64>,
    /// When etcd last answered, unless it has failed to since.
    answered: Mutex<Option<Instant>>,
    turns: Box<[tokio::sync::Mutex<()>]>,
    /// It has refused this node's latest change.
    pub(super) is_refusing: AtomicBool,
    /// The bulks that this node is at work on.
    bulks: Mutex<BTreeSet<String>>,
}

impl Etcd {
    pub(super) fn new(config: mcptt_etcd::Config, prefix: String, node: Id) -> Self {
        let (mirror, followed, answered, is_refusing, bulks) = Default::default();
        let (watched, turns) =
            (format!("{prefix}{}", layout::WATCHED), (0..TURNS).map(|_| ().into()).collect());
        Self {
            client: Client::new(config),
            prefix,
            watched,
            node,
            mirror,
            followed,
            answered,
            turns,
            is_refusing,
            bulks,
        }
    }

    /// A watched key in full.
    pub(super) fn key(&self, key: &str) -> String {
        format!("{}{key}", self.watched)
    }

    pub(super) fn op(&self, (key, value): (String, Option<Bytes>)) -> Op {
        match value {
            Some(value) => Op::Put(self.key(&key), value),
            None => Op::Delete(self.key(&key)),
        }
    }

    /// Commits a change that requests are to see. Returns its revision, or `None` if a condition has failed.
    pub(super) async fn write(
        &self,
        when: Vec<Compare>,
        mut then: Vec<Op>,
    ) -> Result<Option<i64>, mcptt_etcd::Error> {
        then.push(Op::Put(self.key(layout::HEAD), format!("{:016x}", fastrand::u64(..)).into()));
        let outcome = self.client.txn(when, then).await;
        let refusal = match &outcome {
            Ok(_) => None,
            Err(mcptt_etcd::Error::Refused(why)) if !why.contains(NO_LEASE) => Some(why),
            Err(_) => return outcome,
        };
        // A full etcd still renews leases, so nothing else would show that no call can move.
        if !self.is_refusing.swap(refusal.is_some(), Ordering::Relaxed) && refusal.is_some() {
            tracing::error!(error = refusal, "etcd refuses changes; calls go on, but none can move");
        }
        outcome
    }

    pub(super) fn note_answer(&self) {
        *lock(&self.answered) = Some(Instant::now());
    }

    pub(super) fn is_up(&self) -> bool {
        lock(&self.answered).is_some_and(|answered| answered.elapsed() < SILENCE)
    }

    /// A change is refused at once, and not left for an etcd that hangs to carry out later.
    pub(super) fn check_up(&self) -> Result<(), Error> {
        self.is_up().then_some(()).ok_or_else(down)
    }

    /// Returns whether this node has followed as far as a revision within the time.
    pub(super) async fn reach(&self, revision: i64, patience: Duration) -> bool {
        let mut followed = self.followed.subscribe();
        timeout(patience, followed.wait_for(|followed| *followed >= revision)).await.is_ok()
    }

    /// Succeeds once this node has every change that any node has answered. While etcd is down it fails at once.
    pub(super) fn catch_up(&self) -> BoxFuture<'_, Result<(), Error>> {
        Box::pin(async move {
            self.check_up()?;
            let Ok(Ok(head)) = timeout(CATCHING_UP, self.client.get(&self.key(layout::HEAD))).await else {
                *lock(&self.answered) = None;
                return Err(down());
            };
            let is_level = self.reach(head.map_or(0, |head| head.mod_revision), CATCHING_UP).await;
            is_level.then_some(()).ok_or_else(|| unavailable("this node has not yet caught up with etcd"))
        })
    }
}

/// Cuts changes into as few runs as fit a transaction each, or with `operations` a chunk.
fn in_runs(changes: Changes, operations: usize) -> Vec<Vec<(String, Option<Bytes>)>> {
    let (mut runs, mut octets): (Vec<Vec<_>>, _) = (Vec::new(), 0);
    for (key, value) in changes {
        // With room for the prefix.
        let size = key.len() + 256 + value.as_ref().map_or(0, Bytes::len);
        octets += size;
        if let Some(run) = runs.last_mut().filter(|run| run.len() < operations && octets <= ROOM.1) {
            run.push((key, value));
        } else {
            runs.push(vec![(key, value)]);
            octets = size;
        }
    }
    runs
}

pub(super) fn unavailable(problem: impl std::fmt::Display) -> Error {
    Error::new(ErrorKind::Unavailable, "server", problem)
}

fn down() -> Error {
    unavailable("etcd cannot be reached; calls go on, and changes are refused")
}

pub(super) fn not_followed() -> Error {
    unavailable("the change is stored, and not yet in effect here")
}

impl From<mcptt_etcd::Error> for Error {
    fn from(error: mcptt_etcd::Error) -> Self {
        match error {
            mcptt_etcd::Error::Uncertain(_) => {
                unavailable(format_args!("the change may yet take effect: {error}"))
            }
            error => unavailable(error),
        }
    }
}
