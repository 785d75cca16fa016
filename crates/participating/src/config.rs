//! How a call uses MBMS.

use std::sync::Arc;
use std::time::Duration;

use mcptt_wire::amr::Form;
use mcptt_wire::mcmc::Tmgi;

use crate::Numbering;

/// The most bearers of one call. Further bearers are not used.
pub const MAX_BEARERS: usize = 64;

/// The settings of a call. By default a call has no bearer, and everything goes by unicast.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Config {
    /// The MCPTT group ID that Map Group To Bearer names. Unless it has 1 to 255 octets, no bearer is used.
    pub group: Arc<str>,
    /// The bearers that the call's conversations may be sent on.
    pub bearers: Vec<Tmgi>,
    /// The timers of a conversation.
    pub timers: Timers,
    /// How the controlling function of a relayed call numbers its messages.
    pub numbering: Numbering,
}

/// The timers of the MBMS subchannel machine (clause 11).
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Timers {
    /// Conversation: the silence that ends a conversation.
    pub t15: Duration,
    /// The interval between repeats of Map Group To Bearer.
    pub t16: Duration,
    /// The interval between repeats of Unmap Group To Bearer.
    pub t17: Duration,
    /// How many times Unmap Group To Bearer is repeated.
    pub c17: u8,
}

impl Default for Timers {
    fn default() -> Self {
        let millis = Duration::from_millis;
        Self { t15: millis(30_000), t16: millis(500), t17: millis(200), c17: 3 }
    }
}

/// The payload type of AMR-WB on a subchannel. The type that the bearer has `stated` is for the bandwidth-efficient
/// form, and the other form has its own type, so that a radio can tell them apart.
pub fn amr_wb_payload_type(form: Form, stated: Option<u8>) -> u8 {
    match form {
        Form::BandwidthEfficient => stated.unwrap_or(104),
        Form::OctetAligned if stated == Some(105) => 104,
        Form::OctetAligned => 105,
    }
}
