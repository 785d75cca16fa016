//! A user, as call control must know it.

use serde::{Deserialize, Deserializer, Serialize};
use utoipa::ToSchema;

use super::{Id, Named, Profile, Secret, Uri};
use crate::Error;
use crate::control::Account;

/// Who a user is, and how it proves that.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct UserSettings {
    /// The MCPTT ID. No two users have the same.
    uri: Uri,
    /// The public user identity that it is bound to.
    #[serde(skip_serializing_if = "Option::is_none")]
    impu: Option<Uri>,
    /// That of its SIP clients, whatever their User-Agent.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) profile: Option<Profile>,
    /// It is never returned. If it is left out the user keeps the one that it has, and null removes that.
    #[serde(default, deserialize_with = "given", skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<String>, write_only, min_length = 1)]
    #[expect(clippy::option_option, reason = "absent and null differ")]
    password: Option<Option<Secret>>,
}

fn given<'de, D: Deserializer<'de>, T: Deserialize<'de>>(deserializer: D) -> Result<Option<T>, D::Error> {
    T::deserialize(deserializer).map(Some)
}

impl UserSettings {
    pub(crate) fn check(&self, uri_bytes: usize) -> Result<(), Error> {
        Uri::check_lengths(uri_bytes, [("uri", Some(&self.uri)), ("impu", self.impu.as_ref())])
    }

    pub(crate) fn keep_password(&mut self, before: Option<&Self>) {
        self.password = self.password.take().or_else(|| before?.password.clone()).filter(Option::is_some);
    }

    pub(crate) fn account(&self, is_bound: bool) -> Account {
        Account { user: self.uri.to_string(), password: self.password.clone().flatten(), is_bound }
    }

    /// Its MCPTT ID, and its public user identity.
    pub(crate) fn names(&self) -> impl Iterator<Item = String> {
        [&self.uri].into_iter().chain(&self.impu).map(ToString::to_string)
    }

    pub(crate) fn without_password(&self) -> Self {
        Self { uri: self.uri.clone(), impu: self.impu.clone(), profile: self.profile, password: None }
    }
}

impl Named for UserSettings {
    const NOUN: &str = "user";

    fn uri(&self) -> Option<&Uri> {
        Some(&self.uri)
    }

    fn alias(&self) -> Option<&Uri> {
        self.impu.as_ref()
    }
}

/// A user, without its password.
#[derive(Debug, Clone, Serialize, ToSchema)]
pub struct User {
    id: Id,
    uri: Uri,
    #[serde(skip_serializing_if = "Option::is_none")]
    impu: Option<Uri>,
    #[serde(skip_serializing_if = "Option::is_none")]
    profile: Option<Profile>,
}

impl User {
    pub(crate) fn new(id: &Id, settings: &UserSettings) -> Self {
        Self {
            id: id.clone(),
            uri: settings.uri.clone(),
            impu: settings.impu.clone(),
            profile: settings.profile,
        }
    }
}
