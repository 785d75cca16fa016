//! What the specification leaves to configuration (4.1.1.4, 11.1.3, 11.2.3).

use std::num::NonZeroU8;
use std::time::Duration;

use serde::{Deserialize, Serialize};

/// The rules of one call.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Policy {
    /// How many may talk at once, and how a talker is interrupted.
    pub mode: Mode,
    /// How many may talk in [`Mode::Multi`].
    pub max_talkers: NonZeroU8,
    /// How many requests may wait; 0 turns queueing off. A pre-emptor waits in addition.
    pub queue_depth: u16,
    /// The priority of a request that states none, or whose sender negotiated none.
    pub default_priority: u8,
    /// The lowest priority that takes the floor from a talker of lower priority and equal urgency.
    pub preempt_priority: u8,
    /// A talker whose last listener leaves gets Floor Revoke 1.
    pub revoke_lone_talker: bool,
    /// Floor Granted asks for a Floor Ack, and is repeated every T20 until the Floor Ack or voice comes.
    pub request_acks: bool,
    /// What T4 does.
    pub on_inactivity: OnInactivity,
    /// The timers and their counters.
    pub timers: Timers,
}

impl Default for Policy {
    fn default() -> Self {
        Self {
            mode: Mode::Single,
            max_talkers: NonZeroU8::MIN.saturating_add(1),
            queue_depth: 10,
            default_priority: 0,
            preempt_priority: 200,
            revoke_lone_talker: false,
            request_acks: false,
            on_inactivity: OnInactivity::Keep,
            timers: Timers::default(),
        }
    }
}

impl Policy {
    /// The places on the floor that any request may fill. An override comes on top.
    pub(crate) fn places(&self) -> usize {
        if self.mode == Mode::Multi { self.max_talkers.get().into() } else { 1 }
    }

    /// How many requests may wait. With audio cut-in no request has to.
    pub(crate) fn depth(&self) -> usize {
        if self.mode == Mode::CutIn { 0 } else { self.queue_depth.into() }
    }

    /// How often a Floor Granted may be sent. If it asks for a Floor Ack, it is repeated until T1 ends the grant.
    pub(crate) fn c20(&self) -> u8 {
        if self.request_acks { u8::MAX } else { self.timers.c20 }
    }

    /// How long a revoked talker is still heard.
    pub(crate) fn grace(&self) -> Duration {
        if self.mode == Mode::CutIn { Duration::ZERO } else { self.timers.t3 }
    }
}

/// How the floor is shared. The modes differ only in its places, and in what a pre-emptive request does.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Mode {
    /// One talker, whom a pre-emptive request revokes.
    Single,
    /// One talker, whom a pre-emptive request overrides: both are heard (6.3.6).
    Dual,
    /// Up to `max_talkers`, the lowest of whom a pre-emptive request revokes (6.3.4.4.7a).
    Multi,
    /// One talker, whom any request displaces at once (6.3.2.2).
    CutIn,
}

/// Who may talk in a call.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum CallKind {
    /// Everyone, in a group call or a private one (6.3.2.1).
    #[default]
    Open,
    /// Only the initiator.
    Broadcast,
    /// Only the initiator, who is listened to: it has the floor from when it joins, with no T1 or T2.
    Ambient,
}

/// What happens to a call when T4 expires (6.3.4.3.5).
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum OnInactivity {
    /// The call stays, and T4 starts again.
    Keep,
    /// The call is released.
    Release,
}

/// The server's timers. A counter includes the first transmission.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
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
    /// End of RTP media, dual: T1 for an override.
    pub t11: Duration,
    /// Stop talking, dual: T2 for an override, with no grace.
    pub t12: Duration,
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
            t11: seconds(4),
            t12: seconds(30),
            t20: seconds(1),
            c7: 10,
            c20: 3,
        }
    }
}
