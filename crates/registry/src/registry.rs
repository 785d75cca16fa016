//! The table of calls, and how changes to it stay in step with the data plane.

use std::collections::BTreeMap;
use std::io;
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

use mcptt_media::{DataPlane, FormerPorts, Keyring, Report};
use tokio::sync::{OwnedMappedMutexGuard, OwnedMutexGuard, RwLock, mpsc};

use crate::control::{Notes, Watchers, follow_notes};
use crate::events::EventLog;
use crate::limits::{Seat, Seats};
use crate::model::{Id, Policy};
use crate::provisioning::Provisioned;
use crate::record::CallRecord;
use crate::store::{Batch, Journal, Snapshot, Store};
use crate::{Error, ErrorKind, Limits, Role, Subscription, keys, reports};

/// A call's lock puts its changes in order. It is empty while the call is being created, and after its end.
pub(crate) type Slot = Arc<tokio::sync::Mutex<Option<CallRecord>>>;
pub(crate) type Locked = OwnedMappedMutexGuard<Option<CallRecord>, CallRecord>;

#[derive(Debug)]
pub(crate) struct Entry {
    pub(crate) slot: Slot,
    /// So that a group finds its calls without locking every call.
    pub(crate) group: Option<Id>,
}

/// The settings of a [`Registry`].
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Config {
    /// The functions of the node.
    pub role: Role,
    /// Those of its data plane.
    pub media: mcptt_media::Config,
    /// For the keys that neither a call nor its group sets.
    pub policy: Policy,
    /// How much it takes on.
    pub limits: Limits,
}

/// Every call of this node, and its provisioning. A clone is another handle to the same.
#[derive(Debug, Clone)]
pub struct Registry(pub(crate) Arc<Inner>);

#[derive(Debug)]
pub(crate) struct Inner {
    pub(crate) plane: DataPlane,
    pub(crate) journal: Journal,
    pub(crate) role: Role,
    pub(crate) defaults: mcptt_media::Policy,
    /// A change holds the lock until every call has followed it.
    pub(crate) provisioned: Arc<RwLock<Provisioned>>,
    pub(crate) events: EventLog,
    pub(crate) limits: Limits,
    pub(crate) keyring: Keyring,
    /// Held while the keyring's changes are stored. It is taken after any other lock.
    pub(crate) key_turn: tokio::sync::Mutex<()>,
    pub(crate) seats: Seats,
    pub(crate) notes: Notes,
    pub(crate) watchers: Watchers,
    /// In a cluster the calls are there, and not in this table.
    pub(crate) cluster: OnceLock<Arc<crate::cluster::Shared>>,
    calls: Mutex<BTreeMap<Id, Entry>>,
}

impl Registry {
    /// Starts the data plane, and brings back what was loaded from `store`.
    pub async fn start(
        config: Config,
        store: Box<dyn Store>,
        loaded: Snapshot,
        metrics: &prometheus::Registry,
    ) -> io::Result<Self> {
        let (registry, reports) = Self::open(config, store, &loaded.former_ports(), None, metrics)?;
        registry.restore(loaded, None).await?;
        registry.start_upkeep();
        tokio::spawn(reports::follow(Arc::downgrade(&registry.0), reports));
        Ok(registry)
    }

    /// One that has nothing yet. `node` is its number in a cluster.
    pub(crate) fn open(
        Config { role, media, policy, limits }: Config,
        store: Box<dyn Store>,
        former: &FormerPorts,
        node: Option<u8>,
        metrics: &prometheus::Registry,
    ) -> io::Result<(Self, mpsc::Receiver<Report>)> {
        let bind = media.bind;
        let (plane, reports) = DataPlane::start(media, former, metrics).map_err(|error| {
            io::Error::new(error.kind(), format!("media: cannot open the workers' ports on {bind}: {error}"))
        })?;
        let inner = Inner {
            plane,
            journal: Journal::start(store, metrics).map_err(io::Error::other)?,
            role,
            defaults: policy.over(mcptt_media::Policy::default()),
            provisioned: Arc::default(),
            events: EventLog::new(node),
            calls: Mutex::default(),
            limits,
            keyring: Keyring::default(),
            key_turn: tokio::sync::Mutex::default(),
            seats: Seats::default(),
            notes: Notes::default(),
            watchers: Watchers::default(),
            cluster: OnceLock::new(),
        };
        Ok((Self(Arc::new(inner)), reports))
    }

