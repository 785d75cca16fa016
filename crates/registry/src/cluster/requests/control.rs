//! What call control needs. Only a join waits for etcd: all else takes effect on this node, and is stored when it can be.

use std::collections::{BTreeMap, BTreeSet};
use std::net::SocketAddr;

use futures_util::future::BoxFuture;
use mcptt_media::{Addresses, CallHandle, LegKey};
use serde_json::Value;

use super::participants::{Joiner, Joins};
use crate::Error;
use crate::cluster::Cluster;
use crate::cluster::follow::Cause;
use crate::cluster::peers::{Findings, Question};
use crate::cluster::state::{Record, State};
use crate::cluster::store::layout::{CallDoc, CallUpdate, ParticipantDoc};
use crate::cluster::store::{Change, Scope};
use crate::control::{Attendance, Entrant, Roster, Seated};
use crate::model::{Id, ParticipantSettings, Urgency};
use crate::registry::to_completion;

impl Cluster {
    fn running<T>(&self, call: &Id, read: impl FnOnce(&Record) -> T) -> Option<T> {
        self.state().calls.get(call).filter(|record| !record.unsaved.has_ended).map(read)
    }

    pub(crate) async fn roster(&self, call: &Id) -> Option<Roster> {
        let lapsed = |state: &State| -> BTreeSet<Id> {
            let served = state.calls.get(call).into_iter().flat_map(|record| record.served.keys());
            served.filter(|node| !state.live.contains_key(*node)).cloned().collect()
        };
        let lapsed = lapsed(&self.state());
        let (has_lapsed_node, absent) = (!lapsed.is_empty(), self.unlinked(lapsed).await);
        self.running(call, |record| {
            let participants = record.participants.iter().map(|(id, doc)| (id, &doc.stored.settings));
            let roster = Roster::of(&record.doc.settings, participants, self.node().defaults);
            let absent = record.participants.iter().filter(|(_, doc)| absent.contains(&doc.node));
            Roster {
                urgency: record.unsaved.urgency.unwrap_or(roster.urgency),
                order: record.doc.order.filter(|_| record.unsaved.urgency.is_none()),
                has_lapsed_node,
                absent: absent.map(|(id, _)| id.clone()).collect(),
                ..roster
            }
        })
    }

    pub(crate) fn attendance(&self, call: &Id, asker: &str) -> Option<Attendance> {
        self.running(call, |record| {
            Attendance::of(
                &record.doc.settings,
                record.participants.values().map(|doc| &doc.stored.settings),
                asker,
            )
        })
    }

    pub(crate) fn leg_of(&self, call: &Id, id: &Id) -> Option<(CallHandle, LegKey)> {
        self.running(call, |record| record.handle.clone().zip(record.legs.get(id).copied()))?
    }

    pub(crate) fn groups_with_calls(&self) -> BTreeSet<Id> {
        self.state().of_groups.iter().map(|(group, _)| group.clone()).collect()
    }

    pub(crate) async fn add_note(&self, call: &Id, note: Value) -> Result<(), Error> {
        let mut turn = self.turn(Scope::Call(call)).await?;
        loop {
            let still = turn.begin().await?;
            let before = self.state().call(call.as_str())?.doc.clone();
            drop(still);
            if before.note.is_some() {
                return Ok(());
            }
            let doc = CallDoc { note: Some(note.clone()), edition: before.edition + 1, ..before };
            if turn.commit(Change::of_call(call, &doc)).await?.is_some() {
                return Ok(());
            }
        }
    }

    pub(crate) fn bearers_of(&self, call: &Id) -> Vec<String> {
        self.running(call, |it| it.doc.settings.bearers().iter().map(ToString::to_string).collect())
            .unwrap_or_default()
    }

    pub(crate) fn note_of(&self, call: &Id) -> Option<Value> {
        self.running(call, |record| record.doc.note.clone()).flatten()
    }

    pub(crate) fn call_of(&self, group: &Id) -> Option<Id> {
        let calls: Vec<_> = self.state().calls_of(group).cloned().collect();
        calls.into_iter().find(|call| self.running(call, |it| it.doc.settings.is_for_group()) == Some(true))
    }

    /// It chooses the call's worker on this node, if no participant has yet.
    pub(crate) async fn shared_addresses(&self, call: &Id, peer: SocketAddr) -> Option<Addresses> {
        let ports = match self.running(call, |record| record.ports)? {
            Some(ports) => ports,
            None => self.node().plane.plan(Vec::new(), false).await.ok()?.shared_ports(),
        };
        let ports = *self.state().calls.get_mut(call)?.ports.get_or_insert(ports);
        Some(self.node().plane.addresses(ports, peer))
    }

    pub(crate) fn addresses_of(&self, call: &Id, id: &Id) -> Option<Addresses> {
        let doc = self.running(call, |record| record.actual(id))??;
        Some(self.state().server_of(&doc))
    }

