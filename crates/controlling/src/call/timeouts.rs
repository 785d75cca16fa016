//! The timers of a call (11.1.3), and what each does when it expires.

use std::time::{Duration, Instant};

use mcptt_wire::mcpt::RevokeCause;

use super::{Call, Floor};
use crate::output::To;
use crate::timer::after;
use crate::{Audience, Event, OnInactivity, ParticipantId};

/// Timers that expire together fire in this order, since an ending makes a repeat needless. A number indexes a grant.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Timer {
    /// End of RTP media; T11 in an override.
    T1(usize),
    /// Stop talking grace.
    T3(usize),
    /// Stop talking; T12 in an override.
    T2(usize),
    /// Inactivity.
    T4,
    /// Floor Idle.
    T7,
    /// Floor Revoke, to a talker.
    T8(usize),
    /// Floor Revoke, to someone who sends without permission.
    SendsMediaT8(ParticipantId),
    /// Floor Granted.
    T20(usize),
}

impl Call {
    /// When [`handle_timeout`](Self::handle_timeout) is next due.
    pub fn poll_timeout(&self) -> Option<Instant> {
        self.next_timer().map(|(deadline, _)| deadline)
    }

    /// Acts on every timer that has expired by `now`. Calling it early does no harm.
    pub fn handle_timeout(&mut self, now: Instant) {
        self.handle_timeout_until(now, now);
    }

    /// Acts only on the timers that had expired by `until`, for an owner that has not yet read the voice that came
    /// later. Timers that restart run from `now`.
    #[doc(hidden)]
    pub fn handle_timeout_until(&mut self, now: Instant, until: Instant) {
        while let Some((_, timer)) = self.next_timer().filter(|(deadline, _)| *deadline <= until.min(now)) {
            self.expire(now, timer);
        }
    }

    fn next_timer(&self) -> Option<(Instant, Timer)> {
        let idle = match &self.floor {
            Floor::Idle { t4, t7 } => Some([(*t4, Timer::T4), (t7.deadline, Timer::T7)]),
            Floor::Initialising(_) | Floor::Taken(_) | Floor::Releasing => None,
        };
        let grants = self.floor.grants().iter().enumerate().flat_map(|(index, grant)| {
            [
                (grant.t1, Timer::T1(index)),
                (grant.t2, Timer::T2(index)),
                (grant.revoke.and_then(|revoke| revoke.t3), Timer::T3(index)),
                (grant.revoke.and_then(|revoke| revoke.t8), Timer::T8(index)),
                (grant.t20.deadline, Timer::T20(index)),
            ]
        });
        let unpermitted =
            self.unpermitted_senders.first().map(|(deadline, id)| (*deadline, Timer::SendsMediaT8(*id)));
        let running =
            idle.into_iter().flatten().chain(grants).filter_map(|(deadline, timer)| Some((deadline?, timer)));
        running.chain(unpermitted).min()
    }

    fn expire(&mut self, now: Instant, timer: Timer) {
        let timers = self.policy.timers;
        match (timer, &mut self.floor) {
            // 6.3.4.4.3, 6.3.4.5.5, 6.3.4.5.6 and 6.3.6.3.3.
            (Timer::T1(index) | Timer::T3(index), _) => {
                self.end_grant(now, index);
                self.settle(now);
            }
            // 6.3.4.4.4 and 6.3.6.3.4.
            (Timer::T2(index), Floor::Taken(grants)) => {
                let grace = if grants[index].is_override { Duration::ZERO } else { self.policy.grace() };
                self.enter_pending_revoke(now, index, RevokeCause::TOO_LONG, grace);
                self.settle(now);
            }
            // 6.3.4.3.5.
            (Timer::T4, Floor::Idle { t4, .. }) => {
                *t4 = after(now, timers.t4);
                self.out.event(Event::Inactive);
                if self.policy.on_inactivity == OnInactivity::Release {
                    self.enter_releasing();
                }
            }
            // 6.3.4.3.4.
            (Timer::T7, Floor::Idle { t7, .. }) => {
                t7.count(now, timers.t7, timers.c7);
                self.out.idle(To::Many(Audience::All));
            }
            // 6.3.5.6.3.
            (Timer::T8(index), Floor::Taken(grants)) => {
                if let Some(revoke) = &mut grants[index].revoke {
                    revoke.t8 = after(now, timers.t8);
                }
                self.remind_holder(now, index);
            }
            (Timer::SendsMediaT8(participant), _) => self.on_sends_media_t8(now, participant),
            // 6.3.4.4.9.
            (Timer::T20(index), Floor::Taken(grants)) => {
                grants[index].t20.count(now, timers.t20, self.policy.c20());
                self.remind_holder(now, index);
            }
            // `next_timer` names only the timers of the present state.
            (Timer::T2(_) | Timer::T4 | Timer::T7 | Timer::T8(_) | Timer::T20(_), _) => {}
        }
    }

    /// Enters "Releasing" (6.3.4.6.2).
    fn enter_releasing(&mut self) {
        self.floor = Floor::Releasing;
        self.members.clear();
        self.unpermitted_senders.clear();
        self.out.event(Event::Released);
    }
}
