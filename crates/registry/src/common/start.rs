//! Starts a node's data plane, and brings back what its store holds besides the calls.

use std::collections::BTreeMap;
use std::io;
use std::mem::take;
use std::sync::{Arc, Weak};
use std::time::Duration;

use mcptt_media::{DataPlane, FormerPorts, Keyring, Ports, Report, Reservation};
use mcptt_wire::srtcp::Share;
use tokio::sync::{Mutex, mpsc};

use super::changes::Watchers;
use super::events::EventLog;
use super::parts::Common;
use super::provisioned::{ProvisionedBearer, ProvisioningChange};
use super::quota::Quota;
use super::sip_state::SipState;
use super::{keys, lock, spawn};
use crate::model::Policy;
use crate::store::format::{Key, StoredPorts};
use crate::store::{Batch, Journal, Snapshot, Store};
use crate::{Limits, Role};

/// SIP state waits this long to be stored, so that the documents of one call's start share a commit.
const SIP_STATE_DELAY: Duration = Duration::from_millis(100);

/// The settings of a [`Registry`](crate::Registry).
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Config {
    /// The functions of the node.
    pub role: Role,
    /// The settings of the data plane.
    pub media: mcptt_media::Config,
    /// The policy for the keys that neither a call nor its group sets.
    pub policy: Policy,
    /// How much the node takes on.
    pub limits: Limits,
}

impl Common {
    /// `node` is the node's number in a cluster.
    pub(crate) fn open(
        Config { role, media, policy, limits }: Config,
        store: Box<dyn Store>,
        former: &FormerPorts,
        node: Option<u8>,
        metrics: &prometheus::Registry,
    ) -> io::Result<(Arc<Self>, mpsc::Receiver<Report>)> {
        let bind = media.bind;
        let (plane, reports) = DataPlane::start(media, former, metrics).map_err(|error| {
            io::Error::new(error.kind(), format!("media: cannot open the workers' ports on {bind}: {error}"))
        })?;
        let common = Self {
            plane,
            journal: Journal::start(store, metrics).map_err(io::Error::other)?,
            is_in_cluster: node.is_some(),
            role,
            defaults: policy.over(mcptt_media::Policy::default()),
            limits,
            provisioned: Arc::default(),
            events: EventLog::new(node),
            keyring: Keyring::default(),
            storing_keys: Mutex::default(),
            quota: Quota::default(),
            sip_state: SipState::default(),
            watchers: Watchers::default(),
        };
        Ok((Arc::new(common), reports))
    }

    /// Takes all but the calls out of `loaded`. Nothing is checked again: the settings may have changed, but what was
    /// accepted must not keep a server down.
    ///
    /// Returns the reservations by the ports that they had. Those that have got other ports are added to `batch`.
    pub(crate) async fn restore(
        &self,
        loaded: &mut Snapshot,
        share: Option<Share>,
        batch: &mut Batch,
    ) -> io::Result<BTreeMap<Ports, Reservation>> {
        self.keyring.restore(take(&mut loaded.srtcp), share);
        let stored = take(&mut loaded.provisioning);
        let mut change = ProvisioningChange::putting(stored.groups, stored.users);
        for (tmgi, settings) in stored.bearers {
            let keys = loaded.bearer_keys.remove(&tmgi).unwrap_or_default();
            let bearer = ProvisionedBearer { tmgi, settings, keys };
            self.send_on(tmgi, Some(&bearer)).await;
            change.bearers.insert(tmgi, Some(bearer));
        }
        self.provisioned.write().await.apply(change, &self.watchers);

        let mut by_ports = BTreeMap::new();
        for (name, former) in take(&mut loaded.reserved) {
            let reservation = self.plane.reserve_again(former.into()).map_err(io::Error::other)?;
            if reservation.ports() != former.into() {
                batch.put(Key::Reserved(&name), &StoredPorts::from(reservation.ports()));
            }
            by_ports.insert(former.into(), reservation.clone());
            lock(&self.sip_state.reserved).insert(name, reservation);
        }
        *lock(&self.sip_state.stored) = take(&mut loaded.sip_state);
        Ok(by_ports)
    }

    /// Stores what the restart has changed, and starts the tasks that store later changes.
    pub(crate) async fn start_storing(self: &Arc<Self>, mut batch: Batch) -> io::Result<()> {
        batch.append(Batch::version());
        // Calls must go on even if the disk is full.
        if let Ok(Err(error)) = self.journal.record(batch).await.await {
            use io::ErrorKind::{FileTooLarge, QuotaExceeded, StorageFull};
            if !matches!(error.kind(), StorageFull | QuotaExceeded | FileTooLarge) {
                return Err(io::Error::new(error.kind(), format!("the store cannot be written: {error}")));
            }
        }
        if self.reserve_indices().await.is_err() {
            tracing::error!("no floor message can be sent under an SRTCP key until the store can be written");
        }
        let [first, second] = [Arc::downgrade(self), Arc::downgrade(self)];
        spawn(async { _ = keys::keep_stored(first).await });
        spawn(async { _ = keep_sip_state_stored(second).await });
        Ok(())
    }
}

async fn keep_sip_state_stored(common: Weak<Common>) -> Option<()> {
    loop {
        let changed = common.upgrade()?.sip_state.changed();
        changed.await;
        tokio::time::sleep(SIP_STATE_DELAY).await;
        let common = common.upgrade()?;
        common.sip_state.send(&common.journal).await;
    }
}
