//! Creating, reading, changing and ending calls.

use std::collections::{BTreeMap, btree_map};
use std::sync::Arc;

use mcptt_media::{Plan, Settings};
use tokio::sync::OwnedMutexGuard;

use crate::control::Durability;
use crate::model::{
    Call, CallPatch, CallSettings, Id, Keys, NewCall, PAGE_WEIGHT, Page, Paging, ParticipantSettings,
    Summary, Tmgi,
};
use crate::provisioning::Provisioned;
use crate::record::{CallRecord, erasure};
use crate::registry::{Entry, Locked, Slot, to_completion};
use crate::store::Batch;
use crate::store::format::{Key, StoredCall, StoredParticipant};
use crate::{Error, ErrorKind, Registry};

const FIRST_SEQUENCE_NUMBER: u16 = 1;

impl Registry {
    /// Starts a call with all of its participants, or not at all.
    pub async fn create_call(&self, new: NewCall) -> Result<Call, Error> {
        if let Some(cluster) = self.cluster() {
            return cluster.create_call(new).await;
        }
        let this = self.clone();
        to_completion(async move {
            let (id, mut settings, participants) = new.into_parts();
            settings.check_uri(this.0.limits.uri_bytes)?;
            // Once the call is in the table, a change of its group finds it and waits for it.
            let provisioned = this.0.provisioned.read().await;
            settings.join_group(&provisioned.groups)?;
            this.check_call(&provisioned, &settings, settings.inherited_bearers())?;
            let mut slot = this.reserve(&id, settings.group()).await?;
            drop(provisioned);
            let started = this.start_call(id.clone(), settings, participants).await;
            let record = slot.insert(started.inspect_err(|_| drop(this.table().remove(&id)))?);
            this.0.watchers.tell(|changed| changed.group_ids.extend(record.stored.settings.group().cloned()));
            Ok(record.view(this.0.defaults).await)
        })
        .await
    }

    /// Checks a call's settings against each other, the node's role and its bearers. `has` need not exist.
    pub(crate) fn check_call(
        &self,
        provisioned: &Provisioned,
        settings: &CallSettings,
        has: &[Tmgi],
    ) -> Result<(), Error> {
        self.0.role.check_call(settings)?;
        settings.check()?;
        provisioned.check_bearers("bearers", settings.bearers(), has)
    }

    /// Claims an ID. Whoever asks for the call meanwhile waits for the outcome.
    async fn reserve(
        &self,
        id: &Id,
        group: Option<&Id>,
    ) -> Result<OwnedMutexGuard<Option<CallRecord>>, Error> {
        let slot = Slot::default();
        let guard = Arc::clone(&slot).lock_owned().await;
        let mut table = self.table();
        let is_full = table.len() >= self.0.limits.calls;
        match table.entry(id.clone()) {
            btree_map::Entry::Occupied(_) => Err(Error::call_exists()),
            btree_map::Entry::Vacant(_) if is_full => Err(Error::at_limit(self.0.limits.calls, "calls")),
            btree_map::Entry::Vacant(entry) => {
                entry.insert(Entry { slot, group: group.cloned() });
                Ok(guard)
            }
        }
    }

    async fn start_call(
        &self,
        id: Id,
        settings: CallSettings,
        participants: BTreeMap<Id, ParticipantSettings>,
    ) -> Result<CallRecord, Error> {
        self.check_size(&settings, participants.len())?;
        let seats = self.seats(participants.len())?;
        let (plan, participants) = self.plan_call(&settings, participants).await?;
        if !participants.values().all(|it| it.keys.is_empty()) {
            self.reserve_indices().await?;
        }

        let (shared_ports, ssrc) = (plan.shared_ports().into(), fastrand::u32(..));
        let mut call =
            StoredCall { settings, shared_ports, ssrc, next_sequence_number: FIRST_SEQUENCE_NUMBER };
        let settings = call.for_plane(self.0.defaults);
        call.next_sequence_number += Settings::RESERVED_NUMBERS;
        let mut batch = Batch::putting(Key::Call(&id), &call);
        for (participant, stored) in &participants {
            batch.put(Key::Participant(&id, participant), stored);
        }
        self.commit_after_notes(batch).await?;

        let started = self.0.plane.create(id.shared(), settings, plan).await;
        let started = self.or_undo(started, || erasure(&id, participants.keys())).await?;
        Ok(CallRecord::start(id, call, participants, started, seats, &self.0.journal).await)
    }

    pub(crate) fn check_size(&self, settings: &CallSettings, participants: usize) -> Result<(), Error> {
        let most = settings.max_participants(&self.0.limits);
        let too_many =
            || Error::new(ErrorKind::Invalid, "participants", format_args!("this call has at most {most}"));
        (participants <= most).then_some(()).ok_or_else(too_many)
    }