    pub(crate) fn start_upkeep(&self) {
        tokio::spawn(keys::follow(Arc::downgrade(&self.0)));
        tokio::spawn(follow_notes(Arc::downgrade(&self.0)));
    }

    /// Whether the data plane is whole.
    pub fn is_healthy(&self) -> bool {
        self.0.plane.is_running() && self.cluster().is_none_or(|cluster| cluster.is_running())
    }

    /// Whether it is healthy and not shutting down.
    pub fn is_ready(&self) -> bool {
        self.is_healthy() && !self.0.events.is_closed()
    }

    /// Ends every subscription, and readiness. Calls go on until the registry is dropped.
    pub fn shut_down(&self) {
        self.0.events.close();
    }

    /// Writes what is still to be written, and closes the store. Later changes are refused.
    pub async fn close(&self) {
        self.store_notes().await;
        drop(self.store_keys().await);
        self.0.journal.close().await;
        if let Some(cluster) = self.cluster() {
            cluster.leave().await;
        }
    }

    /// In a cluster, returns once other nodes control this one's calls, or cannot get them. It is given no new ones.
    pub async fn hand_over(&self) {
        if let Some(cluster) = self.cluster() {
            cluster.hand_over().await;
        }
    }

    /// In a cluster, succeeds once this node has every change that any node has answered. Without etcd it fails at once.
    pub async fn catch_up(&self) -> Result<(), Error> {
        match self.cluster() {
            Some(cluster) => cluster.catch_up().await,
            None => Ok(()),
        }
    }

    /// Completes, with the reason, if this node can no longer be part of its cluster.
    pub async fn expelled(&self) -> String {
        match self.cluster() {
            Some(cluster) => cluster.failed().await,
            None => std::future::pending().await,
        }
    }

    /// The events of one call or of all, after the one with the ID `after`, or else from now on.
    pub fn subscribe(&self, call: Option<&Id>, after: Option<u64>) -> Subscription {
        Subscription::new(&self.0.events, call, after)
    }

    pub(crate) fn table(&self) -> MutexGuard<'_, BTreeMap<Id, Entry>> {
        self.0.calls.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(crate) async fn lock_slot(&self, call: &str) -> Result<OwnedMutexGuard<Option<CallRecord>>, Error> {
        let slot = self.table().get(call).map(|entry| Arc::clone(&entry.slot)).ok_or_else(Error::no_call)?;
        Ok(slot.lock_owned().await)
    }

    pub(crate) async fn lock(&self, call: &str) -> Result<Locked, Error> {
        OwnedMutexGuard::try_map(self.lock_slot(call).await?, Option::as_mut).map_err(|_| Error::no_call())
    }

    pub(crate) fn seats(&self, count: usize) -> Result<Vec<Seat>, Error> {
        self.0.seats.take(count, self.0.limits.participants)
    }

    /// Takes a change out of the store again if the data plane has refused it after all, as when T4 or another
    /// call has come between.
    pub(crate) async fn or_undo<T>(
        &self,
        outcome: Result<T, mcptt_media::Error>,
        undo: impl FnOnce() -> Batch,
    ) -> Result<T, Error> {
        if outcome.is_err() {
            drop(self.0.journal.record(undo()).await.await);
        }
        Ok(outcome?)
    }
}

/// Runs a change to its end even if the caller hangs up, which would else leave it half done.
pub(crate) async fn to_completion<T: Send + 'static>(
    change: impl Future<Output = Result<T, Error>> + Send + 'static,
) -> Result<T, Error> {
    tokio::spawn(change).await.map_err(|error| Error::new(ErrorKind::Unavailable, "server", error))?
}
