//! A participant: its settings, and what its machine (6.3.5) remembers.
//!
//! Most states of that machine follow from the floor: see `Floor` and `Grant`. Only [`SendsMedia`] is stored here.
//! A participant joins only once its session is set up, so only a temporary group has "U: not permitted and initiating".

use std::sync::Arc;
use std::time::{Duration, Instant};

use mcptt_wire::mcpt::Profile;
use serde::{Deserialize, Serialize};

use crate::Urgency;
use crate::request::{Request, Requester};

/// Names a participant within its call. The owner of the call chooses it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct ParticipantId(pub usize);

/// What call control has negotiated with a participant.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[non_exhaustive]
#[expect(clippy::struct_excessive_bools, reason = "each is negotiated on its own")]
pub struct Participant {
    /// The MCPTT ID, of 1 to 255 octets.
    pub user: Arc<str>,
    /// The SSRC of the participant's voice, if known.
    pub ssrc: Option<u32>,
    /// `mc_priority`. Without it, every request has the default priority.
    pub max_priority: Option<u8>,
    /// `mc_queueing`.
    pub queueing: bool,
    /// `mc_implicit_request`: joining, or an upgrade of the urgency, asks for the floor.
    pub implicit_request: bool,
    /// The participant may listen but never talk.
    pub receive_only: bool,
    /// The highest urgency that the participant's requests may claim.
    pub urgency: Urgency,
    /// The participant is the one who may talk in a broadcast or an ambient listening call.
    pub initiator: bool,
    /// The participant may cancel queued requests and have talkers revoked.
    pub dispatcher: bool,
    /// The others are not told the participant's ID, alias or location.
    pub anonymous: bool,
    /// The functional alias. Without it, the alias in the participant's Floor Request is passed on.
    pub functional_alias: Option<Arc<str>>,
    /// The participant is a non-controlling function, so the User ID in its requests is believed.
    pub non_controlling: bool,
    /// What the client can be sent. The owner of the call must [adapt](Profile::adapt) each message.
    pub profile: Profile,
    /// The Floor Acks to this participant repeat the ack bit in Message Type.
    pub ack_bit: bool,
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
            initiator: false,
            dispatcher: false,
            anonymous: false,
            functional_alias: None,
            non_controlling: false,
            profile: Profile::Rel19,
            ack_bit: false,
        }
    }

    /// Whether the client knows no message that came after Release 13.
    pub(crate) fn is_early(&self) -> bool {
        self.profile != Profile::Rel19
    }
}

#[derive(Debug, Clone, Hash)]
pub(crate) struct Member {
    pub(crate) settings: Participant,
    /// The SSRC that the member's voice last had.
    pub(crate) voice_ssrc: Option<u32>,
    /// The member has stopped its unicast voice.
    pub(crate) is_paused: bool,
    /// The member has had the floor, so if it sends voice it may believe that it still has (6.3.5.3.8).
    pub(crate) has_talked: bool,
    /// Until this time, the member's voice is taken to have been in flight when its burst ended.
    pub(crate) tail_until: Option<Instant>,
    /// When one of the member's users last lost the floor for talking too long, which starts T9.
    pub(crate) talked_too_long: Option<(Instant, Requester)>,
    pub(crate) sends_media: Option<SendsMedia>,
}

/// The state "U: not permitted but sends media" (6.3.5.7).
#[derive(Debug, Clone, Copy, Hash)]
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
            is_paused: false,
            has_talked: false,
            tail_until: None,
            talked_too_long: None,
            sends_media: None,
        }
    }

    /// The best guess at the SSRC of the burst that follows a request. The leg's earlier SSRC says nothing about one of
    /// many users on the leg.
    pub(crate) fn expected_ssrc(&self, request: &Request) -> Option<u32> {
        self.voice_ssrc.or(self.settings.ssrc).filter(|_| request.from.track.is_none()).or(request.ssrc)
    }

    pub(crate) fn is_in_tail(&self, arrival: Instant) -> bool {
        self.tail_until.is_some_and(|until| arrival < until)
    }

    /// Whether T9 runs for a user. A new Track Info reference is a new user only behind a non-controlling function.
    pub(crate) fn must_wait(&self, now: Instant, user: &Requester, t9: Duration) -> bool {
        self.talked_too_long.as_ref().is_some_and(|(at, who)| {
            (who.is(user) || !self.settings.non_controlling) && now.saturating_duration_since(*at) < t9
        })
    }
}
