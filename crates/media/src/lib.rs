//! The data plane: worker threads that own calls, and move their floor messages and voice.
//!
//! A call lives on one worker, with its two functions and its sockets, so a voice packet meets no lock,
//! channel or allocation. [`DataPlane`] and [`CallHandle`] send commands to the workers, and
//! [`Report`]s come back; both travel through bounded channels.

mod bearer;
mod config;
mod error;
mod handle;
mod leg;
mod metrics;
mod ports;
mod rate;
mod report;
mod settings;
mod socket;
mod speech;
mod status;
mod worker;

pub use bearer::Bearer;
pub use config::Config;
pub use error::Error;
pub use handle::{CallHandle, DataPlane};
pub use leg::{Addresses, Channel, Joined, Leg, LegKey};
pub use report::{Event, EventKind, Party, Report};
pub use settings::{Policy, Settings};
pub use status::{FloorState, Place, Status, Talker};
