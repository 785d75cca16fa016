//! The clients of a non-controlling function, and the references that name them in Track Info (6.5.2.2, 8.2.3.13).

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Instant;

use mcptt_wire::mcpt::{Message, TrackInfo};

use crate::ParticipantId;
use crate::member::Member;
use crate::request::Requester;

/// Odd, so that adding it again and again gives every reference once before any comes again.
const REFERENCE_STEP: u32 = 0x9e37_79b9;

#[derive(Debug, Clone, Hash)]
pub(super) struct Client {
    pub(super) member: Member,
    reference: u32,
    /// Bit `n` is set while a message of subtype `n` waits for this client's Floor Ack.
    pub(super) awaited_acks: u16,
    /// The client has been revoked for voice without permission, and is not revoked again before this time.
    pub(super) revoked_until: Option<Instant>,
}

#[derive(Debug, Clone, Hash)]
pub(super) struct Clients {
    by_id: BTreeMap<ParticipantId, Client>,
    by_reference: BTreeMap<u32, ParticipantId>,
    last_reference: u32,
}

impl Clients {
    pub(super) fn new(seed: u32, members: BTreeMap<ParticipantId, Member>) -> Self {
        let mut clients =
            Self { by_id: BTreeMap::new(), by_reference: BTreeMap::new(), last_reference: seed };
        for (id, member) in members {
            clients.insert(id, Member { sends_media: None, ..member });
        }
        clients
    }

    pub(super) fn into_members(self) -> BTreeMap<ParticipantId, Member> {
        self.by_id.into_iter().map(|(id, client)| (id, client.member)).collect()
    }

    /// A client that joins again has a new reference, so that it gets no answer that was meant for the one before.
    pub(super) fn insert(&mut self, id: ParticipantId, member: Member) {
        let next = |reference: &u32| Some(reference.wrapping_add(REFERENCE_STEP));
        let mut references = std::iter::successors(next(&self.last_reference), next);
        let reference = references.find(|it| !self.by_reference.contains_key(it)).unwrap_or_default();
        self.last_reference = reference;
        self.by_reference.insert(reference, id);
        self.by_id.insert(id, Client { member, reference, awaited_acks: 0, revoked_until: None });
    }

    pub(super) fn remove(&mut self, id: ParticipantId) {
        if let Some(client) = self.by_id.remove(&id) {
            self.by_reference.remove(&client.reference);
        }
    }

    pub(super) fn get(&self, id: ParticipantId) -> Option<&Client> {
        self.by_id.get(&id)
    }

    pub(super) fn get_mut(&mut self, id: ParticipantId) -> Option<&mut Client> {
        self.by_id.get_mut(&id)
    }

    /// The Track Info of a user's message on its way up: the user's own, if it has one, and then the client's reference.
    pub(super) fn track_up(&self, user: &Requester) -> Option<TrackInfo> {
        let Client { member, reference, .. } = self.get(user.participant)?;
        let mut track =
            user.track.as_deref().cloned().unwrap_or_else(|| TrackInfo::new(true, "unknown", Vec::new()));
        track.queueing &= member.settings.queueing;
        track.references.push(*reference);
        Some(track)
    }

    /// The user that a message on its way down is for, by the last reference in its Track Info.
    pub(super) fn addressee(&self, message: &Message) -> Option<Requester> {
        let mut track = message.track_info()?.clone();
        let participant = *self.by_reference.get(&track.references.pop()?)?;
        Some(Requester { participant, track: (!track.references.is_empty()).then(|| Arc::new(track)) })
    }
}
