//! The settings of a floor participant, with the timers of 11.1.1.

use std::time::Duration;

use mcptt_wire::mcpt::FloorIndicator;

/// A timer that repeats a message, and its counter.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Retry {
    /// How long to wait for an answer.
    pub interval: Duration,
    /// How many times to send, the first included.
    pub tries: u8,
}

/// The identity and the timers of a floor participant.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Config {
    /// The user's MCPTT ID.
    pub user: String,
    /// The SSRC of the participant's floor messages.
    pub ssrc: u32,
    /// The Floor Priority in each Floor Request.
    pub priority: Option<u8>,
    /// The Floor Indicator in each Floor Request and Floor Release.
    pub indicator: FloorIndicator,
    /// Call control has carried an implicit floor request (6.2.4.2.2).
    pub implicit_request: bool,
    /// T100 and C100: Floor Release.
    pub t100: Retry,
    /// T101 and C101: Floor Request.
    pub t101: Retry,
    /// T103: the silence that ends another talker's burst.
    pub t103: Duration,
    /// T104 and C104: Floor Queue Position Request.
    pub t104: Retry,
    /// T132: how long the user has to take up a grant from the queue.
    pub t132: Duration,
    /// How long the participant talks beyond the Duration of its grant before it takes the Floor Revoke to be lost.
    pub overrun: Duration,
}

impl Config {
    /// An ordinary client that can be queued.
    pub fn new(user: impl Into<String>, ssrc: u32) -> Self {
        let each_second = Retry { interval: Duration::from_secs(1), tries: 3 };
        Self {
            user: user.into(),
            ssrc,
            priority: None,
            indicator: FloorIndicator::NORMAL | FloorIndicator::QUEUEING,
            implicit_request: false,
            t100: each_second,
            // The three tries outlast the server's T3, which a pre-emptor that cannot queue must wait out.
            t101: Retry { interval: Duration::from_millis(1200), tries: 3 },
            t103: Duration::from_secs(4),
            t104: each_second,
            t132: Duration::from_secs(2),
            overrun: Duration::from_secs(5),
        }
    }
}
