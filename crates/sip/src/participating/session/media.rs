//! Offer and answer (RFC 3264, TS 24.380 14), and the participant's settings that follow from them. No I/O.

use std::net::{IpAddr, SocketAddr};

use mcptt_registry::control::Addresses;
use mcptt_registry::model::{ParticipantSettings, Urgency};
use serde::{Deserialize, Serialize};

use super::Record;
use super::formats::Formats;
use crate::body::Part;
use crate::body::sdp::{Codec, Description, FloorParams};
use crate::controlling::{Kind, Membership};
use crate::message::Reply;
use crate::server::Shared;
use crate::user_agents::Capabilities;

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Media {
    pub(super) remote: Description,
    pub(super) local: Description,
    /// The ID and the version of the server's SDP.
    origin: (u32, u32),
    /// The SDP that was sent under that version.
    #[serde(skip)]
    sent: Option<Description>,
    /// The SSRC of the client's voice, if it has named one or has been given one.
    ssrc: Option<u32>,
    /// Behind NAT, where the client's floor control and voice have last come from between two calls.
    pub(super) learnt: [Option<SocketAddr>; 2],
    /// `None` in a session that an earlier format has stored.
    #[serde(rename = "dialect", default, skip_serializing_if = "Option::is_none")]
    pub(super) capabilities: Option<Capabilities>,
    /// The priority that the server's `mc_priority` stands for, if the client could not read so high a number.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    full_priority: Option<u8>,
    #[serde(default, skip_serializing_if = "Formats::is_default")]
    pub(super) formats: Formats,
    /// The server has made the session's first offer, and `remote` has only the client's host.
    #[serde(skip)]
    pub(super) is_unanswered: bool,
}

/// The discard port, which stands for a port that is not yet known.
const NO_PORT: u16 = 9;

impl Media {
    /// `membership` is `None` for a pre-established session, whose rights each call's group caps. The server's addresses
    /// are still to be [placed](Self::place).
    pub(super) fn answering(
        offer: Description,
        membership: Option<&Membership>,
        capabilities: Capabilities,
    ) -> Result<Self, Reply> {
        let mut media = Self::new(offer.clone(), capabilities);
        media.ssrc = offer.ssrc;
        media.answer(offer, membership)?;
        Ok(media)
    }

    /// The server's offer to a client at `host`, in an invitation or in response to an INVITE without one. As for
    /// [`answering`](Self::answering), `membership` is optional and the server's addresses are still to be placed.
    pub(super) fn offering(
        membership: Option<&Membership>,
        host: IpAddr,
        capabilities: Capabilities,
    ) -> Self {
        let priority = membership.map_or(Some(u8::MAX), max_priority).filter(|it| *it > 0);
        let (priority, full_priority) = within(priority, Some(capabilities.highest_offer()));
        let queueing = membership.is_none_or(|it| it.has_queue);
        let params = FloorParams { queueing, priority, ..FloorParams::default() };
        let unknown = SocketAddr::new(host, NO_PORT);
        let floor = membership.is_none_or(|it| it.call.kind != Kind::Duplex).then_some(unknown);
        let codec = membership.map_or_else(Codec::standard, |it| it.latest().codec.clone());
        let offer = Description::new(unknown, codec.in_profile_of(None), floor, params);
        let mut media = Self { full_priority, is_unanswered: true, ..Self::new(offer, capabilities) };
        media.list_first_codecs(membership);
        media
    }

    /// Skips the SDP versions that a restart may have lost.
    pub(super) fn resume(&mut self) {
        self.origin.1 = self.origin.1.saturating_add(1000);
    }

    fn new(both: Description, capabilities: Capabilities) -> Self {
        Self {
            remote: both.clone(),
            local: both,
            origin: (fastrand::u32(..1 << 30), 0),
            sent: None,
            ssrc: None,
            learnt: [None; 2],
            capabilities: Some(capabilities),
            full_priority: None,
            formats: Formats::default(),
            is_unanswered: false,
        }
    }

