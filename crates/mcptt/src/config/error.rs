//! The error of every check of the configuration.

/// What is wrong with one key. The line or the variable that has set the key is looked up afterwards.
#[derive(Debug)]
pub(super) struct KeyError {
    pub(super) key: String,
    pub(super) problem: String,
}

impl KeyError {
    pub(super) fn new(key: impl Into<String>, problem: impl Into<String>) -> Self {
        Self { key: key.into(), problem: problem.into() }
    }
}

/// Refuses a key if `is_wrong`.
pub(super) fn refuse_if(is_wrong: bool, key: &str, problem: &str) -> Result<(), KeyError> {
    if is_wrong { Err(KeyError::new(key, problem)) } else { Ok(()) }
}
