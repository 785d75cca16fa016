//! Tells the first copy of a packet from those that relays bring.

use std::collections::BTreeMap;
use std::time::Instant;

use mcptt_wire::Window;

use super::MEMORY;

/// Two streams for each of the radios that may be in view, and to spare.
const MAX_STREAMS: usize = 2048;

/// A radio numbers its messages and its voice apart.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum Stream {
    Messages(u32),
    Voice(u32),
}

/// The sequence numbers that have come in each stream, and when to forget them.
#[derive(Debug, Clone, Default, Hash)]
pub(super) struct Duplicates(BTreeMap<Stream, (Window, Instant)>);

impl Duplicates {
    /// Notes a packet, and returns whether it is the first copy. A stream that brings nothing new is forgotten, so that
    /// a radio whose numbers start again is heard.
    pub(super) fn is_first(&mut self, now: Instant, stream: Stream, sequence: u16) -> bool {
        if self.0.len() == MAX_STREAMS && !self.0.contains_key(&stream) {
            self.forget_older_half();
        }
        let (window, forget_at) = self.0.entry(stream).or_insert((Window::default(), now));
        if *forget_at <= now {
            *window = Window::default();
        }
        let is_first = window.insert_wrapping(sequence);
        if is_first {
            *forget_at = now + MEMORY;
        }
        is_first
    }

    pub(super) fn is_live(&self, now: Instant, stream: Stream) -> bool {
        self.0.get(&stream).is_some_and(|(_, forget_at)| *forget_at > now)
    }

    fn forget_older_half(&mut self) {
        let mut times: Vec<_> = self.0.values().map(|(_, forget_at)| *forget_at).collect();
        let median = *times.select_nth_unstable(MAX_STREAMS / 2).1;
        self.0.retain(|_, (_, forget_at)| *forget_at > median);
    }
}
