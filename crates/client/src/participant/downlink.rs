//! How the floor participant handles the server's messages, and the other talkers' voice.

use std::time::{Duration, Instant};

use mcptt_wire::mcpt::{
    DenyCause, Field, FloorIndicator, Kind, Message, Purpose, QueueInfo, RevokeCause, Source,
};

use super::State::{HasNoPermission, HasPermission, PendingRelease, PendingRequest, Queued};
use super::{FloorParticipant, Notification};

impl FloorParticipant {
    /// Acts on a message from the server. A message that has no procedure in the present state is only acknowledged.
    pub fn handle_message(&mut self, now: Instant, message: &Message) {
        self.transmits.extend(message.ack(Source::PARTICIPANT, self.config.ssrc, false));
        let state = self.state;
        let cause = message.cause().unwrap_or_default();
        match (message.kind, state) {
            (Kind::Granted, PendingRequest | Queued) => self.on_granted(now, message),
            // The user no longer wants the floor, and a Floor Release frees it sooner than the server's T1.
            (Kind::Granted, HasNoPermission) => self.enter_and_send(now, PendingRelease, Kind::Release),
            (Kind::Deny, PendingRequest | Queued) => self.give_up(Notification::Denied(DenyCause(cause))),
            (Kind::QueuePositionInfo, PendingRequest | Queued) => self.on_position(now, message),
            (Kind::Revoke, HasPermission | PendingRelease) => {
                self.notifications.push_back(Notification::Revoked(RevokeCause(cause)));
                if state == HasPermission {
                    self.release(now);
                }
            }
            (Kind::Taken, _) if !self.is_own_taken(message) => self.on_taken(now, message),
            (Kind::Idle, _) if message.indicates(FloorIndicator::DUAL_FLOOR) => {
                self.sharing.remove(FloorIndicator::DUAL_FLOOR);
                self.is_overriding = false;
                self.notifications.push_back(Notification::Stopped(None));
            }
            (Kind::Idle, Queued) => self.give_up(Notification::Idle),
            (Kind::Idle, HasNoPermission | PendingRelease) => {
                self.t103 = None;
                self.sharing = FloorIndicator::empty();
                self.notifications.push_back(Notification::Idle);
                self.resume(now);
            }
            (Kind::ReleaseMultiTalker, _) => self.on_release_multi_talker(now, message),
            (Kind::QueuedFloorRequests, _) => self.on_queued_requests(message),
            _ => {}
        }
    }

    /// Notes another talker's RTP packet, and says whether to play it (6.2.4.5.6).
    pub fn handle_media(&mut self, now: Instant) -> bool {
        if self.state == HasPermission {
            return !self.sharing.is_empty();
        }
        self.t103 = now.checked_add(self.config.t103);
        // Another talker's voice confirms the release (6.2.4.6.6), except where several may talk at once.
        if self.state == PendingRelease && self.sharing.is_empty() {
            self.resume(now);
        }
        true
    }

    /// Floor Granted in "U: pending Request" (6.2.4.4.2) and in "U: queued" (6.2.4.9.4).
    fn on_granted(&mut self, now: Instant, granted: &Message) {
        self.audio_ssrc = granted.audio_ssrc().unwrap_or(self.config.ssrc);
        self.note_sharing(granted);
        self.is_overriding = granted.indicates(FloorIndicator::DUAL_FLOOR);
        // The largest Duration stands for any that is longer.
        let allowed = granted
            .duration()
            .filter(|seconds| *seconds < u16::MAX)
            .map(|seconds| Duration::from_secs(seconds.into()));
        self.overdue =
            allowed.and_then(|allowed| now.checked_add(allowed.saturating_add(self.config.overrun)));
        if self.wants_floor {
            self.enter_has_permission();
        } else if self.t132.is_none() {
            self.unanswered = None;
            self.t132 = now.checked_add(self.config.t132);
            self.notifications.push_back(Notification::Offered);
        }
    }

    /// Floor Queue Position Info in "U: pending Request" (6.2.4.4.9) and in "U: queued" (6.2.4.9.7).
    fn on_position(&mut self, now: Instant, message: &Message) {
        match message.queue_info().map(|info| info.position).filter(|at| *at != QueueInfo::NOT_QUEUED) {
            Some(position) => {
                self.state = Queued;
                self.unanswered = None;
                self.position_check = now.checked_add(self.config.t103);
                self.notifications.push_back(Notification::Queued(position));
            }
            // The message that removed the request was lost.
            None if self.state == Queued => self.give_up(Notification::Denied(DenyCause::OTHER)),
            None => {}
        }
    }

    /// Floor Taken. Unlike in 6.2.4.4.11, a pending request stays pending: the server still answers a request that has
    /// crossed the Floor Taken, and would grant the floor to a client that no longer waits for it.
    fn on_taken(&mut self, now: Instant, taken: &Message) {
        self.note_sharing(taken);
        if self.state == HasPermission && self.sharing.is_empty() {
            return;
        }
        self.notifications.push_back(Notification::Taken(taken.granted_party().map(str::to_owned)));
        self.t103 = now.checked_add(self.config.t103).filter(|_| self.state != HasPermission);
        // Floor Taken confirms the release (6.2.4.6.5), unless this user may still be among the talkers.
        let is_listed = taken.granted_users().is_some_and(|users| users.contains(&self.config.user));
        if self.state == PendingRelease && !is_listed && !taken.indicates(FloorIndicator::DUAL_FLOOR) {
            self.resume(now);
        }
    }

    /// Floor Release Multi Talker (6.2.4.3.7), which confirms the user's own release in "U: pending Release" (6.2.4.6.9).
    fn on_release_multi_talker(&mut self, now: Instant, message: &Message) {
        let is_own =
            message.user_id() == Some(&self.config.user) || message.audio_ssrc() == Some(self.audio_ssrc);
        if !is_own {
            self.notifications.push_back(Notification::Stopped(message.user_id().map(str::to_owned)));
        } else if self.state == PendingRelease {
            self.resume(now);
        }
    }

    /// Queued Floor Requests: this user's request is cancelled (6.2.4.9.15), or its cancel request has a result.
    fn on_queued_requests(&mut self, message: &Message) {
        if message.purpose() == Some(Purpose::CANCEL_NOTIFICATION)
            && matches!(self.state, PendingRequest | Queued)
        {
            self.give_up(Notification::Cancelled);
        }
        for field in &message.fields {
            if let Field::QueuedRequestsResult(result) = field {
                self.notifications.push_back(Notification::CancelResult(*result));
            }
        }
    }

    fn note_sharing(&mut self, message: &Message) {
        let bits = message.indicator().unwrap_or(FloorIndicator::empty());
        self.sharing = bits & (FloorIndicator::DUAL_FLOOR | FloorIndicator::MULTI_TALKER);
    }
}
