//! The identity of a mobile network, as locations and TMGIs carry it.

use serde::{Deserialize, Serialize};

/// A PLMN identity in the three BCD octets of TS 24.008 10.5.1.3: 001/01 is `00 f1 10`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Plmn(pub [u8; 3]);

impl Plmn {
    /// The mobile country code.
    pub fn mcc(self) -> String {
        let [first, second, _] = self.0;
        format!("{:x}{:x}{:x}", first & 0xf, first >> 4, second & 0xf)
    }

    /// The mobile network code, of two or three digits.
    pub fn mnc(self) -> String {
        let [_, second, third] = self.0;
        match second >> 4 {
            0xf => format!("{:x}{:x}", third & 0xf, third >> 4),
            last => format!("{:x}{:x}{last:x}", third & 0xf, third >> 4),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::Plmn;

    #[test]
    fn network_codes_have_two_or_three_digits() {
        let digits = |octets| (Plmn(octets).mcc(), Plmn(octets).mnc());
        assert_eq!(digits([0x32, 0xf4, 0x51]), ("234".into(), "15".into()));
        assert_eq!(digits([0x13, 0x00, 0x14]), ("310".into(), "410".into()));
    }
}
