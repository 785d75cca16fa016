//! Prints what the radios send and receive, one line each.

use std::io::{self, Write};
use std::time::Instant;

use mcptt_client::{Activity, Notification, Via};
use mcptt_wire::mcpt::{Field, FloorIndicator, Message};
use serde_json::json;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Style {
    Text,
    /// One object per line, and no remarks.
    Json,
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct Printer {
    style: Style,
    /// A terminal in raw mode does not return the carriage by itself.
    line_end: &'static str,
    start: Instant,
}

impl Printer {
    pub(crate) fn new(style: Style, raw_terminal: bool) -> Self {
        Self { style, line_end: if raw_terminal { "\r\n" } else { "\n" }, start: Instant::now() }
    }

    /// Prints a line for people, which the JSON style leaves out.
    pub(crate) fn remark(&self, text: &str) -> io::Result<()> {
        if self.style == Style::Text { write!(io::stdout(), "{text}{}", self.line_end) } else { Ok(()) }
    }

    pub(super) fn print(&self, name: &str, activity: &Activity) -> io::Result<()> {
        let floor =
            |message: &Message| (summary(message), mcptt_wire::Message::Floor(message.clone()).to_json());
        let voice = |ssrc| {
            (format!("voice (SSRC {ssrc:#010x})"), json!({"message": "RTP", "ssrc": format!("{ssrc:#010x}")}))
        };
        let arrow_in = |via: &Via| if *via == Via::Mbms { "<=" } else { "<-" };
        let (arrow, direction, (text, mut object)) = match activity {
            Activity::Sent(message) => ("->", "out", floor(message)),
            Activity::Received(message, via) => (arrow_in(via), "in", floor(message)),
            Activity::Retuned(message) => {
                let place =
                    message.subchannel().map(|it| format!(" ({})", it.media_address())).unwrap_or_default();
                let text = format!("{}{place}", message.kind.name());
                (arrow_in(&Via::Mbms), "in", (text, mcptt_wire::Message::Mbms(message.clone()).to_json()))
            }
            Activity::Speaking(ssrc) => ("->", "out", voice(ssrc)),
            Activity::Hearing(ssrc, via) => (arrow_in(via), "in", voice(ssrc)),
            Activity::Notified(Notification::TimedOut) => {
                ("  ", "in", ("no answer from the server".into(), json!({"message": "timeout"})))
            }
            Activity::Refused(error, via) => {
                let object = json!({"message": "refused", "reason": error.to_string()});
                (arrow_in(via), "in", (format!("refused: {error}"), object))
            }
            _ => return Ok(()),
        };
        let seconds = self.start.elapsed().as_secs_f64();
        if self.style == Style::Text {
            return self.remark(&format!("{seconds:8.3}  {name:<9} {arrow} {text}"));
        }
        object["seconds"] = seconds.into();
        object["direction"] = direction.into();
        object["mbms"] = (arrow == arrow_in(&Via::Mbms)).into();
        write!(io::stdout(), "{object}{}", self.line_end)
    }
}

/// A message's name and its main fields. Text from the wire is quoted and escaped.
fn summary(message: &Message) -> String {
    let details = message.fields.iter().filter_map(|field| match field {
        Field::FloorPriority(priority) => Some(format!("priority {priority}")),
        Field::Duration(seconds) => Some(format!("for {seconds} s")),
        Field::RejectCause { cause, phrase } => Some(format!("cause {cause}, {phrase:?}")),
        Field::QueueInfo(info) => Some(format!("position {}", info.position)),
        Field::GrantedPartyIdentity(user) => Some(format!("by {user:?}")),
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
    match details.chain(dual).collect::<Vec<_>>().join(", ") {
        details if details.is_empty() => message.kind.name().into(),
        details => format!("{} ({details})", message.kind.name()),
    }
}
