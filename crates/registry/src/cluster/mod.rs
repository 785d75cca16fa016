//! The registry as one node of several, with etcd as its store.
//!
//! etcd has the truth, and every node has all of it in memory. A change is checked against that copy, and committed on
//! the condition that nothing it relied on has changed. No node carries it out until the watch brings it back. So one
//! path serves a node's own changes, those of the others, its start, and a change whose outcome was never learnt.
//!
//! - `store` is what lies in etcd, and how it gets there and back.
//! - `follow` makes this node what the store says.
//! - `requests` serves the API and call control.
//! - `peers` asks other nodes what only they know, and passes events on.
//! - `upkeep` keeps the lease, finds calls a controller, and stores what has happened.

mod export;
mod follow;
mod peers;
mod requests;
mod start;
mod state;
mod store;
mod upkeep;

use std::net::{IpAddr, SocketAddr};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use mcptt_media::TrunkHandle;
use tokio::sync::{Notify, RwLock, watch};

pub use self::peers::Inquiry;
use self::peers::Peers;
pub(crate) use self::requests::Removal;
use self::state::State;
use self::store::Etcd;
use self::store::layout::NodeDoc;
use self::upkeep::Metrics;
use crate::Registry;
use crate::model::{Id, Secret};
use crate::registry::Inner;

/// How a node finds its cluster.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct ClusterConfig {
    /// Its name, which it keeps across restarts.
    pub node: Id,
    /// What the keys of the trunk are drawn from.
    pub secret: Secret,
    /// The way to etcd.
    pub etcd: mcptt_etcd::Config,
    /// The start of every key there.
    pub prefix: String,
    /// Where its trunk listens.
    pub listen: SocketAddr,
    /// The address that other nodes are told, if not that of `listen`.
    pub advertise: Option<IpAddr>,
}

impl ClusterConfig {
    /// With the defaults, and no member of etcd yet.
    pub fn new(node: Id, secret: Secret) -> Self {
        let (listen, etcd) = (SocketAddr::from(([127, 0, 0, 1], 7800)), mcptt_etcd::Config::default());
        Self { node, secret, etcd, prefix: "/mcptt/".into(), listen, advertise: None }
    }
}

/// What a registry has only in a cluster.
#[derive(Debug)]
pub(crate) struct Shared {
    name: Id,
    own: NodeDoc,
    etcd: Arc<Etcd>,
    trunk: TrunkHandle,
    state: Mutex<State>,
    /// Written while the node follows a change, and read while one is planned. It is taken before any other lock.
    following: RwLock<()>,
    peers: Peers,
    /// They wake the upkeep: a call may lack a controller, or have something to store.
    has_orphans: Notify,
    has_chores: Notify,
    /// Why the node cannot go on.
    failure: watch::Sender<Option<String>>,
    tasks: Mutex<tokio::task::JoinSet<()>>,
    metrics: Metrics,
}

/// A registry that is in a cluster.
#[derive(Debug, Clone)]
pub(crate) struct Cluster {
    registry: Registry,
    shared: Arc<Shared>,
}

impl Registry {
    pub(crate) fn cluster(&self) -> Option<Cluster> {
        self.0.cluster.get().map(|shared| Cluster { registry: self.clone(), shared: Arc::clone(shared) })
    }
}

impl std::ops::Deref for Cluster {
    type Target = Shared;

    fn deref(&self) -> &Shared {
        &self.shared
    }
}

impl Cluster {
    fn node(&self) -> &Inner {
        &self.registry.0
    }

    /// It is never held across an `await`.
    fn state(&self) -> MutexGuard<'_, State> {
        lock(&self.state)
    }

    pub(crate) async fn catch_up(&self) -> Result<(), crate::Error> {
        self.etcd.catch_up().await
    }

    pub(crate) fn is_running(&self) -> bool {
        self.trunk.is_running() && self.failure.borrow().is_none()
    }

    /// Completes, with the reason, if the node cannot go on.
    pub(crate) async fn failed(&self) -> String {
        let failure = self.failure.subscribe().wait_for(Option::is_some).await.map(|reason| reason.clone());
        failure.ok().flatten().unwrap_or_default()
    }

    /// The first reason stands.
    fn fail(&self, reason: &str) {
        self.failure.send_modify(|failure| _ = failure.get_or_insert_with(|| reason.into()));
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
