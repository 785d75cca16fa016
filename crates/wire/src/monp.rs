//! The MCPTT off-network protocol (TS 24.379 15): the messages by which radios without a server find their calls.
//!
//! A datagram holds one message, which is not RTCP.
//!
//! ```
//! use mcptt_wire::monp::Message;
//!
//! let probe = Message::Probe { group: "sip:a@b".into() };
//! assert_eq!(probe.encode()?, b"\x01\x00\x07sip:a@b");
//! assert_eq!(Message::decode(b"\x01\x00\x07sip:a@b"), Ok(probe));
//! # Ok::<(), mcptt_wire::EncodeError>(())
//! ```

use crate::codes::codes;
use crate::octets::{Reader, write_texts};
use crate::{EncodeError, Skipped};

/// The UDP port of the protocol.
pub const PORT: u16 = 8809;

/// The last second since 1970 that the five octets of a time can state.
pub const MAX_TIME: u64 = (1 << 40) - 1;

const CONFIRM_MODE: u8 = 0x80;
const PROBE_RESPONSE: u8 = 0x81;

codes! {
    /// The type of a call.
    CallType(u8) {
        BASIC = 1, "Basic group call";
        BROADCAST = 2, "Broadcast group call";
        EMERGENCY = 3, "Emergency group call";
        IMMINENT_PERIL = 4, "Imminent peril group call";
        PRIVATE = 5, "Private call";
    }
}

/// A group call, as each of its members announces it.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct GroupCall {
    /// The random number that the originator has chosen.
    pub id: u16,
    /// Basic, imminent peril or emergency.
    pub call_type: CallType,
    /// The mean time between two announcements, in milliseconds.
    pub refresh_interval: u16,
    /// When the call started, in seconds since 1970.
    pub start_time: u64,
    /// When its type last changed, in seconds since 1970.
    pub type_change_time: u64,
    /// The MCPTT group ID.
    pub group: String,
    /// Where its voice and floor control go.
    pub sdp: String,
    /// The MCPTT ID of the user who started it.
    pub originator: String,
    /// The MCPTT ID of the user who last changed its type.
    pub type_changer: String,
}

/// What names a broadcast group call.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct BroadcastCall {
    /// The random number that the originator has chosen.
    pub id: u16,
    /// The MCPTT group ID.
    pub group: String,
    /// The MCPTT ID of the only user who talks.
    pub originator: String,
}

/// What names a private call.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct PrivateCall {
    /// The random number that the caller has chosen.
    pub id: u16,
    /// The caller's MCPTT ID.
    pub caller: String,
    /// The callee's MCPTT ID.
    pub callee: String,
}

/// One message. Each variant's text starts with its type.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Message {
    /// 1: asks whether the group has a call.
    Probe {
        /// The MCPTT group ID.
        group: String,
    },
    /// 2: tells of a group call.
    Announcement {
        /// The call.
        call: GroupCall,
        /// Whoever joins is to answer with [`Accept`](Self::Accept).
        confirm_mode: bool,
        /// It answers a [`Probe`](Self::Probe).
        probe_response: bool,
    },
    /// 3: a user has joined a group call.
    Accept {
        /// The call's identifier.
        id: u16,
        /// The call's type.
        call_type: CallType,
        /// The MCPTT group ID.
        group: String,
        /// The MCPTT ID of the user.
        sender: String,
    },
    /// 6: tells of a broadcast group call.
    Broadcast {
        /// The call.
        call: BroadcastCall,
        /// The call's type.
        call_type: CallType,
        /// Where its voice and floor control go.
        sdp: String,
    },
    /// 7: ends a broadcast group call.
    BroadcastEnd(BroadcastCall),
    /// 8: asks for a private call.
    PrivateSetupRequest {
        /// The call.
        call: PrivateCall,
        /// The callee's user is to be asked first.
        is_manual: bool,
        /// The call's type.
        call_type: CallType,
        /// Where the caller takes voice and floor control.
        sdp: String,
    },
    /// 10: accepts a private call.
    PrivateAccept {
        /// The call.
        call: PrivateCall,
        /// Where the callee takes voice and floor control.
        sdp: String,
    },
    /// 12: ends a private call.
    PrivateRelease(PrivateCall),
    /// 13: confirms the end of a private call.
    PrivateReleaseAck(PrivateCall),
    /// 14: confirms that a private call is accepted.
    PrivateAcceptAck(PrivateCall),
}

impl Message {
    /// The number in the message's first octet.
    pub fn message_type(&self) -> u8 {
        self.type_and_name().0
    }

