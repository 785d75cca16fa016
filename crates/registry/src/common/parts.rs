//! The parts of a node, and the order in which they reach its store.

use std::sync::Arc;

use mcptt_media::{DataPlane, Event, EventKind, Keyring};
use tokio::sync::{Mutex, RwLock};

use super::changes::Watchers;
use super::events::{EventLog, describe};
use super::provisioned::Provisioned;
use super::quota::Quota;
use super::sip_state::SipState;
use crate::model::Id;
use crate::store::{Batch, Journal};
use crate::{Error, Limits, Role};

#[derive(Debug)]
pub(crate) struct Common {
    pub(crate) plane: DataPlane,
    /// In a cluster it stores only what no other node reads.
    pub(crate) journal: Journal,
    pub(crate) is_in_cluster: bool,
    pub(crate) role: Role,
    pub(crate) defaults: mcptt_media::Policy,
    pub(crate) limits: Limits,
    /// This lock is taken before the lock of any call.
    pub(crate) provisioned: Arc<RwLock<Provisioned>>,
    pub(crate) events: EventLog,
    pub(crate) keyring: Keyring,
    /// Held while the keyring's changes are stored. It is taken after any other lock.
    pub(crate) storing_keys: Mutex<()>,
    pub(crate) quota: Quota,
    pub(crate) sip_state: SipState,
    pub(crate) watchers: Watchers,
}

impl Common {
    /// Stores a change after the SIP state that may refer to it.
    pub(crate) async fn commit_after_sip_state(&self, batch: Batch) -> Result<(), Error> {
        self.sip_state.send(&self.journal).await;
        self.journal.commit(batch).await
    }

    /// Returns once the SIP state so far is stored, or the store has refused it for now.
    pub(crate) async fn store_sip_state(&self) {
        // Even with nothing left to send, another caller's commit may still be under way.
        let attempt = match self.sip_state.send(&self.journal).await {
            Some(attempt) => attempt,
            None => self.journal.record(Batch::default()).await,
        };
        drop(attempt.await);
    }

    /// Publishes a worker's event, and returns its data. Call control is told of a call that is unmapped from a bearer.
    pub(crate) fn publish(&self, event: &Event) -> Arc<str> {
        if let (EventKind::MbmsUnmapped, Some((tmgi, _))) = (event.kind, event.subchannel)
            && let Ok(call) = event.call.parse::<Id>()
        {
            self.watchers.tell(|it| _ = it.calls.entry(call.clone()).or_default().insert(tmgi.to_string()));
        }
        let data = describe(event);
        self.events.publish(event.kind, &event.call, Arc::clone(&data));
        data
    }
}
