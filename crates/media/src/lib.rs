//! The data plane: worker threads that own calls, and move their floor messages and voice.
//!
//! A call lives on one worker, with its two functions and its sockets, so a voice packet meets no lock,
//! channel or allocation. [`DataPlane`] and [`CallHandle`] send commands to the workers, and
//! [`Report`]s come back; both travel through bounded channels.
//!
//! In a cluster a worker has only the legs of a call. Its floor is with a [trunk](TrunkHandle), on this node or another.
//!
//! A change that can be refused has two steps. The first checks it and opens its sockets, and has no other effect.
//! The caller can then store it, before the second carries it out.

#![forbid(unsafe_code)]

mod bearer;
mod claims;
mod config;
mod decisions;
mod error;
mod handle;
mod host;
mod keys;
mod leg;
mod load;
mod metrics;
mod placement;
mod ports;
mod rate;
mod report;
mod reservation;
mod settings;
mod speech;
mod status;
mod trace;
mod trunk;
mod worker;

pub use bearer::{Bearer, BearerProtection, OpenBearer};
pub use config::Config;
pub use error::Error;
pub use handle::{CallHandle, DataPlane};
pub use keys::{HeldKey, KeyChanges, KeyMemories, Keyring, Protection};
pub use leg::{Addresses, Channel, Joined, Leg, LegKey};
pub use placement::{Berth, FormerPorts, Learnt, Placement, Plan, Ports};
pub use report::{Event, EventKind, Party, Report};
pub use reservation::Reservation;
pub use settings::{Policy, Settings};
pub use status::{FloorState, Place, Status, Talker};
pub use trace::{Peer, Traced};
pub use trunk::{Post, Tether, TrunkConfig, TrunkHandle};
