//! RTCP APP packets in a datagram (8.1.2, RFC 3550 6.7).

use crate::{EncodeError, Skipped, mcmc, mcpc, mcpt};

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
}

impl Message {
    /// The message as one RTCP APP packet.
    pub fn encode(&self) -> Result<Vec<u8>, EncodeError> {
        match self {
            Self::Floor(message) => message.encode(),
            Self::Session(message) => message.encode(),
            Self::Mbms(message) => message.encode(),
        }
    }
}

/// Reads a UDP payload. Each RTCP packet in it yields a message, or the reason why not.
pub fn decode(datagram: &[u8]) -> Messages<'_> {
    Messages { rest: Some(datagram) }
}

/// The packets of one datagram; see [`decode`].
#[derive(Debug, Clone)]
pub struct Messages<'a> {
    rest: Option<&'a [u8]>,
}

impl Iterator for Messages<'_> {
    type Item = Result<Message, Skipped>;

    fn next(&mut self) -> Option<Self::Item> {
        let Some((header, body, rest)) = split_packet(self.rest.take()?) else {
            return Some(Err(Skipped::Framing));
        };
        // Some senders leave up to three stray octets after their last packet.
        self.rest = (rest.len() >= 4).then_some(rest);
        Some(read_packet(header, body))
    }
}

/// The first two octets of the next packet, its body, and what follows it.
fn split_packet(bytes: &[u8]) -> Option<([u8; 2], &[u8], &[u8])> {
    let (&[first, packet_type, high, low], rest) = bytes.split_first_chunk()?;
    let (body, rest) = rest.split_at_checked(usize::from(u16::from_be_bytes([high, low])) * 4)?;
    (first & 0xc0 == VERSION_2).then_some(([first, packet_type], body, rest))
}

fn read_packet([first, packet_type]: [u8; 2], body: &[u8]) -> Result<Message, Skipped> {
    if packet_type != APP {
        return Err(Skipped::NotApp);
    }
    let (word, after_word) = body.split_first_chunk().ok_or(Skipped::Framing)?;
    let (name, fields) = after_word.split_first_chunk().ok_or(Skipped::Framing)?;
    let (subtype, ssrc) = (first & 0x1f, u32::from_be_bytes(*word));
    let unpad = |fields| without_padding(first, fields);
    match name {
        mcpt::NAME => mcpt::Message::read(subtype, ssrc, unpad(fields)?).map(Message::Floor),
        mcpc::NAME => mcpc::Message::read(subtype, ssrc, unpad(fields)?).map(Message::Session),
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
