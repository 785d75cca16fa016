//! Who is in a call, as far as its users may know.

use std::collections::BTreeSet;

use crate::Registry;
use crate::model::{CallSettings, Id, ParticipantSettings};

/// So that a large call costs each who watches it no more than a small one.
const MAX_LISTED: usize = 100;

/// The users in a call.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Attendance {
    /// The MCPTT IDs of up to 100 participants. Anonymous ones are left out.
    pub users: BTreeSet<String>,
    /// How many participants it has.
    pub count: usize,
    /// The user who asks is a member of the call's group, or a participant of a call without one.
    pub is_permitted: bool,
}

impl Attendance {
    pub(crate) fn of<'a>(
        call: &CallSettings,
        mut participants: impl ExactSizeIterator<Item = &'a ParticipantSettings> + Clone,
        asker: &str,
    ) -> Self {
        let named = participants.clone().filter(|it| !it.is_anonymous()).take(MAX_LISTED);
        Self {
            users: named.map(|it| it.user().to_string()).collect(),
            count: participants.len(),
            is_permitted: call
                .has_member(asker)
                .unwrap_or_else(|| participants.any(|it| *it.user().0 == *asker)),
        }
    }
}

impl Registry {
    /// For the user with this MCPTT ID. `None` if the call has ended.
    pub async fn attendance(&self, call: &Id, asker: &str) -> Option<Attendance> {
        if let Some(cluster) = self.cluster() {
            return cluster.attendance(call, asker);
        }
        let call = self.lock(call.as_str()).await.ok()?;
        Some(Attendance::of(
            &call.stored.settings,
            call.participants.values().map(|it| &it.stored.settings),
            asker,
        ))
    }
}
