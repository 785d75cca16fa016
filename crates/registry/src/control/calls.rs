//! Call control's changes to calls, often for many participants at once.
//!
//! Only a join needs the store. Every other change here takes effect on a full disk or without etcd too, and is stored
//! later: neither may refuse an emergency, or keep someone in a call.

use std::collections::BTreeSet;

use crate::common::{Admitted, NewParticipant};
use crate::model::{AmrWb, Id, ParticipantSettings, Urgency};
use crate::{Error, Registry};

impl Registry {
    /// Joins in this order as many as can join, and returns what has become of each. They share one commit, but in a
    /// cluster the node's first participant in the call has its own.
    pub async fn join_all(&self, call: &Id, entrants: Vec<NewParticipant>) -> Vec<Result<Admitted, Error>> {
        let count = entrants.len();
        self.backend.join_all(call, entrants).await.unwrap_or_else(|error| vec![Err(error); count])
    }

    /// Sends a participant of this node the state of the floor again, unless the participant has left.
    pub async fn remind(&self, call: &Id, id: &Id) {
        let leg = self.read(call, |call| call.leg(id).map(|(handle, key)| (handle.clone(), key))).await;
        if let Some((handle, key)) = leg.flatten() {
            drop(handle.remind(key).await);
        }
    }

    /// Lets a participant of this node latch again, since signalling has shown that its NAT may have changed. Until it
    /// has, it keeps the addresses that it has learnt.
    #[doc(hidden)]
    pub async fn latch_again(&self, call: &Id, id: &Id) {
        let leg = self.read(call, |call| call.leg(id).map(|(handle, key)| (handle.clone(), key))).await;
        if let Some((handle, key)) = leg.flatten() {
            drop(handle.latch_again(key).await);
        }
    }

    /// Replaces the settings of a participant that is still in its call.
    pub async fn amend_participant(
        &self,
        call: &Id,
        id: &Id,
        settings: ParticipantSettings,
    ) -> Result<(), Error> {
        self.backend.amend(call, id, settings).await
    }

    /// Gives a participant its form of AMR-WB, and leaves its other settings as they are.
    pub async fn state_form(&self, call: &Id, id: &Id, form: Option<AmrWb>) -> Result<(), Error> {
        let mut settings = self.requested_settings(call, id).await?;
        settings.amr_wb = form;
        self.amend_participant(call, id, settings).await
    }

    /// Makes a participant a single user unless it states whether it is one, and leaves its other settings as they are.
    #[doc(hidden)]
    pub async fn state_single_user(&self, call: &Id, id: &Id) -> Result<(), Error> {
        let mut settings = self.requested_settings(call, id).await?;
        if settings.single_user.is_some() {
            return Ok(());
        }
        settings.single_user = Some(true);
        self.amend_participant(call, id, settings).await
    }

    /// A participant's settings before its group caps them.
    async fn requested_settings(&self, call: &Id, id: &Id) -> Result<ParticipantSettings, Error> {
        let settings = self.read(call, |call| Some(call.participant(id.as_str())?.1.settings.clone())).await;
        settings.ok_or_else(Error::no_call)?.ok_or_else(Error::no_participant)
    }

    /// Removes these participants, if they are still in the call, with one commit. Returns whether the other nodes of a
    /// cluster can see the change.
    pub async fn remove_all(&self, call: &Id, ids: Vec<Id>) -> bool {
        self.backend.remove_all(call, ids).await
    }

    /// Sets the urgency of a call, unless the call has ended.
    pub async fn set_urgency(&self, call: &Id, urgency: Urgency) {
        self.backend.set_urgency(call, urgency).await;
    }

    /// Ends a call, unless it has ended.
    pub async fn end_call(&self, call: &Id) {
        self.backend.end_call(call).await;
    }

    /// Puts these participants back on unicast if they listen to one of `bearers`, or with `None` to any bearer.
    pub async fn stop_listening(&self, call: &Id, ids: Vec<Id>, bearers: Option<BTreeSet<String>>) {
        self.backend.stop_listening(call, ids, bearers).await;
    }
}
