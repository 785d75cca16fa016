//! What a controller and its followers say to each other.
//!
//! Postcard writes fields by position, so a change to these types, or to a type in them, needs a new link version.

use std::sync::Arc;
use std::time::Duration;

use mcptt_controlling::{Audience, Participant, Snapshot};
use mcptt_wire::amr::Form;
use serde::{Deserialize, Serialize};

use crate::{CallKey, MemberKey};

/// A participant, as its controller must know it.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Member {
    /// The member's key on the trunk.
    pub seat: MemberKey,
    /// The member's ID in events.
    pub id: Arc<str>,
    /// The member's settings for floor control.
    pub participant: Participant,
    /// When the member's implicit request counts, if it has any.
    pub asks: Asks,
    pub(crate) is_paused: bool,
}

impl Member {
    /// A member that has not stopped its unicast voice.
    pub fn new(key: MemberKey, id: Arc<str>, participant: Participant, asks: Asks) -> Self {
        Self { seat: key, id, participant, asks, is_paused: false }
    }
}

/// When a member's implicit request counts.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Asks {
    /// The request was made, and answered, when the member joined.
    Never,
    /// Until the request has been answered.
    Once,
    /// Whenever a controller comes to know the member, which has no floor control with which to ask again.
    Always,
}

/// One voice packet.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Speech {
    /// The talker.
    pub seat: MemberKey,
    /// The payload type that the talker's leg has stated, or a value above 127 for its [form](Self::amr_wb).
    pub payload_type: Option<u8>,
    /// The packet belongs to an emergency or imminent peril, and so is the last to be shed.
    pub is_urgent: bool,
    /// The RTP packet.
    pub packet: Vec<u8>,
}

impl Speech {
    /// The `payload_type` that stands for AMR-WB in this form. The packet itself has the real payload type, and a new
    /// field would be unreadable to the nodes of earlier releases.
    pub fn code_of(form: Form) -> u8 {
        match form {
            Form::BandwidthEfficient => 128,
            Form::OctetAligned => 129,
        }
    }

    /// The form of AMR-WB that the talker's leg has stated.
    pub fn amr_wb(&self) -> Option<Form> {
        let forms = [Form::BandwidthEfficient, Form::OctetAligned];
        forms.into_iter().find(|form| self.payload_type == Some(Self::code_of(*form)))
    }
}

/// A replica of the floor. The replica with the higher `stamp` is the newer.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Replica {
    /// The controller's epoch, and a count within that epoch.
    pub(crate) stamp: (u64, u64),
    pub(crate) snapshot: Snapshot,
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
    Floor(MemberKey, Vec<u8>),
    /// A follower has started, and waits to be claimed.
    Hello,
    Attach(Box<Attachment>),
    /// A member has joined, or has new settings.
    Join(Box<Member>),
    Leave(MemberKey),
    /// A member has missed what it was told so far.
    Remind(MemberKey),
    /// The follower has ended.
    Detach,
    /// The former controller has stopped, with this floor.
    Ceded(Option<Box<Replica>>),
    /// The sender knows of a later controller.
    Superseded,
}

/// A follower's answer to a claim.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Attachment {
    pub(crate) members: Vec<Member>,
    /// The follower's replica, with its age.
    pub(crate) replica: Option<(Replica, Duration)>,
    /// The Floor Requests and Floor Releases that no controller is known to have had.
    pub(crate) unanswered: Vec<(MemberKey, Vec<u8>)>,
}

/// From a controller.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) enum Down {
    Voice(Speech),
    Update(Box<Update>),
    Claim,
    /// A claim to the former controller, which is to stop.
    Succeed,
}

/// The floor, and the messages that tell of it. They travel as one, so no client knows more than its node does.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Update {
    pub(crate) replica: Replica,
    pub(crate) messages: Vec<(Audience, Vec<u8>)>,
    /// The members that have stopped, or resumed, their unicast voice.
    pub(crate) pauses: Vec<(MemberKey, bool)>,
}

#[cfg(test)]
mod tests {
    use std::time::Instant;

    use mcptt_controlling::{Call, Config};
    use mcptt_wire::mcpt::{self, Kind};

    use super::*;
    use crate::participant;

    /// Nodes of two releases meet in a rolling upgrade.
    #[test]
    fn version_1_is_written_as_it_always_was() {
        let (now, settings) = (Instant::now(), |key| Participant::new(format!("sip:{key}")));
        let mut call = Call::new(now, Config::default(), [1, 2].map(|it| (participant(it), settings(it))));
        for key in [1, 2] {
            call.handle_message(now, participant(key), &mcpt::Message::new(Kind::Request, key)).unwrap();
        }
        let replica = Replica { stamp: (3, 4), snapshot: call.snapshot(now) };
        let member = Member::new(1, "a".into(), settings(1), Asks::Once);
        let speech = Speech { seat: 1, payload_type: Some(96), is_urgent: true, packet: vec![5] };
        let (members, unanswered) = (vec![member.clone()], vec![(1, vec![6])]);
        let messages = vec![(Audience::All, vec![7]), (Audience::One(participant(2)), vec![8])];
        let ups = [
            Up::Voice(speech.clone()),
            Up::Floor(1, vec![9]),
            Up::Hello,
            Up::Attach(Attachment { members, replica: None, unanswered }.into()),
            Up::Join(member.into()),
            Up::Leave(1),
            Up::Remind(1),
            Up::Detach,
            Up::Ceded(None),
            Up::Superseded,
        ];
        let update = Update { replica, messages, pauses: vec![(2, true)] };
        let downs = [Down::Voice(speech), Down::Update(update.into()), Down::Claim, Down::Succeed];
        let bodies = ups.into_iter().map(Body::Up).chain(downs.map(Body::Down));
        let all: Vec<_> = bodies.map(|body| Message { call: CallKey(10), epoch: 11, body }).collect();
        let written = [
            "0e0a0b00000101600101050a0b00010101090a0b00020a0b000301010161057369703a31000001000000000000",
            "00000000010000010101060a0b0004010161057369703a310000010000000000000000000001000a0b0005010a",
            "0b0006010a0b00070a0b0008000a0b00090a0b01000101600101050a0b01010304000300010100000001000005",
            "7369703a310000000101000000000001000001040000000000000102000000010000057369703a320000000102",
            "0000000000000002020107000201080102010a0b01020a0b0103",
        ];
        assert_eq!(hex::encode(postcard::to_allocvec(&all).unwrap()), written.concat());
    }
}
