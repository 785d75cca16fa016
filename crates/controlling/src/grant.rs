//! One participant's permission to talk. Its timers live in it, so none can outlast it.

use std::sync::Arc;
use std::time::{Duration, Instant};

use mcptt_wire::mcpt::RevokeCause;

use crate::rank::Claim;
use crate::timer::Repeat;
use crate::{ParticipantId, Timers};

#[derive(Debug, Clone)]
pub(crate) struct Grant {
    pub(crate) holder: ParticipantId,
    pub(crate) user: Arc<str>,
    pub(crate) claim: Claim,
    pub(crate) since: Instant,
    /// Voice that arrived before this was sent without permission, however late it is read.
    pub(crate) voice_from: Instant,
    /// The SSRC that Floor Granted and Floor Taken announce.
    pub(crate) ssrc: u32,
    pub(crate) has_sent_media: bool,
    pub(crate) t1: Option<Instant>,
    pub(crate) t2: Option<Instant>,
    pub(crate) t20: Repeat,
    pub(crate) revoke: Option<PendingRevoke>,
}

/// The state "pending Floor Revoke" (6.3.4.5, 6.3.5.6).
#[derive(Debug, Clone, Copy)]
pub(crate) struct PendingRevoke {
    pub(crate) cause: RevokeCause,
    pub(crate) t3: Option<Instant>,
    pub(crate) t8: Option<Instant>,
    /// The implicit request of an upgrade that came meanwhile. No client repeats it, so it is kept.
    pub(crate) deferred: Option<Claim>,
}

impl Grant {
    /// The Duration field: what is left of T2, rounded up and never 0.
    pub(crate) fn seconds_left(&self, now: Instant, timers: &Timers) -> u16 {
        let left: Duration = self.t2.map_or(timers.t2, |deadline| deadline.saturating_duration_since(now));
        u16::try_from(left.as_nanos().div_ceil(1_000_000_000)).unwrap_or(u16::MAX).max(1)
    }
}
