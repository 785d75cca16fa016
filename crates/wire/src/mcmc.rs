//! MBMS subchannel control messages (8.4): the APP name `MCMC`.

use std::fmt;
use std::net::{IpAddr, SocketAddr};

use serde::{Deserialize, Serialize};

use crate::codes::kinds;
use crate::tlv::{self, BadValue, Fields, Raw, first_missing, fixed, text};
use crate::{EncodeError, Plmn, Skipped, framing};

pub(crate) const NAME: &[u8; 4] = b"MCMC";
pub(crate) const EARLY_NAME: &[u8; 4] = b"MCCP";

kinds! {
    MapGroupToBearer = 0, "Map Group To Bearer", ack: false, requires: [2, 1, 0];
    UnmapGroupToBearer = 1, "Unmap Group To Bearer", ack: false, requires: [2];
    ApplicationPaging = 2, "Application Paging", ack: false, requires: [2];
    BearerAnnouncement = 3, "Bearer Announcement", ack: false, requires: [1];
}

/// The identity of an MBMS bearer (TS 24.008 10.5.6.13).
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Tmgi {
    /// The MBMS service ID.
    pub service_id: [u8; 3],
    /// The network, if it is not the serving network.
    pub plmn: Option<Plmn>,
}

impl Tmgi {
    /// Reads 6 hex digits, or 12 with the network, as TS 24.379 writes a TMGI.
    pub fn from_hex(text: &str) -> Option<Self> {
        Self::read(&hex::decode(text).ok().filter(|octets| matches!(octets.len(), 3 | 6))?)
    }

    fn read(value: &[u8]) -> Option<Self> {
        let (service_id, plmn) = value.split_first_chunk()?;
        Some(Self { service_id: *service_id, plmn: fixed(plmn).map(Plmn) })
    }

    fn octets(&self) -> impl Iterator<Item = &u8> {
        self.service_id.iter().chain(self.plmn.iter().flat_map(|plmn| &plmn.0))
    }
}

impl fmt::Display for Tmgi {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.octets().try_for_each(|octet| write!(formatter, "{octet:02x}"))
    }
}

/// Where on a bearer a conversation is sent.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Subchannel {
    /// The number of the audio m-line in the bearer's announcement, 0 to 15.
    pub audio_m_line: u8,
    /// The number of the floor control m-line, 1 to 15, and its port; `None` if it shares the voice port.
    pub floor: Option<(u8, u16)>,
    /// The voice port.
    pub media_port: u16,
    /// The multicast group.
    pub address: IpAddr,
}

impl Subchannel {
    /// Where the subchannel's voice goes.
    pub fn media_address(&self) -> SocketAddr {
        SocketAddr::new(self.address, self.media_port)
    }

    /// Where the subchannel's floor messages and its Unmap Group To Bearer go.
    pub fn floor_address(&self) -> SocketAddr {
        SocketAddr::new(self.address, self.floor.map_or(self.media_port, |(_, port)| port))
    }

    fn read(value: &[u8]) -> Option<Self> {
        let (&[m_lines, version], mut rest) = value.split_first_chunk()?;
        // Ports take four octets here.
        let mut port = || {
            let (port, after) = rest.split_first_chunk()?;
            rest = after;
            u16::try_from(u32::from_be_bytes(*port)).ok()
        };
        let floor = match m_lines & 0xf {
            0 => None,
            m_line => Some((m_line, port()?)),
        };
        let media_port = port()?;
        let address = match version >> 4 {
            0 => IpAddr::from(fixed::<4>(rest)?),
            1 => IpAddr::from(fixed::<16>(rest)?),
            _ => return None,
        };
        Some(Self { audio_m_line: m_lines >> 4, floor, media_port, address })
    }

    fn write(self, out: &mut Vec<u8>) -> Result<(), BadValue> {
        let (0..=15, None | Some((1..=15, _))) = (self.audio_m_line, self.floor) else {
            return Err(BadValue::Invalid);
        };
        out.push(self.audio_m_line << 4 | self.floor.map_or(0, |(m_line, _)| m_line));
        out.push(u8::from(self.address.is_ipv6()) << 4);
        for port in self.floor.map(|(_, port)| port).into_iter().chain([self.media_port]) {
            out.extend(u32::from(port).to_be_bytes());
        }
        match self.address {
            IpAddr::V4(address) => out.extend(address.octets()),
            IpAddr::V6(address) => out.extend(address.octets()),
        }
        Ok(())
    }
}

