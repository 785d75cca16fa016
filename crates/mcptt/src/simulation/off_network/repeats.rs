//! Which messages are not printed, since they repeat one that was.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use mcptt_client::off_network::Message;
use mcptt_wire::monp;

use super::lines::list_details;
use crate::simulation::line::Line;

/// How many series are followed. The one that has been silent for longest makes room.
const MAX_SERIES: usize = 256;

/// A message that comes again after this long is a new one.
const GAP: Duration = Duration::from_millis(500);

/// How many copies of a floor message are printed: C205, the highest counter of clause 7.
const FLOOR_COPIES: u8 = 4;

/// Of messages on the same topic, each is compared with the one before.
#[derive(Debug, PartialEq, Eq)]
enum Topic {
    /// What the radio with this SSRC asks for or answers.
    Sender(u32),
    /// The ranked arbitrator's list, whichever message carries it.
    List,
    /// One message of call control, by its text.
    Call(String),
}

#[derive(Debug)]
struct Series {
    topic: Topic,
    content: String,
    copies: u8,
    last: Instant,
}

#[derive(Debug, Default)]
pub(super) struct Repeats(VecDeque<Series>);

impl Repeats {
    /// The user has acted, so the next request and its answer are new, whatever came before.
    pub(super) fn forget_requests(&mut self) {
        self.0.retain(|series| !matches!(series.topic, Topic::Sender(_)));
    }

    /// Whether the line of this message is to be printed.
    pub(super) fn admits(&mut self, now: Instant, message: &Message, line: &Line) -> bool {
        let text = line.text.clone();
        let (topic, content, limit, gap) = match message {
            Message::Floor(message) => (Topic::Sender(message.ssrc), text, FLOOR_COPIES, GAP),
            Message::Ranked(message) => match message.primitive.list() {
                Some(list) => {
                    (Topic::List, format!("{} {:?}", message.sender.id, list_details(list)), 1, Duration::MAX)
                }
                None => (Topic::Sender(message.sender.id), text, 1, GAP),
            },
            Message::Call(monp::Message::Announcement { .. } | monp::Message::Broadcast { .. }) => {
                (Topic::Call(text), String::new(), 1, Duration::MAX)
            }
            _ => (Topic::Call(text), String::new(), 1, GAP),
        };
        let earlier = self.0.iter().position(|series| series.topic == topic).and_then(|at| self.0.remove(at));
        let repeated = earlier.filter(|series| series.content == content && now - series.last < gap);
        let copies = repeated.map_or(1, |series| series.copies.saturating_add(1));
        self.0.push_front(Series { topic, content, copies, last: now });
        self.0.truncate(MAX_SERIES);
        copies <= limit
    }
}
