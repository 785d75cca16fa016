//! The general machine's entry actions (6.3.4, 6.3.6): a grant begins, is revoked, and ends.
//!
//! These actions decide nothing. Whoever ends or revokes a grant calls `settle` afterwards.

use std::time::{Duration, Instant};

use mcptt_wire::mcpt::RevokeCause;

use super::{Call, Floor};
use crate::grant::{Grant, PendingRevoke};
use crate::output::To;
use crate::request::{Request, Requester};
use crate::timer::{Repeat, after};
use crate::{Audience, CallKind, Event, Mode, ParticipantId};

impl Call {
    /// Enters "G: Floor Idle" (6.3.4.3.2).
    pub(super) fn enter_idle(&mut self, now: Instant) {
        let timers = &self.policy.timers;
        let mut t7 = Repeat::default();
        t7.count(now, timers.t7, timers.c7);
        self.floor = Floor::Idle { t4: after(now, timers.t4), t7 };
        self.out.idle(To::Many(Audience::All));
    }

    /// Enters "G: Floor Taken" (6.3.4.4.2) or "D: Floor Taken" (6.3.6.3.2). The waiting talker is told first.
    pub(super) fn enter_taken(&mut self, now: Instant, request: Request, queued: Option<Instant>) {
        let holder = request.from.participant;
        let is_override = self.floor.grants().len() >= self.policy.places();
        // An overrider's Floor Taken does not name the holder.
        if is_override {
            self.announce_if_owed();
        }
        self.leave_sends_media(holder);
        let Some(member) = self.members.get_mut(&holder) else { return };
        member.has_talked = true;
        member.tail_until.take_if(|_| request.from.track.is_none());
        let timers = &self.policy.timers;
        let mut grant = Grant {
            since: now,
            voice_from: now,
            // Nothing is known of a client that has sent nothing, so the server picks, as in Release 19.
            ssrc: member.expected_ssrc(&request).unwrap_or_else(|| pick_ssrc(self.out.ssrc, holder)),
            is_override,
            has_sent_media: false,
            t1: None,
            t2: None,
            t20: Repeat::default(),
            revoke: None,
            deferred: None,
            request,
        };
        grant.t1 = after(now, grant.limits(self.out.kind, timers).silence);
        // The server repeats the grant for a client that does not repeat a request.
        if queued.is_some() || self.requests_acks() {
            grant.t20.count(now, timers.t20, self.policy.c20());
        }
        let waited = queued.map(|since| now.saturating_duration_since(since));
        let priority = grant.request.claim.rank.priority;
        self.out.event(Event::Granted { who: (&grant.request).into(), priority, waited });
        match &mut self.floor {
            Floor::Taken(grants) => grants.push(grant),
            other => *other = Floor::Taken(vec![grant]),
        }
        let latest = self.floor.grants().len() - 1;
        self.remind_holder(now, latest);
        self.announce_talker(latest);
    }

    /// Enters "G: pending Floor Revoke" (6.3.4.5.2). A revoke that is under way keeps its cause and its T3. Without
    /// grace the grant ends here.
    pub(super) fn enter_pending_revoke(
        &mut self,
        now: Instant,
        index: usize,
        cause: RevokeCause,
        grace: Duration,
    ) {
        let Some(grant) = self.floor.grants_mut().get_mut(index) else { return };
        let holder = grant.holder();
        if grant.revoke.is_none() {
            (grant.t1, grant.t2, grant.t20) = Default::default();
            grant.revoke =
                Some(PendingRevoke { cause, t3: after(now, grace), t8: after(now, self.policy.timers.t8) });
            self.out.event(Event::Revoked { who: (&grant.request).into(), cause });
            self.remind_holder(now, index);
        }
        if grace.is_zero() {
            self.expect_tail(holder, now);
            self.end_grant(now, index);
        }
    }