    /// Checks a call's first participants, and opens their ports. Their seats count from 0.
    pub(crate) async fn plan_call(
        &self,
        call: &CallSettings,
        mut participants: BTreeMap<Id, ParticipantSettings>,
    ) -> Result<(Plan, BTreeMap<Id, StoredParticipant>), Error> {
        let admit = |((id, participant), seat): ((&Id, &mut ParticipantSettings), _)| {
            let admitted = participant.admit(self.0.limits.uri_bytes, &Keys::default()).and_then(|keys| {
                let mut leg = participant.leg(id, call, &keys, &self.0.keyring)?;
                leg.seat = seat;
                Ok((leg, keys))
            });
            admitted.map_err(|error| error.within(format_args!("participants.{id}")))
        };
        let (legs, keys): (_, Vec<_>) =
            participants.iter_mut().zip(0..).map(admit).collect::<Result<_, _>>()?;
        let plan = self.0.plane.plan(legs, call.is_remote()).await.map_err(|error| match &error {
            mcptt_media::Error::BadAddress { participant, .. } => {
                let parent = format!("participants.{participant}");
                Error::from(error).within(parent)
            }
            _ => error.into(),
        })?;
        let stored =
            participants.into_iter().zip(plan.berths()).zip(keys).map(|(((id, settings), berth), keys)| {
                (
                    id,
                    StoredParticipant {
                        settings,
                        listening: None,
                        placement: berth.placement().into(),
                        keys,
                    },
                )
            });
        let stored = stored.collect();
        Ok((plan, stored))
    }

    /// One call.
    pub async fn call(&self, id: &str) -> Result<Call, Error> {
        if let Some(cluster) = self.cluster() {
            return cluster.view_call(id).await;
        }
        Ok(self.lock(id).await?.view(self.0.defaults).await)
    }

    /// The calls, in the order of their IDs.
    pub async fn calls(&self, paging: &Paging) -> Page<Call> {
        if let Some(cluster) = self.cluster() {
            return cluster.view_calls(paging).await;
        }
        let Page { items: ids, next } = paging.select(&self.table(), |id, _| id.shared());
        let (mut items, mut participants) = (Vec::<Call>::new(), 0);
        for id in ids {
            if participants >= PAGE_WEIGHT {
                return Page { next: items.last().map(|call| call.id().clone()), items };
            }
            items.extend(self.call(&id).await.inspect(|call| participants += call.participants()));
        }
        Page { items, next }
    }

    /// The same with the floor of each, and without its participants.
    pub async fn overview(&self, paging: &Paging) -> Page<Summary> {
        if let Some(cluster) = self.cluster() {
            return cluster.overview(paging).await;
        }
        let Page { items: ids, next } = paging.select(&self.table(), |id, _| id.shared());
        let mut items = Vec::with_capacity(ids.len());
        for id in ids {
            let Ok(call) = self.lock(&id).await else { continue };
            let (settings, floor) = (&call.stored.settings, call.handle.floor().await.ok());
            items.push(Summary::new(
                call.id.clone(),
                settings,
                self.0.defaults,
                call.participants.len(),
                floor,
            ));
        }
        Page { items, next }
    }

    /// Changes a call's urgency, policy or bearers.
    pub async fn patch_call(&self, id: &str, patch: &CallPatch) -> Result<Call, Error> {
        if let Some(cluster) = self.cluster() {
            return cluster.patch_call(id, patch.clone()).await;
        }
        Ok(self.change_call(id, patch, Durability::First).await?.view(self.0.defaults).await)
    }

    pub(crate) async fn change_call(
        &self,
        id: &str,
        patch: &CallPatch,
        durability: Durability,
    ) -> Result<Locked, Error> {
        let provisioned = self.0.provisioned.read().await;
        let (this, mut record) = (self.clone(), self.lock(id).await?);
        let stored = StoredCall { settings: record.stored.settings.patched(patch)?, ..record.stored.clone() };
        let has = [record.stored.settings.bearers(), stored.settings.inherited_bearers()].concat();
        self.check_call(&provisioned, &stored.settings, &has)?;
        drop(provisioned);
        to_completion(async move {
            this.store(Batch::putting(Key::Call(&record.id), &stored), durability).await?;
            record.stored = stored;
            this.0.watchers.tell_of_call(&record.id);
            record.handle.reconfigure(record.stored.for_plane(this.0.defaults)).await?;
            Ok(record)
        })
        .await
    }

    /// Ends a call.
    pub async fn release_call(&self, id: &str) -> Result<(), Error> {
        if let Some(cluster) = self.cluster() {
            return cluster.release_call(id).await;
        }
        self.release(id, Durability::First).await
    }

    pub(crate) async fn release(&self, id: &str, durability: Durability) -> Result<(), Error> {
        let (this, mut slot) = (self.clone(), self.lock_slot(id).await?);
        to_completion(async move {
            let record = slot.as_ref().ok_or_else(Error::no_call)?;
            this.store(record.erasure(), durability).await?;
            let released = record.handle.release().await;
            this.table().remove(&record.id);
            this.0.watchers.tell_of_call(&record.id);
            *slot = None;
            Ok(released?)
        })
        .await
    }
}
