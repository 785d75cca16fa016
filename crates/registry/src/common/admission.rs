//! Decides whether a call may start or change and who may join it, and opens the ports that the joins need.
//!
//! Nothing here takes effect. Dropping a plan closes its ports, and gives back its share of the quota.

use std::collections::{BTreeMap, BTreeSet};

use mcptt_media::{Addresses, CallHandle, Leg, Placement, Plan, PlannedLeg, Ports, Reservation};
use mcptt_trunk::MemberKey;

use super::parts::Common;
use super::provisioned::Provisioned;
use super::provisioning::Naming;
use super::quota::Permit;
use super::views::CallState;
use crate::model::{CallPatch, CallSettings, Id, Keys, ParticipantSettings, Tmgi};
use crate::store::format::StoredParticipant;
use crate::{Error, ErrorKind};

/// A participant that is to join.
#[derive(Debug, Clone)]
pub struct NewParticipant {
    /// The participant's ID.
    pub id: Id,
    settings: ParticipantSettings,
    ports: Option<Reservation>,
    /// In a cluster, what the participant was on a node that is down. It keeps its keys and its bearer.
    pub(crate) before: Option<StoredParticipant>,
}

impl NewParticipant {
    /// With `ports`, the participant is served on those reserved ports.
    pub fn new(id: Id, settings: ParticipantSettings, ports: Option<Reservation>) -> Self {
        Self { id, settings, ports, before: None }
    }
}

/// A participant that has joined.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct Admitted {
    /// Where the client is to send.
    pub server: Addresses,
    /// The participant's implicit floor request has been granted.
    pub is_talking: bool,
}

/// A participant that has been checked, and is still to be stored and to join.
pub(crate) struct PlannedJoin {
    pub(crate) id: Id,
    pub(crate) member_key: MemberKey,
    pub(crate) stored: StoredParticipant,
    pub(crate) permit: Permit,
}

/// An outcome for each join of a batch, in the batch's order, and the leg of each join that is planned.
type Planned = (Vec<Result<PlannedJoin, Error>>, Vec<PlannedLeg>);

impl Common {
    /// Checks a new call, and gives it the settings of its group.
    pub(crate) fn admit_call(&self, provisioned: &Provisioned, call: &mut CallSettings) -> Result<(), Error> {
        call.check_uri(self.limits.uri_bytes)?;
        provisioned.apply_group(call)?;
        self.check_call(provisioned, call, call.inherited_bearers())
    }

    /// Checks a patch, and returns the settings that it leads to.
    pub(crate) fn admit_patch(
        &self,
        provisioned: &Provisioned,
        before: &CallSettings,
        patch: &CallPatch,
    ) -> Result<CallSettings, Error> {
        let call = before.patched(patch)?;
        self.check_call(provisioned, &call, &[before.bearers(), call.inherited_bearers()].concat())?;
        Ok(call)
    }

    /// A bearer that the call already `has` need not exist any more.
    fn check_call(&self, provisioned: &Provisioned, call: &CallSettings, has: &[Tmgi]) -> Result<(), Error> {
        self.role.check_call(call)?;
        call.check()?;
        provisioned.check_bearers("bearers", call.bearers(), has)
    }

    /// Plans a call's first participants, all or none.
    pub(crate) async fn plan_call(
        &self,
        call: &CallSettings,
        participants: BTreeMap<Id, ParticipantSettings>,
    ) -> Result<(Vec<PlannedJoin>, Plan), Error> {
        let most = call.max_participants(&self.limits);
        if participants.len() > most {
            return Err(Error::invalid("participants", format_args!("this call has at most {most}")));
        }
        let mut admission = Admission::new(self, call);
        let admit = |(id, settings): (Id, _)| {
            let admitted = admission.admit(NewParticipant::new(id.clone(), settings, None));
            admitted.map_err(|error| Naming::Nested.name("participants", &id, error))
        };
        let (mut joins, legs): (Vec<_>, _) = participants.into_iter().map(admit).collect::<Result<_, _>>()?;
        let plan = self.plane.plan(legs, call.is_remote()).await.map_err(|error| match &error {
            mcptt_media::Error::BadAddress { participant, .. } => {
                let parent = format!("participants.{participant}");
                Error::from(error).within(parent)
            }
            _ => error.into(),
        })?;
        place(joins.iter_mut(), plan.legs());
        Ok((joins, plan))
    }

