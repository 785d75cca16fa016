//! Joins through this node: their ports are opened before the commit, and taken over when the node follows it.

use std::collections::BTreeMap;

use mcptt_media::Ports;
use mcptt_trunk::CallKey;

use crate::backend::Outcomes;
use crate::cluster::handle::Cluster;
use crate::cluster::state::{CallEntry, PlannedLegs, Prepared};
use crate::cluster::store::layout::{self, ParticipantDoc};
use crate::cluster::transaction::{Change, Transaction};
use crate::common::{Admission, NewParticipant, PlannedJoin};
use crate::model::Id;
use crate::{Error, Role};

/// A change of a call, with what this node holds for the joins in it.
pub(super) struct Joins {
    pub(super) change: Change,
    pub(super) key: CallKey,
    pub(super) prepared: Prepared,
}

/// The participants that were stored and whose legs then could not be opened.
pub(super) type Failed = BTreeMap<Id, Error>;

impl Cluster {
    /// The node that is to serve a new participant, or to send on a new bearer: this node, if its role allows.
    pub(super) fn serving_node(&self) -> Result<Id, Error> {
        if self.own.role.has(Role::Participating) {
            return Ok(self.name.clone());
        }
        let state = self.state();
        let least = state.able(Role::Participating).min_by_key(|(.., load)| load.participants);
        least.map(|(node, ..)| node.clone()).ok_or_else(|| Error::unavailable("no participating node is up"))
    }

    /// Makes one attempt at the first of these joins, or at all. Returns the outcomes, or none if it must be repeated.
    pub(super) async fn join_next(
        &self,
        transaction: &mut Transaction<'_>,
        call: &Id,
        all: &[NewParticipant],
        failed: &mut Failed,
    ) -> Outcomes<()> {
        let planning = transaction.begin().await?;
        let (joins, outcomes) = match self.plan_joins(call, all).await {
            Ok((joins, outcomes)) if joins.change.rest.is_empty() => return Ok(outcomes),
            Ok(planned) => planned,
            Err(error) => return Ok(vec![Err(error)]),
        };
        drop(planning);
        let Some(more) = joins.commit(transaction).await? else { return Ok(Vec::new()) };
        failed.extend(more);
        Ok(outcomes)
    }

    /// Plans all of these joins, or only the first if this node does not serve the call yet: a worker takes a new call
    /// whole or not at all, and one refusal must not fail the others.
    pub(super) async fn plan_joins(
        &self,
        call: &Id,
        all: &[NewParticipant],
    ) -> Result<(Joins, Vec<Result<(), Error>>), Error> {
        let (mut doc, mut admission, handle, ports) = {
            let state = self.state();
            let entry @ CallEntry { record, .. } = &state.entry(call.as_str())?;
            (record.doc.clone(), Admission::to(&self.common, entry, all), record.handle.clone(), record.ports)
        };
        admission.next_member_key = doc.next_member_key;
        let (planned, ports, legs) = if let Some((handle, ports)) = handle.zip(ports) {
            let (planned, legs) = admission.plan(&handle, all.to_vec()).await;
            (planned, ports, PlannedLegs::Further(legs))
        } else {
            let first = all.first().ok_or_else(Error::no_participant)?;
            let (join, plan) = admission.plan_first(ports, first.clone()).await?;
            (vec![Ok(join)], plan.shared_ports(), PlannedLegs::First(plan))
        };
        doc.next_member_key = admission.next_member_key;
        let prepared = Prepared { legs: Some(legs), ..Prepared::default() };
        let mut joins = Joins { change: Change::of_call(call, &doc), key: doc.key, prepared };
        let mut add = |join| self.add_join(&mut joins, call, ports, join);
        let outcomes = planned.into_iter().map(|join| join.map(&mut add)).collect();
        Ok((joins, outcomes))
    }

    pub(super) fn add_join(&self, joins: &mut Joins, call: &Id, ports: Ports, join: PlannedJoin) {
        let PlannedJoin { id, member_key, stored, permit } = join;
        let node = self.name.clone();
        let shared_ports = ports.into();
        let doc = ParticipantDoc { call: joins.key, node, member_key, edition: 0, shared_ports, stored };
        joins.change.put(layout::participant(call, &id), Some(&doc));
        joins.prepared.permits.push(permit);
    }
}

impl Joins {
    /// The ports close again if the commit fails. `None` means that the change must be planned again.
    pub(super) async fn commit(self, transaction: &mut Transaction<'_>) -> Result<Option<Failed>, Error> {
        let cluster = transaction.cluster;
        // What a key or the SIP state needs of the store comes first, as on a single node.
        cluster.common.reserve_indices().await?;
        cluster.common.store_sip_state().await;
        cluster.state().prepared.insert(self.key, Prepared { revision: transaction.seen, ..self.prepared });
        let outcome = transaction.commit(self.change).await;
        let failed = cluster.state().prepared.remove(&self.key).map(|prepared| prepared.failed);
        Ok(outcome?.then(|| failed.unwrap_or_default()))
    }
}
