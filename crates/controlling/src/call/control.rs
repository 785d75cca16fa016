//! What call control and operators do to a call: joins, leaves, new settings, and interventions.

use std::cmp::Reverse;
use std::time::Instant;

use mcptt_wire::mcpt::{DenyCause, RevokeCause};

use super::{Call, Floor, Refused, indicator};
use crate::member::Member;
use crate::rank::Claim;
use crate::timer::after;
use crate::{Audience, Participant, ParticipantId, Policy, Urgency};

impl Call {
    /// 6.3.4.2.2. The best implicit request gets the floor, and the others count as joining after it.
    pub(super) fn start(&mut self, now: Instant) {
        let mut requests: Vec<_> = (self.members.iter())
            .filter(|(_, member)| member.settings.implicit_request)
            .map(|(id, member)| {
                (member.settings.receive_only, Claim::implicit(&member.settings, &self.policy), *id)
            })
            .collect();
        requests.sort_by_key(|(receive_only, claim, _)| (*receive_only, Reverse(claim.rank)));
        let mut requests = requests.into_iter().peekable();
        match requests.next_if(|(receive_only, ..)| !receive_only) {
            Some((_, claim, originator)) => self.enter_taken(now, originator, claim, None),
            None => self.enter_idle(now),
        }
        requests.for_each(|(.., participant)| self.request_on_joining(now, participant));
    }

    /// Adds a participant, and tells it the state of the floor (6.3.5.2.2).
    pub fn join(&mut self, now: Instant, id: ParticipantId, participant: Participant) -> Result<(), Refused> {
        if matches!(self.floor, Floor::Releasing) {
            return Err(Refused::Released);
        }
        if self.members.contains_key(&id) {
            return Err(Refused::AlreadyJoined);
        }
        let (asks, claim) = (participant.implicit_request, Claim::implicit(&participant, &self.policy));
        self.members.insert(id, Member::new(participant));
        let is_originator = std::mem::take(&mut self.awaits_originator);
        let may_talk = match self.refusal(now, id, claim) {
            // The originator is alone only because the others are still being invited.
            Some(cause) => is_originator && cause == DenyCause::ONLY_ONE_PARTICIPANT,
            None => self.grant().is_none(),
        };
        if asks && may_talk {
            self.enter_taken(now, id, claim, None);
            return Ok(());
        }
        self.announce_to(id);
        if asks {
            self.request_on_joining(now, id);
        }
        Ok(())
    }

    /// An implicit request that does not get the floor at once. Its sender knows the state of the floor.
    fn request_on_joining(&mut self, now: Instant, id: ParticipantId) {
        let Some(member) = self.members.get(&id) else { return };
        let claim = Claim::of_late_joiner(&member.settings, &self.policy);
        // To a joiner without queueing, Floor Taken is the whole answer.
        if self.refusal(now, id, claim) != Some(DenyCause::ANOTHER_HAS_PERMISSION) {
            self.request(now, id, claim);
        }
    }

    /// Replaces a participant's settings. It keeps the floor or its request, as far as the new ones allow.
    ///
    /// An implicit request counts only together with an upgrade of the urgency (6.3.5.3.9, 6.3.5.4.8).
    pub fn update(
        &mut self,
        now: Instant,
        id: ParticipantId,
        participant: Participant,
    ) -> Result<(), Refused> {
        let claim = Claim::implicit(&participant, &self.policy);
        let member = self.member_mut(id)?;
        let upgraded = participant.urgency > member.settings.urgency;
        let (asks, receive_only) = (participant.implicit_request, participant.receive_only);
        let new_ssrc = participant.ssrc.filter(|ssrc| member.settings.ssrc != Some(*ssrc));
        member.voice_ssrc = new_ssrc.or(member.voice_ssrc);
        let user = participant.user.clone();
        member.settings = participant;

        if receive_only {
            self.remove_request(id, DenyCause::RECEIVE_ONLY);
        }
        self.reassess();
        match &mut self.floor {
            Floor::Taken(grant) if grant.holder == id => {
                let ssrc = new_ssrc.unwrap_or(grant.ssrc);
                if (&user, ssrc) != (&grant.user, grant.ssrc) {
                    (grant.user, grant.ssrc) = (user, ssrc);
                    self.out.taken(Audience::AllBut(id), grant);
                }
                match &mut grant.revoke {
                    Some(revoke) if upgraded && asks => revoke.deferred = Some(claim),
                    None if receive_only => self.enter_pending_revoke(now, RevokeCause::NO_PERMISSION),
                    None if upgraded => self.request(now, id, claim),
                    _ => {}
                }
            }
            _ if upgraded && asks => self.request(now, id, claim),
            _ => {}
        }
        self.settle(now);
        Ok(())
    }

    /// Removes a participant, in any state (6.3.4.4.11, 6.3.5.8.2). It is sent nothing more.
    pub fn leave(&mut self, now: Instant, id: ParticipantId) -> Result<(), Refused> {
        self.leave_sends_media(id);
        self.members.remove(&id).ok_or(Refused::NoSuchParticipant)?;
        self.released.take_if(|(talker, _)| *talker == id);
        if self.is_holder(id) {
            self.end_grant(now);
        } else if self.queue.remove(id).is_some() {
            self.settle(now);
        }
        Ok(())
    }

    /// Changes the call's urgency and rules. A running timer keeps its deadline, but a changed T4 restarts.
    pub fn reconfigure(&mut self, now: Instant, urgency: Urgency, policy: Policy) {
        if let Floor::Idle { t4, .. } = &mut self.floor
            && policy.timers.t4 != self.policy.timers.t4
        {
            *t4 = after(now, policy.timers.t4);
        }
        self.policy = policy;
        self.out.indicator = indicator(urgency, &policy);
        self.reassess();
        self.settle(now);
    }

    /// Revokes the floor from `talker`, or from whoever holds it. A revoke that is under way goes on as it is.
    pub fn revoke(
        &mut self,
        now: Instant,
        talker: Option<ParticipantId>,
        cause: RevokeCause,
    ) -> Result<(), Refused> {
        if self.grant().is_none_or(|grant| talker.is_some_and(|talker| talker != grant.holder)) {
            return Err(Refused::NotTalking);
        }
        self.enter_pending_revoke(now, cause);
        Ok(())
    }

    /// Removes a queued request. Floor Deny tells the client, since every release understands it.
    pub fn dequeue(&mut self, now: Instant, id: ParticipantId) -> Result<(), Refused> {
        if !self.remove_request(id, DenyCause::OTHER) {
            return Err(Refused::NotQueued);
        }
        self.settle(now);
        Ok(())
    }

    fn remove_request(&mut self, id: ParticipantId, cause: DenyCause) -> bool {
        self.queue.remove(id).inspect(|_| self.out.deny(id, cause)).is_some()
    }

    /// Ranks the talker and the queue by today's rights and policy.
    fn reassess(&mut self) {
        let reassessed = |id, claim: Claim| {
            self.members.get(&id).map_or(claim, |member| claim.reassessed(&member.settings, &self.policy))
        };
        if let Floor::Taken(grant) = &mut self.floor {
            grant.claim = reassessed(grant.holder, grant.claim);
        }
        self.queue.reassess(|entry| reassessed(entry.participant, entry.claim));
    }
}
