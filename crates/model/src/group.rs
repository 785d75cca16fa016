//! A group: who may join its calls, with what rights, and under what rules.

use serde::{Deserialize, Deserializer, Serialize};
use utoipa::openapi::{RefOr, Schema};
use utoipa::{PartialSchema, ToSchema};

use crate::bearer::check_list;
use crate::json::{object, objects_by_key, without_nulls};
use crate::uri::UriMap;
use crate::{Error, Id, Policy, Tmgi, Urgency, Uri, schema};

const MAX_MEMBERS: usize = 30_000;

/// Who may join a group's calls, and what those calls start with.
#[derive(Debug, Clone, Default, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct GroupSettings {
    /// The MCPTT group ID, which `bearers` needs. No two groups have the same URI.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub uri: Option<Uri>,
    kind: Kind,
    /// The policy for the keys that a call does not set itself.
    #[serde(deserialize_with = "object", serialize_with = "without_nulls")]
    #[schema(value_type = Option<Policy>)]
    pub(crate) policy: Policy,
    /// The bearers for a call that names none.
    pub bearers: Vec<Tmgi>,
    /// The members, by MCPTT ID.
    #[serde(deserialize_with = "members")]
    #[schema(value_type = BTreeMap<Uri, Rights>)]
    pub(crate) members: UriMap<Rights>,
}

fn members<'de, D: Deserializer<'de>>(deserializer: D) -> Result<UriMap<Rights>, D::Error> {
    objects_by_key::<MAX_MEMBERS, _, _, _>(deserializer).map(UriMap::from)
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

/// The most rights that a member may have as a participant, and its alias.
#[derive(Debug, Clone, Default, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
#[doc(hidden)]
pub struct Rights {
    /// Without it, every request has the default priority.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(maximum = 255)]
    pub max_priority: Option<u8>,
    /// The highest urgency that the member may declare or claim; by default `emergency`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub max_urgency: Option<Urgency>,
    pub receive_only: bool,
    pub dispatcher: bool,
    /// The alias that Floor Taken names in the group's calls, unless the participant has its own.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub functional_alias: Option<Uri>,
}

#[doc(hidden)]
impl GroupSettings {
    pub fn members(&self) -> usize {
        self.members.spellings().len()
    }

    pub fn is_chat(&self) -> bool {
        matches!(self.kind, Kind::Chat)
    }

    /// The rights of the member with this MCPTT ID.
    pub fn member(&self, user: &str) -> Option<&Rights> {
        self.members.get(user)
    }

    /// Checks the fields against each other.
    pub fn check(&self, uri_bytes: usize) -> Result<(), Error> {
        let members = self.members.spellings().keys().map(|member| ("members", Some(member)));
        let uris = members.chain([("uri", self.uri.as_ref())]);
        Uri::check_lengths(uri_bytes, uris.clone())?;
        Uri::check_characters(uris)?;
        for (member, rights) in self.members.spellings() {
            let alias = [("functional_alias", rights.functional_alias.as_ref())];
            let checked = Uri::check_lengths(uri_bytes, alias).and_then(|()| Uri::check_characters(alias));
            checked.map_err(|error| error.within(format_args!("members.{member}")))?;
        }
        check_list(&self.bearers, self.uri.as_ref())
    }

    /// Fails for a member that is another member in a different spelling, unless the group has had both `before`.
    pub fn check_new_members(&self, before: Option<&Self>) -> Result<(), Error> {
        let is_new = |uri: &&Uri| before.is_none_or(|it| !it.members.spellings().contains_key(*uri));
        for member in self.members.spellings().keys().filter(is_new) {
            for found in self.members.search(member.as_str()) {
                let (other, _) = found.map_err(|it| it.refusal("members", member))?;
                if other != member {
                    return Err(Error::invalid(
                        "members",
                        format_args!("{member} and {other} are the same URI"),
                    ));
                }
            }
        }
        Ok(())
    }
}

/// A group's settings, with its ID.
#[derive(Debug, Clone, Serialize)]
pub struct Group {
    id: Id,
    #[serde(flatten)]
    settings: GroupSettings,
}

#[doc(hidden)]
impl Group {
    pub fn new(id: Id, settings: GroupSettings) -> Self {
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
