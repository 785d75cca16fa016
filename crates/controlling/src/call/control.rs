//! What call control and operators do to a call: joins, leaves, new settings, and interventions.

use std::cmp::Reverse;
use std::time::{Duration, Instant};

use mcptt_wire::mcpt::{DenyCause, FloorIndicator, RevokeCause};

use super::{Call, Floor, Refused, indicator};
use crate::grant::Grant;
use crate::member::Member;
use crate::rank::Claim;
use crate::request::Request;
use crate::timer::after;
use crate::{CallKind, Mode, Participant, ParticipantId, Policy, Urgency};

impl Call {
    /// Leaves "Start-stop" (6.3.4.2.2). The best implicit request gets the floor; the others count as joining later.
    pub(super) fn start(&mut self, now: Instant) {
        let mut requests = self.implicit_requests(now).into_iter().peekable();
        match requests.next_if(|request| self.may_originate(now, request)) {
            Some(originator) => self.enter_taken(now, originator, None),
            None => self.enter_idle(now),
        }
        requests.for_each(|request| self.request_on_joining(now, request.from.participant));
    }

    /// Best first, and those that cannot be granted last.
    pub(super) fn implicit_requests(&self, now: Instant) -> Vec<Request> {
        let mut requests: Vec<_> = self.members.keys().filter_map(|id| self.implicit_request(*id)).collect();
        requests
            .sort_by_cached_key(|request| (!self.may_originate(now, request), Reverse(request.claim.rank)));
        requests
    }

    /// The request that a participant makes by joining, if it makes one.
    fn implicit_request(&self, id: ParticipantId) -> Option<Request> {
        let settings = &self.members.get(&id)?.settings;
        let asks = settings.implicit_request || self.out.kind == CallKind::Ambient && settings.initiator;
        asks.then(|| Request::implicit(id, Claim::implicit(settings, &self.policy), settings))
    }

    /// The originator may be alone, since the others are still being invited.
    pub(super) fn may_originate(&self, now: Instant, request: &Request) -> bool {
        self.refusal(now, request).is_none_or(|cause| cause == DenyCause::ONLY_ONE_PARTICIPANT)
    }

    /// Adds a participant, and tells it the state of the floor (6.3.5.2.2).
    pub fn join(&mut self, now: Instant, id: ParticipantId, participant: Participant) -> Result<(), Refused> {
        if matches!(self.floor, Floor::Releasing) {
            return Err(Refused::Released);
        }
        if self.members.contains_key(&id) {
            return Err(Refused::AlreadyJoined);
        }
        self.early_members += usize::from(participant.is_early());
        self.members.insert(id, Member::new(participant));
        let is_originator = std::mem::take(&mut self.awaits_originator) || self.out.kind == CallKind::Ambient;
        if self.is_initialising() {
            return Ok(());
        }
        let may_talk = |request: &Request| {
            self.floor.grants().is_empty()
                && if is_originator {
                    self.may_originate(now, request)
                } else {
                    self.refusal(now, request).is_none()
                }
        };
        match self.implicit_request(id) {
            Some(request) if may_talk(&request) => self.enter_taken(now, request, None),
            request => {
                self.announce_to(&id.into());
                if request.is_some() {
                    self.request_on_joining(now, id);
                }
            }
        }
        Ok(())
    }

    /// An implicit request that does not find the floor idle. Its sender knows the state of the floor.
    pub(super) fn request_on_joining(&mut self, now: Instant, id: ParticipantId) {
        let Some(Member { settings, .. }) = self.members.get(&id) else { return };
        let request = Request::implicit(id, Claim::of_late_joiner(settings, &self.policy), settings);
        // To a joiner without queueing, Floor Taken is the whole answer.
        if self.refusal(now, &request) != Some(DenyCause::ANOTHER_HAS_PERMISSION) {
            self.request(now, request);
        }
    }