    /// An answer has no parameter that the offer lacks (14.3.1).
    pub(super) fn answer(
        &mut self,
        mut offer: Description,
        membership: Option<&Membership>,
    ) -> Result<(), Reply> {
        let is_first = self.origin.1 == 0;
        offer.locate(self.remote.speech.ip());
        self.choose_from_offer(&mut offer, membership, is_first)?;
        let most = membership.map_or(Some(u8::MAX), max_priority);
        // A client asks for its full priority with the highest number that it can read, or by repeating the number that has
        // stood for the full priority.
        let limit = self.capabilities.and_then(|it| it.max_priority);
        let is_most = limit.is_some() && offer.params.priority >= limit;
        let repeated = self.full_priority.filter(|_| offer.params.priority == self.local.params.priority);
        let asked = is_most.then_some(u8::MAX).or(repeated);
        let priority = asked.or(offer.params.priority).zip(most).map(|(asked, most)| asked.min(most));
        // An answer is never above its offer, so the client can read it, unless the client writes more than it can read.
        let readable = limit.into_iter().chain(offer.params.priority).min();
        let (priority, full_priority) = within(priority.filter(|it| *it > 0), readable);
        let floor_ssrc = self.local.params.floor_ssrc.filter(|_| !is_first).or(self.ssrc);
        let params = FloorParams {
            queueing: offer.params.queueing && membership.is_none_or(|it| it.has_queue),
            priority,
            floor_ssrc: offer.params.floor_ssrc.map(|_| floor_ssrc.unwrap_or_else(|| fastrand::u32(1..))),
            ..FloorParams::default()
        };
        let has_floor = offer.floor.is_some() && membership.is_none_or(|it| it.call.kind != Kind::Duplex);
        if !is_first && has_floor != self.local.floor.is_some() {
            return Err(Reply::because(488, "floor control cannot be added to a session, or taken from it"));
        }
        let floor = has_floor.then_some(self.local.floor.unwrap_or(self.local.speech));
        self.local = Description::new(self.local.speech, offer.codec.clone(), floor, params);
        self.local.streams.clone_from(&offer.streams);
        self.local.rtcp_mux = offer.rtcp_mux;
        self.local.direction = offer.direction.reversed();
        if (offer.speech, offer.floor) != (self.remote.speech, self.remote.floor) {
            self.learnt = [None; 2];
        }
        self.remote = offer;
        self.full_priority = full_priority;
        Ok(())
    }

    /// Takes the client's answer to the server's offer. A client that leaves out floor control only listens.
    pub(super) fn accept(&mut self, mut answer: Description) -> Result<(), Reply> {
        answer.locate(self.remote.speech.ip());
        self.choose_from_answer(&mut answer)?;
        self.is_unanswered = false;
        self.local.floor = self.local.floor.filter(|_| answer.floor.is_some());
        self.ssrc = answer.ssrc.or(self.ssrc);
        answer.rtcp_mux &= self.local.rtcp_mux;
        self.remote = answer;
        Ok(())
    }

    /// Accepts the offer's implicit request, if the client may talk, and gives the client an SSRC (14.3.6).
    pub(super) fn take_implicit_request(&mut self, membership: &Membership) -> bool {
        let may_talk = self.local.floor.is_some() && !membership.rights.receive_only;
        let is_taken = self.remote.params.implicit_request && may_talk;
        if is_taken {
            let ssrc = self.ssrc.or(self.local.params.floor_ssrc).unwrap_or_else(|| fastrand::u32(1..));
            self.ssrc = Some(ssrc);
            self.local.params.implicit_request = true;
            self.local.params.ssrc = Some(ssrc);
        }
        is_taken
    }

    /// Grants the floor in the answer, which only a client that has offered `mc_granted` can take (14.3.4).
    pub(super) fn grant(&mut self) {
        self.local.params.granted = self.local.params.implicit_request && self.remote.params.granted;
    }

