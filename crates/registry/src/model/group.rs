//! A group: who may join its calls, with what rights, and under what rules.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use utoipa::openapi::{RefOr, Schema};
use utoipa::{PartialSchema, ToSchema};

use super::bearer::check_list;
use super::json::{object, objects_by_key, without_nulls};
use super::{Id, Named, Policy, Tmgi, Urgency, Uri, schema};
use crate::{Error, control};

const MAX_MEMBERS: usize = 30_000;

/// Who may join a group's calls, and what those calls start with.
#[derive(Debug, Clone, Default, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct GroupSettings {
    /// The MCPTT group ID, which `bearers` needs. No two groups have the same.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) uri: Option<Uri>,
    kind: Kind,
    /// For the keys that a call does not set itself.
    #[serde(deserialize_with = "object", serialize_with = "without_nulls")]
    #[schema(value_type = Option<Policy>)]
    pub(super) policy: Policy,
    /// For a call that names none.
    pub(crate) bearers: Vec<Tmgi>,
    /// By MCPTT ID.
    #[serde(deserialize_with = "objects_by_key::<MAX_MEMBERS, _, _, _>")]
    pub(super) members: BTreeMap<Uri, Rights>,
}

/// Whether call control invites the members to a call, or each joins by itself. Floor control is the same in both.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[schema(as = GroupKind)]
enum Kind {
    #[default]
    Prearranged,
    Chat,
}

/// The most that a member may have as a participant.
#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Rights {
    /// Without it, every request has the default priority.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(maximum = 255)]
    pub(super) max_priority: Option<u8>,
    /// The most that it may declare or claim; by default `emergency`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) max_urgency: Option<Urgency>,
    pub(super) receive_only: bool,
    pub(super) dispatcher: bool,
}

impl GroupSettings {
    pub(crate) fn members(&self) -> usize {
        self.members.len()
    }

    pub(crate) fn is_chat(&self) -> bool {
        matches!(self.kind, Kind::Chat)
    }

    pub(crate) fn rights(&self, user: &str) -> Option<control::Rights> {
        let Rights { max_priority, max_urgency, receive_only, dispatcher } = *self.members.get(user)?;
        Some(control::Rights {
            max_priority,
            max_urgency: max_urgency.unwrap_or(Urgency::Emergency),
            receive_only,
            dispatcher,
        })
    }

    /// Checks the fields against each other.
    pub(crate) fn check(&self, uri_bytes: usize) -> Result<(), Error> {
        let members = self.members.keys().map(|member| ("members", Some(member)));
        Uri::check_lengths(uri_bytes, members.chain([("uri", self.uri.as_ref())]))?;
        check_list(&self.bearers, self.uri.as_ref())
    }
}

impl Named for GroupSettings {
    const NOUN: &str = "group";

    fn uri(&self) -> Option<&Uri> {
        self.uri.as_ref()
    }
}

/// A group's settings, with its ID.
#[derive(Debug, Clone, Serialize)]
pub struct Group {
    id: Id,
    #[serde(flatten)]
    settings: GroupSettings,
}

impl Group {
    pub(crate) fn new(id: Id, settings: GroupSettings) -> Self {
        Self { id, settings }
    }
}

impl PartialSchema for Group {
    fn schema() -> RefOr<Schema> {
        schema::extended::<GroupSettings>("A group's settings, with its ID.", [("id", Id::schema())], [])
    }
}

impl ToSchema for Group {
    fn schemas(schemas: &mut Vec<(String, RefOr<Schema>)>) {
        GroupSettings::schemas(schemas);
    }
}
