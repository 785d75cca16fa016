//! A request for the floor: whose it is, how it ranks, and what the others are told about its sender.

use std::sync::Arc;

use mcptt_wire::mcpt::{Location, Message, TrackInfo};
use serde::{Deserialize, Serialize};

use crate::rank::Claim;
use crate::{Participant, ParticipantId, Policy, Urgency};

/// One user on a leg. Track Info tells apart the many users on the leg of a non-controlling function (8.2.3.13).
#[derive(Debug, Clone, Hash, Serialize, Deserialize)]
pub(crate) struct Requester {
    pub(crate) participant: ParticipantId,
    /// The request's Track Info as it came, to be echoed.
    pub(crate) track: Option<Arc<TrackInfo>>,
}

impl Requester {
    pub(crate) fn of(participant: ParticipantId, message: &Message) -> Self {
        Self { participant, track: message.track_info().cloned().map(Arc::new) }
    }

    pub(crate) fn references(&self) -> &[u32] {
        self.track.as_ref().map_or(&[], |track| &track.references)
    }

    pub(crate) fn is(&self, other: &Self) -> bool {
        self.participant == other.participant && self.references() == other.references()
    }

    pub(crate) fn can_queue(&self, settings: &Participant, policy: &Policy) -> bool {
        settings.queueing && self.track.as_ref().is_none_or(|track| track.queueing) && policy.depth() > 0
    }
}

impl From<ParticipantId> for Requester {
    fn from(participant: ParticipantId) -> Self {
        Self { participant, track: None }
    }
}

/// Who a user is, as far as Floor Taken may say.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Identity {
    pub(crate) user: Arc<str>,
    pub(crate) is_anonymous: bool,
    pub(crate) alias: Option<Arc<str>>,
    pub(crate) location: Location,
}

impl Identity {
    /// The name in a list or field that cannot be left out (RFC 3323 4.1.1.3).
    pub(crate) fn public_name(&self) -> &str {
        if self.is_anonymous { "sip:anonymous@anonymous.invalid" } else { &self.user }
    }
}

/// What a Floor Request says about its sender.
#[derive(Debug, Clone, Default, Hash, Serialize, Deserialize)]
pub(crate) struct Stated {
    user: Option<Arc<str>>,
    alias: Option<Arc<str>>,
    location: Option<Location>,
}

impl Stated {
    /// What call control has set overrides what the client states.
    fn identity(&self, sender: &Participant) -> Identity {
        let vouched_for = self.user.as_ref().filter(|_| sender.non_controlling);
        let alias = sender.functional_alias.as_ref().or(self.alias.as_ref());
        Identity {
            user: Arc::clone(vouched_for.unwrap_or(&sender.user)),
            is_anonymous: sender.anonymous,
            alias: alias.filter(|alias| !sender.anonymous && fits_field(alias)).cloned(),
            location: self.location.filter(|_| !sender.anonymous).unwrap_or(Location::NotProvided),
        }
    }
}

#[derive(Debug, Clone, Hash, Serialize, Deserialize)]
pub(crate) struct Request {
    pub(crate) from: Requester,
    pub(crate) claim: Claim,
    pub(crate) identity: Identity,
    /// The SSRC in the request's header. Most clients use the same SSRC for voice.
    pub(crate) ssrc: Option<u32>,
    pub(crate) stated: Stated,
}

impl Request {
    pub(crate) fn explicit(
        participant: ParticipantId,
        message: &Message,
        sender: &Participant,
        policy: &Policy,
    ) -> Self {
        let stated = Stated {
            user: message.user_id().map(Into::into),
            alias: message.functional_alias().map(Into::into),
            location: message.location(),
        };
        Self {
            from: Requester::of(participant, message),
            claim: Claim::new(message.priority(), Urgency::of(message.indicator()), sender, policy),
            identity: stated.identity(sender),
            ssrc: Some(message.ssrc),
            stated,
        }
    }

    /// A request that came through call control (`mc_implicit_request`).
    pub(crate) fn implicit(participant: ParticipantId, claim: Claim, sender: &Participant) -> Self {
        let stated = Stated::default();
        Self { from: participant.into(), claim, identity: stated.identity(sender), ssrc: None, stated }
    }

    /// Follows a change of the rights or the policy.
    pub(crate) fn reassess(&mut self, sender: &Participant, policy: &Policy) {
        self.claim = self.claim.reassessed(sender, policy);
        self.identity = self.stated.identity(sender);
    }

    /// Whether Floor Taken can name the sender.
    pub(crate) fn can_be_announced(&self) -> bool {
        fits_field(self.identity.public_name())
    }
}

/// Control characters are refused, since the text is a client's and goes to other clients' displays.
fn fits_field(text: &str) -> bool {
    (1..=255).contains(&text.len()) && !text.contains(char::is_control)
}
