//! Floor control fields (8.2.3).

use super::{FloorIndicator, Location, Purpose, QueueInfo, Source, TrackInfo};
use crate::EncodeError;
use crate::framing::ACK_BIT;
use crate::tlv::{self, BadValue, Raw, fixed, number, optional_text, text, text_list};

/// The IDs that V13.0 gave to the fields now numbered 0 to 13. 107 was never used.
const EARLY_IDS: [u8; 14] = [102, 103, 104, 105, 106, 108, 109, 110, 111, 112, 113, 114, 115, 116];

pub(super) const QUEUE_SIZE: u8 = 7;
pub(super) const TRACK_INFO: u8 = 11;
pub(super) const QUEUED_USERS: u8 = 22;

/// One field of a floor control message. Each variant's text starts with its ID.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Field {
    /// 0: the priority asked for or granted; 0 is the lowest.
    FloorPriority(u8),
    /// 1: the seconds for which the talker may send.
    Duration(u16),
    /// 2: why the floor is denied or revoked.
    RejectCause {
        /// A [`DenyCause`](super::DenyCause) or a [`RevokeCause`](super::RevokeCause), by the message.
        cause: u16,
        /// Text for display; may be empty.
        phrase: String,
    },
    /// 3: a request's place in the queue.
    QueueInfo(QueueInfo),
    /// 4: the talker's MCPTT ID.
    GrantedPartyIdentity(String),
    /// 5: whether the receiver may request the floor.
    PermissionToRequest(bool),
    /// 6: a user's MCPTT ID. It is no proof of who sent the message.
    UserId(String),
    /// 7: off-network, the number of queued users whose fields follow.
    QueueSize(u16),
    /// 8: ties together the copies of one Floor Taken or Floor Idle.
    MessageSequenceNumber(u16),
    /// 9: off-network, a queued user's MCPTT ID.
    QueuedUserId(String),
    /// 10: who acknowledges.
    Source(Source),
    /// 11: the path through non-controlling functions.
    TrackInfo(TrackInfo),
    /// 12: the message that is acknowledged.
    MessageType {
        /// The subtype of the acknowledged message, four bits.
        subtype: u8,
        /// Whether that message's ack bit is repeated here, as releases before 19 have it.
        ack_bit: bool,
    },
    /// 13: the kind of call.
    FloorIndicator(FloorIndicator),
    /// 14: the SSRC of a talker's voice.
    Ssrc(u32),
    /// 15: the talkers of a multi-talker call.
    GrantedUsers(Vec<String>),
    /// 16: the talkers' SSRCs, in the order of field 15.
    SsrcList(Vec<u32>),
    /// 17: a user's functional alias.
    FunctionalAlias(String),
    /// 18: the talkers' functional aliases, in the order of field 15.
    FunctionalAliases(Vec<String>),
    /// 19: a user's location.
    Location(Location),
    /// 20: the talkers' locations, in the order of field 15.
    Locations(Vec<Location>),
    /// 21: what a Queued Floor Requests message is for.
    QueuedRequestsPurpose(Purpose),
    /// 22: the users whose queued requests are meant.
    QueuedUsers(Vec<String>),
    /// 23: the outcome of a cancel request; 0 is success.
    QueuedRequestsResult(u16),
    /// 24: whether the client wants its unicast voice.
    MediaFlow {
        /// The voice is to resume, rather than stop.
        resume: bool,
    },
    /// 25: the user who is to lose the floor.
    RevokeRequestUserId(String),
}

impl Field {
    /// The field's ID.
    pub fn id(&self) -> u8 {
        match self {
            Self::FloorPriority(_) => 0,
            Self::Duration(_) => 1,
            Self::RejectCause { .. } => 2,
            Self::QueueInfo(_) => 3,
            Self::GrantedPartyIdentity(_) => 4,
            Self::PermissionToRequest(_) => 5,
            Self::UserId(_) => 6,
            Self::QueueSize(_) => QUEUE_SIZE,
            Self::MessageSequenceNumber(_) => 8,
            Self::QueuedUserId(_) => 9,
            Self::Source(_) => 10,
            Self::TrackInfo(_) => TRACK_INFO,
            Self::MessageType { .. } => 12,
            Self::FloorIndicator(_) => 13,
            Self::Ssrc(_) => 14,
            Self::GrantedUsers(_) => 15,
            Self::SsrcList(_) => 16,
            Self::FunctionalAlias(_) => 17,
            Self::FunctionalAliases(_) => 18,
            Self::Location(_) => 19,
            Self::Locations(_) => 20,
            Self::QueuedRequestsPurpose(_) => 21,
            Self::QueuedUsers(_) => QUEUED_USERS,
            Self::QueuedRequestsResult(_) => 23,
            Self::MediaFlow { .. } => 24,
            Self::RevokeRequestUserId(_) => 25,
        }
    }

    /// The field's ID in V13.0, if it existed then.
    pub fn early_id(&self) -> Option<u8> {
        EARLY_IDS.get(usize::from(self.id())).copied()
    }

    /// The current ID of a field that arrived under `id`.
    pub(super) fn current_id(id: u8) -> u8 {
        (0..).zip(EARLY_IDS).find(|(_, early)| *early == id).map_or(id, |(current, _)| current)
    }

