//! A call that has changed: first this node's copy and the events, then its legs and its controller.

use std::collections::BTreeSet;
use std::sync::Arc;

use futures_util::future::BoxFuture;
use mcptt_media::Settings;
use mcptt_trunk::{Appointment, CallKey, NodeId, NodeSet, Owner};
use serde_json::json;

use super::legs::LegChanges;
use crate::cluster::handle::Cluster;
use crate::cluster::state::{Cause, Record, State};
use crate::cluster::store::layout::{CallDoc, CallUpdate, OwnerDoc, ParticipantDoc, ParticipantUpdates};
use crate::common::provisioned::Provisioned;
use crate::model::{CallSettings, Id, Tmgi};

/// What is left to do once the copy is up to date.
#[derive(Default)]
struct Effects {
    legs: LegChanges,
    has_settings: bool,
    has_nodes: bool,
    /// Set if the call has a new controlling node.
    succession: Option<Succession>,
}

struct Succession {
    /// The previous controlling node, unless the call is new.
    before: Option<OwnerDoc>,
}

/// Who controls a call, in the trunk's terms.
struct Control {
    key: CallKey,
    /// The serving nodes.
    nodes: NodeSet,
    owner: Owner,
    first_sequence_number: u16,
    was_here: bool,
    is_here: bool,
    predecessor: Option<NodeId>,
    /// The predecessor is still up, so this is a planned move and not a failover.
    hands_over: bool,
}

