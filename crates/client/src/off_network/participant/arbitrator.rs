//! Arbitrating: the states "O: has permission" (7.2.3.5) and "O: pending granted" (7.2.3.7).

use std::time::Instant;

use mcptt_wire::mcpt::{DenyCause, FloorIndicator, Message, RevokeCause, Urgency};
use mcptt_wire::monp::CallType;

use super::{Claim, FloorParticipant, Requester, State, Timer};
use crate::Notification;
use crate::off_network::call::urgency_of;

impl FloorParticipant {
    /// The originator of a call grants the floor to itself (7.2.3.2.2).
    pub(super) fn originate(&mut self, now: Instant) {
        let own =
            Requester { ssrc: self.config.ssrc, user: self.config.user.clone(), claim: self.own_claim() };
        self.queue.clear();
        self.granted_priority = own.claim.priority;
        self.send_granted(&own);
        self.enter_has_permission(now);
    }

    pub(super) fn on_request(&mut self, now: Instant, request: &Message) {
        let Some(requester) = self.requester(request) else { return };
        match self.state {
            State::Silence if self.call_type == CallType::PRIVATE => self.grant(now, requester),
            State::PendingRequest
                if (requester.claim, requester.ssrc) > (self.own_claim(), self.config.ssrc) =>
            {
                self.restart_request(now);
            }
            State::HasPermission => {
                self.arbitrate(now, requester, request.indicates(FloorIndicator::QUEUEING));
            }
            State::PendingGranted if self.is_grantee(requester.ssrc) => self.repeat_granted(),
            // The grantee will be pre-empted if it has the floor. If it has not, the requester meets silence and takes it.
            State::PendingGranted if self.preempts_grantee(requester.claim) => {}
            State::PendingGranted if self.is_queued(&requester) => self.send_position_info(&requester),
            State::PendingGranted => self.send_deny(requester, DenyCause::ANOTHER_HAS_PERMISSION),
            _ => {}
        }
    }

    pub(super) fn on_position_request(&mut self, request: &Message) {
        let Some(asking) = self.requester(request) else { return };
        if self.is_grantee(asking.ssrc) {
            self.repeat_granted();
        } else if matches!(self.state, State::HasPermission | State::PendingGranted) {
            self.send_position_info(&asking);
        }
    }

    /// A Floor Release has come: from a queued user, or from a grantee that does not want the floor.
    pub(super) fn on_withdrawal(&mut self, now: Instant, release: &Message) {
        self.queue.retain(|waiting| waiting.ssrc != release.ssrc);
        if self.is_grantee(release.ssrc) {
            self.pass_on(now);
        }
    }

    /// Gives the floor to the head of the queue, or else releases it.
    pub(super) fn pass_on(&mut self, now: Instant) {
        if self.queue.is_empty() {
            self.send_release();
            return self.fall_idle(now);
        }
        let head = self.queue.remove(0);
        self.grant(now, head);
        self.is_grant_from_queue = true;
    }

    pub(super) fn on_t205(&mut self, now: Instant) {
        if self.counter < self.config.t205.tries {
            self.timers.start(Timer::T205, now, self.config.t205.interval);
            self.repeat_granted();
        } else if self.is_grant_from_queue || !self.queue.is_empty() {
            self.timers.start(Timer::T233, now, self.config.t233);
        } else {
            self.fall_idle(now);
        }
    }

    /// Another radio claims the floor too. 7.1 promises a remedy and gives none: here the better claim keeps the floor,
    /// and both radios come to the same verdict.
    pub(super) fn on_second_talker(&mut self, now: Instant, message: &Message) {
        let worth = |claim: Claim, is_broadcast: bool, ssrc: u32| {
            (claim.urgency == Urgency::Emergency, is_broadcast, claim, ssrc)
        };
        let theirs =
            worth(Claim::stated_in(message), message.indicates(FloorIndicator::BROADCAST), message.ssrc);
        if theirs < worth(self.held_claim(), self.call_type == CallType::BROADCAST, self.config.ssrc) {
            return self.answer_second_talker(now);
        }
        self.notifications.push(Notification::Revoked(RevokeCause::PREEMPTED));
        self.send_release();
        self.follow_talker(now, message.ssrc, message.user_id());
    }

