//! A client that talks while it believes that it may, and checks what it hears.

use std::time::{Duration, Instant};

use mcptt_wire::mcpt::{Kind, Message};

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum State {
    #[default]
    Listening,
    Waiting,
    Talking,
}

#[derive(Debug, Default)]
pub(crate) struct Radio {
    pub(crate) state: State,
    /// Counts its grants.
    pub(crate) burst: u8,
    number: Option<u16>,
    /// The talker that it has heard last, and when.
    pub(crate) hears: Option<usize>,
    heard: Option<Instant>,
    /// Each burst that it has heard, the latest last.
    bursts: Vec<(usize, u8)>,
    pub(crate) longest_gap: Duration,
}

impl Radio {
    pub(crate) fn is_idle(&self) -> bool {
        self.state == State::Listening
    }

    /// Returns whether it answers with a Floor Release.
    pub(crate) fn handle(&mut self, message: &Message) -> bool {
        if let Some(number) = message.sequence_number() {
            let before = self.number.replace(number);
            assert!(
                before.is_none_or(|before| number.wrapping_sub(before) < 0x8000),
                "{number} after {before:?}"
            );
        }
        let (state, releases) = match (self.state, message.kind) {
            (State::Waiting, Kind::Granted) => {
                self.burst += 1;
                (State::Talking, false)
            }
            (State::Listening, Kind::Granted) | (_, Kind::Revoke) => (State::Listening, true),
            (State::Waiting, Kind::Deny) => (State::Listening, false),
            (state, _) => (state, false),
        };
        self.state = state;
        releases
    }

    pub(crate) fn hear(&mut self, now: Instant, burst @ (talker, _): (usize, u8)) {
        if self.bursts.last() == Some(&burst) {
            self.longest_gap = self.longest_gap.max(self.heard.map_or(Duration::ZERO, |heard| now - heard));
        } else {
            // After a split, the side that has lost goes back once to the other's burst. Two talkers would take turns.
            assert!(
                self.bursts.iter().filter(|it| **it == burst).count() < 2,
                "{burst:?} after {:?}",
                self.bursts
            );
            self.bursts.push(burst);
        }
        (self.hears, self.heard) = (Some(talker), Some(now));
    }
}
