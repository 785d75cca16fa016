//! The floor of a call, and an operator's revoke.

use std::sync::Arc;

use mcptt_media::{FloorState, Place};
use mcptt_participating::Standing;
use mcptt_wire::mcpt::RevokeCause;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{Id, timestamp};

/// Who talks and who waits.
#[derive(Debug, Clone, Serialize, ToSchema)]
pub struct Floor {
    state: Phase,
    talkers: Vec<Talker>,
    /// Head first.
    queue: Vec<Queued>,
}

/// `revoking`: the talker has been told to stop, and is heard until it releases or T3 expires.
#[derive(Debug, Clone, Copy, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[schema(as = FloorState)]
enum Phase {
    Idle,
    Taken,
    Revoking,
}

#[derive(Debug, Clone, Serialize, ToSchema)]
struct Talker {
    participant: Arc<str>,
    user: Arc<str>,
    priority: u8,
    #[schema(format = DateTime)]
    since: String,
}

#[derive(Debug, Clone, Serialize, ToSchema)]
struct Queued {
    participant: Arc<str>,
    user: Arc<str>,
    priority: u8,
    /// 1 for the head.
    position: usize,
}

impl Floor {
    pub(crate) fn new(floor: FloorState) -> Self {
        let state = match (floor.talkers.is_empty(), floor.revoking) {
            (true, _) => Phase::Idle,
            (false, false) => Phase::Taken,
            (false, true) => Phase::Revoking,
        };
        let talker = |(Place { party, priority, .. }, since)| Talker {
            participant: party.id,
            user: party.user,
            priority,
            since: timestamp(since),
        };
        let queued = |(Place { party, priority, .. }, position)| Queued {
            participant: party.id,
            user: party.user,
            priority,
            position,
        };
        let talkers = floor.talkers.into_iter().map(talker).collect();
        Self { state, talkers, queue: floor.queue.into_iter().zip(1..).map(queued).collect() }
    }
}

/// What a participant is doing.
#[derive(Debug, Clone, Copy, Default, Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub(crate) enum State {
    #[default]
    Listening,
    Queued,
    Talking,
    Revoking,
}

impl From<Standing> for State {
    fn from(standing: Standing) -> Self {
        match standing {
            Standing::Queued => Self::Queued,
            Standing::Talking => Self::Talking,
            Standing::Revoking => Self::Revoking,
        }
    }
}

/// An order to take the floor from a talker.
#[derive(Debug, Clone, Default, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Revocation {
    /// Revoke only if this participant is the talker.
    pub(crate) participant: Option<Id>,
    /// The Reject Cause of the Floor Revoke: 1, 2, 3, 4, 6, 7 or 255.
    #[schema(value_type = Option<u16>, default = 255)]
    cause: Option<Cause>,
}

impl Revocation {
    pub(crate) fn cause(&self) -> RevokeCause {
        self.cause.map_or(RevokeCause::OTHER, |cause| cause.0)
    }
}

#[derive(Debug, Clone, Copy, Deserialize)]
#[serde(try_from = "u16")]
struct Cause(RevokeCause);

impl TryFrom<u16> for Cause {
    type Error = String;

    fn try_from(number: u16) -> Result<Self, String> {
        RevokeCause(number).phrase().map(|_| Self(RevokeCause(number))).ok_or_else(|| {
            let known: Vec<_> = RevokeCause::KNOWN.iter().map(|cause| cause.0.to_string()).collect();
            format!("must be one of {}", known.join(", "))
        })
    }
}
