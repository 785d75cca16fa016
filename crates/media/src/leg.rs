//! A leg: the path between the server and one participant.

use std::net::SocketAddr;
use std::ops::{Index, IndexMut};
use std::sync::Arc;

use mcptt_controlling::Participant;
use mcptt_wire::amr::Form;
use mcptt_wire::mcmc::Tmgi;

use crate::ports::Port;
use crate::speech::Format;
use crate::{Error, Placement, Protection, Reservation};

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
pub struct Leg {
    /// The participant's ID in events.
    pub id: Arc<str>,
    /// Where the client sends from and listens.
    pub client: Addresses,
    /// Its settings for floor control.
    pub participant: Participant,
    /// In a relayed call, the controlling function's addresses for this leg, once they are known.
    pub upstream: Option<Addresses>,
    /// The client is behind NAT, so `client` holds only until its first packets show where it is.
    pub latch: bool,
    /// The RTP payload type of its speech, 0 to 127.
    pub payload_type: Option<u8>,
    /// The form of its AMR-WB. Voice is repacked between legs that state different ones.
    pub amr_wb: Option<Form>,
    /// A Floor Request without a Floor Indicator claims the participant's urgency.
    pub implicit_urgency: bool,
    /// A Floor Request with this priority or more claims the participant's highest.
    pub full_priority_at: Option<u8>,
    /// SRTCP towards the client.
    pub protection: Option<Protection>,
    /// The same towards the controlling function, in a relayed call.
    pub upstream_protection: Option<Protection>,
    /// The client's `mc_floor_ssrc`: the SSRC in the header of each floor message to it.
    pub floor_ssrc: Option<u32>,
    /// If not, the client is sent no floor message.
    pub has_floor_control: bool,
    /// The bearers whose general purpose subchannel the client hears.
    pub covered_by: Vec<Tmgi>,
    /// It is to be served on these. They are read once, when it joins.
    pub ports: Option<Reservation>,
    /// Its name on the trunk, in a call with a [tether](crate::Settings::tether). It too is read once.
    pub seat: mcptt_trunk::Seat,
}

impl Leg {
    /// A leg to a client at known addresses.
    pub fn new(id: Arc<str>, client: Addresses, participant: Participant) -> Self {
        Self {
            id,
            client,
            participant,
            upstream: None,
            latch: false,
            payload_type: None,
            amr_wb: None,
            implicit_urgency: false,
            full_priority_at: None,
            protection: None,
            upstream_protection: None,
            floor_ssrc: None,
            has_floor_control: true,
            covered_by: Vec::new(),
            ports: None,
            seat: 0,
        }
    }

    pub(crate) fn format(&self) -> Format {
        Format { payload_type: self.payload_type, amr_wb: self.amr_wb }
    }

    pub(crate) fn lend_ports(&self) -> Result<Option<[Port; 2]>, Error> {
        self.ports.as_ref().map(Reservation::lend).transpose().map_err(Error::NoPort)
    }

    /// A client that chooses the server's SSRC could choose its own, so the server then seals apart from it.
    pub(crate) fn client_protection(&self) -> Option<Protection> {
        self.protection.clone().map(|it| if self.floor_ssrc.is_some() { it.with_foreign_ssrcs() } else { it })
    }
}

/// Names a leg within its call, until it leaves.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct LegKey(pub(crate) usize);

/// A leg that is being served.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Joined {
    /// Its name in later commands.
    pub key: LegKey,
    /// Where the client is to send, and what it hears from.
    pub server: Addresses,
    /// In a relayed call, where the controlling function is to send.
    pub upstream_local: Option<Addresses>,
    /// What it needs to be served in the same way after a restart.
    pub placement: Placement,
}
