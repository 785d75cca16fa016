//! Why a request failed, and whether it may have had an effect.

use std::fmt::Display;
use std::io;

/// Why a request failed.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// No member served the request, and it certainly had no effect.
    #[error("etcd cannot be reached: {0}")]
    Unreachable(String),
    /// A write was sent and its outcome is unknown. It may yet be applied.
    #[error("etcd did not confirm a write: {0}")]
    Uncertain(String),
    /// etcd has refused, with this message. The one write that exceeds the quota may be applied all the same.
    #[error("etcd refused: {0}")]
    Refused(String),
    /// The revision asked for is no longer kept.
    #[error("etcd has compacted the revision")]
    Compacted,
}

/// The most characters kept of what a server says.
const MAX_WORDS: usize = 300;

/// How one attempt at one member failed, which decides what is tried next.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Failure {
    /// The member did nothing, and another member may serve the request.
    NotServed(String),
    /// The member may have carried the request out.
    Lost(String),
    /// The member did nothing, and may serve the request with a new token.
    Token(String),
    /// The member has refused, and so would any other.
    Refused(String),
    Compacted,
    /// The answer is longer than this client takes.
    TooLarge,
}

impl Failure {
    /// Reads a gRPC status other than OK. etcd tells many cases apart only by the status's message.
    pub(crate) fn from_status(code: u8, words: &str) -> Self {
        let says = |phrases: &[&str]| phrases.iter().any(|phrase| words.contains(phrase));
        let words = match printable(words) {
            words if words.is_empty() => format!("gRPC status {code}"),
            words => words,
        };
        if says(&["invalid auth token", "user name is empty", "auth store is old", "in header is old"]) {
            Self::Token(words)
        } else if says(&["has been compacted"]) {
            Self::Compacted
        } else if says(&["trying to send message larger"]) {
            Self::TooLarge
        } else if says(&["no leader", "too many requests", "proposal dropped", "not capable", "for learner"])
        {
            // etcd gives these errors before anything enters its log.
            Self::NotServed(words)
        } else if matches!(code, 3 | 5..=9 | 11 | 12 | 16) {
            // The request is at fault. The other codes are for timeouts and the member's own troubles.
            Self::Refused(words)
        } else {
            Self::Lost(words)
        }
    }

    pub(crate) fn lost(why: impl Display) -> Self {
        Self::Lost(printable(&why.to_string()))
    }
}

impl From<h2::Error> for Failure {
    fn from(error: h2::Error) -> Self {
        if error.is_reset() && error.reason() == Some(h2::Reason::REFUSED_STREAM) {
            Self::NotServed(error.to_string())
        } else if error.get_io().is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe) {
            // The calls on a connection also get this error when we close it for silence.
            Self::lost("the connection has closed or fallen silent")
        } else {
            Self::lost(error)
        }
    }
}

/// The error of a request that writes nothing, and so is never uncertain.
impl From<Failure> for Error {
    fn from(failure: Failure) -> Self {
        match failure {
            Failure::NotServed(why) | Failure::Lost(why) => Self::Unreachable(why),
            Failure::Token(words) | Failure::Refused(words) => Self::Refused(words),
            Failure::Compacted => Self::Compacted,
            Failure::TooLarge => Self::Refused("the answer is too large".into()),
        }
    }
}

/// Makes a server's message fit for a log line.
pub(crate) fn printable(words: &str) -> String {
    words.chars().filter(|character| !character.is_control()).take(MAX_WORDS).collect()
}
