//! The MBMS subchannel machine (10.2): one conversation of a call, on one bearer.

use std::time::{Duration, Instant};

use mcptt_wire::mcmc::{Subchannel, Tmgi};

use crate::events::Events;
use crate::output::Output;
use crate::window::Window;
use crate::{Event, Timers};

/// The state "M: A conversation is active" (10.2.3), in two parts. The clause never stops T16, so that followed
/// literally, Map and Unmap would alternate.
#[derive(Debug, Clone, Copy)]
enum State {
    Active { t15: Option<Instant>, t16: Option<Instant> },
    Unmapping { t17: Option<Instant>, c17: u8 },
}

#[derive(Debug, Clone)]
pub(crate) struct Conversation {
    tmgi: Tmgi,
    subchannel: Subchannel,
    state: State,
    /// `events` and `window` serve only a controlling function elsewhere.
    pub(crate) events: Events,
    pub(crate) window: Window,
}

impl Conversation {
    /// Enters "M: A conversation is active" (10.2.2.2).
    pub(crate) fn start(
        now: Instant,
        tmgi: Tmgi,
        subchannel: Subchannel,
        timers: &Timers,
        out: &mut Output,
    ) -> Self {
        out.map(tmgi, subchannel);
        out.event(Event::Mapped(tmgi));
        Self {
            tmgi,
            subchannel,
            state: State::Active { t15: after(now, timers.t15), t16: after(now, timers.t16) },
            events: Events::default(),
            window: Window::default(),
        }
    }

    /// Whether the listeners hear the conversation. From the first Unmap Group To Bearer they do not.
    pub(crate) fn is_active(&self) -> bool {
        matches!(self.state, State::Active { .. })
    }

    /// Restarts T15 for traffic (10.2.3.2, 10.2.3.3, 10.2.3.5). While unmapping, that maps the group again.
    pub(crate) fn prolong(&mut self, now: Instant, timers: &Timers, out: &mut Output) {
        let t16 = match self.state {
            State::Active { t16, .. } => t16,
            State::Unmapping { .. } => {
                out.map(self.tmgi, self.subchannel);
                after(now, timers.t16)
            }
        };
        self.state = State::Active { t15: after(now, timers.t15), t16 };
    }

    pub(crate) fn poll_timeout(&self) -> Option<Instant> {
        let timers = match self.state {
            State::Active { t15, t16 } => [t15, t16],
            State::Unmapping { t17, .. } => [t17, None],
        };
        timers.into_iter().flatten().chain(self.events.deadline).min()
    }

    /// Acts on a timer that had expired by `until`. Returns whether the conversation goes on.
    pub(crate) fn handle_timeout(
        &mut self,
        now: Instant,
        until: Instant,
        timers: &Timers,
        out: &mut Output,
    ) -> bool {
        let expired = |deadline: Option<Instant>| deadline.is_some_and(|deadline| deadline <= until);
        match self.state {
            // 10.2.3.6.
            State::Active { t15, .. } if expired(t15) => {
                out.unmap(self.tmgi);
                self.state = State::Unmapping { t17: after(now, timers.t17), c17: 1 };
            }
            // 10.2.3.7.
            State::Active { t15, t16 } if expired(t16) => {
                out.map(self.tmgi, self.subchannel);
                self.state = State::Active { t15, t16: after(now, timers.t16) };
            }
            // 10.2.3.8 and 10.2.3.9.
            State::Unmapping { t17, c17 } if expired(t17) => {
                out.unmap(self.tmgi);
                if c17 >= timers.c17 {
                    return false;
                }
                self.state = State::Unmapping { t17: after(now, timers.t17), c17: c17 + 1 };
            }
            State::Active { .. } | State::Unmapping { .. } => {}
        }
        true
    }
}

/// A deadline at least a millisecond away, so that no repeat holds the owner in a loop. `None` is never.
fn after(now: Instant, duration: Duration) -> Option<Instant> {
    now.checked_add(duration.max(Duration::from_millis(1)))
}