    /// Checks a participant's settings. One that was in the call `before` keeps its bearer, and its keys and
    /// `single_user` unless they are given.
    pub(crate) fn check_participant(
        &self,
        call: &CallSettings,
        id: &Id,
        before: Option<&StoredParticipant>,
        mut settings: ParticipantSettings,
    ) -> Result<(StoredParticipant, Leg), Error> {
        let keys = settings.admit(self.limits.uri_bytes, before.map_or(&Keys::default(), |it| &it.keys))?;
        settings.single_user = settings.single_user.or(before.and_then(|it| it.settings.single_user));
        let leg = settings.leg(id, call, &keys, &self.keyring)?;
        let listening = before.and_then(|before| before.listening);
        Ok((StoredParticipant { settings, listening, placement: Placement::default().into(), keys }, leg))
    }
}

/// Admits a batch of participants to one call, each after the one before it. A refusal costs the others nothing.
pub(crate) struct Admission<'a> {
    common: &'a Common,
    call: CallSettings,
    /// The call's participants, with those admitted so far.
    count: usize,
    /// The IDs of the batch that are in use.
    taken: BTreeSet<Id>,
    pub(crate) next_member_key: MemberKey,
}

impl<'a> Admission<'a> {
    /// For a call without participants.
    fn new(common: &'a Common, call: &CallSettings) -> Self {
        Self { common, call: call.clone(), count: 0, taken: BTreeSet::new(), next_member_key: 0 }
    }

    pub(crate) fn to(common: &'a Common, call: &dyn CallState, all: &[NewParticipant]) -> Self {
        let new = all.iter().filter(|it| it.before.is_none());
        let moving = all.len() - new.clone().count();
        let taken = new.filter_map(|it| Some(call.participant(it.id.as_str())?.0.clone())).collect();
        Self { count: call.participants().len() - moving, taken, ..Self::new(common, call.settings()) }
    }

    fn admit(&mut self, new: NewParticipant) -> Result<(PlannedJoin, Leg), Error> {
        let NewParticipant { id, settings, ports, before } = new;
        let (stored, mut leg) = self.common.check_participant(&self.call, &id, before.as_ref(), settings)?;
        let most = self.call.max_participants(&self.common.limits);
        if before.is_none() && self.count >= most {
            return Err(Error::call_full(most));
        } else if self.taken.contains(&id) {
            return Err(Error::new(ErrorKind::Conflict, "id", "the call has a participant with this ID"));
        }
        let permit = self.common.quota.take(self.common.limits.participants)?;
        let member_key = self.next_member_key;
        self.next_member_key =
            member_key.checked_add(1).ok_or_else(|| Error::unavailable("the call has had all its joins"))?;
        self.count += 1;
        self.taken.insert(id.clone());
        leg.ports = ports;
        leg.seat = member_key;
        Ok((PlannedJoin { id, member_key, stored, permit }, leg))
    }

    /// Plans joins to a call that a worker of this node has.
    pub(crate) async fn plan(&mut self, handle: &CallHandle, all: Vec<NewParticipant>) -> Planned {
        let mut joins = Vec::new();
        let mut legs = Vec::new();
        for new in all {
            let plan = async {
                let (join, leg) = self.admit(new)?;
                let planned = handle.plan_join(leg).await;
                if planned.is_err() {
                    self.count -= 1;
                    self.taken.remove(&join.id);
                }
                legs.push(planned?);
                Ok(join)
            };
            joins.push(plan.await);
        }
        place(joins.iter_mut().flatten(), &legs);
        (joins, legs)
    }

    /// Plans this node's first participant of a call in a cluster, on the worker with these `ports` if any are given.
    pub(crate) async fn plan_first(
        &mut self,
        ports: Option<Ports>,
        new: NewParticipant,
    ) -> Result<(PlannedJoin, Plan), Error> {
        let (mut join, leg) = self.admit(new)?;
        let plan = self.common.plane.plan_on(ports, vec![leg], self.call.is_remote()).await?;
        place([&mut join].into_iter(), plan.legs());
        Ok((join, plan))
    }
}

/// Notes in each join how its leg will be served.
fn place<'a>(joins: impl Iterator<Item = &'a mut PlannedJoin>, legs: &[PlannedLeg]) {
    joins.zip(legs).for_each(|(join, leg)| join.stored.placement = leg.placement().into());
}
