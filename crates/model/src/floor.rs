//! The floor of a call, and an operator's revoke.

use std::sync::Arc;

use mcptt_media::{FloorState, Place};
use mcptt_participating::Standing;
use mcptt_wire::mcpt::{DenyCause, RevokeCause};
use serde::{Deserialize, Deserializer, Serialize, de};
use utoipa::openapi::{Object, Type};
use utoipa::{IntoParams, ToSchema};

use crate::{Id, timestamp};

/// Who talks and who waits.
#[derive(Debug, Clone, Serialize, ToSchema)]
pub struct Floor {
    state: Phase,
    /// The talkers, starting with the one who has talked longest.
    talkers: Vec<Talker>,
    /// The queued requests, starting with the head.
    queue: Vec<Queued>,
}

/// `revoking`: a talker has been told to stop, and is heard until it releases or T3 expires.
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
    /// Present, and true, for the one who talks over the holder in dual floor.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    #[schema(required = false)]
    overriding: bool,
}

#[derive(Debug, Clone, Serialize, ToSchema)]
struct Queued {
    participant: Arc<str>,
    user: Arc<str>,
    priority: u8,
    /// 1 for the head.
    position: usize,
}

#[doc(hidden)]
impl Floor {
    pub fn new(floor: FloorState) -> Self {
        let state = match (floor.talkers.is_empty(), floor.talkers.iter().any(|talker| talker.revoking)) {
            (true, _) => Phase::Idle,
            (false, false) => Phase::Taken,
            (false, true) => Phase::Revoking,
        };
        let talker =
            |mcptt_media::Talker { place: Place { party, priority, .. }, since, overriding, .. }| Talker {
                participant: party.id,
                user: party.user,
                priority,
                since: timestamp(since),
                overriding,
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
    /// Revoke only this participant; by default, every talker.
    pub participant: Option<Id>,
    /// The Reject Cause of the Floor Revoke: 1, 2, 3, 4, 6, 7 or 255.
    #[schema(schema_with = revoke_causes)]
    #[serde(deserialize_with = "revoke_cause")]
    cause: Option<u16>,
}

#[doc(hidden)]
impl Revocation {
    pub fn cause(&self) -> RevokeCause {
        self.cause.map_or(RevokeCause::OTHER, RevokeCause)
    }
}

/// What the sender of a removed request is told.
#[derive(Debug, Clone, Copy, Default, Deserialize, IntoParams)]
#[serde(default, deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub struct Denial {
    /// The Reject Cause of the Floor Deny: 1 to 7, or 255.
    #[param(schema_with = deny_causes)]
    #[serde(deserialize_with = "deny_cause")]
    cause: Option<u16>,
}

#[doc(hidden)]
impl Denial {
    pub fn cause(self) -> DenyCause {
        self.cause.map_or(DenyCause::OTHER, DenyCause)
    }
}

fn revoke_cause<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<u16>, D::Error> {
    one_of(Option::deserialize(deserializer)?, RevokeCause::KNOWN.iter().map(|cause| cause.0))
}

fn deny_cause<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<u16>, D::Error> {
    one_of(Option::deserialize(deserializer)?, DenyCause::KNOWN.iter().map(|cause| cause.0))
}

fn revoke_causes() -> Object {
    causes(RevokeCause::KNOWN.iter().map(|cause| cause.0))
}

fn deny_causes() -> Object {
    causes(DenyCause::KNOWN.iter().map(|cause| cause.0))
}

fn causes(known: impl Iterator<Item = u16>) -> Object {
    Object::builder().schema_type(Type::Integer).enum_values(Some(known)).default(Some(255.into())).build()
}

fn one_of<E: de::Error>(
    number: Option<u16>,
    known: impl Iterator<Item = u16> + Clone,
) -> Result<Option<u16>, E> {
    if number.is_none_or(|number| known.clone().any(|cause| cause == number)) {
        return Ok(number);
    }
    let listed: Vec<_> = known.map(|cause| cause.to_string()).collect();
    Err(E::custom(format_args!("must be one of {}", listed.join(", "))))
}