    /// Replaces a participant's settings. Its grant or its request stays, as far as the new settings allow.
    ///
    /// An implicit request counts only together with an upgrade of the urgency (6.3.5.3.9, 6.3.5.4.8).
    pub fn update(
        &mut self,
        now: Instant,
        id: ParticipantId,
        participant: Participant,
    ) -> Result<(), Refused> {
        let request = Request::implicit(id, Claim::implicit(&participant, &self.policy), &participant);
        let asks = participant.implicit_request;
        let may_talk = self.may_talk(&participant);
        let is_early = participant.is_early();
        let member = self.member_mut(id)?;
        let new_ssrc = participant.ssrc.filter(|ssrc| member.settings.ssrc != Some(*ssrc));
        member.voice_ssrc = new_ssrc.or(member.voice_ssrc);
        let before = std::mem::replace(&mut member.settings, participant);
        let is_upgrade = member.settings.urgency > before.urgency;
        self.early_members = self.early_members + usize::from(is_early) - usize::from(before.is_early());

        let own = self.grant_of(&request.from);
        if let Some((index, ssrc)) = own.zip(new_ssrc) {
            self.owes_taken |= std::mem::replace(&mut self.floor.grants_mut()[index].ssrc, ssrc) != ssrc;
        }
        self.reassess();
        if !may_talk {
            self.mute(now, id);
        }
        match self.grant_of(&request.from).map(|index| &mut self.floor.grants_mut()[index]) {
            Some(grant @ Grant { revoke: Some(_), .. }) if is_upgrade && asks => {
                grant.deferred = Some(request);
            }
            Some(Grant { revoke: None, .. }) if is_upgrade => self.request(now, request),
            None if is_upgrade && asks => self.request(now, request),
            _ => {}
        }
        self.settle(now);
        Ok(())
    }

    /// Denies the requests and revokes the grants of a participant that may no longer talk.
    pub(super) fn mute(&mut self, now: Instant, id: ParticipantId) {
        self.deny_queued(|queued| queued.from.participant == id, DenyCause::RECEIVE_ONLY);
        self.revoke_each(now, |grant| grant.holder() == id, RevokeCause::NO_PERMISSION);
    }

    /// Removes a participant in any state, which stands for its "Releasing" (6.3.4.4.11, 6.3.5.8.2, 6.3.6.3.8). The
    /// participant is sent nothing more.
    pub fn leave(&mut self, now: Instant, id: ParticipantId) -> Result<(), Refused> {
        self.remove(now, id)?;
        self.settle(now);
        // In ambient listening, nothing would give the floor back to the participant who is listened to.
        if self.policy.revoke_lone_talker
            && self.out.kind != CallKind::Ambient
            && self.floor.grants().iter().all(|grant| self.is_alone(&grant.request.from))
        {
            self.revoke_each(now, |_| true, RevokeCause::ONLY_ONE_CLIENT);
            self.settle(now);
        }
        Ok(())
    }

    /// Removes participants that are out of reach. They may come back, so a talker who is left alone goes on.
    pub fn lose(&mut self, now: Instant, ids: impl IntoIterator<Item = ParticipantId>) {
        for id in ids {
            let _ = self.remove(now, id);
        }
        self.settle(now);
    }

    fn remove(&mut self, now: Instant, id: ParticipantId) -> Result<(), Refused> {
        self.leave_sends_media(id);
        let member = self.members.remove(&id).ok_or(Refused::NoSuchParticipant)?;
        self.early_members -= usize::from(member.settings.is_early());
        self.barred.remove(&id);
        self.released_bursts.retain(|(talker, _)| *talker != id);
        self.queue.remove(|request| request.from.participant == id);
        self.forget_reported(|talker| talker.participant == id);
        while let Some(index) = self.floor.grants().iter().position(|grant| grant.holder() == id) {
            self.end_grant(now, index);
        }
        Ok(())
    }

    /// Notes that a participant stopped its unicast voice before it joined this instance of the call.
    pub fn set_paused(&mut self, id: ParticipantId, is_paused: bool) -> Result<(), Refused> {
        self.member_mut(id).map(|member| member.is_paused = is_paused)
    }

