//! Joining, reading, changing and removing participants.

use mcptt_media::{Berth, Joined, Leg};

use crate::control::Durability;
use crate::limits::Seat;
use crate::model::{Id, Keys, Listening, Page, Paging, Participant, ParticipantSettings};
use crate::record::CallRecord;
use crate::registry::{Locked, to_completion};
use crate::store::Batch;
use crate::store::format::{Key, StoredParticipant};
use crate::{Error, Registry};

/// A participant that has been checked, and is still to be stored and to join.
pub(crate) struct Joining {
    pub(crate) id: Id,
    pub(crate) stored: StoredParticipant,
    berth: Berth,
    seat: Seat,
}

impl Registry {
    /// Joins a participant, or replaces its settings while it keeps its ports, its bearer and its place on the floor.
    /// Also returns whether it has joined.
    pub async fn put_participant(
        &self,
        call: &str,
        id: &str,
        settings: ParticipantSettings,
    ) -> Result<(Participant, bool), Error> {
        let id = Id::from_path(id)?;
        if let Some(cluster) = self.cluster() {
            return cluster.put_participant(call, id, settings).await;
        }
        self.put_into(self.lock(call).await?, id, settings, Durability::First).await
    }

    pub(crate) async fn put_into(
        &self,
        mut call: Locked,
        id: Id,
        mut settings: ParticipantSettings,
        durability: Durability,
    ) -> Result<(Participant, bool), Error> {
        let this = self.clone();
        let before = call.participants.get(&id).map(|record| record.stored.keys.clone()).unwrap_or_default();
        let keys = settings.admit(self.0.limits.uri_bytes, &before)?;
        let leg = settings.leg(&id, &call.stored.settings, &keys, &self.0.keyring)?;
        to_completion(async move {
            if !keys.is_empty() {
                this.reserve_indices().await?;
            }
            let joins = !call.participants.contains_key(&id);
            if joins {
                let plan = this.plan_join(&call, id.clone(), (settings, keys), leg, 0).await?;
                this.0.journal.commit(Batch::putting(Key::Participant(&call.id, &id), &plan.stored)).await?;
                this.complete_join(&mut call, plan).await?;
            } else {
                this.update(&mut call, &id, (settings, keys), leg, durability).await?;
            }
            Ok((call.view_participant(&id.shared()).await?, joins))
        })
        .await
    }

    /// `ahead` have been planned already, and will join first.
    pub(crate) async fn plan_join(
        &self,
        call: &CallRecord,
        id: Id,
        (settings, keys): (ParticipantSettings, Keys),
        leg: Leg,
        ahead: usize,
    ) -> Result<Joining, Error> {
        let most = call.stored.settings.max_participants(&self.0.limits);
        if call.participants.len() + ahead >= most {
            return Err(Error::call_full(most));
        } else if call.participants.contains_key(&id) {
            return Err(Error::participant_exists());
        }
        let (seat, berth) = (self.seats(1)?.remove(0), call.handle.plan_join(leg).await?);
        let stored =
            StoredParticipant { settings, listening: None, placement: berth.placement().into(), keys };
        Ok(Joining { id, stored, berth, seat })
    }

    /// For one that has been stored.
    pub(crate) async fn complete_join(
        &self,
        call: &mut CallRecord,
        Joining { id, stored, berth, seat }: Joining,
    ) -> Result<Joined, Error> {
        let undo = || Batch::deleting([Key::Participant(&call.id, &id)]);
        let leg = self.or_undo(call.handle.join(berth).await, undo).await?;
        call.seat(id, stored, leg, seat, &self.0.journal).await;
        self.0.watchers.tell_of_join(&call.id);
        Ok(leg)
    }

    async fn update(
        &self,
        call: &mut CallRecord,
        id: &Id,
        (settings, keys): (ParticipantSettings, Keys),
        leg: Leg,
        durability: Durability,
    ) -> Result<(), Error> {
        let record = call.participants.get_mut(id).ok_or_else(Error::no_participant)?;
        let (placement, key) =
            (call.handle.plan_update(record.leg.key, leg.clone()).await?, Key::Participant(&call.id, id));
        let stored = StoredParticipant {
            settings,
            listening: record.stored.listening,
            placement: placement.into(),
            keys,
        };
        self.store(Batch::putting(key, &stored), durability).await?;
        let updated = call.handle.update(record.leg.key, leg).await;
        let leg = self.or_undo(updated, || Batch::putting(key, &record.stored)).await?;
        if std::mem::replace(&mut record.stored, stored).settings.broadcasts(id, &call.stored.settings) {
            self.0.watchers.tell_of_call(&call.id);
        }
        self.0.watchers.tell_of_join(&call.id);
        record.follow(leg, key, &self.0.journal).await;
        Ok(())
    }

    /// One participant.
    pub async fn participant(&self, call: &str, id: &str) -> Result<Participant, Error> {
        if let Some(cluster) = self.cluster() {
            return cluster.view_participant(call, id).await;
        }
        self.lock(call).await?.view_participant(id).await
    }

    /// The participants of a call, in the order of their IDs.
    pub async fn participants(&self, call: &str, paging: &Paging) -> Result<Page<Participant>, Error> {
        if let Some(cluster) = self.cluster() {
            return cluster.view_participants(call, paging).await;
        }
        let call = self.lock(call).await?;
        let Page { items, next } = paging.select(&call.participants, |id, record| (id, &**record));
        Ok(Page { items: call.views(items).await.collect(), next })
    }

    /// Removes a participant, whatever it is doing.
    pub async fn remove_participant(&self, call: &str, id: &str) -> Result<(), Error> {
        if let Some(cluster) = self.cluster() {
            return cluster.remove_participant(call, id).await;
        }
        let call = self.lock(call).await?;
        let id = call.participant(id)?.0.clone();
        self.remove_from(call, vec![id], Durability::First).await
    }

    pub(crate) async fn remove_from(
        &self,
        mut call: Locked,
        ids: Vec<Id>,
        durability: Durability,
    ) -> Result<(), Error> {
        let this = self.clone();
        to_completion(async move {
            this.store(Batch::deleting(ids.iter().map(|id| Key::Participant(&call.id, id))), durability)
                .await?;
            this.0.watchers.tell_of_call(&call.id);
            for id in &ids {
                if let Some(record) = call.participants.remove(id) {
                    call.handle.leave(record.leg.key).await?;
                }
            }
            Ok(())
        })
        .await
    }

    /// Notes that a participant hears a bearer whenever its call is mapped to it, or that it hears none.
    pub async fn set_listening(
        &self,
        call: &str,
        id: &str,
        listening: Option<Listening>,
    ) -> Result<Participant, Error> {
        if let Some(cluster) = self.cluster() {
            return cluster.set_listening(call, id, listening).await;
        }
        let provisioned = self.0.provisioned.read().await;
        let (this, mut call) = (self.clone(), self.lock(call).await?);
        let (id, record) = call.participant(id)?;
        let (id, leg, stored) =
            (id.clone(), record.leg.key, StoredParticipant { listening, ..record.stored.clone() });
        if let Some(Listening { tmgi }) = listening {
            provisioned.check_bearers("tmgi", &[tmgi], call.stored.settings.bearers())?;
        }
        drop(provisioned);
        to_completion(async move {
            this.0.journal.commit(Batch::putting(Key::Participant(&call.id, &id), &stored)).await?;
            call.participants.entry(id.clone()).and_modify(|record| record.stored = stored);
            call.handle.listen(vec![(leg, listening.map(|listening| listening.tmgi.0))]).await?;
            call.view_participant(&id.shared()).await
        })
        .await
    }
}
