//! Who is in a call, and changes to that for many participants at once.
//!
//! Only a join needs the store. Every other change here takes effect on a full disk too, and is stored later.

use std::collections::BTreeSet;
use std::net::SocketAddr;

use mcptt_media::{Addresses, Ports, Reservation};
use mcptt_participating::Standing;

use super::{Durability, Order};
use crate::model::{AmrWb, CallPatch, CallSettings, Id, Keys, ParticipantSettings, Urgency};
use crate::record::CallRecord;
use crate::registry::to_completion;
use crate::store::Batch;
use crate::store::format::Key;
use crate::{Error, Registry};

/// What call control must know of a call.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Roster {
    /// Their IDs.
    pub participants: BTreeSet<Id>,
    /// Those of them that may talk, if it is a broadcast.
    pub broadcasters: Vec<Id>,
    /// The call's.
    pub urgency: Urgency,
    /// Their TMGIs.
    pub bearers: Vec<String>,
    /// Its policy lets a request wait.
    pub has_queue: bool,
    /// Its controlling function is elsewhere.
    pub is_remote: bool,
    /// In a cluster, the API's word on the urgency, unless call control has changed that since.
    pub order: Option<Order>,
    /// A node with participants has lost its lease.
    pub has_lapsed_node: bool,
    /// The participants of those that cannot be reached either.
    pub absent: BTreeSet<Id>,
}

impl Roster {
    pub(crate) fn of<'a>(
        call: &CallSettings,
        participants: impl Iterator<Item = (&'a Id, &'a ParticipantSettings)> + Clone,
        defaults: mcptt_media::Policy,
    ) -> Self {
        let broadcasters = participants.clone().filter(|(id, settings)| settings.broadcasts(id, call));
        Self {
            participants: participants.map(|(id, _)| id.clone()).collect(),
            broadcasters: broadcasters.map(|(id, _)| id.clone()).collect(),
            urgency: call.urgency(),
            bearers: call.bearers().iter().map(ToString::to_string).collect(),
            has_queue: call.has_queue(defaults),
            is_remote: call.is_remote(),
            order: None,
            has_lapsed_node: false,
            absent: BTreeSet::new(),
        }
    }
}

/// A participant that is to join.
#[derive(Debug)]
pub struct Entrant {
    /// Its ID.
    pub id: Id,
    pub(crate) settings: ParticipantSettings,
    pub(crate) ports: Option<Reservation>,
}

impl Entrant {
    /// With `ports`, it is served on those.
    pub fn new(id: Id, settings: ParticipantSettings, ports: Option<Reservation>) -> Self {
        Self { id, settings, ports }
    }
}

/// One that has joined.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct Seated {
    /// Where its client is to send.
    pub server: Addresses,
    /// Its implicit request has been granted.
    pub is_talking: bool,
}

impl Registry {
    /// `None` if the call has ended.
    pub async fn roster(&self, call: &Id) -> Option<Roster> {
        if let Some(cluster) = self.cluster() {
            return cluster.roster(call).await;
        }
        let call = self.lock(call.as_str()).await.ok()?;
        let participants = call.participants.iter().map(|(id, record)| (id, &record.stored.settings));
        Some(Roster::of(&call.stored.settings, participants, self.0.defaults))
    }

    /// The TMGIs of a call's bearers.
    pub async fn bearers_of(&self, call: &Id) -> Vec<String> {
        if let Some(cluster) = self.cluster() {
            return cluster.bearers_of(call);
        }
        self.lock(call.as_str()).await.map(|call| bearers(&call)).unwrap_or_default()
    }

    /// The first group call or broadcast that a group has.
    pub async fn call_of(&self, group: &Id) -> Option<Id> {
        if let Some(cluster) = self.cluster() {
            return cluster.call_of(group);
        }
        let calls: Vec<_> = self
            .table()
            .iter()
            .filter(|(_, it)| it.group.as_ref() == Some(group))
            .map(|(id, _)| id.clone())
            .collect();
        for id in calls {
            if self.lock(id.as_str()).await.is_ok_and(|call| call.stored.settings.is_for_group()) {
                return Some(id);
            }
        }
        None
    }

    /// Where a client at `peer` will be told to send, unless it needs ports of its own.
    pub async fn shared_addresses(&self, call: &Id, peer: SocketAddr) -> Option<Addresses> {
        if let Some(cluster) = self.cluster() {
            return cluster.shared_addresses(call, peer).await;
        }
        let ports = Ports::from(self.lock(call.as_str()).await.ok()?.stored.shared_ports);
        Some(self.0.plane.addresses(ports, peer))
    }

    /// Where a participant's client is to send.
    pub async fn addresses_of(&self, call: &Id, participant: &Id) -> Option<Addresses> {
        if let Some(cluster) = self.cluster() {
            return cluster.addresses_of(call, participant);
        }
        Some(self.lock(call.as_str()).await.ok()?.participants.get(participant)?.leg.server)
    }

