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

/// Who a floor participant is, and how it asks.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Config {
    /// Its MCPTT ID.
    pub user: String,
    /// Its SSRC.
    pub ssrc: u32,
    /// The Floor Priority of its requests.
    pub priority: Option<u8>,
    /// The Floor Indicator of its messages.
    pub indicator: FloorIndicator,
    /// It has asked for the floor by joining.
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
    /// How long past the Duration of its grant it talks before it takes the Floor Revoke to be lost.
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
            // Longer in all than the server's T3, which a pre-emptor without queueing must outwait.
            t101: Retry { interval: Duration::from_millis(1200), tries: 3 },
            t103: Duration::from_secs(4),
            t104: each_second,
            t132: Duration::from_secs(2),
            overrun: Duration::from_secs(5),
        }
    }
}
