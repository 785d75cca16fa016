//! Whose voice is heard, and what is done about voice without permission (6.3.4.4.5, 6.3.5.7).

use std::time::Instant;

use mcptt_wire::mcpt::RevokeCause;

use super::{Call, Received};
use crate::member::{Member, SendsMedia};
use crate::request::Request;
use crate::timer::{Repeat, TAIL, after};
use crate::{Audience, CallKind, Event, ParticipantId, Who};

/// How often a stream without permission is told to stop. 6.3.5.7.3 leaves the number open.
const MAX_REVOKES: u8 = 3;

impl Call {
    /// Acts on an RTP packet with a payload, and says who is to hear it. Within a burst it does not allocate.
    #[must_use = "the caller forwards the packet"]
    pub fn handle_media(
        &mut self,
        time: impl Into<Received>,
        from: ParticipantId,
        ssrc: u32,
    ) -> Option<Audience> {
        let time @ Received { now, arrival } = time.into();
        if self.released_bursts.iter().any(|(talker, burst)| *talker == from && burst.contains(&arrival)) {
            return Some(Audience::AllBut(from));
        }
        let Some(index) = self.grant_for_stream(arrival, from, ssrc) else {
            // Among the users of one leg, their non-controlling function does the revoking (6.5.5).
            if self.floor.grants().iter().all(|grant| grant.holder() != from) {
                self.media_without_permission(time, from);
            }
            return None;
        };
        let grant = Some(&mut self.floor.grants_mut()[index]).filter(|grant| arrival >= grant.voice_from)?;
        // 6.3.4.4.5, 6.3.4.5.3 and 6.3.6.3.5: a revoked talker is heard until it releases or T3 expires.
        let limits = grant.limits(self.out.kind, &self.policy.timers);
        grant.t1 = after(now, limits.silence);
        let is_first = !std::mem::replace(&mut grant.has_sent_media, true);
        if is_first {
            grant.t2 = after(now, limits.burst).filter(|_| grant.revoke.is_none());
            grant.t20 = Repeat::default();
            self.released_bursts.clear();
            if let Some(member) = self.members.get_mut(&from) {
                member.voice_ssrc = Some(ssrc);
            }
        }
        // Rewriting the SSRC would break SRTP, so the announcement is corrected instead.
        if (is_first || grant.request.from.track.is_some())
            && std::mem::replace(&mut grant.ssrc, ssrc) != ssrc
        {
            self.announce_talker(index);
        }
        Some(Audience::AllBut(from))
    }

    /// The grant that a stream is under. Of several users on one leg, each has the SSRC of its request. Until that SSRC
    /// is heard, a user has the first SSRC that is not known to be another's.
    fn grant_for_stream(&self, arrival: Instant, from: ParticipantId, ssrc: u32) -> Option<usize> {
        let is_another_user = || {
            let waits = |request: &Request| request.from.participant == from && request.ssrc == Some(ssrc);
            let has_just_talked =
                |member: &Member| member.voice_ssrc == Some(ssrc) && member.is_in_tail(arrival);
            self.queue.entries().iter().any(|entry| waits(&entry.request))
                || self.members.get(&from).is_some_and(has_just_talked)
        };
        let own = || self.floor.grants().iter().enumerate().filter(|(_, grant)| grant.holder() == from);
        own()
            .find(|(_, grant)| grant.ssrc == ssrc)
            .or_else(|| own().find(|(_, grant)| grant.request.ssrc == Some(ssrc)))
            .or_else(|| {
                own().find(|(_, grant)| {
                    grant.request.from.track.is_none() || !grant.has_sent_media && !is_another_user()
                })
            })
            .map(|(index, _)| index)
    }

    /// A Floor Release may have overtaken the end of its burst. That voice is forwarded until the next talker is heard.
    pub(super) fn note_released_burst(&mut self, index: usize, released: Instant) {
        let grant = &self.floor.grants()[index];
        self.released_bursts.insert(0, (grant.holder(), grant.voice_from..released));
        self.released_bursts.truncate(self.policy.places());
    }

    /// Voice that is in flight at the time `end` is dropped without a Floor Revoke.
    pub(super) fn expect_tail(&mut self, participant: ParticipantId, end: Instant) {
        if let Some(member) = self.members.get_mut(&participant) {
            member.tail_until = after(end, TAIL);
        }
    }

    /// Enters "U: not permitted but sends media" (6.3.5.3.8, 6.3.5.4.6, 6.3.5.7.2).
    fn media_without_permission(&mut self, Received { now, arrival }: Received, from: ParticipantId) {
        let floor_is_taken = !self.floor.grants().is_empty();
        let Some(member) = self.members.get_mut(&from) else { return };
        if let Some(state) = &mut member.sends_media {
            state.heard = true;
        } else if (floor_is_taken || member.has_talked) && !member.is_in_tail(arrival) {
            let who = Who { participant: from, user: member.settings.user.clone() };
            let cause = RevokeCause::NO_PERMISSION;
            self.out.revoke(&from.into(), cause, false);
            self.out.event(Event::Revoked { who, cause });
            self.watch_sends_media(now, from, 1);
        }
    }

    /// 6.3.5.7.3. A period without voice ends the state, so that one stray packet locks nobody out.
    pub(super) fn on_sends_media_t8(&mut self, now: Instant, participant: ParticipantId) {
        let Some(SendsMedia { heard: true, revokes, .. }) = self.leave_sends_media(participant) else {
            return;
        };
        // In ambient listening no Duration ends the burst of a client that has missed every Floor Revoke.
        if revokes < MAX_REVOKES || self.out.kind == CallKind::Ambient {
            self.out.revoke(&participant.into(), RevokeCause::NO_PERMISSION, false);
        }
        self.watch_sends_media(now, participant, MAX_REVOKES.min(revokes + 1));
    }

    fn watch_sends_media(&mut self, now: Instant, participant: ParticipantId, revokes: u8) {
        let Some(member) = self.members.get_mut(&participant) else { return };
        let t8 = after(now, self.policy.timers.t8);
        member.sends_media = Some(SendsMedia { t8, revokes, heard: false });
        self.unpermitted_senders.extend(t8.map(|t8| (t8, participant)));
    }

    pub(super) fn leave_sends_media(&mut self, participant: ParticipantId) -> Option<SendsMedia> {
        let state = self.members.get_mut(&participant)?.sends_media.take()?;
        if let Some(t8) = state.t8 {
            self.unpermitted_senders.remove(&(t8, participant));
        }
        Some(state)
    }
}
