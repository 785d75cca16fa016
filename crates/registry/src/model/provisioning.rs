//! All groups, users and bearers as one document.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::json::objects_by_key;
use super::{BearerSettings, GroupSettings, Id, Tmgi, Uri, UserSettings};
use crate::limits::{MAX_BEARERS, MAX_GROUPS, MAX_USERS};

/// Groups and users by ID, and bearers by TMGI.
#[derive(Debug, Clone, Default, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Provisioning {
    /// The version of this document.
    #[schema(value_type = u8, minimum = 1, maximum = 1, default = 1)]
    pub(crate) format: Format,
    #[serde(deserialize_with = "objects_by_key::<MAX_GROUPS, _, _, _>")]
    pub(crate) groups: BTreeMap<Id, GroupSettings>,
    #[serde(deserialize_with = "objects_by_key::<MAX_USERS, _, _, _>")]
    pub(crate) users: BTreeMap<Id, UserSettings>,
    #[serde(deserialize_with = "objects_by_key::<MAX_BEARERS, _, _, _>")]
    pub(crate) bearers: BTreeMap<Tmgi, BearerSettings>,
}

#[derive(Debug, Clone, Copy, Default, Serialize, Deserialize)]
#[serde(try_from = "u32", into = "u32")]
pub(crate) struct Format;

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

/// How many of each were added or replaced.
#[derive(Debug, Clone, Copy, Serialize, ToSchema)]
pub struct Imported {
    pub(crate) groups: usize,
    pub(crate) users: usize,
    pub(crate) bearers: usize,
}

/// A group or a user.
pub(crate) trait Named {
    /// What an error calls it.
    const NOUN: &str;

    fn uri(&self) -> Option<&Uri>;

    /// A second name, which others may have too.
    fn alias(&self) -> Option<&Uri> {
        None
    }
}
