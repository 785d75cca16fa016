//! Creating, reading, changing and ending calls.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::sync::Arc;

use tokio::sync::OwnedMutexGuard;

use crate::model::{Call, CallPatch, CallSettings, Id, NewCall, Page, Paging, ParticipantSettings, Tmgi};
use crate::record::{CallRecord, ParticipantRecord};
use crate::registry::{MAX_CALLS, Slot, to_completion};
use crate::{Error, ErrorKind, Registry};

impl Registry {
    /// Starts a call with all of its participants, or not at all.
    pub async fn create_call(&self, new: NewCall) -> Result<Call, Error> {
        let this = self.clone();
        to_completion(async move {
            let (id, settings, participants) = new.into_parts();
            this.check_call(&settings, &[]).await?;
            let mut slot = this.reserve(&id).await?;
            let started = this.start_call(id.clone(), settings, participants).await;
            let record = slot.insert(started.inspect_err(|_| drop(this.table().remove(&id)))?);
            Ok(record.view(this.0.defaults).await)
        })
        .await
    }

    /// Checks a call's settings against each other, the node's role and its bearers. `has` are the call's so far.
    async fn check_call(&self, settings: &CallSettings, has: &[Tmgi]) -> Result<(), Error> {
        self.0.role.check_call(settings)?;
        settings.check()?;
        self.check_bearers("bearers", settings.bearers(), has).await
    }

    /// Claims an ID. Whoever asks for the call meanwhile waits for the outcome.
    async fn reserve(&self, id: &Id) -> Result<OwnedMutexGuard<Option<CallRecord>>, Error> {
        let slot = Slot::default();
        let guard = Arc::clone(&slot).lock_owned().await;
        let mut table = self.table();
        let is_full = table.len() >= MAX_CALLS;
        match table.entry(id.clone()) {
            Entry::Occupied(_) => {
                return Err(Error::new(ErrorKind::Conflict, "id", "a call with this ID exists"));
            }
            Entry::Vacant(_) if is_full => {
                return Err(Error::new(
                    ErrorKind::Unavailable,
                    "server",
                    format!("it has its limit of {MAX_CALLS} calls"),
                ));
            }
            Entry::Vacant(entry) => entry.insert(slot),
        };
        Ok(guard)
    }

    async fn start_call(
        &self,
        id: Id,
        settings: CallSettings,
        participants: BTreeMap<Id, ParticipantSettings>,
    ) -> Result<CallRecord, Error> {
        if participants.len() > settings.max_participants() {
            let problem = format!("this call has at most {}", settings.max_participants());
            return Err(Error::new(ErrorKind::Invalid, "participants", problem));
        }
        let seats = participants.iter().map(|_| self.seat()).collect::<Result<Vec<_>, _>>()?;
        let leg = |(id, participant): (&Id, &ParticipantSettings)| {
            participant.leg(id, &settings).map_err(|error| error.within(format_args!("participants.{id}")))
        };
        let legs = participants.iter().map(leg).collect::<Result<_, _>>()?;
        let created = self.0.plane.create(id.shared(), settings.for_plane(self.0.defaults), legs).await;
        let (handle, legs) = created.map_err(|error| match &error {
            mcptt_media::Error::BadAddress { participant, .. } => {
                let parent = format!("participants.{participant}");
                Error::from(error).within(parent)
            }
            _ => error.into(),
        })?;
        let records = (participants.into_iter().zip(legs).zip(seats))
            .map(|(((id, settings), leg), seat)| (id, ParticipantRecord::new(settings, leg, seat)));
        Ok(CallRecord { id, settings, handle, participants: records.collect() })
    }

    /// One call.
    pub async fn call(&self, id: &str) -> Result<Call, Error> {
        Ok(self.lock(id).await?.view(self.0.defaults).await)
    }

    /// The calls, in the order of their IDs.
    pub async fn calls(&self, paging: &Paging) -> Result<Page<Call>, Error> {
        let Page { items: ids, next } = paging.select(&self.table(), |id, _| id.shared());
        let mut items = Vec::with_capacity(ids.len());
        for id in ids {
            match self.call(&id).await {
                Ok(call) => items.push(call),
                Err(error) if error.kind() == ErrorKind::NotFound => {}
                Err(error) => return Err(error),
            }
        }
        Ok(Page { items, next })
    }

    /// Changes a call's urgency, policy or bearers.
    pub async fn patch_call(&self, id: &str, patch: &CallPatch) -> Result<Call, Error> {
        let (this, mut record) = (self.clone(), self.lock(id).await?);
        let settings = record.settings.patched(patch)?;
        self.check_call(&settings, record.settings.bearers()).await?;
        to_completion(async move {
            record.handle.reconfigure(settings.for_plane(this.0.defaults)).await?;
            record.settings = settings;
            Ok(record.view(this.0.defaults).await)
        })
        .await
    }

    /// Ends a call.
    pub async fn release_call(&self, id: &str) -> Result<(), Error> {
        let (this, id, handle) = (self.clone(), id.to_owned(), self.lock(id).await?.handle.clone());
        to_completion(async move {
            handle.release().await?;
            this.forget(&id, handle.serial()).await;
            Ok(())
        })
        .await
    }
}
