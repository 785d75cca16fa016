//! Joining, reading, changing and removing participants.

use crate::model::{Id, Page, Paging, Participant, ParticipantSettings};
use crate::record::ParticipantRecord;
use crate::registry::to_completion;
use crate::{Error, ErrorKind, Registry};

impl Registry {
    /// Joins a participant, or replaces its settings while it keeps its ports, its bearer and its place on the floor.
    /// Also returns whether it has joined.
    pub async fn put_participant(
        &self,
        call: &str,
        id: &str,
        settings: ParticipantSettings,
    ) -> Result<(Participant, bool), Error> {
        let id = id.parse::<Id>().map_err(|problem| Error::new(ErrorKind::Invalid, "id", problem))?;
        let (this, mut call) = (self.clone(), self.lock(call).await?);
        let leg = settings.leg(&id, &call.settings)?;
        to_completion(async move {
            let call = &mut *call;
            let joins = !call.participants.contains_key(&id);
            if let Some(record) = call.participants.get_mut(&id) {
                record.leg = call.handle.update(record.leg.key, leg).await?;
                record.settings = settings;
            } else if call.participants.len() < call.settings.max_participants() {
                let (seat, leg) = (this.seat()?, call.handle.join(leg).await?);
                call.participants.insert(id.clone(), ParticipantRecord::new(settings, leg, seat));
            } else {
                let problem =
                    format!("it has its limit of {} participants", call.settings.max_participants());
                return Err(Error::new(ErrorKind::Conflict, "call", problem));
            }
            Ok((call.view_participant(&id.shared()).await?, joins))
        })
        .await
    }

    /// One participant.
    pub async fn participant(&self, call: &str, id: &str) -> Result<Participant, Error> {
        self.lock(call).await?.view_participant(id).await
    }

    /// The participants of a call, in the order of their IDs.
    pub async fn participants(&self, call: &str, paging: &Paging) -> Result<Page<Participant>, Error> {
        let call = self.lock(call).await?;
        let Page { items, next } = paging.select(&call.participants, |id, record| (id, record));
        Ok(Page { items: call.views(items).await, next })
    }

    /// Removes a participant, whatever it is doing.
    pub async fn remove_participant(&self, call: &str, id: &str) -> Result<(), Error> {
        let mut call = self.lock(call).await?;
        let (id, leg) = call.participant(id).map(|(id, record)| (id.clone(), record.leg.key))?;
        to_completion(async move {
            call.handle.leave(leg).await?;
            call.participants.remove(&id);
            Ok(())
        })
        .await
    }
}