    /// The name that the specification gives it.
    pub fn name(&self) -> &'static str {
        self.type_and_name().1
    }

    fn type_and_name(&self) -> (u8, &'static str) {
        match self {
            Self::Probe { .. } => (1, "GROUP CALL PROBE"),
            Self::Announcement { .. } => (2, "GROUP CALL ANNOUNCEMENT"),
            Self::Accept { .. } => (3, "GROUP CALL ACCEPT"),
            Self::Broadcast { .. } => (6, "GROUP CALL BROADCAST"),
            Self::BroadcastEnd(_) => (7, "GROUP CALL BROADCAST END"),
            Self::PrivateSetupRequest { .. } => (8, "PRIVATE CALL SETUP REQUEST"),
            Self::PrivateAccept { .. } => (10, "PRIVATE CALL ACCEPT"),
            Self::PrivateRelease(_) => (12, "PRIVATE CALL RELEASE"),
            Self::PrivateReleaseAck(_) => (13, "PRIVATE CALL RELEASE ACK"),
            Self::PrivateAcceptAck(_) => (14, "PRIVATE CALL ACCEPT ACK"),
        }
    }

    /// Reads a UDP payload. Optional elements that are unknown or cut short are passed over.
    pub fn decode(datagram: &[u8]) -> Result<Self, Skipped> {
        let reader = &mut Reader(datagram);
        Ok(match reader.u8()? {
            1 => Self::Probe { group: reader.text()? },
            2 => read_announcement(reader)?,
            3 => Self::Accept {
                id: reader.u16()?,
                call_type: CallType(reader.u8()?),
                group: reader.text()?,
                sender: reader.text()?,
            },
            6 => {
                let id = reader.u16()?;
                let call_type = CallType(reader.u8()?);
                let call = BroadcastCall { id, originator: reader.text()?, group: reader.text()? };
                Self::Broadcast { call, call_type, sdp: reader.text()? }
            }
            7 => Self::BroadcastEnd(BroadcastCall {
                id: reader.u16()?,
                group: reader.text()?,
                originator: reader.text()?,
            }),
            8 => {
                let id = reader.u16()?;
                let is_manual = reader.one_of(&[false, true])?;
                let call_type = CallType(reader.u8()?);
                let call = PrivateCall { id, caller: reader.text()?, callee: reader.text()? };
                Self::PrivateSetupRequest { call, is_manual, call_type, sdp: reader.text()? }
            }
            10 => Self::PrivateAccept { call: PrivateCall::read(reader)?, sdp: reader.text()? },
            12 => Self::PrivateRelease(PrivateCall::read(reader)?),
            13 => Self::PrivateReleaseAck(PrivateCall::read(reader)?),
            14 => Self::PrivateAcceptAck(PrivateCall::read(reader)?),
            _ => return Err(Skipped::UnknownSubtype),
        })
    }

    /// The message as a UDP payload.
    pub fn encode(&self) -> Result<Vec<u8>, EncodeError> {
        let mut out = vec![self.message_type()];
        let mut write = |id: u16, octets: &[u8], texts: &[&String]| {
            out.extend(id.to_be_bytes());
            out.extend(octets);
            write_texts(&mut out, texts)
        };
        match self {
            Self::Probe { group } => write_texts(&mut out, &[group])?,
            Self::Announcement { call, confirm_mode, probe_response } => {
                let octets = [
                    &[call.call_type.0][..],
                    &call.refresh_interval.to_be_bytes(),
                    &write_time(call.start_time)?,
                    &write_time(call.type_change_time)?,
                ];
                write(
                    call.id,
                    &octets.concat(),
                    &[&call.group, &call.sdp, &call.originator, &call.type_changer],
                )?;
                out.extend(confirm_mode.then_some(CONFIRM_MODE));
                out.extend(probe_response.then_some(PROBE_RESPONSE));
            }
            Self::Accept { id, call_type, group, sender } => write(*id, &[call_type.0], &[group, sender])?,
            Self::Broadcast { call, call_type, sdp } => {
                write(call.id, &[call_type.0], &[&call.originator, &call.group, sdp])?;
            }
            Self::BroadcastEnd(call) => write(call.id, &[], &[&call.group, &call.originator])?,
            Self::PrivateSetupRequest { call, is_manual, call_type, sdp } => {
                write(call.id, &[u8::from(*is_manual), call_type.0], &[&call.caller, &call.callee, sdp])?;
            }
            Self::PrivateAccept { call, sdp } => write(call.id, &[], &[&call.caller, &call.callee, sdp])?,
            Self::PrivateRelease(call) | Self::PrivateReleaseAck(call) | Self::PrivateAcceptAck(call) => {
                write(call.id, &[], &[&call.caller, &call.callee])?;
            }
        }
        Ok(out)
    }
}

impl PrivateCall {
    fn read(reader: &mut Reader<'_>) -> Result<Self, Skipped> {
        Ok(Self { id: reader.u16()?, caller: reader.text()?, callee: reader.text()? })
    }
}

fn read_announcement(reader: &mut Reader<'_>) -> Result<Message, Skipped> {
    let call = GroupCall {
        id: reader.u16()?,
        call_type: CallType(reader.u8()?),
        refresh_interval: reader.u16()?,
        start_time: read_time(reader)?,
        type_change_time: read_time(reader)?,
        group: reader.text()?,
        sdp: reader.text()?,
        originator: reader.text()?,
        type_changer: reader.text()?,
    };
    let mut confirm_mode = false;
    let mut probe_response = false;
    while let Ok(identifier) = read_optional(reader) {
        confirm_mode |= identifier == CONFIRM_MODE;
        probe_response |= identifier == PROBE_RESPONSE;
    }
    Ok(Message::Announcement { call, confirm_mode, probe_response })
}

/// Passes over an optional element, and returns its identifier, which also says how its length is written.
fn read_optional(reader: &mut Reader<'_>) -> Result<u8, Skipped> {
    let identifier = reader.u8()?;
    let length = match identifier {
        0x80.. => 0,
        0x78.. => reader.u16()?,
        _ => reader.u8()?.into(),
    };
    reader.take(length.into()).map(|_| identifier)
}

fn read_time(reader: &mut Reader<'_>) -> Result<u64, Skipped> {
    Ok(u64::from(reader.u8()?) << 32 | u64::from(reader.u32()?))
}

fn write_time(seconds: u64) -> Result<[u8; 5], EncodeError> {
    let [0, 0, 0, octets @ ..] = seconds.to_be_bytes() else { return Err(EncodeError::TimeOutOfRange) };
    Ok(octets)
}
