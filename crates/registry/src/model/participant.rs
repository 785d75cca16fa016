//! A participant of a call.

use mcptt_media::{Joined, Leg};
use serde::{Deserialize, Serialize};
use utoipa::openapi::{RefOr, Schema};
use utoipa::{PartialSchema, ToSchema};

use super::floor::State;
use super::json::optional_object;
use super::values::{Address, Off, Urgency, Uri};
use super::{CallSettings, Id, Listening, Tmgi, schema};
use crate::{Error, ErrorKind};

/// Who a participant is, where its client is, and what it may do.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct ParticipantSettings {
    /// The MCPTT ID, which Floor Taken names.
    user: Uri,
    /// Where the client sends floor messages from, and listens for them.
    floor: Address,
    /// The same for voice. It may equal `floor`.
    media: Address,
    /// The SSRC of its voice. Participants that share an address and a server port are told apart by it.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(format = Int64, maximum = 4_294_967_295_u32)]
    ssrc: Option<u32>,
    /// `mc_priority`. Without it, every request has the default priority.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(maximum = 255)]
    max_priority: Option<u8>,
    /// `mc_queueing`.
    #[serde(default = "yes")]
    #[schema(default = true)]
    queueing: bool,
    /// Joining, or raising `urgency`, also asks for the floor.
    #[serde(default)]
    implicit_request: bool,
    /// It may listen but never talk.
    #[serde(default)]
    receive_only: bool,
    /// The highest urgency that its requests may claim.
    #[serde(default)]
    urgency: Urgency,
    #[serde(default)]
    profile: Profile,
    #[serde(default)]
    dispatcher: Off,
    #[serde(default)]
    anonymous: Off,
    #[serde(default)]
    latch: Off,
    /// In a remote call, the controlling function's addresses for this participant. They may follow later.
    #[serde(default, deserialize_with = "optional_object", skip_serializing_if = "Option::is_none")]
    upstream: Option<Addresses>,
}

/// One end of a leg.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Addresses {
    floor: Address,
    media: Address,
}

impl From<mcptt_media::Addresses> for Addresses {
    fn from(addresses: mcptt_media::Addresses) -> Self {
        Self { floor: Address(addresses.floor), media: Address(addresses.media) }
    }
}

impl From<Addresses> for mcptt_media::Addresses {
    fn from(addresses: Addresses) -> Self {
        Self { floor: addresses.floor.0, media: addresses.media.0 }
    }
}

fn yes() -> bool {
    true
}

/// The release whose fields the client knows.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
enum Profile {
    #[default]
    Rel19,
}

impl ParticipantSettings {
    pub(crate) fn leg(&self, id: &Id, call: &CallSettings) -> Result<Leg, Error> {
        if self.upstream.is_some() && !call.is_remote() {
            return Err(Error::new(
                ErrorKind::Invalid,
                "upstream",
                "is only for a call whose controlling is remote",
            ));
        }
        let mut participant = mcptt_controlling::Participant::new(self.user.0.clone());
        participant.ssrc = self.ssrc;
        participant.max_priority = self.max_priority;
        participant.queueing = self.queueing;
        participant.implicit_request = self.implicit_request;
        participant.receive_only = self.receive_only;
        participant.urgency = self.urgency.into();
        let mut leg =
            Leg::new(id.shared(), Addresses { floor: self.floor, media: self.media }.into(), participant);
        leg.upstream = self.upstream.map(Into::into);
        Ok(leg)
    }
}

/// A participant's settings, with where it is to send and what it is doing.
#[derive(Debug, Clone, Serialize)]
pub struct Participant {
    id: Id,
    #[serde(flatten)]
    settings: ParticipantSettings,
    /// Where the client sends, and what it hears from.
    server: Addresses,
    /// Where a remote controlling function is to send.
    #[serde(skip_serializing_if = "Option::is_none")]
    upstream_local: Option<Addresses>,
    #[serde(skip_serializing_if = "Option::is_none")]
    listening: Option<Listening>,
    state: State,
}

impl Participant {
    pub(crate) fn new(
        id: Id,
        settings: ParticipantSettings,
        leg: Joined,
        listening: Option<Listening>,
        state: State,
    ) -> Self {
        Self {
            id,
            settings,
            server: leg.server.into(),
            upstream_local: leg.upstream_local.map(Into::into),
            listening,
            state,
        }
    }
}

impl PartialSchema for Participant {
    fn schema() -> RefOr<Schema> {
        schema::extended::<ParticipantSettings>(
            "A participant's settings, with where it is to send and what it is doing.",
            [("id", Id::schema()), ("server", Addresses::schema()), ("state", State::schema())],
            [("upstream_local", Addresses::schema()), ("listening", Listening::schema())],
        )
    }
}

impl ToSchema for Participant {
    fn schemas(schemas: &mut Vec<(String, RefOr<Schema>)>) {
        ParticipantSettings::schemas(schemas);
        schemas.push((Tmgi::name().into(), Tmgi::schema()));
    }
}
