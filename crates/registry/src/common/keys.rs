//! Keeps in the store what SRTCP must not forget: the indices that each key may use, and the packets that it has heard.

use std::sync::Weak;
use std::time::Duration;

use tokio::time::{Instant, sleep, timeout_at};

use super::parts::Common;
use crate::Error;
use crate::store::Batch;

/// The pause between two commits of the replay windows. After a crash, the packets of one pause can be replayed once.
const PAUSE: Duration = Duration::from_secs(1);

/// The pause grows by this for each SSRC written, so that a key with very many SSRCs cannot keep the disk busy.
const PAUSE_PER_SSRC: Duration = Duration::from_micros(20);

/// etcd takes no value over 1.5 MiB, so only this many of a key's latest SSRCs in each direction are stored there.
const SSRCS_IN_ETCD: usize = 24_000;

/// Sleeps while no key changes. Within a pause it stores only the keys that need indices.
pub(super) async fn keep_stored(common: Weak<Common>) -> Option<()> {
    let this = || common.upgrade();
    loop {
        let changed = this()?.keyring.changed();
        changed.await;
        let ssrcs = this()?.store_keys(true).await.unwrap_or(0);
        let end = Instant::now() + PAUSE + PAUSE_PER_SSRC * ssrcs;
        loop {
            let short = this()?.keyring.short();
            if Instant::now() >= end || timeout_at(end, short).await.is_err() {
                break;
            } else if this()?.reserve_indices().await.is_err() {
                sleep(PAUSE).await;
            }
        }
    }
}

impl Common {
    /// Returns once every key that is held can seal.
    pub(crate) async fn reserve_indices(&self) -> Result<(), Error> {
        self.store_keys(false).await.map(drop)
    }

    /// Stores the keys that need indices, or `all` that have changed. Returns how many SSRCs were written.
    pub(crate) async fn store_keys(&self, all: bool) -> Result<u32, Error> {
        let _storing = self.storing_keys.lock().await;
        let mut changes = self.keyring.take_changes(all);
        for memory in changes.keys.iter_mut().flat_map(|(_, it)| it).take_while(|_| self.is_in_cluster) {
            memory.sent.drain(..memory.sent.len().saturating_sub(SSRCS_IN_ETCD));
            memory.heard.drain(..memory.heard.len().saturating_sub(SSRCS_IN_ETCD));
        }
        for id in &changes.worn {
            tracing::warn!(id = format!("{id:08x}"), "an SRTCP key has used half of its indices; replace it");
        }
        let ssrcs: usize =
            changes.keys.iter().flat_map(|(_, it)| it).map(|it| it.sent.len() + it.heard.len()).sum();
        let outcome = self.journal.confirm(Batch::of_keys(&changes)).await;
        changes.settle(outcome.is_ok());
        outcome.map(|()| ssrcs.try_into().unwrap_or(u32::MAX))
    }
}
