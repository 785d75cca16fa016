//! Joining, changing and removing participants.

use std::collections::BTreeSet;
use std::sync::Arc;

use futures_util::future::BoxFuture;
use mcptt_media::{Berth, CallHandle, Leg, Ports, Reservation};

use crate::cluster::Cluster;
use crate::cluster::peers::Question;
use crate::cluster::state::Prepared;
use crate::cluster::store::layout::{self, CallDoc, ParticipantDoc};
use crate::cluster::store::{Change, Scope, unavailable};
use crate::model::{Id, Keys, Listening, Participant, ParticipantSettings};
use crate::registry::to_completion;
use crate::store::format::StoredParticipant;
use crate::{Error, ErrorKind};

/// A participant that this node is to serve.
#[derive(Clone)]
pub(super) struct Joiner {
    pub(super) id: Id,
    pub(super) settings: ParticipantSettings,
    pub(super) ports: Option<Reservation>,
    /// What it was on a node that is down. It keeps its keys and its bearer.
    pub(super) before: Option<Arc<ParticipantDoc>>,
}

/// Some joins, planned.
pub(super) struct Joins {
    pub(super) change: Change,
    pub(super) prepared: (mcptt_trunk::CallKey, Option<Prepared>),
    /// One for each joiner.
    pub(super) outcomes: Vec<Result<(), Error>>,
}

impl Cluster {
    pub(crate) async fn put_participant(
        self,
        call: &str,
        id: Id,
        settings: ParticipantSettings,
    ) -> Result<(Participant, bool), Error> {
        let call = call.parse::<Id>().map_err(|_| Error::no_call())?;
        to_completion(async move {
            self.etcd.check_up()?;
            let serving = {
                let state = self.state();
                let node = state.call(call.as_str())?.participants.get(&id).map(|doc| doc.node.clone());
                node.filter(|node| state.live.contains_key(node))
            };
            let node = serving.map_or_else(|| self.participating_node(), Ok)?;
            let question = Question::Put { call: call.clone(), id: id.clone(), settings: settings.into() };
            let is_new = self.ask(&node, question).await?;
            if node != self.name {
                self.follow_forwarded().await?;
            }
            Ok((self.view_participant(call.as_str(), id.as_str()).await?, is_new))
        })
        .await
    }

