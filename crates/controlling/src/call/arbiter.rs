//! The general machine (6.3.4): who gets the floor, who waits, and who loses it.

use std::time::Instant;

use mcptt_wire::mcpt::{DenyCause, RevokeCause};

use super::{Call, Floor};
use crate::grant::{Grant, PendingRevoke};
use crate::queue::Entry;
use crate::rank::Claim;
use crate::timer::{Repeat, after};
use crate::{Audience, Event, Participant, ParticipantId, Policy};

impl Call {
    /// Decides a request, explicit or implicit (6.3.4.3.3, 6.3.4.4.7, 6.3.4.4.8, 6.3.5.4.4).
    pub(super) fn request(&mut self, now: Instant, participant: ParticipantId, claim: Claim) {
        if let Floor::Taken(grant) = &mut self.floor
            && grant.holder == participant
        {
            if grant.revoke.is_none() {
                grant.claim = grant.claim.or_higher(claim);
            }
            return self.remind_holder(now);
        }
        if let Some(cause) = self.refusal(now, participant, claim) {
            return self.out.deny(participant, cause);
        }
        if self.grant().is_none() {
            return self.enter_taken(now, participant, claim, None);
        }
        let is_new = self.queue.index_of(participant).is_none();
        // A talker is being revoked for this request, so a repeat that asks for less does not unseat it.
        let preempting = self.preemptor().filter(|head| head.participant == participant);
        let claim = preempting.map_or(claim, |head| head.claim.or_higher(claim));
        self.queue.enter(now, participant, claim);
        self.settle(now);
        if is_new && let Some(index) = self.queue.index_of(participant) {
            self.out.event(Event::Queued { participant, priority: claim.rank.priority, position: index + 1 });
        }
    }

    /// Why the request can neither be granted nor wait, if that is so.
    pub(super) fn refusal(
        &self,
        now: Instant,
        participant: ParticipantId,
        claim: Claim,
    ) -> Option<DenyCause> {
        let member = self.members.get(&participant)?;
        if member.settings.receive_only {
            return Some(DenyCause::RECEIVE_ONLY);
        }
        // Whether a queued request may stay is for `settle` to say, which also removes it.
        if self.queue.index_of(participant).is_some() {
            return None;
        }
        if member.talked_too_long.is_some_and(|at| now.saturating_duration_since(at) < self.policy.timers.t9)
        {
            return Some(DenyCause::RETRY_AFTER);
        }
        let Some(grant) = self.grant() else {
            return (self.members.len() == 1).then_some(DenyCause::ONLY_ONE_PARTICIPANT);
        };
        let waiting = self.queue.entries();
        let goes_first = waiting.first().is_none_or(|head| claim.rank > head.claim.rank);
        if goes_first && claim.rank.preempts(grant.claim.rank, &self.policy) {
            return None;
        }
        no_room(&member.settings, waiting.len() - usize::from(self.preemptor().is_some()), &self.policy)
    }

    /// Brings the floor and the queue into line after any change to either, or to anyone's rights.
    ///
    /// Afterwards, no waiting request pre-empts a talker who is not being revoked, everyone in the
    /// queue may be there, and each of them knows its place.
    pub(super) fn settle(&mut self, now: Instant) {
        if self.preemptor().is_some() {
            self.enter_pending_revoke(now, RevokeCause::PREEMPTED);
        }
        // 6.3.4.4.7: the pre-emptor has the front, with or without queueing, and beyond the depth.
        let reserved = usize::from(self.preemptor().is_some());
        let mut index = 0_usize;
        self.queue.retain(|entry| {
            let Some(member) = self.members.get(&entry.participant) else { return false };
            let refusal =
                index.checked_sub(reserved).and_then(|ahead| no_room(&member.settings, ahead, &self.policy));
            if let Some(cause) = refusal {
                self.out.deny(entry.participant, cause);
                return false;
            }
            let info = entry.info(index);
            if can_queue(&member.settings, &self.policy) && entry.told.replace(info) != Some(info) {
                self.out.queue_position(entry.participant, info);
            }
            index += 1;
            true
        });
    }

    /// The head of the queue, if it pre-empts the talker.
    fn preemptor(&self) -> Option<&Entry> {
        let holder = self.grant()?.claim.rank;
        self.queue.entries().first().filter(|head| head.claim.rank.preempts(holder, &self.policy))
    }

    /// 6.3.4.3.2.
    pub(super) fn enter_idle(&mut self, now: Instant) {
        let timers = &self.policy.timers;
        let mut t7 = Repeat::default();
        t7.count(now, timers.t7, timers.c7);
        self.floor = Floor::Idle { t4: after(now, timers.t4), t7 };
        self.out.idle(Audience::All);
    }

