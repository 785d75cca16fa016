//! AMR-WB packets, put together bit by bit from the figures of RFC 4867 4.3 and 4.4, with nothing of the server's.

use super::Client;

/// The bits of a frame of each type up to SID (TS 26.201 table 1a).
const BITS: [usize; 10] = [132, 177, 253, 285, 317, 365, 397, 461, 477, 40];

/// A payload type, and whether it is octet-aligned.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Amr(pub(crate) u8, pub(crate) bool);

impl Amr {
    /// One to three frames. Their types and their bits follow from `sequence`, so they are the same in both forms.
    pub(crate) fn packet(self, talker: &Client, sequence: u16) -> Vec<u8> {
        let mut random = fastrand::Rng::with_seed(sequence.into());
        let kinds: Vec<_> = (0..=sequence % 3).map(|_| random.usize(..BITS.len())).collect();
        let mut fields = vec!["1111".to_owned()];
        fields.extend((1..).zip(&kinds).map(|(n, kind)| format!("{}{kind:04b}1", u8::from(n < kinds.len()))));
        fields.extend(kinds.iter().map(|kind| (0..BITS[*kind]).map(|_| random.digit(2)).collect()));
        let padded = |bits: String| format!("{bits:0<width$}", width = bits.len().next_multiple_of(8));
        let bits =
            padded(fields.into_iter().map(|field| if self.1 { padded(field) } else { field }).collect());
        let mut packet = talker.packet(sequence)[..12].to_vec();
        packet[1] = packet[1] & 0x80 | self.0;
        packet.extend((0..bits.len()).step_by(8).map(|at| u8::from_str_radix(&bits[at..at + 8], 2).unwrap()));
        packet
    }

    pub(crate) fn says(self, talker: &Client, sequence: u16) {
        talker.media.send(&self.packet(talker, sequence)).unwrap();
    }

    /// The listener's very next voice packet must be the talker's, in this form.
    #[track_caller]
    pub(crate) fn hears(self, listener: &Client, talker: &Client, sequence: u16) {
        assert_eq!(listener.receive(&listener.media), self.packet(talker, sequence), "at {}", listener.id);
    }
}
