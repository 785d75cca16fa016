//! The participants that this node serves: their legs on a worker, and their places on the trunk.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use mcptt_media::{Berth, CallHandle, Joined, Leg, LegKey, Placement, Ports, Settings};
use mcptt_trunk::{Asks, CallKey, Member, Seat};

use crate::Error;
use crate::cluster::Cluster;
use crate::cluster::state::Prepared;
use crate::cluster::store::layout::ParticipantDoc;
use crate::model::{CallSettings, Id};

type Docs = Vec<(Id, Arc<ParticipantDoc>)>;

#[derive(Default)]
pub(super) struct LegChanges {
    pub(super) leaving: Vec<(Seat, LegKey)>,
    /// Those that have left, of each other node.
    pub(super) elsewhere: BTreeMap<Id, Vec<(Id, Seat)>>,
    pub(super) joining: Docs,
    changed: Docs,
    /// Those whose report of a bearer is to be passed on.
    listening: Docs,
}

impl LegChanges {
    /// Without `old`, it is the rules that have changed.
    pub(super) fn change(&mut self, id: &Id, old: Option<&ParticipantDoc>, new: &Arc<ParticipantDoc>) {
        if old.is_none_or(|old| {
            (&old.stored.settings, &old.stored.keys) != (&new.stored.settings, &new.stored.keys)
        }) {
            self.changed.push((id.clone(), Arc::clone(new)));
        }
        if old.is_some_and(|old| old.stored.listening != new.stored.listening) {
            self.listening.push((id.clone(), Arc::clone(new)));
        }
    }
}

/// One call on this node.
struct Site<'a> {
    id: &'a Id,
    key: CallKey,
    settings: CallSettings,
}

impl Cluster {
    /// A command fails only if a panic has ended the worker's call, which its report will tell.
    pub(super) async fn update_legs(
        &self,
        id: &Id,
        mut legs: LegChanges,
        has_settings: bool,
        settings: Settings,
    ) {
        let found =
            self.state().calls.get(id).map(|it| (it.doc.key, it.doc.settings.clone(), it.handle.clone()));
        let Some((key, call, mut handle)) = found else { return };
        let site = Site { id, key, settings: call };
        if let Some(handle) = &handle {
            for (seat, leg) in legs.leaving {
                drop(handle.leave(leg).await);
                self.trunk.tell(move |trunk| trunk.remove_member(key, seat)).await;
            }
            if has_settings {
                drop(handle.reconfigure(settings.clone()).await);
            }
            self.change_legs(&site, handle, legs.changed).await;
        }
        if !legs.joining.is_empty() {
            legs.listening
                .extend(legs.joining.iter().filter(|(_, doc)| doc.stored.listening.is_some()).cloned());
            // A change of their group may have come between the plan of a bulk and its commit.
            let is_outdated = {
                let state = self.state();
                state.prepared.get(&key).is_some_and(|(_, planned)| *planned < state.regrouped)
            };
            let outdated = (is_outdated && site.settings.group().is_some()).then(|| legs.joining.clone());
            let joined = match &handle {
                Some(handle) => self.add_legs(&site, handle, legs.joining).await,
                None => self.start_legs(&site, settings, legs.joining).await.map(|new| handle = Some(new)),
            };
            if let Err(error) = joined {
                tracing::error!(call = %id, %error, "a participant cannot be served until it is put again");
            }
            if let (Some(handle), Some(docs)) = (&handle, outdated) {
                self.change_legs(&site, handle, docs).await;
            }
        }
        let Some(handle) = handle else { return };
        let (reports, is_deserted) = {
            let state = &mut *self.state();
            let Some(record) = state.calls.get_mut(id) else { return };
            let report = |(name, doc): (Id, Arc<ParticipantDoc>)| {
                Some((*record.legs.get(&name)?, doc.stored.listening.map(|listening| listening.tmgi.0)))
            };
            let reports: Vec<_> = legs.listening.into_iter().filter_map(report).collect();
            record.handle = Some(handle.clone()).filter(|_| !record.legs.is_empty());
            (reports, record.legs.is_empty())
        };
        if is_deserted {
            self.trunk.tell(move |trunk| trunk.unfollow(key)).await;
            drop(handle.release().await);
        } else if !reports.is_empty() {
            drop(handle.listen(reports).await);
        }
    }

    fn take_prepared(&self, site: &Site<'_>) -> Option<Prepared> {
        self.state().prepared.remove(&site.key).map(|(prepared, _)| prepared)
    }

    async fn change_legs(&self, site: &Site<'_>, handle: &CallHandle, docs: Docs) {
        for (name, doc) in docs {
            if let Err(error) = self.change_leg(site, handle, &name, &doc).await {
                tracing::error!(call = %site.id, participant = %name, %error, "keeps its former settings");
            }
        }
    }

    async fn change_leg(
        &self,
        site: &Site<'_>,
        handle: &CallHandle,
        id: &Id,
        doc: &ParticipantDoc,
    ) -> Result<(), Error> {
        let Some(leg_key) = self.state().call(site.id.as_str())?.legs.get(id).copied() else { return Ok(()) };
        let (leg, key) = (self.leg(site, id, doc)?, site.key);
        let member = member(&leg, false);
        let joined = handle.update(leg_key, leg).await?;
        self.trunk.tell(move |trunk| trunk.put_member(key, member)).await;
        self.note_leg(site.id, id, joined, None);
        Ok(())
    }

