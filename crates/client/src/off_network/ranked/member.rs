//! What every radio does: it repeats its request or its release until the list shows it, and talks only while granted.

use std::time::{Duration, Instant};

use mcptt_wire::mcpt::{DenyCause, RevokeCause};
use mcptt_wire::mcrk::State::{Denied, Ended, Granted, Queued};
use mcptt_wire::mcrk::{Primitive, Radio, Request};

use super::list::{age, claim};
use super::{Grant, PERIOD, Ranked, Timer};
use crate::{Notification, State};

impl Ranked {
    /// Whether the button is down, with its request neither refused nor revoked.
    pub fn wants_floor(&self) -> bool {
        matches!(self.state, State::PendingRequest | State::Queued | State::HasPermission)
    }

    /// Whether the others have yet to learn of this radio's release, or of a change that it has made as the arbitrator.
    pub fn is_releasing(&self) -> bool {
        self.state == State::PendingRelease || self.status_due.is_some()
    }

    /// The user presses the button.
    pub fn press(&mut self, now: Instant) {
        if !self.wants_floor() {
            self.request.number = self.request.number.wrapping_add(1);
            self.told_position = None;
            self.enter_pending(now, State::PendingRequest);
        }
    }

    /// The user gives up the floor or the request.
    pub fn release(&mut self, now: Instant) {
        if self.wants_floor() {
            self.enter_pending(now, State::PendingRelease);
        }
    }

    /// The user asks for the position in the queue.
    pub fn ask_position(&mut self, now: Instant) {
        if self.state == State::Queued {
            self.told_position = None;
            self.ask(now, Primitive::FloorRequestQuery);
        }
    }

    /// Acts on the list, which may have changed.
    pub(super) fn follow_list(&mut self, now: Instant) {
        let talker = self.list.talker();
        let is_new_grant = self.followed.replace(Grant(talker)) != Some(Grant(talker));
        if is_new_grant {
            self.voice = None;
            self.repeats = self.config.t205.tries;
            // The talker before must learn of it at once, so the list that says so waits for no pause.
            self.timers.stop(&[Timer::StatusPause, Timer::T203, Timer::Burst, Timer::T230]);
            if talker.is_some() {
                self.timers.start(Timer::T203, now, self.config.t203);
                // The talker's own T207 is to end the burst first.
                self.timers.start(Timer::Burst, now, self.config.longest_burst().saturating_add(PERIOD));
            } else {
                self.timers.start(Timer::T230, now, self.config.t230);
            }
        }
        let pending = self.follow_own_entry(now);
        match talker {
            Some(talker) if is_new_grant && talker.id != self.own.id => {
                self.notifications.push(Notification::Taken(None));
            }
            None if is_new_grant => self.notifications.push(Notification::Idle),
            _ => {}
        }
        if let Some(state) = pending {
            self.enter_pending(now, state);
        }
    }

    /// Returns the state to wait in, if the request is to be released or made again.
    fn follow_own_entry(&mut self, now: Instant) -> Option<State> {
        let entry = self.list.find(self.own.id);
        // A later request than its own is from an earlier run with the same ID. The arbitrator heeds only what follows that.
        if let Some(stale) = entry.filter(|entry| age(self.request, entry.request) > 0) {
            self.request.number = stale.request.number.wrapping_add(1);
        }
        let listed =
            entry.filter(|entry| entry.request.number == self.request.number).map(|entry| entry.state);
        let has_other_talker = self.list.talker().is_some_and(|talker| talker.id != self.own.id);
        match (self.state, listed) {
            (State::PendingRequest | State::Queued, Some(Granted)) => self.enter_has_permission(now),
            (State::PendingRequest, Some(Queued)) if !self.config.queueing => {
                self.notifications.push(Notification::Denied(DenyCause::ANOTHER_HAS_PERMISSION));
                return Some(State::PendingRelease);
            }
            (State::PendingRequest | State::Queued, Some(Queued)) => self.enter_queued(),
            (State::PendingRequest | State::Queued, Some(Denied)) => {
                let has_queue = self.config.depth() > 0 && self.config.queueing;
                let cause = if has_queue { DenyCause::QUEUE_FULL } else { DenyCause::ANOTHER_HAS_PERMISSION };
                self.finish(Notification::Denied(cause));
            }
            // The grant has come and gone between two lists that this radio has heard.
            (State::PendingRequest | State::Queued, Some(Ended)) => {
                self.request.number = self.request.number.wrapping_add(1);
                return Some(State::PendingRequest);
            }
            (State::HasPermission, Some(Denied | Ended)) => {
                self.finish(Notification::Revoked(if has_other_talker {
                    RevokeCause::PREEMPTED
                } else {
                    RevokeCause::OTHER
                }));
            }
            (State::HasPermission, None | Some(Queued)) if has_other_talker => {
                self.notifications.push(Notification::Revoked(RevokeCause::PREEMPTED));
                return Some(State::PendingRelease);
            }
            // A new arbitrator has not heard of the request. With nobody else granted, a talker goes on while it asks.
            (State::Queued, None) => return Some(State::PendingRequest),
            (State::HasPermission, None) => self.timers.shorten(Timer::T201, now, Duration::ZERO),
            (State::PendingRelease, Some(Denied | Ended)) => self.enter(State::HasNoPermission),
            // A new arbitrator has not heard of the release.
            (State::HasNoPermission, _)
                if entry.is_some_and(|entry| matches!(entry.state, Granted | Queued)) =>
            {
                return Some(State::PendingRelease);
            }
            _ => {}
        }
        None
    }

