//! Creating, changing and ending calls.

use std::collections::BTreeMap;
use std::sync::Arc;

use async_trait::async_trait;
use mcptt_media::Settings;

use super::record::{CallRecord, erasure};
use super::table::{Durability, Local, Locked, LockedSlot, Slot};
use crate::Error;
use crate::backend::{Calls, to_completion};
use crate::common::{Selection, View};
use crate::model::{CallPatch, CallSettings, Id, NewCall, ParticipantSettings, Urgency};
use crate::store::Batch;
use crate::store::format::{Key, StoredCall};

const FIRST_SEQUENCE_NUMBER: u16 = 1;

#[async_trait]
impl Calls for Local {
    async fn create_call(&self, new: NewCall) -> Result<View, Error> {
        let this = self.clone();
        to_completion(async move {
            let (id, mut settings, participants) = new.into_parts();
            // Once the call is in the table, a change of its group finds the call and waits for it.
            let provisioned = this.common.provisioned.read().await;
            this.common.admit_call(&provisioned, &mut settings)?;
            let group = settings.group().cloned();
            let mut slot = this.claim_id(&id, group.as_ref()).await?;
            drop(provisioned);
            let started = this.start_call(id.clone(), settings, participants).await;
            if started.is_err() {
                this.table().remove(&id, group.as_ref());
            }
            let record = slot.insert(started?);
            this.common.watchers.tell(|changed| changed.group_ids.extend(group.clone()));
            record.view(Selection::All).await
        })
        .await
    }

    async fn patch_call(&self, call: &str, patch: &CallPatch) -> Result<View, Error> {
        self.patch(call, patch, Durability::First).await?.view(Selection::All).await
    }

    async fn release_call(&self, call: &str) -> Result<(), Error> {
        self.release(call, Durability::First).await
    }

    async fn set_urgency(&self, call: &Id, urgency: Urgency) {
        drop(self.patch(call.as_str(), &CallPatch::of_urgency(urgency), Durability::Eventual).await);
    }

    async fn end_call(&self, call: &Id) {
        drop(self.release(call.as_str(), Durability::Eventual).await);
    }
}

impl Local {
    /// Whoever asks for the call while it is being created waits for the outcome.
    async fn claim_id(&self, id: &Id, group: Option<&Id>) -> Result<LockedSlot, Error> {
        let slot = Slot::default();
        let locked = Arc::clone(&slot).lock_owned().await;
        let mut table = self.table();
        if table.calls.contains_key(id) {
            return Err(Error::call_exists());
        } else if table.calls.len() >= self.common.limits.calls {
            return Err(Error::at_limit(self.common.limits.calls, "calls"));
        }
        table.insert(id, group, slot);
        Ok(locked)
    }

    async fn start_call(
        &self,
        id: Id,
        settings: CallSettings,
        participants: BTreeMap<Id, ParticipantSettings>,
    ) -> Result<CallRecord, Error> {
        let (joins, plan) = self.common.plan_call(&settings, participants).await?;
        self.reserve_indices_for(joins.iter().any(|join| !join.stored.keys.is_empty())).await?;
        let mut stored = StoredCall {
            settings,
            shared_ports: plan.shared_ports().into(),
            ssrc: fastrand::u32(..),
            next_sequence_number: FIRST_SEQUENCE_NUMBER,
        };
        let settings = stored.for_plane(self.common.defaults);
        stored.next_sequence_number += Settings::RESERVED_NUMBERS;
        let mut batch = Batch::putting(Key::Call(&id), &stored);
        for join in &joins {
            batch.put(Key::Participant(&id, &join.id), &join.stored);
        }
        self.common.commit_after_sip_state(batch).await?;

        let started = self.common.plane.create(id.shared(), settings, plan).await;
        let undo = || erasure(&id, joins.iter().map(|join| &join.id));
        let (handle, legs) = self.or_undo(started, undo).await?;
        let mut record = CallRecord { id, stored, handle, participants: BTreeMap::new() };
        for (join, leg) in joins.into_iter().zip(legs) {
            record.add(join, leg, &self.common.journal).await;
        }
        Ok(record)
    }

    async fn patch(&self, id: &str, patch: &CallPatch, durability: Durability) -> Result<Locked, Error> {
        let provisioned = self.common.provisioned.read().await;
        let mut record = self.lock(id).await?;
        let settings = self.common.admit_patch(&provisioned, &record.stored.settings, patch)?;
        drop(provisioned);
        let this = self.clone();
        to_completion(async move {
            let stored = StoredCall { settings, ..record.stored };
            this.store(Batch::putting(Key::Call(&record.id), &stored), durability).await?;
            record.stored = stored;
            this.common.watchers.tell_of_call(&record.id);
            record.handle.reconfigure(record.stored.for_plane(this.common.defaults)).await?;
            Ok(record)
        })
        .await
    }

    async fn release(&self, id: &str, durability: Durability) -> Result<(), Error> {
        let mut slot = self.lock_slot(id).await?;
        let this = self.clone();
        to_completion(async move {
            let record = slot.as_ref().ok_or_else(Error::no_call)?;
            this.store(record.erasure(), durability).await?;
            let released = record.handle.release().await;
            this.forget(record);
            *slot = None;
            Ok(released?)
        })
        .await
    }
}