    pub(crate) fn join_all<'f>(
        &'f self,
        call: &'f Id,
        entrants: Vec<Entrant>,
    ) -> BoxFuture<'f, Result<Vec<Result<Seated, Error>>, Error>> {
        Box::pin(async move {
            let joiner = |Entrant { id, settings, ports }| Joiner { id, settings, ports, before: None };
            let (joiners, mut turn): (Vec<_>, _) =
                (entrants.into_iter().map(joiner).collect(), self.turn(Scope::Call(call)).await?);
            let outcomes = loop {
                let still = turn.begin().await?;
                let Joins { change, prepared, outcomes } = self.plan_joins(call, joiners.clone()).await?;
                drop(still);
                if change.rest.is_empty() || self.commit_prepared(&mut turn, change, prepared).await? {
                    break outcomes;
                }
            };
            drop(turn);
            let mut talkers = BTreeSet::new();
            if let Some(owner) = self.running(call, |record| record.owner.clone()).flatten() {
                let findings = self.ask::<Findings>(
                    &owner.node,
                    Question::Inspect { call: call.clone(), only: Some(Vec::new()) },
                );
                let floor = findings.await.ok().and_then(|findings| findings.floor);
                talkers.extend(
                    floor
                        .into_iter()
                        .flat_map(|it| it.talkers)
                        .filter(|it| !it.revoking)
                        .map(|it| it.place.party.id),
                );
            }
            let seated = |(Joiner { id, .. }, outcome): (&Joiner, Result<(), Error>)| {
                let server =
                    outcome.and_then(|()| self.addresses_of(call, id).ok_or_else(Error::no_participant))?;
                Ok(Seated { server, is_talking: talkers.contains(id.as_str()) })
            };
            Ok(joiners.iter().zip(outcomes).map(seated).collect())
        })
    }

    pub(crate) async fn amend_participant(
        self,
        call: Id,
        id: Id,
        settings: ParticipantSettings,
    ) -> Result<(), Error> {
        to_completion(async move {
            let following = self.following.write().await;
            if self.state().call(call.as_str())?.participant(id.as_str())?.1.stored.settings == settings {
                return Ok(());
            }
            let (_, doc) = self.plan_update(&call, &id, settings).await?;
            self.follow_call(&call, update([(id, Some(doc))].into()), Cause::Here, false).await;
            drop(following);
            drop(self.save(&call).await);
            Ok(())
        })
        .await
    }

    pub(crate) async fn remove_all(self, call: &Id, ids: Vec<Id>) -> bool {
        self.change_here(call, |_| ids.into_iter().map(|id| (id, None)).collect()).await
    }

    pub(crate) async fn stop_listening(self, call: &Id, ids: Vec<Id>, bearers: Option<BTreeSet<String>>) {
        let stop = move |record: &mut Record| {
            let stopped = |id: Id| {
                let mut doc = ParticipantDoc::clone(record.participants.get(&id)?);
                doc.stored
                    .listening
                    .take_if(|it| bearers.as_ref().is_none_or(|all| all.contains(&it.tmgi.to_string())))?;
                Some((id, Some(ParticipantDoc { edition: doc.edition + 1, ..doc })))
            };
            ids.into_iter().filter_map(stopped).collect()
        };
        self.change_here(call, stop).await;
    }

    /// Without etcd, only the Floor Indicator of the server's messages has to wait. A participant's own urgency does not.
    pub(crate) async fn set_urgency(&self, call: &Id, urgency: Urgency) {
        let is_new =
            self.running(call, |it| it.unsaved.urgency.unwrap_or(it.doc.settings.urgency()) != urgency);
        if is_new == Some(true) {
            self.leave_chore(call.as_str(), |unsaved| unsaved.urgency = Some(urgency));
            drop(self.save(call).await);
        }
    }

    /// It is void if someone joins before it is stored.
    pub(crate) async fn end_call(self, call: &Id) {
        self.leave_chore(call.as_str(), |unsaved| unsaved.has_ended = true);
        drop(self.save(call).await);
    }

    /// Returns whether it is stored. If not, it is a chore.
    pub(in crate::cluster) async fn change_here(
        self,
        call: &Id,
        plan: impl FnOnce(&mut Record) -> Participants + Send + 'static,
    ) -> bool {
        let call = call.clone();
        let changing = to_completion(async move {
            let following = self.following.write().await;
            let participants = self.state().calls.get_mut(&call).map(plan).filter(|all| !all.is_empty());
            let Some(participants) = participants else { return Ok(()) };
            self.follow_call(&call, update(participants), Cause::Here, false).await;
            drop(following);
            self.save(&call).await
        });
        changing.await.is_ok()
    }
}

type Participants = BTreeMap<Id, Option<ParticipantDoc>>;

fn update(participants: Participants) -> CallUpdate {
    CallUpdate { participants, ..CallUpdate::default() }
}
