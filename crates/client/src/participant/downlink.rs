//! What the server's messages and the other talkers' voice bring about.

use std::time::{Duration, Instant};

use mcptt_wire::mcpt::{
    DenyCause, Field, FloorIndicator, Kind, Message, Purpose, QueueInfo, RevokeCause, Source,
};

use super::State::{HasNoPermission, HasPermission, PendingRelease, PendingRequest, Queued};
use super::{FloorParticipant, Notification};

impl FloorParticipant {
    /// Acts on a message from the server. One without a procedure in this state is only acknowledged.
    pub fn handle_message(&mut self, now: Instant, message: &Message) {
        self.transmits.extend(message.ack(Source::PARTICIPANT, self.config.ssrc, false));
        let (state, cause) = (self.state, message.cause().unwrap_or_default());
        match (message.kind, state) {
            (Kind::Granted, PendingRequest | Queued) => self.on_granted(now, message),
            // Nobody here will talk, and a Floor Release frees the floor sooner than the server's T1.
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
                (self.t103, self.sharing) = (None, FloorIndicator::empty());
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
        // 6.2.4.6.6. Where several may talk, it does not show that the release has gone through.
        if self.state == PendingRelease && self.sharing.is_empty() {
            self.resume(now);
        }
        true
    }

    /// 6.2.4.4.2 and 6.2.4.9.4.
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
            (self.unanswered, self.t132) = (None, now.checked_add(self.config.t132));
            self.notifications.push_back(Notification::Offered);
        }
    }

    /// 6.2.4.4.9 and 6.2.4.9.7.
    fn on_position(&mut self, now: Instant, message: &Message) {
        match message.queue_info().map(|info| info.position).filter(|at| *at != QueueInfo::NOT_QUEUED) {
            Some(position) => {
                (self.state, self.unanswered) = (Queued, None);
                self.doubts_queue = now.checked_add(self.config.t103);
                self.notifications.push_back(Notification::Queued(position));
            }
            // The message that removed the request was lost.
            None if self.state == Queued => self.give_up(Notification::Denied(DenyCause::OTHER)),
            None => {}
        }
    }

    /// 6.2.4.4.11 ends a pending request here. But the server still answers one that Floor Taken has
    /// crossed, and would then grant the floor to a client that no longer listens for it.
    fn on_taken(&mut self, now: Instant, taken: &Message) {
        self.note_sharing(taken);
        if self.state == HasPermission && self.sharing.is_empty() {
            return;
        }
        self.notifications.push_back(Notification::Taken(taken.granted_party().map(str::to_owned)));
        self.t103 = now.checked_add(self.config.t103).filter(|_| self.state != HasPermission);
        // 6.2.4.6.5, unless it may be among the talkers still.
        let is_listed = taken.granted_users().is_some_and(|users| users.contains(&self.config.user));
        if self.state == PendingRelease && !is_listed && !taken.indicates(FloorIndicator::DUAL_FLOOR) {
            self.resume(now);
        }
    }

    /// 6.2.4.3.7 and 6.2.4.6.9.
    fn on_release_multi_talker(&mut self, now: Instant, message: &Message) {
        let is_own =
            message.user_id() == Some(&self.config.user) || message.audio_ssrc() == Some(self.audio_ssrc);
        if !is_own {
            self.notifications.push_back(Notification::Stopped(message.user_id().map(str::to_owned)));
        } else if self.state == PendingRelease {
            self.resume(now);
        }
    }

    /// 6.2.4.9.15.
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
