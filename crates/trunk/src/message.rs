//! What a controller and its followers say to each other.
//!
//! Postcard writes fields by position. So a change to these types, or to any in them, takes a new version of the link.

use std::sync::Arc;
use std::time::Duration;

use mcptt_controlling::{Audience, Memento, Participant};
use serde::{Deserialize, Serialize};

use crate::{CallKey, Seat};

/// A participant, as its controller must know it.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Member {
    /// Its name on the trunk.
    pub seat: Seat,
    /// Its name in events.
    pub id: Arc<str>,
    /// Its settings for floor control.
    pub participant: Participant,
    /// When its implicit request counts, if it has one.
    pub asks: Asks,
    pub(crate) is_paused: bool,
}

impl Member {
    /// One whose voice has not been stopped.
    pub fn new(seat: Seat, id: Arc<str>, participant: Participant, asks: Asks) -> Self {
        Self { seat, id, participant, asks, is_paused: false }
    }
}

/// When a member's implicit request counts.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Asks {
    /// It was made, and answered, when the member joined.
    Never,
    /// Until it has been answered.
    Once,
    /// Whenever a controller comes to know the member, which has no floor control to make another.
    Always,
}

/// One voice packet.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Speech {
    /// The talker.
    pub seat: Seat,
    /// The payload type that the talker's leg has stated.
    pub payload_type: Option<u8>,
    /// It is of an emergency or imminent peril, and so the last to be shed.
    pub is_urgent: bool,
    /// The RTP packet.
    pub packet: Vec<u8>,
}

/// A copy of the floor. Of two, that with the higher `stamp` is the newer.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Copy {
    /// Its controller's epoch, and a count within that.
    pub(crate) stamp: (u64, u64),
    pub(crate) memento: Memento,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Message {
    pub(crate) call: CallKey,
    pub(crate) epoch: u64,
    pub(crate) body: Body,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) enum Body {
    Up(Up),
    Down(Down),
}

impl Body {
    pub(crate) fn is_voice(&self) -> bool {
        matches!(self, Self::Up(Up::Voice(_)) | Self::Down(Down::Voice(_)))
    }
}

/// To a controller.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) enum Up {
    Voice(Speech),
    /// A client's floor datagram.
    Floor(Seat, Vec<u8>),
    /// A follower has started, and waits to be claimed.
    Hello,
    Attach(Box<Attachment>),
    /// A member has joined, or has new settings.
    Join(Box<Member>),
    Leave(Seat),
    /// A member has not had what it was told so far.
    Remind(Seat),
    /// The follower has ended.
    Detach,
    /// The former controller has stopped, with this floor.
    Ceded(Option<Box<Copy>>),
    /// The sender knows of a later controller.
    Superseded,
}

/// A follower's answer to a claim.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Attachment {
    pub(crate) members: Vec<Member>,
    /// With its age.
    pub(crate) copy: Option<(Copy, Duration)>,
    /// The Floor Requests and Floor Releases that no controller is known to have had.
    pub(crate) unanswered: Vec<(Seat, Vec<u8>)>,
}

/// From a controller.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) enum Down {
    Voice(Speech),
    Update(Box<Update>),
    Claim,
    /// The same to the former controller, which is to stop.
    Succeed,
}

/// The floor, and the messages that tell of it. They travel as one, so no client knows more than its node does.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Update {
    pub(crate) copy: Copy,
    pub(crate) messages: Vec<(Audience, Vec<u8>)>,
    /// The members that have stopped, or resumed, their unicast voice.
    pub(crate) pauses: Vec<(Seat, bool)>,
}
