//! A leg: the path between the server and one participant.

use std::net::SocketAddr;
use std::ops::{Index, IndexMut, RangeInclusive};
use std::sync::Arc;
use std::time::Duration;

use mcptt_controlling::{Participant, Urgency};
use mcptt_participating::{Client, LegId};
use mcptt_wire::amr::Form;
use mcptt_wire::mcmc::Tmgi;
use mcptt_wire::mcpt::{Field, FloorIndicator, Kind, Message, Profile};

use crate::ports::Port;
use crate::speech::Format;
use crate::{Error, Party, Placement, Protection, Reservation};

/// One of the two flows of a leg.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Channel {
    /// Floor control.
    Floor,
    /// Voice.
    Media,
}

impl Channel {
    pub(crate) const BOTH: [Self; 2] = [Self::Floor, Self::Media];

    /// `floor` or `media`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Floor => "floor",
            Self::Media => "media",
        }
    }
}

/// One end of a leg.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Addresses {
    /// For floor control.
    pub floor: SocketAddr,
    /// For voice.
    pub media: SocketAddr,
}

impl Index<Channel> for Addresses {
    type Output = SocketAddr;

    fn index(&self, channel: Channel) -> &SocketAddr {
        match channel {
            Channel::Floor => &self.floor,
            Channel::Media => &self.media,
        }
    }
}

impl IndexMut<Channel> for Addresses {
    fn index_mut(&mut self, channel: Channel) -> &mut SocketAddr {
        match channel {
            Channel::Floor => &mut self.floor,
            Channel::Media => &mut self.media,
        }
    }
}

/// What the data plane needs to serve a participant.
#[derive(Debug, Clone)]
#[non_exhaustive]
#[expect(clippy::struct_excessive_bools, reason = "they are independent settings")]
pub struct Leg {
    /// The participant's ID in events.
    pub id: Arc<str>,
    /// Where the client sends from and listens.
    pub client: Addresses,
    /// The participant's settings for floor control.
    pub participant: Participant,
    /// In a relayed call, the controlling function's addresses for this leg, once they are known.
    pub upstream: Option<Addresses>,
    /// The client is behind NAT, so `client` holds only until the first packets show where the client is.
    pub latch: bool,
    /// With `latch`, who may latch the leg besides `client` (RFC 7362 5). Among them, the leg follows a change of ports.
    pub latch_host: Option<ipnet::IpNet>,
    /// How often the client is sent a keep-alive on each of its ports, within [`KEEP_ALIVE`](Self::KEEP_ALIVE).
    pub keep_alive: Option<Duration>,
    /// Where the client listens for the RTCP of its voice, if not at its address for voice.
    pub rtcp: Option<SocketAddr>,
    /// The client is sent no unicast voice.
    pub is_on_hold: bool,
    /// The RTP payload type of the client's speech, 0 to 127.
    pub payload_type: Option<u8>,
    /// The form of the client's AMR-WB. Voice is repacked between legs that state different forms.
    pub amr_wb: Option<Form>,
    /// A Floor Request without a Floor Indicator claims the participant's urgency.
    pub implicit_urgency: bool,
    /// A Floor Request with this priority or more claims the participant's highest priority.
    pub full_priority_at: Option<u8>,
    /// The client is one user, so Track Info in its floor messages is ignored, except in a relayed call.
    pub is_single_user: bool,
    /// SRTCP towards the client.
    pub protection: Option<Protection>,
    /// SRTCP towards the controlling function, in a relayed call.
    pub upstream_protection: Option<Protection>,
    /// The client's `mc_floor_ssrc`: the SSRC in the header of each floor message to the client.
    pub floor_ssrc: Option<u32>,
    /// Without floor control, the client is sent no floor message.
    pub has_floor_control: bool,
    /// The bearers whose general purpose subchannel the client hears.
    pub covered_by: Vec<Tmgi>,
    /// Reserved ports to serve the leg on. Read only when the leg joins.
    pub ports: Option<Reservation>,
    /// In a cluster, the participant's key on the trunk. Read only when the leg joins.
    pub seat: mcptt_trunk::MemberKey,
}

impl Leg {
    /// The intervals that keep-alives may have.
    pub const KEEP_ALIVE: RangeInclusive<Duration> = Duration::from_millis(100)..=Duration::from_hours(1);

