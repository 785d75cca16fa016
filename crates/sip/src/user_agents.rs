//! What a client can be sent, according to its user's profile and its User-Agent.

use mcptt_registry::model::Profile;
use serde::{Deserialize, Serialize};
use wildmatch::WildMatch;

use crate::clients::Party;
use crate::message::Fields;
use crate::server::Shared;

/// The grammar of `mc_priority` has two digits (TS 24.380 12.1.2.3).
const TWO_DIGITS: u8 = 99;

/// The characters of a User-Agent that are stored and matched.
const MAX_NAME: usize = 128;

/// One row of the table of User-Agent patterns.
#[derive(Debug, Clone, PartialEq, Eq, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table")]
#[non_exhaustive]
pub struct UserAgent {
    /// Matched against the whole header field, in any case. `*` is any text, and `?` any character.
    pub pattern: String,
    /// The profile of the clients that match.
    pub profile: Profile,
    /// The highest `mc_priority` that those clients can read, if that is less than the grammar allows.
    pub max_priority: Option<std::num::NonZeroU8>,
}

impl UserAgent {
    /// A row that sets only the profile.
    pub fn new(pattern: impl Into<String>, profile: Profile) -> Self {
        Self { pattern: pattern.into(), profile, max_priority: None }
    }

    /// MCOP drops a floor message with any field that it does not know, and reads one digit of `mc_priority`.
    pub(crate) fn known() -> Vec<Self> {
        vec![Self { max_priority: 9.try_into().ok(), ..Self::new("MCOP CLIENT*", Profile::Rel13) }]
    }
}

/// What one client understands.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Capabilities {
    pub(crate) profile: Profile,
    /// The highest `mc_priority` that the client can read, if it is known to have such a limit.
    pub(crate) max_priority: Option<u8>,
}

impl Capabilities {
    /// The highest `mc_priority` that the server offers the client.
    pub(crate) fn highest_offer(self) -> u8 {
        self.max_priority.map_or(TWO_DIGITS, |most| most.min(TWO_DIGITS))
    }
}

/// The software that has sent a request or a response.
pub(crate) fn agent_of(message: &impl Fields) -> Option<String> {
    let name = message.field("User-Agent").or_else(|| message.field("Server"))?;
    Some(name.chars().take(MAX_NAME).collect())
}

impl Shared {
    /// The user's profile counts first, then the table of User-Agents, and then the server's profile. Without `agent`, the
    /// client's latest User-Agent counts.
    pub(crate) async fn capabilities(&self, party: &Party, agent: Option<String>) -> Capabilities {
        let agent =
            agent.or_else(|| self.clients().get(&party.client)?.agent.clone()).map(|it| it.to_lowercase());
        let matches = |row: &&UserAgent| {
            agent.as_ref().is_some_and(|agent| WildMatch::new(&row.pattern.to_lowercase()).matches(agent))
        };
        let mut rows = self.config.user_agents.iter().filter(matches);
        let row = rows.clone().next();
        let profile = self.registry.profile_of(&party.user).await.or(row.map(|row| row.profile));
        Capabilities {
            profile: profile.unwrap_or(self.config.profile),
            max_priority: rows.find_map(|row| row.max_priority).map(Into::into),
        }
    }
}
