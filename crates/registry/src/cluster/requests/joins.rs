//! Joins through this node: their ports are opened before the commit, and taken over when the node follows it.

use std::collections::BTreeMap;

use mcptt_media::Ports;
use mcptt_trunk::CallKey;

use crate::cluster::handle::Cluster;
use crate::cluster::state::{PlannedLegs, Prepared};
use crate::cluster::store::Change;
use crate::cluster::store::layout::{self, ParticipantDoc};
use crate::cluster::transaction::Transaction;
use crate::common::admission::{Admission, NewParticipant, PlannedJoin};
use crate::common::quota::Permit;
use crate::model::Id;
use crate::{Error, Role};

/// Some joins, planned.
pub(super) struct Joins {
    pub(super) change: Change,
    pub(super) call: CallKey,
    pub(super) prepared: Prepared,
    pub(super) outcomes: Vec<Result<(), Error>>,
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
    ) -> Result<Vec<Result<(), Error>>, Error> {
        let planning = transaction.begin().await?;
        let joins = match self.plan_joins(call, all).await {
            Ok(joins) if joins.change.rest.is_empty() => return Ok(joins.outcomes),
            Ok(joins) => joins,
            Err(error) => return Ok(vec![Err(error)]),
        };
        drop(planning);
        let committed = self.commit_prepared(transaction, joins.change, joins.call, joins.prepared).await?;
        Ok(committed.map(|more| failed.extend(more)).map_or_else(Vec::new, |()| joins.outcomes))
    }

    /// Plans all of these joins, or only the first if this node does not serve the call yet: a worker takes a new call
    /// whole or not at all, and one refusal must not fail the others.
    pub(super) async fn plan_joins(&self, call: &Id, all: &[NewParticipant]) -> Result<Joins, Error> {
        let (mut doc, mut admission, handle, ports) = {
            let state = self.state();
            let stored = state.entry(call.as_str())?;
            let admission = Admission::new(&self.common, &stored, all, stored.record.doc.next_seat);
            (stored.record.doc.clone(), admission, stored.record.handle.clone(), stored.record.ports)
        };
        let (joins, ports, legs) = match (handle.zip(ports), all.first()) {
            (Some((handle, ports)), _) => {
                let (joins, legs) = admission.plan(&handle, all.to_vec()).await;
                (joins, ports, PlannedLegs::Further(legs))
            }
            (None, first) => {
                let (join, plan) =
                    admission.plan_first(ports, first.ok_or_else(Error::no_participant)?.clone()).await?;
                (vec![Ok(join)], plan.shared_ports(), PlannedLegs::First(plan))
            }
        };
        doc.next_seat = admission.next_seat;
        let mut change = Change::of_call(call, &doc);
        let mut prepared = Prepared { legs: Some(legs), ..Prepared::default() };
        let mut put = |join| prepared.permits.push(self.put_join(&mut change, call, doc.key, ports, join));
        let outcomes = joins.into_iter().map(|join| join.map(&mut put)).collect();
        Ok(Joins { change, call: doc.key, prepared, outcomes })
    }

    /// Adds a join to a change, and returns its share of the quota.
    pub(super) fn put_join(
        &self,
        change: &mut Change,
        id: &Id,
        call: CallKey,
        ports: Ports,
        join: PlannedJoin,
    ) -> Permit {
        let PlannedJoin { seat, stored, .. } = join;
        let doc = ParticipantDoc {
            call,
            node: self.name.clone(),
            seat,
            edition: 0,
            shared_ports: ports.into(),
            stored,
        };
        change.put(layout::participant(id, &join.id), Some(&doc));
        join.permit
    }

    /// Commits a change whose ports are open. They close again if it fails. `None` means that it must be planned again.
    pub(super) async fn commit_prepared(
        &self,
        transaction: &mut Transaction<'_>,
        change: Change,
        call: CallKey,
        prepared: Prepared,
    ) -> Result<Option<Failed>, Error> {
        // What a key or the SIP state needs of the store comes first, as on a single node.
        self.common.reserve_indices().await?;
        self.common.store_sip_state().await;
        self.state().prepared.insert(call, Prepared { revision: transaction.seen, ..prepared });
        let outcome = transaction.commit(change).await;
        let failed = self.state().prepared.remove(&call).map(|prepared| prepared.failed);
        Ok(outcome?.then(|| failed.unwrap_or_default()))
    }
}
