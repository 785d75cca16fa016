//! The Track Info field (8.2.3.13).
//!
//! Implementations agree on its octets but not on its length octet. Most count the whole value. The
//! clause, read literally, counts only the queueing octet and the references. The first is always 2
//! modulo 4 and the second 1, so a reader can tell which it has.

use serde::{Deserialize, Serialize};

use crate::tlv::{BadValue, Raw, optional_text, write_count, write_text};

/// The path back to a participant behind a non-controlling function.
#[derive(Debug, Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub struct TrackInfo {
    /// Whether the participant can be queued.
    pub queueing: bool,
    /// The participant's type, `unknown` if it has none.
    pub participant_type: String,
    /// One opaque handle per function on the path; at least one.
    pub references: Vec<u32>,
    /// The length octet leaves the participant type out. Kept so that an echo has the sender's form.
    pub short_length: bool,
}

impl TrackInfo {
    /// Track Info whose length octet counts the whole value.
    pub fn new(queueing: bool, participant_type: impl Into<String>, references: Vec<u32>) -> Self {
        Self { queueing, participant_type: participant_type.into(), references, short_length: false }
    }

    /// The size of the value that starts at `value`, whichever form its length has.
    pub(super) fn true_size(stated: usize, value: &[u8]) -> usize {
        match value {
            [_, type_length, ..] if is_short(stated) => stated + 1 + padded(usize::from(*type_length)),
            _ => stated,
        }
    }

    /// The length to state for a value of `size` octets.
    pub(super) fn stated_length(&self, size: usize) -> usize {
        if self.short_length { size - 1 - padded(self.participant_type.len()) } else { size }
    }

    pub(super) fn read(raw: &Raw<'_>) -> Option<Self> {
        let (&[queueing, type_length], rest) = raw.value.split_first_chunk()?;
        let type_length = usize::from(type_length);
        let (references, []) = rest.get(padded(type_length)..)?.as_chunks() else { return None };
        let track = Self {
            queueing: queueing == 1,
            participant_type: optional_text(rest.get(..type_length)?)?,
            references: references.iter().copied().map(u32::from_be_bytes).collect(),
            short_length: is_short(raw.stated_length),
        };
        // The short form can describe more octets than any other field may have.
        (!references.is_empty() && raw.value.len() <= u8::MAX.into()).then_some(track)
    }

    pub(super) fn write(&self, out: &mut Vec<u8>) -> Result<(), BadValue> {
        if self.references.is_empty() {
            return Err(BadValue::Invalid);
        }
        out.push(self.queueing.into());
        write_count(out, self.participant_type.len())?;
        let start = out.len();
        write_text(out, &self.participant_type)?;
        out.resize(start + padded(self.participant_type.len()), 0);
        out.extend(self.references.iter().flat_map(|reference| reference.to_be_bytes()));
        Ok(())
    }
}

fn is_short(stated_length: usize) -> bool {
    stated_length % 4 == 1
}

fn padded(length: usize) -> usize {
    length.next_multiple_of(4)
}
