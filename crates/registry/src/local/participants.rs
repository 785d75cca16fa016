//! Joining, changing and removing participants.

use std::collections::BTreeSet;

use async_trait::async_trait;
use mcptt_media::Joined;
use mcptt_participating::Standing;

use super::record::CallRecord;
use super::table::{Durability, Local, Locked};
use crate::Error;
use crate::backend::{Outcomes, Participants, to_completion};
use crate::common::{Admission, Admitted, NewParticipant, Selection, View};
use crate::model::{Id, Listening, ParticipantSettings};
use crate::store::Batch;
use crate::store::format::{Key, StoredParticipant};

#[async_trait]
impl Participants for Local {
    async fn put(&self, call: &str, id: Id, settings: ParticipantSettings) -> Result<(View, bool), Error> {
        let mut call = self.lock(call).await?;
        let this = self.clone();
        to_completion(async move {
            let is_new = !call.participants.contains_key(&id);
            if is_new {
                let new = NewParticipant::new(id.clone(), settings, None);
                this.join(&mut call, vec![new]).await?.pop().transpose()?;
            } else {
                this.update(&mut call, &id, settings, Durability::First).await?;
            }
            Ok((call.view(Selection::One(id.as_str())).await?, is_new))
        })
        .await
    }

    async fn remove(&self, call: &str, id: &str) -> Result<(), Error> {
        let call = self.lock(call).await?;
        let id = call.find(id)?.0.clone();
        self.remove_from(call, vec![id], Durability::First).await
    }

    async fn set_listening(&self, call: &str, id: &str, report: Option<Listening>) -> Result<View, Error> {
        let provisioned = self.common.provisioned.read().await;
        let mut call = self.lock(call).await?;
        let (id, record) = call.find(id)?;
        provisioned.check_listening(call.stored.settings.bearers(), report)?;
        drop(provisioned);
        let (id, leg) = (id.clone(), record.leg.key);
        let stored = StoredParticipant { listening: report, ..record.stored.clone() };
        let this = self.clone();
        to_completion(async move {
            this.common.journal.commit(Batch::putting(Key::Participant(&call.id, &id), &stored)).await?;
            call.participants.entry(id.clone()).and_modify(|record| record.stored = stored);
            call.handle.listen(vec![(leg, report.map(|report| report.tmgi.0))]).await?;
            call.view(Selection::One(id.as_str())).await
        })
        .await
    }

    async fn join_all(&self, call: &Id, all: Vec<NewParticipant>) -> Outcomes<Admitted> {
        let (this, call) = (self.clone(), call.clone());
        to_completion(async move {
            let mut call = this.lock(call.as_str()).await?;
            let outcomes = this.join(&mut call, all).await?;
            let legs = outcomes.iter().flatten().map(|leg| leg.key).collect();
            let mut statuses = call.handle.statuses(legs).await.unwrap_or_default().into_iter();
            let mut admitted = |leg: Joined| {
                let standing = statuses.next().and_then(|status| status.standing);
                Admitted { server: leg.server, is_talking: standing == Some(Standing::Talking) }
            };
            Ok(outcomes.into_iter().map(|outcome| outcome.map(&mut admitted)).collect())
        })
        .await
    }

    async fn amend(&self, call: &Id, id: &Id, settings: ParticipantSettings) -> Result<(), Error> {
        let mut call = self.lock(call.as_str()).await?;
        if call.find(id.as_str())?.1.stored.settings == settings {
            return Ok(());
        }
        let (this, id) = (self.clone(), id.clone());
        to_completion(async move { this.update(&mut call, &id, settings, Durability::Eventual).await }).await
    }

    async fn remove_all(&self, call: &Id, ids: Vec<Id>) -> bool {
        if let Ok(call) = self.lock(call.as_str()).await {
            drop(self.remove_from(call, ids, Durability::Eventual).await);
        }
        true
    }

    async fn stop_listening(&self, call: &Id, ids: Vec<Id>, bearers: Option<BTreeSet<String>>) {
        let Ok(mut call) = self.lock(call.as_str()).await else { return };
        let this = self.clone();
        let stopping = to_completion(async move {
            let call = &mut *call;
            let mut legs = Vec::new();
            let mut batch = Batch::default();
            for id in ids {
                if let Some(record) = call.participants.get_mut(&id)
                    && record.stored.stop_listening(bearers.as_ref())
                {
                    legs.push((record.leg.key, None));
                    batch.put(Key::Participant(&call.id, &id), &record.stored);
                }
            }
            if !legs.is_empty() {
                call.handle.listen(legs).await?;
                this.common.journal.record(batch).await;
            }
            Ok(())
        });
        // It fails only if the call has ended.
        drop(stopping.await);
    }
}

impl Local {
    /// Joins as many as can join, with one commit.
    async fn join(&self, call: &mut CallRecord, all: Vec<NewParticipant>) -> Outcomes<Joined> {
        let (joins, legs) = Admission::to(&self.common, call, &all).plan(&call.handle, all).await;
        let mut batch = Batch::default();
        joins.iter().flatten().for_each(|join| batch.put(Key::Participant(&call.id, &join.id), &join.stored));
        if !batch.is_empty() {
            self.reserve_indices_for(joins.iter().flatten().any(|join| !join.stored.keys.is_empty())).await?;
            self.common.commit_after_sip_state(batch).await?;
        }
        let mut legs = legs.into_iter();
        let mut outcomes = Vec::new();
        for join in joins {
            let outcome = async {
                let join = join?;
                let joined = call.handle.join(legs.next().ok_or_else(Error::no_participant)?).await;
                let leg =
                    self.or_undo(joined, || Batch::deleting([Key::Participant(&call.id, &join.id)])).await?;
                call.add(join, leg, &self.common.journal).await;
                self.common.watchers.tell_of_join(&call.id);
                Ok(leg)
            };
            outcomes.push(outcome.await);
        }
        Ok(outcomes)
    }

    async fn update(
        &self,
        call: &mut CallRecord,
        id: &Id,
        settings: ParticipantSettings,
        durability: Durability,
    ) -> Result<(), Error> {
        let record = call.participants.get_mut(id).ok_or_else(Error::no_participant)?;
        let (mut stored, leg) =
            self.common.check_participant(&call.stored.settings, id, Some(&record.stored), settings)?;
        stored.placement = call.handle.plan_update(record.leg.key, leg.clone()).await?.into();
        self.reserve_indices_for(!stored.keys.is_empty()).await?;
        let key = Key::Participant(&call.id, id);
        self.store(Batch::putting(key, &stored), durability).await?;
        let updated = call.handle.update(record.leg.key, leg).await;
        let leg = self.or_undo(updated, || Batch::putting(key, &record.stored)).await?;
        if std::mem::replace(&mut record.stored, stored).settings.broadcasts(id, &call.stored.settings) {
            self.common.watchers.tell_of_call(&call.id);
        }
        self.common.watchers.tell_of_join(&call.id);
        record.set_leg(leg, key, &self.common.journal).await;
        Ok(())
    }

    async fn remove_from(&self, mut call: Locked, ids: Vec<Id>, durability: Durability) -> Result<(), Error> {
        let this = self.clone();
        to_completion(async move {
            let batch = Batch::deleting(ids.iter().map(|id| Key::Participant(&call.id, id)));
            this.store(batch, durability).await?;
            this.common.watchers.tell_of_call(&call.id);
            for id in &ids {
                if let Some(record) = call.participants.remove(id) {
                    call.handle.leave(record.leg.key).await?;
                }
            }
            Ok(())
        })
        .await
    }
}