    /// States this radio's claim, so that a second talker yields or states a better one.
    pub(super) fn answer_second_talker(&mut self, now: Instant) {
        if !self.timers.is_running(Timer::T205) {
            self.timers.start(Timer::T205, now, self.config.t205.interval);
            self.send_taken(Some(self.granted_priority));
        }
    }

    pub(super) fn preempts_grantee(&self, claim: Claim) -> bool {
        self.grantee.as_ref().is_some_and(|grantee| self.preempts(claim, grantee.claim))
    }

    fn arbitrate(&mut self, now: Instant, requester: Requester, can_queue: bool) {
        if self.preempts(requester.claim, self.held_claim()) {
            self.notifications.push(Notification::Revoked(RevokeCause::PREEMPTED));
            self.queue.retain(|waiting| waiting.user != requester.user);
            self.grant(now, requester);
        } else if self.call_type == CallType::BROADCAST {
            self.send_deny(requester, DenyCause::RECEIVE_ONLY);
        } else if !can_queue || !self.has_queue || self.config.depth() == 0 {
            self.send_deny(requester, DenyCause::ANOTHER_HAS_PERMISSION);
        } else if !self.is_queued(&requester) && self.queue.len() >= self.config.depth() {
            self.send_deny(requester, DenyCause::QUEUE_FULL);
        } else {
            self.enqueue(&requester);
            self.send_position_info(&requester);
        }
    }

    /// A user that asks again keeps its place, unless its claim has risen.
    fn enqueue(&mut self, requester: &Requester) {
        let earlier = self.queue.iter().position(|waiting| waiting.user == requester.user);
        if let Some(place) = earlier {
            self.queue.remove(place);
        }
        let by_claim = self.queue.iter().take_while(|waiting| waiting.claim >= requester.claim).count();
        let place = earlier.map_or(by_claim, |place| place.min(by_claim));
        self.queue.insert(place, requester.clone());
    }

    /// 4.1.1.5. The holder counts as urgent as its own request was, so that a user in an emergency gets the floor from
    /// any other, even in an emergency call.
    fn preempts(&self, claim: Claim, holder: Claim) -> bool {
        let least = if self.call_type == CallType::BROADCAST {
            Urgency::Emergency
        } else {
            urgency_of(self.call_type)
        };
        claim.urgency >= least && claim > holder
    }

    fn grant(&mut self, now: Instant, grantee: Requester) {
        self.enter(State::PendingGranted, &[]);
        self.current = Some(grantee.ssrc);
        self.former.take_if(|former| *former == grantee.ssrc);
        self.tell_talker(grantee.ssrc, Some(&grantee.user));
        self.grantee = Some(grantee);
        self.timers.start(Timer::Current, now, self.config.silence());
        self.timers.start(Timer::T205, now, self.config.t205.interval);
        self.repeat_granted();
    }

    fn repeat_granted(&mut self) {
        if let Some(grantee) = self.grantee.clone() {
            self.counter = self.counter.saturating_add(1).min(self.config.t205.tries);
            self.send_granted(&grantee);
        }
    }

    fn held_claim(&self) -> Claim {
        Claim { urgency: self.config.urgency, priority: self.granted_priority }
    }

    fn is_grantee(&self, ssrc: u32) -> bool {
        self.grantee.as_ref().is_some_and(|grantee| grantee.ssrc == ssrc)
    }

    fn is_queued(&self, requester: &Requester) -> bool {
        self.queue.iter().any(|waiting| waiting.user == requester.user)
    }
}
