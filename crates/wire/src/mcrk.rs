//! The messages of the ranked arbitrator: the APP name `MCRK`.
//!
//! The format is this project's own, and no standard has it. Only the numbers of the primitives are those of BFCP
//! (RFC 4582). `docs/off-network.md` has the layout.

use crate::codes::codes;
use crate::mcpt::Urgency;
use crate::octets::{Reader, write_texts};
use crate::{EncodeError, Skipped, framing};

pub(crate) const NAME: &[u8; 4] = b"MCRK";

/// The most neighbours in a beacon. With them it still fits one Ethernet frame.
pub const MAX_NEIGHBOURS: usize = 200;

/// The most entries in a list of requests.
pub const MAX_ENTRIES: usize = 100;

const URGENCIES: [Urgency; 3] = [Urgency::Normal, Urgency::ImminentPeril, Urgency::Emergency];
const STATES: [State; 4] = [State::Queued, State::Granted, State::Denied, State::Ended];

/// A radio. The greater of two is the better arbitrator: by rank, then by ID.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Radio {
    /// Higher is better.
    pub rank: u8,
    /// The SSRC of its messages and of its voice.
    pub id: u32,
}

/// A request for the floor.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Request {
    /// One more for each press of the radio's button.
    pub number: u16,
    /// It counts before the priority.
    pub urgency: Urgency,
    /// 0 is the lowest.
    pub priority: u8,
}

/// What has become of a request.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum State {
    /// It waits.
    Queued,
    /// Its radio may talk.
    Granted,
    /// The queue had no room for it.
    Denied,
    /// It was released, pre-empted or timed out.
    Ended,
}

/// One line of the arbitrator's list.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Entry {
    /// The radio that has asked.
    pub id: u32,
    /// Its latest request.
    pub request: Request,
    /// What has become of that.
    pub state: State,
}

codes! {
    /// The code in an Error, as BFCP numbers it.
    ErrorCode(u8) {
        UNKNOWN_PRIMITIVE = 3, "Unknown primitive";
    }
}

/// What a message is, with its body. Each variant's text starts with its number, which is the packet's subtype.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Primitive {
    /// 0: a radio tells of itself, and of those that it hears.
    Beacon {
        /// The ID of the group key, or 0 without one.
        key_id: u32,
        /// The MCPTT group ID.
        group: String,
        /// The radios that it hears directly.
        neighbours: Vec<Radio>,
    },
    /// 1: asks for the floor.
    FloorRequest(Request),
    /// 2: gives up the floor, or the request.
    FloorRelease(Request),
    /// 3: asks what has become of a request.
    FloorRequestQuery,
    /// 4: the arbitrator's list, in answer to 1, 2 or 3.
    FloorRequestStatus(Vec<Entry>),
    /// 5: asks for the requests of a user.
    UserQuery,
    /// 6: the arbitrator's list, in answer to 5.
    UserStatus(Vec<Entry>),
    /// 7: asks for the list.
    FloorQuery,
    /// 8: the arbitrator's list, every second and in answer to 7.
    FloorStatus(Vec<Entry>),
    /// 9: unused.
    ChairAction,
    /// 10: unused.
    ChairActionAck,
    /// 11: asks whether there is an arbitrator.
    Hello,
    /// 12: the arbitrator's answer to 11.
    HelloAck,
    /// 13: the arbitrator refuses a message.
    Error(ErrorCode),
}

impl Primitive {
    /// The subtype of its packet.
    pub fn number(&self) -> u8 {
        self.number_and_name().0
    }

