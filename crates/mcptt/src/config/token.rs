//! A token of the API, given as text or in a file.

use std::path::{Path, PathBuf};
use std::{fs, io};

use mcptt_registry::model::{Secret, decode_text};

use super::error::KeyError;

/// Trims a token, and refuses one that an HTTP header could not carry.
pub(crate) fn checked(token: &str) -> Result<Secret, &'static str> {
    let token = Some(token.trim()).filter(|token| token.bytes().all(|octet| octet.is_ascii_graphic()));
    token
        .and_then(|token| token.to_owned().try_into().ok())
        .ok_or("a token must be 1 to 1024 ASCII characters, without spaces")
}

pub(crate) fn read(path: &Path) -> io::Result<Secret> {
    decode_text(&fs::read(path)?).and_then(|text| checked(&text)).map_err(io::Error::other)
}

/// The token in `key`, or in the file that `{key}_file` names.
pub(super) fn text_or_file(
    key: &str,
    text: Option<Secret>,
    file: Option<PathBuf>,
) -> Result<Option<Secret>, KeyError> {
    let file_error = |problem| KeyError::new(format!("{key}_file"), problem);
    match (text, file) {
        (Some(_), Some(_)) => Err(file_error(format!("cannot be set together with {key}"))),
        (Some(text), None) => checked(text.expose()).map(Some).map_err(|problem| KeyError::new(key, problem)),
        // The error leaves out the path, which may be the token itself, put under the wrong key.
        (None, Some(path)) => {
            read(&path).map(Some).map_err(|error| file_error(format!("cannot be read: {error}")))
        }
        (None, None) => Ok(None),
    }
}
