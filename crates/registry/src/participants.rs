//! Joining, reading, changing and removing participants.

use mcptt_media::Leg;

use crate::model::{Id, Keys, Listening, Page, Paging, Participant, ParticipantSettings};
use crate::record::CallRecord;
use crate::registry::to_completion;
use crate::store::Batch;
use crate::store::format::{Key, StoredParticipant};
use crate::{Error, ErrorKind, Registry};

impl Registry {
    /// Joins a participant, or replaces its settings while it keeps its ports, its bearer and its place on the floor.
    /// Also returns whether it has joined.
    pub async fn put_participant(
        &self,
        call: &str,
        id: &str,
        mut settings: ParticipantSettings,
    ) -> Result<(Participant, bool), Error> {
        let (this, id, mut call) = (self.clone(), Id::from_path(id)?, self.lock(call).await?);
        let before = call.participants.get(&id).map(|record| record.stored.keys.clone()).unwrap_or_default();
        let keys = settings.admit(self.0.limits.uri_bytes, &before)?;
        let leg = settings.leg(&id, &call.stored.settings, &keys, &self.0.keyring)?;
        to_completion(async move {
            if !keys.is_empty() {
                this.reserve_indices().await?;
            }
            let joins = !call.participants.contains_key(&id);
            if joins {
                this.join(&mut call, &id, (settings, keys), leg).await?;
            } else {
                this.update(&mut call, &id, (settings, keys), leg).await?;
            }
            Ok((call.view_participant(&id.shared()).await?, joins))
        })
        .await
    }

    async fn join(
        &self,
        call: &mut CallRecord,
        id: &Id,
        (settings, keys): (ParticipantSettings, Keys),
        leg: Leg,
    ) -> Result<(), Error> {
        let (journal, most) = (&self.0.journal, call.stored.settings.max_participants(&self.0.limits));
        if call.participants.len() >= most {
            return Err(Error::new(
                ErrorKind::Conflict,
                "call",
                format!("it has its limit of {most} participants"),
            ));
        }
        let (seat, berth, key) =
            (self.seats(1)?.remove(0), call.handle.plan_join(leg).await?, Key::Participant(&call.id, id));
        let stored =
            StoredParticipant { settings, listening: None, placement: berth.placement().into(), keys };
        journal.commit(Batch::putting(key, &stored)).await?;
        let leg = self.or_undo(call.handle.join(berth).await, || Batch::deleting([key])).await?;
        call.seat(id.clone(), stored, leg, seat, journal).await;
        Ok(())
    }

    async fn update(
        &self,
        call: &mut CallRecord,
        id: &Id,
        (settings, keys): (ParticipantSettings, Keys),
        leg: Leg,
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
        self.0.journal.commit(Batch::putting(key, &stored)).await?;
        let updated = call.handle.update(record.leg.key, leg).await;
        let leg = self.or_undo(updated, || Batch::putting(key, &record.stored)).await?;
        record.stored = stored;
        record.follow(leg, key, &self.0.journal).await;
        Ok(())
    }

    /// One participant.
    pub async fn participant(&self, call: &str, id: &str) -> Result<Participant, Error> {
        self.lock(call).await?.view_participant(id).await
    }

    /// The participants of a call, in the order of their IDs.
    pub async fn participants(&self, call: &str, paging: &Paging) -> Result<Page<Participant>, Error> {
        let call = self.lock(call).await?;
        let Page { items, next } = paging.select(&call.participants, |id, record| (id, &**record));
        Ok(Page { items: call.views(items).await.collect(), next })
    }

    /// Removes a participant, whatever it is doing.
    pub async fn remove_participant(&self, call: &str, id: &str) -> Result<(), Error> {
        let (this, mut call) = (self.clone(), self.lock(call).await?);
        let (id, leg) = call.participant(id).map(|(id, record)| (id.clone(), record.leg.key))?;
        to_completion(async move {
            this.0.journal.commit(Batch::deleting([Key::Participant(&call.id, &id)])).await?;
            call.participants.remove(&id);
            Ok(call.handle.leave(leg).await?)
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
