//! The small values inside floor control fields.

use serde::{Deserialize, Serialize};

use crate::codes::codes;

codes! {
    /// The Reject Cause of a Floor Deny (8.2.6.2).
    DenyCause(u16) {
        ANOTHER_HAS_PERMISSION = 1, "Another MCPTT client has permission";
        INTERNAL_ERROR = 2, "Internal floor control server error";
        ONLY_ONE_PARTICIPANT = 3, "Only one participant";
        RETRY_AFTER = 4, "Retry-after timer has not expired";
        RECEIVE_ONLY = 5, "Receive only";
        NO_RESOURCES = 6, "No resources available";
        QUEUE_FULL = 7, "Queue full";
        OTHER = 255, "Other reason";
    }
}

codes! {
    /// The Reject Cause of a Floor Revoke (8.2.10.2). Its numbers differ from [`DenyCause`].
    RevokeCause(u16) {
        ONLY_ONE_CLIENT = 1, "Only one MCPTT client";
        TOO_LONG = 2, "Media burst too long";
        NO_PERMISSION = 3, "No permission to send a Media Burst";
        PREEMPTED = 4, "Media Burst pre-empted";
        NO_RESOURCES = 6, "No resources available";
        BY_ANOTHER_CLIENT = 7, "Revoked by another MCPTT client";
        OTHER = 255, "Other reason";
    }
}

codes! {
    /// Who sent a Floor Ack (8.2.3.12).
    Source(u16) {
        PARTICIPANT = 0, "Floor participant";
        PARTICIPATING = 1, "Participating function";
        CONTROLLING = 2, "Controlling function";
        NON_CONTROLLING = 3, "Non-controlling function";
    }
}

codes! {
    /// What a Queued Floor Requests message is for.
    Purpose(u16) {
        CANCEL_REQUEST = 0, "Cancel request";
        CANCEL_RESULT = 1, "Cancel result";
        CANCEL_NOTIFICATION = 2, "Cancel notification";
    }
}

bitflags::bitflags! {
    /// The Floor Indicator (8.2.3.15). Reserved bits are kept as they came.
    #[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
    pub struct FloorIndicator: u16 {
        /// A: normal call.
        const NORMAL = 0x8000;
        /// B: broadcast group call.
        const BROADCAST = 0x4000;
        /// C: system call.
        const SYSTEM = 0x2000;
        /// D: emergency call.
        const EMERGENCY = 0x1000;
        /// E: imminent peril call.
        const IMMINENT_PERIL = 0x0800;
        /// F: queueing supported.
        const QUEUEING = 0x0400;
        /// G: dual floor.
        const DUAL_FLOOR = 0x0200;
        /// H: temporary group call.
        const TEMPORARY_GROUP = 0x0100;
        /// I: multi-talker.
        const MULTI_TALKER = 0x0080;
    }
}

/// How urgent a call, a user or a request is, least first.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Urgency {
    /// Neither an emergency nor an imminent peril.
    #[default]
    Normal,
    /// Imminent peril: bit E of the Floor Indicator.
    ImminentPeril,
    /// Emergency: bit D of the Floor Indicator.
    Emergency,
}

impl Urgency {
    /// The urgency that a Floor Indicator stands for.
    pub fn of(indicator: Option<FloorIndicator>) -> Self {
        [Self::Emergency, Self::ImminentPeril]
            .into_iter()
            .find(|urgency| indicator.is_some_and(|bits| bits.contains(urgency.indicator())))
            .unwrap_or_default()
    }

    /// Its bit of the Floor Indicator.
    pub fn indicator(self) -> FloorIndicator {
        match self {
            Self::Normal => FloorIndicator::NORMAL,
            Self::ImminentPeril => FloorIndicator::IMMINENT_PERIL,
            Self::Emergency => FloorIndicator::EMERGENCY,
        }
    }
}

/// A request's place in the queue (8.2.3.5).
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct QueueInfo {
    /// 1 for the head, or one of the constants here.
    pub position: u8,
    /// The priority of the queued request.
    pub priority: u8,
}

impl QueueInfo {
    /// The last position that the field can state.
    pub const MAX_POSITION: u8 = 253;
    /// The position of a client that is not queued.
    pub const NOT_QUEUED: u8 = 254;
    /// The position of a queued client, when it is unknown or withheld.
    pub const WITHHELD: u8 = 255;
}
