//! Creating, changing and ending calls.

use std::collections::BTreeMap;

use futures_util::future::BoxFuture;
use mcptt_trunk::{CallKey, Seat};
use serde_json::Value;

use crate::cluster::Cluster;
use crate::cluster::peers::Question;
use crate::cluster::state::Prepared;
use crate::cluster::store::layout::{self, CallDoc, ParticipantDoc};
use crate::cluster::store::{Change, Scope};
use crate::control::Order;
use crate::model::{Call, CallPatch, Id, NewCall, ParticipantSettings, Urgency};
use crate::registry::to_completion;
use crate::{Error, ErrorKind};

impl Cluster {
    pub(crate) async fn create_call(self, new: NewCall) -> Result<Call, Error> {
        to_completion(async move {
            self.etcd.check_up()?;
            let node = if new.has_participants() { self.participating_node()? } else { self.name.clone() };
            let id = if node == self.name {
                self.create_here(new, None).await?
            } else {
                let id = self.ask(&node, Question::Create(new.into())).await?;
                self.follow_forwarded().await?;
                id
            };
            self.view_call(id.as_str()).await
        })
        .await
    }

    /// With a note it is call control's, and must be the only call of its group.
    pub(crate) fn create_here(&self, new: NewCall, note: Option<Value>) -> BoxFuture<'_, Result<Id, Error>> {
        Box::pin(async move {
            let (id, settings, participants) = new.into_parts();
            settings.check_uri(self.node().limits.uri_bytes)?;
            let is_ordered = note.is_none() && settings.urgency() > Urgency::Normal;
            let order = is_ordered.then(|| Order::now(settings.urgency(), None, true));
            let mut turn = self.turn(Scope::Call(&id)).await?;
            loop {
                let (still, key) = (turn.begin().await?, CallKey(fastrand::u64(..1 << 53)));
                let mut doc = CallDoc {
                    key,
                    settings: settings.clone(),
                    edition: 0,
                    next_seat: 0,
                    note: note.clone(),
                    order,
                };
                let mut change = self.check_new(&id, &mut doc).await?;
                let promise = (!doc.settings.is_remote()).then(|| self.place(key)).transpose()?;
                if let Some(owner) = promise.as_ref().map(|promise| &promise.1) {
                    change.unchanged.push(layout::live(&owner.node));
                    change.present.push(layout::live(&owner.node));
                    change.put_first(layout::owner(&id), owner);
                }
                let prepared = self.plan_first(&id, &mut doc, participants.clone(), &mut change).await?;
                change.put_first(layout::call(&id), &doc);
                drop(still);
                if self.commit_prepared(&mut turn, change, (key, prepared)).await? {
                    break;
                }
            }
            drop(turn);
            Ok(id)
        })
    }

    async fn check_new(
        &self,
        id: &Id,
        CallDoc { settings, note, .. }: &mut CallDoc,
    ) -> Result<Change, Error> {
        let provisioned = self.node().provisioned.read().await;
        settings.join_group(&provisioned.groups)?;
        self.registry.check_call(&provisioned, settings, settings.inherited_bearers())?;
        let (state, mut change, most) = (self.state(), Change::default(), self.node().limits.calls);
        if state.calls.contains_key(id) {
            return Err(Error::call_exists());
        } else if state.calls.len() >= most.saturating_mul(state.nodes.len()) {
            return Err(Error::at_limit(most, "calls for each node"));
        }
        if let Some(group) = settings.group() {
            change.put_first(layout::group_turn(group), &id);
            if note.is_some() {
                change.unchanged.push(layout::group_turn(group));
                if state.calls_of(group).any(|call| {
                    state
                        .calls
                        .get(call)
                        .is_some_and(|it| it.doc.settings.is_for_group() && !it.unsaved.has_ended)
                }) {
                    return Err(Error::new(ErrorKind::Conflict, "group", "it has a call"));
                }
            }
        }
        Ok(change)
    }

    async fn plan_first(
        &self,
        id: &Id,
        doc: &mut CallDoc,
        participants: BTreeMap<Id, ParticipantSettings>,
        change: &mut Change,
    ) -> Result<Option<Prepared>, Error> {
        if participants.is_empty() {
            return Ok(None);
        }
        self.registry.check_size(&doc.settings, participants.len())?;
        self.check_room(participants.len())?;
        let (plan, stored) = self.registry.plan_call(&doc.settings, participants).await?;
        for ((name, stored), seat) in stored.into_iter().zip(0..) {
            let (node, shared_ports) = (self.name.clone(), plan.shared_ports().into());
            let participant = ParticipantDoc { call: doc.key, node, seat, edition: 0, shared_ports, stored };
            change.put(layout::participant(id, &name), Some(&participant));
            doc.next_seat = Seat::saturating_add(seat, 1);
        }
        Ok(Some(Prepared::First(plan)))
    }

    pub(crate) async fn patch_call(self, id: &str, patch: CallPatch) -> Result<Call, Error> {
        let id = id.parse::<Id>().map_err(|_| Error::no_call())?;
        to_completion(async move {
            let mut turn = self.turn(Scope::Call(&id)).await?;
            loop {
                let (still, provisioned) = (turn.begin().await?, self.node().provisioned.read().await);
                let before = self.state().call(id.as_str())?.doc.clone();
                let settings = before.settings.patched(&patch)?;
                let has = [before.settings.bearers(), settings.inherited_bearers()].concat();
                self.registry.check_call(&provisioned, &settings, &has)?;
                let is_ordered = settings.urgency() != before.settings.urgency();
                let order = is_ordered.then(|| Order::now(settings.urgency(), before.order, false));
                let (order, edition) = (order.or(before.order), before.edition + 1);
                let change = Change::of_call(&id, &CallDoc { settings, edition, order, ..before });
                drop((still, provisioned));
                if turn.commit(change).await?.is_some() {
                    break;
                }
            }
            drop(turn);
            self.view_call(id.as_str()).await
        })
        .await
    }

    pub(crate) async fn release_call(self, id: &str) -> Result<(), Error> {
        let id = id.parse::<Id>().map_err(|_| Error::no_call())?;
        to_completion(async move {
            let mut turn = self.turn(Scope::Call(&id)).await?;
            let nodes = loop {
                let still = turn.begin().await?;
                let nodes = self.state().call(id.as_str())?.nodes();
                drop(still);
                if turn.commit(Change::ending(&id)).await?.is_some() {
                    break nodes;
                }
            };
            drop(turn);
            self.settle(nodes).await;
            Ok(())
        })
        .await
    }
}
