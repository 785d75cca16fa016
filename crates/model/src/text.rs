//! Text as editors and shells save it.

use std::borrow::Cow;

/// Reads UTF-8 or UTF-16, with or without a byte-order mark.
///
/// Without a mark, UTF-16 is known by the zero octet in its first character, which in JSON or TOML is ASCII.
pub fn decode_text(octets: &[u8]) -> Result<Cow<'_, str>, &'static str> {
    let utf16 = |unit: fn([u8; 2]) -> u16| {
        let (units, []) = octets.as_chunks() else { return None };
        let text = String::from_utf16(&units.iter().copied().map(unit).collect::<Vec<_>>()).ok()?;
        Some(Cow::Owned(text.trim_start_matches('\u{feff}').into()))
    };
    let text = match octets {
        [0xff, 0xfe, 0, 0, ..] | [0, 0, ..] | [_, 0, 0, 0, ..] => None,
        [0xff, 0xfe, ..] | [_, 0, ..] => utf16(u16::from_le_bytes),
        [0xfe, 0xff, ..] | [0, _, ..] => utf16(u16::from_be_bytes),
        _ => str::from_utf8(octets).ok().map(|text| text.trim_start_matches('\u{feff}').into()),
    };
    text.ok_or("it is neither UTF-8 nor UTF-16; save it as UTF-8")
}
