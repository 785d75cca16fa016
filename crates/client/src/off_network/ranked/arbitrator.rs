//! What a radio does while it has the role: it changes the list, and sends the list as the answer to everything.

use std::time::Instant;

use mcptt_wire::mcrk::{Entry, ErrorCode, Primitive, Radio, Request, State};

use super::{PERIOD, Ranked, Timer};

/// One of the three messages that carry the list.
pub(super) type Status = fn(Vec<Entry>) -> Primitive;

impl Ranked {
    /// Continues from this radio's copy of the list.
    pub(super) fn take_over(&mut self, now: Instant) {
        self.list.grant_head();
        self.follow_list(now);
        self.end_overdue_grant(now);
        self.repeats = self.config.t205.tries;
        self.send_status(now, Primitive::FloorStatus);
        self.repeat(now);
    }

    /// Takes a member's message, or this radio's own. Without the role it does nothing.
    pub(super) fn arbitrate(&mut self, now: Instant, sender: Radio, primitive: &Primitive) {
        if !self.is_arbitrator() {
            return;
        }
        let status: Status = match *primitive {
            Primitive::FloorRequest(asked) => {
                let priority = asked.priority.min(sender.rank).min(self.config.max_priority);
                self.list.request(
                    now,
                    sender.id,
                    Request { priority, ..asked },
                    self.config.depth(),
                    self.urgency,
                );
                Primitive::FloorRequestStatus
            }
            Primitive::FloorRelease(request) => {
                self.list.release(now, sender.id, request);
                Primitive::FloorRequestStatus
            }
            Primitive::FloorRequestQuery => Primitive::FloorRequestStatus,
            Primitive::UserQuery => Primitive::UserStatus,
            Primitive::FloorQuery => Primitive::FloorStatus,
            Primitive::Hello => return self.send(Primitive::HelloAck),
            Primitive::ChairAction => return self.send(Primitive::Error(ErrorCode::UNKNOWN_PRIMITIVE)),
            _ => return,
        };
        self.follow_list(now);
        self.send_status(now, status);
    }

    /// Ends the grant of a talker that has been silent for T203, or has outlasted T206 and T207.
    pub(super) fn end_overdue_grant(&mut self, now: Instant) {
        let is_overdue = !self.timers.is_running(Timer::T203) || !self.timers.is_running(Timer::Burst);
        if let Some(talker) = self.list.talker()
            && talker.id != self.own.id
            && is_overdue
            && self.is_arbitrator()
        {
            self.list.release(now, talker.id, talker.request);
            self.follow_list(now);
            self.send_status(now, Primitive::FloorStatus);
        }
    }

    /// Voice shows whether its sender has had the list.
    pub(super) fn check_voice(&mut self, now: Instant, id: u32) {
        match self.list.find(id).map(|entry| entry.state) {
            Some(State::Granted) => {
                self.repeats = 0;
                self.timers.start(Timer::T203, now, self.config.t203);
            }
            Some(State::Ended) if self.is_arbitrator() => self.send_status(now, Primitive::FloorStatus),
            _ => {}
        }
    }

    /// One list answers all that have asked, so while the talker stays it goes out at most twice in a T201.
    pub(super) fn send_status(&mut self, now: Instant, status: Status) {
        self.status_due = Some(status);
        if !self.timers.is_running(Timer::StatusPause) {
            self.send_due_status(now);
        }
    }

    pub(super) fn send_due_status(&mut self, now: Instant) {
        let Some(status) = self.status_due.take() else { return };
        self.list.forget_finished(now);
        self.send(status(self.list.entries().collect()));
        self.repeats = self.repeats.saturating_sub(1);
        self.timers.start(Timer::StatusPause, now, self.config.t201.interval / 2);
        self.timers.start(
            Timer::Status,
            now,
            if self.repeats > 0 { self.config.t205.interval } else { PERIOD },
        );
    }
}