    /// Its name.
    pub fn name(&self) -> &'static str {
        self.number_and_name().1
    }

    /// The arbitrator's list, if it carries that.
    pub fn list(&self) -> Option<&[Entry]> {
        match self {
            Self::FloorRequestStatus(list) | Self::UserStatus(list) | Self::FloorStatus(list) => Some(list),
            _ => None,
        }
    }

    fn number_and_name(&self) -> (u8, &'static str) {
        match self {
            Self::Beacon { .. } => (0, "Beacon"),
            Self::FloorRequest(_) => (1, "FloorRequest"),
            Self::FloorRelease(_) => (2, "FloorRelease"),
            Self::FloorRequestQuery => (3, "FloorRequestQuery"),
            Self::FloorRequestStatus(_) => (4, "FloorRequestStatus"),
            Self::UserQuery => (5, "UserQuery"),
            Self::UserStatus(_) => (6, "UserStatus"),
            Self::FloorQuery => (7, "FloorQuery"),
            Self::FloorStatus(_) => (8, "FloorStatus"),
            Self::ChairAction => (9, "ChairAction"),
            Self::ChairActionAck => (10, "ChairActionAck"),
            Self::Hello => (11, "Hello"),
            Self::HelloAck => (12, "HelloAck"),
            Self::Error(_) => (13, "Error"),
        }
    }

    fn read(subtype: u8, reader: &mut Reader<'_>) -> Result<Self, Skipped> {
        Ok(match subtype {
            0 => Self::Beacon {
                key_id: reader.u32()?,
                group: reader.text()?,
                neighbours: read_counted(reader, MAX_NEIGHBOURS, |reader| {
                    Ok(Radio { id: reader.u32()?, rank: reader.u8()? })
                })?,
            },
            1 => Self::FloorRequest(Request::read(reader)?),
            2 => Self::FloorRelease(Request::read(reader)?),
            3 => Self::FloorRequestQuery,
            4 => Self::FloorRequestStatus(read_list(reader)?),
            5 => Self::UserQuery,
            6 => Self::UserStatus(read_list(reader)?),
            7 => Self::FloorQuery,
            8 => Self::FloorStatus(read_list(reader)?),
            9 => Self::ChairAction,
            10 => Self::ChairActionAck,
            11 => Self::Hello,
            12 => Self::HelloAck,
            13 => Self::Error(ErrorCode(reader.u8()?)),
            _ => return Err(Skipped::UnknownSubtype),
        })
    }

    fn write(&self, out: &mut Vec<u8>) -> Result<(), EncodeError> {
        match self {
            Self::Beacon { key_id, group, neighbours } => {
                out.extend(key_id.to_be_bytes());
                write_texts(out, &[group])?;
                out.push(count(neighbours, MAX_NEIGHBOURS)?);
                for radio in neighbours {
                    out.extend(radio.id.to_be_bytes());
                    out.push(radio.rank);
                }
            }
            Self::FloorRequest(request) | Self::FloorRelease(request) => request.write(out),
            Self::FloorRequestStatus(list) | Self::UserStatus(list) | Self::FloorStatus(list) => {
                out.push(count(list, MAX_ENTRIES)?);
                for entry in list {
                    out.extend(entry.id.to_be_bytes());
                    entry.request.write(out);
                    out.push(entry.state as u8);
                }
            }
            Self::Error(code) => out.push(code.0),
            _ => {}
        }
        Ok(())
    }
}

/// One message of the ranked arbitrator.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Message {
    /// The radio that first sent it. A relay changes nothing.
    pub sender: Radio,
    /// One more in each message of that radio, so that copies are known.
    pub sequence: u16,
    /// What it says.
    pub primitive: Primitive,
}

impl Message {
    /// A message with these parts.
    pub fn new(sender: Radio, sequence: u16, primitive: Primitive) -> Self {
        Self { sender, sequence, primitive }
    }

    /// The message as one RTCP APP packet.
    pub fn encode(&self) -> Result<Vec<u8>, EncodeError> {
        framing::write_packet(self.primitive.number(), Some(self.sender.id), *NAME, |packet| {
            packet.extend(self.sequence.to_be_bytes());
            packet.push(self.sender.rank);
            self.primitive.write(packet)?;
            packet.resize(packet.len().next_multiple_of(4), 0);
            Ok(())
        })
    }

    /// What follows the body is passed over: it is padding, or for a later release.
    pub(crate) fn read(subtype: u8, id: u32, body: &[u8]) -> Result<Self, Skipped> {
        let reader = &mut Reader(body);
        let sequence = reader.u16()?;
        let sender = Radio { id, rank: reader.u8()? };
        Ok(Self { sender, sequence, primitive: Primitive::read(subtype, reader)? })
    }
}

impl Request {
    fn read(reader: &mut Reader<'_>) -> Result<Self, Skipped> {
        Ok(Self { number: reader.u16()?, urgency: reader.one_of(&URGENCIES)?, priority: reader.u8()? })
    }

    fn write(self, out: &mut Vec<u8>) {
        out.extend(self.number.to_be_bytes());
        out.extend([self.urgency as u8, self.priority]);
    }
}

fn read_list(reader: &mut Reader<'_>) -> Result<Vec<Entry>, Skipped> {
    read_counted(reader, MAX_ENTRIES, |reader| {
        Ok(Entry { id: reader.u32()?, request: Request::read(reader)?, state: reader.one_of(&STATES)? })
    })
}

fn read_counted<T>(
    reader: &mut Reader<'_>,
    most: usize,
    read: impl Fn(&mut Reader<'_>) -> Result<T, Skipped>,
) -> Result<Vec<T>, Skipped> {
    let count = usize::from(reader.u8()?);
    if count > most { Err(Skipped::MissingField) } else { (0..count).map(|_| read(reader)).collect() }
}

fn count<T>(items: &[T], most: usize) -> Result<u8, EncodeError> {
    u8::try_from(items.len()).ok().filter(|_| items.len() <= most).ok_or(EncodeError::MessageTooLong)
}
