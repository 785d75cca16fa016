//! The table of calls, and how a change to it reaches the store.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard};

use tokio::sync::{OwnedMappedMutexGuard, OwnedMutexGuard};

use super::record::CallRecord;
use crate::Error;
use crate::common::{CallsByGroup, Common, lock};
use crate::model::Id;
use crate::store::Batch;

/// A call's lock puts its changes in order. The slot is empty while the call is being created, and after its end.
pub(super) type Slot = Arc<tokio::sync::Mutex<Option<CallRecord>>>;
pub(super) type LockedSlot = OwnedMutexGuard<Option<CallRecord>>;
pub(super) type Locked = OwnedMappedMutexGuard<Option<CallRecord>, CallRecord>;

#[derive(Debug, Clone)]
pub(crate) struct Local {
    pub(crate) common: Arc<Common>,
    pub(super) table: Arc<Mutex<Table>>,
}

#[derive(Debug, Default)]
pub(super) struct Table {
    pub(super) calls: BTreeMap<Id, Slot>,
    pub(super) by_group: CallsByGroup,
}

impl Table {
    pub(super) fn insert(&mut self, id: &Id, group: Option<&Id>, slot: Slot) {
        self.calls.insert(id.clone(), slot);
        self.by_group.insert(group, id);
    }

    pub(super) fn remove(&mut self, id: &Id, group: Option<&Id>) {
        self.calls.remove(id);
        self.by_group.remove(group, id);
    }
}

/// Whether a change needs the store.
#[derive(Debug, Clone, Copy)]
pub(super) enum Durability {
    /// The change is refused unless it is stored.
    First,
    /// The change is stored with the SIP state, and takes effect even if the disk is full.
    Eventual,
}

impl Local {
    pub(super) fn table(&self) -> MutexGuard<'_, Table> {
        lock(&self.table)
    }

    pub(super) async fn lock_slot(&self, call: &str) -> Result<LockedSlot, Error> {
        let slot = self.table().calls.get(call).cloned().ok_or_else(Error::no_call)?;
        Ok(slot.lock_owned().await)
    }

    pub(super) async fn lock(&self, call: &str) -> Result<Locked, Error> {
        OwnedMutexGuard::try_map(self.lock_slot(call).await?, Option::as_mut).map_err(|_| Error::no_call())
    }

    /// Takes a call that has ended out of the table.
    pub(super) fn forget(&self, record: &CallRecord) {
        self.table().remove(&record.id, record.stored.settings.group());
        self.common.watchers.tell_of_call(&record.id);
    }

    /// A change that brings a key waits until the key can seal.
    pub(super) async fn reserve_indices_for(&self, has_keys: bool) -> Result<(), Error> {
        if has_keys { self.common.reserve_indices().await } else { Ok(()) }
    }

    pub(super) async fn store(&self, batch: Batch, durability: Durability) -> Result<(), Error> {
        match durability {
            Durability::First => self.common.journal.commit(batch).await,
            Durability::Eventual => {
                self.common.sip_state.append(batch);
                self.common.store_sip_state().await;
                Ok(())
            }
        }
    }

    /// Takes a change out of the store again if the data plane has refused it after all, as when T4 or another
    /// call has come between.
    pub(super) async fn or_undo<T>(
        &self,
        outcome: Result<T, mcptt_media::Error>,
        undo: impl FnOnce() -> Batch,
    ) -> Result<T, Error> {
        if outcome.is_err() {
            drop(self.common.journal.record(undo()).await.await);
        }
        Ok(outcome?)
    }
}
