//! The machine towards each participant (6.3.5): what its floor messages bring about.

use std::time::Instant;

use mcptt_wire::mcpt::{Kind, Message, QueueInfo, Source};

use super::{Call, Floor, Refused};
use crate::output::To;
use crate::request::{Request, Requester};
use crate::timer::Repeat;
use crate::{Audience, Event, ParticipantId};

/// When a packet is acted on, and when it arrived. An [`Instant`] stands for both.
///
/// An owner that serves floor messages before voice hands packets over out of order. Timers run from
/// `now`, and `arrival` decides who held the floor when a voice packet came.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Received {
    /// The present time.
    pub now: Instant,
    /// When the packet reached this host.
    pub arrival: Instant,
}

impl From<Instant> for Received {
    fn from(now: Instant) -> Self {
        Self { now, arrival: now }
    }
}

impl Call {
    /// Acts on a floor message from a participant. A message that asks for a Floor Ack gets it even if it is refused.
    pub fn handle_message(
        &mut self,
        time: impl Into<Received>,
        from: ParticipantId,
        message: &Message,
    ) -> Result<(), Refused> {
        let time @ Received { now, arrival } = time.into();
        let member = self.members.get_mut(&from).ok_or(Refused::NoSuchParticipant)?;
        let is_from_client =
            matches!(message.kind, Kind::Release | Kind::UnicastMediaFlowControl | Kind::QueuedFloorRequests);
        if is_from_client
            && let Some(ack) = message.ack(Source::CONTROLLING, self.out.ssrc, member.settings.ack_bit)
        {
            self.out.send(Audience::One(from), ack);
        }
        let requester = Requester::of(from, message);
        match message.kind {
            Kind::Request => {
                let request = Request::explicit(from, message, &member.settings, &self.policy);
                self.leave_sends_media(from);
                self.request(now, request);
            }
            Kind::Release => self.release(time, &requester),
            Kind::QueuePositionRequest => self.tell_position(&requester)?,
            // 6.3.4.4.14 and 6.3.4.4.15.
            Kind::UnicastMediaFlowControl => {
                // One user behind a leg does not speak for the others.
                let resumes = message.resumes_media().filter(|_| requester.track.is_none());
                let resumes = resumes.ok_or(Refused::NoProcedure)?;
                if std::mem::replace(&mut member.is_paused, !resumes) == resumes {
                    self.out.event(Event::MediaFlow { participant: from, resumes });
                }
            }
            Kind::QueuedFloorRequests => self.cancel_queued(now, &requester, message)?,
            Kind::RevokeRequest => self.revoke_for(now, &requester, message)?,
            // Some clients send Floor Acks that nobody has asked for, as a keep-alive or after Floor Deny.
            Kind::Ack => {
                let is_of_grant =
                    message.acknowledged().is_none_or(|subtype| subtype == Kind::Granted.subtype());
                if let Some(index) = self.grant_of(&requester).filter(|_| is_of_grant && self.requests_acks())
                {
                    self.floor.grants_mut()[index].t20 = Repeat::default();
                }
            }
            _ => return Err(Refused::NoProcedure),
        }
        // A grant that this message has brought about counts from its arrival.
        for grant in self.floor.grants_mut().iter_mut().filter(|grant| grant.voice_from == now) {
            grant.voice_from = arrival;
        }
        Ok(())
    }

    /// 6.3.5.5.3 and 6.3.5.6.5 for a talker; 6.3.5.3.7, 6.3.5.4.5 and 6.3.5.7.4 for anyone else.
    fn release(&mut self, Received { now, arrival }: Received, from: &Requester) {
        self.expect_tail(from.participant, arrival);
        if let Some(index) = self.grant_of(from) {
            self.note_released_burst(index, arrival);
            self.end_grant(now, index);
        } else {
            self.leave_sends_media(from.participant);
            // An unanswered release would hold up the client's next request. It withdraws an implicit one too.
            if self.is_initialising() {
                self.out.idle(To::One(from));
                if let Some(member) = self.members.get_mut(&from.participant) {
                    member.settings.implicit_request = false;
                }
            }
            self.announce_to(from);
            self.queue.remove(|request| request.from.is(from));
            self.forget_reported(|talker| talker.is(from));
        }
        self.settle(now);
    }

    /// 6.3.5.4.7.
    fn tell_position(&mut self, to: &Requester) -> Result<(), Refused> {
        if matches!(self.floor, Floor::Idle { .. }) || self.grant_of(to).is_some() || self.is_reported(to) {
            return Err(Refused::NoProcedure);
        }
        let not_queued = QueueInfo { position: QueueInfo::NOT_QUEUED, priority: 0 };
        let info =
            self.queue.index_of(to).map_or(not_queued, |index| self.queue.entries()[index].info(index));
        self.out.queue_position(to, info);
        Ok(())
    }
}
