//! Users, groups and bearers, by the names that clients know them by.

use std::sync::Arc;

use crate::Registry;
use crate::model::{Announcement, GroupSettings, Id, Profile, Secret, Urgency};

/// A user, as one of its identities finds it.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Account {
    /// The MCPTT ID.
    pub user: String,
    /// For Digest.
    pub password: Option<Secret>,
    /// The identity is its `impu`, and not only its MCPTT ID.
    pub is_bound: bool,
}

/// A group that has a URI.
#[derive(Debug, Clone)]
pub struct Talkgroup {
    id: Id,
    uri: Arc<str>,
    settings: Arc<GroupSettings>,
}

/// What a member may do. The default is what anyone may in a call without a group.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Rights {
    /// Without it, every request has the default priority.
    pub max_priority: Option<u8>,
    /// The most that it may declare.
    pub max_urgency: Urgency,
    /// It may listen but never talk.
    pub receive_only: bool,
    /// It may act on the requests of others.
    pub dispatcher: bool,
}

impl Default for Rights {
    fn default() -> Self {
        Self { max_priority: None, max_urgency: Urgency::Emergency, receive_only: false, dispatcher: false }
    }
}

impl Talkgroup {
    fn new(id: &Id, settings: &Arc<GroupSettings>) -> Option<Self> {
        Some(Self {
            id: id.clone(),
            uri: Arc::clone(&settings.uri.as_ref()?.0),
            settings: Arc::clone(settings),
        })
    }

    /// Its ID in the API.
    pub fn id(&self) -> &Id {
        &self.id
    }

    /// Its MCPTT group ID.
    pub fn uri(&self) -> &str {
        &self.uri
    }

    /// If not, it is pre-arranged.
    pub fn is_chat(&self) -> bool {
        self.settings.is_chat()
    }

    /// `None` for a user that is no member.
    pub fn rights(&self, user: &str) -> Option<Rights> {
        self.settings.rights(user)
    }

    /// The TMGIs of its bearers.
    pub fn bearers(&self) -> impl Iterator<Item = String> {
        self.settings.bearers.iter().map(ToString::to_string)
    }
}

impl Registry {
    /// The user with this public user identity, or else with this MCPTT ID. An `impu` that several have finds none.
    pub async fn account(&self, identity: &str) -> Option<Account> {
        let users = &self.0.provisioned.read().await.users;
        let bound = users.with_alias(identity).collect::<Vec<_>>();
        match bound[..] {
            [user] => Some(user.account(true)),
            [] => users.with_uri(identity).map(|(_, user)| user.account(false)),
            _ => None,
        }
    }

    /// That of the user with this MCPTT ID, if it has one.
    pub async fn profile_of(&self, user: &str) -> Option<Profile> {
        self.0.provisioned.read().await.users.with_uri(user)?.1.profile
    }

    /// The group with this MCPTT group ID.
    pub async fn talkgroup(&self, uri: &str) -> Option<Talkgroup> {
        self.0
            .provisioned
            .read()
            .await
            .groups
            .with_uri(uri)
            .and_then(|(id, settings)| Talkgroup::new(id, settings))
    }

    /// The same by its ID.
    pub async fn talkgroup_by_id(&self, id: &Id) -> Option<Talkgroup> {
        Talkgroup::new(id, self.0.provisioned.read().await.groups.get(id)?)
    }

    /// What clients are told of a bearer.
    pub async fn announcement(&self, tmgi: &str) -> Option<Announcement> {
        self.0.provisioned.read().await.announcement(tmgi)
    }
}
