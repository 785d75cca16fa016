//! Why a request was refused.

use std::fmt::Display;

use serde::{Deserialize, Serialize};

/// The longest detail, in characters. A detail may quote the request, which can be megabytes long.
const MAX_DETAIL: usize = 600;

/// A refused request. It has changed nothing.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
#[error("{detail}")]
pub struct Error {
    kind: ErrorKind,
    detail: String,
    is_call_full: bool,
}

/// Whose fault an [`Error`] is.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The document is not JSON.
    Unreadable,
    /// A value is not allowed, or a field is unknown or missing.
    Invalid,
    /// The user is no member of the call's group.
    Forbidden,
    /// What the request names does not exist.
    NotFound,
    /// The request does not fit the present state.
    Conflict,
    /// The server is at a limit, or cannot write to its store.
    Unavailable,
}

#[doc(hidden)]
impl Error {
    /// An error about `field`, which is a path such as `policy.timers.t1`.
    pub fn new(kind: ErrorKind, field: impl Display, problem: impl Display) -> Self {
        let detail = format!("{field}: {problem}");
        let shortened = detail.char_indices().nth(MAX_DETAIL).map(|(end, _)| format!("{}…", &detail[..end]));
        Self { kind, detail: shortened.unwrap_or(detail), is_call_full: false }
    }

    pub fn invalid(field: impl Display, problem: impl Display) -> Self {
        Self::new(ErrorKind::Invalid, field, problem)
    }

    pub fn unavailable(problem: impl Display) -> Self {
        Self::new(ErrorKind::Unavailable, "server", problem)
    }

    /// The same error, for a field that is inside `parent`.
    #[must_use]
    pub fn within(self, parent: impl Display) -> Self {
        Self { detail: format!("{parent}.{}", self.detail), ..self }
    }

    pub fn at_limit(limit: usize, things: &str) -> Self {
        Self::unavailable(format_args!("it has its limit of {limit} {things}"))
    }

    pub fn call_full(limit: usize) -> Self {
        let problem = format_args!("it has its limit of {limit} participants");
        Self { is_call_full: true, ..Self::new(ErrorKind::Conflict, "call", problem) }
    }

    pub fn no_call() -> Self {
        Self::new(ErrorKind::NotFound, "call", "no call has this ID")
    }

    pub fn no_participant() -> Self {
        Self::new(ErrorKind::NotFound, "participant", "the call has no participant with this ID")
    }

    pub fn no_node() -> Self {
        Self::new(ErrorKind::NotFound, "node", "no node has this name")
    }

    pub fn call_exists() -> Self {
        Self::new(ErrorKind::Conflict, "id", "a call with this ID exists")
    }
}

impl Error {
    /// Whether a participant was refused because the call is at its limit.
    pub fn is_call_full(&self) -> bool {
        self.is_call_full
    }

    /// Whose fault the error is.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }
}

impl From<mcptt_media::Error> for Error {
    fn from(error: mcptt_media::Error) -> Self {
        use mcptt_controlling::Refused::{NotQueued, NotTalking};
        use mcptt_media::Error as Media;
        match &error {
            Media::Released => Self::no_call(),
            Media::Remote => Self::new(ErrorKind::Conflict, "call", error),
            Media::BadAddress { field, .. } | Media::BadBearer { field, .. } => Self::invalid(*field, error),
            Media::Ambiguous(channel) => Self::new(ErrorKind::Conflict, channel.name(), error),
            Media::Floor(NotTalking) => Self::new(ErrorKind::Conflict, "participant", "is not talking"),
            Media::Floor(NotQueued) => Self::new(ErrorKind::NotFound, "participant", "has no queued request"),
            _ => Self::unavailable(error),
        }
    }
}

impl From<mcptt_etcd::Error> for Error {
    fn from(error: mcptt_etcd::Error) -> Self {
        let is_uncertain = matches!(error, mcptt_etcd::Error::Uncertain(_));
        let warning = if is_uncertain { "the change may yet take effect: " } else { "" };
        Self::unavailable(format_args!("{warning}{error}"))
    }
}
