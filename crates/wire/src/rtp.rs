//! What a relay must know about a datagram on a voice port (RFC 3550 5.1, RFC 5761 4, RFC 6263).

use std::ops::Range;

pub(crate) const PADDING_BIT: u8 = 0x20;

pub(crate) const STUN_COOKIE: [u8; 4] = [0x21, 0x12, 0xa4, 0x42];

/// The fixed part of an RTP header.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Header {
    /// Set on the first packet of a talk burst.
    pub marker: bool,
    /// Seven bits that name the codec.
    pub payload_type: u8,
    /// One more in each packet.
    pub sequence: u16,
    /// The sampling instant.
    pub timestamp: u32,
    /// The stream.
    pub ssrc: u32,
}

impl Header {
    /// The header with no CSRC, extension or padding.
    pub fn to_bytes(self) -> [u8; 12] {
        let mut bytes = [0; 12];
        bytes[0] = 0x80;
        bytes[1] = u8::from(self.marker) << 7 | self.payload_type & 0x7f;
        bytes[2..4].copy_from_slice(&self.sequence.to_be_bytes());
        bytes[4..8].copy_from_slice(&self.timestamp.to_be_bytes());
        bytes[8..].copy_from_slice(&self.ssrc.to_be_bytes());
        bytes
    }

    pub(crate) fn read(packet: &[u8]) -> Option<Self> {
        let &[_, second, high, low] = packet.first_chunk()?;
        Some(Self {
            marker: second & 0x80 != 0,
            payload_type: second & 0x7f,
            sequence: u16::from_be_bytes([high, low]),
            timestamp: word(packet, 4)?,
            ssrc: word(packet, 8)?,
        })
    }
}

/// What a datagram is, judged by its first octets.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Datagram {
    /// RTP with a payload.
    Voice(Header),
    /// RTCP, for [`decode`](crate::decode).
    Rtcp {
        /// The sender of its first packet.
        ssrc: u32,
    },
    /// Traffic that only holds a NAT binding open: an empty datagram, STUN, or RTP without a payload.
    KeepAlive {
        /// The stream, if it is RTP.
        ssrc: Option<u32>,
    },
    /// None of these.
    Malformed,
}

impl Datagram {
    /// Classifies a UDP payload without allocating.
    pub fn classify(datagram: &[u8]) -> Self {
        match *datagram {
            [] => Self::KeepAlive { ssrc: None },
            [0..=3, ..] if datagram.len() >= 20 && datagram[4..8] == STUN_COOKIE => {
                Self::KeepAlive { ssrc: None }
            }
            _ if starts_like_rtp(datagram) => Self::rtp(datagram).unwrap_or(Self::Malformed),
            [0x80..=0xbf, ..] => word(datagram, 4).map_or(Self::Malformed, |ssrc| Self::Rtcp { ssrc }),
            _ => Self::Malformed,
        }
    }

    /// The SSRC of its sender, if it names one.
    pub fn ssrc(self) -> Option<u32> {
        match self {
            Self::Voice(Header { ssrc, .. }) | Self::Rtcp { ssrc } => Some(ssrc),
            Self::KeepAlive { ssrc } => ssrc,
            Self::Malformed => None,
        }
    }

    fn rtp(datagram: &[u8]) -> Option<Self> {
        let header = Header::read(datagram)?;
        let payload = after_header(datagram)?;
        // SRTP hides the padding count, so no other value of the last octet proves anything.
        let only_padding = datagram[0] & PADDING_BIT != 0
            && payload.last().map(|count| usize::from(*count)) == Some(payload.len());
        Some(if payload.is_empty() || only_padding {
            Self::KeepAlive { ssrc: Some(header.ssrc) }
        } else {
            Self::Voice(header)
        })
    }
}

/// Tells RTP from RTCP by the first two octets (RFC 5761 4), which protection leaves as they are.
pub(crate) fn starts_like_rtp(datagram: &[u8]) -> bool {
    matches!(datagram, [0x80..=0xbf, ..192 | 224.., ..])
}

/// What follows the CSRCs and the header extension.
pub(crate) fn after_header(packet: &[u8]) -> Option<&[u8]> {
    let first = packet.first()?;
    let rest = packet.get(12 + 4 * usize::from(first & 0x0f)..)?;
    if first & 0x10 == 0 {
        return Some(rest);
    }
    let (&[_, _, high, low], extension) = rest.split_first_chunk()?;
    extension.get(4 * usize::from(u16::from_be_bytes([high, low]))..)
}

/// Where the payload of an unprotected packet is, without its padding.
pub(crate) fn payload(packet: &[u8]) -> Option<Range<usize>> {
    let rest = after_header(packet)?;
    let padding = if packet[0] & PADDING_BIT == 0 { 0 } else { usize::from(*rest.last()?) };
    let start = packet.len() - rest.len();
    Some(start..start + rest.len().checked_sub(padding)?)
}

fn word(bytes: &[u8], at: usize) -> Option<u32> {
    bytes.get(at..)?.first_chunk().copied().map(u32::from_be_bytes)
}

#[cfg(test)]
mod tests {
    use super::{Datagram, Header};

    const HEADER: Header = Header { marker: true, payload_type: 104, sequence: 258, timestamp: 320, ssrc: 7 };

    fn classify(first: u8, tail: &[u8]) -> Datagram {
        let mut packet = [&HEADER.to_bytes()[..], tail].concat();
        packet[0] = first;
        Datagram::classify(&packet)
    }

    #[test]
    fn the_header_is_laid_out_as_in_rfc_3550() {
        assert_eq!(hex::encode(HEADER.to_bytes()), "80e801020000014000000007");
    }

    #[test]
    fn only_a_payload_makes_voice() {
        let keep_alive = Datagram::KeepAlive { ssrc: Some(7) };
        for (first, before_payload) in
            [(0x80, &[][..]), (0x81, &[0; 4]), (0x90, &[0xbe, 0xde, 0, 1, 0, 0, 0, 0])]
        {
            assert_eq!(classify(first, before_payload), keep_alive);
            assert_eq!(classify(first, &[before_payload, &[9]].concat()), Datagram::Voice(HEADER));
        }
        assert_eq!(classify(0xa0, &[0, 0, 0, 4]), keep_alive);
        assert_eq!(classify(0xa0, &[9, 0, 0, 3]), Datagram::Voice(HEADER));
    }

    #[test]
    fn a_header_that_runs_past_the_end_is_malformed() {
        assert_eq!(classify(0x82, &[0; 4]), Datagram::Malformed);
        assert_eq!(classify(0x90, &[0xbe, 0xde, 0, 2, 0, 0, 0, 0]), Datagram::Malformed);
        assert_eq!(Datagram::classify(&HEADER.to_bytes()[..11]), Datagram::Malformed);
    }

    #[test]
    fn rtcp_stun_and_empty_datagrams_are_not_voice() {
        let classify = |text| Datagram::classify(&hex::decode(text).unwrap());
        assert_eq!(classify("80c9000100000007"), Datagram::Rtcp { ssrc: 7 });
        assert_eq!(classify("001100002112a442000102030405060708090a0b"), Datagram::KeepAlive { ssrc: None });
        assert_eq!(classify(""), Datagram::KeepAlive { ssrc: None });
    }
}