    async fn start_legs(&self, site: &Site<'_>, settings: Settings, docs: Docs) -> Result<CallHandle, Error> {
        let is_it = |berths: &[Berth]| {
            let docs: HashMap<_, _> = docs.iter().map(|(id, doc)| (doc.seat, (id, doc))).collect();
            berths.len() == docs.len()
                && berths
                    .iter()
                    .all(|it| docs.get(&it.leg().seat).is_some_and(|(id, doc)| is_for(it, id, doc)))
        };
        let prepared = self.take_prepared(site);
        let (plan, is_fresh) = match prepared {
            Some(Prepared::First(plan)) if is_it(plan.berths()) => (plan, true),
            other => {
                drop(other);
                let leg = |(id, doc): &(Id, Arc<ParticipantDoc>)| {
                    Ok((self.leg(site, id, doc)?, doc.stored.placement.into()))
                };
                let legs = docs.iter().map(leg).collect::<Result<_, Error>>()?;
                let ports =
                    docs.first().map(|(_, doc)| doc.shared_ports.into()).ok_or_else(Error::no_participant)?;
                (self.node().plane.plan_again(ports, legs)?, false)
            }
        };
        let (ports, members): (_, Vec<_>) =
            (plan.shared_ports(), plan.berths().iter().map(|berth| member(berth.leg(), is_fresh)).collect());
        let (handle, joined) = self.node().plane.create(site.id.shared(), settings, plan).await?;
        for (member, joined) in members.iter().zip(joined) {
            self.note_leg(site.id, &Id::trusted(member.id.to_string()), joined, Some(ports));
        }
        let owner = {
            let state = self.state();
            state.call(site.id.as_str())?.owner.as_ref().and_then(|owner| state.on_trunk(owner))
        };
        if !site.settings.is_remote() {
            // An owner that has been removed gets a successor, whose epoch is higher.
            let owner = owner.unwrap_or(mcptt_trunk::Owner { node: self.own.number, epoch: 0 });
            self.trunk.follow(site.key, site.id.shared(), handle.clone(), owner, members).await;
        }
        Ok(handle)
    }

    async fn add_legs(&self, site: &Site<'_>, handle: &CallHandle, docs: Docs) -> Result<(), Error> {
        let (prepared, key, mut outcome) = (self.take_prepared(site), site.key, Ok(()));
        let berths = if let Some(Prepared::Further(berths)) = prepared { berths } else { Vec::new() };
        let mut berths: BTreeMap<_, _> = berths.into_iter().map(|berth| (berth.leg().seat, berth)).collect();
        let mut docs = docs;
        docs.sort_by_key(|(_, doc)| doc.seat);
        for (id, doc) in docs {
            let join = async {
                let fresh = berths.remove(&doc.seat).filter(|berth| is_for(berth, &id, &doc));
                let is_fresh = fresh.is_some();
                let berth = match fresh {
                    Some(berth) => berth,
                    None => self
                        .node()
                        .plane
                        .berth_again(self.leg(site, &id, &doc)?, doc.stored.placement.into())?,
                };
                let member = member(berth.leg(), is_fresh);
                self.note_leg(site.id, &id, handle.join(berth).await?, None);
                self.trunk.tell(move |trunk| trunk.put_member(key, member)).await;
                Ok(())
            };
            outcome = join.await.and(outcome);
        }
        outcome
    }

    fn leg(
        &self,
        site: &Site<'_>,
        id: &Id,
        ParticipantDoc { seat, stored, .. }: &ParticipantDoc,
    ) -> Result<Leg, Error> {
        let mut leg = stored.settings.leg(id, &site.settings, &stored.keys, &self.node().keyring)?;
        leg.seat = *seat;
        leg.ports = stored.placement.own_ports.and_then(|ports| self.node().notes.reservation(ports.into()));
        Ok(leg)
    }

    fn note_leg(&self, call: &Id, id: &Id, joined: Joined, ports: Option<Ports>) {
        if let Some(record) = self.state().calls.get_mut(call) {
            let promised = record
                .participants
                .get(id)
                .map(|doc| doc.stored.placement.own_ports.unwrap_or(doc.shared_ports));
            if promised.is_some_and(|it| Ports::from(it).floor != joined.server.floor.port()) {
                tracing::error!(%call, participant = %id, "another program has its ports; it must be told the new ones");
            }
            record.legs.insert(id.clone(), joined.key);
            record.ports = ports.or(record.ports);
        }
        self.note_placement(call, id, joined.placement);
    }

    /// How a leg is served is as was planned and stored, unless it has latched or something has come between.
    pub(crate) fn note_placement(&self, call: &Id, id: &Id, placement: Placement) {
        let state = &mut *self.state();
        let Some(record) = state.calls.get_mut(call).filter(|record| record.legs.contains_key(id)) else {
            return;
        };
        let Some(doc) = record.participants.get(id) else { return };
        let actual = (placement.into(), record.ports.map_or(doc.shared_ports, Into::into));
        if (doc.stored.placement, doc.shared_ports) == actual {
            record.unsaved.placements.remove(id);
        } else {
            record.unsaved.placements.insert(id.clone(), actual);
            state.chores.insert(call.clone());
            self.has_chores.notify_one();
        }
    }
}

/// Whether it was opened for this very participant. A change of ours whose outcome was unknown may have come instead.
fn is_for(berth: &Berth, id: &Id, doc: &ParticipantDoc) -> bool {
    *berth.leg().id == *id.as_str()
        && doc.stored.placement == berth.placement().into()
        && doc.stored.settings.peers().0 == berth.leg().client
}

fn member(leg: &Leg, is_joining: bool) -> Member {
    let asks = match (leg.has_floor_control, is_joining) {
        (false, _) => Asks::Always,
        (true, true) => Asks::Once,
        (true, false) => Asks::Never,
    };
    Member::new(leg.seat, Arc::clone(&leg.id), leg.participant.clone(), asks)
}
