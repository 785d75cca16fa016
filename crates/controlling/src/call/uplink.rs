//! The machine towards each participant (6.3.5): what its floor messages and its voice bring about.

use std::time::{Duration, Instant};

use mcptt_wire::mcpt::{Kind, Message, QueueInfo, RevokeCause, Source};

use super::{Call, Floor, Refused};
use crate::member::SendsMedia;
use crate::rank::Claim;
use crate::timer::{Repeat, after};
use crate::{Audience, ParticipantId, Urgency};

/// How long after a Floor Release the last voice packets may still be in flight.
const TAIL: Duration = Duration::from_millis(300);

/// How often one stream without permission is told to stop. 6.3.5.7.3 leaves the number open.
const MAX_REVOKES: u8 = 3;

/// When a packet is acted on, and when it arrived. An [`Instant`] stands for both.
///
/// An owner that serves floor messages before voice hands packets over out of order. Timers run from
/// `now`, and `arrival` decides who held the floor when a voice packet came.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Received {
    /// The present time.
    pub now: Instant,
    /// When it reached this host.
    pub arrival: Instant,
}

impl From<Instant> for Received {
    fn from(now: Instant) -> Self {
        Self { now, arrival: now }
    }
}

impl Call {
    /// Acts on a floor message from a participant.
    pub fn handle_message(
        &mut self,
        time: impl Into<Received>,
        from: ParticipantId,
        message: &Message,
    ) -> Result<(), Refused> {
        let Received { now, arrival } = time.into();
        let (policy, holder) = (self.policy, self.grant().map(|grant| grant.holder));
        let member = self.member_mut(from)?;
        match message.kind {
            Kind::Request => {
                member.request_ssrc = Some(message.ssrc);
                let claim = Claim::new(
                    message.priority(),
                    Urgency::of(message.indicator()),
                    &member.settings,
                    &policy,
                );
                self.leave_sends_media(from);
                self.request(now, from, claim);
            }
            Kind::Release => {
                member.tail_until = after(arrival, TAIL);
                if holder == Some(from) {
                    self.released = Some((from, arrival));
                }
                if let Some(ack) = message.ack(Source::CONTROLLING, self.out.ssrc) {
                    self.out.send(Audience::One(from), ack);
                }
                self.release(now, from);
            }
            Kind::QueuePositionRequest => return self.tell_position(from),
            // No state waits for an acknowledgement, and some clients send one as a keep-alive.
            Kind::Ack => {}
            _ => return Err(Refused::NoProcedure),
        }
        if let Floor::Taken(grant) = &mut self.floor
            && holder != Some(grant.holder)
        {
            grant.voice_from = arrival;
        }
        Ok(())
    }

    /// 6.3.5.5.3 and 6.3.5.6.5 for the holder; 6.3.5.3.7, 6.3.5.4.5 and 6.3.5.7.4 for anyone else.
    fn release(&mut self, now: Instant, from: ParticipantId) {
        if self.is_holder(from) {
            return self.end_grant(now);
        }
        self.leave_sends_media(from);
        self.announce_to(from);
        if self.queue.remove(from).is_some() {
            self.settle(now);
        }
    }

    /// 6.3.5.4.7.
    fn tell_position(&mut self, to: ParticipantId) -> Result<(), Refused> {
        if self.grant().is_none_or(|grant| grant.holder == to) {
            return Err(Refused::NoProcedure);
        }
        let not_queued = QueueInfo { position: QueueInfo::NOT_QUEUED, priority: 0 };
        let info =
            self.queue.index_of(to).map_or(not_queued, |index| self.queue.entries()[index].info(index));
        self.out.queue_position(to, info);
        Ok(())
    }

    /// Acts on an RTP packet with a payload, and says who is to hear it. Within a burst it does not allocate.
    #[must_use = "the caller forwards the packet"]
    pub fn handle_media(
        &mut self,
        time: impl Into<Received>,
        from: ParticipantId,
        ssrc: u32,
    ) -> Option<Audience> {
        let time @ Received { now, arrival } = time.into();
        // The last words of a burst, which its Floor Release has overtaken.
        if self.released.is_some_and(|(talker, at)| talker == from && arrival < at) {
            return Some(Audience::AllBut(from));
        }
        let timers = &self.policy.timers;
        let grant = match &mut self.floor {
            Floor::Taken(grant) if grant.holder == from => {
                Some(grant).filter(|grant| arrival >= grant.voice_from)?
            }
            _ => {
                self.media_without_permission(time, from);
                return None;
            }
        };
        // 6.3.4.4.5 and 6.3.4.5.3: a revoked talker is heard until it releases or T3 expires.
        grant.t1 = after(now, timers.t1);
        if !std::mem::replace(&mut grant.has_sent_media, true) {
            grant.t2 = after(now, timers.t2).filter(|_| grant.revoke.is_none());
            grant.t20 = Repeat::default();
            self.released = None;
            if let Some(member) = self.members.get_mut(&from) {
                member.voice_ssrc = Some(ssrc);
            }
            // Rewriting the SSRC would break SRTP, so the announcement is corrected instead.
            if std::mem::replace(&mut grant.ssrc, ssrc) != ssrc {
                self.out.taken(Audience::AllBut(from), grant);
            }
        }
        Some(Audience::AllBut(from))
    }

    /// 6.3.5.3.8, 6.3.5.4.6 and 6.3.5.7.2.
    fn media_without_permission(&mut self, Received { now, arrival }: Received, from: ParticipantId) {
        let floor_is_taken = self.grant().is_some();
        let Some(member) = self.members.get_mut(&from) else { return };
        if let Some(state) = &mut member.sends_media {
            state.heard = true;
        } else if (floor_is_taken || member.has_talked)
            && member.tail_until.is_none_or(|until| arrival >= until)
        {
            self.out.revoke(from, RevokeCause::NO_PERMISSION);
            self.watch_sends_media(now, from, 1);
        }
    }

    /// 6.3.5.7.3. A period without voice ends the state, so that one stray packet locks nobody out.
    pub(super) fn on_intruder_t8(&mut self, now: Instant, participant: ParticipantId) {
        let Some(SendsMedia { heard: true, revokes, .. }) = self.leave_sends_media(participant) else {
            return;
        };
        if revokes < MAX_REVOKES {
            self.out.repeat_revoke(participant, RevokeCause::NO_PERMISSION);
        }
        self.watch_sends_media(now, participant, revokes.saturating_add(1));
    }

    fn watch_sends_media(&mut self, now: Instant, participant: ParticipantId, revokes: u8) {
        let Some(member) = self.members.get_mut(&participant) else { return };
        let t8 = after(now, self.policy.timers.t8);
        member.sends_media = Some(SendsMedia { t8, revokes, heard: false });
        self.intruders.extend(t8.map(|t8| (t8, participant)));
    }

    pub(super) fn leave_sends_media(&mut self, participant: ParticipantId) -> Option<SendsMedia> {
        let state = self.members.get_mut(&participant)?.sends_media.take()?;
        if let Some(t8) = state.t8 {
            self.intruders.remove(&(t8, participant));
        }
        Some(state)
    }
}
