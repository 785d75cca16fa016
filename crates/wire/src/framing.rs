//! RTCP APP packets in a datagram (8.1.2, RFC 3550 6.7).

use crate::tlv::Fields;
use crate::{EncodeError, Skipped, mcmc, mcpc, mcpt, mcrk};

pub(crate) const ACK_BIT: u8 = 0x10;
const VERSION_2: u8 = 0x80;
const PADDING_BIT: u8 = 0x20;
const APP: u8 = 204;

/// A message of any of the media plane's protocols.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Message {
    /// Floor control.
    Floor(mcpt::Message),
    /// Pre-established session call control.
    Session(mcpc::Message),
    /// MBMS subchannel control.
    Mbms(mcmc::Message),
    /// The ranked arbitrator, off-network.
    Ranked(mcrk::Message),
}

impl Message {
    /// The message as one RTCP APP packet.
    pub fn encode(&self) -> Result<Vec<u8>, EncodeError> {
        match self {
            Self::Floor(message) => message.encode(),
            Self::Session(message) => message.encode(),
            Self::Mbms(message) => message.encode(),
            Self::Ranked(message) => message.encode(),
        }
    }
}

/// Reads a UDP payload. Each RTCP packet in it yields a message, or the reason why not.
pub fn decode(datagram: &[u8]) -> impl Iterator<Item = Result<Message, Skipped>> + Clone {
    packets(datagram).map(|packet| packet?.decode())
}

/// Splits a UDP payload into its RTCP packets. Broken framing is the last item.
pub fn packets(datagram: &[u8]) -> impl Iterator<Item = Result<Packet<'_>, Skipped>> + Clone {
    let mut rest = Some(datagram);
    std::iter::from_fn(move || {
        let Some((packet, after)) = Packet::split(rest.take()?) else { return Some(Err(Skipped::Framing)) };
        // Some senders leave up to three stray octets after their last packet.
        rest = (after.len() >= 4).then_some(after);
        Some(Ok(packet))
    })
}

/// The [kind](Packet::floor_kind) of each floor message in a UDP payload.
#[doc(hidden)]
pub fn floor_kinds(datagram: &[u8]) -> impl Iterator<Item = mcpt::Kind> {
    packets(datagram).flatten().filter_map(Packet::floor_kind)
}

/// One RTCP packet as it stands on the wire, for a relay that must keep what it does not know.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Packet<'a> {
    /// At least the four octets of the header.
    bytes: &'a [u8],
}

impl<'a> Packet<'a> {
    /// The next packet, and what follows it.
    fn split(bytes: &'a [u8]) -> Option<(Self, &'a [u8])> {
        let &[first, _, high, low] = bytes.first_chunk()?;
        let (bytes, rest) = bytes.split_at_checked(4 + usize::from(u16::from_be_bytes([high, low])) * 4)?;
        (first & 0xc0 == VERSION_2).then_some((Self { bytes }, rest))
    }