/// One field of a subchannel control message. Each variant's text starts with its ID.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Field {
    /// 0: where the conversation is sent.
    Subchannel(Subchannel),
    /// 1: the bearer. In a Bearer Announcement, further TMGIs are its alternatives.
    Tmgi(Tmgi),
    /// 2: the MCPTT group ID.
    GroupId(String),
    /// 3: whether the client is to monitor the bearer.
    MonitoringState {
        /// The client is to monitor the bearer.
        active: bool,
    },
}

impl Field {
    /// The field's ID.
    pub fn id(&self) -> u8 {
        match self {
            Self::Subchannel(_) => 0,
            Self::Tmgi(_) => 1,
            Self::GroupId(_) => 2,
            Self::MonitoringState { .. } => 3,
        }
    }

    /// The field's ID under the name `MCCP`, if it existed then.
    pub fn early_id(&self) -> Option<u8> {
        match self {
            Self::Subchannel(_) | Self::Tmgi(_) => Some(self.id()),
            Self::GroupId(_) => Some(3),
            Self::MonitoringState { .. } => None,
        }
    }

    fn read(&Raw { id, value, .. }: &Raw<'_>, early: bool) -> Option<Self> {
        Some(match (id, early) {
            (0, _) => Self::Subchannel(Subchannel::read(value)?),
            (1, _) => Self::Tmgi(Tmgi::read(value)?),
            (2, _) | (3, true) => Self::GroupId(text(value)?),
            (3, false) => Self::MonitoringState { active: *value.first()? != 0 },
            _ => return None,
        })
    }

    fn write_value(&self, out: &mut Vec<u8>) -> Result<(), BadValue> {
        match self {
            Self::Subchannel(subchannel) => subchannel.write(out)?,
            Self::Tmgi(tmgi) => out.extend(tmgi.octets()),
            Self::GroupId(uri) => tlv::write_text(out, uri)?,
            Self::MonitoringState { active } => out.push((*active).into()),
        }
        Ok(())
    }
}

/// One subchannel control message.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Message {
    /// Which message it is.
    pub kind: Kind,
    /// The sender's SSRC. A Bearer Announcement may have none.
    pub ssrc: Option<u32>,
    /// The fields, in wire order.
    pub fields: Vec<Field>,
    /// The message has the name `MCCP` and the field IDs of V13.2.
    pub early_ids: bool,
}

impl Message {
    /// A message with the current name and field IDs.
    pub fn new(kind: Kind, ssrc: u32, fields: Vec<Field>) -> Self {
        Self { kind, ssrc: Some(ssrc), fields, early_ids: false }
    }

    /// The MCPTT group ID.
    pub fn group_id(&self) -> Option<&str> {
        self.fields.iter().find_map(|field| if let Field::GroupId(uri) = field { Some(&**uri) } else { None })
    }

    /// The MBMS Subchannel.
    pub fn subchannel(&self) -> Option<Subchannel> {
        self.fields.iter().find_map(|field| if let Field::Subchannel(it) = field { Some(*it) } else { None })
    }

    /// The message as one RTCP APP packet, with the fields in their order here.
    pub fn encode(&self) -> Result<Vec<u8>, EncodeError> {
        if let Some(id) = self.missing_field() {
            return Err(EncodeError::MissingField(id));
        }
        if self.ssrc.is_none() && (self.kind != Kind::BearerAnnouncement || self.early_ids) {
            return Err(EncodeError::MissingSsrc);
        }
        framing::write_packet(self.kind.write(false)?, self.ssrc, self.name(), |packet| {
            self.fields.iter().try_for_each(|field| {
                let id = if self.early_ids { field.early_id() } else { Some(field.id()) };
                id.map_or(Ok(()), |id| tlv::write(packet, id, |out| field.write_value(out)))
            })
        })
    }

    pub(crate) fn name(&self) -> [u8; 4] {
        if self.early_ids { *EARLY_NAME } else { *NAME }
    }

    pub(crate) fn read(
        subtype: u8,
        ssrc: Option<u32>,
        early_ids: bool,
        fields: &[u8],
    ) -> Result<Self, Skipped> {
        let (kind, _) = Kind::read(subtype)?;
        let mut message = Self { kind, ssrc, fields: Vec::new(), early_ids };
        let mut seen = [false; 4];
        for field in Fields::new(fields).flatten().filter_map(|raw| Field::read(&raw, early_ids)) {
            let repeats = kind == Kind::BearerAnnouncement && matches!(field, Field::Tmgi(_));
            if !std::mem::replace(&mut seen[usize::from(field.id())], true) || repeats {
                message.fields.push(field);
            }
        }
        message.missing_field().map_or(Ok(message), |_| Err(Skipped::MissingField))
    }

    fn missing_field(&self) -> Option<u8> {
        first_missing(self.kind.required_fields(), &self.fields.iter().map(Field::id))
    }
}
