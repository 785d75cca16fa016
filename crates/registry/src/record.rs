//! What the registry keeps about one call.

use std::collections::{BTreeMap, HashMap};

use mcptt_media::{CallHandle, Joined, LegKey};
use tokio::sync::OwnedSemaphorePermit;

use crate::Error;
use crate::model::{Call, CallSettings, Id, Listening, Participant, ParticipantSettings, State};

/// The state of everyone who is not just listening.
pub(crate) type States = HashMap<LegKey, State>;

#[derive(Debug)]
pub(crate) struct CallRecord {
    pub(crate) id: Id,
    pub(crate) settings: CallSettings,
    pub(crate) handle: CallHandle,
    pub(crate) participants: BTreeMap<Id, ParticipantRecord>,
}

#[derive(Debug)]
pub(crate) struct ParticipantRecord {
    pub(crate) settings: ParticipantSettings,
    pub(crate) listening: Option<Listening>,
    pub(crate) leg: Joined,
    /// Its share of the node's limit, which it gives back by being dropped.
    _seat: OwnedSemaphorePermit,
}

impl CallRecord {
    pub(crate) async fn states(&self) -> Result<States, Error> {
        Ok(self.handle.standings().await?.into_iter().map(|(leg, standing)| (leg, standing.into())).collect())
    }

    pub(crate) fn participant(&self, id: &str) -> Result<(&Id, &ParticipantRecord), Error> {
        self.participants.get_key_value(id).ok_or_else(Error::no_participant)
    }

    pub(crate) fn view(&self, defaults: mcptt_media::Policy, states: &States) -> Call {
        let participants = self.participants.iter().map(|(id, record)| (id.clone(), record.view(id, states)));
        Call::new(self.id.clone(), &self.settings, defaults, participants.collect())
    }

    /// The answer to a change. The change stands even if a short T4 has ended the call since.
    pub(crate) async fn changed(&self, defaults: mcptt_media::Policy) -> Call {
        self.view(defaults, &self.states().await.unwrap_or_default())
    }

    /// The same for a participant of the call.
    pub(crate) async fn changed_participant(&self, id: &Id) -> Participant {
        self.participants[id].view(id, &self.states().await.unwrap_or_default())
    }
}

impl ParticipantRecord {
    pub(crate) fn new(settings: ParticipantSettings, leg: Joined, seat: OwnedSemaphorePermit) -> Self {
        Self { settings, listening: None, leg, _seat: seat }
    }

    pub(crate) fn view(&self, id: &Id, states: &States) -> Participant {
        let state = states.get(&self.leg.key).copied().unwrap_or_default();
        Participant::new(id.clone(), self.settings.clone(), self.leg, self.listening, state)
    }
}
