//! What a controlling function elsewhere has last told a client.

use mcptt_wire::mcpt::{FloorIndicator, Kind, Message, QueueInfo};

/// The state of a client that is not just listening, as far as the relayed messages show it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Standing {
    /// Its request waits.
    Queued,
    /// It has the floor.
    Talking,
    /// It has the floor, and has been told to stop.
    Revoking,
}

impl Standing {
    /// The standing after a message from the controlling function.
    pub(crate) fn after_downlink(before: Option<Self>, message: &Message) -> Option<Self> {
        let several = FloorIndicator::DUAL_FLOOR | FloorIndicator::MULTI_TALKER;
        let is_about_another = message.indicator().is_some_and(|bits| bits.intersects(several));
        let is_queued = message.queue_info().is_some_and(|info| info.position != QueueInfo::NOT_QUEUED);
        match (message.kind, before) {
            (Kind::Granted, _) => Some(Self::Talking),
            (Kind::Revoke, Some(Self::Talking)) => Some(Self::Revoking),
            (Kind::QueuePositionInfo, None | Some(Self::Queued)) => is_queued.then_some(Self::Queued),
            (Kind::Taken, Some(Self::Queued)) => before,
            (Kind::Taken | Kind::Idle, _) if !is_about_another => None,
            (Kind::Deny, Some(Self::Queued)) => None,
            _ => before,
        }
    }
}
