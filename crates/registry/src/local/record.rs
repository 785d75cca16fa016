//! What a single node keeps about one call.

use std::collections::BTreeMap;

use mcptt_media::{CallHandle, Joined, LegKey, Settings};

use crate::Error;
use crate::common::{CallState, Permit, PlannedJoin, Selection, View};
use crate::model::{CallSettings, Id, Location, Page, Paging};
use crate::store::format::{Key, StoredCall, StoredParticipant};
use crate::store::{Batch, Journal};

#[derive(Debug)]
pub(super) struct CallRecord {
    pub(super) id: Id,
    pub(super) stored: StoredCall,
    pub(super) handle: CallHandle,
    /// Boxed, since a tree that is filled in order leaves its nodes half empty.
    pub(super) participants: BTreeMap<Id, Box<ParticipantRecord>>,
}

#[derive(Debug)]
pub(super) struct ParticipantRecord {
    pub(super) stored: StoredParticipant,
    pub(super) leg: Joined,
    _permit: Permit,
}

impl StoredCall {
    pub(super) fn for_plane(&self, defaults: mcptt_media::Policy) -> Settings {
        let mut settings = self.settings.for_plane(defaults);
        settings.ssrc = self.ssrc;
        settings.first_sequence_number = self.next_sequence_number;
        settings
    }
}

impl CallRecord {
    /// Adds a participant that has been stored, and has then joined.
    pub(super) async fn add(&mut self, join: PlannedJoin, leg: Joined, journal: &Journal) {
        let PlannedJoin { id, stored, permit, .. } = join;
        let mut record = ParticipantRecord { stored, leg, _permit: permit };
        record.set_leg(leg, Key::Participant(&self.id, &id), journal).await;
        self.participants.insert(id, Box::new(record));
    }

    /// The batch that deletes the call from the store.
    pub(super) fn erasure(&self) -> Batch {
        erasure(&self.id, self.participants.keys())
    }

    pub(super) fn find(&self, id: &str) -> Result<(&Id, &ParticipantRecord), Error> {
        let (id, record) = self.participants.get_key_value(id).ok_or_else(Error::no_participant)?;
        Ok((id, record))
    }

    /// It succeeds even if a short T4 has just ended the call, since a change that stands must be answered.
    pub(super) async fn view(&self, selection: Selection<'_>) -> Result<View, Error> {
        let mut view = View::of(self, selection)?;
        let legs = view.selected().filter_map(|id| Some((id.clone(), self.participants.get(id)?.leg.key)));
        let (ids, legs): (Vec<_>, _) = legs.unzip();
        if !ids.is_empty() {
            let statuses = self.handle.statuses(legs).await.unwrap_or_default();
            ids.iter().zip(statuses).for_each(|(id, status)| view.set_status(id.as_str(), status));
        }
        Ok(view)
    }
}

impl CallState for CallRecord {
    fn id(&self) -> &Id {
        &self.id
    }

    fn settings(&self) -> &CallSettings {
        &self.stored.settings
    }

    fn participants(&self) -> Box<dyn ExactSizeIterator<Item = (&Id, &StoredParticipant)> + '_> {
        Box::new(self.participants.iter().map(|(id, record)| (id, &record.stored)))
    }

    fn page(&self, paging: &Paging) -> Page<Id> {
        paging.select(&self.participants, |id, _| id.clone())
    }

    fn participant(&self, id: &str) -> Option<(&Id, &StoredParticipant)> {
        self.participants.get_key_value(id).map(|(id, record)| (id, &record.stored))
    }

    fn location(&self, id: &Id) -> Option<Location> {
        let Joined { server, upstream_local, .. } = self.participants.get(id)?.leg;
        Some(Location { server, upstream_local, node: None })
    }

    fn leg(&self, id: &Id) -> Option<(&CallHandle, LegKey)> {
        Some((&self.handle, self.participants.get(id)?.leg.key))
    }
}

impl ParticipantRecord {
    /// The leg is served as was planned and stored, unless another call came between. Then the store is corrected.
    pub(super) async fn set_leg(&mut self, leg: Joined, key: Key<'_>, journal: &Journal) {
        self.leg = leg;
        if std::mem::replace(&mut self.stored.placement, leg.placement.into()) != self.stored.placement {
            drop(journal.record(Batch::putting(key, &self.stored)).await.await);
        }
    }
}

pub(super) fn erasure<'a>(call: &'a Id, participants: impl Iterator<Item = &'a Id>) -> Batch {
    Batch::deleting(participants.map(|id| Key::Participant(call, id)).chain([Key::Call(call)]))
}
