//! What a call says: floor messages for its participants, and events for call control.

use std::collections::VecDeque;
use std::time::Duration;

use mcptt_wire::mcpt::{DenyCause, Field, FloorIndicator, Kind, Location, Message, QueueInfo, RevokeCause};

use crate::ParticipantId;
use crate::grant::Grant;

/// Who gets a message.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Audience {
    /// One participant.
    One(ParticipantId),
    /// Everyone but the talker.
    AllBut(ParticipantId),
    /// Everyone.
    All,
}

impl Audience {
    /// Whether `participant` is among them.
    pub fn includes(self, participant: ParticipantId) -> bool {
        match self {
            Self::One(only) => participant == only,
            Self::AllBut(talker) => participant != talker,
            Self::All => true,
        }
    }
}

/// A message to send. A fan-out is one value, so that it is encoded once.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Transmit {
    /// Its recipients, among those who are in the call at this moment.
    pub to: Audience,
    /// The message.
    pub message: Message,
}

/// A decision of the call. Repeating a message makes no new event.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Event {
    /// A participant has got the floor.
    Granted {
        /// The talker.
        participant: ParticipantId,
        /// The effective priority.
        priority: u8,
        /// How long the request was queued, if it was.
        waited: Option<Duration>,
    },
    /// A request has entered the queue.
    Queued {
        /// Its sender.
        participant: ParticipantId,
        /// The effective priority.
        priority: u8,
        /// 1 for the head.
        position: usize,
    },
    /// A request was refused, or removed from the queue.
    Denied {
        /// Its sender.
        participant: ParticipantId,
        /// Why.
        cause: DenyCause,
    },
    /// A participant was told to stop sending.
    Revoked {
        /// The talker, or someone who sends without permission.
        participant: ParticipantId,
        /// Why.
        cause: RevokeCause,
    },
    /// A grant has ended and nobody is waiting.
    Idle,
    /// T4 has expired.
    Inactive,
    /// The call has released itself after T4, and does nothing more.
    Released,
}

/// Builds the server's messages, with their fields in the order of clause 8.2, and holds them until polled.
#[derive(Debug, Clone)]
pub(crate) struct Output {
    pub(crate) ssrc: u32,
    pub(crate) indicator: FloorIndicator,
    /// One counter serves Floor Taken and Floor Idle, and steps once per fan-out (8.2.3.10).
    pub(crate) next_sequence_number: u16,
    pub(crate) transmits: VecDeque<Transmit>,
    pub(crate) events: VecDeque<Event>,
}

impl Output {
    pub(crate) fn event(&mut self, event: Event) {
        self.events.push_back(event);
    }

    pub(crate) fn send(&mut self, to: Audience, message: Message) {
        self.transmits.push_back(Transmit { to, message });
    }

    pub(crate) fn granted(&mut self, grant: &Grant, seconds: u16) {
        let message = self
            .message(Kind::Granted)
            .with(Field::Duration(seconds))
            .with(Field::Ssrc(grant.ssrc))
            .with(Field::FloorPriority(grant.claim.rank.priority));
        self.send_with_indicator(Audience::One(grant.holder), message);
    }

    pub(crate) fn taken(&mut self, to: Audience, grant: &Grant) {
        let message = self
            .message(Kind::Taken)
            .with(Field::GrantedPartyIdentity(grant.user.to_string()))
            .with(Field::PermissionToRequest(true))
            .with(self.sequence_number())
            .with(Field::FloorIndicator(self.indicator))
            .with(Field::Ssrc(grant.ssrc))
            .with(Field::Location(Location::NotProvided));
        self.send(to, message);
    }

    pub(crate) fn idle(&mut self, to: Audience) {
        let message = self.message(Kind::Idle).with(self.sequence_number());
        self.send_with_indicator(to, message);
    }

    pub(crate) fn deny(&mut self, participant: ParticipantId, cause: DenyCause) {
        self.reject(participant, Kind::Deny, cause.0, cause.phrase());
        self.event(Event::Denied { participant, cause });
    }

    pub(crate) fn revoke(&mut self, participant: ParticipantId, cause: RevokeCause) {
        self.repeat_revoke(participant, cause);
        self.event(Event::Revoked { participant, cause });
    }

    pub(crate) fn repeat_revoke(&mut self, participant: ParticipantId, cause: RevokeCause) {
        self.reject(participant, Kind::Revoke, cause.0, cause.phrase());
    }

    pub(crate) fn queue_position(&mut self, participant: ParticipantId, info: QueueInfo) {
        let message = self.message(Kind::QueuePositionInfo).with(Field::QueueInfo(info));
        self.send_with_indicator(Audience::One(participant), message);
    }

    fn reject(&mut self, participant: ParticipantId, kind: Kind, cause: u16, phrase: Option<&str>) {
        let message =
            self.message(kind).with(Field::RejectCause { cause, phrase: phrase.unwrap_or_default().into() });
        self.send_with_indicator(Audience::One(participant), message);
    }

    fn message(&self, kind: Kind) -> Message {
        Message::new(kind, self.ssrc)
    }

    fn sequence_number(&mut self) -> Field {
        let number = self.next_sequence_number;
        self.next_sequence_number = number.wrapping_add(1);
        Field::MessageSequenceNumber(number)
    }

    fn send_with_indicator(&mut self, to: Audience, message: Message) {
        self.send(to, message.with(Field::FloorIndicator(self.indicator)));
    }
}
