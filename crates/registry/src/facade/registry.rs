//! A registry's start, its health, its cluster's nodes and its stop.

use std::io;
use std::sync::Arc;

use futures_util::future::BoxFuture;
use tokio::sync::RwLockReadGuard;

use crate::backend::Backend;
use crate::cluster::Cluster;
use crate::common::{CallState, Common, Provisioned};
use crate::local::Local;
use crate::model::{Id, Node, Page, Paging};
use crate::store::{Snapshot, Store};
use crate::{ClusterConfig, Config, Error, Subscription};

/// Every call of this node, and its provisioning. A clone is another handle to the same registry.
#[derive(Debug, Clone)]
pub struct Registry {
    pub(crate) common: Arc<Common>,
    pub(crate) backend: Arc<dyn Backend>,
    /// The same as `backend`, for what only a cluster has: nodes, and messages between them.
    pub(crate) cluster: Option<Cluster>,
}

impl Registry {
    /// Starts the data plane, and brings back what was loaded from `store`.
    pub async fn start(
        config: Config,
        store: Box<dyn Store>,
        loaded: Snapshot,
        metrics: &prometheus::Registry,
    ) -> io::Result<Self> {
        let local = Local::start(config, store, loaded, metrics).await?;
        Ok(Self { common: Arc::clone(&local.common), backend: local, cluster: None })
    }

    /// Starts as a node of a cluster, and brings back the participants that the node had. It waits while etcd is down.
    pub fn join(
        config: Config,
        cluster: ClusterConfig,
        metrics: &prometheus::Registry,
    ) -> BoxFuture<'_, io::Result<Self>> {
        Box::pin(async move {
            let cluster = Cluster::join(config, cluster, metrics).await?;
            let backend = Arc::new(cluster.clone());
            Ok(Self { common: Arc::clone(&cluster.common), backend, cluster: Some(cluster) })
        })
    }

    /// Whether every thread of the data plane is running.
    pub fn is_healthy(&self) -> bool {
        self.common.plane.is_running() && self.cluster.as_ref().is_none_or(Cluster::is_running)
    }

    /// Whether the node is healthy and not shutting down.
    pub fn is_ready(&self) -> bool {
        self.is_healthy() && !self.common.events.is_closed()
    }

    /// Ends every subscription, and readiness. Calls go on until the registry is dropped.
    pub fn shut_down(&self) {
        self.common.events.close();
    }

    /// Writes what is still to be written, and closes the store. Later changes are refused.
    pub async fn close(&self) {
        self.common.store_sip_state().await;
        drop(self.common.store_keys(true).await);
        self.common.journal.close().await;
        if let Some(cluster) = &self.cluster {
            cluster.leave().await;
        }
    }

    /// In a cluster, returns once other nodes control this node's calls, or cannot get them. The node gets no new calls.
    pub async fn hand_over(&self) {
        if let Some(cluster) = &self.cluster {
            cluster.hand_over().await;
        }
    }

    /// In a cluster, succeeds once this node has every change that any node has answered. Without etcd it fails at once.
    pub async fn catch_up(&self) -> Result<(), Error> {
        match &self.cluster {
            Some(cluster) => cluster.etcd.catch_up().await,
            None => Ok(()),
        }
    }

    /// Completes, with the reason, if this node can no longer be part of its cluster.
    pub async fn expelled(&self) -> String {
        match &self.cluster {
            Some(cluster) => cluster.failed().await,
            None => std::future::pending().await,
        }
    }

    /// The nodes of the cluster, in the order of their names. A single node lists none.
    pub fn nodes(&self, paging: &Paging) -> Page<Node> {
        self.cluster.as_ref().map_or(Page { items: Vec::new(), next: None }, |cluster| cluster.nodes(paging))
    }

    /// One node.
    pub fn node(&self, name: &str) -> Result<Node, Error> {
        self.cluster.as_ref().and_then(|cluster| cluster.node(name)).ok_or_else(Error::no_node)
    }

    /// Removes a node that is down, and its participants.
    pub async fn remove_node(&self, name: &str) -> Result<(), Error> {
        let (cluster, name) = self.cluster.clone().zip(name.parse().ok()).ok_or_else(Error::no_node)?;
        cluster.remove_node(name).await
    }

    /// The events of one call or of all: those after the event with the ID `after`, or else those from now on.
    pub fn subscribe(&self, call: Option<&Id>, after: Option<u64>) -> Subscription {
        Subscription::new(&self.common.events, call, after)
    }

    pub(crate) async fn provisioned(&self) -> RwLockReadGuard<'_, Provisioned> {
        self.common.provisioned.read().await
    }

    /// Reads a call that is running.
    pub(crate) async fn read<T: Send>(
        &self,
        call: &Id,
        reader: impl Fn(&dyn CallState) -> T + Send + Sync,
    ) -> Option<T> {
        let mut found = None;
        self.backend.read(call.as_str(), &mut |call| found = (!call.has_ended()).then(|| reader(call))).await;
        found
    }
}
