//! The general machine's decisions (6.3.4): who gets the floor, who waits, and who must make way.
//!
//! One set of rules serves every mode. The floor has places, and a request takes a free one, or in dual
//! floor overrides. Otherwise it waits, and for each pre-emptor that waits one talker is being revoked.

use std::collections::BTreeSet;
use std::time::Instant;

use mcptt_wire::mcpt::{DenyCause, RevokeCause};

use super::{Call, Floor};
use crate::rank::Claim;
use crate::request::{Request, Requester};
use crate::timer::after;
use crate::{CallKind, Event, Mode, Participant, Policy, Urgency};

impl Call {
    /// Decides a request, explicit or implicit (6.3.4.3.3, 6.3.4.4.7, 6.3.4.4.7a, 6.3.4.4.8, 6.3.5.4.4).
    pub(super) fn request(&mut self, now: Instant, mut request: Request) {
        if let Some(index) = self.grant_of(&request.from) {
            let grant = &mut self.floor.grants_mut()[index];
            if grant.revoke.is_none() {
                grant.request.claim = grant.request.claim.or_higher(request.claim);
            }
            self.remind_holder(now, index);
            return self.settle(now);
        }
        // A non-controlling function repeats its talker's request until the floor is decided.
        if self.is_reported(&request.from) {
            return;
        }
        match self.refusal(now, &request) {
            Some(DenyCause::QUEUE_FULL) if self.displace_extra_request(&request.from) => {}
            Some(cause) => return self.out.deny(&request, cause),
            None => {}
        }
        let earlier = self.queue.index_of(&request.from);
        if earlier.is_none() && self.has_room_for(request.claim) {
            self.enter_taken(now, request, None);
            return self.settle(now);
        }
        // A talker is being revoked for this request, so a repeat that asks for less does not lower the request.
        if let Some(index) = earlier.filter(|index| *index < self.preemptors()) {
            request.claim = self.queue.entries()[index].request.claim.or_higher(request.claim);
        }
        let from = request.from.clone();
        let who = (&request).into();
        let priority = request.claim.rank.priority;
        self.queue.enter(now, request);
        self.settle(now);
        if let (None, Some(index)) = (earlier, self.queue.index_of(&from)) {
            self.out.event(Event::Queued { who, priority, position: index + 1 });
        }
    }

    /// Why the request can neither be granted nor wait, if that is so.
    pub(super) fn refusal(&self, now: Instant, request: &Request) -> Option<DenyCause> {
        let Request { from, claim, .. } = request;
        let policy = &self.policy;
        let member = self.members.get(&from.participant)?;
        if !self.may_talk(&member.settings) {
            return Some(DenyCause::RECEIVE_ONLY);
        }
        if !request.can_be_announced() {
            return Some(DenyCause::INTERNAL_ERROR);
        }
        // Whether a queued request may stay is for `settle` to say, which also removes it.
        if self.queue.index_of(from).is_some() {
            return None;
        }
        if member.must_wait(now, from, policy.timers.t9) {
            return Some(DenyCause::RETRY_AFTER);
        }
        if self.has_room_for(*claim) {
            let is_vital =
                claim.rank.urgency > Urgency::Normal || claim.rank.priority >= policy.preempt_priority;
            if self.is_exhausted && !is_vital {
                return Some(DenyCause::NO_RESOURCES);
            }
            return self.is_alone(from).then_some(DenyCause::ONLY_ONE_PARTICIPANT);
        }
        let ahead = self.queue.place_for(claim.rank);
        if self.count_preemptors(self.claims().take(ahead).chain([*claim])) > ahead {
            return None;
        }
        no_room(from, &member.settings, self.queue.entries().len() - self.preemptors(), policy)
    }

    /// Any client can pass for many users by Track Info. So unless it is a known non-controlling function, a leg with
    /// several places in a full queue gives up its last to a leg that has none.
    fn displace_extra_request(&mut self, newcomer: &Requester) -> bool {
        let mut waiting = BTreeSet::new();
        let is_single_user =
            |leg| self.members.get(&leg).is_some_and(|member| !member.settings.non_controlling);
        let requesters = self.queue.entries().iter().map(|entry| &entry.request.from);
        let further =
            requesters.filter(|from| !waiting.insert(from.participant) && is_single_user(from.participant));
        let Some(last) = further.last().cloned().filter(|_| !waiting.contains(&newcomer.participant)) else {
            return false;
        };
        self.deny_queued(|request| request.from.is(&last), DenyCause::QUEUE_FULL)
    }

    pub(super) fn may_talk(&self, participant: &Participant) -> bool {
        !participant.receive_only && (self.out.kind == CallKind::Open || participant.initiator)
    }

    /// Behind a non-controlling function there may be others to listen.
    pub(super) fn is_alone(&self, requester: &Requester) -> bool {
        self.members.len() == 1 && requester.track.is_none()
    }

