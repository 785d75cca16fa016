//! Joining, changing and removing participants.

use std::collections::BTreeSet;

use async_trait::async_trait;

use super::calls::call_id;
use super::joins::{Failed, Joins};
use crate::backend::{Outcomes, Participants, Reads, to_completion};
use crate::cluster::handle::Cluster;
use crate::cluster::messages::{Inspection, Question};
use crate::cluster::state::{Prepared, Record};
use crate::cluster::store::layout::{self, CallDoc, ParticipantDoc};
use crate::cluster::transaction::{Change, Scope};
use crate::common::{Admitted, CallState, NewParticipant, Selection, View};
use crate::model::{Id, Listening, ParticipantSettings};
use crate::store::format::StoredParticipant;
use crate::{Error, ErrorKind};

#[async_trait]
impl Participants for Cluster {
    async fn put(&self, call: &str, id: Id, settings: ParticipantSettings) -> Result<(View, bool), Error> {
        let (this, call) = (self.clone(), call_id(call)?);
        to_completion(async move {
            this.etcd.check_up()?;
            let serving = this.state().call(call.as_str())?.participants.get(&id).map(|doc| doc.node.clone());
            let serving = serving.filter(|node| this.state().live.contains_key(node));
            let node = serving.map_or_else(|| this.serving_node(), Ok)?;
            let question = Question::Put { call: call.clone(), id: id.clone(), settings: settings.into() };
            let is_new = this.forward(&node, question).await?;
            Ok((this.view(call.as_str(), Selection::One(id.as_str())).await?, is_new))
        })
        .await
    }

    async fn remove(&self, call: &str, id: &str) -> Result<(), Error> {
        self.change_anywhere(call, id, Edit::Remove).await
    }

    async fn set_listening(&self, call: &str, id: &str, report: Option<Listening>) -> Result<View, Error> {
        self.change_anywhere(call, id, Edit::Listen(report)).await?;
        self.view(call, Selection::One(id)).await
    }

    async fn join_all(&self, call: &Id, all: Vec<NewParticipant>) -> Outcomes<Admitted> {
        let (this, call) = (self.clone(), call.clone());
        to_completion(async move {
            let mut transaction = this.transaction(Scope::Call(&call)).await?;
            let mut outcomes = Vec::new();
            let mut failed = Failed::new();
            while outcomes.len() < all.len() {
                match this.join_next(&mut transaction, &call, &all[outcomes.len()..], &mut failed).await {
                    Ok(more) => outcomes.extend(more),
                    Err(error) => outcomes.resize(all.len(), Err(error)),
                }
            }
            drop(transaction);
            if !failed.is_empty() {
                this.remove_all(&call, failed.keys().cloned().collect()).await;
            }
            let talkers = this.talkers(&call).await;
            let state = this.state();
            let stored = state.entry(call.as_str());
            let admitted = |(NewParticipant { id, .. }, outcome): (&NewParticipant, Result<(), Error>)| {
                outcome.and(failed.get(id).cloned().map_or(Ok(()), Err))?;
                let location =
                    stored.as_ref().ok().filter(|it| !it.has_ended()).and_then(|it| it.location(id));
                let server = location.ok_or_else(Error::no_participant)?.server;
                Ok(Admitted { server, is_talking: talkers.contains(id.as_str()) })
            };
            Ok(all.iter().zip(outcomes).map(admitted).collect())
        })
        .await
    }

    async fn amend(&self, call: &Id, id: &Id, settings: ParticipantSettings) -> Result<(), Error> {
        let (this, call, id) = (self.clone(), call.clone(), id.clone());
        to_completion(async move {
            let following = this.following.write().await;
            if this.state().call(call.as_str())?.participant(id.as_str())?.1.stored.settings == settings {
                return Ok(());
            }
            let (_, doc) = this.plan_update(&call, &id, settings).await?;
            this.follow_here(&call, [(id, Some(doc))].into()).await;
            drop(following);
            drop(this.save(&call).await);
            Ok(())
        })
        .await
    }

    async fn remove_all(&self, call: &Id, ids: Vec<Id>) -> bool {
        self.change_here(call, Box::new(|_| ids.into_iter().map(|id| (id, None)).collect())).await
    }

    async fn stop_listening(&self, call: &Id, ids: Vec<Id>, bearers: Option<BTreeSet<String>>) {
        let stop = move |record: &Record| {
            let stopped = |id: Id| {
                let mut doc = record.participants.get(&id)?.next_edition();
                doc.stored.stop_listening(bearers.as_ref()).then_some((id, Some(doc)))
            };
            ids.into_iter().filter_map(stopped).collect()
        };
        self.change_here(call, Box::new(stop)).await;
    }
}

/// A change that does not need the participant's own node, which may be down.
#[derive(Clone, Copy)]
enum Edit {
    Remove,
    Listen(Option<Listening>),
}

