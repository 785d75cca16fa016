//! The layout that all fields share (8.1.3): ID, length, value, and padding to a whole word.

use crate::EncodeError;

/// From this ID on, the length takes two octets.
const FIRST_LONG_ID: u8 = 192;

/// A field that claims more octets than its packet has. No field after it can be read.
pub(crate) struct Overrun {
    pub(crate) id: u8,
}

/// Walks the fields of one packet.
pub(crate) struct Fields<'a> {
    rest: &'a [u8],
    /// The true size of a value, from its ID, its stated length and the octets that follow.
    size: fn(u8, usize, &[u8]) -> usize,
}

/// One field as it stands on the wire.
pub(crate) struct Raw<'a> {
    pub(crate) id: u8,
    pub(crate) stated_length: usize,
    pub(crate) value: &'a [u8],
}

impl<'a> Fields<'a> {
    pub(crate) fn new(fields: &'a [u8]) -> Self {
        Self::sized_by(fields, |_, stated, _| stated)
    }

    pub(crate) fn sized_by(fields: &'a [u8], size: fn(u8, usize, &[u8]) -> usize) -> Self {
        Self { rest: fields, size }
    }

    /// The IDs on the wire that are not accounted for by one of `read` each. `current` maps an early ID.
    pub(crate) fn skipped(self, read: impl Iterator<Item = u8>, current: impl Fn(u8) -> u8) -> Vec<u8> {
        let mut ids: Vec<_> =
            self.map(|field| field.map_or_else(|overrun| overrun.id, |raw| raw.id)).collect();
        for id in read {
            if let Some(index) = ids.iter().position(|it| current(*it) == id) {
                ids.remove(index);
            }
        }
        ids
    }
}

impl<'a> Iterator for Fields<'a> {
    type Item = Result<Raw<'a>, Overrun>;

    fn next(&mut self) -> Option<Self::Item> {
        let field = std::mem::take(&mut self.rest);
        let (id, stated_length, after) = match *field {
            [] => return None,
            [id @ FIRST_LONG_ID..=u8::MAX, high, low, ref after @ ..] => {
                (id, u16::from_be_bytes([high, low]).into(), after)
            }
            [id @ ..FIRST_LONG_ID, length, ref after @ ..] => (id, length.into(), after),
            [id, ..] => return Some(Err(Overrun { id })),
        };
        let Some(value) = after.get(..(self.size)(id, stated_length, after)) else {
            return Some(Err(Overrun { id }));
        };
        let size = field.len() - after.len() + value.len();
        self.rest = field.get(size.next_multiple_of(4)..).unwrap_or_default();
        Some(Ok(Raw { id, stated_length, value }))
    }
}

/// Why a value cannot be written; [`write()`] adds the field's ID.
pub(crate) enum BadValue {
    TooLong,
    Invalid,
}

/// Appends one field, whose value `write_value` appends. `packet` ends on a word, before and after.
pub(crate) fn write(
    packet: &mut Vec<u8>,
    id: u8,
    write_value: impl FnOnce(&mut Vec<u8>) -> Result<(), BadValue>,
) -> Result<(), EncodeError> {
    let width = if id < FIRST_LONG_ID { 1 } else { 2 };
    packet.push(id);
    packet.resize(packet.len() + width, 0);
    let start = packet.len();
    write_value(packet).map_err(|bad| match bad {
        BadValue::TooLong => EncodeError::TooLong(id),
        BadValue::Invalid => EncodeError::InvalidValue(id),
    })?;
    let length = packet.len() - start;
    if length == 0 {
        return Err(EncodeError::InvalidValue(id));
    }
    if length >> (8 * width) != 0 {
        return Err(EncodeError::TooLong(id));
    }
    packet[start - width..start].copy_from_slice(&length.to_be_bytes()[size_of::<usize>() - width..]);
    packet.resize(packet.len().next_multiple_of(4), 0);
    Ok(())
}

/// The first of `required` that is not among `present`.
pub(crate) fn first_missing(required: &[u8], present: &(impl Iterator<Item = u8> + Clone)) -> Option<u8> {
    required.iter().copied().find(|id| !present.clone().any(|other| other == *id))
}

/// The first octets of a value. A longer value is from a later release, and its rest is ignored.
pub(crate) fn fixed<const N: usize>(value: &[u8]) -> Option<[u8; N]> {
    value.first_chunk().copied()
}

pub(crate) fn number(value: &[u8]) -> Option<u16> {
    fixed(value).map(u16::from_be_bytes)
}

/// Text that may be empty. Some senders count their padding into the length, so trailing zeros are dropped.
pub(crate) fn optional_text(value: &[u8]) -> Option<String> {
    Some(str::from_utf8(value).ok()?.trim_end_matches('\0').to_owned())
}

pub(crate) fn text(value: &[u8]) -> Option<String> {
    optional_text(value).filter(|text| !text.is_empty())
}

pub(crate) fn write_text(out: &mut Vec<u8>, text: &str) -> Result<(), BadValue> {
    if text.ends_with('\0') {
        return Err(BadValue::Invalid);
    }
    out.extend(text.as_bytes());
    Ok(())
}

/// A count or a length in one octet.
pub(crate) fn write_count(out: &mut Vec<u8>, count: usize) -> Result<(), BadValue> {
    out.push(u8::try_from(count).map_err(|_| BadValue::TooLong)?);
    Ok(())
}

/// A count, then that many texts, each after a length of `WIDTH` octets. They must fill the value.
pub(crate) fn text_list<const WIDTH: usize>(value: &[u8]) -> Option<Vec<String>> {
    let (count, mut rest) = value.split_first()?;
    let mut list = Vec::new();
    for _ in 0..*count {
        let (length, after) = rest.split_first_chunk::<WIDTH>()?;
        let length = length.iter().fold(0, |sum, octet| sum << 8 | usize::from(*octet));
        let (entry, after) = after.split_at_checked(length)?;
        list.push(optional_text(entry)?);
        rest = after;
    }
    rest.iter().all(|octet| *octet == 0).then_some(list)
}

pub(crate) fn write_text_list(out: &mut Vec<u8>, list: &[String]) -> Result<(), BadValue> {
    write_count(out, list.len())?;
    list.iter().try_for_each(|entry| {
        write_count(out, entry.len())?;
        write_text(out, entry)
    })
}