    /// A leg to a client at known addresses.
    pub fn new(id: Arc<str>, client: Addresses, participant: Participant) -> Self {
        Self {
            id,
            client,
            participant,
            upstream: None,
            latch: false,
            latch_host: None,
            keep_alive: None,
            rtcp: None,
            is_on_hold: false,
            payload_type: None,
            amr_wb: None,
            implicit_urgency: false,
            full_priority_at: None,
            is_single_user: false,
            protection: None,
            upstream_protection: None,
            floor_ssrc: None,
            has_floor_control: true,
            covered_by: Vec::new(),
            ports: None,
            seat: 0,
        }
    }

    pub(crate) fn lend_ports(&self) -> Result<Option<[Port; 2]>, Error> {
        self.ports.as_ref().map(Reservation::lend).transpose().map_err(Error::NoPort)
    }

    pub(crate) fn options(&self) -> LegOptions {
        // A client that chooses the server's SSRC could choose its own, so the server must use other nonces.
        let protect = |it: Protection| if self.floor_ssrc.is_some() { it.with_foreign_ssrcs() } else { it };
        LegOptions {
            party: Party { id: Arc::clone(&self.id), user: Arc::clone(&self.participant.user) },
            protection: self.protection.clone().map(protect),
            floor_ssrc: self.floor_ssrc,
            has_floor_control: self.has_floor_control,
            is_on_hold: self.is_on_hold,
            profile: self.participant.profile,
            format: Format { payload_type: self.payload_type, amr_wb: self.amr_wb },
            urgency: self.participant.urgency,
            implicit_urgency: self.implicit_urgency,
            full_priority_at: self.full_priority_at,
            is_single_user: self.is_single_user,
        }
    }

    /// Gives the participating function the settings that it needs.
    pub(crate) fn configure(&self, participating: &mut mcptt_participating::Call, leg: LegId) {
        let mut client = Client::default();
        client.profile = self.participant.profile;
        client.ack_bit = self.participant.ack_bit;
        client.amr_wb = self.amr_wb;
        participating.join(leg, client);
        participating.set_coverage(leg, &self.covered_by);
    }
}

/// The part of a [`Leg`] that a worker reads for each packet, and stores and replaces whole. Storing all of the `Leg`
/// would cost each participant some 250 octets more.
#[derive(Debug)]
#[expect(clippy::struct_excessive_bools, reason = "they are independent settings")]
pub(crate) struct LegOptions {
    pub(crate) party: Party,
    pub(crate) protection: Option<Protection>,
    pub(crate) floor_ssrc: Option<u32>,
    pub(crate) has_floor_control: bool,
    pub(crate) is_on_hold: bool,
    pub(crate) profile: Profile,
    pub(crate) format: Format,
    /// The highest urgency that the participant may claim.
    pub(crate) urgency: Urgency,
    implicit_urgency: bool,
    full_priority_at: Option<u8>,
    is_single_user: bool,
}

impl LegOptions {
    /// Takes Track Info out of a single user's message, since the controlling function would count each list of references
    /// as another user (8.2.3.13). Returns whether the message has changed.
    pub(crate) fn remove_track_info(&self, message: &mut Message) -> bool {
        let is_removed = self.is_single_user && message.track_info().is_some();
        if is_removed {
            message.fields.retain(|field| !matches!(field, Field::TrackInfo(_)));
        }
        is_removed
    }

    /// Writes into a Floor Request what the client means and cannot say, so that a controlling function on any node can
    /// read it like any other. The participant's rights still cap the claim. Returns whether the message has changed.
    pub(crate) fn complete_request(&self, message: &mut Message) -> bool {
        if message.kind != Kind::Request {
            return false;
        }
        let indicator = match self.urgency {
            Urgency::Normal => None,
            Urgency::ImminentPeril => Some(FloorIndicator::IMMINENT_PERIL),
            Urgency::Emergency => Some(FloorIndicator::EMERGENCY),
        };
        let indicator = indicator.filter(|_| self.implicit_urgency && message.indicator().is_none());
        message.fields.extend(indicator.map(Field::FloorIndicator));
        let is_full = self.full_priority_at.is_some_and(|least| message.priority() >= Some(least));
        for field in message.fields.iter_mut().filter(|_| is_full) {
            if let Field::FloorPriority(priority) = field {
                *priority = u8::MAX;
            }
        }
        is_full || indicator.is_some()
    }
}

/// Names a leg within its call, until the leg leaves.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct LegKey(pub(crate) usize);

/// A leg that is being served.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Joined {
    /// The leg's name in later commands.
    pub key: LegKey,
    /// Where the client is to send, and what it hears from.
    pub server: Addresses,
    /// In a relayed call, where the controlling function is to send.
    pub upstream_local: Option<Addresses>,
    /// What the leg needs in order to be served in the same way after a restart.
    pub placement: Placement,
}
