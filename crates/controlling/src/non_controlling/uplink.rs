//! From the clients to the controlling function (6.5.4, 6.5.5), and their joining and leaving.

use std::time::Instant;

use mcptt_wire::mcpt::{DenyCause, Field, FloorIndicator, Kind, Message, Purpose, RevokeCause, Source};

use super::{CAPACITY, Ending, NonControlling, Talker, Waiting};
use crate::call::{Outcome, pick_ssrc};
use crate::member::Member;
use crate::rank::Claim;
use crate::request::{Request, Requester};
use crate::timer::{TAIL, after};
use crate::{Audience, CallKind, Event, Participant, ParticipantId, Refused};

impl NonControlling {
    /// Acts on a floor message from a client.
    pub fn handle_message(
        &mut self,
        now: Instant,
        from: ParticipantId,
        message: &Message,
    ) -> Result<(), Refused> {
        let client = self.clients.get_mut(from).ok_or(Refused::NoSuchParticipant)?;
        let user = Requester::of(from, message);
        let is_dispatcher = client.member.settings.dispatcher;
        match message.kind {
            Kind::Request => {
                client.revoked_until = None;
                let request = Request::explicit(from, message, &client.member.settings, &self.policy);
                self.request(now, request, false);
            }
            Kind::Release => self.release(now, &user, message),
            Kind::QueuePositionRequest => self.pass_up(&user, message.clone()),
            Kind::Ack => {
                // An early client's Floor Ack does not say what it is for.
                let meant = message.acknowledged().map_or(u16::MAX, |subtype| 1 << (subtype & 0xf));
                if client.awaited_acks & meant != 0 {
                    let subtype =
                        (client.awaited_acks & meant).trailing_zeros().try_into().unwrap_or_default();
                    // The users of one leg share the bit, and each may have yet to answer.
                    client.awaited_acks &= if user.track.is_some() { u16::MAX } else { !meant };
                    let ack = Message::new(Kind::Ack, message.ssrc)
                        .with(Field::Source(Source::PARTICIPANT))
                        .with(Field::MessageType { subtype, ack_bit: false });
                    self.pass_up(&user, if message.acknowledged().is_some() { message.clone() } else { ack });
                }
            }
            Kind::UnicastMediaFlowControl => {
                let resumes = message.resumes_media().filter(|_| user.track.is_none());
                if let Some(resumes) = resumes
                    && std::mem::replace(&mut client.member.is_paused, !resumes) == resumes
                {
                    self.out.event(Event::MediaFlow { participant: from, resumes });
                }
                self.acknowledge(from, message);
                resumes.ok_or(Refused::NoProcedure)?;
            }
            // The controlling function knows only the leg, so the client's rights are checked here.
            Kind::QueuedFloorRequests | Kind::RevokeRequest if is_dispatcher => {
                self.pass_up(&user, message.clone());
            }
            Kind::QueuedFloorRequests => {
                self.acknowledge(from, message);
                if message.purpose() != Some(Purpose::CANCEL_REQUEST) {
                    return Err(Refused::NoProcedure);
                }
                let result = Field::QueuedRequestsResult(Outcome::NotAuthorised as u16);
                self.out.queued_requests(&user, Purpose::CANCEL_RESULT, [result]);
            }
            Kind::RevokeRequest => return Err(Refused::NotAuthorised),
            _ => return Err(Refused::NoProcedure),
        }
        self.settle(now);
        Ok(())
    }

    /// Adds a client, and tells it the state of the floor.
    pub fn join(&mut self, now: Instant, id: ParticipantId, participant: Participant) -> Result<(), Refused> {
        if self.clients.get(id).is_some() {
            return Err(Refused::AlreadyJoined);
        }
        let claim = Claim::of_late_joiner(&participant, &self.policy);
        let request = participant.implicit_request.then(|| Request::implicit(id, claim, &participant));
        self.clients.insert(id, Member::new(participant));
        self.announce(Some(&id.into()));
        if let Some(request) = request {
            self.request(now, request, true);
        }
        self.settle(now);
        Ok(())
    }

