//! A call.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};
use utoipa::ToSchema;

use super::json::{from_json, object, objects_by_id};
use super::values::{Urgency, Uri};
use super::{Id, Participant, ParticipantSettings, Policy};
use crate::Error;

/// A call to be created. Every field is optional.
#[derive(Debug, Clone, Default, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct NewCall {
    /// The server makes one if none is given.
    id: Option<Id>,
    /// The MCPTT group ID.
    uri: Option<Uri>,
    kind: Kind,
    controlling: Controlling,
    /// Sets the Floor Indicator of the server's messages. It gives no participant any right.
    urgency: Urgency,
    #[serde(deserialize_with = "object")]
    policy: Policy,
    /// They join with the call, all or none.
    #[serde(deserialize_with = "objects_by_id")]
    participants: BTreeMap<Id, ParticipantSettings>,
}

/// Who may talk: in a group call, every participant.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
enum Kind {
    #[default]
    Group,
}

/// Where the controlling function is.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
enum Controlling {
    #[default]
    Local,
}

impl NewCall {
    pub(crate) fn into_parts(self) -> (Id, CallSettings, BTreeMap<Id, ParticipantSettings>) {
        let Self { id, uri, kind, controlling, urgency, policy, participants } = self;
        let changeable = Changeable { urgency: Some(urgency), policy };
        (id.unwrap_or_else(Id::random), CallSettings { uri, kind, controlling, changeable }, participants)
    }
}

/// What was asked for a call. Its policy has only the keys that the call itself sets.
#[derive(Debug, Clone)]
pub(crate) struct CallSettings {
    uri: Option<Uri>,
    kind: Kind,
    controlling: Controlling,
    changeable: Changeable,
}

/// A JSON merge patch (RFC 7396). Null puts a key back to the server's default.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
struct Changeable {
    urgency: Option<Urgency>,
    #[serde(deserialize_with = "object")]
    policy: Policy,
}

impl CallSettings {
    pub(crate) fn urgency(&self) -> mcptt_controlling::Urgency {
        self.changeable.urgency.unwrap_or_default().into()
    }

    pub(crate) fn policy(&self, defaults: mcptt_controlling::Policy) -> mcptt_controlling::Policy {
        self.changeable.policy.over(defaults)
    }

    pub(crate) fn patched(&self, patch: &CallPatch) -> Result<Self, Error> {
        let mut document = json!(self.changeable);
        json_patch::merge(&mut document, &patch.0);
        Ok(Self { changeable: from_json(document.to_string().as_bytes())?, ..self.clone() })
    }
}

/// A change to a call's urgency or policy, as a JSON merge patch (RFC 7396).
#[derive(Debug, Clone)]
pub struct CallPatch(Value);

impl CallPatch {
    /// Reads a patch. It is checked before merging, which would swallow an unknown field set to null.
    pub fn from_json(body: &[u8]) -> Result<Self, Error> {
        from_json::<Changeable>(body)?;
        from_json(body).map(Self)
    }
}

impl utoipa::PartialSchema for CallPatch {
    fn schema() -> utoipa::openapi::RefOr<utoipa::openapi::Schema> {
        Changeable::schema()
    }
}

impl ToSchema for CallPatch {}

/// A call, with its effective policy and its participants.
#[derive(Debug, Clone, Serialize, ToSchema)]
pub struct Call {
    id: Id,
    #[serde(skip_serializing_if = "Option::is_none")]
    uri: Option<Uri>,
    kind: Kind,
    controlling: Controlling,
    urgency: Urgency,
    policy: Policy,
    participants: BTreeMap<Id, Participant>,
}

impl Call {
    pub(crate) fn new(
        id: Id,
        settings: &CallSettings,
        defaults: mcptt_controlling::Policy,
        participants: BTreeMap<Id, Participant>,
    ) -> Self {
        let CallSettings { uri, kind, controlling, changeable } = settings.clone();
        let policy = Policy::describing(&settings.policy(defaults));
        Self {
            id,
            uri,
            kind,
            controlling,
            urgency: changeable.urgency.unwrap_or_default(),
            policy,
            participants,
        }
    }

    /// Its ID.
    pub fn id(&self) -> &Id {
        &self.id
    }
}
