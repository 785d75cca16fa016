//! What the specification leaves to configuration (4.1.1.4, 11.1.3, 11.2.3).

use std::time::Duration;

/// The rules of one call.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Policy {
    /// How many requests may wait; 0 turns queueing off. A pre-emptor waits in addition.
    pub queue_depth: u16,
    /// The priority of a request that states none, or whose sender negotiated none.
    pub default_priority: u8,
    /// The lowest priority that takes the floor from a talker of lower priority and equal urgency.
    pub preempt_priority: u8,
    /// What T4 does.
    pub on_inactivity: OnInactivity,
    /// The timers and their counters.
    pub timers: Timers,
}

impl Default for Policy {
    fn default() -> Self {
        Self {
            queue_depth: 10,
            default_priority: 0,
            preempt_priority: 200,
            on_inactivity: OnInactivity::Keep,
            timers: Timers::default(),
        }
    }
}

/// What happens to a call when T4 expires (6.3.4.3.5).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum OnInactivity {
    /// The call stays, and T4 starts again.
    Keep,
    /// The call is released.
    Release,
}

/// The server's timers. A counter includes the first transmission.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Timers {
    /// End of RTP media: the silence that ends a grant.
    pub t1: Duration,
    /// Stop talking: the longest burst, from its first packet.
    pub t2: Duration,
    /// Stop talking grace: how long a revoked talker is still heard.
    pub t3: Duration,
    /// Inactivity: how long the floor may be idle.
    pub t4: Duration,
    /// The interval between repeats of Floor Idle.
    pub t7: Duration,
    /// The interval between repeats of Floor Revoke.
    pub t8: Duration,
    /// Retry-after: how long a user who talked too long must wait.
    pub t9: Duration,
    /// The interval between repeats of a Floor Granted from the queue.
    pub t20: Duration,
    /// How many times Floor Idle is sent.
    pub c7: u8,
    /// How many times a Floor Granted from the queue is sent.
    pub c20: u8,
}

impl Default for Timers {
    fn default() -> Self {
        let seconds = Duration::from_secs;
        Self {
            t1: seconds(4),
            t2: seconds(30),
            t3: seconds(3),
            t4: seconds(30),
            t7: seconds(1),
            t8: seconds(1),
            t9: Duration::ZERO,
            t20: seconds(1),
            c7: 10,
            c20: 3,
        }
    }
}