    /// Joins in this order as many as can join, with one commit for all. Returns what has become of each.
    pub async fn join_all(&self, call: &Id, entrants: Vec<Entrant>) -> Vec<Result<Seated, Error>> {
        let (this, call, count) = (self.clone(), call.clone(), entrants.len());
        let joining = to_completion(async move {
            if let Some(cluster) = this.cluster() {
                return cluster.join_all(&call, entrants).await;
            }
            let (mut call, mut planned, mut batch) =
                (this.lock(call.as_str()).await?, Vec::new(), Batch::default());
            let mut ahead = 0;
            for Entrant { id, mut settings, ports } in entrants {
                let plan = async {
                    let keys = settings.admit(this.0.limits.uri_bytes, &Keys::default())?;
                    let mut leg = settings.leg(&id, &call.stored.settings, &keys, &this.0.keyring)?;
                    leg.ports = ports;
                    this.plan_join(&call, id, (settings, keys), leg, ahead).await
                };
                let plan = plan.await.inspect(|it| batch.put(Key::Participant(&call.id, &it.id), &it.stored));
                ahead += usize::from(plan.is_ok());
                planned.push(plan);
            }
            if planned.iter().flatten().any(|plan| !plan.stored.keys.is_empty()) {
                this.reserve_indices().await?;
            }
            this.commit_after_notes(batch).await?;
            let mut outcomes = Vec::with_capacity(count);
            for plan in planned {
                outcomes.push(async { this.complete_join(&mut call, plan?).await }.await);
            }
            let legs = outcomes.iter().flatten().map(|leg| leg.key).collect();
            let mut statuses = call.handle.statuses(legs).await.unwrap_or_default().into_iter();
            let mut is_talking =
                || statuses.next().is_some_and(|status| status.standing == Some(Standing::Talking));
            Ok(outcomes
                .into_iter()
                .map(|it| it.map(|leg| Seated { server: leg.server, is_talking: is_talking() }))
                .collect())
        });
        joining.await.unwrap_or_else(|error| vec![Err(error); count])
    }

    /// Tells a participant of this node again where it stands, unless it has left.
    pub async fn remind(&self, call: &Id, id: &Id) {
        let leg = match self.cluster() {
            Some(cluster) => cluster.leg_of(call, id),
            None => self
                .lock(call.as_str())
                .await
                .ok()
                .and_then(|call| Some((call.handle.clone(), call.participants.get(id)?.leg.key))),
        };
        if let Some((handle, leg)) = leg {
            drop(handle.remind(leg).await);
        }
    }

    /// Replaces the settings of a participant that is still in its call.
    pub async fn amend_participant(
        &self,
        call: &Id,
        id: &Id,
        settings: ParticipantSettings,
    ) -> Result<(), Error> {
        if let Some(cluster) = self.cluster() {
            return cluster.amend_participant(call.clone(), id.clone(), settings).await;
        }
        let call = self.lock(call.as_str()).await?;
        if call.participant(id.as_str())?.1.stored.settings == settings {
            return Ok(());
        }
        self.put_into(call, id.clone(), settings, Durability::Eventual).await.map(drop)
    }

    /// Gives a participant its form of AMR-WB, and leaves its other settings as they are.
    pub async fn state_form(&self, call: &Id, id: &Id, form: Option<AmrWb>) -> Result<(), Error> {
        let mut settings = self.participant(call.as_str(), id.as_str()).await?.settings;
        settings.amr_wb = form;
        self.amend_participant(call, id, settings).await
    }

    /// Removes those of these participants that are still in the call, with one commit. Returns whether the other nodes
    /// of a cluster can see that.
    pub async fn remove_all(&self, call: &Id, ids: Vec<Id>) -> bool {
        if let Some(cluster) = self.cluster() {
            return cluster.remove_all(call, ids).await;
        }
        if let Ok(call) = self.lock(call.as_str()).await {
            drop(self.remove_from(call, ids, Durability::Eventual).await);
        }
        true
    }

    /// Sets the urgency of a call, unless that has ended.
    pub async fn set_urgency(&self, call: &Id, urgency: Urgency) {
        if let Some(cluster) = self.cluster() {
            return cluster.set_urgency(call, urgency).await;
        }
        drop(self.change_call(call.as_str(), &CallPatch::of_urgency(urgency), Durability::Eventual).await);
    }

    /// Ends a call, unless it has ended.
    pub async fn end_call(&self, call: &Id) {
        if let Some(cluster) = self.cluster() {
            return cluster.end_call(call).await;
        }
        drop(self.release(call.as_str(), Durability::Eventual).await);
    }

    /// Puts these participants back on unicast if they listen to one of `bearers`, or with `None` to any.
    pub async fn stop_listening(&self, call: &Id, ids: Vec<Id>, bearers: Option<BTreeSet<String>>) {
        if let Some(cluster) = self.cluster() {
            return cluster.stop_listening(call, ids, bearers).await;
        }
        let (this, Ok(mut call)) = (self.clone(), self.lock(call.as_str()).await) else { return };
        let stopping = to_completion(async move {
            let (call, mut legs, mut batch) = (&mut *call, Vec::new(), Batch::default());
            for id in ids {
                let Some(record) = call.participants.get_mut(&id) else { continue };
                if record
                    .stored
                    .listening
                    .take_if(|it| bearers.as_ref().is_none_or(|all| all.contains(&it.tmgi.to_string())))
                    .is_some()
                {
                    legs.push((record.leg.key, None));
                    batch.put(Key::Participant(&call.id, &id), &record.stored);
                }
            }
            if !legs.is_empty() {
                call.handle.listen(legs).await?;
                this.0.journal.record(batch).await;
            }
            Ok(())
        });
        // It fails only if the call has ended.
        drop(stopping.await);
    }
}

fn bearers(call: &CallRecord) -> Vec<String> {
    call.stored.settings.bearers().iter().map(ToString::to_string).collect()
}
