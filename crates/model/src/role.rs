//! Which of the two functions a node performs.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::{CallSettings, Error, ErrorKind};

/// The functions of a node. A single node refuses a call that needs the other function; a cluster node passes it on.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Role {
    /// The node controls its own calls and relays others, and sends either kind on bearers.
    #[default]
    Both,
    /// The node controls calls, and knows nothing of MBMS.
    Controlling,
    /// The node relays calls that are controlled elsewhere, and sends them on bearers.
    Participating,
}

#[doc(hidden)]
impl Role {
    pub fn has(self, function: Self) -> bool {
        self == Self::Both || self == function
    }

    pub fn check_call(self, settings: &CallSettings) -> Result<(), Error> {
        let (field, problem) = match self {
            Self::Controlling if settings.is_remote() => {
                ("controlling", "must be local: this node's role is controlling")
            }
            Self::Participating if !settings.is_remote() => {
                ("controlling", "must be remote: this node's role is participating")
            }
            _ if settings.bearers().is_empty() => return Ok(()),
            _ => return self.check_mbms(ErrorKind::Invalid, "bearers"),
        };
        Err(Error::invalid(field, problem))
    }

    pub fn check_mbms(self, kind: ErrorKind, field: &str) -> Result<(), Error> {
        let problem = "MBMS needs the participating function, and this node's role is controlling";
        if self == Self::Controlling { Err(Error::new(kind, field, problem)) } else { Ok(()) }
    }
}
