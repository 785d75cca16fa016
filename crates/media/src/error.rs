//! Why a command to the data plane had no effect.

use std::io;
use std::sync::Arc;

use crate::Channel;

/// A refused command. It has changed nothing.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// The call has been released.
    #[error("the call has been released")]
    Released,
    /// The floor control server refuses.
    #[error(transparent)]
    Floor(#[from] mcptt_controlling::Refused),
    /// The call is only relayed, so its floor is not known here.
    #[error("is remote; the floor is with the controlling function")]
    Remote,
    /// In a cluster, the call's controller is elsewhere or has not started.
    #[error("the call is between two controlling nodes")]
    Uncontrolled(mcptt_trunk::Unavailable),
    /// The server cannot send to a bearer in this way.
    #[error("{reason}")]
    BadBearer {
        /// Which of the bearer's settings.
        field: &'static str,
        /// What is wrong with the setting.
        reason: &'static str,
    },
    /// The server cannot serve a leg at this address.
    #[error("{reason}")]
    BadAddress {
        /// The ID of the participant.
        participant: Arc<str>,
        /// Which of the leg's addresses, such as `floor` or `upstream.media`.
        field: &'static str,
        /// What is wrong with the address.
        reason: &'static str,
    },
    /// The leg's new address or SSRC would make it look like another leg on the same port.
    #[error(
        "the leg could not be told from others on its server ports; leave and join again to get other ports"
    )]
    Ambiguous(Channel),
    /// No port could be opened.
    #[error("cannot open a port: {0}")]
    NoPort(#[source] io::Error),
    /// The command has met a bug. Its call, if it had any, is released.
    #[error("it has failed in this call, and the log says where")]
    Panicked,
    /// The worker has stopped.
    #[error("the worker has stopped")]
    Stopped,
}