impl Cluster {
    /// With `has_rules`, the call's group or its bearers have changed too.
    pub(in crate::cluster) fn follow_call<'f>(
        &'f self,
        id: &'f Id,
        update: CallUpdate,
        cause: Cause,
        has_rules: bool,
    ) -> BoxFuture<'f, ()> {
        Box::pin(async move {
            let key = self.state().calls.get(id).map(|record| record.doc.key);
            // After a reload, a call may have ended and another have got its ID.
            if key.is_some()
                && (update.has_ended || update.call.as_ref().is_some_and(|doc| Some(doc.key) != key))
            {
                self.end(id).await;
            }
            let provisioned = self.common.provisioned.read().await;
            let Some(mut effects) = self.update_copy(id, update, (cause, has_rules), &provisioned) else {
                return;
            };
            let Some(settings) = self.state().calls.get(id).map(|it| self.for_plane(&it.doc, &provisioned))
            else {
                return;
            };
            drop(provisioned);
            self.update_controller(id, &effects, &settings).await;
            self.pass_on_departures(
                id,
                std::mem::take(&mut effects.legs.elsewhere),
                effects.succession.is_some(),
            );
            self.update_legs(id, effects.legs, effects.has_settings, settings).await;
            if cause != Cause::Start {
                self.common.watchers.tell_of_call(id);
            }
            if !self.state().pending.is_empty() {
                self.has_unsaved.notify_one();
            }
        })
    }

    /// Carries out changes of participants that have happened on this node. The caller holds `following` for writing.
    pub(in crate::cluster) async fn follow_here(&self, id: &Id, participants: ParticipantUpdates) {
        self.follow_call(id, CallUpdate { participants, ..CallUpdate::default() }, Cause::Here, false).await;
    }

    fn for_plane(
        &self,
        CallDoc { key, settings: call, .. }: &CallDoc,
        provisioned: &Provisioned,
    ) -> Settings {
        let mut settings = call.for_plane(self.common.defaults);
        let sender = |tmgi: &Tmgi| provisioned.bearers.get(&tmgi.id())?.settings.node.as_ref();
        let is_own = |tmgi: &&Tmgi| sender(tmgi).is_none_or(|node| *node == self.name);
        settings.bearers = call.bearers().iter().filter(is_own).map(|tmgi| tmgi.0).collect();
        settings.ssrc = self.own.ssrc;
        settings.tether = (!call.is_remote()).then(|| self.trunk.tether(*key));
        settings
    }

    fn update_copy(
        &self,
        id: &Id,
        CallUpdate { call, owner, participants, .. }: CallUpdate,
        (cause, has_rules): (Cause, bool),
        provisioned: &Provisioned,
    ) -> Option<Effects> {
        let state = &mut *self.state();
        let mut effects = Effects::default();
        let (mut record, is_new) = match state.calls.remove(id) {
            Some(record) => (record, false),
            None => (Record::new(call.clone()?), true),
        };
        let before = record.doc.settings.clone();
        if let Some(doc) = call {
            // If someone has joined since call control ended the call here, the call goes on.
            if std::mem::replace(&mut record.doc.next_seat, doc.next_seat) != doc.next_seat
                && std::mem::take(&mut record.unsaved.has_ended)
            {
                self.common.watchers.tell(|changed| changed.group_ids.extend(doc.settings.group().cloned()));
            }
            if doc.edition != record.doc.edition {
                record.unsaved.urgency.take_if(|_| doc.order.is_some() && doc.order != record.doc.order);
                record.doc = doc;
                effects.has_settings = true;
                record.unsaved.has_settings = false;
                record.unsaved.urgency.take_if(|urgency| *urgency == record.doc.settings.urgency());
            }
        }
        if is_new || has_rules || effects.has_settings {
            let lacked_uri = !record.doc.settings.has_uri();
            // This cannot fail, since a group that has a call is not removed.
            drop(provisioned.apply_group(&mut record.doc.settings));
            record.unsaved.has_settings |= lacked_uri && record.doc.settings.has_uri();
            effects.has_settings = true;
        }
        let owner = owner.or(record.owner.clone());
        if is_new && cause != Cause::Start {
            tracing::info!(call = %id, "call.created");
            self.common.events.tell(
                "call.created",
                Some(id),
                json!({"node": owner.as_ref().map(|it| &it.node)}),
            );
            self.common
                .watchers
                .tell(|changed| changed.group_ids.extend(record.doc.settings.group().cloned()));
        }
        state.by_group.insert(record.doc.settings.group().filter(|_| is_new), id);
        if let Some(owner) = owner {
            effects.succession = self.update_owner(state, (id, &mut record), &owner);
        }

        let served: BTreeSet<_> = record.served.keys().cloned().collect();
        for (name, doc) in participants {
            self.update_participant(state, (id, &mut record), (name, doc), cause, &mut effects.legs);
        }
        if has_rules {
            self.apply_group(state, (id, &mut record), &before, &mut effects.legs);
        }
        effects.has_nodes = !served.iter().eq(record.served.keys());
        let unsaved = &record.unsaved;
        if unsaved.has_settings || !unsaved.participants.is_empty() || !unsaved.placements.is_empty() {
            state.pending.insert(id.clone());
        }
        state.calls.insert(id.clone(), record);
        Some(effects)
    }

    fn update_owner(
        &self,
        state: &mut State,
        (id, record): (&Id, &mut Record),
        owner: &OwnerDoc,
    ) -> Option<Succession> {
        let before = record.owner.replace(owner.clone());
        if before.as_ref().is_some_and(|before| before.epoch == owner.epoch) {
            return None;
        }
        state.placed.remove(&owner.call);
        state.load(&owner.node).calls += 1;
        if let Some(before) = &before {
            state.load(&before.node).calls -= 1;
            self.common.events.tell(
                "call.moved",
                Some(id),
                json!({"node": owner.node, "epoch": owner.epoch}),
            );
        }
        record.unsaved.next_sequence_number = None;
        if !state.holds(owner) {
            self.has_uncontrolled.notify_one();
        }
        Some(Succession { before })
    }

    fn update_participant(
        &self,
        state: &mut State,
        (call, record): (&Id, &mut Record),
        (id, mut new): (Id, Option<ParticipantDoc>),
        cause: Cause,
        legs: &mut LegChanges,
    ) {
        let old = record.participants.get(&id).cloned();
        if let (Some(new), Cause::Store) = (&new, cause)
            && record.unsaved.participants.get(&id) == Some(&new.seat)
            && old.as_ref().is_none_or(|old| old.edition > new.edition)
        {
            // This node has a later change of the participant, which is on its way to the store.
            return;
        }
        // The user may have been removed from the group while its join was being committed.
        let non_member = new.take_if(|new| new.stored.settings.within(&record.doc.settings).is_err());
        let unsaved =
            non_member.as_ref().or(new.as_ref().or(old.as_deref()).filter(|_| cause == Cause::Here));
        match unsaved {
            Some(doc) => record.unsaved.participants.insert(id.clone(), doc.seat),
            None => record.unsaved.participants.remove(&id),
        };
        let new = new.map(Arc::new);
        if let (Some(old), Some(new)) = (&old, &new)
            && old.seat == new.seat
        {
            if new.node == self.name {
                legs.change(&id, Some(old), new);
            }
            if record.unsaved.placements.get(&id) == Some(&(new.stored.placement, new.shared_ports)) {
                record.unsaved.placements.remove(&id);
            }
            record.participants.insert(id, Arc::clone(new));
            return;
        }
        record.unsaved.placements.remove(&id);
        let report = |name, doc: &ParticipantDoc| {
            if cause != Cause::Start {
                let fields = json!({"participant": id, "user": doc.stored.settings.user, "node": doc.node});
                self.common.events.tell(name, Some(call), fields);
            }
        };
        if let Some(old) = record.participants.remove(&id) {
            report("participant.left", &old);
            state.load(&old.node).participants -= 1;
            record.served.entry(old.node.clone()).and_modify(|count| *count -= 1);
            record.served.retain(|_, count| *count > 0);
            legs.leaving.extend(record.legs.remove(&id).map(|(leg, _)| (old.seat, leg)));
            if old.node != self.name {
                legs.elsewhere.entry(old.node.clone()).or_default().push((id.clone(), old.seat));
            }
        }
        if let Some(new) = new {
            report("participant.joined", &new);
            state.load(&new.node).participants += 1;
            *record.served.entry(new.node.clone()).or_default() += 1;
            legs.joining.extend((new.node == self.name).then(|| (id.clone(), Arc::clone(&new))));
            record.participants.insert(id, new);
        }
    }

    /// Every node drops the participants who are no longer members, and the first node to get there tells the store.
    fn apply_group(
        &self,
        state: &mut State,
        (id, record): (&Id, &mut Record),
        before: &CallSettings,
        legs: &mut LegChanges,
    ) {
        for (name, doc) in record.participants.clone() {
            match doc.stored.settings.within(&record.doc.settings) {
                Err(_) => self.update_participant(state, (id, record), (name, None), Cause::Here, legs),
                now if doc.node == self.name && now != doc.stored.settings.within(before) => {
                    legs.change(&name, None, &doc);
                }
                Ok(_) => {}
            }
        }
    }

    async fn update_controller(&self, id: &Id, effects: &Effects, settings: &Settings) {
        let before = effects.succession.as_ref().and_then(|succession| succession.before.as_ref());
        let Some(Control {
            key,
            nodes,
            owner,
            first_sequence_number,
            was_here,
            is_here,
            predecessor,
            hands_over,
        }) = self.note_control(id, before)
        else {
            return;
        };
        let mut config = settings.controlling();
        if effects.succession.is_none() {
            if is_here && effects.has_settings {
                self.trunk.tell(move |trunk| trunk.reconfigure(key, config.urgency, config.policy)).await;
            }
            if is_here && effects.has_nodes {
                self.trunk.tell(move |trunk| trunk.expect(key, nodes)).await;
            }
            return;
        }
        self.trunk
            .tell(move |trunk| {
                match (was_here, hands_over) {
                    (true, true) => trunk.cede(key),
                    (true, false) => trunk.release(key),
                    (false, _) => {}
                }
                trunk.redirect(key, owner, hands_over);
            })
            .await;
        if is_here {
            if before.is_some() {
                self.metrics.count_takeover(hands_over);
            }
            config.first_sequence_number = first_sequence_number;
            self.trunk
                .control(key, id.shared(), Appointment { epoch: owner.epoch, config, nodes, predecessor })
                .await;
        }
    }

    /// Notes whether this node controls a call. `None` for a remote call.
    fn note_control(&self, id: &Id, before: Option<&OwnerDoc>) -> Option<Control> {
        let state = &mut *self.state();
        let record = state.calls.get(id)?;
        let owner = record.owner.as_ref()?;
        let control = Control {
            key: record.doc.key,
            nodes: state.serving(record),
            owner: state.on_trunk(owner)?,
            first_sequence_number: owner.next_sequence_number.wrapping_sub(Settings::RESERVED_NUMBERS),
            was_here: record.is_controlled_here,
            is_here: owner.node == self.name && Some(owner.lease) == state.lease,
            predecessor: before.and_then(|before| state.number(&before.node)),
            hands_over: before.is_some_and(|before| state.holds(before)),
        };
        state.calls.get_mut(id)?.is_controlled_here = control.is_here;
        Some(control)
    }

    async fn end(&self, id: &Id) {
        let Some(record) = self.state().remove_call(id) else { return };
        self.trunk.forget(record.doc.key).await;
        if let Some(handle) = record.handle {
            drop(handle.release().await);
        }
        tracing::info!(call = %id, "call.released");
        self.common.events.tell("call.released", Some(id), json!({}));
        self.common.watchers.tell_of_call(id);
    }
}