    /// Takes a grant back. Whoever follows gets the floor with no Floor Idle between (6.3.4.3.2).
    pub(super) fn end_grant(&mut self, now: Instant, index: usize) {
        let Floor::Taken(grants) = &mut self.floor else { return };
        let was_dual = grants.iter().any(|grant| grant.is_override);
        let mut grant = grants.remove(index);
        if !grants.is_empty() {
            self.out.event(Event::Ended { who: (&grant.request).into() });
        }
        if was_dual {
            self.end_override();
        } else if self.policy.mode == Mode::Multi {
            self.out.release_multi_talker(&grant);
            // An early client has no such message, and an anonymous one cannot find itself in it.
            self.owes_taken |= self.early_members > 0 || grant.request.identity.is_anonymous;
        }
        let Some(member) = self.members.get_mut(&grant.holder()) else { return };
        if grant.has_sent_media {
            member.voice_ssrc = Some(grant.ssrc);
        }
        if grant.revoke.is_some_and(|revoke| revoke.cause == RevokeCause::TOO_LONG) {
            self.barred.insert(grant.request.from.participant);
            member.talked_too_long = Some((now, grant.request.from));
        }
        // A deferred request competes for the very place that has come free.
        if let Some(mut request) = grant.deferred.take() {
            request.reassess(&member.settings, &self.policy);
            match self.refusal(now, &request) {
                Some(cause) => self.out.deny(&request, cause),
                None => self.queue.enter(now, request),
            }
        }
    }

    /// 6.3.6.3.3 and 6.3.6.3.9. An overrider that stays is an ordinary talker, with the time that it has left.
    pub(super) fn end_override(&mut self) {
        self.floor.grants_mut().iter_mut().for_each(|grant| grant.is_override = false);
        self.out.override_over();
        self.owes_taken = true;
    }

    /// Repeats to a talker what it was last told.
    pub(super) fn remind_holder(&mut self, now: Instant, index: usize) {
        let Some(grant) = self.floor.grants().get(index) else { return };
        if let Some(revoke) = grant.revoke {
            return self.out.revoke(&grant.request.from, revoke.cause, grant.is_override);
        }
        let seconds = grant.seconds_left(now, grant.limits(self.out.kind, &self.policy.timers));
        self.out.granted(grant, seconds, self.requests_acks());
    }

    /// Whether Floor Granted asks for a Floor Ack. In ambient listening it must, since it comes unasked (6.3.4.4.2).
    pub(super) fn requests_acks(&self) -> bool {
        self.policy.request_acks || self.out.kind == CallKind::Ambient
    }

    /// Sends Floor Taken for a talker that is new or has changed.
    pub(super) fn announce_talker(&mut self, index: usize) {
        let grants = self.floor.grants();
        // In a multi-talker call one message names all talkers. In dual floor the overrider's must come last.
        let first = if self.policy.mode == Mode::Multi { grants.len().saturating_sub(1) } else { index };
        for (last, grant) in grants.iter().enumerate().skip(first) {
            self.out.taken(To::Many(Audience::AllBut(grant.holder())), &grants[..=last]);
        }
        self.owes_taken = false;
    }

    pub(super) fn announce_if_owed(&mut self) {
        if self.owes_taken {
            self.announce_talker(0);
        }
    }

    /// Tells one listener the state of the floor.
    pub(super) fn announce_to(&mut self, listener: &Requester) {
        match &self.floor {
            Floor::Idle { .. } => self.out.idle(To::One(listener)),
            Floor::Taken(grants) if self.policy.mode == Mode::Multi => {
                self.out.taken(To::One(listener), grants);
            }
            Floor::Taken(grants) => {
                grants.chunks(1).for_each(|talker| self.out.taken(To::One(listener), talker));
            }
            Floor::Initialising(_) | Floor::Releasing => {}
        }
    }
}

/// An SSRC for a talker that differs from the server's own, and between participants.
#[expect(clippy::cast_possible_truncation, reason = "any 32 bits will do")]
pub(crate) fn pick_ssrc(server: u32, participant: ParticipantId) -> u32 {
    server.wrapping_add(1).wrapping_add(participant.0 as u32)
}
