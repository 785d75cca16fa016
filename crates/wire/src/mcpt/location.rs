//! The Location field, and the entries of a List of Locations.

use serde::{Deserialize, Serialize};

use crate::Plmn;
use crate::tlv::{BadValue, write_count};

/// Where a user is.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Location {
    /// Type 0: unknown or withheld.
    NotProvided,
    /// Type 1: an E-UTRAN cell.
    Ecgi {
        /// The network.
        plmn: Plmn,
        /// The cell identity, 28 bits.
        eci: u32,
    },
    /// Type 2: a tracking area.
    TrackingArea {
        /// The network.
        plmn: Plmn,
        /// The tracking area code.
        tac: u16,
    },
    /// Type 3: a network.
    Plmn(Plmn),
    /// Type 4: an MBMS service area.
    MbmsServiceArea(u16),
    /// Type 5: an MBSFN area.
    MbsfnArea(u8),
    /// Type 6: a point, coded as in TS 23.032 6.1.
    Coordinates {
        /// Sign and magnitude.
        latitude: [u8; 3],
        /// Two's complement.
        longitude: [u8; 3],
    },
    /// Type 7: an altitude, coded as in TS 23.032 6.3.
    Altitude(u16),
}

const ECI_BITS: u32 = 0x0fff_ffff;

impl Location {
    /// The most octets that a location takes in a list.
    pub const MAX_SIZE: usize = 8;

    /// The type octet.
    pub fn type_code(self) -> u8 {
        match self {
            Self::NotProvided => 0,
            Self::Ecgi { .. } => 1,
            Self::TrackingArea { .. } => 2,
            Self::Plmn(_) => 3,
            Self::MbmsServiceArea(_) => 4,
            Self::MbsfnArea(_) => 5,
            Self::Coordinates { .. } => 6,
            Self::Altitude(_) => 7,
        }
    }

    /// Takes one location off the front of `bytes`. An unknown type has no known size, so it fails.
    pub(super) fn take(bytes: &mut &[u8]) -> Option<Self> {
        Some(match take(bytes)? {
            [0] => Self::NotProvided,
            [1] => Self::Ecgi { plmn: Plmn(take(bytes)?), eci: u32::from_be_bytes(take(bytes)?) & ECI_BITS },
            [2] => Self::TrackingArea { plmn: Plmn(take(bytes)?), tac: u16::from_be_bytes(take(bytes)?) },
            [3] => Self::Plmn(Plmn(take(bytes)?)),
            [4] => Self::MbmsServiceArea(u16::from_be_bytes(take(bytes)?)),
            [5] => Self::MbsfnArea(u8::from_be_bytes(take(bytes)?)),
            [6] => Self::Coordinates { latitude: take(bytes)?, longitude: take(bytes)? },
            [7] => Self::Altitude(u16::from_be_bytes(take(bytes)?)),
            _ => return None,
        })
    }

    pub(super) fn read_list(value: &[u8]) -> Option<Vec<Self>> {
        let (count, mut rest) = value.split_first()?;
        (0..*count).map(|_| Self::take(&mut rest)).collect()
    }

    pub(super) fn write(self, out: &mut Vec<u8>) -> Result<(), BadValue> {
        out.push(self.type_code());
        match self {
            Self::NotProvided => {}
            Self::Ecgi { eci, .. } if eci > ECI_BITS => return Err(BadValue::Invalid),
            Self::Ecgi { plmn, eci } => out.extend(plmn.0.into_iter().chain(eci.to_be_bytes())),
            Self::TrackingArea { plmn, tac } => out.extend(plmn.0.into_iter().chain(tac.to_be_bytes())),
            Self::Plmn(plmn) => out.extend(plmn.0),
            Self::MbmsServiceArea(number) | Self::Altitude(number) => out.extend(number.to_be_bytes()),
            Self::MbsfnArea(number) => out.push(number),
            Self::Coordinates { latitude, longitude } => out.extend(latitude.into_iter().chain(longitude)),
        }
        Ok(())
    }

    pub(super) fn write_list(out: &mut Vec<u8>, list: &[Self]) -> Result<(), BadValue> {
        write_count(out, list.len())?;
        list.iter().try_for_each(|location| location.write(out))
    }
}

fn take<const N: usize>(bytes: &mut &[u8]) -> Option<[u8; N]> {
    let (taken, rest) = bytes.split_first_chunk()?;
    *bytes = rest;
    Some(*taken)
}
