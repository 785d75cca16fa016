//! What the data plane needs to run a call.

use std::sync::Arc;

use mcptt_controlling::{CallKind, Urgency};
use mcptt_wire::mcmc::Tmgi;

use crate::Tether;

/// The rules of a call, for both functions.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Policy {
    /// Those of the controlling function.
    pub floor: mcptt_controlling::Policy,
    /// Those of the participating function.
    pub mbms: mcptt_participating::Timers,
}

/// The settings of a call.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Settings {
    /// The controlling function is elsewhere, and the call is only relayed. It is read once, at the start.
    pub is_remote: bool,
    /// It is in a cluster, and reached by the trunk. It too is read once.
    pub tether: Option<Tether>,
    /// Who may talk. It too is read once.
    pub kind: CallKind,
    /// The SSRC of the server's messages. It too is read once.
    pub ssrc: u32,
    /// Where its count of Floor Taken and Floor Idle starts. It too is read once.
    pub first_sequence_number: u16,
    /// Sets the Floor Indicator of the server's messages.
    pub urgency: Urgency,
    /// The rules.
    pub policy: Policy,
    /// The MCPTT group ID, which bearers need.
    pub group: Arc<str>,
    /// The bearers that it may be sent on. One that does not exist has no free subchannel.
    pub bearers: Vec<Tmgi>,
    /// That of its controlling function, if it is only relayed.
    pub numbering: mcptt_participating::Numbering,
}

impl Settings {
    /// How far a call may count before it has [learnt](crate::Learnt) a new number to go on from after a restart.
    pub const RESERVED_NUMBERS: u16 = 2048;

    /// Those of its controlling function.
    pub fn controlling(&self) -> mcptt_controlling::Config {
        let mut config = mcptt_controlling::Config::default();
        (config.ssrc, config.kind, config.urgency, config.policy) =
            (self.ssrc, self.kind, self.urgency, self.policy.floor);
        config.first_sequence_number = self.first_sequence_number;
        config
    }

    pub(crate) fn participating(self) -> mcptt_participating::Config {
        let mut config = mcptt_participating::Config::default();
        (config.group, config.bearers, config.timers) = (self.group, self.bearers, self.policy.mbms);
        config.numbering = self.numbering;
        config
    }
}