    /// `None` for a field that is unknown or broken.
    pub(super) fn read(raw: &Raw<'_>) -> Option<Self> {
        let value = raw.value;
        Some(match Self::current_id(raw.id) {
            0 => fixed(value).map(|[priority, _]| Self::FloorPriority(priority))?,
            1 => Self::Duration(number(value)?),
            2 => Self::RejectCause { cause: number(value)?, phrase: optional_text(value.get(2..)?)? },
            3 => {
                fixed(value).map(|[position, priority]| Self::QueueInfo(QueueInfo { position, priority }))?
            }
            4 => Self::GrantedPartyIdentity(text(value)?),
            5 => Self::PermissionToRequest(number(value)? != 0),
            6 => Self::UserId(text(value)?),
            QUEUE_SIZE => Self::QueueSize(number(value)?),
            8 => Self::MessageSequenceNumber(number(value)?),
            9 => Self::QueuedUserId(text(value)?),
            10 => Self::Source(Source(number(value)?)),
            TRACK_INFO => Self::TrackInfo(TrackInfo::read(raw)?),
            12 => fixed(value)
                .map(|[bits, _]| Self::MessageType { subtype: bits & 0xf, ack_bit: bits & ACK_BIT != 0 })?,
            13 => Self::FloorIndicator(FloorIndicator::from_bits_retain(number(value)?)),
            14 => fixed(value).map(|[ssrc @ .., _, _]: [u8; 6]| Self::Ssrc(u32::from_be_bytes(ssrc)))?,
            15 => Self::GrantedUsers(text_list::<1>(value)?),
            16 => Self::SsrcList(read_ssrcs(value)?),
            17 => Self::FunctionalAlias(text(value)?),
            18 => Self::FunctionalAliases(text_list::<1>(value)?),
            19 => Self::Location(Location::take(&mut { value })?),
            20 => Self::Locations(Location::read_list(value)?),
            21 => Self::QueuedRequestsPurpose(Purpose(number(value)?)),
            // The clause's figure draws entry lengths of two octets; most implementations send one.
            QUEUED_USERS => Self::QueuedUsers(text_list::<1>(value).or_else(|| text_list::<2>(value))?),
            23 => Self::QueuedRequestsResult(number(value)?),
            24 => Self::MediaFlow { resume: number(value)? & 0x8000 != 0 },
            25 => Self::RevokeRequestUserId(text(value)?),
            _ => return None,
        })
    }

    /// Appends the field under `id`.
    pub(super) fn write(&self, packet: &mut Vec<u8>, id: u8) -> Result<(), EncodeError> {
        let length_at = packet.len() + 1;
        tlv::write(packet, id, |out| self.write_value(out))?;
        if let Self::TrackInfo(track) = self {
            let stated = track.stated_length(packet[length_at].into());
            packet[length_at] = u8::try_from(stated).map_err(|_| EncodeError::TooLong(id))?;
        }
        Ok(())
    }

    fn write_value(&self, out: &mut Vec<u8>) -> Result<(), BadValue> {
        match self {
            Self::FloorPriority(priority) => out.extend([*priority, 0]),
            Self::Duration(number)
            | Self::QueueSize(number)
            | Self::MessageSequenceNumber(number)
            | Self::Source(Source(number))
            | Self::QueuedRequestsPurpose(Purpose(number))
            | Self::QueuedRequestsResult(number) => out.extend(number.to_be_bytes()),
            Self::RejectCause { cause, phrase } => {
                out.extend(cause.to_be_bytes());
                tlv::write_text(out, phrase)?;
            }
            Self::QueueInfo(info) => out.extend([info.position, info.priority]),
            Self::GrantedPartyIdentity(uri)
            | Self::UserId(uri)
            | Self::QueuedUserId(uri)
            | Self::FunctionalAlias(uri)
            | Self::RevokeRequestUserId(uri) => tlv::write_text(out, uri)?,
            Self::PermissionToRequest(permitted) => out.extend([0, (*permitted).into()]),
            Self::TrackInfo(track) => track.write(out)?,
            Self::MessageType { subtype: ACK_BIT.., .. } => return Err(BadValue::Invalid),
            Self::MessageType { subtype, ack_bit } => out.extend([subtype | u8::from(*ack_bit) << 4, 0]),
            Self::FloorIndicator(indicator) => out.extend(indicator.bits().to_be_bytes()),
            Self::Ssrc(ssrc) => out.extend(ssrc.to_be_bytes().into_iter().chain([0, 0])),
            Self::GrantedUsers(list) | Self::FunctionalAliases(list) | Self::QueuedUsers(list) => {
                tlv::write_text_list(out, list)?;
            }
            Self::SsrcList(list) => {
                tlv::write_count(out, list.len())?;
                out.push(0);
                out.extend(list.iter().flat_map(|ssrc| ssrc.to_be_bytes()));
            }
            Self::Location(location) => location.write(out)?,
            Self::Locations(list) => Location::write_list(out, list)?,
            Self::MediaFlow { resume } => out.extend([u8::from(*resume) << 7, 0]),
        }
        Ok(())
    }
}

/// Other layouts of this list are in use, so only an exact fit is believed.
fn read_ssrcs(value: &[u8]) -> Option<Vec<u32>> {
    let (&[count, _], rest) = value.split_first_chunk()?;
    let (ssrcs, []) = rest.as_chunks() else { return None };
    (ssrcs.len() == usize::from(count)).then(|| ssrcs.iter().copied().map(u32::from_be_bytes).collect())
}
