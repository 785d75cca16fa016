//! Radios that talk without a server. `docs/off-network.md` compares the two systems.
//!
//! | Type | What it is | I/O |
//! |---|---|---|
//! | [`FloorParticipant`] | floor control by TS 24.380 clause 7, where the talker arbitrates | none |
//! | [`Ranked`] | floor control by the best-ranked radio within two hops | none |
//! | [`Client`] | either of them, with TS 24.379's call control and a group key: datagrams in, datagrams out | none |
//! | [`Radio`] | a client on multicast sockets, with a synthetic voice | UDP |

mod call;
mod client;
mod config;
mod event;
mod outbox;
mod participant;
mod radio;
mod ranked;
mod settings;
mod sockets;
mod timers;

pub use call::{Call, CallState};
pub use client::{Client, Environment};
pub use config::Config;
pub use event::{Counts, Event, Ignored, Message, Transmit};
pub use participant::{FloorParticipant, Role, State};
pub use radio::Radio;
pub use ranked::Ranked;
pub use settings::{InvalidSettings, Ports, Settings, Target};
