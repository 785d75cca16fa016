//! What the registry keeps about one call.

use std::collections::{BTreeMap, HashMap};

use mcptt_media::{CallHandle, Joined};
use tokio::sync::OwnedSemaphorePermit;

use crate::Error;
use crate::model::{Call, CallSettings, Floor, Id, Participant, ParticipantSettings, State};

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
    pub(crate) leg: Joined,
    /// Its share of the node's limit, which it gives back by being dropped.
    pub(crate) _seat: OwnedSemaphorePermit,
}

impl CallRecord {
    pub(crate) async fn floor(&self) -> Result<Floor, Error> {
        Ok(Floor::new(self.handle.floor().await?))
    }

    pub(crate) fn participant(&self, id: &str) -> Result<(&Id, &ParticipantRecord), Error> {
        self.participants.get_key_value(id).ok_or_else(Error::no_participant)
    }

    pub(crate) fn view(&self, defaults: mcptt_controlling::Policy, floor: Option<&Floor>) -> Call {
        let states = floor.map(Floor::states).unwrap_or_default();
        let participants =
            self.participants.iter().map(|(id, record)| (id.clone(), record.view(id, &states)));
        Call::new(self.id.clone(), &self.settings, defaults, participants.collect())
    }
}

impl ParticipantRecord {
    pub(crate) fn view(&self, id: &Id, states: &HashMap<&str, State>) -> Participant {
        let state = states.get(&*id.shared()).copied().unwrap_or_default();
        Participant::new(id.clone(), self.settings.clone(), self.leg.server, state)
    }
}
