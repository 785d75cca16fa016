//! Following another radio's burst: who talks, who is next, and when it ends.

use std::time::Instant;

use mcptt_wire::mcpt::Message;

use super::{FloorParticipant, State, Timer};
use crate::Notification;

impl FloorParticipant {
    /// Takes a voice packet from the radio with this SSRC. Returns whether it is to be played.
    pub fn handle_media(&mut self, now: Instant, ssrc: u32) -> bool {
        if ssrc == self.config.ssrc {
            return false;
        }
        // Voice and floor control have a port each, so a burst's last packets can follow its end.
        if self.former == Some(ssrc) {
            return self.state != State::HasPermission && self.current.is_none_or(|current| current == ssrc);
        }
        match self.state {
            State::HasPermission => {
                self.answer_second_talker(now);
                return false;
            }
            // Any voice shows that the floor is not free.
            State::PendingRequest => self.counter = 1,
            _ => {}
        }
        let is_known = self.is_known(ssrc);
        if is_known {
            self.follow_talker(now, ssrc, None);
            self.timers.start(Timer::Voice, now, self.config.voice_gap);
        }
        is_known
    }

    pub(super) fn on_taken(&mut self, now: Instant, taken: &Message) {
        match self.state {
            State::HasPermission => return self.on_second_talker(now, taken),
            State::PendingRequest => self.restart_request(now),
            _ => {}
        }
        let talker = taken.audio_ssrc().unwrap_or(taken.ssrc);
        self.follow_talker(now, talker, taken.granted_party().or(taken.user_id()));
    }

    pub(super) fn on_others_granted(&mut self, now: Instant, message: &Message) {
        let grantee = message.grantee_ssrc();
        let is_from_originator = grantee == Some(message.ssrc);
        match self.state {
            State::HasPermission if is_from_originator => return self.on_second_talker(now, message),
            State::HasPermission => return self.answer_second_talker(now),
            State::PendingRequest => self.restart_request(now),
            _ => {}
        }
        if is_from_originator {
            return self.follow_talker(now, message.ssrc, message.user_id());
        }
        if !self.is_known(message.ssrc) {
            return;
        }
        self.follow_arbitrator(now, message.ssrc);
        self.end_voice_of(now, message.ssrc);
        self.former.take_if(|former| Some(*former) == grantee);
        self.candidate = grantee;
        if let Some(grantee) = grantee {
            self.tell_talker(grantee, message.user_id());
        }
        match self.state {
            State::PendingRequest => {}
            State::Queued => self.check_place(now, message),
            _ => self.enter_has_no_permission(now),
        }
    }

    pub(super) fn on_release(&mut self, now: Instant, release: &Message) {
        let sender = Some(release.ssrc);
        let has_ended_burst = match self.state {
            State::HasPermission | State::PendingGranted => return self.on_withdrawal(now, release),
            State::HasNoPermission => sender == self.current || sender == self.candidate,
            // A candidate that releases has declined, and the arbitrator goes on to the next in its queue.
            State::PendingRequest | State::Queued => sender == self.current,
            State::StartStop | State::Silence => sender == self.told_talker,
        };
        if has_ended_burst {
            self.end_voice_of(now, release.ssrc);
            self.on_burst_over(now);
        }
    }

    /// The talker has released, or has been silent for T203.
    pub(super) fn on_burst_over(&mut self, now: Instant) {
        self.current = None;
        self.candidate = None;
        self.timers.stop(&[Timer::T203, Timer::Current, Timer::Voice]);
        match self.state {
            State::PendingRequest => self.told_talker = None,
            State::Queued => {
                self.told_talker = None;
                self.request(now);
            }
            _ => self.fall_idle(now),
        }
    }

    pub(super) fn fall_idle(&mut self, now: Instant) {
        self.enter_silence(now);
        self.told_talker = None;
        self.notifications.push(Notification::Idle);
    }

    /// Whether a radio is heeded. The clause waits out T203 for an arbitrator whose Floor Release was lost, which would
    /// cut four seconds off the next burst.
    pub(super) fn is_known(&self, ssrc: u32) -> bool {
        self.is_expected(ssrc) || !self.timers.is_running(Timer::Current)
    }

    /// A radio has shown that it arbitrates. The one before may be its grantee, whose voice was heard first.
    pub(super) fn follow_arbitrator(&mut self, now: Instant, ssrc: u32) {
        let before = self.current.replace(ssrc);
        self.candidate = self.candidate.or(before).filter(|candidate| *candidate != ssrc);
        self.timers.start(Timer::Current, now, self.config.silence());
        self.timers.start(Timer::T203, now, self.config.t203);
    }

    /// A radio has shown that it has the floor.
    pub(super) fn follow_talker(&mut self, now: Instant, ssrc: u32, user: Option<&str>) {
        let has_the_queue = self.is_expected(ssrc) && !self.timers.is_running(Timer::T233);
        self.current = Some(ssrc);
        self.candidate.take_if(|candidate| *candidate == ssrc);
        self.former.take_if(|former| *former == ssrc);
        self.timers.start(Timer::Current, now, self.config.silence());
        self.timers.start(Timer::T203, now, self.config.t203);
        self.tell_talker(ssrc, user);
        match self.state {
            State::HasNoPermission | State::PendingRequest => {}
            State::Queued if has_the_queue => {}
            // If the talker has the queue after all, the request keeps its place.
            State::Queued => self.request(now),
            _ => self.enter_has_no_permission(now),
        }
    }

    pub(super) fn end_voice_of(&mut self, now: Instant, ssrc: u32) {
        self.former = Some(ssrc);
        self.timers.start(Timer::Former, now, self.config.voice_gap);
    }

    pub(super) fn tell_talker(&mut self, ssrc: u32, user: Option<&str>) {
        if self.told_talker.replace(ssrc) != Some(ssrc) {
            self.notifications.push(Notification::Taken(user.map(Into::into)));
        }
    }

    fn is_expected(&self, ssrc: u32) -> bool {
        [self.current, self.candidate].contains(&Some(ssrc))
    }
}
