//! What the registry keeps about one call.

use std::collections::BTreeMap;

use mcptt_media::{CallHandle, Joined, Status};
use tokio::sync::OwnedSemaphorePermit;

use crate::Error;
use crate::model::{Call, CallSettings, Id, Listening, Participant, ParticipantSettings};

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
    pub(crate) fn participant(&self, id: &str) -> Result<(&Id, &ParticipantRecord), Error> {
        self.participants.get_key_value(id).ok_or_else(Error::no_participant)
    }

    /// A change stands, and is answered, even if a short T4 has ended the call since.
    pub(crate) async fn view(&self, defaults: mcptt_media::Policy) -> Call {
        let participants =
            self.participants.keys().cloned().zip(self.views(self.participants.iter().collect()).await);
        Call::new(self.id.clone(), &self.settings, defaults, participants.collect())
    }

    pub(crate) async fn view_participant(&self, id: &str) -> Result<Participant, Error> {
        self.views(vec![self.participant(id)?]).await.pop().ok_or_else(Error::no_participant)
    }

    pub(crate) async fn views(&self, participants: Vec<(&Id, &ParticipantRecord)>) -> Vec<Participant> {
        let statuses =
            self.handle.statuses(participants.iter().map(|(_, record)| record.leg.key).collect()).await;
        let statuses = statuses.unwrap_or_default().into_iter().chain(std::iter::repeat(Status::default()));
        let view = |((id, record), status): ((&Id, &ParticipantRecord), _)| {
            Participant::new(id.clone(), record.settings.clone(), record.leg, record.listening, status)
        };
        participants.into_iter().zip(statuses).map(view).collect()
    }
}

impl ParticipantRecord {
    pub(crate) fn new(settings: ParticipantSettings, leg: Joined, seat: OwnedSemaphorePermit) -> Self {
        Self { settings, listening: None, leg, _seat: seat }
    }
}
