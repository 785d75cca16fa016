//! What a node has only in a cluster.

use std::sync::{Arc, Mutex, MutexGuard};

use futures_util::future::BoxFuture;
use mcptt_media::TrunkHandle;
use tokio::sync::{Notify, RwLock, watch};
use tokio::task::JoinSet;

use super::messages::Peers;
use super::metrics::Metrics;
use super::state::{State, Unsaved};
use super::store::Etcd;
use super::store::layout::NodeDoc;
use crate::common::{Common, lock};
use crate::model::Id;

/// A node of a cluster. A clone is another handle to the same node.
#[derive(Debug, Clone)]
pub(crate) struct Cluster(Arc<Shared>);

#[derive(Debug)]
pub(crate) struct Shared {
    pub(crate) common: Arc<Common>,
    pub(super) name: Id,
    pub(super) own: NodeDoc,
    pub(crate) etcd: Arc<Etcd>,
    pub(super) trunk: TrunkHandle,
    pub(super) metrics: Metrics,
    pub(super) peers: Peers,
    /// Locked for writing while the node follows a change, and for reading while it plans one. It is taken before any
    /// other lock.
    pub(super) following: RwLock<()>,
    /// Wakes the task that finds a controlling node for each call without one.
    pub(super) has_uncontrolled: Notify,
    /// Wakes the task that stores what has happened on this node.
    pub(super) has_unsaved: Notify,
    state: Mutex<State>,
    /// Why the node cannot go on.
    failure: watch::Sender<Option<String>>,
    tasks: Mutex<JoinSet<()>>,
}

impl std::ops::Deref for Cluster {
    type Target = Shared;

    fn deref(&self) -> &Shared {
        &self.0
    }
}

impl Cluster {
    pub(super) fn new(
        common: Arc<Common>,
        own: NodeDoc,
        etcd: Arc<Etcd>,
        trunk: TrunkHandle,
        metrics: Metrics,
    ) -> Self {
        Self(Arc::new(Shared {
            common,
            name: etcd.node.clone(),
            own,
            etcd,
            trunk,
            metrics,
            peers: Peers::default(),
            following: RwLock::default(),
            has_uncontrolled: Notify::new(),
            has_unsaved: Notify::new(),
            state: Mutex::default(),
            failure: watch::Sender::default(),
            tasks: Mutex::default(),
        }))
    }

    /// The guard is never held across an `await`.
    pub(super) fn state(&self) -> MutexGuard<'_, State> {
        lock(&self.state)
    }

    /// Notes something that has happened to a call on this node, to be stored as soon as etcd takes it.
    pub(super) fn store_later(&self, call: &str, note: impl FnOnce(&mut Unsaved)) {
        self.state().unsaved(call).map(note);
        self.has_unsaved.notify_one();
    }

    pub(crate) fn is_running(&self) -> bool {
        self.trunk.is_running() && self.failure.borrow().is_none()
    }

    /// Completes, with the reason, if the node cannot go on.
    pub(crate) async fn failed(&self) -> String {
        let failure = self.failure.subscribe().wait_for(Option::is_some).await.map(|reason| reason.clone());
        failure.ok().flatten().unwrap_or_default()
    }

    /// Stops the node. If there are several reasons, the first is reported.
    pub(super) fn fail(&self, reason: &str) {
        self.failure.send_modify(|failure| _ = failure.get_or_insert_with(|| reason.into()));
    }

    /// Runs a task until the node leaves. Without the task the node would be stale for good, so a panic stops the node.
    pub(super) fn spawn(&self, task: BoxFuture<'static, ()>) {
        let guard = scopeguard::guard(self.clone(), |this| this.fail("a task of the cluster has stopped"));
        lock(&self.tasks).spawn(async move {
            task.await;
            drop(guard);
        });
    }

    /// Gives the lease back, so that the other nodes need not wait for it to run out.
    pub(crate) fn leave(&self) -> BoxFuture<'_, ()> {
        Box::pin(async move {
            let mut tasks = std::mem::take(&mut *lock(&self.tasks));
            tasks.shutdown().await;
            self.trunk.tell(|trunk| trunk.set_lease(None)).await;
            let lease = self.state().lease.take().filter(|_| self.etcd.is_up());
            if let Some(lease) = lease {
                drop(self.etcd.client.revoke(lease).await);
            }
        })
    }
}
