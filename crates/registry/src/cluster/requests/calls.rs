//! Creating, changing and ending calls.

use std::collections::BTreeSet;

use async_trait::async_trait;
use futures_util::future::BoxFuture;
use mcptt_trunk::CallKey;
use serde_json::Value;

use super::joins::Joins;
use crate::backend::{Calls, Reads, to_completion};
use crate::cluster::handle::Cluster;
use crate::cluster::messages::Question;
use crate::cluster::state::{PlannedLegs, Prepared};
use crate::cluster::store::layout::{self, CallDoc};
use crate::cluster::transaction::{Change, Scope};
use crate::common::{Selection, UrgencyOverride, View};
use crate::model::{CallPatch, Id, NewCall, Urgency};
use crate::{Error, ErrorKind};

#[async_trait]
impl Calls for Cluster {
    async fn create_call(&self, new: NewCall) -> Result<View, Error> {
        let this = self.clone();
        let creating = to_completion(async move {
            this.etcd.check_up()?;
            let node = if new.participants.is_empty() { this.name.clone() } else { this.serving_node()? };
            if node == this.name {
                return this.create_here(new, None).await;
            }
            this.forward(&node, Question::Create(new.into())).await
        });
        self.view(creating.await?.as_str(), Selection::All).await
    }

    async fn patch_call(&self, call: &str, patch: &CallPatch) -> Result<View, Error> {
        let (this, id, patch) = (self.clone(), call_id(call)?, patch.clone());
        to_completion(async move {
            this.change_call(&id, &mut |provisioned| {
                let mut doc = this.state().call(id.as_str())?.doc.clone();
                let settings = this.common.admit_patch(provisioned, &doc.settings, &patch)?;
                if settings.urgency() != doc.settings.urgency() {
                    doc.order = Some(UrgencyOverride::now(settings.urgency(), doc.order, false));
                }
                Ok(Some(Change::of_call(&id, &CallDoc { settings, edition: doc.edition + 1, ..doc })))
            })
            .await
        })
        .await?;
        self.view(call, Selection::All).await
    }

    async fn release_call(&self, call: &str) -> Result<(), Error> {
        let (this, id) = (self.clone(), call_id(call)?);
        to_completion(async move {
            let mut nodes = BTreeSet::new();
            this.change_call(&id, &mut |_| {
                nodes = this.state().call(id.as_str())?.nodes();
                Ok(Some(Change::ending(&id)))
            })
            .await?;
            this.await_nodes(nodes).await;
            Ok(())
        })
        .await
    }

    /// Without etcd, only the Floor Indicator of the server's messages has to wait. A participant's own urgency does not.
    async fn set_urgency(&self, call: &Id, urgency: Urgency) {
        let is_new = self.state().running(call).is_some_and(|record| record.urgency() != urgency);
        if is_new {
            self.store_later(call.as_str(), |unsaved| unsaved.urgency = Some(urgency));
            drop(self.save(call).await);
        }
    }

    /// The call goes on if someone joins before its end is stored.
    async fn end_call(&self, call: &Id) {
        self.store_later(call.as_str(), |unsaved| unsaved.has_ended = true);
        drop(self.save(call).await);
    }
}

impl Cluster {
    /// Creates a call whose first participants this node serves. A call with a description from call control must be
    /// the only call of its group.
    pub(crate) fn create_here(&self, new: NewCall, sip: Option<Value>) -> BoxFuture<'_, Result<Id, Error>> {
        Box::pin(async move {
            let (id, settings, participants) = new.into_parts();
            let is_override = sip.is_none() && settings.urgency() > Urgency::Normal;
            let order = is_override.then(|| UrgencyOverride::now(settings.urgency(), None, true));
            let new = CallDoc { key: CallKey(0), settings, edition: 0, next_member_key: 0, sip, order };
            let mut transaction = self.transaction(Scope::Call(&id)).await?;
            let mut failed = loop {
                let planning = transaction.begin().await?;
                let mut doc = CallDoc { key: CallKey(fastrand::u64(..1 << 53)), ..new.clone() };
                self.common.admit_call(&*self.common.provisioned.read().await, &mut doc.settings)?;
                let mut change = self.check_new(&id, &doc)?;
                let placed = (!doc.settings.is_remote()).then(|| self.place(doc.key)).transpose()?;
                if let Some(owner) = placed.as_deref() {
                    change.unchanged.push(layout::live(&owner.node));
                    change.present.push(layout::live(&owner.node));
                    change.put_first(layout::owner(&id), owner);
                }
                let mut joins = Joins { change, key: doc.key, prepared: Prepared::default() };
                if !participants.is_empty() {
                    let (planned, plan) = self.common.plan_call(&doc.settings, participants.clone()).await?;
                    doc.next_member_key = planned.last().map_or(0, |last| last.member_key + 1);
                    for join in planned {
                        self.add_join(&mut joins, &id, plan.shared_ports(), join);
                    }
                    joins.prepared.legs = Some(PlannedLegs::First(plan));
                }
                joins.change.put_first(layout::call(&id), &doc);
                drop(planning);
                if let Some(failed) = joins.commit(&mut transaction).await? {
                    break failed;
                }
            };
            drop(transaction);
            let Some((_, error)) = failed.pop_first() else { return Ok(id) };
            self.end_call(&id).await;
            Err(error)
        })
    }

    /// Checks a new call against the other calls, and returns the conditions that keep that check true.
    fn check_new(&self, id: &Id, doc: &CallDoc) -> Result<Change, Error> {
        let state = self.state();
        let most = self.common.limits.calls;
        if state.calls.contains_key(id) {
            return Err(Error::call_exists());
        } else if state.calls.len() >= most.saturating_mul(state.nodes.len()) {
            return Err(Error::at_limit(most, "calls for each node"));
        }
        let mut change = Change::default();
        let Some(group) = doc.settings.group() else { return Ok(change) };
        change.put_first(layout::group_calls(group), &id);
        if doc.sip.is_some() {
            change.unchanged.push(layout::group_calls(group));
            let mut calls = state.by_group.calls_of(group).filter_map(|call| state.running(call));
            if calls.any(|call| call.doc.settings.is_for_group()) {
                return Err(Error::new(ErrorKind::Conflict, "group", "it has a call"));
            }
        }
        Ok(change)
    }

    pub(crate) fn start_sip_call(&self, new: NewCall, sip: Value) -> BoxFuture<'static, Result<(), Error>> {
        let this = self.clone();
        Box::pin(to_completion(async move { this.create_here(new, Some(sip)).await.map(drop) }))
    }

    /// Call control's description of a call, which is stored with the call so that every node can read it.
    pub(crate) fn sip_call(&self, call: &Id) -> Option<Value> {
        self.state().running(call)?.doc.sip.clone()
    }

    /// Stores a description, unless the call has one.
    pub(crate) fn adopt_call(self, id: Id, sip: Value) -> BoxFuture<'static, Result<(), Error>> {
        Box::pin(to_completion(async move {
            self.change_call(&id, &mut |_| {
                let before = self.state().call(id.as_str())?.doc.clone();
                let doc = CallDoc { sip: Some(sip.clone()), edition: before.edition + 1, ..before };
                Ok(before.sip.is_none().then(|| Change::of_call(&id, &doc)))
            })
            .await
        }))
    }

    pub(crate) fn groups_with_calls(&self) -> BTreeSet<Id> {
        self.state().by_group.groups().cloned().collect()
    }
}

/// No call has a name that is not a valid ID.
pub(super) fn call_id(text: &str) -> Result<Id, Error> {
    text.parse().map_err(|_| Error::no_call())
}
