//! A change: checked against this node's copy, and committed only if what it relied on is still so.

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::time::Duration;

use bytes::Bytes;
use futures_util::future::BoxFuture;
use mcptt_etcd::{Compare, Op};
use serde::Serialize;
use tokio::sync::{MutexGuard, RwLockReadGuard};
use tokio::time::{Instant, sleep, timeout_at};

use super::layout::CallDoc;
use super::mirror::MARKERS;
use super::{Changes, ROOM, in_runs, layout, not_followed, unavailable};
use crate::Error;
use crate::cluster::{Cluster, lock};
use crate::model::Id;
use crate::store::Batch;

/// How long a change may wait for others of its scope, on this node and elsewhere.
const PATIENCE: Duration = Duration::from_secs(20);

/// Changes of one scope take effect one after the other.
#[derive(Debug, Clone, Copy)]
pub(crate) enum Scope<'a> {
    Call(&'a Id),
    Provisioning,
}

/// What is to be committed.
#[derive(Debug, Default)]
pub(crate) struct Change {
    /// The keys that must not have changed, besides those of its scope, and those that must exist.
    pub(crate) unchanged: Vec<String>,
    pub(crate) present: Vec<String>,
    /// A few keys that other changes have conditions on, which cannot wait for a bulk to be written out.
    pub(crate) first: Changes,
    pub(crate) rest: Changes,
    pub(crate) erased: Vec<String>,
}

impl Change {
    /// For a call that exists, and is to have this document.
    pub(crate) fn of_call(id: &Id, doc: &CallDoc) -> Self {
        let mut change = Self { present: vec![layout::call(id)], ..Self::default() };
        change.put_first(layout::call(id), doc);
        change
    }

    pub(crate) fn ending(id: &Id) -> Self {
        Self { present: vec![layout::call(id)], erased: vec![layout::call_prefix(id)], ..Self::default() }
    }

    pub(crate) fn put_first(&mut self, key: String, document: &impl Serialize) {
        self.first.insert(key, Some(layout::write(document)));
    }

    pub(crate) fn put(&mut self, key: String, document: Option<&impl Serialize>) {
        self.rest.insert(key, document.map(layout::write));
    }

    pub(crate) fn of_batch(batch: &Batch) -> Self {
        let rest = batch.changes().map(|(key, value)| (key.into(), value.map(Bytes::copy_from_slice)));
        Self { rest: rest.collect(), ..Self::default() }
    }
}

/// This node's one change of a scope. It is planned anew until it is committed.
pub(crate) struct Turn<'a> {
    cluster: &'a Cluster,
    /// The key that each change of the scope writes, and the marker of its bulk.
    guard: String,
    marker: String,
    deadline: Instant,
    /// The revision that the plan is made from.
    pub(crate) seen: i64,
    _own: MutexGuard<'a, ()>,
}

impl Cluster {
    pub(crate) async fn turn(&self, scope: Scope<'_>) -> Result<Turn<'_>, Error> {
        let (guard, marker, index) = match scope {
            Scope::Call(id) => {
                let hash = BuildHasherDefault::<DefaultHasher>::new().hash_one(id.as_str());
                let index = 1 + usize::try_from(hash >> 32).unwrap_or(0) % (self.etcd.turns.len() - 1);
                (layout::call(id), format!("{MARKERS}calls/{id}"), index)
            }
            Scope::Provisioning => (layout::PROVISIONING.into(), format!("{MARKERS}provisioning"), 0),
        };
        let deadline = Instant::now() + PATIENCE;
        let own = timeout_at(deadline, self.etcd.turns[index].lock()).await.map_err(|_| busy())?;
        Ok(Turn { cluster: self, guard, marker, deadline, seen: 0, _own: own })
    }
}

impl<'a> Turn<'a> {
    /// The node follows no change until the plan is made and this is dropped.
    pub(crate) async fn begin(&mut self) -> Result<RwLockReadGuard<'a, ()>, Error> {
        let etcd = &self.cluster.etcd;
        loop {
            etcd.check_up()?;
            if self.deadline <= Instant::now() {
                return Err(busy());
            }
            let still = self.cluster.following.read().await;
            self.seen = *etcd.followed.borrow();
            if !lock(&etcd.mirror).is_marked(&self.marker) {
                return Ok(still);
            }
            drop(still);
            etcd.reach(self.seen + 1, Duration::from_millis(250)).await;
        }
    }

    /// Returns its revision once this node has carried it out, or `None` if it must be planned again.
    pub(crate) fn commit(&mut self, change: Change) -> BoxFuture<'_, Result<Option<i64>, Error>> {
        Box::pin(async move {
            let (Change { unchanged, present, mut first, rest, erased }, etcd) = (change, &self.cluster.etcd);
            if self.guard == layout::PROVISIONING {
                first.insert(layout::PROVISIONING.into(), Some(Bytes::new()));
            }
            let mut then: Vec<_> = first.into_iter().map(|change| etcd.op(change)).collect();
            then.extend(erased.iter().map(|prefix| Op::DeletePrefix(etcd.key(prefix))));
            let rest = lock(&etcd.mirror).split(rest);
            let is_bulk = in_runs(rest.clone(), ROOM.0 - then.len()).len() > 1;

            // A steady trickle of provisioning would starve a bulk. It counts as the earlier, so its calls take the new rules.
            let provisioning = if is_bulk { layout::GROUP_REMOVALS } else { layout::PROVISIONING };
            let unchanged = unchanged.iter().map(String::as_str).chain([&*self.guard, provisioning]);
            let mut when: Vec<_> =
                unchanged.map(|key| Compare::UnchangedSince(etcd.key(key), self.seen)).collect();
            when.extend(present.iter().map(|key| Compare::Present(etcd.key(key))));
            when.push(Compare::Absent(etcd.key(&self.marker)));
            let committed = if is_bulk {
                etcd.commit_bulk(&self.marker, rest, when, then).await?
            } else {
                then.extend(rest.into_iter().map(|change| etcd.op(change)));
                etcd.write(when, then).await?
            };
            let Some(revision) = committed else {
                // Else the node that has just won would win each time.
                sleep(Duration::from_micros(fastrand::u64(..2000))).await;
                drop(etcd.catch_up().await);
                etcd.reach(self.seen + 1, Duration::from_millis(250)).await;
                return Ok(None);
            };
            let is_followed = etcd.reach(revision, PATIENCE).await;
            is_followed.then_some(Some(revision)).ok_or_else(not_followed)
        })
    }
}

fn busy() -> Error {
    unavailable("other changes have kept coming between")
}
