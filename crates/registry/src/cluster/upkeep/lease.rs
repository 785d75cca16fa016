//! This node's lease. While the lease runs, the node is up and controls the calls that it was given under that lease.

use std::io;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use mcptt_etcd::{Compare, Error, Op};
use tokio::time::{MissedTickBehavior, interval};

use crate::cluster::handle::Cluster;
use crate::cluster::state::State;
use crate::cluster::store::layout::{self, LiveDoc};
use crate::cluster::store::{NO_LEASE, retry};

/// The shortest lease that etcd gives with its default election timeout.
const TTL: Duration = Duration::from_secs(2);

const RENEWAL: Duration = Duration::from_millis(250);

/// The node stops trusting its lease this long before etcd could end it.
const MARGIN: Duration = Duration::from_millis(250);

/// If someone has deleted the node's `live` key, the node takes a new lease after this many renewals.
const UNLISTED: u32 = 8;

const REPLACED: &str = "cluster.node: this node has been removed, or another has started with its name";

impl Cluster {
    /// Returns the revision from which the node is up.
    pub(in crate::cluster) async fn take_lease(&self, registered: i64) -> io::Result<i64> {
        retry(|| self.try_lease(registered)).await?.ok_or_else(|| io::Error::other(REPLACED))
    }

    async fn try_lease(&self, registered: i64) -> Result<Option<i64>, Error> {
        let asked = Instant::now();
        let lease = self.etcd.client.grant(TTL).await?;
        self.state().lease = Some(lease.id);
        self.note_renewal(asked, lease.ttl).await;
        self.declare(Some(registered)).await
    }

    /// Stores that the node is up, or is stopping.
    pub(super) async fn declare(&self, registered: Option<i64>) -> Result<Option<i64>, Error> {
        let State { lease: Some(lease), is_stopping, .. } = *self.state() else { return Ok(None) };
        let own = self.etcd.key(&layout::node(&self.name));
        let live = self.etcd.key(&layout::live(&self.name));
        let when =
            registered.map_or_else(|| Compare::Present(live.clone()), |at| Compare::ModifiedAt(own, at));
        let put = Op::PutLeased(live, layout::write(&LiveDoc { lease, is_stopping }), lease);
        match self.etcd.write(vec![when], vec![put]).await {
            // The lease has run out before this write arrived.
            Err(Error::Refused(why)) if why.contains(NO_LEASE) => Err(Error::Unreachable(why)),
            outcome => outcome,
        }
    }

    async fn note_renewal(&self, asked: Instant, ttl: Duration) {
        self.etcd.note_answer();
        self.trunk.tell(move |trunk| trunk.set_lease(Some(asked + ttl.saturating_sub(MARGIN)))).await;
    }

    pub(in crate::cluster) async fn keep_lease(self, registered: i64) {
        let mut is_declared = true;
        let mut unlisted = 0;
        let mut ticks = interval(RENEWAL);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        self.metrics.etcd_up.set(1);
        // Without its trunk a node controls nothing, and the others must take its calls.
        while self.trunk.is_running() {
            ticks.tick().await;
            let asked = Instant::now();
            let lease = self.state().lease.filter(|_| is_declared);
            let outcome = match lease {
                Some(lease) => self.etcd.client.keep_alive(lease).await,
                None => Ok(None),
            };
            let outcome = match outcome {
                Ok(Some(ttl)) => {
                    self.note_renewal(asked, ttl).await;
                    unlisted = if self.state().live.contains_key(&self.name) { 0 } else { unlisted + 1 };
                    match lease.filter(|_| unlisted % UNLISTED == UNLISTED - 1) {
                        Some(lease) => self.give_up_if_unlisted(lease).await,
                        None => Ok(()),
                    }
                }
                Ok(None) => {
                    if std::mem::take(&mut is_declared) {
                        tracing::warn!("this node's lease has run out, and its calls have gone to others");
                    }
                    self.state().lease = None;
                    self.trunk.tell(|trunk| trunk.set_lease(None)).await;
                    match self.try_lease(registered).await {
                        Ok(None) => {
                            self.fail(REPLACED);
                            break;
                        }
                        outcome => outcome.map(|_| is_declared = true),
                    }
                }
                Err(error) => Err(error),
            };
            self.report_etcd(outcome.err());
        }
        self.trunk.tell(|trunk| trunk.set_lease(None)).await;
    }

    async fn give_up_if_unlisted(&self, lease: i64) -> Result<(), Error> {
        match self.etcd.client.get(&self.etcd.key(&layout::live(&self.name))).await? {
            Some(_) => Ok(()),
            None => self.etcd.client.revoke(lease).await,
        }
    }

    fn report_etcd(&self, error: Option<Error>) {
        match (self.metrics.etcd_up.get() == 1, self.etcd.is_up()) {
            (true, false) => {
                let error = error.map(tracing::field::display);
                tracing::error!(error, "etcd cannot be reached; calls go on, and changes are refused");
            }
            (false, true) => tracing::info!("etcd can be reached again"),
            _ => {}
        }
        self.metrics.etcd_up.set(self.etcd.is_up().into());
        self.metrics.etcd_refusing.set(self.etcd.is_refusing.load(Ordering::Relaxed).into());
    }
}