    /// Returns whether the voice is to be played: the listed talker's is, and any other if that one is silent, since the
    /// list may be late.
    pub(super) fn on_voice(&mut self, now: Instant, id: u32) -> bool {
        if self.timers.is_running(Timer::Start) {
            return false;
        }
        let is_talking = self.state == State::HasPermission;
        let is_listed = self.list.talker().is_some_and(|talker| talker.id == id);
        let is_followed = is_talking || is_listed || self.voice.is_none_or(|voice| voice == id);
        if is_followed {
            self.voice = Some(id);
            self.timers.start(Timer::Voice, now, self.config.silence());
        }
        // Two neighbours can obey different arbitrators, and both be granted. Each then states its claim to the other.
        if is_talking && !self.timers.is_running(Timer::T205) {
            self.timers.start(Timer::T205, now, self.config.t205.interval);
            self.send(Primitive::FloorRequest(self.request));
        }
        is_followed && !is_talking
    }

    /// Of two talkers that hear each other, the one with the lesser claim yields.
    pub(super) fn on_others_request(&mut self, now: Instant, sender: Radio, request: Request) {
        if self.state == State::HasPermission
            && self.voice == Some(sender.id)
            && (claim(request), sender) > (claim(self.request), self.own)
        {
            self.notifications.push(Notification::Revoked(RevokeCause::PREEMPTED));
            self.release(now);
        }
    }

    pub(super) fn on_t207(&mut self, now: Instant) {
        self.notifications.push(Notification::Revoked(RevokeCause::TOO_LONG));
        self.release(now);
    }

    /// Sends the request or the release that the list does not show yet.
    pub(super) fn repeat(&mut self, now: Instant) {
        let primitive = match self.state {
            State::PendingRequest => Primitive::FloorRequest(self.request),
            State::HasPermission if self.list.talker().is_none() => Primitive::FloorRequest(self.request),
            State::PendingRelease => Primitive::FloorRelease(self.request),
            _ => return,
        };
        self.timers.start(Timer::T201, now, self.config.t201.interval);
        self.ask(now, primitive);
    }

    pub(super) fn give_up(&mut self, now: Instant) {
        if self.state == State::PendingRequest {
            self.notifications.push(Notification::TimedOut);
            self.ask(now, Primitive::FloorRelease(self.request));
        }
        self.enter(State::HasNoPermission);
    }

    fn ask(&mut self, now: Instant, primitive: Primitive) {
        if self.is_arbitrator() {
            self.arbitrate(now, self.own, &primitive);
        } else {
            self.send(primitive);
        }
    }

    fn enter(&mut self, state: State) {
        self.state = state;
        self.timers.stop(&[Timer::T201, Timer::Request, Timer::T206, Timer::T207, Timer::Start]);
    }

    fn finish(&mut self, notification: Notification) {
        self.enter(State::HasNoPermission);
        self.notifications.push(notification);
    }

    fn enter_pending(&mut self, now: Instant, state: State) {
        self.enter(state);
        self.timers.start(Timer::Request, now, self.config.request_timeout);
        self.repeat(now);
    }

    fn enter_queued(&mut self) {
        self.enter(State::Queued);
        let position = self.list.position(self.own.id);
        if std::mem::replace(&mut self.told_position, position) != position {
            self.notifications.push(Notification::Queued(position.unwrap_or_default()));
        }
    }

    fn enter_has_permission(&mut self, now: Instant) {
        self.enter(State::HasPermission);
        self.timers.start(Timer::Start, now, self.config.voice_gap);
        self.timers.start(Timer::T206, now, self.config.t206);
        self.notifications.push(Notification::Granted);
    }
}
