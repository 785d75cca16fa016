//! A voice packet that a listener can check by itself: it says who sent it and when, and the rest follows from that.

use std::time::Duration;

use mcptt_wire::rtp::{Datagram, Header};

use crate::plan::RadioId;

/// The pace and the size of AMR-WB at 23.85 kbit/s.
pub(crate) const FRAME: Duration = Duration::from_millis(20);
const SIZE: usize = 75;
const SAMPLES: u32 = 320;
const PAYLOAD_TYPE: u8 = 96;

/// The octets before the filler: the RTP header, the three counters and the time.
const STAMPED: usize = 32;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Frame {
    pub(crate) talker: RadioId,
    /// The packet's number within its call.
    pub(crate) number: u32,
    /// The burst's number within its call.
    pub(crate) burst: u32,
    /// The packet's number within its burst.
    pub(crate) place: u32,
    /// Nanoseconds from the start of the run.
    pub(crate) sent: u64,
}

impl Frame {
    pub(crate) fn to_bytes(self) -> [u8; SIZE] {
        let [.., high, low] = self.number.to_be_bytes();
        let header = Header {
            marker: self.place == 0,
            payload_type: PAYLOAD_TYPE,
            sequence: u16::from_be_bytes([high, low]),
            timestamp: self.number.wrapping_mul(SAMPLES),
            ssrc: self.talker.ssrc(),
        };
        let mut packet = [0; SIZE];
        packet[..12].copy_from_slice(&header.to_bytes());
        packet[12..16].copy_from_slice(&self.number.to_be_bytes());
        packet[16..20].copy_from_slice(&self.burst.to_be_bytes());
        packet[20..24].copy_from_slice(&self.place.to_be_bytes());
        packet[24..STAMPED].copy_from_slice(&self.sent.to_be_bytes());
        let seed = self.sent ^ (u64::from(header.ssrc) << 32 | u64::from(self.number));
        fastrand::Rng::with_seed(seed ^ (u64::from(self.place) << 32 | u64::from(self.burst)))
            .fill(&mut packet[STAMPED..]);
        packet
    }

    /// `None` unless every octet is as a talker would have sent it.
    pub(crate) fn read(packet: &[u8]) -> Option<Self> {
        let Datagram::Voice(header) = Datagram::classify(packet) else { return None };
        let (number, rest) = packet.get(12..)?.split_first_chunk()?;
        let (burst, rest) = rest.split_first_chunk()?;
        let (place, rest) = rest.split_first_chunk()?;
        let frame = Self {
            talker: RadioId::from_ssrc(header.ssrc),
            number: u32::from_be_bytes(*number),
            burst: u32::from_be_bytes(*burst),
            place: u32::from_be_bytes(*place),
            sent: u64::from_be_bytes(*rest.first_chunk()?),
        };
        (frame.to_bytes() == packet).then_some(frame)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_change_of_any_bit_or_of_the_length_shows() {
        let frame = Frame {
            talker: RadioId { call: 7, radio: 300 },
            number: 70_000,
            burst: 9,
            place: 0,
            sent: 12_345,
        };
        let packet = frame.to_bytes();
        assert_eq!(Frame::read(&packet), Some(frame));
        for bit in 0..SIZE * 8 {
            let mut changed = packet;
            changed[bit / 8] ^= 1 << (bit % 8);
            assert_eq!(Frame::read(&changed), None, "bit {bit}");
        }
        assert!((0..SIZE).all(|length| Frame::read(&packet[..length]).is_none()));
        assert_eq!(Frame::read(&[&packet[..], &[0]].concat()), None);
    }
}