    /// Sets the server's addresses. Returns whether they are new.
    pub(super) fn place(&mut self, server: Addresses) -> bool {
        let before = (self.local.speech, self.local.floor);
        self.local.speech = server.media;
        self.local.rtcp = Some(server.media);
        self.local.floor = self.local.floor.map(|_| server.floor);
        before != (self.local.speech, self.local.floor)
    }

    /// The server's SDP. The parameters about an implicit floor request are sent only once.
    pub(super) fn write(&mut self) -> Part {
        if self.sent.replace(self.local.clone()).as_ref() != Some(&self.local) {
            self.origin.1 = self.origin.1.saturating_add(1);
        }
        let part = self.local.write(self.origin);
        self.local.params =
            FloorParams { granted: false, implicit_request: false, ssrc: None, ..self.local.params };
        part
    }
}

impl Record {
    /// The registry caps these settings by the user's rights in the group, also when those rights change.
    pub(super) fn participant(
        &self,
        membership: &Membership,
        asks_for_floor: bool,
        shared: &Shared,
    ) -> Result<ParticipantSettings, Reply> {
        let Self { media, party, .. } = self;
        let (client, _) = media.client(self);
        let user = party.user.parse().map_err(|it| Reply::because(488, format_args!("user: {it}")))?;
        let mut settings = ParticipantSettings::new(user, client.floor, client.media);
        settings.ssrc = media.ssrc;
        settings.single_user = Some(true);
        self.locate(&mut settings);
        settings.profile = media.capabilities.map_or(shared.config.profile, |it| it.profile);
        let codec = &media.remote.codec;
        settings.payload_type =
            i64::from(codec.payload_type).try_into().ok().filter(|_| !codec.is_protected());
        settings.amr_wb = codec.form();
        settings.covered_by =
            shared.clients().get(&party.client).map(|it| it.covered_by()).unwrap_or_default();

        let call = &membership.call;
        let ours = media.local.params;
        let theirs = media.remote.params;
        let is_duplex = call.kind == Kind::Duplex;
        let is_group = !call.kind.is_private();
        let priority = ours.priority.zip(theirs.priority).map(|(a, b)| a.min(b)).filter(|_| is_group);
        let full_priority = media.full_priority.filter(|_| priority.is_some() && priority == ours.priority);
        settings.max_priority = full_priority.or(priority);
        settings.full_priority_at = full_priority.and(priority);
        settings.floor_ssrc = theirs.floor_ssrc.filter(|_| ours.floor_ssrc.is_some());
        settings.queueing = ours.queueing && theirs.queueing;
        settings.implicit_request = asks_for_floor || is_duplex;
        settings.floor_control = media.local.floor.is_some() && !is_duplex;
        settings.receive_only = !is_duplex && (!settings.floor_control || !media.remote.direction.sends());
        settings.on_hold = !media.remote.direction.receives();
        settings.dispatcher = is_group;

        let is_declarer = self.own > Urgency::Normal;
        let is_broadcast = call.kind == Kind::Broadcast;
        settings.urgency = self.own;
        settings.implicit_urgency = is_declarer;
        // A group has one call, so in a broadcast a user in an emergency has no other way to be heard.
        settings.broadcaster =
            is_broadcast && call.caller == party.user || is_declarer && (is_broadcast || call.is_adopted);
        Ok(settings)
    }
}

fn max_priority(Membership { rights, .. }: &Membership) -> Option<u8> {
    rights.max_priority.filter(|_| !rights.receive_only)
}

/// The `mc_priority` for a client that can read up to `readable`, and the priority that it stands for if that is higher.
fn within(priority: Option<u8>, readable: Option<u8>) -> (Option<u8>, Option<u8>) {
    if priority > readable && readable.is_some() { (readable, priority) } else { (priority, None) }
}
