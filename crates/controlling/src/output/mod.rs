//! What a call says: floor messages for its participants, and events for call control.

mod messages;

use std::collections::VecDeque;
use std::hash::{Hash, Hasher};
use std::sync::Arc;
use std::time::Duration;

use mcptt_wire::mcpt::{DenyCause, FloorIndicator, Message, RevokeCause};
use serde::{Deserialize, Serialize};

pub(crate) use self::messages::{Announced, To};
use crate::request::Request;
use crate::{CallKind, ParticipantId};

/// Who gets a message.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Audience {
    /// One participant.
    One(ParticipantId),
    /// Everyone but a talker.
    AllBut(ParticipantId),
    /// Everyone.
    All,
}

impl Audience {
    /// Whether `participant` is in the audience.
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
    /// The recipients, among the participants that are in the call at this moment.
    pub to: Audience,
    /// The message.
    pub message: Message,
}

/// A user in a call.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Who {
    /// The user's leg.
    pub participant: ParticipantId,
    /// The user's MCPTT ID, even if the user is anonymous to the others.
    pub user: Arc<str>,
}

impl From<&Request> for Who {
    fn from(request: &Request) -> Self {
        Self { participant: request.from.participant, user: Arc::clone(&request.identity.user) }
    }
}

/// A decision of the call. Repeating a message makes no new event.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Event {
    /// A user has got the floor.
    Granted {
        /// The talker.
        who: Who,
        /// The effective priority.
        priority: u8,
        /// How long the request was queued, if it was.
        waited: Option<Duration>,
    },
    /// A request has entered the queue.
    Queued {
        /// The sender of the request.
        who: Who,
        /// The effective priority.
        priority: u8,
        /// 1 for the head.
        position: usize,
    },
    /// A request was refused, or removed from the queue.
    Denied {
        /// The sender of the request.
        who: Who,
        /// Why.
        cause: DenyCause,
    },
    /// A user was told to stop sending.
    Revoked {
        /// A talker, or someone who sends without permission.
        who: Who,
        /// Why.
        cause: RevokeCause,
    },
    /// A grant has ended while another goes on.
    Ended {
        /// The former talker.
        who: Who,
    },
    /// The last grant has ended and nobody is waiting.
    Idle,
    /// A participant has stopped or resumed its unicast voice. The owner of the call must send it none meanwhile.
    MediaFlow {
        /// The participant.
        participant: ParticipantId,
        /// The voice is resumed, rather than stopped.
        resumes: bool,
    },
    /// T4 has expired.
    Inactive,
    /// The call has released itself after T4, and does nothing more.
    Released,
}

/// Builds the server's messages, and holds them and the events until they are polled.
#[derive(Debug, Clone)]
pub(crate) struct Output {
    pub(crate) ssrc: u32,
    pub(crate) kind: CallKind,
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
}

/// Leaves out the counter and what is still to be polled, since no decision depends on them.
impl Hash for Output {
    fn hash<H: Hasher>(&self, state: &mut H) {
        (self.ssrc, self.kind, self.indicator).hash(state);
    }
}
