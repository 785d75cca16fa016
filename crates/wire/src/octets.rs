//! Fixed-order values, as the off-network messages have them: big-endian numbers, and text after a length of two octets.

use crate::{EncodeError, Skipped};

/// What is left to read of a message.
pub(crate) struct Reader<'a>(pub(crate) &'a [u8]);

impl<'a> Reader<'a> {
    pub(crate) fn take(&mut self, count: usize) -> Result<&'a [u8], Skipped> {
        self.0.split_off(..count).ok_or(Skipped::MissingField)
    }

    pub(crate) fn array<const N: usize>(&mut self) -> Result<[u8; N], Skipped> {
        self.take(N)?.try_into().or(Err(Skipped::MissingField))
    }

    pub(crate) fn u8(&mut self) -> Result<u8, Skipped> {
        self.array().map(u8::from_be_bytes)
    }

    pub(crate) fn u16(&mut self) -> Result<u16, Skipped> {
        self.array().map(u16::from_be_bytes)
    }

    pub(crate) fn u32(&mut self) -> Result<u32, Skipped> {
        self.array().map(u32::from_be_bytes)
    }

    pub(crate) fn text(&mut self) -> Result<String, Skipped> {
        let length = self.u16()?;
        str::from_utf8(self.take(length.into())?).map(Into::into).or(Err(Skipped::MissingField))
    }

    /// An octet that is an index into `values`.
    pub(crate) fn one_of<T: Copy>(&mut self, values: &[T]) -> Result<T, Skipped> {
        values.get(usize::from(self.u8()?)).copied().ok_or(Skipped::MissingField)
    }
}

pub(crate) fn write_texts(out: &mut Vec<u8>, texts: &[&String]) -> Result<(), EncodeError> {
    for text in texts {
        out.extend(u16::try_from(text.len()).or(Err(EncodeError::MessageTooLong))?.to_be_bytes());
        out.extend(text.as_bytes());
    }
    Ok(())
}