    /// Brings the floor and the queue into line after any change to either, or to anyone's rights.
    ///
    /// Afterwards no waiting request has room on the floor, each pre-emptor has a revoke under way, everyone
    /// in the queue may be there, and everyone knows where things stand.
    pub(super) fn settle(&mut self, now: Instant) {
        loop {
            if self.claims().next().is_some_and(|head| self.has_room_for(head))
                && let Some(head) = self.queue.pop_next()
            {
                self.enter_taken(now, head.request, Some(head.since));
            } else if let Some(victim) = self.next_victim() {
                self.enter_pending_revoke(now, victim, RevokeCause::PREEMPTED, self.policy.grace());
            } else {
                break;
            }
        }
        if matches!(&self.floor, Floor::Taken(grants) if grants.is_empty()) {
            self.enter_idle(now);
            self.out.event(Event::Idle);
        }
        self.announce_if_owed();
        self.review_queue(now);
        self.hold_revokes_to_deadlines();
    }

    /// A revoked talker that has been upgraded meanwhile takes its place back. The pre-emptor then needs the place of
    /// another talker, who gets only the grace that is left.
    fn hold_revokes_to_deadlines(&mut self) {
        let mut dues: Vec<_> = self.queue.entries().iter().map_while(|entry| entry.due).collect();
        let revokes =
            self.floor.grants_mut().iter_mut().filter_map(|grant| grant.revoke.as_mut()?.t3.as_mut());
        let mut t3s: Vec<_> = revokes.collect();
        dues.sort_unstable();
        t3s.sort_unstable();
        t3s.into_iter().zip(dues).for_each(|(t3, due)| *t3 = due.min(*t3));
    }

    /// Whether a request can be granted without anyone stopping.
    pub(super) fn has_room_for(&self, claim: Claim) -> bool {
        match self.floor.grants() {
            _ if self.is_initialising() => false,
            [holder] if self.policy.mode == Mode::Dual => claim.preempts(holder.request.claim, &self.policy),
            grants => grants.len() < self.policy.places(),
        }
    }

    /// The talker who must be revoked next: the lowest in rank, and among equals the longest talking.
    fn next_victim(&self) -> Option<usize> {
        let talking = self.floor.grants().iter().enumerate().filter(|(_, grant)| grant.revoke.is_none());
        let revoking = self.floor.grants().len() - talking.clone().count();
        let lowest = talking.min_by_key(|(_, grant)| grant.request.claim.rank);
        lowest.map(|(index, _)| index).filter(|_| revoking < self.preemptors())
    }

    /// How many requests at the head of the queue pre-empt a talker each.
    fn preemptors(&self) -> usize {
        self.count_preemptors(self.claims())
    }

    /// The first claim is set against the lowest talker, the second against the next. During an override only the
    /// higher talker counts, since that talker would be left holding the floor.
    fn count_preemptors(&self, claims: impl Iterator<Item = Claim>) -> usize {
        let mut talkers: Vec<_> = self.floor.grants().iter().map(|grant| grant.request.claim).collect();
        talkers.sort_by_key(|talker| talker.rank);
        let contested = &talkers[talkers.len().saturating_sub(self.policy.places())..];
        claims.zip(contested).take_while(|(claim, talker)| claim.preempts(**talker, &self.policy)).count()
    }

    fn claims(&self) -> impl Iterator<Item = Claim> {
        self.queue.entries().iter().map(|entry| entry.request.claim)
    }

    /// Denies the queued requests that may not wait, and tells the others their new positions.
    fn review_queue(&mut self, now: Instant) {
        // 6.3.4.4.7: a pre-emptor has the front, with or without queueing, and beyond the depth.
        let reserved = self.preemptors();
        let mut index = 0_usize;
        self.queue.retain(|entry| {
            let from = &entry.request.from;
            let Some(member) = self.members.get(&from.participant) else { return false };
            let refusal = index
                .checked_sub(reserved)
                .and_then(|ahead| no_room(from, &member.settings, ahead, &self.policy));
            if let Some(cause) = refusal {
                self.out.deny(&entry.request, cause);
                return false;
            }
            entry.due = entry.due.or(after(now, self.policy.grace())).filter(|_| index < reserved);
            let info = entry.info(index);
            if from.can_queue(&member.settings, &self.policy) && entry.told.replace(info) != Some(info) {
                self.out.queue_position(from, info);
            }
            index += 1;
            true
        });
    }
}

/// Why a requester cannot wait behind `ahead` others.
fn no_room(
    requester: &Requester,
    settings: &Participant,
    ahead: usize,
    policy: &Policy,
) -> Option<DenyCause> {
    if requester.can_queue(settings, policy) {
        (ahead >= policy.depth()).then_some(DenyCause::QUEUE_FULL)
    } else {
        Some(DenyCause::ANOTHER_HAS_PERMISSION)
    }
}
