//! An SRTCP key on the command line.

use mcptt_registry::model::decode_text;
use mcptt_wire::srtcp::Key;

/// The key of a leg. It may be random, since the command itself gives it to the server.
#[derive(Debug, Clone)]
pub(crate) enum Choice {
    Random,
    Given(Key),
}

pub(crate) fn choice(text: &str) -> Result<Choice, String> {
    if text.eq_ignore_ascii_case("random") {
        Ok(Choice::Random)
    } else {
        parse(&resolve(text)?, Key::UNICAST).map(Choice::Given)
    }
}

pub(crate) fn of_bearer(text: &str) -> Result<Key, String> {
    parse(&resolve(text)?, Key::MBMS)
}

/// Reads a key of unknown use: once with each crypto session ID, of unicast, of MBMS and of a group.
pub(crate) fn of_anything(text: &str) -> Result<[Key; 3], String> {
    let text = resolve(text)?;
    Ok([parse(&text, Key::UNICAST)?, parse(&text, Key::MBMS)?, parse(&text, Key::GROUP)?])
}

/// Returns the text, or for `@FILE` the file's contents, which keeps a key out of the list of processes.
pub(crate) fn resolve(text: &str) -> Result<String, String> {
    let Some(path) = text.strip_prefix('@') else { return Ok(text.into()) };
    Ok(decode_text(&std::fs::read(path).map_err(|error| error.to_string())?)?.into())
}

fn parse(text: &str, cs_id: u8) -> Result<Key, String> {
    let allowed =
        "must be ID:KEY:RAND with 8, 32 and 32 hex digits, perhaps with :CS-ID, or @ and a file with that";
    Key::parse(text, cs_id).ok_or_else(|| allowed.into())
}
