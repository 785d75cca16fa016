//! What the registry keeps about one call.

use std::collections::BTreeMap;

use mcptt_media::{Addresses, CallHandle, Joined, Settings, Status};

use crate::Error;
use crate::limits::Seat;
use crate::model::{Call, CallSettings, Id, Participant};
use crate::store::format::{Key, StoredCall, StoredParticipant};
use crate::store::{Batch, Journal};

#[derive(Debug)]
pub(crate) struct CallRecord {
    pub(crate) id: Id,
    pub(crate) stored: StoredCall,
    pub(crate) handle: CallHandle,
    /// Boxed, since a tree that is filled in order leaves its nodes half empty.
    pub(crate) participants: BTreeMap<Id, Box<ParticipantRecord>>,
}

#[derive(Debug)]
pub(crate) struct ParticipantRecord {
    pub(crate) stored: StoredParticipant,
    pub(crate) leg: Joined,
    _seat: Seat,
}

impl StoredCall {
    pub(crate) fn for_plane(&self, defaults: mcptt_media::Policy) -> Settings {
        let mut settings = self.settings.for_plane(defaults);
        (settings.ssrc, settings.first_sequence_number) = (self.ssrc, self.next_sequence_number);
        settings
    }
}

impl StoredParticipant {
    /// `addresses` are the server's: for its client, and in a relayed call for its controlling function.
    pub(crate) fn view(
        &self,
        id: &Id,
        call: &CallSettings,
        addresses: (Addresses, Option<Addresses>),
        status: Status,
    ) -> Participant {
        let settings = self.settings.within(call).unwrap_or_else(|_| self.settings.clone());
        Participant::new(id.clone(), settings, addresses, self.listening, &self.keys, status)
    }
}

impl CallRecord {
    /// For a call that has been stored, and that the data plane has then started.
    pub(crate) async fn start(
        id: Id,
        stored: StoredCall,
        participants: BTreeMap<Id, StoredParticipant>,
        (handle, legs): (CallHandle, Vec<Joined>),
        seats: Vec<Seat>,
        journal: &Journal,
    ) -> Self {
        let mut record = Self { id, stored, handle, participants: BTreeMap::new() };
        for (((id, stored), leg), seat) in participants.into_iter().zip(legs).zip(seats) {
            record.seat(id, stored, leg, seat, journal).await;
        }
        record
    }

    /// Adds a participant that has been stored, and has then joined.
    pub(crate) async fn seat(
        &mut self,
        id: Id,
        stored: StoredParticipant,
        leg: Joined,
        seat: Seat,
        journal: &Journal,
    ) {
        let mut record = ParticipantRecord { stored, leg, _seat: seat };
        record.follow(leg, Key::Participant(&self.id, &id), journal).await;
        self.participants.insert(id, Box::new(record));
    }

    /// Deletes it from the store.
    pub(crate) fn erasure(&self) -> Batch {
        erasure(&self.id, self.participants.keys())
    }

    pub(crate) fn participant(&self, id: &str) -> Result<(&Id, &ParticipantRecord), Error> {
        self.participants
            .get_key_value(id)
            .map(|(id, record)| (id, &**record))
            .ok_or_else(Error::no_participant)
    }

    /// A change stands, and is answered, even if a short T4 has ended the call since.
    pub(crate) async fn view(&self, defaults: mcptt_media::Policy) -> Call {
        let views = self.views(self.participants.iter().map(|(id, it)| (id, &**it)).collect()).await;
        let participants = self.participants.keys().cloned().zip(views.map(Box::new));
        Call::new(self.id.clone(), &self.stored.settings, defaults, participants.collect())
    }

    pub(crate) async fn view_participant(&self, id: &str) -> Result<Participant, Error> {
        self.views(vec![self.participant(id)?]).await.next().ok_or_else(Error::no_participant)
    }

    pub(crate) async fn views(
        &self,
        participants: Vec<(&Id, &ParticipantRecord)>,
    ) -> impl Iterator<Item = Participant> {
        let statuses =
            self.handle.statuses(participants.iter().map(|(_, record)| record.leg.key).collect()).await;
        let statuses = statuses.unwrap_or_default().into_iter().chain(std::iter::repeat(Status::default()));
        let view = |((id, ParticipantRecord { stored, leg, .. }), status): ((&Id, &ParticipantRecord), _)| {
            stored.view(id, &self.stored.settings, (leg.server, leg.upstream_local), status)
        };
        participants.into_iter().zip(statuses).map(view)
    }
}

impl ParticipantRecord {
    /// Takes note of how it is served. That is as was planned and stored, unless something came between.
    pub(crate) async fn follow(&mut self, leg: Joined, key: Key<'_>, journal: &Journal) {
        self.leg = leg;
        if std::mem::replace(&mut self.stored.placement, leg.placement.into()) != self.stored.placement {
            drop(journal.record(Batch::putting(key, &self.stored)).await.await);
        }
    }
}

pub(crate) fn erasure<'a>(call: &'a Id, participants: impl Iterator<Item = &'a Id>) -> Batch {
    Batch::deleting(participants.map(|id| Key::Participant(call, id)).chain([Key::Call(call)]))
}
