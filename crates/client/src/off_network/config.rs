//! The settings of floor control without a server, with the timers of 11.1.2.

use std::collections::BTreeMap;
use std::time::Duration;

use mcptt_wire::mcpt::Urgency;

use crate::Retry;

/// The identity, the rights and the timers of a radio. The ranked arbitrator has the same.
///
/// Keep T201 above the round trip, and T205 × C205 + T233 < T203 < T230.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Config {
    /// The user's MCPTT ID.
    pub user: String,
    /// The SSRC of the radio's floor messages and of its voice. Draw it at random each time.
    pub ssrc: u32,
    /// The priority that its requests ask for.
    pub priority: u8,
    /// The urgency of its requests.
    pub urgency: Urgency,
    /// Its requests may wait in a queue: bit F of the Floor Indicator.
    pub queueing: bool,
    /// How many requests it queues while it arbitrates, up to 64. With 0 the group does not queue.
    pub queue_depth: u8,
    /// The highest priority in the group: `NumLevelHierarchy`.
    pub max_priority: u8,
    /// The highest priority of each member that has a lower limit: `UserPriority`. The ranked arbitrator uses the rank.
    pub user_priorities: BTreeMap<String, u8>,
    /// T201 and C201: Floor Request.
    pub t201: Retry,
    /// T203: the silence that ends another talker's burst.
    pub t203: Duration,
    /// T204 and C204: Floor Queue Position Request.
    pub t204: Retry,
    /// T205 and C205: Floor Granted.
    pub t205: Retry,
    /// T206: how long the user talks until the warning.
    pub t206: Duration,
    /// T207: how long the user talks after the warning.
    pub t207: Duration,
    /// T230: the silence after which the call counts as inactive.
    pub t230: Duration,
    /// T233: how long the user has to take up a grant from the queue.
    pub t233: Duration,
    /// How long a request is repeated without an answer before the user is told.
    pub request_timeout: Duration,
    /// The longest gap between two packets of one burst, delay included. Voice that follows the end of a burst by less
    /// is taken to be late, and not to be a second talker's.
    pub voice_gap: Duration,
}

impl Config {
    /// An ordinary radio that can be queued, with the default timers.
    pub fn new(user: impl Into<String>, ssrc: u32) -> Self {
        let retry = |millis, tries| Retry { interval: Duration::from_millis(millis), tries };
        Self {
            user: user.into(),
            ssrc,
            priority: 0,
            urgency: Urgency::Normal,
            queueing: true,
            queue_depth: 16,
            max_priority: u8::MAX,
            user_priorities: BTreeMap::new(),
            t201: retry(40, 3),
            t203: Duration::from_secs(4),
            t204: retry(80, 3),
            t205: retry(80, 4),
            t206: Duration::from_secs(27),
            t207: Duration::from_secs(3),
            t230: Duration::from_mins(10),
            t233: Duration::from_secs(3),
            request_timeout: Duration::from_secs(5),
            voice_gap: Duration::from_millis(300),
        }
    }

    /// The whole queue travels in one datagram, which must not grow too large.
    pub(super) fn depth(&self) -> usize {
        self.queue_depth.min(64).into()
    }

    /// The effective priority (4.1.1.5).
    pub(super) fn effective_priority(&self, user: &str, asked: u8) -> u8 {
        asked.min(self.max_priority).min(self.user_priorities.get(user).copied().unwrap_or(u8::MAX))
    }

    /// The silence after which a request finds the floor free. Until then a talker shuts out other voices.
    pub(super) fn silence(&self) -> Duration {
        self.t201.interval.saturating_mul(self.t201.tries.into())
    }

    pub(super) fn longest_burst(&self) -> Duration {
        self.t206.saturating_add(self.t207)
    }
}
