//! One user's permission to talk. The grant holds its own timers, so no timer can outlast it.

use std::time::{Duration, Instant};

use mcptt_wire::mcpt::RevokeCause;

use crate::request::Request;
use crate::timer::Repeat;
use crate::{CallKind, ParticipantId, Timers};

/// The holder of a grant is "U: permitted" (6.3.5.5), until a revoke is pending.
#[derive(Debug, Clone, Hash)]
pub(crate) struct Grant {
    pub(crate) request: Request,
    pub(crate) since: Instant,
    /// Voice that arrived before this was sent without permission, however late it is read.
    pub(crate) voice_from: Instant,
    /// The SSRC that Floor Granted and Floor Taken announce.
    pub(crate) ssrc: u32,
    /// The user talks over the holder: this is "D: Floor Taken" (6.3.6.3), and `t1` and `t2` stand for T11 and T12.
    pub(crate) is_override: bool,
    pub(crate) has_sent_media: bool,
    pub(crate) t1: Option<Instant>,
    pub(crate) t2: Option<Instant>,
    pub(crate) t20: Repeat,
    pub(crate) revoke: Option<PendingRevoke>,
    /// The implicit request of an upgrade that came during the revoke. No client repeats that request, so it is kept.
    pub(crate) deferred: Option<Request>,
}

/// The states "G: pending Floor Revoke" (6.3.4.5) and "U: pending Floor Revoke" (6.3.5.6).
#[derive(Debug, Clone, Copy, Hash)]
pub(crate) struct PendingRevoke {
    pub(crate) cause: RevokeCause,
    pub(crate) t3: Option<Instant>,
    pub(crate) t8: Option<Instant>,
}

/// The silence and the length of burst that end a grant.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Limits {
    pub(crate) silence: Duration,
    pub(crate) burst: Duration,
}

impl Grant {
    pub(crate) fn holder(&self) -> ParticipantId {
        self.request.from.participant
    }

    pub(crate) fn limits(&self, kind: CallKind, timers: &Timers) -> Limits {
        match kind {
            CallKind::Ambient => Limits { silence: Duration::MAX, burst: Duration::MAX },
            _ if self.is_override => Limits { silence: timers.t11, burst: timers.t12 },
            _ => Limits { silence: timers.t1, burst: timers.t2 },
        }
    }

    /// The Duration field: what is left of the burst, rounded up and never 0.
    pub(crate) fn seconds_left(&self, now: Instant, limits: Limits) -> u16 {
        let left = self.t2.map_or(limits.burst, |deadline| deadline.saturating_duration_since(now));
        u16::try_from(left.as_nanos().div_ceil(1_000_000_000)).unwrap_or(u16::MAX).max(1)
    }
}
