//! A participant: its settings, and what its machine (6.3.5) remembers.
//!
//! Most states of that machine follow from the floor. "Permitted" and "pending Floor Revoke" belong to
//! the holder, and everyone else is "not permitted", with the floor idle or taken. Only "not permitted
//! but sends media" is stored here.

use std::sync::Arc;
use std::time::Instant;

use crate::Urgency;

/// Names a participant within its call. The owner of the call chooses it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ParticipantId(pub usize);

/// What call control has negotiated with a participant.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Participant {
    /// The MCPTT ID, of 1 to 255 octets.
    pub user: Arc<str>,
    /// The SSRC of its voice, if known.
    pub ssrc: Option<u32>,
    /// `mc_priority`. Without it, every request has the default priority.
    pub max_priority: Option<u8>,
    /// `mc_queueing`.
    pub queueing: bool,
    /// `mc_implicit_request`: joining, or an upgrade of the urgency, asks for the floor.
    pub implicit_request: bool,
    /// It may listen but never talk.
    pub receive_only: bool,
    /// The highest urgency that its requests may claim.
    pub urgency: Urgency,
}

impl Participant {
    /// An ordinary user who can be queued.
    pub fn new(user: impl Into<Arc<str>>) -> Self {
        Self {
            user: user.into(),
            ssrc: None,
            max_priority: None,
            queueing: true,
            implicit_request: false,
            receive_only: false,
            urgency: Urgency::Normal,
        }
    }
}

#[derive(Debug, Clone)]
pub(crate) struct Member {
    pub(crate) settings: Participant,
    /// The SSRC that its voice last had.
    pub(crate) voice_ssrc: Option<u32>,
    /// The SSRC in its last Floor Request. Most clients use the same for voice.
    pub(crate) request_ssrc: Option<u32>,
    /// It has had the floor, so voice from it means that it may think it still has (6.3.5.3.8).
    pub(crate) has_talked: bool,
    /// Until then, its voice is taken to have been in flight when it released the floor.
    pub(crate) tail_until: Option<Instant>,
    /// When it last lost the floor for talking too long, which starts T9.
    pub(crate) talked_too_long: Option<Instant>,
    pub(crate) sends_media: Option<SendsMedia>,
}

/// The state "not permitted but sends media" (6.3.5.7).
#[derive(Debug, Clone, Copy)]
pub(crate) struct SendsMedia {
    pub(crate) t8: Option<Instant>,
    pub(crate) revokes: u8,
    /// Voice has come since T8 started.
    pub(crate) heard: bool,
}

impl Member {
    pub(crate) fn new(settings: Participant) -> Self {
        Self {
            settings,
            voice_ssrc: None,
            request_ssrc: None,
            has_talked: false,
            tail_until: None,
            talked_too_long: None,
            sends_media: None,
        }
    }

    /// The best guess at the SSRC that its next burst will have.
    pub(crate) fn expected_ssrc(&self) -> Option<u32> {
        self.voice_ssrc.or(self.settings.ssrc).or(self.request_ssrc)
    }
}
