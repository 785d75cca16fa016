//! Which radio arbitrates. There is no vote: a radio takes the role when no better one has it, and yields when one does.

use std::time::{Duration, Instant};

use mcptt_wire::mcrk::{Entry, Primitive, Radio};

use super::list::List;
use super::{MEMORY, PERIOD, Ranked, Timer};
use crate::Notification;

/// How much longer a radio waits for each better one in view, so that the best takes the role first.
const WAIT: Duration = Duration::from_millis(200);

/// The better radios may all obey an arbitrator that is out of this one's reach, so it waits for no more than these.
const MAX_WAITS: usize = 5;

/// How often an overdue list is asked for. Without that, three lost lists in a row would unseat the arbitrator.
const QUERY_INTERVAL: Duration = Duration::from_millis(200);

impl Ranked {
    pub(super) fn is_arbitrator(&self) -> bool {
        self.arbitrator == Some(self.own)
    }

    /// Obeys the best arbitrator that is heard. A radio obeys one worse than itself too, until it takes over.
    pub(super) fn on_list(&mut self, now: Instant, sender: Radio, sequence: u16, entries: &[Entry]) {
        let is_overtaken = sequence.wrapping_sub(self.list_sequence).cast_signed() < 0;
        if Some(sender) < self.arbitrator || Some(sender) == self.arbitrator && is_overtaken {
            return;
        }
        if sender > self.own {
            self.predecessor = Some(sender);
            self.postpone_takeover(now);
        }
        self.obey(Some(sender));
        self.status_due = None;
        self.timers.stop(&[Timer::Status]);
        self.timers.start(Timer::Arbitrator, now, MEMORY);
        self.timers.start(Timer::Query, now, PERIOD + QUERY_INTERVAL);
        self.list_sequence = sequence;
        self.list = List::copy(now, entries);
        self.follow_list(now);
    }

    pub(super) fn postpone_takeover(&mut self, now: Instant) {
        self.waits = 0;
        self.timers.start(Timer::Takeover, now, MEMORY);
    }

    pub(super) fn on_takeover(&mut self, now: Instant) {
        self.neighbours.forget_silent(now);
        // The arbitrator that has gone lingers in some views and not in others. If it counted, two radios would wait alike.
        let better = self.in_view().filter(|radio| *radio > self.own && Some(*radio) != self.predecessor);
        if self.waits < better.take(MAX_WAITS).count() {
            self.waits += 1;
            return self.timers.start(Timer::Takeover, now, WAIT);
        }
        self.timers.stop(&[Timer::Arbitrator, Timer::Query]);
        self.obey(Some(self.own));
        self.take_over(now);
    }

    pub(super) fn query(&mut self, now: Instant) {
        self.send(Primitive::FloorQuery);
        self.timers.start(Timer::Query, now, QUERY_INTERVAL);
    }

    pub(super) fn obey(&mut self, arbitrator: Option<Radio>) {
        if std::mem::replace(&mut self.arbitrator, arbitrator) != arbitrator {
            self.notifications.push(Notification::Arbitrator(arbitrator));
        }
    }
}
