//! The two forms of AMR-WB in RTP (RFC 4867 4.3, 4.4), and the repacking of one as the other.
//!
//! Both have a codec mode request, a table of contents with an entry per frame, and then the frames. They differ only
//! in padding. Frame CRCs, robust sorting and interleaving are not covered.

use crate::rtp;

/// The bits of a frame by its type (TS 26.201 table 1a). Types 10 to 13 are reserved.
fn frame_bits(frame_type: u8) -> Option<usize> {
    const SPEECH_AND_SID: [usize; 10] = [132, 177, 253, 285, 317, 365, 397, 461, 477, 40];
    SPEECH_AND_SID.get(usize::from(frame_type)).copied().or((frame_type >= 14).then_some(0))
}

const MODE_REQUEST_BITS: usize = 4;

/// An entry has a bit that says that another follows, four for the frame type, and one for the quality.
const ENTRY_BITS: usize = 6;

/// How AMR-WB is packed.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Form {
    /// Only the whole payload is padded. It is what an SDP without `octet-align=1` means.
    BandwidthEfficient,
    /// Each field and each frame is padded to whole octets.
    OctetAligned,
}

impl Form {
    /// The other of the two forms.
    #[must_use]
    pub fn other(self) -> Self {
        if self == Self::OctetAligned { Self::BandwidthEfficient } else { Self::OctetAligned }
    }

    /// Whether an RTP packet's payload is AMR-WB in this form.
    pub fn fits(self, packet: &[u8]) -> bool {
        rtp::payload(packet).is_some_and(|payload| self.walk(&packet[payload], |_, _| Some(())).is_some())
    }

    /// Writes an RTP packet that has this form to `out` in the other form, and returns the new length. `None` if the
    /// packet is not AMR-WB in this form, or `out` is too short. This does not allocate.
    pub fn repack(self, packet: &[u8], out: &mut [u8]) -> Option<usize> {
        let payload = rtp::payload(packet)?;
        let (header, rest) = out.split_at_mut_checked(payload.start)?;
        header.copy_from_slice(&packet[..payload.start]);
        header[0] &= !rtp::PADDING_BIT;
        let source = &packet[payload];
        let mut end = 0;
        self.walk(source, |start, bits| {
            for offset in (0..bits).step_by(8) {
                let count = (bits - offset).min(8);
                write(rest, end + offset, read(source, start + offset, count)?, count)?;
            }
            end += self.other().padded(bits);
            Some(())
        })?;
        Some(header.len() + end.div_ceil(8))
    }

    fn padded(self, bits: usize) -> usize {
        if self == Self::OctetAligned { bits.next_multiple_of(8) } else { bits }
    }

    /// Gives `visit` the first bit and the length of each field and frame. `None` if they are not the whole payload,
    /// which a receiver would discard (4.5.1).
    fn walk(self, payload: &[u8], mut visit: impl FnMut(usize, usize) -> Option<()>) -> Option<()> {
        visit(0, MODE_REQUEST_BITS)?;
        let table = self.padded(MODE_REQUEST_BITS);
        let stride = self.padded(ENTRY_BITS);
        let mut end = table;
        loop {
            let is_last = read(payload, end, 1)? == 0;
            visit(end, ENTRY_BITS)?;
            end += stride;
            if is_last {
                break;
            }
        }
        for entry in (table..end).step_by(stride) {
            let bits = frame_bits(read(payload, entry + 1, 4)? >> 4)?;
            visit(end, bits)?;
            end += self.padded(bits);
        }
        (end.div_ceil(8) == payload.len()).then_some(())
    }
}

/// One to eight bits from any position, in the high bits of an octet.
fn read(octets: &[u8], start: usize, count: usize) -> Option<u8> {
    let pair = [*octets.get(start / 8)?, *octets.get((start + count - 1) / 8)?];
    let [bits, _] = (u16::from_be_bytes(pair) << (start % 8)).to_be_bytes();
    Some(bits & u8::MAX << (8 - count))
}

/// Appends the `count` high bits of `bits` at a position. The rest of the last octet is zero.
fn write(octets: &mut [u8], start: usize, bits: u8, count: usize) -> Option<()> {
    let used = start % 8;
    let first = octets.get_mut(start / 8)?;
    let [high, low] = (u16::from_be_bytes([bits, 0]) >> used).to_be_bytes();
    *first = if used == 0 { high } else { *first | high };
    if used + count > 8 {
        *octets.get_mut(start / 8 + 1)? = low;
    }
    Some(())
}
