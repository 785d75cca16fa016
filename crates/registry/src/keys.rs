//! Keeps in the store what SRTCP must not forget: the indices that each key may use, and the packets that it has heard.

use std::sync::Weak;
use std::time::Duration;

use tokio::time::{Instant, sleep, timeout_at};

use crate::registry::Inner;
use crate::store::Batch;
use crate::{Error, Registry};

/// Between two commits of what has been heard. After a crash, the packets of so long can be replayed once.
const PAUSE: Duration = Duration::from_secs(1);

/// It is longer by this much for each SSRC that was written, so that a key of very many cannot keep the disk busy.
const PAUSE_PER_SSRC: Duration = Duration::from_micros(20);

/// Of a key with more in one direction only the latest are stored, since etcd takes no value over 1.5 MiB.
const SSRCS_IN_ETCD: usize = 24_000;

/// Sleeps while no key changes. Within a pause it stores only the keys that need indices.
pub(crate) async fn follow(registry: Weak<Inner>) -> Option<()> {
    let this = || registry.upgrade().map(Registry);
    loop {
        let changed = this()?.0.keyring.changed();
        changed.await;
        let ssrcs = this()?.store_keys().await.unwrap_or(0);
        let end = Instant::now() + PAUSE + PAUSE_PER_SSRC * ssrcs;
        loop {
            let short = this()?.0.keyring.short();
            if Instant::now() >= end || timeout_at(end, short).await.is_err() {
                break;
            } else if this()?.reserve_indices().await.is_err() {
                sleep(PAUSE).await;
            }
        }
    }
}

impl Registry {
    /// Returns once every key that is held can seal.
    pub(crate) async fn reserve_indices(&self) -> Result<(), Error> {
        let _turn = self.0.key_turn.lock().await;
        self.write_keys(false).await.map(drop)
    }

    /// Returns how many SSRCs it has written.
    pub(crate) async fn store_keys(&self) -> Result<u32, Error> {
        let _turn = self.0.key_turn.lock().await;
        self.write_keys(true).await
    }

    async fn write_keys(&self, all: bool) -> Result<u32, Error> {
        let mut changes = self.0.keyring.take_changes(all);
        for memory in
            changes.keys.iter_mut().flat_map(|(_, it)| it).take_while(|_| self.0.cluster.get().is_some())
        {
            memory.sent.drain(..memory.sent.len().saturating_sub(SSRCS_IN_ETCD));
            memory.heard.drain(..memory.heard.len().saturating_sub(SSRCS_IN_ETCD));
        }
        for id in &changes.worn {
            tracing::warn!(id = format!("{id:08x}"), "an SRTCP key has used half of its indices; replace it");
        }
        let ssrcs: usize =
            changes.keys.iter().flat_map(|(_, it)| it).map(|it| it.sent.len() + it.heard.len()).sum();
        let outcome = self.0.journal.confirm(Batch::of_keys(&changes)).await;
        changes.settle(outcome.is_ok());
        outcome.map(|()| ssrcs.try_into().unwrap_or(u32::MAX))
    }
}