impl Cluster {
    /// Joins or changes a participant that this node is to serve. Returns whether it is new to the call.
    pub(crate) async fn put_here(
        &self,
        call: &Id,
        id: Id,
        settings: ParticipantSettings,
    ) -> Result<bool, Error> {
        let mut transaction = self.transaction(Scope::Call(call)).await?;
        let (before, mut failed) = loop {
            let planning = transaction.begin().await?;
            let (before, is_served) =
                self.state().call(call.as_str()).map(|it| (it.actual(&id), it.leg(&id).is_some()))?;
            let elsewhere = before.as_ref().filter(|before| before.node != self.name);
            if elsewhere.is_some_and(|before| self.state().live.contains_key(&before.node)) {
                return Err(Error::new(ErrorKind::Conflict, "id", "it has just joined through another node"));
            }
            let joins = if is_served {
                let (doc, changed) = self.plan_update(call, &id, settings.clone()).await?;
                let mut change = Change::of_call(call, &doc);
                change.put(layout::participant(call, &id), Some(&changed));
                Joins { change, key: doc.key, prepared: Prepared::default() }
            } else {
                elsewhere.map_or(Ok(()), |before| self.check_move(before, settings.clone()))?;
                let mut new = NewParticipant::new(id.clone(), settings.clone(), None);
                new.before = before.as_ref().map(|before| before.stored.clone());
                let (joins, mut outcomes) = self.plan_joins(call, &[new]).await?;
                outcomes.pop().transpose()?;
                joins
            };
            drop(planning);
            if let Some(failed) = joins.commit(&mut transaction).await? {
                break (before, failed);
            }
        };
        drop(transaction);
        let Some(error) = failed.remove(&id) else { return Ok(before.is_none()) };
        let undo = [(id, before.map(|before| before.next_edition()))];
        self.change_here(call, Box::new(|_| undo.into())).await;
        Err(error)
    }

    /// Each node counts its own SRTCP indices for a `floor_ssrc`, and a client discards an index that it has had.
    fn check_move(&self, before: &ParticipantDoc, mut settings: ParticipantSettings) -> Result<(), Error> {
        let keys = settings.admit(self.common.limits.uri_bytes, &before.stored.keys)?;
        let keeps_ssrc =
            settings.floor_ssrc.is_some() && settings.floor_ssrc == before.stored.settings.floor_ssrc;
        if keeps_ssrc && !keys.is_empty() && keys == before.stored.keys {
            let problem = "to move to another node, a participant needs a new one, or a new key";
            return Err(Error::invalid("floor_ssrc", problem));
        }
        Ok(())
    }

    /// Plans new settings for a participant that this node serves.
    async fn plan_update(
        &self,
        call: &Id,
        id: &Id,
        settings: ParticipantSettings,
    ) -> Result<(CallDoc, ParticipantDoc), Error> {
        let (doc, mut new, handle, key) = {
            let state = self.state();
            let stored = state.entry(call.as_str())?;
            let (before, (handle, key)) =
                stored.record.actual(id).zip(stored.leg(id)).ok_or_else(Error::no_participant)?;
            (stored.record.doc.clone(), before.next_edition(), handle.clone(), key)
        };
        let (stored, leg) = self.common.check_participant(&doc.settings, id, Some(&new.stored), settings)?;
        new.stored = StoredParticipant { placement: handle.plan_update(key, leg).await?.into(), ..stored };
        Ok((doc, new))
    }

    /// The IDs of the participants that hold the floor and have not been revoked.
    async fn talkers(&self, call: &Id) -> BTreeSet<std::sync::Arc<str>> {
        let owner = self.state().running(call).and_then(|record| record.owner.clone());
        let Some(owner) = owner else { return BTreeSet::new() };
        let question = Question::Inspect { call: call.clone(), only: Some(Vec::new()) };
        let floor = self.ask::<Inspection>(&owner.node, question).await.ok().and_then(|it| it.floor);
        let talkers = floor.into_iter().flat_map(|floor| floor.talkers);
        talkers.filter(|talker| !talker.revoking).map(|talker| talker.place.party.id).collect()
    }

    async fn change_anywhere(&self, call: &str, id: &str, edit: Edit) -> Result<(), Error> {
        let (this, call, id) = (self.clone(), call_id(call)?, id.to_owned());
        to_completion(async move {
            let mut nodes = Vec::new();
            this.change_call(&call, &mut |provisioned| {
                let state = this.state();
                let record = state.call(call.as_str())?;
                let (id, before) = record.participant(&id)?;
                nodes = vec![before.node.clone()];
                let doc = match edit {
                    Edit::Remove => {
                        nodes.extend(record.owner.as_ref().map(|owner| owner.node.clone()));
                        None
                    }
                    Edit::Listen(report) => {
                        provisioned.check_listening(record.doc.settings.bearers(), report)?;
                        let mut doc = before.next_edition();
                        doc.stored.listening = report;
                        Some(doc)
                    }
                };
                let mut change = Change::of_call(&call, &record.doc);
                change.put(layout::participant(&call, id), doc.as_ref());
                Ok(Some(change))
            })
            .await?;
            // One after the other, since a leave reaches the controlling node from the participant's node.
            for node in nodes {
                this.await_nodes([node].into()).await;
            }
            Ok(())
        })
        .await
    }
}
