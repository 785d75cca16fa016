//! Commits a change only if what its plan relied on is still so. Otherwise the change is planned anew.

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::time::Duration;

use bytes::Bytes;
use futures_util::future::BoxFuture;
use mcptt_etcd::{Compare, Op};
use serde::Serialize;
use tokio::sync::{MutexGuard, RwLockReadGuard};
use tokio::time::{Instant, sleep, timeout_at};

use super::handle::Cluster;
use super::store::layout::{self, CallDoc};
use super::store::{Changes, MARKERS, MAX_OPERATIONS, in_runs, not_followed, op};
use crate::Error;
use crate::common::{Provisioned, lock};
use crate::model::Id;

/// How long a change may wait for others of its scope, on this node and elsewhere.
const TIMEOUT: Duration = Duration::from_secs(20);

/// How long a change that has met another waits for this node to follow the other.
const CONFLICT_WAIT: Duration = Duration::from_millis(250);

/// Changes of one scope take effect one after the other.
#[derive(Debug, Clone, Copy)]
pub(super) enum Scope<'a> {
    Call(&'a Id),
    Provisioning,
}

/// A change as etcd is to have it, with the conditions of its commit.
#[derive(Debug, Default)]
pub(super) struct Change {
    /// The keys that must not have changed since the plan, besides the key of the change's scope.
    pub(super) unchanged: Vec<String>,
    /// The keys that must exist.
    pub(super) present: Vec<String>,
    /// The few keys that other changes have conditions on. They are written at the commit, even in a bulk.
    pub(super) first: Changes,
    pub(super) rest: Changes,
    /// The prefixes under which every key is deleted.
    pub(super) erased: Vec<String>,
}

impl Change {
    /// A change of a call that must exist, and is to have this document.
    pub(super) fn of_call(id: &Id, doc: &CallDoc) -> Self {
        let mut change = Self { present: vec![layout::call(id)], ..Self::default() };
        change.put_first(layout::call(id), doc);
        change
    }

    pub(super) fn ending(id: &Id) -> Self {
        Self { present: vec![layout::call(id)], erased: vec![layout::call_prefix(id)], ..Self::default() }
    }

    pub(super) fn put_first(&mut self, key: String, document: &impl Serialize) {
        self.first.insert(key, Some(layout::write(document)));
    }

    pub(super) fn put(&mut self, key: String, document: Option<&impl Serialize>) {
        self.rest.insert(key, document.map(layout::write));
    }
}

/// This node's one change in progress within a scope.
pub(super) struct Transaction<'a> {
    pub(super) cluster: &'a Cluster,
    /// The key that each change of the scope writes.
    scope_key: String,
    /// The key that exists while a bulk of the scope is being written out.
    marker: String,
    deadline: Instant,
    /// The revision that the plan is made from.
    pub(super) seen: i64,
    _scope_lock: MutexGuard<'a, ()>,
}

/// Plans a change from this node's copy of the store. `None` means that there is nothing to commit.
type Planner<'a> = &'a mut (dyn FnMut(&Provisioned) -> Result<Option<Change>, Error> + Send);

impl Cluster {
    pub(super) async fn transaction(&self, scope: Scope<'_>) -> Result<Transaction<'_>, Error> {
        let locks = &self.etcd.scope_locks;
        let (scope_key, marker, index) = match scope {
            Scope::Call(id) => {
                let hash = BuildHasherDefault::<DefaultHasher>::new().hash_one(id.as_str());
                let index = 1 + usize::try_from(hash >> 32).unwrap_or(0) % (locks.len() - 1);
                (layout::call(id), format!("{MARKERS}calls/{id}"), index)
            }
            Scope::Provisioning => (layout::PROVISIONING.into(), format!("{MARKERS}provisioning"), 0),
        };
        let deadline = Instant::now() + TIMEOUT;
        let locked = timeout_at(deadline, locks[index].lock()).await.map_err(|_| busy())?;
        Ok(Transaction { cluster: self, scope_key, marker, deadline, seen: 0, _scope_lock: locked })
    }

    /// Plans and commits a change of a call, as often as it takes. For a plan that needs no `await`.
    pub(super) fn change_call<'f>(
        &'f self,
        id: &'f Id,
        plan: Planner<'f>,
    ) -> BoxFuture<'f, Result<(), Error>> {
        Box::pin(async move {
            let mut transaction = self.transaction(Scope::Call(id)).await?;
            loop {
                let planning = transaction.begin().await?;
                let Some(change) = plan(&*self.common.provisioned.read().await)? else { return Ok(()) };
                drop(planning);
                if transaction.commit(change).await? {
                    return Ok(());
                }
            }
        })
    }
}

impl<'a> Transaction<'a> {
    /// Starts an attempt. The node follows no change until the plan is made and the guard is dropped.
    pub(super) async fn begin(&mut self) -> Result<RwLockReadGuard<'a, ()>, Error> {
        let etcd = &self.cluster.etcd;
        loop {
            etcd.check_up()?;
            if self.deadline <= Instant::now() {
                return Err(busy());
            }
            let planning = self.cluster.following.read().await;
            self.seen = *etcd.followed.borrow();
            if !lock(&etcd.mirror).is_marked(&self.marker) {
                return Ok(planning);
            }
            drop(planning);
            etcd.reach(self.seen + 1, CONFLICT_WAIT).await;
        }
    }

    /// Returns `true` once this node has carried the change out, or `false` if it must be planned again.
    pub(super) fn commit(&mut self, change: Change) -> BoxFuture<'_, Result<bool, Error>> {
        Box::pin(async move {
            let Change { unchanged, present, mut first, rest, erased } = change;
            let etcd = &self.cluster.etcd;
            if self.scope_key == layout::PROVISIONING {
                first.insert(layout::PROVISIONING.into(), Some(Bytes::new()));
            }
            let mut then: Vec<_> = first.into_iter().map(|change| op(&etcd.watched, change)).collect();
            then.extend(erased.iter().map(|prefix| Op::DeletePrefix(etcd.key(prefix))));
            let rest = lock(&etcd.mirror).split(rest);
            let is_bulk = in_runs(rest.clone(), MAX_OPERATIONS - then.len()).len() > 1;

            // Staging a bulk takes so long that steady provisioning would starve it. So a bulk yields only to the removal
            // of a group, and counts as earlier than other provisioning: its calls then take the new rules.
            let provisioning = if is_bulk { layout::GROUP_REMOVALS } else { layout::PROVISIONING };
            let unchanged = unchanged.iter().map(String::as_str).chain([&*self.scope_key, provisioning]);
            let mut when: Vec<_> =
                unchanged.map(|key| Compare::UnchangedSince(etcd.key(key), self.seen)).collect();
            when.extend(present.iter().map(|key| Compare::Present(etcd.key(key))));
            when.push(Compare::Absent(etcd.key(&self.marker)));
            let committed = if is_bulk {
                etcd.commit_bulk(&self.marker, rest, when, then).await?
            } else {
                then.extend(rest.into_iter().map(|change| op(&etcd.watched, change)));
                etcd.write(when, then).await?
            };
            let Some(revision) = committed else {
                // Without a random pause, the node that has just won would win each time.
                sleep(Duration::from_micros(fastrand::u64(..2000))).await;
                drop(etcd.catch_up().await);
                etcd.reach(self.seen + 1, CONFLICT_WAIT).await;
                return Ok(false);
            };
            if etcd.reach(revision, TIMEOUT).await { Ok(true) } else { Err(not_followed()) }
        })
    }
}

fn busy() -> Error {
    Error::unavailable("other changes have kept coming between")
}
