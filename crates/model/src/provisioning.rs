//! All groups, users and bearers as one document.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::json::objects_by_key;
use crate::{BearerSettings, GroupSettings, Id, Limits, Tmgi, UserSettings};

/// Groups and users by ID, and bearers by TMGI.
#[derive(Debug, Clone, Default, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Provisioning {
    /// The version of this document.
    #[schema(value_type = u8, minimum = 1, maximum = 1, default = 1)]
    format: Format,
    /// The groups, by ID.
    #[serde(deserialize_with = "objects_by_key::<{ Limits::GROUPS }, _, _, _>")]
    pub groups: BTreeMap<Id, GroupSettings>,
    /// The users, by ID.
    #[serde(deserialize_with = "objects_by_key::<{ Limits::USERS }, _, _, _>")]
    pub users: BTreeMap<Id, UserSettings>,
    /// The bearers, by TMGI.
    #[serde(deserialize_with = "objects_by_key::<{ Limits::BEARERS }, _, _, _>")]
    pub bearers: BTreeMap<Tmgi, BearerSettings>,
}

#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
#[serde(try_from = "u32", into = "u32")]
struct Format;

impl TryFrom<u32> for Format {
    type Error = &'static str;

    fn try_from(version: u32) -> Result<Self, Self::Error> {
        (version == u32::from(Self)).then_some(Self).ok_or("must be 1; a higher one is from a newer release")
    }
}

impl From<Format> for u32 {
    fn from(_: Format) -> Self {
        1
    }
}

/// How many groups, users and bearers were added or replaced.
#[derive(Debug, Clone, Copy, Serialize, ToSchema)]
pub struct Imported {
    groups: usize,
    users: usize,
    bearers: usize,
}

#[doc(hidden)]
impl Provisioning {
    pub fn counts(&self) -> Imported {
        Imported { groups: self.groups.len(), users: self.users.len(), bearers: self.bearers.len() }
    }
}