    /// 6.3.4.4.2. Floor Granted goes first, since the talker waits for it.
    pub(super) fn enter_taken(
        &mut self,
        now: Instant,
        holder: ParticipantId,
        claim: Claim,
        queued: Option<Instant>,
    ) {
        self.leave_sends_media(holder);
        let Some(member) = self.members.get_mut(&holder) else { return };
        member.has_talked = true;
        member.tail_until = None;
        let timers = &self.policy.timers;
        let mut grant = Grant {
            holder,
            user: member.settings.user.clone(),
            claim,
            since: now,
            voice_from: now,
            // Nothing is known of a client that has sent nothing, so the server picks, as in Release 19.
            ssrc: member.expected_ssrc().unwrap_or_else(|| pick_ssrc(self.out.ssrc, holder)),
            has_sent_media: false,
            t1: after(now, timers.t1),
            t2: None,
            t20: Repeat::default(),
            revoke: None,
        };
        // A queued client has stopped repeating its request, so the server repeats the grant.
        if queued.is_some() {
            grant.t20.count(now, timers.t20, timers.c20);
        }
        self.out.granted(&grant, grant.seconds_left(now, timers));
        self.out.taken(Audience::AllBut(holder), &grant);
        let waited = queued.map(|since| now.saturating_duration_since(since));
        self.out.event(Event::Granted { participant: holder, priority: claim.rank.priority, waited });
        self.floor = Floor::Taken(grant);
    }

    /// 6.3.4.5.2. A revoke that is under way keeps its cause and its T3.
    pub(super) fn enter_pending_revoke(&mut self, now: Instant, cause: RevokeCause) {
        let Floor::Taken(grant @ Grant { revoke: None, .. }) = &mut self.floor else { return };
        let timers = &self.policy.timers;
        (grant.t1, grant.t2, grant.t20) = (None, None, Repeat::default());
        grant.revoke = Some(PendingRevoke {
            cause,
            t3: after(now, timers.t3),
            t8: after(now, timers.t8),
            deferred: None,
        });
        self.out.revoke(grant.holder, cause);
        if timers.t3.is_zero() {
            self.end_grant(now);
        }
    }

    /// Takes the floor back, and hands it to the head of the queue with no Floor Idle between (6.3.4.3.2).
    pub(super) fn end_grant(&mut self, now: Instant) {
        let Floor::Taken(grant) = &self.floor else { return };
        if grant.revoke.is_some_and(|revoke| revoke.cause == RevokeCause::TOO_LONG)
            && let Some(member) = self.members.get_mut(&grant.holder)
        {
            member.talked_too_long = Some(now);
        }
        let (former, deferred) = (grant.holder, grant.revoke.and_then(|revoke| revoke.deferred));
        if let Some(head) = self.queue.pop_head() {
            self.enter_taken(now, head.participant, head.claim, Some(head.since));
            self.settle(now);
        } else {
            self.enter_idle(now);
            self.out.event(Event::Idle);
        }
        if let Some((claim, member)) = deferred.zip(self.members.get(&former)) {
            self.request(now, former, claim.reassessed(&member.settings, &self.policy));
        }
    }

    /// Repeats to the holder what it was last told.
    pub(super) fn remind_holder(&mut self, now: Instant) {
        let Floor::Taken(grant) = &self.floor else { return };
        match grant.revoke {
            Some(revoke) => self.out.repeat_revoke(grant.holder, revoke.cause),
            None => self.out.granted(grant, grant.seconds_left(now, &self.policy.timers)),
        }
    }

    /// Tells one listener the state of the floor.
    pub(super) fn announce_to(&mut self, participant: ParticipantId) {
        match &self.floor {
            Floor::Idle { .. } => self.out.idle(Audience::One(participant)),
            Floor::Taken(grant) => self.out.taken(Audience::One(participant), grant),
            Floor::Releasing => {}
        }
    }
}

fn can_queue(participant: &Participant, policy: &Policy) -> bool {
    participant.queueing && policy.queue_depth > 0
}

/// Why a participant cannot wait behind `ahead` others.
fn no_room(participant: &Participant, ahead: usize, policy: &Policy) -> Option<DenyCause> {
    if can_queue(participant, policy) {
        (ahead >= policy.queue_depth.into()).then_some(DenyCause::QUEUE_FULL)
    } else {
        Some(DenyCause::ANOTHER_HAS_PERMISSION)
    }
}

/// Differs from the server's own SSRC and between participants.
#[expect(clippy::cast_possible_truncation, reason = "any 32 bits will do")]
fn pick_ssrc(server: u32, participant: ParticipantId) -> u32 {
    server.wrapping_add(1).wrapping_add(participant.0 as u32)
}
