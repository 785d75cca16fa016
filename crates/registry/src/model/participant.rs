//! A participant of a call.

use mcptt_media::{Addresses, Leg};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa::openapi::{RefOr, Schema};

use super::Id;
use super::floor::State;
use super::values::{Address, Off, Urgency, Uri};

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
    pub(crate) fn leg(&self, id: &Id) -> Leg {
        let mut participant = mcptt_controlling::Participant::new(self.user.0.clone());
        participant.ssrc = self.ssrc;
        participant.max_priority = self.max_priority;
        participant.queueing = self.queueing;
        participant.implicit_request = self.implicit_request;
        participant.receive_only = self.receive_only;
        participant.urgency = self.urgency.into();
        Leg::new(id.shared(), Addresses { floor: self.floor.0, media: self.media.0 }, participant)
    }
}

/// A participant's settings, with where it is to send and what it is doing.
#[derive(Debug, Clone, Serialize)]
pub struct Participant {
    id: Id,
    #[serde(flatten)]
    settings: ParticipantSettings,
    server: Server,
    state: State,
}

/// Where the client sends, and what it hears from.
#[derive(Debug, Clone, Copy, Serialize, ToSchema)]
struct Server {
    floor: Address,
    media: Address,
}

impl Participant {
    pub(crate) fn new(id: Id, settings: ParticipantSettings, server: Addresses, state: State) -> Self {
        Self {
            id,
            settings,
            server: Server { floor: Address(server.floor), media: Address(server.media) },
            state,
        }
    }
}

/// One flat object. A derived `allOf` would match nothing, since the settings allow no further field.
impl utoipa::PartialSchema for Participant {
    fn schema() -> RefOr<Schema> {
        let mut schema = ParticipantSettings::schema();
        if let RefOr::T(Schema::Object(object)) = &mut schema {
            object.description =
                Some("A participant's settings, with where it is to send and what it is doing.".into());
            object.additional_properties = None;
            for (name, schema) in
                [("id", Id::schema()), ("server", Server::schema()), ("state", State::schema())]
            {
                object.properties.insert(name.into(), schema);
                object.required.push(name.into());
            }
        }
        schema
    }
}

impl ToSchema for Participant {
    fn schemas(schemas: &mut Vec<(String, RefOr<Schema>)>) {
        ParticipantSettings::schemas(schemas);
    }
}
