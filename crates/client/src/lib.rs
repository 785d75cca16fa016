//! The client's side of floor control: 3GPP TS 24.380 clauses 6.2.4 and 10.3.
//!
//! [`FloorParticipant`] is the state machine, without I/O and driven like the server's: input and the
//! time go in, and messages, notifications and a deadline are polled out. [`Tuner`] follows the
//! call onto an MBMS subchannel. [`Radio`] puts both on UDP sockets and adds a synthetic voice.
//!
//! [`off_network`] has the same for radios without a server (clause 7).

#![forbid(unsafe_code)]

mod config;
mod keys;
pub mod off_network;
mod participant;
mod radio;
mod reception;
mod tuner;

pub use config::{Config, Retry};
pub use keys::{BearerKeys, GroupKey, LegKey, Purpose, random_key};
pub use participant::{FloorParticipant, Notification, State};
pub use radio::{Activity, Radio, Sockets, Via};
pub use reception::Reception;
pub use tuner::Tuner;
