//! Asking for the floor: the states "O: pending request" (7.2.3.6) and "O: queued" (7.2.3.8).

use std::time::Instant;

use mcptt_wire::mcpt::{DenyCause, Message, QueueInfo};

use super::{Claim, FloorParticipant, State, Timer};
use crate::Notification;

impl FloorParticipant {
    pub(super) fn request(&mut self, now: Instant) {
        self.enter(State::PendingRequest, &[Timer::T203, Timer::Current, Timer::Voice]);
        self.timers.start(Timer::Request, now, self.config.request_timeout);
        self.send_request();
        self.restart_request(now);
    }

    /// Somebody has the floor or a better claim to it, so the silence that would give it to this radio starts anew.
    pub(super) fn restart_request(&mut self, now: Instant) {
        self.counter = 1;
        self.timers.start(Timer::T201, now, self.config.t201.interval);
    }

    pub(super) fn on_t201(&mut self, now: Instant) {
        // A talker that was heard a moment ago may only pause, or be handing over, with all its answers lost.
        if self.counter < self.config.t201.tries || self.timers.is_running(Timer::Voice) {
            self.counter = self.counter.saturating_add(1).min(self.config.t201.tries);
            self.timers.start(Timer::T201, now, self.config.t201.interval);
            self.send_request();
        } else if self.wants_floor {
            self.granted_priority = self.own_claim().priority;
            self.send_taken(None);
            self.enter_has_permission(now);
        } else {
            // The user let go in the queue. The floor is free, but the microphone must not open by itself.
            self.notifications.push(Notification::Offered);
            self.fall_idle(now);
        }
    }

    pub(super) fn give_up(&mut self, now: Instant) {
        self.notifications.push(Notification::TimedOut);
        self.enter_silence(now);
    }

    pub(super) fn on_own_granted(&mut self, now: Instant, granted: &Message) {
        match self.state {
            State::HasPermission | State::PendingGranted => return,
            _ if !self.is_known(granted.ssrc) => return,
            State::PendingRequest | State::Queued => {}
            // Nobody here wants it, so the granter need not wait out T233.
            State::StartStop | State::Silence | State::HasNoPermission => return self.send_release(),
        }
        if !self.wants_floor && !self.timers.is_running(Timer::T233) {
            self.enter(State::Queued, &[]);
            self.timers.start(Timer::T233, now, self.config.t233);
            self.notifications.push(Notification::Offered);
        }
        self.follow_arbitrator(now, granted.ssrc);
        self.end_voice_of(now, granted.ssrc);
        self.granted_priority = granted.priority().unwrap_or(u8::MAX).min(self.own_claim().priority);
        self.queue = self.queue_in(granted);
        if self.wants_floor {
            self.enter_has_permission(now);
        }
    }

    pub(super) fn on_deny(&mut self, now: Instant, deny: &Message) {
        let sender = Some(deny.ssrc);
        let is_awaited =
            matches!(self.state, State::PendingRequest | State::Queued) && self.is_known(deny.ssrc);
        if !is_awaited || deny.user_id() != Some(&self.config.user) {
            return;
        }
        // An arbitrator that is handing over queues nobody. A radio that the queue has lost waits for the next one.
        let is_handing_over = sender == self.former || sender == self.current && self.candidate.is_some();
        if self.state == State::PendingRequest && self.told_position.is_some() && is_handing_over {
            self.restart_request(now);
        } else {
            self.notifications.push(Notification::Denied(deny.cause().map_or(DenyCause::OTHER, DenyCause)));
            self.follow_arbitrator(now, deny.ssrc);
            self.enter_has_no_permission(now);
        }
    }

    pub(super) fn on_position_info(&mut self, now: Instant, info: &Message) {
        let Some(QueueInfo { position, .. }) = info.queue_info().filter(|_| self.is_informed_by(info)) else {
            return;
        };
        let is_awaited = match self.state {
            State::PendingRequest => position != QueueInfo::NOT_QUEUED,
            State::Queued => !self.timers.is_running(Timer::T233),
            _ => false,
        };
        if !is_awaited || !self.is_known(info.ssrc) {
            return;
        }
        if position == QueueInfo::NOT_QUEUED {
            return self.request(now);
        }
        self.enter(State::Queued, &[]);
        self.follow_arbitrator(now, info.ssrc);
        self.tell_position(position);
    }

    /// The floor goes to another. This radio asks again if the queue has lost its request, or has lost its urgency.
    pub(super) fn check_place(&mut self, now: Instant, granted: &Message) {
        let place = granted.queue().into_iter().find(|waiting| waiting.ssrc == self.config.ssrc);
        match place.filter(|_| self.config.urgency <= Claim::stated_in(granted).urgency) {
            Some(waiting) => {
                self.enter(State::Queued, &[Timer::T203, Timer::Current]);
                self.tell_position(waiting.info.position);
            }
            None => self.request(now),
        }
    }

    /// The voice has stopped, and no Floor Granted has come. If all its copies were lost, the question brings another.
    pub(super) fn on_missing_grant(&mut self, now: Instant) {
        self.timers.start(Timer::Voice, now, self.config.voice_gap);
        self.send_position_request();
    }

    pub(super) fn repeat_position_request(&mut self, now: Instant) {
        self.counter += 1;
        self.timers.start(Timer::T204, now, self.config.t204.interval);
        self.send_position_request();
    }

    fn tell_position(&mut self, position: u8) {
        if self.told_position.replace(position) != Some(position) {
            self.notifications.push(Notification::Queued(position));
        }
    }
}