    /// Replaces a client's settings. If the rank or the name in a waiting request changes, the controlling function is asked again.
    ///
    /// An implicit request counts only together with an upgrade of the urgency.
    pub fn update(
        &mut self,
        now: Instant,
        id: ParticipantId,
        participant: Participant,
    ) -> Result<(), Refused> {
        let client = self.clients.get_mut(id).ok_or(Refused::NoSuchParticipant)?;
        let before = std::mem::replace(&mut client.member.settings, participant);
        let participant = client.member.settings.clone();
        if !self.may_talk(&participant) {
            for request in self.withdraw(now, id) {
                self.out.deny(&request, DenyCause::RECEIVE_ONLY);
            }
        }
        let mut changed = Vec::new();
        for Waiting { request, .. } in
            self.passive_queue.iter_mut().filter(|it| it.request.from.participant == id)
        {
            let before = (request.claim.rank, request.identity.clone());
            request.reassess(&participant, &self.policy);
            changed
                .extend((before != (request.claim.rank, request.identity.clone())).then(|| request.clone()));
        }
        for request in changed {
            self.request(now, request, true);
        }
        for Talker { identity, permission, .. } in &mut self.talkers {
            if let Some(permission) = permission.as_mut().filter(|it| it.request.from.participant == id) {
                permission.request.reassess(&participant, &self.policy);
                self.owes_announcement |= *identity != permission.request.identity;
                identity.clone_from(&permission.request.identity);
            }
        }
        let is_talking = self.talker_of(&id.into()).is_some();
        if participant.urgency > before.urgency && (participant.implicit_request || is_talking) {
            self.request(
                now,
                Request::implicit(id, Claim::implicit(&participant, &self.policy), &participant),
                true,
            );
        }
        self.settle(now);
        Ok(())
    }

    /// Removes a client, and releases the floor or the requests that it has. It is sent nothing more.
    pub fn leave(&mut self, now: Instant, id: ParticipantId) -> Result<(), Refused> {
        self.clients.get(id).ok_or(Refused::NoSuchParticipant)?;
        self.withdraw(now, id);
        self.clients.remove(id);
        self.out.transmits.retain(|transmit| transmit.to != Audience::One(id));
        self.settle(now);
        Ok(())
    }

    /// A Floor Request for each talker that the controlling function has not confirmed.
    pub(super) fn talkers_requests(&self) -> Vec<Message> {
        let unconfirmed = self.talkers.iter().filter(|talker| talker.is_unconfirmed());
        let request =
            |talker: &Talker| self.request_message(&talker.permission.as_ref()?.request, talker.is_override);
        unconfirmed.filter_map(request).collect()
    }

    pub(super) fn repeated_requests(&self) -> Vec<Message> {
        let repeated = self.passive_queue.iter().filter(|waiting| waiting.is_repeated);
        repeated.filter_map(|waiting| self.request_message(&waiting.request, false)).collect()
    }

    /// The controlling function knows only the leg, so the request has the client's name and its effective rank.
    pub(super) fn request_message(&self, request: &Request, is_override: bool) -> Option<Message> {
        let Request { from, claim, identity, .. } = request;
        let track = self.clients.track_up(from)?;
        let mut indicator = claim.rank.urgency.indicator();
        indicator.set(FloorIndicator::QUEUEING, track.queueing);
        indicator.set(FloorIndicator::DUAL_FLOOR, is_override);
        let mut message = Message::new(Kind::Request, self.ssrc_of(request))
            .with(Field::FloorPriority(claim.rank.priority))
            .with(Field::UserId(identity.public_name().into()))
            .with(Field::TrackInfo(track))
            .with(Field::FloorIndicator(indicator));
        message.fields.extend(identity.alias.as_ref().map(|alias| Field::FunctionalAlias(alias.to_string())));
        Some(message.with(Field::Location(identity.location)))
    }

    pub(super) fn send_release(&mut self, request: &Request) {
        self.pass_up(&request.from, Message::new(Kind::Release, self.ssrc_of(request)));
    }

    /// The best guess at the SSRC of the voice that follows a request.
    pub(super) fn ssrc_of(&self, request: &Request) -> u32 {
        let client = self.clients.get(request.from.participant);
        client
            .and_then(|client| client.member.expected_ssrc(request))
            .unwrap_or_else(|| pick_ssrc(self.out.ssrc, request.from.participant))
    }