    /// The packet's octets.
    pub fn bytes(self) -> &'a [u8] {
        self.bytes
    }

    /// The message in the packet, or the reason why there is none.
    pub fn decode(self) -> Result<Message, Skipped> {
        read_packet([self.bytes[0], self.bytes[1]], &self.bytes[4..])
    }

    /// Like [`decode`](Self::decode), for a client with this profile. An early release's Floor Ack has no Message Type.
    pub fn decode_from(self, profile: mcpt::Profile) -> Result<Message, Skipped> {
        match (self.decode(), self.floor_kind().zip(self.app_ssrc())) {
            (Err(Skipped::MissingField), Some((kind @ mcpt::Kind::Ack, ssrc)))
                if profile != mcpt::Profile::Rel19 =>
            {
                Ok(Message::Floor(mcpt::Message::new(kind, ssrc)))
            }
            (result, _) => result,
        }
    }

    /// The IDs of the fields that [`decode`](Self::decode) leaves out of its message: unknown, broken or repeated.
    pub fn skipped_fields(self) -> Vec<u8> {
        let fields = |start| {
            without_padding(self.bytes[0], self.bytes.get(start..).unwrap_or_default()).unwrap_or_default()
        };
        match self.decode() {
            Ok(Message::Floor(message)) => message.skipped(fields(12)),
            Ok(Message::Session(message)) => {
                Fields::new(fields(12)).skipped(message.fields.iter().map(mcpc::Field::id), |id| id)
            }
            Ok(Message::Mbms(mcmc::Message { ssrc, fields: read, early_ids, .. })) => {
                let current = |id| if early_ids && id == 3 { 2 } else { id };
                Fields::new(fields(if ssrc.is_some() { 12 } else { 8 }))
                    .skipped(read.iter().map(mcmc::Field::id), current)
            }
            Ok(Message::Ranked(_)) | Err(_) => Vec::new(),
        }
    }

    /// The sender's SSRC, if this is an APP packet of any protocol.
    pub fn app_ssrc(self) -> Option<u32> {
        self.app_header().map(|(ssrc, _)| u32::from_be_bytes(*ssrc))
    }

    /// Which floor message the packet holds, judged by the header alone.
    pub fn floor_kind(self) -> Option<mcpt::Kind> {
        self.app_header().filter(|(_, name)| *name == mcpt::NAME)?;
        mcpt::Kind::read(self.bytes[0] & 0x1f).ok().map(|(kind, _)| kind)
    }

    /// A floor message as it goes on an MBMS subchannel (10.2.3.2): from `ssrc`, and asking for no Floor Ack.
    pub fn for_subchannel(self, ssrc: u32) -> Vec<u8> {
        let mut bytes = self.bytes.to_vec();
        if self.floor_kind().is_some() {
            bytes[0] &= !ACK_BIT;
            bytes[4..8].copy_from_slice(&ssrc.to_be_bytes());
        }
        bytes
    }

    fn app_header(self) -> Option<(&'a [u8; 4], &'a [u8; 4])> {
        let ([[_, APP, ..], ssrc, name, ..], _) = self.bytes.as_chunks::<4>() else { return None };
        Some((ssrc, name))
    }
}

fn read_packet([first, packet_type]: [u8; 2], body: &[u8]) -> Result<Message, Skipped> {
    if packet_type != APP {
        return Err(Skipped::NotApp);
    }
    let (word, after_word) = body.split_first_chunk().ok_or(Skipped::Framing)?;
    let (name, fields) = after_word.split_first_chunk().ok_or(Skipped::Framing)?;
    let subtype = first & 0x1f;
    let ssrc = u32::from_be_bytes(*word);
    let unpad = |fields| without_padding(first, fields);
    match name {
        mcpt::NAME => mcpt::Message::read(subtype, ssrc, unpad(fields)?).map(Message::Floor),
        mcpc::NAME => mcpc::Message::read(subtype, ssrc, unpad(fields)?).map(Message::Session),
        mcrk::NAME => mcrk::Message::read(subtype, ssrc, unpad(fields)?).map(Message::Ranked),
        mcmc::NAME | mcmc::EARLY_NAME => {
            mcmc::Message::read(subtype, Some(ssrc), name == mcmc::EARLY_NAME, unpad(fields)?)
                .map(Message::Mbms)
        }
        // One reading of the Bearer Announcement has no SSRC word, so the name comes first.
        _ if word == mcmc::NAME && subtype == mcmc::Kind::BearerAnnouncement.subtype() => {
            mcmc::Message::read(subtype, None, false, unpad(after_word)?).map(Message::Mbms)
        }
        _ => Err(Skipped::UnknownName),
    }
}

fn without_padding(first: u8, fields: &[u8]) -> Result<&[u8], Skipped> {
    if first & PADDING_BIT == 0 {
        return Ok(fields);
    }
    let count = fields.last().filter(|count| **count > 0).ok_or(Skipped::Padding)?;
    let end = fields.len().checked_sub(usize::from(*count)).ok_or(Skipped::Padding)?;
    Ok(&fields[..end])
}

/// One APP packet around the fields that `write_fields` appends.
pub(crate) fn write_packet(
    subtype: u8,
    ssrc: Option<u32>,
    name: [u8; 4],
    write_fields: impl FnOnce(&mut Vec<u8>) -> Result<(), EncodeError>,
) -> Result<Vec<u8>, EncodeError> {
    let mut packet = Vec::with_capacity(96);
    packet.extend([VERSION_2 | subtype, APP, 0, 0]);
    packet.extend(ssrc.into_iter().flat_map(u32::to_be_bytes));
    packet.extend(name);
    write_fields(&mut packet)?;
    let words = u16::try_from(packet.len() / 4 - 1).map_err(|_| EncodeError::MessageTooLong)?;
    packet[2..4].copy_from_slice(&words.to_be_bytes());
    Ok(packet)
}
