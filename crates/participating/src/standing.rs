//! What a controlling function elsewhere has last told a client.

use mcptt_wire::mcpt::{FloorIndicator, Kind, Message, Purpose, QueueInfo};
use serde::{Deserialize, Serialize};

/// The state of a client that is not just listening, as far as the relayed messages show it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Standing {
    /// The client's request waits.
    Queued,
    /// The client has the floor.
    Talking,
    /// The client has the floor, and has been told to stop.
    Revoking,
}

impl Standing {
    /// The standing after a message from the controlling function. With `names_it`, its User ID is the client's.
    pub(crate) fn after_downlink(before: Option<Self>, message: &Message, names_it: bool) -> Option<Self> {
        let is_dual = message.indicates(FloorIndicator::DUAL_FLOOR);
        let is_queued = message.queue_info().is_some_and(|info| info.position != QueueInfo::NOT_QUEUED);
        match (message.kind, before) {
            (Kind::Granted, _) => Some(Self::Talking),
            (Kind::Revoke, Some(Self::Talking)) => Some(Self::Revoking),
            (Kind::QueuePositionInfo, None | Some(Self::Queued)) => is_queued.then_some(Self::Queued),
            (Kind::Taken, Some(Self::Queued)) => before,
            (Kind::Taken, _) if !is_dual && !message.indicates(FloorIndicator::MULTI_TALKER) => None,
            (Kind::Idle, _) if !is_dual => None,
            (Kind::ReleaseMultiTalker, Some(Self::Talking | Self::Revoking)) if names_it => None,
            (Kind::Deny, Some(Self::Queued)) => None,
            (Kind::QueuedFloorRequests, Some(Self::Queued))
                if message.purpose() == Some(Purpose::CANCEL_NOTIFICATION) =>
            {
                None
            }
            _ => before,
        }
    }
}