    fn request(&mut self, now: Instant, request: Request, is_repeated: bool) {
        let Some(client) = self.clients.get(request.from.participant) else { return };
        let Some(message) = self.request_message(&request, false) else { return };
        let earlier = self.passive_queue.iter().position(|waiting| waiting.request.from.is(&request.from));
        let refusal = if !self.may_talk(&client.member.settings) {
            Some(DenyCause::RECEIVE_ONLY)
        } else if !request.can_be_announced() || message.encode().is_err() {
            Some(DenyCause::INTERNAL_ERROR)
        } else {
            (earlier.is_none() && self.passive_queue.len() >= CAPACITY).then_some(DenyCause::QUEUE_FULL)
        };
        if let Some(cause) = refusal {
            return self.out.deny(&request, cause);
        }
        self.uplink.push_back(message);
        // A pre-emptor that cannot queue has no answer until T3 is over.
        let forget_at = after(now, self.policy.timers.t3.saturating_add(self.policy.timers.t1));
        match earlier.map(|index| &mut self.passive_queue[index]) {
            Some(waiting) => {
                waiting.request = request;
                waiting.forget_at = forget_at;
                waiting.is_repeated |= is_repeated;
            }
            None => self.passive_queue.push(Waiting {
                request,
                since: now,
                is_repeated,
                forget_at,
                is_queued: false,
            }),
        }
    }

    fn release(&mut self, now: Instant, user: &Requester, message: &Message) {
        let was_waiting = self.take_waiting(user).is_some();
        let talker = self.talker_of(user);
        let was_revoked =
            self.clients.get_mut(user.participant).is_some_and(|it| it.revoked_until.take().is_some());
        // 6.5.5.3.6: this function has revoked the client, and the controlling function knows nothing of it.
        if was_revoked && !was_waiting && talker.is_none() {
            self.acknowledge(user.participant, message);
            return self.announce(Some(user));
        }
        self.pass_up(user, message.clone());
        let Some(permission) = talker.and_then(|index| self.talkers[index].permission.as_mut()) else {
            return;
        };
        permission.ending = Some(Ending { revoke: None, at: after(now, TAIL) });
        // The controlling function has announced no such talker, so it will not announce its end.
        if std::mem::take(&mut permission.is_unconfirmed) {
            self.end_talkers(now, |talker| talker.user().is_some_and(|it| it.is(user)));
            self.owes_announcement = true;
        }
    }

    /// Ends a client's bursts with Floor Revoke 3 and withdraws its requests, which are returned.
    fn withdraw(&mut self, now: Instant, id: ParticipantId) -> Vec<Request> {
        let is_its = |talker: &Talker| talker.user().is_some_and(|user| user.participant == id);
        let mut talking = Vec::new();
        for permission in
            self.talkers.iter_mut().filter(|it| is_its(it)).filter_map(|it| it.permission.as_mut())
        {
            self.owes_announcement |= std::mem::take(&mut permission.is_unconfirmed);
            talking.push(permission.request.clone());
        }
        self.end_talkers(now, is_its);
        let waiting = self.passive_queue.extract_if(.., |waiting| waiting.request.from.participant == id);
        let waiting: Vec<_> = waiting.map(|waiting| waiting.request).collect();
        for request in &talking {
            self.revoke(request, RevokeCause::NO_PERMISSION);
        }
        for request in talking.iter().chain(&waiting) {
            self.send_release(request);
        }
        waiting
    }

    /// A message whose Track Info has no room for one more reference is dropped.
    fn pass_up(&mut self, user: &Requester, mut message: Message) {
        let Some(track) = self.clients.track_up(user) else { return };
        message.fields.retain(|field| !matches!(field, Field::TrackInfo(_)));
        message.fields.push(Field::TrackInfo(track));
        message.early_ids = false;
        self.uplink.extend(message.encode().is_ok().then_some(message));
    }

    fn acknowledge(&mut self, to: ParticipantId, message: &Message) {
        let ack_bit = self.clients.get(to).is_some_and(|client| client.member.settings.ack_bit);
        if let Some(ack) = message.ack(Source::NON_CONTROLLING, self.out.ssrc, ack_bit) {
            self.out.send(Audience::One(to), ack);
        }
    }

    fn may_talk(&self, participant: &Participant) -> bool {
        !participant.receive_only && (self.out.kind == CallKind::Open || participant.initiator)
    }
}
