//! One line of a radio's output, as text and as JSON.

use mcptt_wire::mcpt::{Field, FloorIndicator, Message};
use serde_json::{Value, json};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Direction {
    Out,
    In,
    /// In, over an MBMS bearer.
    Mbms,
    /// No message: the radio tells its user something.
    Told,
}

impl Direction {
    pub(super) fn arrow(self) -> &'static str {
        match self {
            Self::Out => "->",
            Self::In => "<-",
            Self::Mbms => "<=",
            Self::Told => "  ",
        }
    }
}

#[derive(Debug)]
pub(super) struct Line {
    pub(super) direction: Direction,
    pub(super) text: String,
    pub(super) object: Value,
}

impl Line {
    pub(super) fn floor(direction: Direction, message: &Message) -> Self {
        let object = mcptt_wire::Message::Floor(message.clone()).to_json();
        Self { direction, text: summary(message), object }
    }

    /// The start of a burst.
    pub(super) fn voice(direction: Direction, ssrc: u32) -> Self {
        let object = json!({"message": "RTP", "ssrc": hex(ssrc)});
        Self { direction, text: format!("voice (SSRC {})", hex(ssrc)), object }
    }

    pub(super) fn told(text: impl Into<String>, object: Value) -> Self {
        Self { direction: Direction::Told, text: text.into(), object }
    }
}

pub(super) fn hex(ssrc: u32) -> String {
    format!("{ssrc:#010x}")
}

/// A message's name and its main fields. Text from the wire is quoted and escaped.
fn summary(message: &Message) -> String {
    let details = message.fields.iter().filter_map(|field| match field {
        Field::FloorPriority(priority) => Some(format!("priority {priority}")),
        Field::Duration(seconds) => Some(format!("for {seconds} s")),
        Field::RejectCause { cause, phrase } if phrase.is_empty() => Some(format!("cause {cause}")),
        Field::RejectCause { cause, phrase } => Some(format!("cause {cause}, {phrase:?}")),
        Field::QueueInfo(info) => Some(format!("position {}", info.position)),
        Field::GrantedPartyIdentity(user) => Some(format!("by {user:?}")),
        Field::UserId(user) if message.granted_party() == Some(user) => None,
        Field::QueuedUserId(user) => Some(format!("queued {user:?}")),
        Field::UserId(user) | Field::RevokeRequestUserId(user) => Some(format!("{user:?}")),
        Field::GrantedUsers(users) if users.len() > 1 => Some(format!("talkers {users:?}")),
        Field::QueuedRequestsResult(result) => Some(format!("result {result}")),
        Field::MediaFlow { resume } => Some(if *resume { "resume" } else { "stop" }.into()),
        Field::MessageSequenceNumber(number) => Some(format!("#{number}")),
        Field::FloorIndicator(bits) if bits.contains(FloorIndicator::EMERGENCY) => Some("emergency".into()),
        Field::FloorIndicator(bits) if bits.contains(FloorIndicator::IMMINENT_PERIL) => {
            Some("imminent peril".into())
        }
        _ => None,
    });
    let dual = message.indicates(FloorIndicator::DUAL_FLOOR).then(|| "dual floor".into());
    with_details(message.kind.name(), details.chain(dual))
}

pub(super) fn with_details(name: &str, details: impl IntoIterator<Item = String>) -> String {
    match details.into_iter().collect::<Vec<_>>().join(", ") {
        details if details.is_empty() => name.into(),
        details => format!("{name} ({details})"),
    }
}
