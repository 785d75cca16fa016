//! The floor of a temporary group (6.3.4.8, 6.3.5.10), whose constituent calls may have talkers already.

use std::cmp::Reverse;
use std::time::{Duration, Instant};

use mcptt_wire::mcpt::{FloorIndicator, Kind, Message, RevokeCause};

use super::{Call, Floor, Refused};
use crate::request::{Request, Requester};
use crate::{Event, Mode, ParticipantId};

/// How many talkers may be reported while the call is initialising. Any further one is revoked at once.
const MAX_REPORTED: usize = 1024;

/// A user who had the floor of a constituent call.
#[derive(Debug, Clone, Hash)]
pub(super) struct Reported {
    request: Request,
    /// The user was overriding another, in dual floor.
    is_override: bool,
}

impl Call {
    /// Whether the call is in "G: Floor Initialising", where it queues requests and grants none.
    pub fn is_initialising(&self) -> bool {
        matches!(self.floor, Floor::Initialising(_))
    }

    /// Takes a Floor Request that has come through call control, from a user who talks in a constituent call.
    ///
    /// While the call is initialising the request is stored. Later the user takes the place of a talker of lower rank at
    /// once, or else gets Floor Revoke 4. Report a constituent's talkers before its leg brings any message.
    pub fn report_talker(
        &mut self,
        now: Instant,
        from: ParticipantId,
        request: &Message,
    ) -> Result<(), Refused> {
        let member = self.members.get(&from).ok_or(Refused::NoSuchParticipant)?;
        if request.kind != Kind::Request {
            return Err(Refused::NoProcedure);
        }
        let is_override = request.indicates(FloorIndicator::DUAL_FLOOR);
        let request = Request::explicit(from, request, &member.settings, &self.policy);
        self.queue.remove(|queued| queued.from.is(&request.from));
        self.forget_reported(|talker| talker.is(&request.from));
        match &mut self.floor {
            Floor::Initialising(reported) if reported.len() < MAX_REPORTED => {
                reported.push(Reported { request, is_override });
            }
            _ => self.admit_talker(now, request),
        }
        self.settle(now);
        Ok(())
    }

    /// Every invited group has answered (6.3.4.8.4). The highest ranks among the reported talkers and the implicit
    /// requests get the floor, and the other talkers Floor Revoke 4.
    pub fn finish_initialising(&mut self, now: Instant) -> Result<(), Refused> {
        let Floor::Initialising(reported) = &mut self.floor else { return Err(Refused::NoProcedure) };
        let mut talkers = std::mem::take(reported);
        self.floor = Floor::Taken(Vec::new());
        // An overrider comes last, since it needs a holder to talk over.
        let is_dual = self.policy.mode == Mode::Dual;
        talkers.sort_by_key(|talker| (talker.is_override && is_dual, Reverse(talker.request.claim.rank)));
        let best_talker = talkers.iter().map(|talker| talker.request.claim.rank).max();
        let mut implicit = self.implicit_requests(now).into_iter().peekable();
        let originator =
            implicit.next_if(|it| self.may_originate(now, it) && Some(it.claim.rank) > best_talker);
        if let Some(request) = originator {
            self.queue.remove(|queued| queued.from.is(&request.from));
            self.enter_taken(now, request, None);
        }
        for Reported { request, .. } in talkers {
            self.admit_talker(now, request);
        }
        // The queue has waited longer than the other implicit requests.
        self.settle(now);
        implicit.for_each(|request| self.request_on_joining(now, request.from.participant));
        Ok(())
    }

    pub(super) fn is_reported(&self, user: &Requester) -> bool {
        matches!(&self.floor, Floor::Initialising(reported) if reported.iter().any(|it| it.request.from.is(user)))
    }

    pub(super) fn forget_reported(&mut self, is_meant: impl Fn(&Requester) -> bool) {
        if let Floor::Initialising(reported) = &mut self.floor {
            reported.retain(|talker| !is_meant(&talker.request.from));
        }
    }

    /// The user talks already, so there is no grace for anyone: its listeners would hear two talkers meanwhile.
    fn admit_talker(&mut self, now: Instant, mut request: Request) {
        if let Some(index) = self.grant_of(&request.from) {
            return self.remind_holder(now, index);
        }
        let Some(member) = self.members.get(&request.from.participant) else { return };
        request.reassess(&member.settings, &self.policy);
        let may_talk = self.may_talk(&member.settings) && request.can_be_announced();
        while may_talk && !self.has_room_for(request.claim) {
            let grants = self.floor.grants().iter().map(|grant| grant.request.claim.rank).enumerate();
            // During an override the user has room only if it outranks both talkers.
            let is_dual = self.floor.grants().len() > self.policy.places();
            let outranks_all = grants.clone().all(|(_, rank)| rank < request.claim.rank);
            let lowest = grants.min_by_key(|(_, rank)| *rank);
            let Some((index, _)) =
                lowest.filter(|(_, rank)| *rank < request.claim.rank && (outranks_all || !is_dual))
            else {
                break;
            };
            self.enter_pending_revoke(now, index, RevokeCause::PREEMPTED, Duration::ZERO);
        }
        if may_talk && self.has_room_for(request.claim) {
            return self.enter_taken(now, request, None);
        }
        let cause = if may_talk { RevokeCause::PREEMPTED } else { RevokeCause::NO_PERMISSION };
        self.expect_tail(request.from.participant, now);
        self.out.revoke(&request.from, cause, false);
        self.out.event(Event::Revoked { who: (&request).into(), cause });
    }
}