    /// Changes the call's urgency and rules. A running timer keeps its deadline, but a changed T4 restarts.
    ///
    /// Talkers for whom the new mode has no place stop at once, lowest first, with Floor Revoke 6.
    pub fn reconfigure(&mut self, now: Instant, urgency: Urgency, policy: Policy) {
        if let Floor::Idle { t4, .. } = &mut self.floor
            && policy.timers.t4 != self.policy.timers.t4
        {
            *t4 = after(now, policy.timers.t4);
        }
        let is_new_mode = policy.mode != self.policy.mode;
        let is_dual = |call: &Self| call.floor.grants().iter().any(|grant| grant.is_override);
        // Surplus grants end under the old rules, which their listeners still go by.
        while self.floor.grants().len() > policy.places() + usize::from(!is_new_mode && is_dual(self)) {
            let grants = self.floor.grants().iter().enumerate();
            let lowest = grants.min_by_key(|(_, grant)| (grant.revoke.is_none(), grant.request.claim.rank));
            let index = lowest.map_or(0, |(index, _)| index);
            self.enter_pending_revoke(now, index, RevokeCause::NO_RESOURCES, Duration::ZERO);
        }
        if is_new_mode && is_dual(self) {
            self.end_override();
        }
        self.policy = policy;
        let is_temporary = self.out.indicator.contains(FloorIndicator::TEMPORARY_GROUP);
        self.out.indicator = indicator(self.out.kind, urgency, &policy, is_temporary);
        self.owes_taken |= is_new_mode;
        if policy.mode == Mode::CutIn {
            self.deny_queued(|_| true, DenyCause::ANOTHER_HAS_PERMISSION);
        }
        self.reassess();
        self.settle(now);
    }

    /// Tells a participant that was out of reach the state of the floor, and of its own request.
    pub fn remind(&mut self, now: Instant, id: ParticipantId) -> Result<(), Refused> {
        self.member_mut(id)?;
        let requester = id.into();
        if let Some(index) = self.grant_of(&requester) {
            self.remind_holder(now, index);
            return Ok(());
        }
        let told = self.queue.index_of(&requester).map(|index| self.queue.entries()[index].told);
        // A pre-emptor without a position still waits for its answer, and would take Floor Taken for that (6.2.4.4).
        if told != Some(None) {
            self.announce_to(&requester);
        }
        if let Some(Some(info)) = told {
            self.out.queue_position(&requester, info);
        }
        Ok(())
    }

    /// Says whether the host has no capacity for a further talker. While it has none, a request that would add a talker
    /// gets Floor Deny 6, unless the request is urgent or of a pre-emptive priority.
    pub fn set_exhausted(&mut self, is_exhausted: bool) {
        self.is_exhausted = is_exhausted;
    }

    /// Revokes the floor from `talker`, or from all who hold it. A revoke that is under way goes on as it is.
    pub fn revoke(
        &mut self,
        now: Instant,
        talker: Option<ParticipantId>,
        cause: RevokeCause,
    ) -> Result<(), Refused> {
        let found =
            self.revoke_each(now, |grant| talker.is_none_or(|talker| talker == grant.holder()), cause);
        self.settle(now);
        found.then_some(()).ok_or(Refused::NotTalking)
    }

    /// Removes a participant's queued requests. Floor Deny tells the client, since every release understands it.
    pub fn dequeue(&mut self, now: Instant, id: ParticipantId, cause: DenyCause) -> Result<(), Refused> {
        let found = self.deny_queued(|request| request.from.participant == id, cause);
        self.settle(now);
        found.then_some(()).ok_or(Refused::NotQueued)
    }

    /// Returns whether any talker was meant.
    pub(super) fn revoke_each(
        &mut self,
        now: Instant,
        is_meant: impl Fn(&Grant) -> bool,
        cause: RevokeCause,
    ) -> bool {
        let meant: Vec<_> = self
            .floor
            .grants()
            .iter()
            .filter(|grant| is_meant(grant))
            .map(|it| it.request.from.clone())
            .collect();
        for talker in &meant {
            if let Some(index) = self.grant_of(talker) {
                self.enter_pending_revoke(now, index, cause, self.policy.grace());
            }
        }
        !meant.is_empty()
    }

    /// Returns whether any request was meant.
    pub(super) fn deny_queued(&mut self, is_meant: impl Fn(&Request) -> bool, cause: DenyCause) -> bool {
        let removed = self.queue.remove(is_meant);
        for request in &removed {
            self.out.deny(request, cause);
        }
        !removed.is_empty()
    }

    /// Ranks and names the talkers and the queue by the current rights and policy.
    fn reassess(&mut self) {
        let reassess = |request: &mut Request| {
            if let Some(member) = self.members.get(&request.from.participant) {
                request.reassess(&member.settings, &self.policy);
            }
        };
        for Grant { request, .. } in self.floor.grants_mut() {
            let before = request.identity.clone();
            reassess(request);
            self.owes_taken |= request.identity != before;
        }
        self.queue.reassess(reassess);
    }
}
