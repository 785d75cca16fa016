//! The table of calls, and how changes to it stay in step with the data plane.

use std::collections::BTreeMap;
use std::io;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};

use mcptt_media::{DataPlane, EventKind, Report};
use tokio::sync::{OwnedMappedMutexGuard, OwnedMutexGuard, OwnedSemaphorePermit, RwLock, Semaphore, mpsc};

use crate::events::EventLog;
use crate::model::{BearerSettings, Id, Policy, Tmgi};
use crate::record::CallRecord;
use crate::{Error, ErrorKind, Role, Subscription};

pub(crate) const MAX_CALLS: usize = 50_000;
const MAX_PARTICIPANTS: usize = 500_000;

/// A call's lock puts its changes in order. It is empty while the call is being created, and after its end.
pub(crate) type Slot = Arc<tokio::sync::Mutex<Option<CallRecord>>>;

/// Every call of this node. A clone is another handle to the same.
#[derive(Debug, Clone)]
pub struct Registry(pub(crate) Arc<Inner>);

#[derive(Debug)]
pub(crate) struct Inner {
    pub(crate) plane: DataPlane,
    pub(crate) role: Role,
    pub(crate) defaults: mcptt_media::Policy,
    /// A change holds the lock until every worker has followed it.
    pub(crate) bearers: Arc<RwLock<BTreeMap<Id, (Tmgi, BearerSettings)>>>,
    calls: Mutex<BTreeMap<Id, Slot>>,
    seats: Arc<Semaphore>,
    events: EventLog,
}

impl Registry {
    /// Starts the data plane, and the task that follows its reports. Call it within a Tokio runtime.
    pub fn start(
        role: Role,
        media: mcptt_media::Config,
        defaults: &Policy,
        metrics: &prometheus::Registry,
    ) -> io::Result<Self> {
        let (plane, reports) = DataPlane::start(media, metrics)?;
        let inner = Arc::new(Inner {
            plane,
            role,
            defaults: defaults.over(mcptt_media::Policy::default()),
            bearers: Arc::default(),
            calls: Mutex::default(),
            seats: Arc::new(Semaphore::new(MAX_PARTICIPANTS)),
            events: EventLog::new(),
        });
        tokio::spawn(follow(Arc::downgrade(&inner), reports));
        Ok(Self(inner))
    }

    /// Whether the data plane is whole.
    pub fn is_healthy(&self) -> bool {
        self.0.plane.is_running()
    }

    /// Whether it is healthy and not shutting down.
    pub fn is_ready(&self) -> bool {
        self.is_healthy() && !self.0.events.is_closed()
    }

    /// Ends every subscription, and readiness. Calls go on until the registry is dropped.
    pub fn shut_down(&self) {
        self.0.events.close();
    }

    /// The events of one call or of all, after the one with the ID `after`, or else from now on.
    pub fn subscribe(&self, call: Option<&Id>, after: Option<u64>) -> Subscription {
        Subscription::new(&self.0.events, call, after)
    }

    pub(crate) fn table(&self) -> MutexGuard<'_, BTreeMap<Id, Slot>> {
        self.0.calls.lock().unwrap_or_else(PoisonError::into_inner)
    }

    async fn lock_slot(&self, call: &str) -> Result<OwnedMutexGuard<Option<CallRecord>>, Error> {
        let slot = self.table().get(call).cloned().ok_or_else(Error::no_call)?;
        Ok(slot.lock_owned().await)
    }

    pub(crate) async fn lock(
        &self,
        call: &str,
    ) -> Result<OwnedMappedMutexGuard<Option<CallRecord>, CallRecord>, Error> {
        OwnedMutexGuard::try_map(self.lock_slot(call).await?, Option::as_mut).map_err(|_| Error::no_call())
    }

    /// Drops the record of a call that the data plane has released, unless a newer call has its ID.
    pub(crate) async fn forget(&self, call: &str, serial: u64) {
        if let Ok(mut slot) = self.lock_slot(call).await
            && slot.take_if(|record| record.handle.serial() == serial).is_some()
        {
            self.table().remove(call);
        }
    }

    pub(crate) fn seat(&self) -> Result<OwnedSemaphorePermit, Error> {
        Arc::clone(&self.0.seats).try_acquire_owned().map_err(|_| {
            Error::new(
                ErrorKind::Unavailable,
                "server",
                format!("it has its limit of {MAX_PARTICIPANTS} participants"),
            )
        })
    }
}

/// Runs a change to its end even if the caller hangs up, which would else leave it carried out but unrecorded.
pub(crate) async fn to_completion<T: Send + 'static>(
    change: impl Future<Output = Result<T, Error>> + Send + 'static,
) -> Result<T, Error> {
    tokio::spawn(change).await.map_err(|error| Error::new(ErrorKind::Unavailable, "server", error))?
}

/// Publishes what the workers report. A released call is forgotten first, so whoever hears of it can reuse its ID.
async fn follow(registry: Weak<Inner>, mut reports: mpsc::Receiver<Report>) {
    while let Some(report) = reports.recv().await
        && let Some(registry) = registry.upgrade().map(Registry)
    {
        if let Report::Event(event) = report {
            if event.kind == EventKind::CallReleased {
                registry.forget(&event.call, event.serial).await;
            }
            registry.0.events.publish(&event);
        } else {
            registry.0.events.publish_gap();
        }
    }
}
