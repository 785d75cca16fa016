//! What the data plane needs to run a call.

use std::sync::Arc;

use mcptt_controlling::{CallKind, Urgency};
use mcptt_wire::mcmc::Tmgi;

use crate::TrunkSender;

/// The rules of a call, for both functions.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Policy {
    /// The rules of the controlling function.
    pub floor: mcptt_controlling::Policy,
    /// The timers of the participating function.
    pub mbms: mcptt_participating::Timers,
}

/// The settings of a call. The fields from `is_remote` to `first_sequence_number` are read only when the call starts.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub struct Settings {
    /// The controlling function is another server's, and the call is only relayed.
    pub is_remote: bool,
    /// In a cluster, the way to the call's controller over the trunk.
    pub tether: Option<TrunkSender>,
    /// Who may talk.
    pub kind: CallKind,
    /// The SSRC of the server's messages.
    pub ssrc: u32,
    /// The Message Sequence Number of the first Floor Taken or Floor Idle.
    pub first_sequence_number: u16,
    /// Sets the Floor Indicator of the server's messages.
    pub urgency: Urgency,
    /// The rules.
    pub policy: Policy,
    /// The MCPTT group ID, which bearers need.
    pub group: Arc<str>,
    /// The bearers that the call may be sent on. An unknown bearer counts as having no free subchannel.
    pub bearers: Vec<Tmgi>,
    /// How the controlling function of a relayed call numbers its messages.
    pub numbering: mcptt_participating::Numbering,
}

impl Settings {
    /// How far a call may count before it has [learnt](crate::Learnt) a new number to go on from after a restart.
    pub const RESERVED_NUMBERS: u16 = 2048;

    /// The settings of the call's controlling function.
    pub fn controlling(&self) -> mcptt_controlling::Config {
        let mut config = mcptt_controlling::Config::default();
        config.ssrc = self.ssrc;
        config.kind = self.kind;
        config.urgency = self.urgency;
        config.policy = self.policy.floor;
        config.first_sequence_number = self.first_sequence_number;
        config
    }

    pub(crate) fn participating(self) -> mcptt_participating::Config {
        let mut config = mcptt_participating::Config::default();
        config.group = self.group;
        config.bearers = self.bearers;
        config.timers = self.policy.mbms;
        config.numbering = self.numbering;
        config
    }
}