    /// Returns whether it is new to the call.
    pub(crate) fn put_here<'f>(
        &'f self,
        call: &'f Id,
        id: Id,
        settings: ParticipantSettings,
    ) -> BoxFuture<'f, Result<bool, Error>> {
        Box::pin(async move {
            let mut turn = self.turn(Scope::Call(call)).await?;
            loop {
                let still = turn.begin().await?;
                let (before, is_served) = {
                    let state = self.state();
                    let record = state.call(call.as_str())?;
                    let before = record.actual(&id);
                    if before
                        .as_ref()
                        .is_some_and(|doc| doc.node != self.name && state.live.contains_key(&doc.node))
                    {
                        return Err(Error::new(
                            ErrorKind::Conflict,
                            "id",
                            "it has just joined through another node",
                        ));
                    }
                    (before, record.legs.contains_key(&id))
                };
                let is_new = before.is_none();
                let (change, prepared) = if is_served {
                    let (doc, changed) = self.plan_update(call, &id, settings.clone()).await?;
                    let mut change = Change::of_call(call, &doc);
                    change.put(layout::participant(call, &id), Some(&changed));
                    (change, (doc.key, None))
                } else {
                    let joiner = Joiner { id: id.clone(), settings: settings.clone(), ports: None, before };
                    let Joins { change, prepared, outcomes } = self.plan_joins(call, vec![joiner]).await?;
                    outcomes.into_iter().collect::<Result<(), _>>()?;
                    (change, prepared)
                };
                drop(still);
                if self.commit_prepared(&mut turn, change, prepared).await? {
                    return Ok(is_new);
                }
            }
        })
    }

    /// For one that this node serves.
    pub(super) async fn plan_update(
        &self,
        call: &Id,
        id: &Id,
        mut settings: ParticipantSettings,
    ) -> Result<(CallDoc, ParticipantDoc), Error> {
        let (doc, before, handle, leg_key) = {
            let state = self.state();
            let record = state.call(call.as_str())?;
            let served = record.actual(id).zip(record.handle.clone()).zip(record.legs.get(id).copied());
            let ((before, handle), leg_key) = served.ok_or_else(Error::no_participant)?;
            (record.doc.clone(), before, handle, leg_key)
        };
        let keys = settings.admit(self.node().limits.uri_bytes, &before.stored.keys)?;
        let leg = settings.leg(id, &doc.settings, &keys, &self.node().keyring)?;
        let placement = handle.plan_update(leg_key, leg).await?.into();
        let stored = StoredParticipant { settings, listening: before.stored.listening, placement, keys };
        Ok((doc, ParticipantDoc { stored, edition: before.edition + 1, ..ParticipantDoc::clone(&before) }))
    }

    /// Plans as many as can join, in this order.
    pub(super) async fn plan_joins(&self, call: &Id, joiners: Vec<Joiner>) -> Result<Joins, Error> {
        let (mut doc, handle, ports, mut taken) = {
            let state = self.state();
            let record = state.call(call.as_str())?;
            let has =
                |joiner: &&Joiner| joiner.before.is_none() && record.participants.contains_key(&joiner.id);
            let taken: BTreeSet<_> = joiners.iter().filter(has).map(|joiner| joiner.id.clone()).collect();
            (record.doc.clone(), record.handle.clone(), record.ports, (record.participants.len(), taken))
        };
        self.check_room(joiners.len())?;
        let (most, mut legs) = (doc.settings.max_participants(&self.node().limits), Vec::new());
        let mut admit = |Joiner { id, mut settings, ports, before }| {
            let (keys, listening) =
                before.as_ref().map(|it| (it.stored.keys.clone(), it.stored.listening)).unzip();
            let keys = settings.admit(self.node().limits.uri_bytes, &keys.unwrap_or_else(Keys::default))?;
            before.as_deref().map_or(Ok(()), |before| self.check_move(before, &settings, &keys))?;
            let mut leg = settings.leg(&id, &doc.settings, &keys, &self.node().keyring)?;
            if before.is_none() && taken.0 >= most {
                return Err(Error::call_full(most));
            } else if !taken.1.insert(id.clone()) {
                return Err(Error::participant_exists());
            }
            (leg.ports, leg.seat) = (ports, doc.next_seat);
            doc.next_seat =
                doc.next_seat.checked_add(1).ok_or_else(|| unavailable("the call has had all its joins"))?;
            taken.0 += usize::from(before.is_none());
            legs.push(leg);
            Ok((id, settings, keys, listening.flatten()))
        };
        let mut admitted: Vec<_> = joiners.into_iter().map(&mut admit).collect();
        let mut refuse = |id: &str, error: Error| {
            let place =
                admitted.iter_mut().find(|it| it.as_ref().is_ok_and(|(other, ..)| other.as_str() == id));
            if let Some(place) = place {
                *place = Err(error);
            }
        };
        let (prepared, ports) =
            self.berths(handle.zip(ports), (ports, doc.settings.is_remote()), legs, &mut refuse).await?;

        let mut change = Change::of_call(call, &doc);
        let mut berths = match &prepared {
            Prepared::First(plan) => plan.berths().iter(),
            Prepared::Further(berths) => berths.iter(),
        };
        let mut store = |(id, settings, keys, listening): (Id, _, _, _)| {
            let Some(berth) = berths.next() else { return };
            let stored = StoredParticipant { settings, listening, placement: berth.placement().into(), keys };
            let (node, seat, shared_ports) = (self.name.clone(), berth.leg().seat, ports.into());
            let participant = ParticipantDoc { call: doc.key, node, seat, edition: 0, shared_ports, stored };
            change.put(layout::participant(call, &id), Some(&participant));
        };
        let outcomes = admitted.into_iter().map(|outcome| outcome.map(&mut store)).collect();
        Ok(Joins { change, prepared: (doc.key, Some(prepared)), outcomes })
    }

    /// Each node has its own SRTCP indices for such an SSRC, and a client discards those lower than it has had.
    fn check_move(
        &self,
        before: &ParticipantDoc,
        settings: &ParticipantSettings,
        keys: &Keys,
    ) -> Result<(), Error> {
        let keeps_ssrc =
            settings.floor_ssrc().is_some_and(|it| Some(it) == before.stored.settings.floor_ssrc());
        if before.node != self.name && keeps_ssrc && !keys.is_empty() && *keys == before.stored.keys {
            let problem = "to move to another node, a participant needs a new one, or a new key";
            return Err(Error::new(ErrorKind::Invalid, "floor_ssrc", problem));
        }
        Ok(())
    }

    /// Opens the ports of those that can be served, on the worker that has the call or is to have it.
    async fn berths(
        &self,
        running: Option<(CallHandle, Ports)>,
        (ports, is_remote): (Option<Ports>, bool),
        mut legs: Vec<Leg>,
        refuse: &mut (impl FnMut(&str, Error) + Send),
    ) -> Result<(Prepared, Ports), Error> {
        if let Some((handle, ports)) = running {
            let mut berths: Vec<Berth> = Vec::new();
            for leg in legs {
                let id = Arc::clone(&leg.id);
                handle
                    .plan_join(leg)
                    .await
                    .map_or_else(|error| refuse(&id, error.into()), |it| berths.push(it));
            }
            return Ok((Prepared::Further(berths), ports));
        }
        loop {
            match self.node().plane.plan_on(ports, legs.clone(), is_remote).await {
                Ok(plan) => {
                    let ports = plan.shared_ports();
                    return Ok((Prepared::First(plan), ports));
                }
                Err(error) => {
                    let mcptt_media::Error::BadAddress { participant, .. } = &error else {
                        return Err(error.into());
                    };
                    let id = Arc::clone(participant);
                    legs.retain(|leg| leg.id != id);
                    refuse(&id, error.into());
                }
            }
        }
    }

    pub(crate) async fn remove_participant(self, call: &str, id: &str) -> Result<(), Error> {
        self.change_participant(call, id, None).await
    }

    pub(crate) async fn set_listening(
        self,
        call: &str,
        id: &str,
        listening: Option<Listening>,
    ) -> Result<Participant, Error> {
        self.clone().change_participant(call, id, Some(Report(listening))).await?;
        self.view_participant(call, id).await
    }

    /// Gives it a report, or removes it. Neither needs its own node, which may be down.
    async fn change_participant(self, call: &str, id: &str, report: Option<Report>) -> Result<(), Error> {
        let (call, id) = (call.parse::<Id>().map_err(|_| Error::no_call())?, id.to_owned());
        to_completion(async move {
            let mut turn = self.turn(Scope::Call(&call)).await?;
            let (serving, owner) = loop {
                let (still, provisioned) = (turn.begin().await?, self.node().provisioned.read().await);
                let (change, nodes) = {
                    let state = self.state();
                    let record = state.call(call.as_str())?;
                    let ((id, before), mut change) =
                        (record.participant(&id)?, Change::of_call(&call, &record.doc));
                    let mut doc =
                        ParticipantDoc { edition: before.edition + 1, ..ParticipantDoc::clone(before) };
                    if let Some(Report(listening)) = report {
                        let tmgis: Vec<_> = listening.iter().map(|listening| listening.tmgi).collect();
                        provisioned.check_bearers("tmgi", &tmgis, record.doc.settings.bearers())?;
                        doc.stored.listening = listening;
                    }
                    change.put(layout::participant(&call, id), report.and(Some(&doc)));
                    (change, (doc.node, record.owner.as_ref().map(|owner| owner.node.clone())))
                };
                drop((still, provisioned));
                if turn.commit(change).await?.is_some() {
                    break nodes;
                }
            };
            drop(turn);
            // In this order, as a leave reaches the controller from the participant's node.
            self.settle([serving].into()).await;
            self.settle(owner.into_iter().filter(|_| report.is_none()).collect()).await;
            Ok(())
        })
        .await
    }
}

#[derive(Clone, Copy)]
struct Report(Option<Listening>);
